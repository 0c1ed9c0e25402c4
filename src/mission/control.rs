//! `control.csv`: a row for each sighting of a surveyed point.

use hopmap_codecs::table::Table;
use hopmap_data::control::{ControlPoint, Mark, Role};
use hopmap_formats::Outcome;
use hopmap_formats::path::inner_path;
use nalgebra::{Point3, Vector2};

use super::{Hop, Mirrored, Settings};

pub const FILE: &str = "control.csv";
const NUMBERS: [&str; 6] = ["u_px", "v_px", "x_m", "y_m", "z_m", "sigma_m"];

/// Names under which people keep such points, and which are not read.
pub fn is_lookalike(file: &str) -> bool {
    let file = file.to_lowercase();
    let is_table = [".csv", ".txt", ".tsv"].iter().any(|ending| file.ends_with(ending));
    is_table && file != FILE && ["control", "gcp", "ground_control"].iter().any(|start| file.starts_with(start))
}

/// The points in the order of their first rows, and a warning if rows name frames that the mission lacks.
pub fn read(bytes: &[u8], hops: &[Hop], settings: &Settings) -> Outcome<(Vec<ControlPoint>, Option<String>)> {
    let table = Table::decode(bytes, "u_px")?;
    let column = |name: &str| table.column(name)?.ok_or_else(|| format!("there is no column `{name}`"));
    let (names, files) = (column("name")?, column("file")?);
    let numbers: Vec<Vec<Option<f64>>> =
        NUMBERS.iter().map(|name| table.numbers(column(name)?)).collect::<Outcome<_>>()?;
    let roles = table.column("role")?.map(|column| table.values(column, role_of)).transpose()?;

    let (mut points, mut absent): (Vec<ControlPoint>, Vec<String>) = Default::default();
    for (index, row) in table.rows.iter().enumerate() {
        let (name, at_line) = (row.cell(names), |cause: &str| format!("line {}: {cause}", row.line));
        let values = std::array::from_fn(|k| numbers[k][index]);
        if name.starts_with('#') && values == [None; NUMBERS.len()] {
            continue;
        }
        let [Some(u_px), Some(v_px), Some(x_m), Some(y_m), Some(z_m), Some(sigma_m)] = values else {
            return Err(at_line(&format!("a row needs all of {}", NUMBERS.join(", "))));
        };
        if name.is_empty() || sigma_m <= 0.0 {
            return Err(at_line("a point needs a name, and a sigma_m above 0"));
        }
        let role = roles.as_ref().and_then(|roles| roles[index]).unwrap_or(Role::Control);
        let stated =
            ControlPoint { name: name.into(), place_m: Point3::new(x_m, y_m, z_m), sigma_m, role, marks: Vec::new() };
        let known = points.iter().position(|point| point.name == name).unwrap_or_else(|| {
            points.push(stated.clone());
            points.len() - 1
        });
        let point = &mut points[known];
        if (point.place_m, point.sigma_m, point.role) != (stated.place_m, sigma_m, role) {
            return Err(at_line(&format!("`{name}` has another place, sigma or role in an earlier row")));
        }
        let path = inner_path(row.cell(files)).map_err(|cause| at_line(&format!("file: {cause}")))?;
        match mark_in(&path, Vector2::new(u_px, v_px), hops, settings).map_err(|cause| at_line(&cause))? {
            Some(mark) if point.marks.iter().any(|other| (&other.hop, &other.file) == (&mark.hop, &mark.file)) => {
                return Err(at_line(&format!("`{name}` is marked in {path} a second time")));
            }
            Some(mark) => point.marks.push(mark),
            None => absent.push(path),
        }
    }
    let warning = absent.first().map(|path| {
        format!("{FILE}: {} rows name no frame of the mission, the first {path}, and are not used", absent.len())
    });
    Ok((points, warning))
}

fn role_of(word: &str) -> Outcome<Role> {
    match word.to_lowercase().as_str() {
        "control" => Ok(Role::Control),
        "check" => Ok(Role::Check),
        _ => Err("is neither control nor check".into()),
    }
}

/// `None` if no hop has that frame. `pixel` is in the frame's file.
fn mark_in(path: &str, mut pixel: Vector2<f64>, hops: &[Hop], settings: &Settings) -> Outcome<Option<Mark>> {
    let frames = hops.iter().flat_map(|hop| hop.frames.iter().map(move |frame| (hop, frame)));
    let mut named = frames.filter(|(hop, frame)| path.eq_ignore_ascii_case(&(hop.folder() + &frame.file)));
    let Some((hop, frame)) = named.next() else { return Ok(None) };
    let camera = frame.camera.as_ref().and_then(|name| settings.cameras.get(name)).unwrap_or(&settings.camera);
    if let Some((width, height)) = frame.size.or(camera.size()) {
        let last = Vector2::new(width, height).map(|side| side as f64 - 1.0);
        if pixel.min() < -0.5 || (pixel - last).max() > 0.5 {
            return Err(format!("the pixel lies outside {path}, which is {width}x{height}"));
        }
        match camera.mirrored {
            Some(Mirrored::Columns) => pixel.x = last.x - pixel.x,
            Some(Mirrored::Rows) => pixel.y = last.y - pixel.y,
            None => {}
        }
    }
    Ok(Some(Mark { hop: hop.name.clone(), file: frame.file.clone(), pixel }))
}
