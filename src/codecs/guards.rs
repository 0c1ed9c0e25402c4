//! Guards around a dependency that panics, or recurses without end, on damaged data.

use std::cell::Cell;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::panic::{self, UnwindSafe};
use std::sync::Once;

const MAX_STACK_BYTES: usize = 256 << 10;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// `None` if the work panics, which then prints nothing. Every other panic reaches the program's own hook as before.
pub fn without_panic<T>(work: impl FnOnce() -> T + UnwindSafe) -> Option<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                earlier(info);
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let result = panic::catch_unwind(work).ok();
    IS_GUARDED.set(was_guarded);
    result
}

/// Bytes that cannot be read from far down the stack. A decoder that recurses as it reads then fails in time.
pub struct ShallowReader<'a> {
    file: Cursor<&'a [u8]>,
    first_address: usize,
}

impl<'a> ShallowReader<'a> {
    pub fn new(file: Cursor<&'a [u8]>) -> Self {
        Self { file, first_address: stack_address() }
    }
}

#[inline(always)]
fn stack_address() -> usize {
    let local = 0_u8;
    (&raw const local).addr()
}

impl Read for ShallowReader<'_> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if stack_address().abs_diff(self.first_address) > MAX_STACK_BYTES {
            return Err(io::Error::other("a point's code has no end"));
        }
        self.file.read(buffer)
    }
}

impl Seek for ShallowReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}
