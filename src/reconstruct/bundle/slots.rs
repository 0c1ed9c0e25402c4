//! The order of the unknowns in the sightings' sums.

use super::Bundle;
use super::sighting::{SHARED, SHARED_NUMBERS};
use crate::adjust::{Key, Layout};

pub const SHARED_SLOTS: usize = SHARED.div_ceil(6);

/// The sums come in blocks of six unknowns, each in a *slot*: one for each posed frame, then those that all frames share.
pub struct Slots {
    pub of_frames: Vec<usize>,
    pub poses: usize,
    /// For each of the slots' unknowns, its row in the normal equations if it is free.
    pub rows: Vec<Option<usize>>,
}

impl Slots {
    pub fn new(bundle: &Bundle, layout: &Layout) -> Self {
        let (mut of_frames, mut rows) = (vec![usize::MAX; bundle.model.poses.len()], Vec::new());
        for (slot, (frame, _)) in bundle.model.posed().enumerate() {
            of_frames[frame] = slot;
            rows.extend(layout.rows(Key::Pose(frame)).map(Some));
        }
        let poses = rows.len() / 6;
        let mut shared = [None; 6 * SHARED_SLOTS];
        let numbers = bundle.free_rows().into_iter().zip(layout.rows(Key::Stated)).filter(|it| it.0 < SHARED_NUMBERS);
        let relief = (SHARED_NUMBERS..).zip(layout.rows(Key::Relief));
        numbers.chain(relief).for_each(|(place, row)| shared[place] = Some(row));
        if shared.iter().any(Option::is_some) {
            rows.extend(shared);
        }
        Self { of_frames, poses, rows }
    }

    pub fn count(&self) -> usize {
        self.rows.len() / 6
    }

    pub fn has_shared(&self) -> bool {
        self.count() > self.poses
    }

    /// A vector over the normal equations' rows as one over the slots, with zeros for what is fixed.
    pub fn gathered(&self, values: &[f64]) -> impl Iterator<Item = f64> {
        self.rows.iter().map(|row| row.map_or(0.0, |row| values[row]))
    }
}
