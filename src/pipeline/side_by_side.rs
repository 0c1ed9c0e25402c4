//! Working on several hops at once, so that one hop's serial steps overlap another's parallel ones.
//!
//! Each hop in work has a thread of its own, and the other threads take up its parallel steps. A parallel iterator
//! would not do: a thread that waits within one hop would start another, with no bound on their number or memory.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::Result;

/// Does `work` for each index under `count`, for at most `at_once` at a time. No work is begun after an error, and
/// that of the lowest index is returned.
pub fn side_by_side<T: Send>(count: usize, at_once: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    if at_once.min(count) <= 1 {
        return (0..count).map(work).collect();
    }
    let next = AtomicUsize::new(0);
    let work_on_next = || {
        let index = Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&index| index < count)?;
        Some((index, work(index).inspect_err(|_| next.store(count, Ordering::Relaxed))))
    };
    let of_thread = |thread: rayon::BroadcastContext| match thread.index() < at_once {
        true => std::iter::from_fn(work_on_next).collect(),
        false => Vec::new(),
    };
    let mut outcomes: Vec<_> = rayon::broadcast(of_thread).into_iter().flatten().collect();
    outcomes.sort_by_key(|&(index, _)| index);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use rayon::prelude::*;

    use super::*;
    use crate::error::Error;
    use crate::pipeline::on_threads;

    #[test]
    fn just_so_many_run_at_once_and_the_results_keep_their_order() {
        let (running, most, all_three) = (AtomicUsize::new(0), AtomicUsize::new(0), Barrier::new(3));
        let work = |index: usize| {
            most.fetch_max(running.fetch_add(1, Ordering::SeqCst) + 1, Ordering::SeqCst);
            if index < 3 {
                all_three.wait();
            }
            let sum: usize = (0..1000 * index).into_par_iter().map(|_| 1).sum();
            running.fetch_sub(1, Ordering::SeqCst);
            Ok(sum / 1000)
        };
        assert_eq!(on_threads(8, || side_by_side(40, 3, work)).unwrap(), Vec::from_iter(0..40));
        assert_eq!(most.into_inner(), 3);
    }

    #[test]
    fn the_first_error_is_returned() {
        let work = |index: usize| if index < 5 { Ok(()) } else { Err(Error::other(format!("hop {index}"))) };
        assert_eq!(on_threads(4, || side_by_side(40, 4, work)).unwrap_err().to_string(), "hop 5");
    }
}
