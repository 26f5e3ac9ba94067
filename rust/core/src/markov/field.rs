//! A number for each state: a set's indicator, a reward, a score.

use std::sync::Arc;

use super::{Program, StateSet};

#[derive(Clone)]
pub enum Field {
    Constant(f64),
    Formula(Arc<Program>),
    /// For a chain whose states are indices.
    Array(Arc<[f64]>),
    /// Values for the listed states, and one for all others.
    Table(Arc<StateSet>, Arc<[f64]>, f64),
    Largest(Arc<[Field]>),
    /// How many of the rising thresholds another field exceeds.
    Level(Arc<Field>, Arc<[f64]>),
}

impl Field {
    pub fn at(&self, state: &[i64], registers: &mut Vec<f64>) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Formula(program) => program.run(state, registers),
            Self::Array(values) => values[state[0] as usize],
            Self::Table(states, values, other) => {
                states.find(state).map_or(*other, |id| values[id as usize])
            }
            Self::Level(field, thresholds) => match field.at(state, registers) {
                value if value.is_nan() => value,
                value => thresholds.partition_point(|&threshold| threshold < value) as f64,
            },
            Self::Largest(fields) => {
                fields.iter().map(|field| field.at(state, registers)).fold(f64::MIN, f64::max)
            }
        }
    }

    pub fn holds(&self, state: &[i64], registers: &mut Vec<f64>) -> bool {
        self.at(state, registers) != 0.0
    }

    /// The indicator of one state.
    pub fn only(state: &[i64]) -> Self {
        Self::Table(Arc::new(StateSet::from_flat(state.len(), state)), Arc::new([1.0]), 0.0)
    }

    /// The union of two sets.
    pub fn or(&self, other: Field) -> Self {
        Self::Largest(Arc::new([self.clone(), other]))
    }
}
