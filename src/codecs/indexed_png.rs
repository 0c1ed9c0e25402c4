//! PNG with a palette, in which a map of few hues takes a third of the room.

use hopmap_base::order::SortByKey;
use hopmap_formats::Outcome;
use hopmap_raster::Raster;

/// Colours are binned by so many bits of each channel.
const BITS: usize = 5;
const PALETTE_SIZE: usize = 256;

/// The palette holds the colours of `exact` and then the commonest ones. Any other becomes the nearest of those.
pub fn encode(image: &Raster<[u8; 3]>, exact: &[[u8; 3]]) -> Outcome<Vec<u8>> {
    let (palette, index_of_bin) = palette_of(&image.values, exact);
    let indices: Vec<u8> = image.values.iter().map(|colour| index_of_bin[bin_of(colour)]).collect();
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, image.width as u32, image.height as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette.as_flattened());
    encoder.set_deflate_compression(png::DeflateCompression::Level(2));
    encoder.set_filter(png::Filter::NoFilter);
    let written = encoder.write_header().and_then(|mut file| file.write_image_data(&indices).and(file.finish()));
    written.map(|()| bytes).map_err(|error| error.to_string())
}

fn bin_of(colour: &[u8; 3]) -> usize {
    colour.iter().fold(0, |bin, &channel| bin << BITS | usize::from(channel) >> (8 - BITS))
}

/// The palette, and the index in it for each bin that the colours fill.
fn palette_of(colours: &[[u8; 3]], exact: &[[u8; 3]]) -> (Vec<[u8; 3]>, Vec<u8>) {
    let mut bins = vec![(0_u64, [0_u64; 3]); 1 << (3 * BITS)];
    for colour in colours {
        let (count, sums) = &mut bins[bin_of(colour)];
        *count += 1;
        sums.iter_mut().zip(colour).for_each(|(sum, &channel)| *sum += u64::from(channel));
    }
    let mut filled: Vec<_> = bins.iter().filter(|(count, _)| *count > 0).collect();
    filled.sort_by_number(|&&(count, _)| -(count as f64));
    let means: Vec<[u8; 3]> = filled.iter().map(|(count, sums)| sums.map(|sum| (sum / count) as u8)).collect();
    let common = means.iter().filter(|mean| exact.iter().all(|colour| bin_of(colour) != bin_of(mean)));
    let palette: Vec<[u8; 3]> = exact.iter().chain(common).take(PALETTE_SIZE).copied().collect();

    let mut index_of_bin = vec![0; bins.len()];
    for mean in &means {
        let distance = |index: &usize| {
            let squares = palette[*index].iter().zip(mean).map(|(a, b)| u32::from(a.abs_diff(*b)).pow(2));
            (bin_of(&palette[*index]) != bin_of(mean), squares.sum::<u32>())
        };
        index_of_bin[bin_of(mean)] = (0..palette.len()).min_by_key(distance).unwrap_or(0) as u8;
    }
    (palette, index_of_bin)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rare_mark_stays_exact_and_the_ground_stays_close() {
        let mark = [204, 121, 167];
        let ground = |x: usize, y: usize| [x as u8, (x / 2 + y / 4) as u8, (x / 2) as u8];
        let picture = Raster::from_fn(256, 200, |x, y| if (x, y) == (9, 9) { mark } else { ground(x, y) });
        let back = image::load_from_memory(&encode(&picture, &[mark]).unwrap()).unwrap().into_rgb8();
        assert_eq!(back[(9, 9)].0, mark);
        let errors = back.iter().zip(picture.values.as_flattened()).map(|(a, b)| a.abs_diff(*b));
        assert!(errors.max().unwrap() <= 12);
    }
}
