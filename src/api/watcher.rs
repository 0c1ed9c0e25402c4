//! Following a job while it runs.

use crate::pipeline::Stage;

/// What a [`Job`](super::Job) tells of its work. A stage of the whole mission has no `hop`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Progress {
    /// A stage has begun.
    #[non_exhaustive]
    Started {
        /// Which stage it is.
        stage: Stage,
        /// The name of its hop.
        hop: Option<String>,
    },
    /// A stage has ended.
    #[non_exhaustive]
    Finished {
        /// Which stage it is.
        stage: Stage,
        /// The name of its hop.
        hop: Option<String>,
        /// The time that it took.
        seconds: f64,
    },
    /// A stage's stored result is still current.
    #[non_exhaustive]
    Reused {
        /// Which stage it is.
        stage: Stage,
        /// The name of its hop.
        hop: Option<String>,
    },
    /// What the command line would warn of.
    Warning(String),
}

/// Hears of a job's progress, and may stop it. It is called from several threads at once. `()` does nothing.
pub trait Watcher: Sync {
    /// Takes note of one event.
    fn tell(&self, _progress: Progress) {}

    /// It is asked before each stage. If it says so, the stages in work end, and the job fails. A later job goes on
    /// from there.
    fn wants_to_stop(&self) -> bool {
        false
    }
}

impl Watcher for () {}
