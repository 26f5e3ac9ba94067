//! The chance of being in the target at the horizon, split by the last exit from a home state.
//!
//! If the chain is in the target at time `T` and left home `u` before, it was at home at `T - u`.
//! So one steered excursion picks `u` among its moments in the target, and one plain path says
//! whether the chain was at home when that excursion had to set out.

use super::clock::hurry;
use super::excursions::Weighed;
use super::quantities::Visitor;
use super::travel::{Traveller, travel};
use super::{Field, Horizon, Kind, Node, Setting, Spaces};
use crate::runner::{Failure, Kernel};
use crate::special::log_add;
use crate::stream::Stream;
use crate::tally::Tally;

pub struct LastExit {
    steered: Spaces,
    /// The original chain up to its return home, with a reward of 1 in the target.
    onward: Spaces,
    /// The original chain, with a reward of 1 at home.
    plain: Spaces,
    start: Vec<i64>,
    home: Option<Vec<i64>>,
    horizon: Horizon,
}

/// An excursion from its arrival in the target on. It picks one of its moments there, uniformly.
struct Watcher {
    job: usize,
    log_weight: f64,
    horizon: Horizon,
    /// The time, or the visits, in the target so far.
    inside: f64,
    /// What was left of the horizon at the moment that is picked.
    picked: Horizon,
    ends_inside: bool,
}

impl Watcher {
    /// Adds a stretch in the target that starts now.
    fn watch(&mut self, length: f64, stream: &mut Stream) {
        self.inside += length;
        let offset = stream.uniform() * self.inside;
        if offset < length {
            self.picked = match self.horizon {
                Horizon::Steps(left) => Horizon::Steps(left.saturating_sub(offset as u64)),
                Horizon::Time(left) => Horizon::Time(left - offset),
                Horizon::Endless => Horizon::Endless,
            };
        }
    }

    /// The time, or the visits, from now up to the horizon.
    fn rest(&self) -> f64 {
        match self.horizon {
            Horizon::Steps(left) => left as f64 + 1.0,
            Horizon::Time(left) => left,
            Horizon::Endless => f64::INFINITY,
        }
    }
}

impl Traveller for Watcher {
    #[inline(always)]
    fn leave(&mut self, node: &Node, stream: &mut Stream) -> bool {
        let mut after = self.horizon;
        let goes_on = after.spend(node.stay, stream);
        if node.reward > 0.0 {
            let length = match (self.horizon, after) {
                (Horizon::Time(before), Horizon::Time(left)) => before - left.max(0.0),
                _ => 1.0,
            };
            self.watch(length, stream);
        }
        self.horizon = after;
        goes_on
    }

    fn has_horizon(&self) -> bool {
        true
    }
}

impl LastExit {
    /// The setting's taboo set is the home, if there is one. The home is not in the target.
    pub fn new(
        setting: Setting,
        start: Vec<i64>,
        home: Option<Vec<i64>>,
        horizon: Horizon,
    ) -> Self {
        let nowhere = || Field::Constant(0.0);
        let rewarded = |taboo, reward| {
            Spaces::new(Setting { reward, ..Setting::new(setting.chain.clone(), nowhere(), taboo) })
        };
        let onward = rewarded(setting.taboo.clone(), setting.target.clone());
        let plain = rewarded(nowhere(), setting.taboo.clone());
        Self { steered: Spaces::new(setting), onward, plain, start, home, horizon }
    }

    /// The excursions that reach the target in time, each followed to its end. Those `from_home`
    /// begin at the moment of leaving it.
    fn excursions(
        &self,
        origin: &[i64],
        from_home: bool,
        count: usize,
        stream: &mut Stream,
        steps: &mut u64,
    ) -> Result<Vec<Watcher>, Failure> {
        let (mut states, mut arrivals, mut ended) = (Vec::new(), Vec::new(), Vec::new());
        let climbs = (0..count).map(|job| (origin, Weighed::new(job, self.horizon)));
        *steps += self.steered.with(|space| {
            travel(space, stream, climbs, |space, path, stream| {
                if space.node(path.node).kind != Kind::Target {
                    return Ok(());
                }
                let Weighed { job, mut log_weight, mut horizon, stays } = path.traveller;
                if let Horizon::Time(time) = horizon {
                    let (skipped, drawn) = stays.split_at(usize::from(from_home));
                    let (used, log_ratio) = hurry(drawn, drawn, time, stream);
                    if used >= time {
                        return Ok(());
                    }
                    // The chain leaves home at the inverse of its mean stay there.
                    log_weight += log_ratio - skipped.first().map_or(0.0, |stay| stay.ln());
                    horizon = Horizon::Time(time - used);
                }
                let (inside, picked, ends_inside) = (0.0, horizon, false);
                arrivals.push(Watcher { job, log_weight, horizon, inside, picked, ends_inside });
                states.extend_from_slice(space.state(path.node));
                Ok(())
            })
        })?;
        *steps += self.onward.with(|space| {
            travel(
                space,
                stream,
                states.chunks(origin.len()).zip(arrivals),
                |space, path, stream| {
                    let (node, mut watcher) = (space.node(path.node), path.traveller);
                    watcher.ends_inside = node.reward > 0.0;
                    if watcher.ends_inside && node.kind == Kind::Stuck {
                        watcher.watch(watcher.rest(), stream);
                    }
                    ended.push(watcher);
                    Ok(())
                },
            )
        })?;
        Ok(ended)
    }
}

impl Kernel for LastExit {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let (mut tally, mut logs) = (Tally::default(), vec![f64::NEG_INFINITY; count]);
        if self.home.as_ref() != Some(&self.start) {
            let direct = self.excursions(&self.start, false, count, stream, &mut tally.steps)?;
            for watcher in direct.iter().filter(|watcher| watcher.ends_inside) {
                logs[watcher.job] = watcher.log_weight;
            }
        }
        if let Some(home) = &self.home {
            let ended = self.excursions(home, true, count, stream, &mut tally.steps)?;
            let earlier = ended.iter().enumerate().map(|(job, watcher)| {
                (&self.start[..], Visitor { job, horizon: watcher.picked, sum: 0.0 })
            });
            tally.steps += self.plain.with(|space| {
                travel(space, stream, earlier, |space, path, _| {
                    if space.node(path.node).reward > 0.0 {
                        let Watcher { job, log_weight, inside, .. } = ended[path.traveller.job];
                        logs[job] = log_add(logs[job], log_weight + inside.ln());
                    }
                    Ok(())
                })
            })?;
        }
        tally.weights.record(&logs);
        Ok(tally)
    }
}
