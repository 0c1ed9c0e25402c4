//! CSV tables, as spreadsheets and people write them.
//!
//! The csv crate splits the rows. It must be told the delimiter and where the header is, and reads no decimal commas,
//! so those are worked out here.

use std::borrow::Cow;

use hopmap_formats::{Outcome, text};

use super::table_units;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
const MAX_LISTED_CELLS: usize = 10;

/// A column's name, and how many of its unit make one of ours.
pub type Unit<'a> = (&'a str, f64);

#[derive(Debug)]
pub struct Table {
    /// The names in lower case with `_` between words, so that `Time (s)` is `time_s`.
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
    delimiter: u8,
}

#[derive(Debug)]
pub struct Row {
    pub line: u64,
    cells: Vec<String>,
}

impl Row {
    /// A cell without surrounding space; empty where the row ends early.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

impl Table {
    /// The names of a column of clock times, the last as the EuRoC data sets have it.
    pub const CLOCK_UNITS: [Unit<'static>; 3] = [("time_s", 1.0), ("time_ms", 1e3), ("timestamp_ns", 1e9)];

    /// The header is the first row that has `key_column`, and the delimiter is the one that splits it best.
    /// Rows above it, empty rows and repeats of the header are dropped. A row of units under it completes its names.
    pub fn decode(bytes: &[u8], key_column: &str) -> Outcome<Self> {
        Self::decode_by_any(bytes, &[key_column])
    }

    /// The same for a key column with several spellings.
    pub fn decode_by_any(bytes: &[u8], key_columns: &[&str]) -> Outcome<Self> {
        let key_column = key_columns[0];
        let text = text::decode(bytes)?;
        let table = DELIMITERS
            .iter()
            // Of equal maxima the last is taken, and the first delimiter should win a tie.
            .rev()
            .filter_map(|&delimiter| key_columns.iter().find_map(|key| Self::split(&text, delimiter, key)))
            .max_by_key(|table| table.as_ref().map_or(usize::MAX, |table| table.columns.len()))
            .ok_or_else(|| format!("no header row with a `{key_column}` column was found"))??;
        match table.rows.iter().find(|row| row.cells.iter().skip(table.columns.len()).any(|cell| !cell.is_empty())) {
            Some(row) => Err(format!(
                "line {}: the row has more cells than the header; decimal commas need `;` between cells",
                row.line
            )),
            None => Ok(table),
        }
    }

    fn split(text: &str, delimiter: u8, key_column: &str) -> Option<Outcome<Self>> {
        let reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let rows = reader.into_records().map_while(Result::ok).map(|record| Row {
            line: record.position().map_or(0, |position| first_line_at(text, position)),
            cells: record.iter().map(trim_and_unquote).collect(),
        });
        let mut rows = rows.filter(|row| row.cells.iter().any(|cell| !cell.is_empty())).peekable();
        let (header, units, columns) = loop {
            let header = rows.next()?;
            let units = rows.peek().map(|row| &row.cells).filter(|cells| table_units::are_units(cells)).cloned();
            let names = header.cells.iter().map(|cell| column_name(cell));
            let columns = table_units::with_units(names, units.as_deref().unwrap_or_default());
            if columns.iter().any(|(name, _)| name == key_column) {
                break (header.cells, units, columns);
            }
        };
        if let Some(cause) = columns.iter().find_map(|(_, conflict)| conflict.clone()) {
            return Some(Err(cause));
        }
        let rows = rows.filter(|row| row.cells != header && Some(&row.cells) != units.as_ref()).collect();
        Some(Ok(Self { columns: columns.into_iter().map(|(name, _)| name).collect(), rows, delimiter }))
    }

    pub fn column(&self, name: &str) -> Outcome<Option<usize>> {
        let mut matches = (0..self.columns.len()).filter(|&column| self.columns[column] == name);
        match (matches.next(), matches.next()) {
            (_, Some(_)) => Err(format!("two columns are called `{name}`")),
            (column, None) => Ok(column),
        }
    }

    /// The numbers of the first of these columns that the table has, in our unit.
    pub fn in_any_unit(&self, units: &[Unit]) -> Outcome<Option<Vec<Option<f64>>>> {
        for &(name, per_unit) in units {
            if let Some(column) = self.column(name)? {
                return Ok(Some(self.numbers(column)?.into_iter().map(|number| Some(number? / per_unit)).collect()));
            }
        }
        Ok(None)
    }

    /// Each row's cell, read by `parse`; `None` where it is empty or says that there is no value. The error has a line
    /// for each wrong cell.
    pub fn values<T>(&self, column: usize, parse: impl Fn(&str) -> Outcome<T>) -> Outcome<Vec<Option<T>>> {
        let value_in = |row: &Row| {
            let cell = row.cell(column);
            let value = (!is_missing(cell)).then(|| parse(cell)).transpose();
            value.map_err(|cause| format!("line {}: {}: `{cell}` {cause}", row.line, self.columns[column]))
        };
        let causes: Vec<String> = self.rows.iter().filter_map(|row| value_in(row).err()).collect();
        match causes.split_at_checked(MAX_LISTED_CELLS) {
            _ if causes.is_empty() => self.rows.iter().map(value_in).collect(),
            Some((listed, more @ [_, ..])) => Err(format!("{}\nand {} more such cells", listed.join("\n"), more.len())),
            _ => Err(causes.join("\n")),
        }
    }

    /// Reads finite numbers with a decimal point or comma. A column in which the mark may group thousands is refused.
    pub fn numbers(&self, column: usize) -> Outcome<Vec<Option<f64>>> {
        let cells = || self.rows.iter().map(|row| row.cell(column)).filter(|cell| !is_missing(cell));
        let is_surely_decimal = |mark| cells().any(|cell| cell.contains(mark) && !may_group_thousands(cell, mark));
        let is_comma_separated = self.delimiter == b',';
        let comma_is_decimal = is_surely_decimal(',') || !is_comma_separated && cells().all(|cell| cell.contains(','));
        // Beside 950, a cell such as 1.075 may well mean 1075.
        let has_plain_hundreds = cells().any(|cell| cell.len() == 3 && cell.parse::<u32>().is_ok());
        let point_is_decimal =
            is_surely_decimal('.') || !is_surely_decimal(',') && (is_comma_separated || !has_plain_hundreds);
        self.values(column, |cell| {
            let number =
                cell.replace(',', ".").replace('\u{2212}', "-").parse().ok().filter(|value: &f64| value.is_finite());
            let number = number.ok_or("is not a plain number")?;
            if cell.contains(',') && !comma_is_decimal || cell.contains('.') && !point_is_decimal {
                return Err("is ambiguous; write numbers with a decimal point and no thousands separators".into());
            }
            Ok(number)
        })
    }
}

/// The reader's position lies before any blank lines that it skipped.
fn first_line_at(text: &str, position: &csv::Position) -> u64 {
    position.line()
        + text.as_bytes()[position.byte() as usize..].iter().take_while(|&&byte| byte == b'\n').count() as u64
}

/// The reader leaves the quotes on a cell that begins with a space.
fn trim_and_unquote(cell: &str) -> String {
    let trimmed = cell.trim();
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).filter(|_| cell.starts_with(' '));
    unquoted.unwrap_or(trimmed).to_owned()
}

fn column_name(cell: &str) -> String {
    let words: Vec<_> = cell.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    words.join("_").to_lowercase()
}

fn is_missing(cell: &str) -> bool {
    ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

fn may_group_thousands(cell: &str, mark: char) -> bool {
    let mut groups = cell.trim_start_matches(['-', '+']).split(mark);
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
        && groups.all(|group| group.len() == 3)
}

/// A user's text as a CSV cell: an apostrophe goes before anything that a spreadsheet would run as a formula.
pub fn defuse_formula(text: &str) -> Cow<'_, str> {
    if text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']) {
        format!("'{text}").into()
    } else {
        text.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(text: &str) -> Outcome<Vec<Option<f64>>> {
        let table = Table::decode(text.as_bytes(), "file")?;
        table.numbers(table.column("time_s")?.unwrap())
    }

    #[test]
    fn every_dialect_gives_the_same_numbers() {
        for text in [
            "file,time_s\na,0.5\nb,1.125",
            "\u{feff}sep=;\r\nFile;Time (s);note\r\na;0,5;x, y\r\n;;\r\nb;1,125\r\n",
            "Hop 1, \"first\" downlink\n\nTIME_S\tFILE\n 0.5 \ta\n\n1.125\tb\t\t\n",
            "file,time_s\n-,[sec]\na,0.5\nb,1.125",
            "file,Time\n,s\na,0.5\nb,1.125",
            "file, \"time_s\"\na,\"0,5\"\nfile, \"time_s\"\nb,\"1,125\"\n",
        ] {
            assert_eq!(times(text).unwrap(), [Some(0.5), Some(1.125)], "{text}");
        }
        assert_eq!(times("file,time_s\na,\nb,N/A\nc\n").unwrap(), [None; 3]);
    }

    #[test]
    fn what_could_be_misread_is_refused_with_its_line() {
        for (text, expected) in [
            ("file,time_s\n\n\na,soon\n", "line 4: time_s: `soon` is not a plain number"),
            ("file,time_s\na,inf\n", "line 2: time_s: `inf` is not a plain number"),
            ("file,time_s\na,0,5\n", "line 2: the row has more cells"),
            ("file,time_s\na,950\nb,\"1,075\"\n", "line 3: time_s: `1,075` is ambiguous"),
            ("file;time_s\na;950\nb;1.075\n", "line 3: time_s: `1.075` is ambiguous"),
            ("file,time_s,time_s\n", "two columns"),
            ("file,time_s\n,ms\na,500\n", "the column `time_s` is in `ms`"),
            ("a.jpg,0.5\n", "no header row"),
        ] {
            let cause = times(text).unwrap_err();
            assert!(cause.starts_with(expected), "{cause}");
        }
    }

    #[test]
    fn only_formulas_are_changed() {
        assert_eq!(defuse_formula("=1+1.jpg"), "'=1+1.jpg");
        assert_eq!(defuse_formula(" @a"), "' @a");
        assert_eq!(defuse_formula("hop-1 é=.jpg"), "hop-1 é=.jpg");
    }
}
