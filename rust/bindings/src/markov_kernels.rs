//! Constructors of the kernels for Markov models.

use std::sync::Arc;

use numpy::IntoPyArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rareevent_core::markov::{
    self, Findings, Horizon, ImportanceSampler, LastExit, Plain, Policy, Quantity, Regenerative,
    Spaces,
};

use crate::laws::Floats;
use crate::markov::{Integers, Setting};
use crate::run::Kernel;

/// A horizon in steps, or in time, or neither.
pub type PlainHorizon = (Option<u64>, Option<f64>);

pub fn horizon(plain: PlainHorizon) -> Horizon {
    match plain {
        (Some(steps), _) => Horizon::Steps(steps),
        (_, Some(time)) => Horizon::Time(time),
        _ => Horizon::Endless,
    }
}

#[pyclass(frozen, from_py_object, module = "rareevent_rs._core")]
#[derive(Clone)]
pub struct Climber(pub Arc<dyn markov::Climber>);

#[pymethods]
impl Climber {
    #[staticmethod]
    fn importance_sampler(setting: Setting, times_the_target: bool) -> Self {
        Self(Arc::new(ImportanceSampler::new(setting.0, times_the_target)))
    }

    /// `quantity` is the name of the problem's class.
    fn kernel(
        &self,
        py: Python,
        quantity: &str,
        setting: Setting,
        start: Vec<i64>,
        home: Option<Vec<i64>>,
        within: PlainHorizon,
    ) -> Kernel {
        let quantity = match quantity {
            "Stationary" => Quantity::Stationary,
            "MeanTime" => Quantity::MeanTime,
            _ => Quantity::Hitting(horizon(within)),
        };
        Kernel::build(py, || {
            Regenerative::new(quantity, Arc::clone(&self.0), &setting.0, start, home)
        })
    }
}

#[pyfunction]
pub fn plain_paths(
    py: Python,
    setting: Setting,
    start: Vec<i64>,
    within: PlainHorizon,
    cumulative: bool,
) -> Kernel {
    Kernel::build(py, || Plain {
        spaces: Spaces::new(setting.0),
        start,
        horizon: horizon(within),
        cumulative,
    })
}

#[pyfunction]
pub fn last_exit(
    py: Python,
    setting: Setting,
    start: Vec<i64>,
    home: Option<Vec<i64>>,
    within: PlainHorizon,
) -> Kernel {
    Kernel::build(py, || LastExit::new(setting.0, start, home, horizon(within)))
}

#[pyclass(frozen, module = "rareevent_rs._core")]
pub struct Training(Arc<markov::Training>);

#[pymethods]
impl Training {
    #[new]
    fn new(
        setting: Setting,
        start: Vec<i64>,
        within: PlainHorizon,
        level: Option<f64>,
    ) -> PyResult<Self> {
        let Policy::Learned(learned) = setting.0.policy.clone() else {
            return Err(PyValueError::new_err("only a policy with factors can be trained"));
        };
        Ok(Self(Arc::new(markov::Training::new(
            Spaces::new(setting.0),
            learned,
            start,
            horizon(within),
            level,
        ))))
    }

    fn kernel(&self) -> Kernel {
        Kernel(self.0.clone())
    }

    /// What the blocks found, in a form that can travel.
    fn notes(&self) -> Vec<u8> {
        bitcode::encode(&self.0.findings())
    }

    /// Keys as for `times_factors`; for each key the logs of the times taken, the times expected,
    /// and its context's weights and squared weights; and each path's best score.
    #[staticmethod]
    fn findings<'py>(
        py: Python<'py>,
        notes: Vec<Vec<u8>>,
    ) -> PyResult<(Integers<'py>, Floats<'py>, Floats<'py>)> {
        let parts: Result<Vec<Vec<Findings>>, _> =
            notes.iter().map(|bytes| bitcode::decode(bytes)).collect();
        let parts = parts.map_err(|error| PyValueError::new_err(error.to_string()))?;
        let (contexts, scores) = markov::Training::merge(parts.iter().flatten());
        let (mut keys, mut logs) = (Vec::new(), Vec::new());
        for (context, counts) in contexts {
            for (label, sums) in counts.moves {
                keys.extend(context.iter().copied().chain(label.map(i64::from)));
                logs.extend(sums.into_iter().chain(counts.weights));
            }
        }
        Ok((keys.into_pyarray(py), logs.into_pyarray(py), scores.into_pyarray(py)))
    }
}
