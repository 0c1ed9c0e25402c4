//! One sighting's error, and its derivatives.

use hopmap_data::model::Landmark;
use hopmap_geometry::intrinsics::{COUNT, READOUT};
use nalgebra::{Matrix2x3, Matrix2x6, Vector2};

use super::{Bundle, ROBUST_SIGMAS, relief};

/// A sighting's error and Jacobians. All are in sigmas, and weighted down if the error is large.
pub struct Linearised {
    pub error: Vector2<f64>,
    pub by_point: Matrix2x3<f64>,
    pub by_pose: Matrix2x6<f64>,
    /// The derivatives by the two blocks that all frames share, where any of their unknowns is free.
    pub by_lens: Option<[Matrix2x6<f64>; 2]>,
}

/// `None` if the frame has no pose or cannot see the point.
#[inline(always)]
pub fn linearise(bundle: &Bundle, landmark: usize, sighting: usize) -> Option<Linearised> {
    let Landmark { position, sightings } = &bundle.model.landmarks[landmark];
    let seen = &sightings[sighting];
    let camera = &bundle.model.camera;
    let pose = bundle.model.poses[seen.frame].as_ref()?;
    let local = pose.to_camera(position, camera.row_delay_s(seen.at().y));
    let (pixel, by_local) = camera.project_with_jacobian(&local)?;
    let error = pixel - seen.at() + bundle.relief_shift_px(landmark, sighting);
    let weight = 1.0 / (f64::from(seen.sigma_px).powi(2) + error.norm_squared() / ROBUST_SIGMAS.powi(2)).sqrt();
    let by_local = by_local * weight;
    let by_point: Matrix2x3<f64> = by_local * pose.world_from_camera.rotation.inverse().to_rotation_matrix();
    let mut by_pose = Matrix2x6::zeros();
    by_pose.fixed_columns_mut::<3>(0).copy_from(&(by_local * local.cross_matrix()));
    by_pose.fixed_columns_mut::<3>(3).copy_from(&-by_point);
    let mut by_lens = bundle.lens.as_ref().map(|prior| {
        let mut by = camera.pixel_by_intrinsics(&local, &pixel) * weight;
        let flow = -by_point * pose.velocity - by_local * pose.spin_radps.cross(&local);
        by.set_column(READOUT, &(flow * camera.row_share(seen.at().y)));
        let is_free = |k: usize| k < COUNT && prior.sigmas[k] > 0.0;
        [0, 6].map(|first| Matrix2x6::from_fn(|r, c| if is_free(first + c) { by[(r, first + c)] } else { 0.0 }))
    });
    if let Some(shift) = &bundle.relief {
        let [_, second] = by_lens.get_or_insert_default();
        second.fixed_columns_mut::<2>(relief::INDEX % 6).copy_from(&(shift.by_amounts(landmark, sighting) * weight));
    }
    Some(Linearised { error: error * weight, by_point, by_pose, by_lens })
}
