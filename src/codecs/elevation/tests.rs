use hopmap_formats::crs::GivenUnits;
use hopmap_raster::grid::{Grid, Placement};
use nalgebra::Point2;

use super::*;
use crate::geotiff;
use crate::testing::{TiffPage, tiff_of};

/// Oblong cells tied by their centres, in UTM zone 10, that hold -4, 0, 7 and 9 in two strips.
fn page() -> TiffPage {
    TiffPage::of_bytes(2, 2, vec![vec![-4_i8 as u8, 0], vec![7, 9]])
        .shorts(339, &[2])
        .shorts(34735, &[1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 2, 3072, 0, 1, 26910])
        .doubles(33550, &[10.0, 5.0, 0.0])
        .doubles(33922, &[0.0, 0.0, 0.0, 5e5, 4e6, 0.0])
}

fn with_metadata(items: &str) -> TiffPage {
    page().text(42112, &format!("<GDALMetadata>{items}</GDALMetadata>"))
}

fn heights_m(pages: &[TiffPage], sidecars: &Sidecars) -> Outcome<Vec<Option<f64>>> {
    let (model, crs) = decode(&tiff_of(pages), sidecars)?;
    let (_, unit_m) = crs.system.units_m(GivenUnits::default())?;
    Ok(model.heights.values.iter().map(|&it| it.is_finite().then(|| (f64::from(it) + model.datum) * unit_m)).collect())
}

#[test]
fn a_foreign_model_has_its_place_and_a_cut_one_is_refused() {
    let bytes = tiff_of(&[page()]);
    let (model, _) = decode(&bytes, &Sidecars::default()).unwrap();
    assert_eq!(model.map_from_pixel * Point2::new(1.0, 1.0), Point2::new(500_010.0, 3_999_995.0));
    assert!(decode(&bytes[..40], &Sidecars::default()).is_err());
}

#[test]
fn every_statement_of_scale_offset_and_unit_is_applied() {
    let vertical = [1, 1, 1, 2, 3072, 0, 1, 26910, 4096, 0, 1, 5703];
    let tied = || page().doubles(33550, &[10.0, 5.0, 0.5]).doubles(33922, &[0.0, 0.0, 2.0, 5e5, 4e6, 91.0]);
    let beside =
        b"<PAMDataset><PAMRasterBand band='1'><Scale>2</Scale><UnitType>km</UnitType></PAMRasterBand></PAMDataset>";
    for (page, sidecar, scale, offset) in [
        (page().shorts(262, &[0]), None, 1.0, 0.0),
        (
            with_metadata("<Item role='offset'>1737400</Item><Item role='scale'>0.03125</Item>"),
            None,
            0.03125,
            1_737_400.0,
        ),
        (with_metadata("<Item name='UNITTYPE' sample='0' role='unittype'>km</Item>"), None, 1000.0, 0.0),
        (tied().shorts(34735, &vertical), None, 0.5, 90.0),
        (page(), Some(beside.to_vec()), 2000.0, 0.0),
    ] {
        let expected = [-4.0, 0.0, 7.0, 9.0].map(|stored| Some(stored * scale + offset));
        assert_eq!(heights_m(&[page], &Sidecars { metadata: sidecar, mask: None }).unwrap(), expected);
    }
    let refusal = |page| heights_m(&[page], &Sidecars::default()).unwrap_err();
    assert!(refusal(with_metadata("<Item name='units'>cubit</Item>")).contains("`cubit`"));
    assert!(
        refusal(with_metadata("<Item name='units'>m</Item><Item name='units' sample='0'>km</Item>"))
            .contains("by another")
    );
    assert!(refusal(tied()).contains("z scale of 0.5"));
}

#[test]
fn every_kind_of_hole_is_unseen() {
    let mask = || TiffPage::of_bytes(2, 2, vec![vec![0b1100_0000], vec![0]]).shorts(258, &[1]).shorts(262, &[4]);
    let overview = TiffPage::of_bytes(1, 1, vec![vec![0]]).shorts(254, &[1]);
    let alpha = page().blocks(vec![vec![-4_i8 as u8, 1, 0, 127], vec![7, 0, 9, 0]]).shorts(277, &[2]).shorts(338, &[2]);
    for (pages, beside) in [
        (vec![page(), overview, mask().shorts(254, &[4])], None),
        (vec![page()], Some(tiff_of(&[mask()]))),
        (vec![alpha], None),
        (vec![with_metadata("<Item name='NODATA_VALUES'>9</Item>").text(42113, "7")], None),
        (vec![page().blocks(vec![vec![-4_i8 as u8, 0], vec![]])], None),
        (vec![page().blocks(vec![vec![-4_i8 as u8, 0], vec![9, 9]]).text(42113, "9")], None),
    ] {
        let found = heights_m(&pages, &Sidecars { mask: beside, metadata: None });
        assert_eq!(found.unwrap(), [Some(-4.0), Some(0.0), None, None]);
    }
}

#[test]
fn a_raster_written_in_a_foreign_system_keeps_it_and_is_not_shifted() {
    let (_, crs) = decode(&tiff_of(&[page()]), &Sidecars::default()).unwrap();
    let placement = Placement { left_m: 5e5, top_m: 4e6, cell_m: 2.0 };
    let grid = Grid { placement, cells: Raster::filled(3, 3, 1.0_f32) };
    let skew = Affine2::from_matrix_unchecked(Matrix3::new(2.0, 0.5, 7.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0));
    for file_from_local in [None, Some(skew)] {
        let bytes = geotiff::encode_in(&grid, &Crs { file_from_local, ..crs.clone() }).unwrap();
        let (model, kept) = decode(&bytes, &Sidecars::default()).unwrap();
        let expected = file_from_local.unwrap_or_default() * placement.centre_of(2, 1);
        assert_eq!((model.map_from_pixel * Point2::new(2.0, 1.0), &kept.system), (expected, &crs.system));
    }
}
