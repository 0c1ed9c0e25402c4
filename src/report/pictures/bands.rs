//! A map of one quantity, in a few bands of colour.

use hopmap_data::site::Situation;
use hopmap_raster::grid::Grid;
use image::{Rgb, RgbImage};
use nalgebra::Point2;

use super::sheet::{LegendSymbol, round_length, sheet};
use super::view::View;
use super::{Colour, NOT_SEEN, WHITE};

pub const SMALL_SIDE_PX: u32 = 520;

pub struct Bands {
    /// There is one more edge than there are colours. Values beyond the ends take the end's colour.
    edges: Vec<f64>,
    colours: Vec<Colour>,
    unit: &'static str,
}

impl Bands {
    /// Bands between these edges, each lighter than the one before.
    pub fn rising(edges: &[f64], unit: &'static str) -> Self {
        // The ends of the scale are left out, to stay apart from unseen ground and from the yellow of the flights.
        let colour = |i| Rgb(colorous::VIRIDIS.eval_rational(i, edges.len() + 1).into_array());
        Self { edges: edges.to_vec(), colours: (1..edges.len()).map(colour).collect(), unit }
    }

    /// Bands of a round width, from zero to at least `most`.
    pub fn up_to(most: f64, unit: &'static str) -> Self {
        let step = round_length(most.max(1e-3) / 3.0);
        let count = (most / step).ceil().max(1.0) as u32;
        let edges: Vec<f64> = (0..=count).map(|edge| f64::from(edge) * step).collect();
        Self::rising(&edges, unit)
    }

    /// Bands of a round width that hold the range from `low` to `high`.
    pub fn across(low: f64, high: f64, unit: &'static str) -> Self {
        let step = round_length((high - low).max(1e-3) / 4.0);
        let edges = (low / step).floor() as i64..=(high / step).floor() as i64 + 1;
        Self::rising(&Vec::from_iter(edges.map(|edge| edge as f64 * step)), unit)
    }

    /// Bands that are white within `step` of zero, and ever darker to either side.
    pub fn about_zero(step: f64, unit: &'static str) -> Self {
        let edges = [-30.0, -10.0, -3.0, -1.0, 1.0, 3.0, 10.0, 30.0].map(|steps| steps * step).to_vec();
        let colour = |i: usize| Rgb(colorous::RED_BLUE.eval_rational(7 - i, 9).into_array());
        Self { edges, colours: (0..7).map(colour).collect(), unit }
    }

    pub fn colour(&self, value: f64) -> Colour {
        if value.is_nan() {
            return NOT_SEEN;
        }
        let inner_edges = &self.edges[1..self.colours.len()];
        self.colours[inner_edges.partition_point(|&edge| edge < value)]
    }

    pub fn legend(&self) -> impl Iterator<Item = (Colour, String)> {
        let last = self.colours.len() - 1;
        let unit = self.unit;
        self.colours.iter().enumerate().map(move |(i, &colour)| {
            // Rounding to 32 bits drops the tail of a product such as 3 × 0.1.
            let (low, high) = (self.edges[i] as f32, self.edges[i + 1] as f32);
            let meaning = match i {
                0 if low != 0.0 && last > 0 => format!("under {high}{unit}"),
                _ if i == last && i > 0 => format!("over {low}{unit}"),
                _ => format!("{low} to {high}{unit}"),
            };
            (colour, meaning)
        })
    }

    /// The legend, with a last entry that gives `blank` as the meaning of the dark ground.
    pub(super) fn keys(&self, blank: &str) -> Vec<(LegendSymbol, String)> {
        self.legend()
            .chain([(NOT_SEEN, blank.into())])
            .map(|(colour, text)| (LegendSymbol::Area(colour), text))
            .collect()
    }
}

/// A grid in bands of colour, centred on the hopper with the goal upward. `value_of` gives NaN for what the legend
/// calls `blank`.
pub fn banded_picture(
    [title, caption, blank]: [&str; 3],
    grid: &Grid<f32>,
    value_of: fn(f32) -> f32,
    bands: &Bands,
    situation: &Situation,
) -> RgbImage {
    let launch_m = situation.launch_m.xy();
    let mut view = View::across(grid, launch_m, situation.goal_direction(), SMALL_SIDE_PX);
    view.paint(|place_m: &Point2<f64>| grid.at(place_m).map_or(NOT_SEEN, |&cell| bands.colour(value_of(cell).into())));
    view.dot(&launch_m, 5, WHITE);
    let mut legend = bands.keys(blank);
    legend.push((LegendSymbol::Dot(WHITE), "hopper".into()));
    sheet(view, title, caption, "m", &legend)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_has_the_colour_that_the_legend_gives_it() {
        let meaning = |bands: &Bands, value| bands.legend().find(|key| key.0 == bands.colour(value)).unwrap().1;
        let (rising, both) = (Bands::up_to(0.43, " m"), Bands::about_zero(0.1, " cm"));
        assert_eq!([0.0, 0.25, 9.0].map(|value| meaning(&rising, value)), ["0 to 0.1 m", "0.2 to 0.3 m", "over 0.4 m"]);
        assert_eq!([-7.0, 0.0].map(|value| meaning(&both, value)), ["under -1 cm", "-0.1 to 0.1 cm"]);
        assert_eq!(rising.colour(f64::NAN), NOT_SEEN);
    }
}
