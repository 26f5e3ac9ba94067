//! The states of one path, kept so that it can be drawn.

use std::sync::Arc;

use crate::runner::{Failure, Kernel};
use crate::stream::{Key, Stream};

/// A longer trail is cut short.
const MOST_ENTRIES: usize = 1 << 22;

/// Kernels on integer states note their first path here. In an ordinary run it is closed.
#[derive(Default)]
pub struct Trail {
    is_open: bool,
    states: Vec<i64>,
}

impl Trail {
    #[inline(always)]
    pub fn note<I: IntoIterator<Item = i64>>(&mut self, state: impl FnOnce() -> I) {
        if self.is_open {
            self.states.extend(state());
            self.is_open = self.states.len() < MOST_ENTRIES;
        }
    }

    pub fn close(&mut self) {
        self.is_open = false;
    }

    /// The states of the first path of one replication, one after another.
    pub fn of(kernel: &Arc<dyn Kernel>, key: Key) -> Result<Vec<i64>, Failure> {
        let mut stream = Stream::new(key, 0, Arc::default());
        stream.trail.is_open = true;
        kernel.run(1, &mut stream)?;
        Ok(stream.trail.states)
    }
}
