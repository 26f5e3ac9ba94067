//! Excursions towards a rare target, and their simulation by importance sampling.

use super::clock::log_chance_in_time;
use super::quantities::Collector;
use super::space::Edge;
use super::travel::{Traveller, travel};
use super::{Field, Kind, Node, Setting, Spaces};
use crate::runner::Failure;
use crate::stream::Stream;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Horizon {
    Endless,
    Steps(u64),
    Time(f64),
}

impl Horizon {
    /// Uses up one visit of this mean length. Returns false if the horizon comes first.
    #[inline(always)]
    pub fn spend(&mut self, stay: f64, stream: &mut Stream) -> bool {
        match self {
            Self::Endless => true,
            Self::Steps(0) => false,
            Self::Steps(left) => {
                *left -= 1;
                true
            }
            Self::Time(left) => {
                *left -= stay * stream.exponential();
                *left > 0.0
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub origin: &'a [i64],
    pub horizon: Horizon,
}

/// Estimates, for each job, the chance of reaching the target before the taboo set; or, if it was
/// made to, the time spent in the target until the taboo set is reached.
pub trait Climber: Send + Sync {
    /// Returns the log of each job's estimate, and the steps that all took.
    fn climb(&self, jobs: &[Job], stream: &mut Stream) -> Result<(Vec<f64>, u64), Failure>;

    /// Plain cycles and their steps, if it can run them faster than a cache of states can.
    fn cycles(&self, _: &[i64], _: usize, _: &mut Stream) -> Option<(Vec<Cycle>, u64)> {
        None
    }
}

/// The log of a plain cycle's mean length, and whether it ended at home rather than in the target.
pub type Cycle = (f64, bool);

/// Follows the original chain from states in the target, and adds up its time there.
pub struct Descent(Spaces);

impl Descent {
    pub fn new(setting: &Setting) -> Self {
        let plain =
            Setting::new(setting.chain.clone(), Field::Constant(0.0), setting.taboo.clone());
        Self(Spaces::new(Setting { reward: setting.target.clone(), ..plain }))
    }

    /// Adds to `logs[job]` for each `(job, state)`, and returns the steps.
    pub fn run(
        &self,
        hits: &[(usize, Vec<i64>)],
        logs: &mut [f64],
        stream: &mut Stream,
    ) -> Result<u64, Failure> {
        let paths = hits.iter().map(|(job, state)| (&state[..], Collector { job: *job, sum: 0.0 }));
        self.0.with(|space| {
            travel(space, stream, paths, |space, path, _| {
                logs[path.traveller.job] += Collector::end_of_cycle(space, &path)?.ln();
                Ok(())
            })
        })
    }
}

pub struct ImportanceSampler {
    spaces: Spaces,
    descent: Option<Descent>,
}

/// Holding times are not drawn on the way, but accounted for at the end.
pub(super) struct Weighed {
    pub job: usize,
    pub log_weight: f64,
    pub horizon: Horizon,
    pub stays: Vec<f64>,
}

impl Weighed {
    pub fn new(job: usize, horizon: Horizon) -> Self {
        Self { job, log_weight: 0.0, horizon, stays: Vec::new() }
    }

    /// The log-weight of the path so far, if it has arrived.
    pub fn arrive(&mut self, stream: &mut Stream) -> f64 {
        match self.horizon {
            Horizon::Time(time) => {
                self.log_weight + log_chance_in_time(&mut self.stays, time, stream)
            }
            _ => self.log_weight,
        }
    }
}

impl Traveller for Weighed {
    #[inline(always)]
    fn leave(&mut self, node: &Node, stream: &mut Stream) -> bool {
        if let Horizon::Time(time) = self.horizon {
            self.stays.push(node.stay);
            // Russian roulette ends, without bias, a path that is far too late already.
            if self.stays.len() >= 1024 && self.stays.len().is_power_of_two() {
                let spent: f64 = self.stays.iter().map(|stay| stay.min(time / 64.0)).sum();
                if spent > 64.0 * time {
                    self.log_weight += 8f64.ln();
                    return stream.uniform() < 1.0 / 8.0;
                }
            }
            return true;
        }
        self.horizon.spend(node.stay, stream)
    }

    #[inline(always)]
    fn take(&mut self, edge: &Edge) {
        self.log_weight += edge.log_ratio;
    }

    /// The stays of a timed path are kept, so its length stays capped.
    fn has_horizon(&self) -> bool {
        matches!(self.horizon, Horizon::Steps(_))
    }
}

impl ImportanceSampler {
    pub fn new(setting: Setting, times_the_target: bool) -> Self {
        Self {
            descent: times_the_target.then(|| Descent::new(&setting)),
            spaces: Spaces::new(setting),
        }
    }
}

impl Climber for ImportanceSampler {
    fn climb(&self, jobs: &[Job], stream: &mut Stream) -> Result<(Vec<f64>, u64), Failure> {
        let (mut logs, mut hits) = (vec![f64::NEG_INFINITY; jobs.len()], Vec::new());
        let paths = jobs
            .iter()
            .enumerate()
            .map(|(index, job)| (job.origin, Weighed::new(index, job.horizon)));
        let mut steps = self.spaces.with(|space| {
            travel(space, stream, paths, |space, mut path, stream| {
                if space.node(path.node).kind == Kind::Target {
                    logs[path.traveller.job] = path.traveller.arrive(stream);
                    if self.descent.is_some() {
                        hits.push((path.traveller.job, space.state(path.node).to_vec()));
                    }
                }
                Ok(())
            })
        })?;
        if let Some(descent) = &self.descent {
            steps += descent.run(&hits, &mut logs, stream)?;
        }
        Ok((logs, steps))
    }
}
