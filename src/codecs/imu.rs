//! The table of an inertial unit's readings, in our spelling or in that of the EuRoC data sets.

use hopmap_base::order::SortByKey;
use hopmap_formats::Outcome;
use hopmap_motion::{Reading, STANDARD_GRAVITY_MPS2};
use nalgebra::Vector3;

use super::table::{Table, Unit};

/// The spellings of each column, with `?` for the axis.
const FORCE_UNITS: [Unit; 3] = [("a?_mps2", 1.0), ("a_rs_s_?_m_s_2", 1.0), ("a?_g", 1.0 / STANDARD_GRAVITY_MPS2)];
const RATE_UNITS: [Unit; 3] = [("w?_radps", 1.0), ("w_rs_s_?_rad_s_1", 1.0), ("w?_degps", 1_f64.to_degrees())];

/// The readings in the order of their times. A row that lacks a value is left out, and so is one that repeats a time.
pub fn decode(bytes: &[u8]) -> Outcome<Vec<Reading>> {
    let table = Table::decode_by_any(bytes, &Table::CLOCK_UNITS.map(|(name, _)| name))?;
    let times_s = table.in_any_unit(&Table::CLOCK_UNITS)?.unwrap_or_default();
    let forces_mps2 = vectors(&table, FORCE_UNITS)?;
    let rates_radps = vectors(&table, RATE_UNITS)?;
    let reading = |row: usize| {
        Some(Reading { time_s: times_s[row]?, force_mps2: forces_mps2[row]?, rate_radps: rates_radps[row]? })
    };
    let mut readings: Vec<Reading> = (0..times_s.len()).filter_map(reading).collect();
    readings.sort_by_number(|reading| reading.time_s);
    let complete = readings.len();
    readings.dedup_by(|next, kept| next.time_s == kept.time_s);
    if 2 * readings.len() < complete {
        return Err(format!(
            "its {complete} rows have only {} different times; write them with more digits",
            readings.len()
        ));
    }
    Ok(readings)
}

fn vectors(table: &Table, units: [Unit; 3]) -> Outcome<Vec<Option<Vector3<f64>>>> {
    let of_axis = |axis: &str| {
        let names = units.map(|(name, _)| name.replace('?', axis));
        let spelled: Vec<_> = names.iter().zip(units).map(|(name, (_, per_unit))| (name.as_str(), per_unit)).collect();
        let lacking = || format!("none of the columns ({}) is {}", table.columns.join(", "), names[0]);
        table.in_any_unit(&spelled)?.ok_or_else(lacking)
    };
    let (x, y, z) = (of_axis("x")?, of_axis("y")?, of_axis("z")?);
    Ok((0..x.len()).map(|row| Some(Vector3::new(x[row]?, y[row]?, z[row]?))).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_the_same_readings() {
        let euroc = "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],\
                     a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]\n1500000000,0,0.5,0,0,0,9.80665\n";
        for text in [
            "time_s,ax_mps2,ay_mps2,az_mps2,wx_radps,wy_radps,wz_radps\n1.5,0,0,9.80665,0,0.5,0\n2.0,0,,0,0,0,0\n",
            "Time (ms);ax_g;ay_g;az_g;wx_degps;wy_degps;wz_degps\r\n1500;0;0;1;0;28,647889756541;0\r\n",
            euroc,
            "time,ax,ay,az,wx,wy,wz_radps\nms,g,g,m/s^2,rad/s,rad/s,rad/s\n1500,0,0,9.80665,0,0.5,0\n",
        ] {
            let [reading] = decode(text.as_bytes()).unwrap()[..] else { panic!("{text}") };
            let miss =
                (reading.force_mps2 - Vector3::z() * 9.80665).norm() + (reading.rate_radps - Vector3::y() * 0.5).norm();
            assert!(reading.time_s == 1.5 && miss < 1e-12, "{text}");
        }
    }

    #[test]
    fn a_missing_column_and_rounded_times_are_named() {
        assert!(decode(b"time_s,ax_mps2\n1,2\n").unwrap_err().ends_with("is ay_mps2"));
        let rounded =
            format!("time_s,ax_mps2,ay_mps2,az_mps2,wx_radps,wy_radps,wz_radps\n{}", "1.4e9,0,0,0,0,0,0\n".repeat(9));
        assert!(decode(rounded.as_bytes()).unwrap_err().contains("more digits"));
    }
}
