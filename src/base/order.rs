//! Stable sorting by a key.
//!
//! The standard sorts are compiled anew for each closure, at about half a second each. Here only the keys are sorted,
//! so all callers with one type of key share one copy.

/// Stable sorts, from the least key to the greatest.
pub trait SortByKey<T> {
    /// Sorts in the order of [`f64::total_cmp`]. A negated key puts the greatest first.
    fn sort_by_number<K: Into<f64>>(&mut self, key: impl FnMut(&T) -> K);

    /// Sorts by a count or an index.
    fn sort_by_count(&mut self, key: impl FnMut(&T) -> usize);
}

impl<T> SortByKey<T> for [T] {
    fn sort_by_number<K: Into<f64>>(&mut self, mut key: impl FnMut(&T) -> K) {
        sort_by_bits(self, &mut |item| ordered_bits(key(item).into()));
    }

    fn sort_by_count(&mut self, mut key: impl FnMut(&T) -> usize) {
        sort_by_bits(self, &mut |item| key(item) as u64);
    }
}

/// Bits that compare as the numbers do.
#[inline]
fn ordered_bits(number: f64) -> u64 {
    if number.is_sign_negative() { !number.to_bits() } else { number.to_bits() | 1 << 63 }
}

fn sort_by_bits<T>(items: &mut [T], key: &mut dyn FnMut(&T) -> u64) {
    for (place, other) in swaps_that_sort(items.len(), &mut |index| key(&items[index])).into_iter().enumerate() {
        items.swap(place, other);
    }
}

/// For each place in turn, the place to swap it with.
fn swaps_that_sort(count: usize, key_at: &mut dyn FnMut(usize) -> u64) -> Vec<usize> {
    // The index breaks ties, which makes the sort stable.
    let mut keyed: Vec<u128> = (0..count).map(|index| u128::from(key_at(index)) << 64 | index as u128).collect();
    keyed.sort_unstable();
    let mut swaps = Vec::with_capacity(count);
    for (place, keyed) in keyed.into_iter().enumerate() {
        let mut source = keyed as usize;
        // Earlier swaps may have moved the item that belongs here.
        while source < place {
            source = swaps[source];
        }
        swaps.push(source);
    }
    swaps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_sorts_agree_with_the_standard_stable_sort() {
        let numbers =
            [f64::NAN, -f64::NAN, f64::INFINITY, -1e300, -2.5, -0.0, 0.0, 5e-324, 1.0, 2.5, f64::NEG_INFINITY];
        for count in [0, 1, 2, 7, 500] {
            let kind = |&index: &usize| (index * index * 7919 + index / 3) % numbers.len();
            let number = |index: &usize| numbers[kind(index)];
            let (mut ours, mut standard): (Vec<usize>, Vec<usize>) = (0..count).map(|index| (index, index)).unzip();
            ours.sort_by_number(number);
            standard.sort_by(|a, b| number(a).total_cmp(&number(b)));
            assert_eq!(ours, standard);
            ours.sort_by_number(|index| -number(index));
            standard.sort_by(|a, b| number(b).total_cmp(&number(a)));
            assert_eq!(ours, standard);
            ours.sort_by_count(kind);
            standard.sort_by_key(kind);
            assert_eq!(ours, standard);
        }
    }
}
