//! One round of the cross-entropy method: weighted counts of the moves on paths that reach a level.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use bitcode::{Decode, Encode};
use hashbrown::HashMap;

use super::excursions::Weighed;
use super::policy::Scratch;
use super::travel::{LONGEST_PATH, Traveller, cut_off};
use super::{Horizon, Kind, Learned, Space, Spaces};
use crate::runner::{Failure, Kernel};
use crate::special::log_add;
use crate::stream::Stream;
use crate::tally::Tally;

/// Logs of weighted sums over the paths that reached the level.
#[derive(Clone, Encode, Decode)]
pub struct Counts {
    /// Of the weights of the paths that came to this context, and of their squares.
    pub weights: [f64; 2],
    /// By transition and outcome: how often it was taken, and how often the policy would.
    pub moves: BTreeMap<[u32; 2], [f64; 2]>,
}

impl Default for Counts {
    fn default() -> Self {
        Self { weights: [f64::NEG_INFINITY; 2], moves: BTreeMap::new() }
    }
}

fn add_logs(sums: &mut [f64; 2], terms: [f64; 2]) {
    *sums = [log_add(sums[0], terms[0]), log_add(sums[1], terms[1])];
}

impl Counts {
    fn add_move(&mut self, label: [u32; 2], terms: [f64; 2]) {
        add_logs(self.moves.entry(label).or_insert([f64::NEG_INFINITY; 2]), terms);
    }
}

/// The counts for each context, and the best score of each path (infinite in the target).
pub type Findings = (BTreeMap<Vec<i64>, Counts>, Vec<f64>);

pub struct Training {
    /// Its policy is `learned`, and its score says how near a state is to the target.
    spaces: Spaces,
    learned: Arc<Learned>,
    start: Vec<i64>,
    horizon: Horizon,
    /// A path has succeeded once its score is this high. `None` only looks how far paths get.
    level: Option<f64>,
    by_block: Mutex<BTreeMap<u64, Findings>>,
}

/// For each state on a path, how often each of its moves was taken.
type Trail = BTreeMap<Vec<i64>, BTreeMap<[u32; 2], f64>>;

impl Training {
    pub fn new(
        spaces: Spaces,
        learned: Arc<Learned>,
        start: Vec<i64>,
        horizon: Horizon,
        level: Option<f64>,
    ) -> Self {
        Self { spaces, learned, start, horizon, level, by_block: Mutex::default() }
    }

    /// What each block found, in their order.
    pub fn findings(&self) -> Vec<Findings> {
        self.by_block.lock().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    /// The blocks come in order, so that neither threads nor workers change the result.
    pub fn merge<'a>(blocks: impl Iterator<Item = &'a Findings>) -> Findings {
        let mut all = Findings::default();
        for (contexts, scores) in blocks {
            all.1.extend(scores);
            for (key, counts) in contexts {
                let sums = all.0.entry(key.clone()).or_default();
                add_logs(&mut sums.weights, counts.weights);
                counts.moves.iter().for_each(|(label, terms)| sums.add_move(*label, *terms));
            }
        }
        all
    }

    /// Returns the path's log-weight, best score and steps. `taken` gets its moves, by node.
    fn walk(
        &self,
        space: &mut Space,
        stream: &mut Stream,
        taken: &mut HashMap<[u32; 3], f64>,
    ) -> Result<(f64, f64, u64), Failure> {
        let mut node = space.enter(&self.start)?;
        let (mut path, mut best, mut steps) = (Weighed::new(0, self.horizon), f64::NEG_INFINITY, 0);
        let mut going = space.expand(node)?;
        while going && !stream.stopped() && path.leave(space.node(node), stream) {
            let (next, edge) = space.step(node, stream.word())?;
            path.take(edge);
            if self.level.is_some() {
                *taken.entry([node, edge.transition, edge.outcome]).or_default() += 1.0;
            }
            (node, steps) = (next, steps + 1);
            let here = space.node(node);
            best = best.max(if here.kind == Kind::Target { f64::INFINITY } else { here.score });
            if best >= self.level.unwrap_or(f64::INFINITY) {
                return Ok((path.arrive(stream), best, steps));
            }
            going = here.kind == Kind::Open;
            // The counts refer to nodes, so the cache cannot be emptied on the way.
            if steps > LONGEST_PATH {
                return Err(cut_off(space.describe(node)));
            }
        }
        Ok((f64::NEG_INFINITY, best, steps))
    }

    fn count(
        &self,
        space: &Space,
        trail: Trail,
        log_weight: f64,
        contexts: &mut BTreeMap<Vec<i64>, Counts>,
    ) -> Result<(), Failure> {
        let (mut scratch, mut own) =
            (Scratch::default(), BTreeMap::<Vec<i64>, BTreeMap<[u32; 2], [f64; 2]>>::new());
        for (state, taken) in trail {
            space.setting.chain.moves(&state, &mut scratch.registers, &mut scratch.moves)?;
            self.learned.weigh_unmixed(&space.setting, &state, &mut scratch)?;
            let (visits, sums) = (
                taken.values().sum::<f64>(),
                own.entry(self.learned.context.key(&state)).or_default(),
            );
            for (step, chance) in scratch.moves.iter().zip(&scratch.chances) {
                let label = [step.transition, step.outcome];
                let times = taken.get(&label).copied().unwrap_or(0.0);
                if times > 0.0 || *chance > 1e-12 || step.outcome == 0 {
                    let sum = sums.entry(label).or_default();
                    *sum = [sum[0] + times, sum[1] + visits * chance];
                }
            }
        }
        for (key, sums) in own {
            let counts = contexts.entry(key).or_default();
            add_logs(&mut counts.weights, [log_weight, 2.0 * log_weight]);
            sums.into_iter()
                .for_each(|(label, sum)| counts.add_move(label, sum.map(|x| x.ln() + log_weight)));
        }
        Ok(())
    }
}

impl Kernel for Training {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let (mut tally, mut logs, mut findings) =
            (Tally::default(), Vec::new(), Findings::default());
        self.spaces.with(|space| {
            let mut taken = HashMap::new();
            for _ in 0..count {
                if space.is_full() {
                    space.relieve(std::iter::empty())?;
                }
                taken.clear();
                let (log_weight, best, steps) = self.walk(space, stream, &mut taken)?;
                if log_weight > f64::NEG_INFINITY && !taken.is_empty() {
                    let mut trail = Trail::new();
                    for (&[node, transition, outcome], &times) in &taken {
                        trail
                            .entry(space.state(node).to_vec())
                            .or_default()
                            .insert([transition, outcome], times);
                    }
                    self.count(space, trail, log_weight, &mut findings.0)?;
                }
                tally.steps += steps;
                logs.push(log_weight);
                findings.1.push(best);
            }
            Ok(())
        })?;
        tally.weights.record(&logs);
        self.by_block
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(stream.block(), findings);
        Ok(tally)
    }
}
