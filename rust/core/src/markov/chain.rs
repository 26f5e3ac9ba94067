//! Continuous-time chains on integer vectors, given by rules or by a sparse matrix.

use super::Program;
use crate::runner::Failure;

/// Expressions are evaluated in floats, which hold integers up to this size exactly.
const LARGEST_VALUE: i64 = 1 << 53;

/// One way to leave a state. A transition whose increment is random has a move for each outcome.
#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub rate: f64,
    pub transition: u32,
    pub outcome: u32,
}

pub trait Chain: Send + Sync {
    fn dimension(&self) -> usize;

    /// Replaces `moves` by those with a positive rate, a transition's outcomes together.
    fn moves(
        &self,
        state: &[i64],
        registers: &mut Vec<f64>,
        moves: &mut Vec<Move>,
    ) -> Result<(), Failure>;

    /// Replaces `next` by the state that a move leads to.
    fn apply(
        &self,
        state: &[i64],
        step: Move,
        registers: &mut Vec<f64>,
        next: &mut Vec<i64>,
    ) -> Result<(), Failure>;

    fn describe(&self, state: &[i64]) -> String;
}

pub enum Increment {
    Formula(Program),
    /// A value for each outcome of the transition.
    Listed(Vec<i64>),
}

pub struct Transition {
    pub name: String,
    pub increments: Vec<(usize, Increment)>,
    /// The probability of each outcome.
    pub outcomes: Vec<f64>,
    /// The register of [`Rates::program`] that holds its rate.
    pub register: usize,
}

pub struct Rates {
    pub program: Program,
    /// If rates are constant on each face of the orthant, then for each transition: the variables
    /// that its rate depends on, and the rate for each subset of them that is positive.
    pub faces: Option<Vec<(Vec<usize>, Vec<f64>)>>,
}

pub struct Rules {
    pub variables: Vec<String>,
    pub transitions: Vec<Transition>,
    pub rates: Rates,
}

impl Rules {
    fn fault(&self, index: usize, state: &[i64], what: String) -> Failure {
        let (name, state) = (&self.transitions[index].name, self.describe(state));
        format!("transition {index}, {name}, {what} in state {state}").into()
    }
}

impl Chain for Rules {
    fn dimension(&self) -> usize {
        self.variables.len()
    }

    fn moves(
        &self,
        state: &[i64],
        registers: &mut Vec<f64>,
        moves: &mut Vec<Move>,
    ) -> Result<(), Failure> {
        let faces = self.rates.faces.as_ref().filter(|_| state.iter().all(|&x| x >= 0));
        if faces.is_none() {
            self.rates.program.run(state, registers);
        }
        moves.clear();
        for (index, transition) in self.transitions.iter().enumerate() {
            let rate = match faces.map(|faces| &faces[index]) {
                Some((axes, rates)) => {
                    rates
                        [axes.iter().fold(0, |face, &axis| 2 * face + usize::from(state[axis] > 0))]
                }
                None => registers[transition.register],
            };
            if !(0.0..1e300).contains(&rate) {
                let kind = if rate < 0.0 { "negative" } else { "not a finite number" };
                return Err(self.fault(
                    index,
                    state,
                    format!("has the rate {rate:?}, which is {kind},"),
                ));
            }
            let outcomes = (0..).zip(&transition.outcomes);
            let all = outcomes.map(|(outcome, share)| Move {
                rate: rate * share,
                transition: index as u32,
                outcome,
            });
            if rate > 0.0 {
                moves.extend(all.filter(|step| step.rate > 0.0));
            }
        }
        Ok(())
    }

    fn apply(
        &self,
        state: &[i64],
        step: Move,
        registers: &mut Vec<f64>,
        next: &mut Vec<i64>,
    ) -> Result<(), Failure> {
        let index = step.transition as usize;
        next.clear();
        next.extend_from_slice(state);
        for (axis, increment) in &self.transitions[index].increments {
            let change = match increment {
                Increment::Listed(values) => values[step.outcome as usize],
                Increment::Formula(program) => match program.run(state, registers) {
                    change if change.fract() == 0.0 => change as i64,
                    change => {
                        let what = format!(
                            "adds {change:?}, which is not an integer, to {}",
                            self.variables[*axis]
                        );
                        return Err(self.fault(index, state, what));
                    }
                },
            };
            next[*axis] = state[*axis].saturating_add(change);
            if !(-LARGEST_VALUE..=LARGEST_VALUE).contains(&next[*axis]) {
                let what = format!("makes {} overflow past 2**53", self.variables[*axis]);
                return Err(self.fault(index, state, what));
            }
        }
        Ok(())
    }

    fn describe(&self, state: &[i64]) -> String {
        let parts: Vec<String> =
            self.variables.iter().zip(state).map(|(name, x)| format!("{name}={x}")).collect();
        format!("({})", parts.join(", "))
    }
}

/// Positive rates in compressed sparse rows. A move's transition is its place in its row.
pub struct Matrix {
    pub starts: Vec<usize>,
    pub columns: Vec<usize>,
    pub rates: Vec<f64>,
}

impl Chain for Matrix {
    fn dimension(&self) -> usize {
        1
    }

    fn moves(&self, state: &[i64], _: &mut Vec<f64>, moves: &mut Vec<Move>) -> Result<(), Failure> {
        let rates = &self.rates[self.starts[state[0] as usize]..self.starts[state[0] as usize + 1]];
        moves.clear();
        moves.extend((0..).zip(rates).map(|(transition, &rate)| Move {
            rate,
            transition,
            outcome: 0,
        }));
        Ok(())
    }

    fn apply(
        &self,
        state: &[i64],
        step: Move,
        _: &mut Vec<f64>,
        next: &mut Vec<i64>,
    ) -> Result<(), Failure> {
        next.clear();
        next.push(self.columns[self.starts[state[0] as usize] + step.transition as usize] as i64);
        Ok(())
    }

    fn describe(&self, state: &[i64]) -> String {
        state[0].to_string()
    }
}
