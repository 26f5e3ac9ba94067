//! Kernels and runs, as Python sees them.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rareevent_core::markov::Unsuitable;
use rareevent_core::runner::{self, Failure};
use rareevent_core::stream::Key;
use rareevent_core::tally::{Moments, Tally};
use rareevent_core::trail::Trail;

pyo3::import_exception!(rareevent_rs._errors, NotApplicable);

#[pyclass(frozen, from_py_object, module = "rareevent_rs._core")]
#[derive(Clone)]
pub struct Kernel(pub Arc<dyn runner::Kernel>);

impl Kernel {
    /// Builds a kernel without the GIL, since its tables may take a while.
    pub fn build<K: runner::Kernel + 'static>(py: Python, make: impl FnOnce() -> K + Send) -> Self {
        Self(Arc::new(py.detach(make)))
    }
}

#[pymethods]
impl Kernel {
    fn trail(&self, py: Python, key: Key) -> PyResult<Vec<i64>> {
        py.detach(|| Trail::of(&self.0, key)).map_err(to_python)
    }
}

/// The fields of `Moments` and of `Tally`, in order.
type PlainMoments = (u64, u64, f64, f64, f64, Vec<f64>);
type PlainTally = (PlainMoments, PlainMoments, u64);

fn to_plain(tally: &Tally) -> PlainTally {
    let plain = |Moments { count, hits, log_scale, mean, squares, largest }| {
        (count, hits, log_scale, mean, squares, largest)
    };
    (plain(tally.weights.clone()), plain(tally.divisor.clone()), tally.steps)
}

fn from_plain((weights, divisor, steps): PlainTally) -> Tally {
    let moments = |(count, hits, log_scale, mean, squares, largest)| Moments {
        count,
        hits,
        log_scale,
        mean,
        squares,
        largest,
    };
    Tally { weights: moments(weights), divisor: moments(divisor), steps }
}

/// An exception from a user's function comes back as it was.
pub fn to_python(failure: Failure) -> PyErr {
    match failure.downcast::<PyErr>() {
        Ok(own) => *own,
        Err(failure) if failure.is::<Unsuitable>() => NotApplicable::new_err(failure.to_string()),
        Err(failure) => PyValueError::new_err(failure.to_string()),
    }
}

#[pyclass(module = "rareevent_rs._core")]
pub struct Run(runner::Run);

#[pymethods]
impl Run {
    #[new]
    fn new(
        kernel: Kernel,
        key: Key,
        block_size: u64,
        whole: PlainTally,
        partial: PlainTally,
    ) -> Self {
        Self(runner::Run {
            kernel: kernel.0,
            key,
            merger: Merger::new(block_size, whole, partial).0,
        })
    }

    /// A run that starts at block `first`, and keeps each block's tally.
    #[staticmethod]
    fn stretch(kernel: Kernel, key: Key, block_size: u64, first: u64) -> Self {
        let mut merger =
            runner::Merger { block_size, blocks: Some(Vec::new()), ..Default::default() };
        merger.whole.weights.count = first * block_size;
        Self(runner::Run { kernel: kernel.0, key, merger })
    }

    fn blocks(&self) -> Vec<PlainTally> {
        self.0.merger.blocks.iter().flatten().map(to_plain).collect()
    }

    /// Calls `watch` with the samples done now and then. Whatever it raises ends the run, as does
    /// Ctrl-C, and the finished blocks are kept.
    fn advance(
        &mut self,
        py: Python,
        samples: u64,
        threads: usize,
        watch: Py<PyAny>,
    ) -> PyResult<()> {
        let mut raised = None;
        let poll = |done: u64| {
            let answer = Python::attach(|py| {
                py.check_signals()?;
                watch.call1(py, (done,))
            });
            answer.map_err(|error| raised = Some(error)).is_ok()
        };
        let outcome = py.detach(|| self.0.advance(samples, threads, poll));
        raised.map_or(outcome.map_err(to_python), Err)
    }

    fn tallies(&self) -> [PlainTally; 3] {
        tallies(&self.0.merger)
    }
}

/// The complete blocks, the last shorter one, and both together.
fn tallies(merger: &runner::Merger) -> [PlainTally; 3] {
    [&merger.whole, &merger.partial, &merger.total()].map(to_plain)
}

/// Merges the blocks of stretches that ran elsewhere.
#[pyclass(module = "rareevent_rs._core")]
pub struct Merger(runner::Merger);

#[pymethods]
impl Merger {
    #[new]
    fn new(block_size: u64, whole: PlainTally, partial: PlainTally) -> Self {
        Self(runner::Merger {
            block_size,
            whole: from_plain(whole),
            partial: from_plain(partial),
            blocks: None,
        })
    }

    fn absorb(&mut self, blocks: Vec<PlainTally>) {
        blocks.into_iter().for_each(|block| self.0.absorb(from_plain(block)));
    }

    fn tallies(&self) -> [PlainTally; 3] {
        tallies(&self.0)
    }
}
