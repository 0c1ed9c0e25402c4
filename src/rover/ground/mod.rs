//! Ground types from colour, after Ibrahim and others: six features of a tile, a normal model of each for each type,
//! Bayes' rule for each feature, and Dempster's rule to join the six.

pub mod classify;
mod evidence;
mod features;
mod model;
pub mod oblique;
pub mod picture;
pub mod training;

use hopmap_raster::Raster;

pub use self::features::{Features, tile_features};
pub use self::model::{Class, Model};

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Verdict {
    /// Too little of the tile was seen.
    #[default]
    Unseen,
    /// The features rule out each other's choices.
    Conflict,
    /// The chance of each class.
    Chances(Vec<f64>),
}

impl Verdict {
    pub fn chances(&self) -> Option<&[f64]> {
        if let Self::Chances(chances) = self { Some(chances) } else { None }
    }

    pub fn likeliest(&self) -> Option<usize> {
        let chances = self.chances()?;
        (0..chances.len()).max_by(|&a, &b| chances[a].total_cmp(&chances[b]))
    }

    /// The paper's equation 2. In a conflict the ground counts as the hardest; NaN if it was not seen.
    pub fn weight(&self, model: &Model) -> f64 {
        let weights = model.classes.iter().map(|class| class.weight);
        match self {
            Self::Unseen => f64::NAN,
            Self::Conflict => weights.fold(0.0, f64::max),
            Self::Chances(chances) => weights.zip(chances).map(|(weight, chance)| weight * chance).sum(),
        }
    }
}

/// A verdict for each tile. Pixels with an alpha of zero were not seen.
pub fn classify(model: &Model, image: &Raster<[u8; 4]>, tile_px: usize) -> Raster<Verdict> {
    tile_features(image, tile_px).map(|features| match features {
        None => Verdict::Unseen,
        Some(features) => evidence::combined(&model.posteriors(features)).map_or(Verdict::Conflict, Verdict::Chances),
    })
}
