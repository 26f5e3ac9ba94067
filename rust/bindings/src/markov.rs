//! Markov models, as Python sees them.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rareevent_core::markov::{self, Context, Increment, Instruction, Learned, Program, StateSet};

use crate::laws::Floats;
use crate::run::to_python;

pub type Integers<'py> = Bound<'py, PyArray1<i64>>;
/// Instructions as `(operation, operands, numbers)`. A linear one has variables as its operands,
/// and its constant and then their factors as its numbers.
pub type PlainProgram = Vec<(String, Vec<usize>, Vec<f64>)>;

pub fn program(plain: PlainProgram) -> PyResult<Program> {
    let instruction = |(name, operands, numbers): (String, Vec<usize>, Vec<f64>)| match &numbers[..]
    {
        [constant, factors @ ..] => {
            Ok(Instruction::Linear(*constant, operands.into_iter().zip(factors.to_vec()).collect()))
        }
        [] => Instruction::named(&name, operands).ok_or_else(|| PyValueError::new_err(name)),
    };
    plain.into_iter().map(instruction).collect::<PyResult<_>>().map(Program)
}

#[pyfunction]
pub fn evaluate(plain: PlainProgram, state: Vec<f64>) -> PyResult<f64> {
    Ok(program(plain)?.run_on_columns(&state, 1)[0])
}

#[pyclass(frozen, from_py_object, module = "rareevent_rs._core")]
#[derive(Clone)]
pub struct Field(pub markov::Field);

#[pymethods]
impl Field {
    #[staticmethod]
    fn constant(value: f64) -> Self {
        Self(markov::Field::Constant(value))
    }

    #[staticmethod]
    fn formula(plain: PlainProgram) -> PyResult<Self> {
        Ok(Self(markov::Field::Formula(Arc::new(program(plain)?))))
    }

    #[staticmethod]
    fn array(values: PyReadonlyArray1<f64>) -> Self {
        Self(markov::Field::Array(values.as_array().iter().copied().collect()))
    }

    /// `states` are distinct, and follow one another.
    #[staticmethod]
    fn table(
        dimension: usize,
        states: PyReadonlyArray1<i64>,
        values: PyReadonlyArray1<f64>,
        other: f64,
    ) -> PyResult<Self> {
        let states = Arc::new(StateSet::from_flat(dimension, states.as_slice()?));
        Ok(Self(markov::Field::Table(states, values.as_array().iter().copied().collect(), other)))
    }

    fn union(&self, other: Field) -> Self {
        Self(self.0.or(other.0))
    }

    fn at<'py>(
        &self,
        py: Python<'py>,
        dimension: usize,
        states: PyReadonlyArray1<i64>,
    ) -> PyResult<Floats<'py>> {
        let mut registers = Vec::new();
        let values =
            states.as_slice()?.chunks(dimension).map(|state| self.0.at(state, &mut registers));
        Ok(values.collect::<Vec<_>>().into_pyarray(py))
    }
}

#[pyclass(frozen, from_py_object, module = "rareevent_rs._core")]
#[derive(Clone)]
pub struct Chain(pub Arc<dyn markov::Chain>);

#[derive(FromPyObject)]
enum PlainIncrement {
    Listed(Vec<i64>),
    Formula(PlainProgram),
}

/// A name, the increment of each variable that changes, the outcomes' chances, and a register.
type PlainTransition = (String, Vec<(usize, PlainIncrement)>, Vec<f64>, usize);

#[pymethods]
impl Chain {
    #[staticmethod]
    fn rules(
        variables: Vec<String>,
        transitions: Vec<PlainTransition>,
        rates: PlainProgram,
        faces: Option<Vec<(Vec<usize>, Vec<f64>)>>,
    ) -> PyResult<Self> {
        let increment = |(axis, plain)| match plain {
            PlainIncrement::Listed(values) => Ok((axis, Increment::Listed(values))),
            PlainIncrement::Formula(plain) => Ok((axis, Increment::Formula(program(plain)?))),
        };
        let transition = |(name, increments, outcomes, register): PlainTransition| {
            let increments = increments.into_iter().map(increment).collect::<PyResult<_>>()?;
            Ok(markov::Transition { name, increments, outcomes, register })
        };
        let transitions = transitions.into_iter().map(transition).collect::<PyResult<_>>()?;
        let rates = markov::Rates { program: program(rates)?, faces };
        Ok(Self(Arc::new(markov::Rules { variables, transitions, rates })))
    }

    #[staticmethod]
    fn matrix(
        starts: PyReadonlyArray1<i64>,
        columns: PyReadonlyArray1<i64>,
        rates: PyReadonlyArray1<f64>,
    ) -> Self {
        let indices =
            |array: PyReadonlyArray1<i64>| array.as_array().iter().map(|&i| i as usize).collect();
        Self(Arc::new(markov::Matrix {
            starts: indices(starts),
            columns: indices(columns),
            rates: rates.as_array().to_vec(),
        }))
    }

    fn describe(&self, state: Vec<i64>) -> String {
        self.0.describe(&state)
    }
}

#[pyclass(frozen, from_py_object, module = "rareevent_rs._core")]
#[derive(Clone)]
pub struct Policy(pub markov::Policy);

#[pymethods]
impl Policy {
    #[staticmethod]
    fn original() -> Self {
        Self(markov::Policy::Original)
    }

    #[staticmethod]
    fn log_potential(field: Field) -> Self {
        Self(markov::Policy::LogPotential(field.0))
    }

    #[staticmethod]
    fn approximation(field: Field) -> Self {
        Self(markov::Policy::Approximation(field.0))
    }

    #[staticmethod]
    fn failure_biasing(bias: f64, height: Field, failures: Option<Vec<bool>>) -> Self {
        Self(markov::Policy::FailureBiasing { bias, height: height.0, failures })
    }

    /// `context` is 0 for none, 1 for the face and 2 for the state. Each key is a context, a
    /// transition and an outcome.
    fn times_factors(
        &self,
        context: usize,
        dimension: usize,
        keys: PyReadonlyArray1<i64>,
        factors: Vec<f64>,
        even_share: f64,
    ) -> PyResult<Self> {
        let (context, mut contexts) =
            ([Context::Nothing, Context::Face, Context::State][context], StateSet::new(dimension));
        let label = |key: &[i64]| {
            [contexts.insert(&key[..dimension]).0, key[dimension] as u32, key[dimension + 1] as u32]
        };
        let factors = keys.as_slice()?.chunks(dimension + 2).map(label).zip(factors).collect();
        let learned = Learned { base: self.0.clone(), context, contexts, factors, even_share };
        Ok(Self(markov::Policy::Learned(Arc::new(learned))))
    }
}

#[pyclass(frozen, from_py_object, module = "rareevent_rs._core")]
#[derive(Clone)]
pub struct Setting(pub markov::Setting);

#[pymethods]
impl Setting {
    #[new]
    #[pyo3(signature = (chain, target, taboo, *, policy=None, reward=None, score=None))]
    fn new(
        chain: Chain,
        target: Field,
        taboo: Field,
        policy: Option<Policy>,
        reward: Option<Field>,
        score: Option<Field>,
    ) -> Self {
        let plain = markov::Setting::new(chain.0, target.0, taboo.0);
        Self(markov::Setting {
            policy: policy.map_or(plain.policy, |policy| policy.0),
            reward: reward.map_or(plain.reward, |field| field.0),
            score: score.map_or(plain.score, |field| field.0),
            ..plain
        })
    }

    fn explore(
        &self,
        py: Python,
        start: Vec<i64>,
        most_rows: usize,
        most_moves: usize,
    ) -> PyResult<Graph> {
        py.detach(|| markov::Graph::explore(&self.0, &start, most_rows, most_moves))
            .map(Graph)
            .map_err(to_python)
    }
}

#[pyclass(frozen, module = "rareevent_rs._core")]
pub struct Graph(markov::Graph);

#[pymethods]
impl Graph {
    /// The states, their kinds, the rows' states, the rows' starts and the columns; and the rates.
    fn arrays<'py>(&self, py: Python<'py>) -> ([Integers<'py>; 5], Floats<'py>) {
        let graph = &self.0;
        let integers = [
            graph.states.flat().to_vec(),
            graph.kinds.iter().map(|&kind| kind as i64).collect(),
            graph.origins.iter().map(|&id| id.into()).collect(),
            graph.starts.iter().map(|&start| start as i64).collect(),
            graph.columns.iter().map(|&id| id.into()).collect(),
        ];
        (integers.map(|values| values.into_pyarray(py)), graph.rates.clone().into_pyarray(py))
    }

    fn chances<'py>(&self, py: Python<'py>, setting: Setting) -> PyResult<Floats<'py>> {
        Ok(py.detach(|| self.0.chances(&setting.0)).map_err(to_python)?.into_pyarray(py))
    }
}
