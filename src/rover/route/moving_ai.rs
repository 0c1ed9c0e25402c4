//! The grid maps and scenarios of the Moving AI benchmarks. x is the column and y the row, from the top left.

use hopmap_formats::{Outcome, text};
use hopmap_raster::Raster;

const MAX_CELLS: usize = 1 << 26;

pub struct Scenario {
    pub line: usize,
    pub size: (usize, usize),
    pub start: (usize, usize),
    pub goal: (usize, usize),
    pub length: f64,
}

pub fn is_map(bytes: &[u8]) -> bool {
    // The length is made even, in case the text is UTF-16.
    let start = text::decode(&bytes[..bytes.len().min(64) & !1]);
    start.is_ok_and(|start| start.split_whitespace().next() == Some("type"))
}

/// Whether each cell is free. Water counts as blocked, and swamp as free.
pub fn decode_map(bytes: &[u8]) -> Outcome<Raster<bool>> {
    let text = text::decode(bytes)?;
    let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let (mut width, mut height) = (None, None);
    for (number, line) in lines.by_ref().take_while(|(_, line)| *line != "map") {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["type", "octile"] => {}
            ["width", count] => width = count.parse::<usize>().ok(),
            ["height", count] => height = count.parse::<usize>().ok(),
            _ => return Err(format!("line {number}: expected `type octile`, `height`, `width` or `map`")),
        }
    }
    let size = width.zip(height).filter(|(width, height)| (1..=MAX_CELLS).contains(&width.saturating_mul(*height)));
    let (width, height) = size.ok_or(format!("the header needs a width and a height, of at most {MAX_CELLS} cells"))?;
    let mut values = Vec::new();
    for (number, line) in lines {
        let cell = |letter: char| match letter {
            '.' | 'G' | 'S' => Ok(true),
            '@' | 'O' | 'T' | 'W' => Ok(false),
            _ => Err(format!("line {number}: `{letter}` is no kind of cell")),
        };
        let row = line.chars().map(cell).collect::<Outcome<Vec<bool>>>()?;
        if row.len() != width {
            return Err(format!("line {number}: {} cells, where the width is {width}", row.len()));
        }
        values.extend(row);
    }
    match values.len() / width {
        rows if rows == height => Ok(Raster { width, height, values }),
        rows => Err(format!("{rows} rows, where the height is {height}")),
    }
}

pub fn decode_scenarios(bytes: &[u8]) -> Outcome<Vec<Scenario>> {
    let scenario = |(line, text): (usize, &str)| {
        // The words are read from the end, since the map's name may hold spaces.
        let mut words = text.split_whitespace().rev();
        let length = words.next().and_then(|word| word.parse().ok()).filter(|length: &f64| length.is_finite());
        match (length, &words.take(6).map_while(|word| word.parse().ok()).collect::<Vec<usize>>()[..]) {
            (Some(length), &[goal_y, goal_x, y, x, height, width]) => {
                Ok(Scenario { line, size: (width, height), start: (x, y), goal: (goal_x, goal_y), length })
            }
            _ => Err(format!("line {line}: expected a bucket, a map, its size, a start, a goal and a length")),
        }
    };
    let text = text::decode(bytes)?;
    let lines =
        (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with("version"));
    let scenarios = lines.map(scenario).collect::<Outcome<Vec<_>>>()?;
    if scenarios.is_empty() { Err("it lists no scenario".into()) } else { Ok(scenarios) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_is_read_or_its_fault_is_named() {
        let map = "\u{feff}type octile\r\nheight 2\r\nwidth 3\r\nmap\r\n.T.\r\n@G.\r\n";
        assert!(is_map(map.as_bytes()));
        assert_eq!(decode_map(map.as_bytes()).unwrap().values, [true, false, true, false, true, true]);
        for (old, new, cause) in [
            ("@G.", "@G", "line 6: 2 cells"),
            ("G", "é", "line 6: `é`"),
            ("t 2", "t 3", "2 rows"),
            ("h 3", "h 0", "header"),
        ] {
            assert!(decode_map(map.replace(old, new).as_bytes()).unwrap_err().contains(cause), "{cause}");
        }
        let read = decode_scenarios(b"version 1\n0\tmy map.map\t3\t2\t0\t1\t2\t0\t2.5\n").unwrap();
        assert_eq!((read[0].size, read[0].start, read[0].goal, read[0].length), ((3, 2), (0, 1), (2, 0), 2.5));
    }
}
