//! The figures of one hop.

use nalgebra::{Isometry3, Point3, Vector3};
use rayon::prelude::*;

use crate::data::cloud::Cloud;
use crate::data::placement::HopPlacement;
use crate::data::site::{Decision, Method, Situation};
use crate::data::tracks::Track;
use crate::error::Result;
use crate::formats::choice::landing_file;
use crate::formats::{Outcome, geotiff, image};
use crate::landing::moved::moved_image;
use crate::pipeline::Stage;
use crate::pipeline::results::{HopResults, ReconstructedHop};
use crate::pipeline::run::Run;
use crate::pipeline::stages::{dense, project, scale, select, tracks};
use crate::pipeline::store::{StageResult, StageWriter};
use crate::raster::grid::Grid;
use crate::report::charts::{parabola_chart, residual_chart};
use crate::report::page::{Figure, Topic};
use crate::report::pictures::{
    Bands, alignment_pictures, banded_picture, choice_picture, cloud_picture, jpeg, level_picture, png, tracks_picture,
};

pub const FIGURES: &str = "report/figures.json";

type Figures = Result<Vec<Figure>>;

struct FigureWriter<'a> {
    run: &'a Run<'a>,
    products: &'a StageWriter,
    mapped: &'a ReconstructedHop<'a>,
}

/// The hop that one was first linked to, and `earlier_from_hop` before and after.
type FirstLink<'a> = (&'a String, &'a StageResult, [Isometry3<f64>; 2]);

pub fn draw_hop(
    run: &Run,
    hops: &[ReconstructedHop],
    mapped: &ReconstructedHop,
    placement: &HopPlacement,
    results: &HopResults,
) -> Result<Option<StageResult>> {
    let chosen = [Stage::Classify, Stage::Project, Stage::Select].map(|stage| results.get(stage));
    let link = placement.links.first().zip(placement.earlier_from_reckoned).map(|(link, reckoned)| {
        (&hops[link.earlier].hop.name, &hops[link.earlier].dense, [reckoned, link.earlier_from_hop])
    });
    let inputs = ([&mapped.tracks, &mapped.scale, &mapped.dense], link, chosen, chosen[2].map(|done| &done.record.key));
    run.stage(Stage::Report, Some(mapped.hop), &inputs, |products| {
        let artist = FigureWriter { run, products, mapped };
        let of_choices = || -> Figures {
            match chosen {
                [Some(classes), Some(projected), Some(selected)] => {
                    let then = select::situation(run, classes)?;
                    let (choices, criteria) = rayon::join(
                        || artist.choices(placement, &then, projected, selected),
                        || artist.criteria(&then, projected, selected),
                    );
                    Ok(choices?.into_iter().chain(criteria?).collect())
                }
                _ => Ok(Vec::new()),
            }
        };
        let (choices, (frames, ground)) =
            rayon::join(of_choices, || rayon::join(|| artist.frames(), || artist.flight_and_ground(link)));
        let figures: Vec<Figure> = [choices?, frames?, ground?].into_iter().flatten().collect();
        Ok(products.json(FIGURES, &figures)?)
    })
}

impl FigureWriter<'_> {
    fn figure(&self, topic: Topic, name: &str, caption: &str, encoded: Outcome<Vec<u8>>) -> Result<Figure> {
        let source = format!("report/{name}");
        self.products.write(&source, encoded).map(|()| Figure { topic, source, caption: caption.into() })
    }

    fn choices(
        &self,
        placement: &HopPlacement,
        then: &Situation,
        projected: &StageResult,
        selected: &StageResult,
    ) -> Figures {
        let ortho = projected.read(project::COLOUR, geotiff::decode)?;
        let draw = |decision: Decision| {
            let (method, situation) = (decision.method, Situation { launch_m: decision.launch_from_m, ..*then });
            let (choice, name) = (select::choice(selected, decision)?, method.name());
            let ortho = moved_image(&ortho, &placement.now_from_then(), &choice);
            let picture =
                choice_picture(&format!("After {}: {name}", self.mapped.hop.name), &choice, &ortho, &situation);
            self.products.write(&landing_file(method, "map.png"), png(&picture))?;
            self.figure(Topic::Choices, &format!("{name}.jpg"), &format!("The choice by {name}."), jpeg(&picture))
        };
        select::decisions(self.run, selected)?.into_par_iter().map(draw).collect()
    }

    fn criteria(&self, then: &Situation, projected: &StageResult, selected: &StageResult) -> Figures {
        let (decisions, mut figures) = (select::decisions(self.run, selected)?, Vec::new());
        let mut add = |name: &str, caption: &str, picture| {
            self.figure(Topic::Criteria, &format!("{name}.png"), caption, png(&picture)).map(|it| figures.push(it))
        };
        let read = |file: &str| selected.read::<Grid<f32>>(file, geotiff::decode);
        if let Some(decision) = decisions.iter().find(|decision| decision.method == Method::Risk) {
            let (grid, now) = (read(&landing_file(Method::Risk, "risk.tif"))?, decision.launch_from_m);
            let bands = Bands::rising(&[0.0, 0.1, 1.0, 5.0, 20.0, 50.0, 100.0], "%");
            let words = ["Risk", "The goal is upward", "out of reach"];
            let picture =
                banded_picture(words, &grid, |risk| 100.0 * risk, &bands, &Situation { launch_m: now, ..*then });
            add(
                "risk_map",
                "The chance of a bad first contact, by the place aimed at. Unseen ground counts as bad.",
                picture,
            )?;
        }
        let published: Vec<Method> = decisions.iter().map(|it| it.method).filter(|&it| it != Method::Risk).collect();
        let positive = |value: f32| if value > 0.0 { value } else { f32::NAN };
        for &method in &published {
            let (grid, name) = (read(&select::criterion_file(method, "clearance"))?, method.name());
            let bands = Bands::up_to(grid.cells.values.iter().copied().fold(0.0, f32::max).into(), " m");
            let words = [&format!("Distance transform: {name}"), "The goal is upward", "not safe"];
            let caption = format!("By {name}: the distance to the nearest place that is not safe to aim at.");
            add(&format!("{name}_clearance"), &caption, banded_picture(words, &grid, positive, &bands, then))?;
        }
        for (&method, name) in published.iter().take(1).flat_map(|first| [(first, "direction"), (first, "distance")]) {
            let grid = read(&select::criterion_file(method, name))?;
            let words = [&format!("Preference for {name}"), "From 0 to 1; the goal is upward", "ruled out"];
            let picture = banded_picture(words, &grid, positive, &Bands::up_to(1.0, ""), then);
            add(
                name,
                &format!("The published methods weigh the distance transform with this preference for {name}."),
                picture,
            )?;
        }
        let levels = level_picture("Pyramid levels", &projected.read(project::LEVEL, geotiff::decode)?, then);
        let caption = "The level of the pyramid that each pixel came from.";
        figures.push(self.figure(Topic::Criteria, "levels.jpg", caption, jpeg(&levels))?);
        Ok(figures)
    }

    fn frames(&self) -> Figures {
        let found = &self.mapped.tracks;
        let Some(preview) = tracks::preview(found)? else { return Ok(Vec::new()) };
        let (grey, roll) = (found.read(tracks::PREVIEW_IMAGE, image::decode_frame)?.grey, tracks::frame_list(found)?);
        let title = format!("Tracks in {}", roll.usable.get(preview.frame).map_or("", String::as_str));
        let all: Vec<Track> = found.json(tracks::TRACKS)?;
        let picture = tracks_picture(&title, &grey, preview.halvings, preview.frame, &all);
        Ok(vec![self.figure(Topic::Frames, "tracks.jpg", "The frame with the most tracks.", jpeg(&picture))?])
    }

    fn flight_and_ground(&self, link: Option<FirstLink>) -> Figures {
        let (motion, cloud) = (scale::motion(&self.mapped.scale)?, dense::cloud(&self.mapped.dense)?);
        let poses: Vec<_> = motion.poses.iter().flatten().map(|pose| pose.world_from_camera).collect();
        let mut figures = Vec::new();
        if let Some(viewpoint) = viewpoint(&cloud, &poses) {
            let picture = jpeg(&cloud_picture(&cloud, &motion.camera, &viewpoint));
            figures.push(self.figure(Topic::Frames, "cloud.jpg", "The dense cloud, from above the path.", picture)?);
        }
        if let Some(flight) = &motion.flight {
            let centres_m: Vec<_> = poses.iter().map(|pose| pose.translation.vector.into()).collect();
            let caption = "The cameras (dots), and the parabola of the centre of mass (line).";
            figures.push(self.figure(Topic::Flight, "parabola.svg", caption, parabola_chart(flight, &centres_m))?);
            let caption = "Each frame's miss of the parabola, before the two were tied.";
            figures.push(self.figure(Topic::Flight, "residuals.svg", caption, residual_chart(flight))?);
        }
        let Some((name, earlier, poses)) = link else { return Ok(figures) };
        let pictures = alignment_pictures(&cloud, &dense::cloud(earlier)?, poses).into_iter().flatten();
        for (picture, (file, how)) in pictures.zip([("before.png", "dead reckoning"), ("after.png", "ICP")]) {
            figures.push(self.figure(Topic::Alignment, file, &format!("On {name}, by {how}."), png(&picture))?);
        }
        Ok(figures)
    }
}

/// Behind and above a middle frame, so that depth shows.
fn viewpoint(cloud: &Cloud, poses: &[Isometry3<f64>]) -> Option<Isometry3<f64>> {
    let middle = Point3::from(cloud.points.iter().map(|point| point.coords).sum::<Vector3<f64>>() / cloud.len() as f64);
    let facing = |pose: &Isometry3<f64>| pose.inverse_transform_point(&middle).coords.normalize().z;
    let pose =
        poses[poses.len() / 3..poses.len() - poses.len() / 3].iter().max_by(|a, b| facing(a).total_cmp(&facing(b)))?;
    let range = pose.inverse_transform_point(&middle).coords.norm();
    Some(pose * Isometry3::new(Vector3::new(0.0, -0.25, -0.1) * range, Vector3::x() * -0.25))
}
