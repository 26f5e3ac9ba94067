//! Kernels for the quantities that users ask of a chain.

use std::iter::repeat_n;
use std::sync::Arc;

use super::travel::{Path, Traveller, travel};
use super::{Climber, Cycle, Field, Horizon, Job, Kind, Node, Setting, Space, Spaces};
use crate::runner::{Failure, Kernel};
use crate::special::log_add;
use crate::stream::Stream;
use crate::tally::Tally;

/// Of a path's visits to the home state, at most this many start an excursion.
const MOST_EXCURSIONS: usize = 32;

/// Adds up reward times mean holding time.
pub(super) struct Collector {
    pub job: usize,
    pub sum: f64,
}

impl Traveller for Collector {
    #[inline(always)]
    fn leave(&mut self, node: &Node, _: &mut Stream) -> bool {
        self.sum += node.reward * node.stay;
        true
    }
}

impl Collector {
    pub fn end_of_cycle(space: &Space, path: &Path<Self>) -> Result<f64, Failure> {
        if space.node(path.node).stay.is_infinite() {
            let state = space.describe(path.node);
            return Err(format!(
                "the chain can be absorbed in state {state}, so its cycles do not end"
            )
            .into());
        }
        Ok(path.traveller.sum)
    }
}

/// Adds up the reward of each visit, within a horizon.
pub(super) struct Visitor {
    pub job: usize,
    pub horizon: Horizon,
    pub sum: f64,
}

impl Traveller for Visitor {
    #[inline(always)]
    fn leave(&mut self, node: &Node, stream: &mut Stream) -> bool {
        self.sum += node.reward;
        self.horizon.spend(node.stay, stream)
    }

    fn has_horizon(&self) -> bool {
        self.horizon != Horizon::Endless
    }
}

/// Crude Monte Carlo for the reward where a path ends, or for its sum along the path.
pub struct Plain {
    pub spaces: Spaces,
    pub start: Vec<i64>,
    pub horizon: Horizon,
    pub cumulative: bool,
}

impl Kernel for Plain {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let (mut tally, mut logs) = (Tally::default(), Vec::with_capacity(count));
        let paths = (0..count)
            .map(|job| (&self.start[..], Visitor { job, horizon: self.horizon, sum: 0.0 }));
        tally.steps = self.spaces.with(|space| {
            travel(space, stream, paths, |space, path, _| {
                let node = space.node(path.node);
                if self.cumulative && node.kind == Kind::Stuck && node.reward > 0.0 {
                    return Err(format!(
                        "the sum is infinite: state {} absorbs, and has a reward",
                        space.describe(path.node)
                    )
                    .into());
                }
                let value = node.reward + if self.cumulative { path.traveller.sum } else { 0.0 };
                logs.push(if value > 0.0 { value.ln() } else { f64::NEG_INFINITY });
                Ok(())
            })
        })?;
        tally.weights.record(&logs);
        Ok(tally)
    }
}

#[derive(Clone, Copy)]
pub enum Quantity {
    Hitting(Horizon),
    /// Time in the target in a cycle, over a cycle's length.
    Stationary,
    /// The time until the target or the cycle's end, over the chance that it is the target.
    MeanTime,
}

/// Splits a quantity into excursions from a home state. The rare part of each goes to a climber,
/// whose taboo set includes the home; the rest is simulated as it is, and independently.
pub struct Regenerative {
    quantity: Quantity,
    climber: Arc<dyn Climber>,
    start: Vec<i64>,
    home: Option<Vec<i64>>,
    plain: Spaces,
}

/// Notes when it leaves the home state, which has a score of 1. Keeps a uniform sample of those times.
struct Scout {
    job: usize,
    horizon: Horizon,
    set_out: bool,
    visits: u64,
    kept: Vec<Horizon>,
}

impl Traveller for Scout {
    #[inline(always)]
    fn leave(&mut self, node: &Node, stream: &mut Stream) -> bool {
        if std::mem::replace(&mut self.set_out, true) && node.score > 0.0 {
            self.visits += 1;
            if self.kept.len() < MOST_EXCURSIONS {
                self.kept.push(self.horizon);
            } else if let Some(slot) =
                self.kept.get_mut((stream.uniform() * self.visits as f64) as usize)
            {
                *slot = self.horizon;
            }
        }
        self.horizon.spend(node.stay, stream)
    }

    fn has_horizon(&self) -> bool {
        self.horizon != Horizon::Endless
    }
}

impl Regenerative {
    /// `setting` has the problem's own sets, without the home. Only `Hitting` may lack a home.
    pub fn new(
        quantity: Quantity,
        climber: Arc<dyn Climber>,
        setting: &Setting,
        start: Vec<i64>,
        home: Option<Vec<i64>>,
    ) -> Self {
        let at_home = home.as_deref().map_or(Field::Constant(0.0), Field::only);
        let Setting { chain, target, taboo, .. } = setting.clone();
        let timed = |target, taboo| Setting {
            reward: Field::Constant(1.0),
            ..Setting::new(chain.clone(), target, taboo)
        };
        let plain = match quantity {
            Quantity::Hitting(_) => {
                Setting { score: at_home, ..Setting::new(chain.clone(), target, taboo) }
            }
            Quantity::Stationary => timed(Field::Constant(0.0), at_home),
            Quantity::MeanTime => timed(target, at_home),
        };
        Self { quantity, climber, start, home, plain: Spaces::new(plain) }
    }

    fn climb(
        &self,
        jobs: &[Job],
        stream: &mut Stream,
        steps: &mut u64,
    ) -> Result<Vec<f64>, Failure> {
        let (logs, taken) = self.climber.climb(jobs, stream)?;
        *steps += taken;
        Ok(logs)
    }

    /// The event is split by the last visit to the home before it.
    fn hitting(
        &self,
        count: usize,
        horizon: Horizon,
        stream: &mut Stream,
        steps: &mut u64,
    ) -> Result<Vec<f64>, Failure> {
        let mut logs =
            self.climb(&vec![Job { origin: &self.start, horizon }; count], stream, steps)?;
        let Some(home) = &self.home else { return Ok(logs) };
        let (mut jobs, mut owners) = (Vec::new(), Vec::new());
        let scout = |job| {
            (&self.start[..], Scout { job, horizon, set_out: false, visits: 0, kept: Vec::new() })
        };
        *steps += self.plain.with(|space| {
            travel(space, stream, (0..count).map(scout), |_, path, _| {
                let Scout { job, visits, kept, .. } = path.traveller;
                owners
                    .extend(repeat_n((job, (visits as f64 / kept.len() as f64).ln()), kept.len()));
                jobs.extend(kept.into_iter().map(|horizon| Job { origin: home, horizon }));
                Ok(())
            })
        })?;
        for ((job, log_factor), log) in owners.into_iter().zip(self.climb(&jobs, stream, steps)?) {
            logs[job] = log_add(logs[job], log + log_factor);
        }
        Ok(logs)
    }

    fn cycles(
        &self,
        origin: &[i64],
        count: usize,
        stream: &mut Stream,
        steps: &mut u64,
    ) -> Result<Vec<Cycle>, Failure> {
        if let Some((cycles, taken)) = self.climber.cycles(origin, count, stream) {
            *steps += taken;
            return Ok(cycles);
        }
        let mut cycles = vec![(0.0, true); count];
        let paths = (0..count).map(|job| (origin, Collector { job, sum: 0.0 }));
        *steps += self.plain.with(|space| {
            travel(space, stream, paths, |space, path, _| {
                let at_home = space.node(path.node).kind == Kind::Taboo;
                cycles[path.traveller.job] = (Collector::end_of_cycle(space, &path)?.ln(), at_home);
                Ok(())
            })
        })?;
        Ok(cycles)
    }
}

impl Kernel for Regenerative {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let mut tally = Tally::default();
        let steps = &mut tally.steps;
        if let Quantity::Hitting(horizon) = self.quantity {
            tally.weights.record(&self.hitting(count, horizon, stream, steps)?);
            return Ok(tally);
        }
        let home = self.home.as_ref().unwrap_or(&self.start);
        let jobs = vec![Job { origin: home, horizon: Horizon::Endless }; count];
        let rare = self.climb(&jobs, stream, steps)?;
        let mut lengths: Vec<f64> =
            self.cycles(home, count, stream, steps)?.into_iter().map(|cycle| cycle.0).collect();
        if *home != self.start {
            // With a first stretch of length A, the mean time is (A p + P(it ends at home) C) / p.
            // A second estimate of p keeps the numerator independent of the denominator.
            let (firsts, again) = (
                self.cycles(&self.start, count, stream, steps)?,
                self.climb(&jobs, stream, steps)?,
            );
            for ((length, (first, at_home)), chance) in lengths.iter_mut().zip(firsts).zip(again) {
                *length =
                    log_add(first + chance, if at_home { *length } else { f64::NEG_INFINITY });
            }
        }
        let (above, below) = if let Quantity::Stationary = self.quantity {
            (rare, lengths)
        } else {
            (lengths, rare)
        };
        tally.weights.record(&above);
        tally.divisor.record(&below);
        Ok(tally)
    }
}
