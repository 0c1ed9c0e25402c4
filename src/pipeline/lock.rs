//! Locks that keep runs on one output folder out of each other's way. The system releases them when a run dies.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::Path;
use std::time::Duration;

use hopmap_base::error::{Error, Fault, Result};

use super::{Event, Observer};

const FOLDER_LOCK: &str = ".lock";
const RECORD_LOCK: &str = ".record.lock";
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Shared,
    Exclusive,
}

/// Waits for the folder's lock, which is held until the returned file is dropped. The observer may end the wait.
pub fn lock(folder: &Path, access: Access, observer: &dyn Observer) -> Result<File> {
    take(folder, FOLDER_LOCK, |file| {
        let mut warning = Some(format!("{} is locked by another run; waiting for it", folder.display()));
        loop {
            match if access == Access::Shared { file.try_lock_shared() } else { file.try_lock() } {
                Err(TryLockError::Error(error)) => return Err(error),
                Err(TryLockError::WouldBlock) if !observer.wants_to_stop() => {
                    warning.take().inspect(|warning| observer.tell(Event::Warning(warning)));
                    std::thread::sleep(RETRY_INTERVAL);
                }
                Err(TryLockError::WouldBlock) => return Err(io::Error::other("the run was stopped while it waited")),
                Ok(()) => return Ok(()),
            }
        }
    })
}

/// The lock for changing the folder's record, which runs on different hops share.
pub fn lock_briefly(out: &Path) -> Result<File> {
    take(out, RECORD_LOCK, File::lock)
}

pub fn is_lock(file: &str) -> bool {
    matches!(file.rsplit('/').next(), Some(FOLDER_LOCK | RECORD_LOCK))
}

fn take(folder: &Path, name: &str, wait: impl FnOnce(&File) -> io::Result<()>) -> Result<File> {
    let take = || {
        fs::create_dir_all(folder)?;
        let file = File::options().read(true).append(true).create(true).open(folder.join(name))?;
        wait(&file).map(|()| file)
    };
    take().map_err(|error| Error::failed(folder, Fault::new(format!("cannot be used for output: {error}"), error)))
}
