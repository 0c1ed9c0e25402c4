//! Whether the hops are all there, and each only once.

use std::collections::BTreeSet;

use super::Hop;

/// The number of hops that the names show to be absent just before the hop with this index.
///
/// Names such as those of sols skip numbers as a matter of course. So a number counts hops only if it follows the word
/// `hop`, or stands alone, and the hops are not numbered in tens.
pub fn absent_before(hops: &[Hop], index: usize) -> usize {
    let numbered = |index: usize| {
        let name = hops[index].name.to_lowercase();
        let digits = name.strip_prefix("hop").unwrap_or(&name).trim_start_matches(['_', '-', ' ']);
        digits.parse::<u16>().ok().map(usize::from)
    };
    let is_in_tens = (0..hops.len()).all(|index| numbered(index).is_some_and(|number| number % 10 == 0));
    let step = index.checked_sub(1).and_then(|before| numbered(index)?.checked_sub(numbered(before)?));
    step.filter(|_| !is_in_tens).map_or(0, |step| step.saturating_sub(1))
}

pub(super) fn warnings(hops: &[Hop]) -> Vec<String> {
    let files = |hop: &Hop| hop.frames.iter().filter_map(|it| Some((it.sha256.clone()?, it.stamp_us))).collect();
    let files: Vec<BTreeSet<(String, Option<i64>)>> = hops.iter().map(files).collect();
    let mut warnings = Vec::new();
    for (index, hop) in hops.iter().enumerate().skip(1) {
        if absent_before(hops, index) > 0 {
            let before = &hops[index - 1].name;
            warnings.push(format!("the hops' numbers skip from {before} to {}; has a hop not arrived?", hop.name));
        }
        let is_copy = |&earlier: &usize| 2 * files[index].intersection(&files[earlier]).count() > files[index].len();
        let original = (0..index).find(is_copy).map(|earlier| &hops[earlier].name);
        warnings
            .extend(original.map(|name| format!("the frames of {} are the same files as those of {name}", hop.name)));
    }
    warnings
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FrameEntry;

    fn hop((name, file): (&str, &str)) -> Hop {
        let frame = FrameEntry { sha256: Some(file.into()), ..FrameEntry::default() };
        Hop { name: name.into(), frames: vec![frame], ..Hop::default() }
    }

    #[test]
    fn a_gap_counts_only_in_the_numbers_of_hops() {
        let absent = |names: [&str; 2]| absent_before(&names.map(|name| hop((name, name))), 1);
        assert_eq!(
            [["hop_01", "hop_02"], ["hop_01", "hop_03"], ["Hop 9", "Hop 12"], ["1", "3"]].map(absent),
            [0, 1, 2, 1]
        );
        assert_eq!(
            [["sol_12", "sol_40"], ["hop_10", "hop_20"], ["20310105", "20310107"], ["a", "b"]].map(absent),
            [0; 4]
        );
    }

    #[test]
    fn a_hop_that_is_there_twice_is_named() {
        let hops = [("hop_1", "a"), ("hop_2", "b"), ("hop_3", "b")].map(hop);
        assert_eq!(warnings(&hops), ["the frames of hop_3 are the same files as those of hop_2"]);
    }
}
