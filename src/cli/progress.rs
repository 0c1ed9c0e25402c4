//! Progress on standard error: a bar on a terminal, plain lines off one.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::output::{print_to_stderr, warn};
use crate::pipeline::{Event, Observer, Stage};

static IS_QUIET: AtomicBool = AtomicBool::new(false);

pub struct Progress(ProgressBar);

pub fn set_quiet(is_quiet: bool) {
    IS_QUIET.store(is_quiet, Ordering::Relaxed);
}

impl Progress {
    pub fn new() -> Self {
        if !std::io::stderr().is_terminal() || IS_QUIET.load(Ordering::Relaxed) {
            return Self(ProgressBar::hidden());
        }
        let bar = ProgressBar::new_spinner();
        bar.enable_steady_tick(Duration::from_millis(120));
        Self(bar)
    }

    pub fn begin(&self, label: String) {
        self.style("{spinner} {msg}");
        self.0.reset();
        self.0.set_message(label);
    }

    /// One more of `count` steps is done.
    pub fn step(&self, count: usize) {
        self.style("{spinner} {msg} [{bar:30}] {pos}/{len}");
        self.0.set_length(count as u64);
        self.0.inc(1);
    }

    pub fn line(&self, line: &str) {
        if !IS_QUIET.load(Ordering::Relaxed) {
            self.0.suspend(|| print_to_stderr(line));
        }
    }

    fn style(&self, template: &str) {
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        self.0.set_style(style.progress_chars("=> "));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

impl Observer for Progress {
    fn tell(&self, event: Event) {
        let label = |stage: Stage, hop: Option<&str>| format!("{:<10} {stage:<8}", hop.unwrap_or("all hops"));
        match event {
            Event::Started { stage, hop } => self.begin(label(stage, hop)),
            Event::Step { of } => self.step(of),
            Event::Finished { stage, hop, seconds } => self.line(&format!("{} {seconds:6.2} s", label(stage, hop))),
            Event::Reused { stage, hop } => self.line(&format!("{}   reused", label(stage, hop))),
            Event::Warning(warning) => self.0.suspend(|| warn(warning)),
        }
    }
}
