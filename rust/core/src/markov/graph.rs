//! The reachable states of a chain, as a sparse matrix.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::policy::Scratch;
use super::{Kind, Setting, StateSet};
use crate::runner::Failure;

/// Added to every step's cost, so that a chain that drifts away for sure leaves room for the rest.
const STEP_COST: f64 = 0.05;

/// Row `i` lists the moves from state `origins[i]`. State 0 is the start, and its row comes first.
pub struct Graph {
    pub states: StateSet,
    pub kinds: Vec<Kind>,
    pub origins: Vec<u32>,
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    pub rates: Vec<f64>,
}

impl Graph {
    /// Expands the start, and then open states in order of their likeliest path from it, up to the
    /// limits. So a graph that is cut short has the states that matter most.
    pub fn explore(
        setting: &Setting,
        start: &[i64],
        most_rows: usize,
        most_moves: usize,
    ) -> Result<Self, Failure> {
        let Scratch { mut registers, mut next, mut moves, .. } = Scratch::default();
        let states = StateSet::from_flat(start.len(), start);
        let kinds = vec![setting.kind(start, &mut registers)];
        let mut graph = Self {
            states,
            kinds,
            origins: Vec::new(),
            starts: vec![0],
            columns: Vec::new(),
            rates: Vec::new(),
        };
        // Costs are not negative, so their bits are in the same order as they are.
        let (mut costs, mut queue) = (vec![0.0], BinaryHeap::from([Reverse((0, 0))]));
        while let Some(Reverse((bits, id))) = queue.pop() {
            let cost = f64::from_bits(bits);
            if cost > costs[id as usize] {
                continue;
            }
            if graph.origins.len() >= most_rows
                || graph.columns.len() + graph.states.flat().len() / 2 >= most_moves
            {
                break;
            }
            let state = graph.states.get(id).to_vec();
            setting.chain.moves(&state, &mut registers, &mut moves)?;
            let total: f64 = moves.iter().map(|step| step.rate).sum();
            for &step in &moves {
                setting.chain.apply(&state, step, &mut registers, &mut next)?;
                let (to, is_new) = graph.states.insert(&next);
                if is_new {
                    graph.kinds.push(setting.kind(&next, &mut registers));
                    costs.push(f64::INFINITY);
                }
                graph.columns.push(to);
                graph.rates.push(step.rate);
                let known = costs[to as usize];
                if graph.kinds[to as usize] == Kind::Open && cost < known {
                    let through = cost + STEP_COST + (total / step.rate).ln().min(1e3);
                    if through < known {
                        costs[to as usize] = through;
                        queue.push(Reverse((through.to_bits(), to)));
                    }
                }
            }
            graph.origins.push(id);
            graph.starts.push(graph.columns.len());
        }
        Ok(graph)
    }

    /// The chance of every listed move under the setting's policy.
    pub fn chances(&self, setting: &Setting) -> Result<Vec<f64>, Failure> {
        let (mut scratch, mut chances) = (Scratch::default(), Vec::with_capacity(self.rates.len()));
        for &origin in &self.origins {
            let state = self.states.get(origin);
            setting.chain.moves(state, &mut scratch.registers, &mut scratch.moves)?;
            setting.policy.weigh(setting, state, &mut scratch)?;
            chances.extend(&scratch.chances);
        }
        Ok(chances)
    }
}
