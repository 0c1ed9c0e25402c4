//! The hopper that a rover sends toward the first stretch of its plan that it cannot see.

use hopmap_motion::{Launch, Shot};
use hopmap_sim::flight::Flight;
use hopmap_sim::scene::Scene;
use hopmap_sim::sight::Sight;
use hopmap_sim::world::World;
use nalgebra::{Point2, Point3};

use super::chart::Chart;
use crate::planning::dstar::Cell;

const MAX_HOPS: usize = 40;
/// How far along its plan the rover asks, in the hopper's longest hops.
const LEAD_HOPS: f64 = 3.0;
/// An unseen stretch shorter than this share of a hop, such as a rock's shadow, is not worth one.
const WORTHWHILE_HOPS: f64 = 0.3;

pub struct Scout<'a> {
    scene: &'a Scene,
    world: &'a World,
    sight: Sight<'a>,
    /// Of its centre, at rest.
    places_m: Vec<Point3<f64>>,
    /// Places that it could not get nearer to.
    given_up_m: Vec<Point2<f64>>,
}

impl<'a> Scout<'a> {
    pub fn new(scene: &'a Scene, world: &'a World) -> Self {
        Self { scene, world, sight: Sight::new(scene, world), places_m: vec![Point3::origin()], given_up_m: Vec::new() }
    }

    pub fn into_places_m(self) -> Vec<Point2<f64>> {
        self.places_m.iter().map(|place_m| place_m.xy()).collect()
    }

    /// Whether it hopped.
    pub fn look_along(&mut self, plan: &[Cell], chart: &mut Chart) -> bool {
        let (placement, hop_m) = (chart.known.placement, self.scene.hopper.max_hop_m);
        let cells = |hops: f64| ((hops * hop_m / placement.cell_m) as usize).max(1);
        let stretches = plan.windows(cells(WORTHWHILE_HOPS)).take(cells(LEAD_HOPS));
        let unseen = stretches.filter(|stretch| stretch.iter().all(|&cell| chart.is_unknown(cell)));
        let is_new =
            |place_m: &Point2<f64>| self.given_up_m.iter().all(|it| (it - place_m).norm() > WORTHWHILE_HOPS * hop_m);
        let target_m = unseen.map(|stretch| placement.centre_of(stretch[0].0, stretch[0].1)).find(is_new);
        let Some(target_m) = target_m.filter(|_| self.places_m.len() <= MAX_HOPS) else { return false };
        let Some(flight) = self.flight_toward(&target_m, chart) else {
            self.given_up_m.push(target_m);
            return false;
        };
        self.sight.add(&flight);
        self.places_m.push(flight.touchdown_m());
        for (cell, step_m) in chart.known.cells_around(&flight.touchdown_m().xy(), 3.0 * hop_m) {
            if chart.is_unknown(cell) && self.sight.has_seen(&(flight.touchdown_m().xy() + step_m)) {
                chart.learn(cell);
            }
        }
        true
    }

    /// To the known, open ground in reach that lies nearest to the target.
    fn flight_toward(&self, target_m: &Point2<f64>, chart: &Chart) -> Option<Flight> {
        let (hopper, from_m) = (&self.scene.hopper, *self.places_m.last()?);
        let (elevation_rad, wanted_m) = (hopper.launch_angle_deg.to_radians(), target_m - from_m.xy());
        let open = chart
            .known
            .cells_around(&from_m.xy(), hopper.max_hop_m)
            .filter(|(cell, _)| chart.known.cells[*cell].is_finite());
        let steps_m =
            open.map(|(_, step_m)| step_m).filter(|it| (hopper.min_hop_m..=hopper.max_hop_m).contains(&it.norm()));
        let step_m = steps_m.min_by(|a, b| (a - wanted_m).norm().total_cmp(&(b - wanted_m).norm()));
        let step_m = step_m.filter(|step_m| (step_m - wanted_m).norm() < wanted_m.norm())?;
        let to_m = self.world.rest_at(&(from_m.xy() + step_m), hopper.radius_m)?;
        let Shot { direction, speed_mps, .. } = self.scene.dynamics().shot(&from_m, &to_m, elevation_rad)?;
        let launch = Launch { from_m, heading_rad: direction.y.atan2(direction.x), elevation_rad, speed_mps };
        Flight::new(self.scene, self.world, &launch, self.places_m.len())
    }
}
