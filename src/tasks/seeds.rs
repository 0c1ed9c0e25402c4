//! Running a trial for each of many seeds.

use hopmap_base::error::Result;
use hopmap_base::parallel::InParallel;

/// Calls `trial` with 0, 1 and so on, in parallel, and gives the results in that order.
///
/// The trials run in batches to bound the memory: each holds a world, and a thread that waits would start another.
pub fn over_seeds<T: Send>(count: u32, trial: impl Fn(u32) -> Result<T> + Sync) -> Result<Vec<T>> {
    let batch = 2 * rayon::current_num_threads();
    let mut results = Vec::new();
    for first in (0..count).step_by(batch) {
        let offsets = first..count.min(first.saturating_add(batch as u32));
        results.extend(offsets.into_iter().par_try_map(&trial)?);
    }
    Ok(results)
}
