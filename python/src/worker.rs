//! Long work without the GIL, which Ctrl-C can stop.
//!
//! Python handles signals only on its main thread, and only when asked. So the work gets a thread of its own, and the
//! caller's thread passes on its progress and asks. The worker never touches Python.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{panic, thread};

use hopmap::{Progress, Watcher};
use pyo3::prelude::*;

use crate::values::raised;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Relay {
    events: Sender<Progress>,
    is_stopped: Arc<AtomicBool>,
}

impl Watcher for Relay {
    fn tell(&self, progress: Progress) {
        // Nobody listens after a second Ctrl-C.
        self.events.send(progress).ok();
    }

    fn wants_to_stop(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }
}

/// An exception from a signal or from `progress` stops the work, and is raised once that has ended. A second one is
/// raised at once, and the work ends unattended.
pub fn interruptible<T: Send + 'static>(
    py: Python,
    progress: Option<&Bound<PyAny>>,
    work: impl FnOnce(&Relay) -> Result<T, hopmap::Error> + Send + 'static,
) -> PyResult<T> {
    let (sender, receiver) = mpsc::channel();
    let is_stopped = Arc::new(AtomicBool::new(false));
    let relay = Relay { events: sender, is_stopped: is_stopped.clone() };
    let worker = thread::Builder::new().spawn(move || work(&relay))?;
    let receiver = Mutex::new(receiver);
    let next_event = || receiver.lock().map_err(|_| RecvTimeoutError::Disconnected)?.recv_timeout(SIGNAL_INTERVAL);
    let mut interruption = None;
    loop {
        let told = match (py.detach(next_event), progress) {
            (Err(RecvTimeoutError::Disconnected), _) => break,
            (Ok(event), Some(progress)) if interruption.is_none() => tell(progress, event),
            _ => Ok(()),
        };
        if let Err(error) = told.and_then(|()| py.check_signals()) {
            if is_stopped.swap(true, Ordering::Relaxed) {
                return Err(error);
            }
            interruption = Some(error);
        }
    }
    let outcome = worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
    interruption.map_or(outcome.map_err(raised), Err)
}

/// The arguments are the fields of `hopmap.Progress`.
fn tell(progress: &Bound<PyAny>, event: Progress) -> PyResult<()> {
    let (kind, stage, hop, seconds, warning) = match event {
        Progress::Started { stage, hop, .. } => ("started", Some(stage), hop, None, None),
        Progress::Finished { stage, hop, seconds, .. } => ("finished", Some(stage), hop, Some(seconds), None),
        Progress::Reused { stage, hop, .. } => ("reused", Some(stage), hop, None, None),
        Progress::Warning(warning) => ("warning", None, None, None, Some(warning)),
        _ => return Ok(()),
    };
    progress.call1((kind, stage.map(|stage| stage.to_string()), hop, seconds, warning)).map(drop)
}
