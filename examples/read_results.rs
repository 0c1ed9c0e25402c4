//! Prints what an output folder holds: `cargo run --release --example read_results outputs/sample`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = hopmap::OutputFolder::open(std::env::args_os().nth(1).ok_or("give an output folder")?)?;
    let poses = folder.trajectory()?;
    for hop in folder.results().hops.iter().filter(|hop| hop.failure.is_none()) {
        let heights_m = poses.iter().filter(|pose| pose.hop == hop.name).map(|pose| pose.position_m[2]);
        let points = folder.cloud(&hop.name)?.points_m.len();
        println!("{}: {points} points, from up to z = {:.2} m", hop.name, heights_m.fold(f64::NAN, f64::max));
    }
    let elevation = folder.elevation_m()?;
    let seen_cells = elevation.values.iter().filter(|height_m| !height_m.is_nan()).count();
    println!("{:.0} m² of ground were seen", seen_cells as f64 * elevation.cell_m.powi(2));
    Ok(())
}
