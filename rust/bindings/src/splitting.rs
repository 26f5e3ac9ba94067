//! Splitting schemes, for Markov models and for simulators.

use std::sync::{Arc, Mutex, PoisonError};

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use rareevent_core::markov::{self, Field, Spaces};
use rareevent_core::splitting::{
    Census, Dpr, Harvest, Levels, Multilevel, Repeated, Simulator, Stepper, Trace, Worlds,
};

use crate::laws::Law;
use crate::markov::{PlainProgram, Setting, program};
use crate::markov_kernels::{Climber, PlainHorizon, horizon};
use crate::run::Kernel;

/// A step function, the laws of its noise, the variables' names, and programs for the target, the
/// taboo set, the reward and the score.
type PlainSimulator = (Py<PyAny>, Vec<Law>, Vec<String>, [PlainProgram; 4]);

#[derive(FromPyObject)]
pub enum PlainWorld {
    Model(Setting),
    Simulator(PlainSimulator),
}

enum Scheme {
    Dpr { heights: Vec<f64>, counted: bool },
    Multilevel { particles: usize, levels: Levels, traced: bool },
}

/// A climber, and what it has seen so far.
#[pyclass(frozen, module = "rareevent_rs._core")]
pub struct Splitting {
    #[pyo3(get)]
    climber: Climber,
    census: Arc<Mutex<Census>>,
    trace: Trace,
}

impl Splitting {
    fn of(worlds: impl Worlds + 'static, harvest: Harvest, scheme: Scheme) -> Self {
        let (census, trace) = (Arc::default(), Arc::default());
        let climber: Arc<dyn markov::Climber> = match scheme {
            Scheme::Dpr { heights, counted } => {
                Arc::new(Dpr::new(worlds, harvest, heights, counted.then(|| Arc::clone(&census))))
            }
            Scheme::Multilevel { particles, levels, traced } => Arc::new(Multilevel {
                worlds,
                harvest,
                particles,
                levels,
                trace: traced.then(|| Arc::clone(&trace)),
            }),
        };
        Self { climber: Climber(climber), census, trace }
    }

    fn build(
        world: PlainWorld,
        harvest: usize,
        thresholds: Option<Arc<[f64]>>,
        scheme: Scheme,
    ) -> PyResult<Self> {
        let harvest = [Harvest::AtTheEnd, Harvest::EachVisit, Harvest::OverTime][harvest];
        let (function, noise, variables, [a, b, c, d]) = match world {
            PlainWorld::Simulator(parts) => parts,
            PlainWorld::Model(Setting(mut setting)) => {
                if let Some(thresholds) = thresholds {
                    setting.score = Field::Level(Arc::new(setting.score), thresholds);
                }
                return Ok(Self::of(Spaces::new(setting), harvest, scheme));
            }
        };
        let step: Arc<Stepper> = Arc::new(move |states, noise, count| {
            Ok(Python::attach(|py| -> PyResult<_> {
                let next = function.bind(py).call1((
                    states.into_pyarray(py),
                    noise.into_pyarray(py),
                    count,
                ))?;
                Ok(next.extract::<PyReadonlyArray1<f64>>()?.as_array().to_vec())
            })?)
        });
        let noise = noise.into_iter().map(|law| law.0.sampler(&[0.0])).collect();
        let formulas = Arc::new([program(a)?, program(b)?, program(c)?, program(d)?]);
        let (variables, thresholds): (Arc<[String]>, _) =
            (variables.into(), thresholds.unwrap_or_default());
        Ok(match variables.len() {
            ..=4 => Self::of(
                Simulator::<4> { step, noise, variables, formulas, thresholds },
                harvest,
                scheme,
            ),
            _ => Self::of(
                Simulator::<32> { step, noise, variables, formulas, thresholds },
                harvest,
                scheme,
            ),
        })
    }
}

#[pymethods]
impl Splitting {
    /// `heights` has `V` below the first threshold and above each. Only if `counted` is there a census.
    #[staticmethod]
    fn dpr(
        world: PlainWorld,
        harvest: usize,
        thresholds: Vec<f64>,
        heights: Vec<f64>,
        counted: bool,
    ) -> PyResult<Self> {
        Self::build(world, harvest, Some(thresholds.into()), Scheme::Dpr { heights, counted })
    }

    #[staticmethod]
    fn fixed_effort(
        world: PlainWorld,
        harvest: usize,
        particles: usize,
        thresholds: Vec<f64>,
    ) -> PyResult<Self> {
        Self::build(
            world,
            harvest,
            None,
            Scheme::Multilevel { particles, levels: Levels::Fixed(thresholds), traced: false },
        )
    }

    /// With a `floor` on the log-chance, it keeps a trace.
    #[staticmethod]
    fn adaptive(
        world: PlainWorld,
        harvest: usize,
        particles: usize,
        dropped: f64,
        floor: Option<f64>,
    ) -> PyResult<Self> {
        let levels = Levels::Adaptive { dropped, floor: floor.unwrap_or(f64::NEG_INFINITY) };
        Self::build(
            world,
            harvest,
            None,
            Scheme::Multilevel { particles, levels, traced: floor.is_some() },
        )
    }

    fn repeated(
        &self,
        py: Python,
        start: Vec<i64>,
        within: PlainHorizon,
        divisor: Option<Climber>,
    ) -> Kernel {
        let (climber, divisor) = (Arc::clone(&self.climber.0), divisor.map(|climber| climber.0));
        Kernel::build(py, || Repeated { climber, divisor, start, horizon: horizon(within) })
    }

    /// Arrivals and births at each level.
    fn census(&self) -> (Vec<u64>, Vec<u64>) {
        let census = self.census.lock().unwrap_or_else(PoisonError::into_inner).clone();
        (census.arrivals, census.births)
    }

    fn trace(&self) -> Vec<(f64, f64)> {
        self.trace.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
