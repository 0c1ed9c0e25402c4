//! A decoded camera frame.

use hopmap_raster::Raster;
use hopmap_raster::resample::resampled;

/// Frames with a shorter side cannot be matched.
pub const MIN_SIDE_PX: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// The brightness at the file's full depth; 1 is the largest value that its sample type holds.
    pub grey: Raster<f32>,
    /// The colours, which serve only to colour points; absent in a grey image.
    pub colour: Option<Raster<[u8; 3]>>,
}

impl Frame {
    /// The colours, or the grey levels as colours.
    pub fn into_colours(self) -> Raster<[u8; 3]> {
        self.colour.unwrap_or_else(|| self.grey.map(|level| [(255.0 * level).round() as u8; 3]))
    }

    /// Mirrors left and right, or else top and bottom.
    pub fn flip(&mut self, is_vertical: bool) {
        self.grey.flip(is_vertical);
        self.colour.iter_mut().for_each(|colour| colour.flip(is_vertical));
    }

    /// The means of squares of `step` pixels a side. Those that the border cuts are left out.
    pub fn reduced(self, step: usize) -> Self {
        if step == 1 { self } else { self.by_bands(&|band| band.reduced(step)) }
    }

    /// The frame at another size, whose pixels are `steps` of its own wide and high.
    pub fn resampled(self, size: (usize, usize), steps: [f32; 2]) -> Self {
        self.by_bands(&|band| resampled(band, size, steps))
    }

    fn by_bands(self, change: &dyn Fn(&Raster<f32>) -> Raster<f32>) -> Self {
        let changed_colour = |colour: Raster<[u8; 3]>| {
            let bands = [0, 1, 2].map(|band| change(&colour.map(|rgb| f32::from(rgb[band]))));
            Raster::from_fn(bands[0].width, bands[0].height, |x, y| {
                bands.each_ref().map(|band| (band[(x, y)] + 0.5) as u8)
            })
        };
        Self { grey: change(&self.grey), colour: self.colour.map(changed_colour) }
    }
}
