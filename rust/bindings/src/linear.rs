//! The subtraction-free solvers, as Python sees them. Each runs without the GIL, and heeds Ctrl-C.

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use rareevent_core::linear::{self, GoOn, Sparse};

use crate::laws::Floats;

#[derive(FromPyObject)]
pub struct PlainSparse<'py>(
    PyReadonlyArray1<'py, i64>,
    PyReadonlyArray1<'py, i32>,
    PyReadonlyArray1<'py, f64>,
);

impl PlainSparse<'_> {
    fn solve<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(Sparse, GoOn) -> R + Send,
    ) -> PyResult<R> {
        let matrix = Sparse {
            starts: self.0.as_slice()?,
            columns: self.1.as_slice()?,
            values: self.2.as_slice()?,
        };
        let mut signals = Ok(());
        let result = py.detach(|| {
            work(matrix, &mut || {
                signals = Python::attach(|py| py.check_signals());
                signals.is_ok()
            })
        });
        signals.map(|()| result)
    }
}

#[pyfunction]
pub fn eliminate<'py>(
    py: Python<'py>,
    matrix: PlainSparse,
    leaks: PyReadonlyArray1<f64>,
    log_sources: PyReadonlyArray1<f64>,
    most_work: u64,
) -> PyResult<Option<Floats<'py>>> {
    let (leaks, log_sources) = (leaks.as_slice()?, log_sources.as_slice()?);
    let logs = matrix.solve(py, |matrix, go_on| {
        linear::eliminate(matrix, leaks, log_sources, most_work, go_on)
    })?;
    Ok(logs.map(|logs| logs.into_pyarray(py)))
}

#[pyfunction]
pub fn sum_series<'py>(
    py: Python<'py>,
    matrix: PlainSparse,
    sources: PyReadonlyArray1<f64>,
    tolerance: f64,
    most_sweeps: usize,
) -> PyResult<(Floats<'py>, f64)> {
    let sources = sources.as_slice()?;
    let (sum, error) = matrix.solve(py, |matrix, go_on| {
        linear::sum_series(matrix, sources, tolerance, most_sweeps, go_on)
    })?;
    Ok((sum.into_pyarray(py), error))
}

#[pyfunction]
pub fn propagate<'py>(
    py: Python<'py>,
    matrix: PlainSparse,
    sets: PyReadonlyArray1<u8>,
    steps: usize,
    wide: bool,
) -> PyResult<Floats<'py>> {
    let sets = sets.as_slice()?;
    let logs =
        matrix.solve(py, |matrix, go_on| linear::propagate(matrix, sets, steps, wide, go_on))?;
    Ok(logs.unwrap_or_default().into_pyarray(py))
}
