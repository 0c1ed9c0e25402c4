//! Locks that keep runs on one output folder out of each other's way. The system releases them when a run dies.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::Path;

use super::{Event, Observer};
use crate::error::{Error, Fault, Result};

const FOLDER_LOCK: &str = ".lock";
const RECORD_LOCK: &str = ".record.lock";

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Shared,
    Exclusive,
}

/// Waits for the folder's lock, which is held until the returned file is dropped.
pub fn lock(folder: &Path, access: Access, observer: &dyn Observer) -> Result<File> {
    take(folder, FOLDER_LOCK, |file| {
        match if access == Access::Shared { file.try_lock_shared() } else { file.try_lock() } {
            Ok(()) => Ok(()),
            Err(TryLockError::Error(error)) => Err(error),
            Err(TryLockError::WouldBlock) => {
                observer
                    .tell(Event::Warning(&format!("{} is locked by another run; waiting for it", folder.display())));
                if access == Access::Shared { file.lock_shared() } else { file.lock() }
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
