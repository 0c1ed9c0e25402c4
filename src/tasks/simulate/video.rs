//! A hop as one video: rest, flight, bounce and rest.

use hopmap_base::error::Fault;
use hopmap_data::samples::Shape;
use hopmap_formats::video::Encoder;
use hopmap_sim::render::{Renderer, View};
use hopmap_sim::scene::{Scene, Video};
use hopmap_sim::script::Hop;
use hopmap_sim::sensor;

use super::records;

pub const FILE: &str = "flight.mp4";

/// The video's bytes, and the rows of the true poses of its frames in flight.
pub fn record(
    scene: &Scene,
    video: &Video,
    renderer: &Renderer,
    hop: &Hop,
    name: &str,
    on_frame: &mut dyn FnMut(),
) -> Result<(Vec<u8>, String), Fault> {
    let shape = Shape::new(scene.camera.width, scene.camera.height, if scene.sensor.colour { 3 } else { 1 })?;
    let slot_of = |shot: &sensor::Shot| ((shot.time_s - hop.shots[0].time_s) * scene.sensor.fps).round() as i64;
    let slots: Vec<i64> = hop.shots.iter().map(slot_of).collect();
    let dropped: Vec<i64> = slots.windows(2).flat_map(|pair| pair[0] + 1..pair[1]).collect();
    let mut encoder = Encoder::start(shape, video.playback_fps.unwrap_or(scene.sensor.fps), video.crf, &dropped)?;
    let mut poses = String::new();
    let mut latest: Option<(f64, View)> = None;
    for (number, shot) in hop.shots.iter().enumerate() {
        // All frames of a rest show one view, each with its own noise.
        let shown_s = hop.flight.while_moving_s(shot.time_s, scene.camera.readout_s);
        let view = latest.take().filter(|(time_s, _)| *time_s == shown_s).map(|(_, view)| view);
        let (_, view) = latest.insert((shown_s, view.unwrap_or_else(|| renderer.render(&hop.flight, shown_s))));
        let picture = sensor::as_bytes(&sensor::read_out(scene, shot, &view.brightness));
        let slots_filled = slots.get(number + 1).map_or(1, |next| next - slots[number]);
        (0..slots_filled).for_each(|_| encoder.add(&picture));
        if (0.0..hop.flight.duration_s).contains(&shot.time_s) {
            poses += &records::pose_row(
                scene,
                name,
                &format!("{FILE}/{number:06}"),
                &hop.flight,
                shot.time_s,
                view.ground_share,
            );
        }
        on_frame();
    }
    Ok((encoder.finish()?, poses))
}
