//! Running a trial for each of many seeds.

use rayon::prelude::*;

use crate::error::Result;

/// `trial` gets 0, 1 and so on. They run in batches, since a thread that waits takes up another, and each holds a world.
pub fn over_seeds<T: Send>(count: u32, trial: impl Fn(u32) -> Result<T> + Sync) -> Result<Vec<T>> {
    let (batch, mut all) = (2 * rayon::current_num_threads(), Vec::new());
    for first in (0..count).step_by(batch) {
        let offsets = first..count.min(first.saturating_add(batch as u32));
        all.extend(offsets.into_par_iter().map(&trial).collect::<Result<Vec<_>>>()?);
    }
    Ok(all)
}
