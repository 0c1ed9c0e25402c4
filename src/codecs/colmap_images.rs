//! The images of a COLMAP model: `images.txt` or `images.bin`.
//!
//! COLMAP's own readers are in C++ and Python, and the format is a few flat records, so it is read here.

use hopmap_formats::{Outcome, text};
use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector2};

use super::colmap_points::{counted, take, whole_file};

pub struct Image {
    pub name: String,
    pub camera_id: u32,
    pub camera_from_world: Isometry3<f64>,
    /// Each keypoint that has a point: its pixel, with the top-left centre at (0, 0), and the point's number.
    pub sightings: Vec<(Vector2<f64>, u64)>,
}

impl Image {
    /// The pose is a quaternion, w first, and a translation. `None` if a number is not finite or the quaternion is near
    /// zero.
    fn new(name: String, camera_id: u32, pose: [f64; 7], keypoints: Vec<(f64, f64, i64)>) -> Option<Self> {
        let [w, i, j, k, x, y, z] = pose;
        let rotation = UnitQuaternion::try_new(Quaternion::new(w, i, j, k), 0.5)?;
        let sighting = |&(x, y, id): &(f64, f64, i64)| Some((Vector2::new(x - 0.5, y - 0.5), u64::try_from(id).ok()?));
        let sightings: Vec<_> = keypoints.iter().filter_map(sighting).collect();
        let mut numbers = pose.iter().chain(sightings.iter().flat_map(|(pixel, _)| pixel));
        let camera_from_world = Isometry3::from_parts([x, y, z].into(), rotation);
        numbers.all(|number| number.abs() < 1e30).then_some(Self { name, camera_id, camera_from_world, sightings })
    }
}

/// An image takes two lines, of which the second may be empty.
pub fn decode_text(bytes: &[u8]) -> Outcome<Vec<Image>> {
    let text = text::decode(bytes)?;
    let mut lines = (1..).zip(text.lines().map(str::trim));
    let mut images = Vec::new();
    while let Some((number, head)) = lines.find(|(_, line)| !line.is_empty() && !line.starts_with('#')) {
        let keypoints = lines.next().map_or("", |(_, line)| line);
        let expected = "an image's number, pose, camera and name, and its keypoints on the next line";
        images.push(from_lines(head, keypoints).ok_or_else(|| format!("line {number}: expected {expected}"))?);
    }
    Ok(images)
}

fn from_lines(head: &str, keypoints: &str) -> Option<Image> {
    // The name is all that follows the nine numbers, since it may hold spaces.
    let mut name = head;
    let mut fields = [""; 9];
    for field in &mut fields {
        (*field, name) = name.trim_start().split_once(char::is_whitespace)?;
    }
    let [_id, pose @ .., camera_id] = fields;
    let pose: Vec<f64> = pose.iter().map_while(|word| word.parse().ok()).collect();
    let words: Vec<&str> = keypoints.split_whitespace().collect();
    let (triples, []) = words.as_chunks::<3>() else { return None };
    let keypoint = |[x, y, id]: &[&str; 3]| Some((x.parse().ok()?, y.parse().ok()?, id.parse().ok()?));
    let keypoints = triples.iter().map(keypoint).collect::<Option<_>>()?;
    Image::new(name.trim().into(), camera_id.parse().ok()?, pose.try_into().ok()?, keypoints)
}

pub fn decode_binary(bytes: &[u8]) -> Outcome<Vec<Image>> {
    fn keypoint(bytes: &mut &[u8]) -> Option<(f64, f64, i64)> {
        Some((f64::from_le_bytes(take(bytes)?), f64::from_le_bytes(take(bytes)?), i64::from_le_bytes(take(bytes)?)))
    }
    fn image(bytes: &mut &[u8]) -> Option<Image> {
        let _id = take::<4>(bytes)?;
        let pose = take::<56>(bytes)?;
        let camera_id = u32::from_le_bytes(take(bytes)?);
        let pose = std::array::from_fn(|k| f64::from_le_bytes(pose.as_chunks().0[k]));
        let length = bytes.iter().position(|&byte| byte == 0)?;
        let name = String::from_utf8_lossy(&bytes.split_off(..length + 1)?[..length]).into_owned();
        Image::new(name, camera_id, pose, counted(bytes, keypoint)?)
    }
    whole_file(bytes, image).ok_or_else(|| "the COLMAP images are damaged or cut short".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_may_have_no_keypoints_and_spaces_in_its_name() {
        let text = "# images\r\n7 1 0 0 0 1 2 3 4 a b.jpg\r\n\r\n8 0 1 0 0 0 0 0 4 c.jpg\r\n1.5 2.5 -1 10.5 20.5 9\r\n";
        let images = decode_text(text.as_bytes()).unwrap();
        assert_eq!((images[0].name.as_str(), images[0].camera_from_world.translation.z), ("a b.jpg", 3.0));
        assert_eq!(images[1].sightings, [(Vector2::new(10.0, 20.0), 9)]);
        for (good, bad) in [("8 0 1", "8 0 0"), ("20.5 9", "20.5"), ("10.5", "nan")] {
            assert!(decode_text(text.replace(good, bad).as_bytes()).err().unwrap().starts_with("line 4"));
        }
    }
}
