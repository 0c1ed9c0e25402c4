//! Each method's way across one simulated world.

use hopmap_data::surface::Orthoimage;
use hopmap_report::pictures::overview::{corners_m, wide_view};
use hopmap_report::pictures::sheet::{LegendSymbol, sheet};
use hopmap_report::pictures::{WHITE, YELLOW, colour_of};
use image::RgbImage;
use nalgebra::{Point2, Vector2};

use super::study::Journey;
use super::tables::outcome;

/// `goal` is its place and its radius.
pub fn journeys_picture(title: &str, ground: &Orthoimage, journeys: &[Journey], goal: (Point2<f64>, f64)) -> RgbImage {
    let mut view = wide_view(ground, corners_m(ground));
    view.ellipse(&goal.0, [Vector2::x() * goal.1, Vector2::y() * goal.1], 2.0, YELLOW);
    for journey in journeys.iter().rev() {
        let places_m = journey.hops.iter().flat_map(|hop| [Some(hop.launch_m), hop.touchdown_m, hop.rest_m]).flatten();
        view.path(&places_m.collect::<Vec<_>>(), 2.5, colour_of(journey.method));
        journey
            .hops
            .iter()
            .flat_map(|hop| &hop.touchdown_m)
            .for_each(|at_m| view.dot(at_m, 4, colour_of(journey.method)));
    }
    view.dot(&Point2::origin(), 5, WHITE);
    let tracks = journeys.iter().map(|journey| (LegendSymbol::Line(colour_of(journey.method)), outcome(journey)));
    let legend: Vec<_> = tracks
        .chain([(LegendSymbol::Dot(WHITE), "start".into()), (LegendSymbol::Line(YELLOW), "goal".into())])
        .collect();
    sheet(view, title, "The true ground from above, with +x to the right; dots are first contacts", "m", &legend)
}
