//! Whether the rover's own cloud describes the same ground as the map.

use hopmap_base::stats::median;
use hopmap_codecs::foreign::Surface;
use hopmap_data::rover::Rover;
use hopmap_formats::Outcome;
use hopmap_geometry::neighbours::Neighbours;
use hopmap_map::foreign::sample_model_at;
use nalgebra::{Point2, Point3};

use super::maps::Source;

const SAMPLES: usize = 2000;
/// A point of the map stands for the ground within this many of its spacings.
const REACH_SPACINGS: f64 = 2.0;

/// The error is for a cloud that cannot be in the map's coordinates, and the warning for one that may not be.
pub fn check(map: &Source, cloud: &Source, rover: &Rover) -> Outcome<Option<String>> {
    let Some(((low, high), (own_low, own_high))) = map.corners_m().zip(cloud.corners_m()) else { return Ok(None) };
    let gap_m = (low - own_high).sup(&(own_low - high)).max();
    if gap_m > (high - low).max().max((own_high - own_low).max()) {
        return Err(format!("it lies {gap_m:.0} m outside the map; the two must share their coordinates"));
    }
    let points = cloud.surface.points();
    let sample: Vec<_> =
        points.iter().step_by(points.len() / SAMPLES + 1).filter(|it| it.coords.sum().is_finite()).collect();
    let heights_m = heights_m(map, sample.iter().map(|point| point.xy()));
    let rises_m = sample.iter().zip(heights_m).filter_map(|(point, map_m)| Some((point.z - map_m?).abs()));
    let name = cloud.path.display();
    Ok(match median(rises_m) {
        None if points.is_empty() => None,
        None => Some(format!("{name}: it shares no ground with the map, so their agreement was not checked")),
        Some(rise_m) if rise_m > rover.max_step_m + map.spacing_m / 2.0 => Some(format!(
            "{name}: its heights differ from the map's by {rise_m:.2} m (median), so the two may not share their \
             coordinates or units"
        )),
        Some(_) => None,
    })
}

fn heights_m(map: &Source, places_m: impl Iterator<Item = Point2<f64>>) -> Vec<Option<f64>> {
    if let Surface::Model(model) = &map.surface {
        return places_m
            .map(|place_m| sample_model_at(model, [place_m].into_iter()).points.pop().map(|it| it.z))
            .collect();
    }
    let points: Vec<_> = map.surface.points().iter().filter(|point| point.coords.sum().is_finite()).collect();
    let flat: Vec<_> = points.iter().map(|point| Point3::new(point.x, point.y, 0.0)).collect();
    let Some(neighbours) = Neighbours::new(&flat) else { return Vec::new() };
    let height_m = |place_m: Point2<f64>| {
        let (index, squared_m2) = neighbours.nearest(&place_m.coords.push(0.0).into());
        (squared_m2.sqrt() < REACH_SPACINGS * map.spacing_m).then(|| points[index].z)
    };
    places_m.map(height_m).collect()
}
