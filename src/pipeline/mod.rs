//! The stage graph. Each stage reads earlier stages' files and writes its own; `docs/reference/outputs.md` lists them.

#[cfg(test)]
mod dispatch_tests;
mod doubts;
mod explain;
pub mod ledger;
pub mod lock;
pub mod request;
mod results;
pub mod run;
mod settings;
mod stage;
pub mod stages;
pub mod store;
mod summary;

pub use self::explain::explained;
use self::lock::{Access, lock};
pub use self::request::Request;
use self::results::HopResults;
use self::run::Run;
pub use self::settings::Pipeline;
pub use self::stage::Stage;
use self::store::StageResult;
use crate::data::summary::Summary;
use crate::error::{Error, Result};

pub enum Event<'a> {
    Started {
        stage: Stage,
        hop: Option<&'a str>,
    },
    /// One more of the running stage's steps is done.
    Step {
        of: usize,
    },
    Finished {
        stage: Stage,
        hop: Option<&'a str>,
        seconds: f64,
    },
    Reused {
        stage: Stage,
        hop: Option<&'a str>,
    },
    Warning(&'a str),
}

pub trait Observer: Sync {
    fn tell(&self, event: Event);
}

/// Does the work on threads of its own; 0 means one for each core.
pub fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    // Stereo keeps its tiles on the stack.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(16 << 20).build();
    pool.map_err(|error| Error::other(format!("cannot start threads: {error}")))?.install(work)
}

/// Runs the requested stages. A hop that cannot be reconstructed is no error: the summary gives its cause.
pub fn run(request: &Request, observer: &dyn Observer) -> Result<Summary> {
    let run = Run::begin(request, observer)?;

    let shared = lock(&request.out, Access::Shared, observer)?;
    let reconstruct = |hop| {
        let _lock = lock(&run.root(Some(hop)), Access::Exclusive, observer)?;
        run.sweep(Some(hop));
        stages::reconstruct(&run, hop)
    };

    let selected: Vec<Option<HopResults>> = run
        .mission
        .hops
        .iter()
        .map(|hop| request.selects(&hop.name).then(|| reconstruct(hop)).transpose())
        .collect::<Result<_>>()?;
    // Only now, so that settings which turn out to need absent frames are not kept.
    request.store(&run.mission, &run.pipeline)?;
    if request.until.is_some_and(|until| until <= Stage::Dense) {
        let summary = summary::summarise(&run, &selected.into_iter().flatten().collect::<Vec<_>>(), &[])?;
        return summary::publish(&run, &summary).map(|()| summary);
    }
    drop(shared);

    let _lock = lock(&request.out, Access::Exclusive, observer)?;
    run.sweep(None);
    // Another run may have had the folder in between.
    request.store(&run.mission, &run.pipeline)?;
    let or_as_stored = |(results, hop): (Option<_>, _)| results.map_or_else(|| stages::reconstruct(&run, hop), Ok);
    let mut hops: Vec<HopResults> =
        selected.into_iter().zip(&run.mission.hops).map(or_as_stored).collect::<Result<_>>()?;
    let whole = stages::combine(&run, &mut hops)?;
    let summary = summary::summarise(&run, &hops, &whole)?;
    if request.includes(Stage::Report) {
        stages::report::write_page(&run, &summary, &hops, &whole)?;
    }
    summary::publish(&run, &summary)?;
    let stages = hops.iter().flat_map(|results| &results.stages).chain(&whole);
    ledger::note_stages(&request.out, stages.map(StageResult::record_path))?;
    Ok(summary)
}
