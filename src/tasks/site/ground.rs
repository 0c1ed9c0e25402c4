//! Ground from elsewhere, cut and sampled around the hopper as the methods of choosing need it.

use nalgebra::Point2;

use crate::data::cloud::Cloud;
use crate::data::hopper::Hopper;
use crate::data::surface::ElevationModel;
use crate::formats::Outcome;
use crate::formats::crs::Crs;
use crate::map::foreign;
use crate::raster::shading::shaded_colours;
use crate::tasks::foreign::{ForeignGround, Surface};

/// An elevation model is sampled at least this many times across the ground in reach.
const MIN_SAMPLES: f64 = 300.0;
/// It is sampled at most this many times across the ground in reach, or across the ground up to the horizon.
const MAX_SAMPLES: f64 = 1600.0;

pub struct LocalGround {
    /// The ground in reach of a hop, with normals and colours.
    pub near: Cloud,
    /// The ground up to the horizon of planning, or all of a cloud.
    pub wide: Cloud,
    /// The spacing of the points of `near`.
    pub step_m: f64,
    pub crs: Crs,
    /// The spacing of the file's own samples.
    spacing_m: f64,
}

impl LocalGround {
    /// `near_m` and `horizon_m` are half the sides of the squares around `at_m` that `near` and `wide` must cover.
    pub fn around(source: ForeignGround, at_m: &Point2<f64>, near_m: f64, horizon_m: f64) -> Outcome<Self> {
        let crs = Crs::metric(source.stated_crs)?;
        let mut ground = match source.surface {
            Surface::Model(model) => Self::of_model(&model, crs, at_m, near_m, horizon_m)?,
            Surface::Cloud(cloud) => Self::of_cloud(cloud, crs, at_m, near_m)?,
        };
        for point in ground.near.points.iter_mut().chain(&mut ground.wide.points) {
            point.z *= ground.crs.height_unit_m;
        }
        let normals = foreign::upward_normals(&ground.near);
        ground.near.colours.get_or_insert_with(|| shaded_colours(&normals));
        ground.near.normals = Some(normals);
        Ok(ground)
    }

    fn of_model(model: &ElevationModel, crs: Crs, at_m: &Point2<f64>, near_m: f64, horizon_m: f64) -> Outcome<Self> {
        let spacing_m = foreign::model_spacing_m(model);
        let step_m = spacing_m.clamp(2.0 * near_m / MAX_SAMPLES, 2.0 * near_m / MIN_SAMPLES);
        let near = foreign::sample_model(model, at_m, near_m, step_m);
        if near.is_empty() {
            return Err(nothing_in_reach(model.corners_m()));
        }
        let wide_step_m = (2.0 * step_m).max(2.0 * horizon_m / MAX_SAMPLES);
        let wide = foreign::sample_model(model, at_m, horizon_m, wide_step_m);
        Ok(Self { near, wide, spacing_m, step_m, crs })
    }

    fn of_cloud(wide: Cloud, crs: Crs, at_m: &Point2<f64>, near_m: f64) -> Outcome<Self> {
        let near = wide.within_square(at_m, near_m);
        let Some(spacing_m) = foreign::cloud_spacing_m(&near) else {
            return Err(nothing_in_reach(wide.points.iter().map(|point| point.xy())));
        };
        Ok(Self { near, wide, spacing_m, step_m: spacing_m, crs })
    }

    /// What the data leaves open, when gaps of up to `gap_m` are filled.
    pub fn warnings(&self, hopper: &Hopper, gap_m: f64) -> Vec<String> {
        let mut warnings = Vec::new();
        // A rock is about twice as wide as high, and takes two samples across to show.
        if self.spacing_m > hopper.max_rock_m {
            warnings.push(format!(
                "the data has a sample every {:.2} m, too coarse to show rocks of {} m: `safe` says nothing of rocks \
                 under about {:.1} m wide, but for `risk`, which counts them by project.rock_abundance_pct",
                self.spacing_m,
                hopper.max_rock_m,
                2.0 * self.spacing_m
            ));
        } else if gap_m > 2.0 * hopper.max_rock_m {
            warnings.push(format!("gaps of up to {gap_m:.2} m between samples are filled, and could hide a rock"));
        }
        if self.crs.height_unit_m != 1.0 {
            warnings.push("the file's heights are converted to metres".to_owned());
        }
        warnings
    }
}

/// The refusal says where the data does lie, since a place in the wrong coordinates is the likely cause.
fn nothing_in_reach(places_m: impl Iterator<Item = Point2<f64>>) -> String {
    match foreign::bounding_box(places_m) {
        Some((low, high)) => format!(
            "it has too little ground within reach of --at; it spans x from {:.1} to {:.1} and y from {:.1} to {:.1}",
            low.x, high.x, low.y, high.y
        ),
        None => "it holds no points".into(),
    }
}
