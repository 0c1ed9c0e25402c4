//! A decoded camera frame.

use hopmap_raster::Raster;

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
        if step == 1 {
            return self;
        }
        let reduced_colour = |colour: Raster<[u8; 3]>| {
            let bands = [0, 1, 2].map(|band| colour.map(|rgb| f32::from(rgb[band])).reduced(step));
            Raster::from_fn(bands[0].width, bands[0].height, |x, y| {
                bands.each_ref().map(|band| (band[(x, y)] + 0.5) as u8)
            })
        };
        Self { grey: self.grey.reduced(step), colour: self.colour.map(reduced_colour) }
    }
}
