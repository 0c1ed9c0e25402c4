//! What the camera adds to every frame: taken out where that is possible, and masked where it is not.

use super::fixed::find_fixed;
use super::mosaic::Mosaic;
use super::stuck::{find_stuck, repair};
use super::views::Views;
use crate::data::doubt::{Code, Doubt};
use crate::data::frame::Frame;
use crate::raster::Raster;

#[derive(Default)]
pub struct Flaws {
    /// The given mask, less what was found to be fixed. False is ignored.
    pub usable: Option<Raster<bool>>,
    /// The share of the image that was masked beyond the given mask.
    pub masked_pct: f64,
    /// Those that were repaired and are not masked.
    pub stuck_pixels: usize,
    stuck_pct: f64,
    mosaic_contrast_pct: Option<f64>,
}

/// Frames without flaws are left as they are. They and the `given` mask must share one size.
pub fn remove_flaws(frames: &mut [Frame], given: Option<Raster<bool>>) -> Flaws {
    let Some((width, height)) = frames.first().map(|frame| (frame.grey.width, frame.grey.height)) else {
        return Flaws::default();
    };
    let mosaic = Mosaic::find(frames);
    if let Some(mosaic) = &mosaic {
        mosaic.level(frames);
    }
    let mut views = Views::choose(frames);
    let stuck = find_stuck(frames, &views, given.as_ref());
    if !stuck.is_empty() {
        repair(frames, &stuck);
        views = Views::choose(frames);
    }
    let fixed = find_fixed(&views, (width, height), given.as_ref());
    let (mut usable, mut masked) = (given, 0);
    if let Some(fixed) = fixed {
        let usable = usable.get_or_insert_with(|| Raster::filled(width, height, true));
        for (is_usable, _) in usable.values.iter_mut().zip(fixed.values).filter(|(_, is_fixed)| *is_fixed) {
            masked += usize::from(std::mem::take(is_usable));
        }
    }
    let stuck_pixels = stuck.iter().filter(|&&at| usable.as_ref().is_none_or(|usable| usable[at])).count();
    let pct = |pixels: usize| 100.0 * pixels as f64 / (width * height) as f64;
    Flaws {
        usable,
        masked_pct: pct(masked),
        stuck_pixels,
        stuck_pct: pct(stuck_pixels),
        mosaic_contrast_pct: mosaic.map(|mosaic| 100.0 * f64::from(mosaic.contrast())),
    }
}

impl Flaws {
    /// What is fixed in the image, as a clause; `None` if nothing is.
    pub fn fixed_finding(&self) -> Option<String> {
        let Self { masked_pct, stuck_pixels, .. } = *self;
        let decimals = if masked_pct < 1.0 { 2 } else { 0 };
        let masked =
            format!("{masked_pct:.decimals$}% of the image is fixed to the camera (hull, text or dirt) and was masked");
        let stuck = format!("{stuck_pixels} stuck pixels were repaired");
        match (masked_pct > 0.0, stuck_pixels > 0) {
            (true, true) => Some(format!("{masked}, and {stuck}")),
            (true, false) => Some(masked),
            (false, true) => Some(stuck),
            (false, false) => None,
        }
    }

    /// `mask_file` is where the user finds the mask.
    pub fn doubts(&self, mask_file: &str) -> Vec<Doubt> {
        let advice = match self.masked_pct > 0.0 {
            true => format!("look at {mask_file}; if it misses a part, paint that black and give it as camera.mask"),
            false => "if their number grows from hop to hop, check the sensor and its temperature".into(),
        };
        let fixed = |finding| Doubt::new(Code::FixedInImage, self.masked_pct + self.stuck_pct, finding, advice);
        let mosaic = |contrast_pct: f64| {
            let finding = format!(
                "the frames are raw Bayer mosaics, whose 2 x 2 pixels differ by {contrast_pct:.0}%, and were levelled"
            );
            Doubt::new(Code::BayerMosaic, contrast_pct, finding, "demosaic the frames if the cloud should have colours")
        };
        self.fixed_finding().map(fixed).into_iter().chain(self.mosaic_contrast_pct.map(mosaic)).collect()
    }
}
