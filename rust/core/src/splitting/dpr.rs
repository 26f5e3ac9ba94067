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
    census: Option<Arc<Mutex<Census>>>,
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
    events: Vec<Event>,
    sums: Vec<ScaledSum>,
    census: Option<Census>,
}

impl<S> Dpr<S> {
    pub fn new(
        worlds: S,
        harvest: Harvest,
        heights: Vec<f64>,
        census: Option<Arc<Mutex<Census>>>,
    ) -> Self {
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

/// What a step did to a particle, but for a fall or nothing at all.
#[derive(Clone, Copy, Default)]
struct Event {
    place: u32,
    level_before: u16,
}

/// Gives each particle its new level and drops those that fell, without a branch on either, since
/// they are coin tosses. Notes those that rose or ended. Returns how many are left, and the notes.
#[inline(never)]
fn review<W: World>(
    world: &W,
    group: &mut [Particle<W::Point, Tag>],
    events: &mut [Event],
) -> (usize, usize) {
    let (mut kept, mut noted) = (0, 0);
    for read in 0..group.len() {
        let particle = group[read];
        let (sight, tag) = (world.look(&particle.point), particle.tag);
        let level = sight.level.max(tag.base);
        let lives = level >= tag.floor;
        group[kept] = particle;
        group[kept].tag.level = level;
        events[noted] = Event { place: kept as u32, level_before: tag.level };
        noted += usize::from(lives & ((level > tag.level) | (sight.kind != Kind::Open)));
        kept += usize::from(lives);
    }
    (kept, noted)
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

    /// Replaces the particles from `first` on, which have just moved, by their successors.
    fn settle(&mut self, first: usize, stream: &mut Stream) -> Result<(), Failure> {
        let (kept, noted) = review(self.world, &mut self.stack[first..], &mut self.events);
        self.stack.truncate(first + kept);
        // From the top down, so that a particle moved into a gap has already been dealt with.
        for note in (0..noted).rev() {
            let Event { place, level_before } = self.events[note];
            let particle = self.stack[first + place as usize];
            if self.world.look(&particle.point).kind == Kind::Open {
                self.split(particle, level_before, stream)?;
            } else {
                // On a rise, the offspring would all end here too, so their mean stands in for them.
                let amount = self.scheme.harvest.at_the_end(self.world, &particle.point)?;
                self.collect(
                    Tag { level: particle.tag.level.min(level_before), ..particle.tag },
                    amount,
                );
                self.stack.swap_remove(first + place as usize);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn split(
        &mut self,
        mut child: Particle<W::Point, Tag>,
        before: u16,
        stream: &mut Stream,
    ) -> Result<(), Failure> {
        let mut population = 1.0;
        for level in before + 1..child.tag.level + 1 {
            let rate = self.scheme.rates[level as usize];
            let births = (population * (rate - 1.0) + stream.uniform()) as u32 as usize;
            (child.tag.floor, population) = (level, population * rate);
            if let Some(census) = &mut self.census {
                census.arrivals[level as usize] += 1;
                census.births[level as usize] += births as u64;
            }
            let size = self.stack.len() + births;
            if size > MOST_PARTICLES {
                return Err(exploded(&format!(
                    "over {MOST_PARTICLES} particles were alive at once"
                )));
            }
            // Writing four and taking some back spares a branch on a random number.
            self.stack.extend([child; 4]);
            if births > 4 { self.stack.resize(size, child) } else { self.stack.truncate(size) }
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
            self.settle(first, stream)?;
        }
        Ok(steps)
    }
}

impl<S: Worlds> Climber for Dpr<S> {
    fn climb(&self, jobs: &[Job], stream: &mut Stream) -> Result<(Vec<f64>, u64), Failure> {
        self.worlds.lend(|world| {
            let zeros = || vec![0; self.heights.len()];
            let mut forest = Forest {
                scheme: self,
                world,
                stack: Vec::new(),
                events: vec![Event::default(); S::World::BATCH],
                sums: vec![ScaledSum::default(); jobs.len()],
                census: self.census.as_ref().map(|_| Census { arrivals: zeros(), births: zeros() }),
            };
            let steps = forest.grow(jobs, stream)?;
            if let (Some(shared), Some(own)) = (&self.census, forest.census) {
                let Census { arrivals, births } =
                    &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
                for (totals, counts) in [(arrivals, own.arrivals), (births, own.births)] {
                    totals.resize(counts.len(), 0);
                    totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
                }
            }
            Ok((forest.sums.into_iter().map(ScaledSum::ln).collect(), steps))
        })
    }
}
