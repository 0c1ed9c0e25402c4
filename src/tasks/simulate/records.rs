//! The text files of a simulated mission and of its truth.

use hopmap_data::hopper::Hopper;
use hopmap_formats::FORMAT_VERSION;
use hopmap_geometry::camera::Camera;
use hopmap_geometry::pose::MovingPose;
use hopmap_motion::Reading;
use hopmap_raster::grid::Grid;
use hopmap_sim::flight::Flight;
use hopmap_sim::scene::{Imu, LensModel, Optics, Scene};
use hopmap_sim::script::Hop;
use hopmap_sim::sensor::Shot;
use hopmap_sim::world::World;
use serde_json::{Map, json};

use super::hop_name;

pub const POSES_HEADER: &str = "hop,file,time_s,x_m,y_m,z_m,qw,qx,qy,qz,ground_share\n";

pub fn mission_toml(scene: &Scene) -> String {
    let scene = &scene.at_full_size();
    let name = toml::Value::from(scene.name.as_str());
    let mut text =
        format!("format_version = {FORMAT_VERSION}\nname = {name}\ngravity_mps2 = {:?}\n", scene.gravity_mps2);
    if scene.video.is_none() {
        text += &format!("\n[camera]\n{}", lens_keys(&scene.camera));
    }
    for (name, optics) in &scene.cameras {
        let rows = hopmap_mission::rows_of(&optics.stated_main_from_camera());
        text += &format!("\n[cameras.{name}]\n{}main_from_camera = {rows:.7?}\n", lens_keys(optics));
    }
    text += &hopper_table(&scene.hopper);
    if let Some(altimeter) = scene.altimeter {
        text += &format!("\n[altimeter]\nsigma_m = {:?}\n", altimeter.sigma_m);
    }
    if let Some(laser) = scene.laser {
        text += &format!("\n[laser]\nsigma_m = {:?}\n", laser.sigma_m);
    }
    if let Some(attitude) = scene.attitude {
        text += &format!("\n[attitude]\nsigma_deg = {:?}\n", attitude.sigma_deg);
    }
    if let Some(site) = scene.site {
        text += &format!("\n[site]\n{}", toml::to_string(&site).expect("a table of numbers is valid TOML"));
    }
    if let Some(Imu { accel_noise_mps2_rthz, gyro_noise_radps_rthz, accel_bias_mps2, gyro_bias_radps, .. }) = scene.imu
    {
        text += &format!(
            "\n[imu]\naccel_noise_mps2_rthz = {accel_noise_mps2_rthz:?}\ngyro_noise_radps_rthz = {gyro_noise_radps_rthz:?}\n"
        );
        text += &format!("accel_bias_mps2 = {accel_bias_mps2:?}\ngyro_bias_radps = {gyro_bias_radps:?}\n");
    }
    text + &format!("\n[goal]\nx_m = {:?}\ny_m = {:?}\n", scene.goal.x_m, scene.goal.y_m)
}

fn lens_keys(optics: &Optics) -> String {
    let Camera { width, height, fx, fy, cx, cy, .. } = optics.camera();
    let model = match optics.model {
        LensModel::Pinhole => "pinhole",
        LensModel::OpenCv => "opencv",
        LensModel::Fisheye => "fisheye",
    };
    let mut text = format!("model = \"{model}\"\nwidth = {width}\nheight = {height}\n");
    text += &format!("fx = {fx:?}\nfy = {fy:?}\ncx = {cx:?}\ncy = {cy:?}\n");
    if !optics.distortion.is_empty() {
        text += &format!("distortion = {:?}\n", optics.distortion);
    }
    text + &format!("readout_s = {:?}\noffset_m = {:?}\n", optics.readout_s, optics.offset_m)
}

fn hopper_table(hopper: &Hopper) -> String {
    format!("\n[hopper]\n{}", toml::to_string(hopper).expect("a table of numbers is valid TOML"))
}

pub fn hop_toml(hop: &Hop) -> String {
    let heading = hop.heading_prior_deg.map(|heading_deg| format!("heading_deg = {heading_deg:.6}\n"));
    let rest = hop.rest_offset_m.map(|offset_m| format!("rest_offset_m = [{:.6}, {:.6}]\n", offset_m.x, offset_m.y));
    format!("flight_time_s = {:.6}\n{}{}", hop.flight.duration_s, heading.unwrap_or_default(), rest.unwrap_or_default())
}

pub fn frames_header(scene: &Scene) -> String {
    let further = [
        (!scene.cameras.is_empty()).then_some(",camera"),
        scene.altimeter.map(|_| ",altimeter_m"),
        scene.laser.map(|_| ",range_m"),
        scene.attitude.map(|_| ",qw,qx,qy,qz"),
    ];
    format!("file,time_s{}\n", String::from_iter(further.into_iter().flatten()))
}

/// A row of `frames.csv`. `pose` is the true one of the frame's camera.
pub fn frame_row(scene: &Scene, world: &World, file: &str, shot: &Shot, pose: &MovingPose) -> String {
    let length = |length_m: Option<f64>| length_m.map_or(",".into(), |it| format!(",{:.6}", it * scene.size));
    let further = [
        scene.all_cameras().nth(shot.camera).filter(|_| !scene.cameras.is_empty()).map(|(name, _)| format!(",{name}")),
        scene.altimeter.map(|_| length(shot.altimeter_m)),
        scene.laser.map(|_| length(shot.range_m(scene, world, pose))),
        shot.attitude(scene, pose).map(|it| format!(",{:.9},{:.9},{:.9},{:.9}", it.w, it.i, it.j, it.k)),
    ];
    format!("{file},{:.6}{}\n", shot.time_s, String::from_iter(further.into_iter().flatten()))
}

pub fn imu_csv(readings: &[Reading]) -> String {
    let row = |Reading { time_s, force_mps2, rate_radps }: &Reading| {
        let values: String = force_mps2.iter().chain(rate_radps).map(|value| format!(",{value:.7e}")).collect();
        format!("{time_s:.6}{values}\n")
    };
    format!(
        "time_s,ax_mps2,ay_mps2,az_mps2,wx_radps,wy_radps,wz_radps\n{}",
        readings.iter().map(row).collect::<String>()
    )
}

pub fn pose_row(scene: &Scene, hop: &str, file: &str, flight: &Flight, time_s: f64, ground_share: f64) -> String {
    let pose = flight.pose(time_s);
    let centre = pose.centre() * scene.size;
    let rotation = pose.world_from_camera.rotation;
    let numbers = [centre.x, centre.y, centre.z, rotation.w, rotation.i, rotation.j, rotation.k]
        .map(|number| format!("{number:.9}"));
    format!("{hop},{file},{time_s:.6},{},{ground_share:.3}\n", numbers.join(","))
}

/// The rocks that were placed on the true `elevation`, each at its summit.
pub fn rocks_csv(scene: &Scene, world: &World, elevation: &Grid<f32>) -> String {
    let placed =
        world.rocks.iter().flat_map(|rocks| &rocks.placed).filter(|rock| elevation.at(&rock.summit_m).is_some());
    let rows = placed.map(|rock| {
        let lengths_m = [rock.summit_m.x, rock.summit_m.y, rock.height_m, rock.width_m];
        lengths_m.map(|length_m| format!("{:.6}", length_m * scene.size)).join(",") + "\n"
    });
    format!("x_m,y_m,height_m,width_m\n{}", rows.collect::<String>())
}

pub fn truth_json(scene: &Scene, world: &World, hops: &[Hop]) -> String {
    let facts = |Hop { flight, .. }: &Hop| {
        let mut facts = json!({
            "launch_m": flight.trajectory.launch_m * scene.size,
            "touchdown_m": flight.touchdown_m() * scene.size,
            "velocity_mps": flight.trajectory.velocity_mps * scene.size,
            "flight_time_s": flight.duration_s,
        });
        if let Some(rest_m) = flight.rest_m() {
            facts["rest_m"] = json!(rest_m * scene.size);
        }
        facts
    };
    let hops: Map<_, _> = hops.iter().enumerate().map(|(index, hop)| (hop_name(index), facts(hop))).collect();
    let sun = world.lamp.is_none().then_some(world.surface.sun);
    format!("{:#}\n", json!({ "format_version": FORMAT_VERSION, "sun": sun, "hops": hops }))
}
