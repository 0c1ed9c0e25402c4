//! A pipeline as a file with every setting explained. The words are those of `pipelines/default.toml`.

use hopmap_formats::Outcome;
use serde_json::Value;

use super::settings::{DEFAULT_TEXT, Pipeline};

pub fn explained(pipeline: &Pipeline) -> Outcome<String> {
    let all = toml::Table::try_from(pipeline).map_err(|error| error.to_string())?;
    let mut table = Some(&all);
    let mut lines = Vec::new();
    // The first line says what `default` is for.
    for line in DEFAULT_TEXT.lines().skip(1) {
        if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            table = all.get(name).and_then(toml::Value::as_table);
        }
        // A key that is absent by default stands there as a comment.
        let key = line.trim_start_matches("# ").split_once(" = ").map(|(key, _)| key);
        lines.push(match key.and_then(|key| Some((key, table?.get(key)?))) {
            Some((key, value)) => format!("{key} = {value}"),
            None => line.to_owned(),
        });
    }
    Ok(lines.join("\n"))
}

/// Settings by their keys as `--set` takes them. A list is one value, and absent values are left out.
pub fn flattened(settings: &Value) -> Vec<(String, Value)> {
    let of_key = |(key, value): (&String, &Value)| match value {
        Value::Null => Vec::new(),
        Value::Object(_) => flattened(value).into_iter().map(|(inner, it)| (format!("{key}.{inner}"), it)).collect(),
        _ => vec![(key.clone(), value.clone())],
    };
    settings.as_object().into_iter().flatten().flat_map(of_key).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::BUILT_IN;

    #[test]
    fn every_setting_is_printed_under_an_explanation_and_reads_back() {
        let optional = [
            ("sfm.import", "a \"b\""),
            ("classify.max_protrusion_m", "0.3"),
            ("project.max_gap_m", "0.4"),
            ("select.interest", "plane"),
        ];
        for (name, _) in BUILT_IN {
            let overrides = optional.map(|(key, value)| (key.into(), value.into()));
            let pipeline = Pipeline::load(name.as_ref(), &overrides).unwrap();
            let text = explained(&pipeline).unwrap();
            let printed: toml::Table = text.parse().unwrap();
            assert_eq!(printed, toml::Table::try_from(&pipeline).unwrap());
            for pair in text.lines().collect::<Vec<_>>().windows(2).filter(|pair| pair[1].contains(" = ")) {
                assert!(pair[0].starts_with("# "), "{} has no explanation", pair[1]);
            }
        }
    }
}
