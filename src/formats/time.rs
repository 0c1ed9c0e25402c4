//! Dates and times in text.
//!
//! chrono parses them. Its own ISO parser takes only RFC 3339, but labels and tables also count days of the year, leave
//! out the zone or use a decimal comma, so the text is tidied and several layouts are tried.

use chrono::{DateTime, NaiveDateTime, Utc};

use super::Outcome;

/// Reads an ISO 8601 time, by month or by day of the year. It is UTC unless it gives an offset.
pub fn parse_utc(text: &str) -> Outcome<DateTime<Utc>> {
    let text = text.trim().to_uppercase().replace(',', ".");
    let text = text.trim_end_matches("UTC").trim_end_matches('Z').trim_end().replacen(' ', "T", 1);
    let read_as = |layout: &str| {
        let with_offset = DateTime::parse_from_str(&text, &format!("{layout}%#z")).map(|time| time.to_utc());
        with_offset.or_else(|_| NaiveDateTime::parse_from_str(&text, layout).map(|time| time.and_utc())).ok()
    };
    let layouts = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%jT%H:%M:%S%.f", "%Y%m%dT%H%M%S%.f"];
    layouts
        .into_iter()
        .find_map(read_as)
        .ok_or_else(|| "is not an ISO 8601 time such as 2031-07-20T14:05:09.250Z".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_iso_spelling_gives_the_same_instant() {
        for text in [
            "2021-02-18T20:44:49.25Z",
            "2021-02-18 20:44:49,250 UTC",
            "2021-02-18T22:44:49.25+02:00",
            "2021-049T20:44:49.250",
            "20210218T204449.25Z",
        ] {
            assert_eq!(parse_utc(text).unwrap().timestamp_millis(), 1_613_681_089_250, "{text}");
        }
        assert!(parse_utc("01/02/2021 20:44:49").is_err());
    }
}
