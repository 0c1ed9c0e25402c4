//! A rover's logged encoders, gyro and accelerometer, as CSV.

use hopmap_codecs::table::Table;
use hopmap_formats::Outcome;

use crate::data::Reading;

const COLUMNS: [&str; 5] = ["time_s", "left_m", "right_m", "gyro_degps", "accel_mps2"];
/// Beyond this no number of a log is real, and its squares would overflow.
const MAX_VALUE: f64 = 1e12;

pub fn encode(readings: &[Reading]) -> Vec<u8> {
    let row = |Reading { time_s, wheels_m: [left_m, right_m], turn_radps, forward_mps2 }: &Reading| {
        format!("{time_s:.4},{left_m:.7},{right_m:.7},{:.6},{forward_mps2:.6}\n", turn_radps.to_degrees())
    };
    (COLUMNS.join(",") + "\n" + &readings.iter().map(row).collect::<String>()).into_bytes()
}

/// At least two readings, in order of time.
pub fn decode(bytes: &[u8]) -> Outcome<Vec<Reading>> {
    let table = Table::decode(bytes, COLUMNS[0])?;
    let column = |name: &&str| {
        let index =
            table.column(name)?.ok_or_else(|| format!("no `{name}` column; a log has {}", COLUMNS.join(", ")))?;
        let cells = table.numbers(index)?.into_iter().zip(&table.rows);
        let present = |(cell, row): (Option<f64>, &hopmap_codecs::table::Row)| {
            cell.filter(|value| value.abs() < MAX_VALUE)
                .ok_or_else(|| format!("line {}: {name} has no usable value", row.line))
        };
        cells.map(present).collect::<Outcome<Vec<f64>>>()
    };
    let columns = COLUMNS.iter().map(column).collect::<Outcome<Vec<_>>>()?;
    if let Some(row) = columns[0].windows(2).position(|times_s| times_s[1] - times_s[0] < 1e-6) {
        return Err(format!("line {}: time_s must grow from row to row", table.rows[row + 1].line));
    }
    let reading = |row: usize| Reading {
        time_s: columns[0][row],
        wheels_m: [columns[1][row], columns[2][row]],
        turn_radps: columns[3][row].to_radians(),
        forward_mps2: columns[4][row],
    };
    if table.rows.len() < 2 {
        Err("a log needs at least two rows".into())
    } else {
        Ok((0..table.rows.len()).map(reading).collect())
    }
}
