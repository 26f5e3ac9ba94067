//! Generalised direct probability redistribution (Dean and Dupuis). RESTART is its special case
//! with whole splitting rates.
//!
//! A particle at level `l` weighs `exp(-V[l])`. One that rises from `j` to `k` gets, for each `l` in
//! `(j, k]`, on average `(exp(V[l]) - exp(V[l - 1])) / exp(V[j])` offspring, which die on falling
//! below `l`. The newest particles move first, so the population in memory stays small.

use std::sync::{Arc, Mutex, PoisonError};

use super::world::{Harvest, Particle, ScaledSum, World, Worlds};
use crate::markov::{Climber, Horizon, Job, Kind, Unsuitable};
use crate::runner::Failure;
use crate::stream::Stream;

const MOST_PARTICLES: usize = 1 << 21;
/// The most steps that the roots of one batch may take between them.
const MOST_STEPS: u64 = 400_000_000;

/// Counts for each level, over all jobs so far.
#[derive(Clone, Default)]
pub struct Census {
    /// How often a particle rose to the level.
    pub arrivals: Vec<u64>,
    /// How many offspring were born there.
    pub births: Vec<u64>,
}

pub struct Dpr<S> {
    /// Their score is the level, from 0 to the last index of `heights`.
    worlds: S,
    harvest: Harvest,
    /// `V`, rising from 0.
    heights: Vec<f64>,
    /// `exp(V[l] - V[l - 1])`.
    rates: Vec<f64>,
    census: Arc<Mutex<Census>>,
}

#[derive(Clone, Copy)]
struct Tag {
    job: u32,
    /// The level of the job's origin. Lower levels count as that one.
    base: u16,
    level: u16,
    /// It dies below this level.
    floor: u16,
}

/// The state of one call.
struct Forest<'a, S, W: World> {
    scheme: &'a Dpr<S>,
    world: &'a mut W,
    stack: Vec<Particle<W::Point, Tag>>,
    sums: Vec<ScaledSum>,
    census: Census,
}

impl<S> Dpr<S> {
    pub fn new(worlds: S, harvest: Harvest, heights: Vec<f64>, census: Arc<Mutex<Census>>) -> Self {
        let rates =
            std::iter::once(1.0).chain(heights.windows(2).map(|pair| (pair[1] - pair[0]).exp()));
        // A whole rate stays whole in spite of its trip through a logarithm.
        let tidy = |rate: f64| if (rate - rate.round()).abs() < 1e-9 { rate.round() } else { rate };
        Self { worlds, harvest, rates: rates.map(tidy).collect(), heights, census }
    }
}

fn exploded(what: &str) -> Failure {
    Box::new(Unsuitable(format!(
        "{what}, so no estimate is given. Either the population explodes, because the importance \
         function rises faster than the chance of getting there falls: lower the rates, or leave \
         them to the pilot run. Or paths never end: give a horizon, or a set in which they end"
    )))
}

/// A bit for each of up to 64 particles, and the levels that they had before their step.
struct Changes {
    rose: u64,
    fell: u64,
    ended: u64,
    before: [u16; 64],
}

/// Gives each particle its new level. Whether it rises or falls is a coin toss, so not a branch.
#[inline(never)]
fn review<W: World>(world: &W, group: &mut [Particle<W::Point, Tag>]) -> Changes {
    let (mut rose, mut fell, mut ended, mut before) = (0, 0, 0, [0; 64]);
    for (Particle { point, tag, .. }, before) in group.iter_mut().zip(&mut before).rev() {
        let sight = world.look(point);
        *before = std::mem::replace(&mut tag.level, sight.level.max(tag.base));
        rose = 2 * rose + u64::from(tag.level > *before);
        fell = 2 * fell + u64::from(tag.level < tag.floor);
        ended = 2 * ended + u64::from(sight.kind != Kind::Open);
    }
    Changes { rose, fell, ended, before }
}

/// The places of the set bits, from the highest down.
fn places(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = bits.checked_ilog2()?;
        bits ^= 1 << place;
        Some(place as usize)
    })
}

impl<S, W: World> Forest<'_, S, W> {
    #[inline(always)]
    fn collect(&mut self, tag: Tag, amount: f64) {
        if amount > 0.0 {
            let heights = &self.scheme.heights;
            self.sums[tag.job as usize]
                .add(heights[tag.base as usize] - heights[tag.level as usize], amount);
        }
    }

    /// Lets the particles from `first` on collect and use up their visit, and drops those whose
    /// horizon has come.
    fn spend_visits(&mut self, first: usize, stream: &mut Stream) -> Result<(), Failure> {
        let mut kept = first;
        for index in first..self.stack.len() {
            let mut particle = self.stack[index];
            let sight = self.world.look(&particle.point);
            if particle.horizon.spend(sight.stay, stream) {
                self.collect(particle.tag, self.scheme.harvest.on_the_way(&sight));
                self.stack[kept] = particle;
                kept += 1;
            } else {
                self.collect(
                    particle.tag,
                    self.scheme.harvest.at_the_end(self.world, &particle.point)?,
                );
            }
        }
        self.stack.truncate(kept);
        Ok(())
    }

    /// Deals with the particles in `first..last` after their step. Those behind them are done.
    fn settle(&mut self, first: usize, last: usize, stream: &mut Stream) -> Result<(), Failure> {
        let Changes { rose, fell, ended, before } =
            review(self.world, &mut self.stack[first..last]);
        for place in places(ended & !fell) {
            let Particle { point, tag, .. } = self.stack[first + place];
            // On a rise, the offspring would all end here too, so their mean stands in for them.
            let amount = self.scheme.harvest.at_the_end(self.world, &point)?;
            self.collect(Tag { level: tag.level.min(before[place]), ..tag }, amount);
        }
        self.split(places(rose & !ended).map(|place| (first + place, before[place])), stream)?;
        for place in places(fell | ended) {
            self.stack.swap_remove(first + place);
        }
        Ok(())
    }

    #[inline(always)]
    fn split(
        &mut self,
        risers: impl Iterator<Item = (usize, u16)>,
        stream: &mut Stream,
    ) -> Result<(), Failure> {
        let (stack, census, rates) = (&mut self.stack, &mut self.census, &self.scheme.rates[..]);
        for (index, before) in risers {
            let (mut child, mut population) = (stack[index], 1.0);
            for level in before + 1..child.tag.level + 1 {
                let rate = rates[level as usize];
                let births = (population * (rate - 1.0) + stream.uniform()) as u32 as usize;
                (child.tag.floor, population) = (level, population * rate);
                census.arrivals[level as usize] += 1;
                census.births[level as usize] += births as u64;
                let size = stack.len() + births;
                if size > MOST_PARTICLES {
                    return Err(exploded(&format!(
                        "over {MOST_PARTICLES} particles were alive at once"
                    )));
                }
                // Writing four and taking some back spares a branch on a random number.
                stack.extend([child; 4]);
                if births > 4 { stack.resize(size, child) } else { stack.truncate(size) }
            }
        }
        Ok(())
    }

    fn grow(&mut self, jobs: &[Job], stream: &mut Stream) -> Result<u64, Failure> {
        let plain = self.scheme.harvest == Harvest::AtTheEnd
            && jobs.iter().all(|job| job.horizon == Horizon::Endless);
        let mut waiting = (0..).zip(jobs);
        let (mut steps, mut steps_at_last_root) = (0, 0);
        while !stream.stopped() {
            self.world.tidy(self.stack.iter_mut().map(|particle| &mut particle.point))?;
            // Most roots start where the last one did, which spares a look-up.
            let mut last_origin: Option<(&[i64], _)> = None;
            while self.stack.len() < W::BATCH {
                let Some((job, &Job { origin, horizon })) = waiting.next() else { break };
                let (point, goes) = match last_origin {
                    Some((last, known)) if std::ptr::eq(last, origin) => known,
                    _ => last_origin.insert((origin, self.world.origin(origin)?)).1,
                };
                let base = self.world.look(&point).level;
                let tag = Tag { job, base, level: base, floor: 0 };
                match goes {
                    true => self.stack.push(Particle { point, horizon, tag }),
                    false => self.collect(tag, self.scheme.harvest.at_the_end(self.world, &point)?),
                }
                steps_at_last_root = steps;
            }
            if self.stack.is_empty() {
                break;
            }
            if steps - steps_at_last_root > MOST_STEPS {
                return Err(exploded(&format!("a few roots took over {MOST_STEPS} steps")));
            }
            let first = self.stack.len().saturating_sub(W::BATCH);
            if !plain {
                self.spend_visits(first, stream)?;
            }
            self.world.advance(&mut self.stack[first..], stream)?;
            steps += (self.stack.len() - first) as u64;
            let end = self.stack.len();
            for group in (first..end).step_by(64).rev() {
                self.settle(group, end.min(group + 64), stream)?;
            }
        }
        Ok(steps)
    }
}

impl<S: Worlds> Climber for Dpr<S> {
    fn climb(&self, jobs: &[Job], stream: &mut Stream) -> Result<(Vec<f64>, u64), Failure> {
        self.worlds.lend(|world| {
            let zeros = vec![0; self.heights.len()];
            let (sums, census) = (
                vec![ScaledSum::default(); jobs.len()],
                Census { arrivals: zeros.clone(), births: zeros },
            );
            let mut forest = Forest { scheme: self, world, stack: Vec::new(), sums, census };
            let steps = forest.grow(jobs, stream)?;
            let Census { arrivals, births } =
                &mut *self.census.lock().unwrap_or_else(PoisonError::into_inner);
            for (totals, counts) in
                [(arrivals, forest.census.arrivals), (births, forest.census.births)]
            {
                totals.resize(counts.len(), 0);
                totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
            }
            Ok((forest.sums.into_iter().map(ScaledSum::ln).collect(), steps))
        })
    }
}
