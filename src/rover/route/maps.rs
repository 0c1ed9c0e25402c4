//! The ground for a route: from an output folder, clouds or an elevation model, on one grid.

use std::path::Path;

use nalgebra::{Point2, Vector2};

use crate::data::cloud::Cloud;
use crate::data::rover::Rover;
use crate::data::surface::ElevationModel;
use crate::formats::cloud::decode_cloud;
use crate::formats::crs::Crs;
use crate::formats::{Outcome, elevation, las};
use crate::map::foreign;
use crate::raster::grid::Placement;
use crate::rover::data::GoingMap;
use crate::rover::planning::going::{self, Window};

const MAX_CELLS: f64 = 6e6;
/// Unknown ground around the data, through which a route may go round; in cells.
const RIM_CELLS: f64 = 20.0;

pub struct Source {
    data: Data,
    pub spacing_m: f64,
    pub crs: Crs,
}

enum Data {
    Model(ElevationModel),
    Points(Cloud),
}

type Corners = (Point2<f64>, Point2<f64>);

fn around(places: impl Iterator<Item = Point2<f64>>) -> Option<Corners> {
    places.map(|place| (place, place)).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)))
}

impl Source {
    pub fn decode(bytes: &[u8]) -> Outcome<Self> {
        if elevation::is_tiff(bytes) {
            let (model, crs) = elevation::decode(bytes)?;
            return Ok(Self {
                spacing_m: foreign::model_spacing_m(&model),
                data: Data::Model(model),
                crs: Crs::metric(crs)?,
            });
        }
        let reword = |cause: String| cause.replace("point cloud", "point cloud, a GeoTIFF or a Moving AI map");
        let cloud = decode_cloud(bytes).map_err(reword)?;
        let spacing_m = foreign::cloud_spacing_m(&cloud).ok_or("it has too few points to make a map of")?;
        Ok(Self { data: Data::Points(cloud), spacing_m, crs: Crs::metric(las::decode_crs(bytes))? })
    }

    /// Points further apart than a step is high cannot show a rock's shape.
    pub fn is_sparse(&self, rover: &Rover) -> bool {
        matches!(self.data, Data::Points(_)) && self.spacing_m > rover.max_step_m
    }

    fn corners_m(&self) -> Option<Corners> {
        match &self.data {
            Data::Points(cloud) => around(cloud.points.iter().map(|point| point.xy())),
            Data::Model(ElevationModel { heights, map_from_pixel }) => {
                let ends = |count: usize| [-0.5, count as f64 - 0.5];
                let corners =
                    ends(heights.width).map(|x| ends(heights.height).map(|y| map_from_pixel * Point2::new(x, y)));
                around(corners.into_iter().flatten())
            }
        }
    }

    pub fn into_going(self, window: Window, rover: &Rover) -> GoingMap {
        let (is_sparse, Window { placement, size: (width, height) }) = (self.is_sparse(rover), window);
        let (mut cloud, spacing_m) = match self.data {
            Data::Points(cloud) => (cloud, self.spacing_m),
            Data::Model(model) => {
                let centres = (0..height).flat_map(|y| (0..width).map(move |x| placement.centre_of(x, y)));
                (foreign::sample_model_at(&model, centres), placement.cell_m / 4.0)
            }
        };
        cloud.points.iter_mut().for_each(|point| point.z *= self.crs.height_unit_m);
        (if is_sparse { going::of_features } else { going::of_surface })(&cloud, spacing_m, window, rover)
    }
}

/// It holds both ends, and all of the data or else as much around the ends as fits. The flag says that it is cut.
pub fn window(sources: &[(&Path, Source)], ends: [Point2<f64>; 2], cell_m: f64) -> Outcome<(Window, bool)> {
    let data = sources.iter().filter_map(|(_, source)| source.corners_m()).flat_map(<[_; 2]>::from);
    let (whole, near) = (around(data.chain(ends)).unwrap_or_default(), (ends[0].inf(&ends[1]), ends[0].sup(&ends[1])));
    let rim_m = Vector2::repeat(RIM_CELLS * cell_m);
    for halvings in 0..64 {
        let margin_m = Vector2::repeat((whole.1 - whole.0).max() / f64::from(halvings).exp2());
        let (low_m, high_m) = (whole.0.sup(&(near.0 - margin_m)) - rim_m, whole.1.inf(&(near.1 + margin_m)) + rim_m);
        let size = (high_m - low_m).map(|side_m| (side_m / cell_m).ceil());
        if size.product() <= MAX_CELLS {
            let placement = Placement { left_m: low_m.x, top_m: high_m.y, cell_m };
            return Ok((Window { placement, size: (size.x as usize, size.y as usize) }, halvings > 0));
        }
    }
    Err(format!("the start and the goal are too far apart for cells of {cell_m} m; raise route.cell_m"))
}
