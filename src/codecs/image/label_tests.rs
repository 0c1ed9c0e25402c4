use hopmap_data::samples::Samples;
use hopmap_formats::time::parse_utc;
use hopmap_testing::cases;
use hopmap_testing::damage::damage;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::image::{decode, decode_detached, label_of};

/// Whole numbers, by band, line and sample, and the way in which a file stores them.
#[derive(Clone, Debug)]
struct Cube {
    counts: [usize; 3],
    values: Vec<i32>,
    /// `u`, `i` or `f`, and bytes.
    kind: (char, usize),
    is_big_endian: bool,
    /// Where the band comes among the stored axes.
    band_place: usize,
}

/// A small cube in one of these kinds of number, over the range that 8 or 16 bits of that kind hold.
fn cube(kinds: &'static [(char, usize)]) -> impl Strategy<Value = Cube> {
    let counts = (select(&[1_usize, 3]), 1..6_usize, 1..6_usize).prop_map(<[usize; 3]>::from);
    (counts, select(kinds)).prop_flat_map(|(counts, kind @ (letter, bytes))| {
        let top = if bytes == 1 { 127 } else { 32_767 };
        let range = if letter == 'u' { 0..=2 * top + 1 } else { -top - 1..=top };
        let band_places = if counts[0] == 1 { 0..1_usize } else { 0..3 };
        (vec(range, counts.iter().product::<usize>()), any::<bool>(), band_places).prop_map(
            move |(values, is_big_endian, band_place)| Cube { counts, values, kind, is_big_endian, band_place },
        )
    })
}

impl Cube {
    fn in_file_order<T: Copy>(&self, [band, line, sample]: [T; 3]) -> [T; 3] {
        [[band, line, sample], [line, band, sample], [line, sample, band]][self.band_place]
    }

    /// With `prefix` and `suffix` bytes around each run of so many numbers.
    fn bytes(&self, run: usize, prefix: usize, suffix: usize) -> Vec<u8> {
        let [_, lines, samples] = self.counts;
        let mut indices: Vec<usize> = (0..self.values.len()).collect();
        indices.sort_by_key(|i| self.in_file_order([i / (lines * samples), i / samples % lines, i % samples]));
        let encode = |&i: &usize| {
            let mut bytes = match self.kind {
                ('f', 4) => (self.values[i] as f32).to_le_bytes().to_vec(),
                ('f', _) => f64::from(self.values[i]).to_le_bytes().to_vec(),
                (_, length) => i64::from(self.values[i]).to_le_bytes()[..length].to_vec(),
            };
            if self.is_big_endian {
                bytes.reverse();
            }
            bytes
        };
        let record =
            |run: &[usize]| [vec![0xee; prefix], run.iter().flat_map(encode).collect(), vec![0xee; suffix]].concat();
        indices.chunks(run).flat_map(record).collect()
    }

    fn assert_is(&self, samples: &Samples) {
        let [bands, height, width] = self.counts;
        assert_eq!([samples.shape.bands, samples.shape.height, samples.shape.width], self.counts);
        let expected = (0..self.values.len()).map(|i| f64::from(self.values[i % bands * height * width + i / bands]));
        assert_eq!(samples.values.iter().collect::<Vec<_>>(), expected.collect::<Vec<_>>());
    }
}

/// A label, and the data file if it is detached.
type Product = (Vec<u8>, Option<Vec<u8>>);

const EVERY_KIND: &[(char, usize)] =
    &[('u', 1), ('i', 1), ('u', 2), ('i', 2), ('u', 4), ('i', 4), ('i', 8), ('f', 4), ('f', 8)];
const VICAR_KINDS: &[(char, usize)] = &[('u', 1), ('i', 2), ('i', 4), ('f', 4), ('f', 8)];
const FITS_KINDS: &[(char, usize)] = &[('u', 1), ('i', 2), ('i', 4), ('i', 8), ('f', 4), ('f', 8)];

fn padded(text: &str, length: usize) -> Vec<u8> {
    format!("{text:length$}").into_bytes()
}

fn pds3() -> impl Strategy<Value = (Cube, Product)> {
    const POINTERS: &[(&str, usize)] = &[
        ("5", 1024),
        ("1001 <BYTES>", 1000),
        ("\"a.img\"", 0),
        ("(\"a.img\", 2)", 256),
        ("('a.img',\r\n8<BYTES>)", 7),
    ];
    // Each pair names a big-endian machine and a little-endian one.
    let machines = select(&[("", "LSB_"), ("MSB_", "PC_"), ("SUN_", "VAX_")]);
    (cube(EVERY_KIND), [0..3_usize, 0..3], machines, select(POINTERS)).prop_map(
        |(cube, padding, (big, little), pointer)| {
            let machine = if cube.is_big_endian { big } else { little };
            let padding = if cube.band_place == 1 { [0, 0] } else { padding };
            write_pds3(cube, padding, machine, pointer)
        },
    )
}

fn write_pds3(
    cube: Cube,
    [prefix, suffix]: [usize; 2],
    machine: &str,
    (pointer, offset): (&str, usize),
) -> (Cube, Product) {
    let [bands, lines, samples] = cube.counts;
    let kind = match cube.kind.0 {
        'u' => format!("{machine}UNSIGNED_INTEGER"),
        'i' => format!("{machine}INTEGER"),
        _ => if cube.is_big_endian { "IEEE_REAL" } else { "PC_REAL" }.into(),
    };
    let label = format!(
        "PDS_VERSION_ID = PDS3\r\n/* LINES = 9 */\r\nRECORD_BYTES = 256/* a */\r\n^IMAGE = {pointer}\r\n\
         NOTE = \"two lines\r\nEND\r\n\"\r\nNO_STATEMENT \"here\"\r\nGROUP = REQUEST\r\nLINES = 7\r\nEND_GROUP\r\n\
         OBJECT = IMAGE\r\n LINES = {lines}\r\n LINE_SAMPLES = {samples}\r\n BANDS = {bands}\r\n MINIMUM = -128\r\n SAMPLE_TYPE = {kind}\r\n \
         SAMPLE_BITS = {}\r\n LINE_PREFIX_BYTES = {prefix}\r\n LINE_SUFFIX_BYTES = {suffix}\r\n BAND_STORAGE_TYPE = {}\r\n\
         END_OBJECT = IMAGE\r\nEND\r\n",
        8 * cube.kind.1,
        ["BAND_SEQUENTIAL", "LINE_INTERLEAVED", "SAMPLE_INTERLEAVED"][cube.band_place],
    );
    let data = cube.bytes(if cube.band_place == 0 { samples } else { samples * bands }, prefix, suffix);
    let product = match pointer.contains("a.img") {
        true => (label.into_bytes(), Some([vec![1; offset], data].concat())),
        false => ([padded(&label, offset), data].concat(), None),
    };
    (cube, product)
}

fn pds4() -> impl Strategy<Value = (Cube, Product)> {
    (cube(EVERY_KIND), 0..9_usize, 0..2_usize).prop_map(|(cube, offset, rotation)| write_pds4(cube, offset, rotation))
}

/// The label lists the axes `rotation` places out of their order.
fn write_pds4(cube: Cube, offset: usize, rotation: usize) -> (Cube, Product) {
    let end = if cube.is_big_endian { "MSB" } else { "LSB" };
    let sign = if cube.kind.0 == 'u' { "Unsigned" } else { "Signed" };
    let kind = match cube.kind {
        ('f', bytes) => format!("IEEE754{end}{}", if bytes == 4 { "Single" } else { "Double" }),
        (_, 1) => format!("{sign}Byte"),
        (_, bytes) => format!("{sign}{end}{bytes}"),
    };
    let axes = cube.in_file_order(["Band", "Line", "Sample"]).into_iter().zip(cube.in_file_order(cube.counts));
    let axis = |(number, (name, count))| {
        format!(
            "<Axis_Array><axis_name>{name}</axis_name><elements>{count}</elements>\
             <sequence_number>{number}</sequence_number></Axis_Array>"
        )
    };
    let mut axes: Vec<String> = (1..).zip(axes.filter(|&axis| axis != ("Band", 1))).map(axis).collect();
    axes.rotate_left(rotation);
    let label = format!(
        "<?xml version='1.0'?>\n<Product_Observational xmlns='urn:pds'><File_Area_Observational>\
         <File><file_name>a.raw</file_name></File><Header><offset>0</offset></Header>\
         <Array_{0}D_Image><offset unit='byte'>{offset}</offset><axis_index_order>Last Index Fastest</axis_index_order>\
         <Element_Array><data_type>{kind}</data_type></Element_Array>{1}</Array_{0}D_Image>\
         </File_Area_Observational></Product_Observational>",
        axes.len(),
        axes.concat()
    );
    let data = [vec![1; offset], cube.bytes(1, 0, 0)].concat();
    (cube, (label.into_bytes(), Some(data)))
}

fn vicar() -> impl Strategy<Value = (Cube, Product)> {
    (cube(VICAR_KINDS), 0..3_usize, 0..3_usize).prop_map(|(cube, prefix, records)| write_vicar(cube, prefix, records))
}

fn write_vicar(cube: Cube, prefix: usize, header_records: usize) -> (Cube, Product) {
    let names = ["BYTE", "HALF", "FULL", "REAL", "DOUB"];
    let [bands, lines, samples] = cube.counts;
    let [_, _, run] = cube.in_file_order(cube.counts);
    let record = prefix + run * cube.kind.1;
    let label = format!(
        "LBLSIZE=300  FORMAT='{}'  RECSIZE={record}  ORG='{}'  NL={lines}  NS = {samples}  NB={bands}  NBB={prefix}  \
         NLB={header_records}  {}  TASK='A'  NOTE=('it''s NL=1', 'b')  NL=99\0",
        names[VICAR_KINDS.iter().position(|&kind| kind == cube.kind).unwrap()],
        ["BSQ", "BIL", "BIP"][cube.band_place],
        if cube.is_big_endian { "INTFMT='HIGH' REALFMT='IEEE'" } else { "REALFMT='RIEEE'" },
    );
    let file = [padded(&label, 300), vec![1; header_records * record], cube.bytes(run, prefix, 0)].concat();
    (cube, (file, None))
}

fn fits_header(cards: &str) -> Vec<u8> {
    let card =
        |card: &str| card.split_once('=').map(|(key, value)| format!("{key:8}= {:70}", format!("{value} / a note")));
    padded(&(cards.split(' ').filter_map(card).collect::<String>() + "END"), 2880)
}

fn fits() -> impl Strategy<Value = (Cube, Product)> {
    (cube(FITS_KINDS), select(&[0, 32_768]), any::<bool>())
        .prop_map(|(cube, zero, is_primary)| write_fits(cube, zero, is_primary))
}

/// The image is the primary array, or else an extension after a table.
fn write_fits(cube: Cube, zero: i32, is_primary: bool) -> (Cube, Product) {
    let mut cube = Cube { is_big_endian: true, band_place: 0, ..cube };
    let [bands, lines, samples] = cube.counts;
    let data = cube.bytes(1, 0, 0);
    let sign = if cube.kind.0 == 'f' { "-" } else { "" };
    cube.values.iter_mut().for_each(|value| *value += zero);
    let cards = format!(
        "BITPIX={sign}{} NAXIS=3 NAXIS1={samples} NAXIS2={lines} NAXIS3={bands} BZERO={zero}.0D0",
        8 * cube.kind.1
    );
    let headers = match is_primary {
        true => fits_header(&format!("SIMPLE=T {cards}")),
        false => [
            fits_header("SIMPLE=T BITPIX=8 NAXIS=0"),
            fits_header("XTENSION='BINTABLE' BITPIX=8 NAXIS=2 NAXIS1=8 NAXIS2=360 PCOUNT=1 GCOUNT=1"),
            vec![0; 2 * 2880],
            fits_header(&format!("XTENSION='IMAGE' {cards}")),
        ]
        .concat(),
    };
    (cube, ([headers, data].concat(), None))
}

fn read((label, data): &Product) -> Result<Samples, String> {
    data.as_ref().map_or_else(|| decode(label), |data| decode_detached(label, data))
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn every_type_order_and_padding_gives_the_numbers_back_and_a_lost_end_is_noticed(
        products in (pds3(), pds4(), vicar(), fits()),
    ) {
        for (cube, (mut label, mut data)) in <[_; 4]>::from(products) {
            cube.assert_is(&read(&(label.clone(), data.clone())).unwrap());
            let pixels = data.as_mut().unwrap_or(&mut label);
            // Three bytes are more than any line's suffix.
            pixels.truncate(pixels.len().saturating_sub(3));
            prop_assert!(read(&(label, data)).is_err());
        }
    }
}

proptest! {
    #![proptest_config(cases(2000))]

    #[test]
    fn a_damaged_label_gives_a_whole_image_or_an_error(
        (_, (label, data)) in prop_oneof![pds3(), pds4(), vicar(), fits()],
        damage in damage(),
    ) {
        if let Ok(samples) = read(&(damage.done_to(&label), data)) {
            prop_assert_eq!(samples.values.iter().count(), samples.shape.samples());
        }
    }
}

/// An attached PDS3 label over eight bytes of pixels. The given statements come first, so they hold.
fn small_pds3(top: &str, image: &str, pixels: [u8; 8]) -> Vec<u8> {
    let label = format!(
        "PDS_VERSION_ID = PDS3\n{top}\n^IMAGE = 513 <BYTES>\nOBJECT = IMAGE\n{image}\nLINES = 2\nLINE_SAMPLES = 4\n\
         SAMPLE_TYPE = UNSIGNED_INTEGER\nSAMPLE_BITS = 8\nEND_OBJECT\nEND\n"
    );
    [padded(&label, 512), pixels.into()].concat()
}

#[test]
fn a_variant_that_is_not_supported_is_named() {
    let image = |statements| small_pds3("", statements, [0; 8]);
    let vicar = |items| padded(&format!("LBLSIZE=100 {items} NL=1 NS=1 RECSIZE=8"), 200);
    for (file, expected) in [
        (image("ENCODING_TYPE = HUFFMAN_FIRST_DIFFERENCE"), "HUFFMAN_FIRST_DIFFERENCE is not supported"),
        (image("SAMPLE_TYPE = VAX_REAL\nSAMPLE_BITS = 32"), "VAX_REAL with SAMPLE_BITS = 32 is not supported"),
        (image("SAMPLE_BITS = 12"), "SAMPLE_BITS = 12 is not supported"),
        (image("BANDS = 200"), "200 bands"),
        (image("LINES = 4000000000"), "the limits are"),
        (small_pds3("RECORD_TYPE = VARIABLE_LENGTH", "", [0; 8]), "VARIABLE_LENGTH is not supported"),
        (b"PDS_VERSION_ID = PDS3\nOBJECT = QUBE\nEND_OBJECT\nEND".into(), "QUBE object is not supported"),
        ([&b"PDS_VERSION_ID = PDS3\nA = \""[..], &[b'a'; 5 << 20]].concat(), "limit of 4 MiB"),
        (vicar("FORMAT='REAL'"), "REALFMT='VAX' is not supported"),
        (vicar("FORMAT='COMP'"), "FORMAT='COMP' is not supported"),
        (vicar("COMPRESS='BASIC'"), "COMPRESS='BASIC' is not supported"),
        (b"LBLSIZE=999999999999 ".into(), "limit of 4 MiB"),
        (fits_header("SIMPLE=T BITPIX=8 NAXIS=4 NAXIS1=1 NAXIS2=1 NAXIS3=1 NAXIS4=2"), "4 axes is not supported"),
        ([fits_header("SIMPLE=T BITPIX=8 NAXIS=0"), fits_header("NAXIS=0 ZIMAGE=T")].concat(), "tile-compressed FITS"),
    ] {
        let cause = decode(&file).err().unwrap();
        assert!(cause.contains(expected), "{cause}");
    }
}

#[test]
fn a_frame_has_the_labels_scaling_and_is_black_where_data_is_missing() {
    let statements = "SCALING_FACTOR = 2\nOFFSET = -10 <DN>\nMISSING_CONSTANT = 16#FF#";
    let frame = decode(&small_pds3("", statements, [0, 5, 6, 56, 255, 5, 5, 5])).unwrap().into_frame().unwrap();
    assert_eq!(frame.grey.values[..5], [0.0, 0.0, 2.0 / 255.0, 0.4, 0.0]);
    let header = fits_header("SIMPLE=T BITPIX=-32 NAXIS=2 NAXIS1=3 NAXIS2=1");
    let file = [header, [f32::NAN, 1e-9, 3e38].map(f32::to_be_bytes).concat()].concat();
    assert_eq!(decode(&file).unwrap().into_frame().unwrap().grey.values, [0.0, 1e-9, 0.0]);
}

#[test]
fn every_kind_of_label_gives_the_middle_of_the_exposure() {
    let odl = |top| small_pds3(top, "", [0; 8]);
    let fits = |cards| fits_header(&format!("SIMPLE=T BITPIX=8 NAXIS=2 NAXIS1=1 NAXIS2=1 {cards}"));
    let pds4 = "<Product_Observational><Time_Coordinates><start_date_time>2030-01-01T12:00:00Z</start_date_time>\
        </Time_Coordinates><exposure_duration unit='ms'>500</exposure_duration>\
        <File_Area><file_name>a</file_name><Array_2D_Image/></File_Area></Product_Observational>";
    let after_the_image = padded("LBLSIZE=80 PROPERTY='A' IMAGE_MID_TIME='2030-001T12:00:00.250Z'", 80);
    for label in [
        odl("START_TIME = 2030-001T12:00:00\nSTOP_TIME = 2030-001T12:00:00.5\nIMAGE_TIME = 2030-001T12:00:00.5"),
        odl("START_TIME = \"2030-01-01T12:00:00Z\"\nSTOP_TIME = \"N/A\"\nEXPOSURE_DURATION = 500 <ms>"),
        odl("START_TIME = 2030-01-01T12:00:00.25\nEXPOSURE_DURATION = 500"),
        odl("START_TIME = 2030-001T12:00:00\nSTOP_TIME = 2030-001T12:00:02\nEXPOSURE_DURATION = 500 <ms>"),
        pds4.into(),
        [padded("LBLSIZE=50 NL=2 NS=1 RECSIZE=1 EOL=1", 52), after_the_image].concat(),
        fits("DATE-OBS='2030-01-01' TIME-OBS='12:00:00' EXPTIME=0.5"),
        fits("DATE-BEG='2030-01-01T12:00:00' DATE-OBS='2030-01-01T12:00:00.25' DATE-END='2030-01-01T12:00:00.5'"),
        fits("MJD-OBS=62502.5 XPOSURE=0.5"),
    ] {
        let utc = label_of(&label).unwrap().unwrap().time.utc;
        assert_eq!(utc, parse_utc("2030-01-01T12:00:00.25").ok(), "{}", String::from_utf8_lossy(&label));
    }
    let clock_s = |top| label_of(&odl(top)).unwrap().unwrap().time.clock_s;
    assert_eq!(clock_s("SPACECRAFT_CLOCK_START_COUNT = \"1/70.5\"\nSPACECRAFT_CLOCK_STOP_COUNT = 71"), Some(70.75));
    assert_eq!(clock_s("SPACECRAFT_CLOCK_START_COUNT = \"70:128\""), None);
}

#[test]
fn each_special_constant_is_missing_in_each_spelling() {
    let pixels = [-9999.9_f32, 1.0].map(f32::to_be_bytes).concat();
    let bits = (-9999.9_f32).to_bits();
    let pds3 = |statement: String| {
        let image = format!("LINES = 1\nLINE_SAMPLES = 2\nSAMPLE_TYPE = IEEE_REAL\nSAMPLE_BITS = 32\n{statement}");
        decode(&small_pds3("", &image, pixels[..].try_into().unwrap())).unwrap()
    };
    let pds4 = |key: &str, value: String| {
        let axis = |number| {
            format!("<Axis_Array><elements>{number}</elements><sequence_number>{number}</sequence_number></Axis_Array>")
        };
        let label = format!(
            "<Product_Observational><File_Area><file_name>a</file_name><Array_2D_Image><offset>0</offset>\
             <data_type>IEEE754MSBSingle</data_type>{}{}<{key}>{value}</{key}></Array_2D_Image></File_Area>\
             </Product_Observational>",
            axis(1),
            axis(2)
        );
        decode_detached(label.as_bytes(), &pixels).unwrap()
    };
    for samples in [
        pds3("NULL_CONSTANT = -9999.9".into()),
        pds3("INVALID_CONSTANT = (0.0, -9.9999D3)".into()),
        pds3(format!("CORE_HIGH_INSTR_SATURATION = 16#{bits:X}#")),
        pds3("VALID_MINIMUM = -9000".into()),
        pds4("not_applicable_constant", format!("0x{bits:X}")),
        pds4("saturated_constant", bits.to_string()),
    ] {
        assert!(samples.values.iter().map(|value| samples.scaling.is_data(value)).eq([false, true]));
    }
}

#[test]
fn bytes_called_integers_and_fits_unsigned_longs_keep_their_numbers() {
    let bytes = decode(&small_pds3("", "SAMPLE_TYPE = SUN_INTEGER", [200; 8])).unwrap();
    let header = fits_header("SIMPLE=T BITPIX=64 NAXIS=2 NAXIS1=1 NAXIS2=1 BZERO=9223372036854775808");
    let longs = decode(&[header, (i64::MIN + 200).to_be_bytes().into()].concat()).unwrap();
    assert!([bytes, longs].iter().all(|samples| samples.values.iter().all(|value| value == 200.0)));
}
