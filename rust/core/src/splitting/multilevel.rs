//! Splitting with a fixed number of particles: fixed effort, and adaptive multilevel splitting.
//!
//! Both go in stages. A stage drops the particles that never got past a level, and replaces each by
//! a copy of a survivor from where that first did. The product of the surviving shares is unbiased.
//! An adaptive level is a quantile of the particles' best scores, and all particles tied at it go
//! together, which keeps it unbiased on integer scores (Brehier, Gazeau, Goudenege, Lelievre and
//! Rousset, 2016).

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::world::{Harvest, Particle, World, Worlds};
use crate::markov::{Climber, Horizon, Job, Kind, Unsuitable};
use crate::runner::Failure;
use crate::stream::Stream;

/// Only a part of the particles moves at any time, so it takes several batches to fill one.
const BATCHES_TOGETHER: usize = 4;
const MOST_STAGES: usize = 100_000;
/// The most steps of one stage, and the most records that are kept in all.
const MOST_STEPS: u64 = 400_000_000;
const MOST_RECORDS: usize = 1 << 22;
/// Beyond this are the marks for the start and for the target, which no user's score may imitate.
const HIGHEST_SCORE: f64 = 1e299;

pub enum Levels {
    /// A particle stops as soon as it is past the stage's level.
    Fixed(Vec<f64>),
    /// Each stage drops at least this share. It gives up once the log-chance is below `floor`.
    Adaptive { dropped: f64, floor: f64 },
}

pub type Trace = Arc<Mutex<Vec<(f64, f64)>>>;

pub struct Multilevel<S> {
    /// A state with a reward counts as reached.
    pub worlds: S,
    pub harvest: Harvest,
    pub particles: usize,
    pub levels: Levels,
    /// If given, gets each stage's level and the log-chance of getting past it. An infinite level
    /// stands for the target.
    pub trace: Option<Trace>,
}

/// A path's states at which its score was higher than ever, with that score.
type Records<P> = Vec<Particle<P, f64>>;

fn best<P>(records: &Records<P>) -> f64 {
    records.last().map_or(f64::NEG_INFINITY, |record| record.tag)
}

fn too_long(what: &str) -> Failure {
    Box::new(Unsuitable(format!(
        "{what}, so no estimate is given. Paths may never end: give a horizon, or a set in which \
         they end. Or the score may rise for ever without leading to the target"
    )))
}

/// Continues the chosen paths from their last records until they end, reach the target, or pass
/// `enough`. Returns the steps.
fn extend<W: World>(
    world: &mut W,
    paths: &mut [Records<W::Point>],
    chosen: &[usize],
    enough: f64,
    stream: &mut Stream,
) -> Result<u64, Failure> {
    let (mut moving, mut steps) = (Vec::new(), 0);
    for &path in chosen {
        if let Some(&Particle { point, horizon, tag }) =
            paths[path].last().filter(|last| last.tag <= enough && last.tag < f64::INFINITY)
        {
            moving.push(Particle { point, horizon, tag: (path, tag) });
        }
    }
    let mut records: usize = paths.iter().map(Vec::len).sum();
    while !moving.is_empty() && !stream.stopped() {
        let kept = paths.iter_mut().flatten().map(|record| &mut record.point);
        world.tidy(moving.iter_mut().map(|particle| &mut particle.point).chain(kept))?;
        moving.retain_mut(|particle| {
            particle.horizon == Horizon::Endless
                || particle.horizon.spend(world.look(&particle.point).stay, stream)
        });
        world.advance(&mut moving, stream)?;
        steps += moving.len() as u64;
        moving.retain_mut(|Particle { point, horizon, tag: (path, best) }| {
            let sight = world.look(point);
            let score = if sight.reward > 0.0 {
                f64::INFINITY
            } else {
                sight.score.clamp(-HIGHEST_SCORE, HIGHEST_SCORE)
            };
            let going = sight.kind == Kind::Open || score == f64::INFINITY;
            if score > *best && going {
                paths[*path].push(Particle { point: *point, horizon: *horizon, tag: score });
                (*best, records) = (score, records + 1);
            }
            going && score <= enough && score < f64::INFINITY
        });
        if steps > MOST_STEPS || records > MOST_RECORDS {
            return Err(too_long("a stage of splitting did not end"));
        }
    }
    Ok(steps)
}

impl<S: Worlds> Multilevel<S> {
    /// Runs one replication for each job. They take their stages together, so that a world that
    /// pays for each call gets large batches.
    fn replicate(
        &self,
        world: &mut S::World,
        jobs: &[Job],
        stream: &mut Stream,
        steps: &mut u64,
    ) -> Result<Vec<f64>, Failure> {
        let (mut paths, mut chosen, mut running) = (Vec::new(), Vec::new(), Vec::new());
        let mut logs = vec![f64::NEG_INFINITY; jobs.len()];
        for (index, job) in jobs.iter().enumerate() {
            let (point, goes) = world.origin(job.origin)?;
            let reached = world.look(&point).reward > 0.0;
            let tag = if reached { f64::INFINITY } else { f64::MIN };
            let first = Particle { point, horizon: job.horizon, tag };
            paths.resize(paths.len() + self.particles, vec![first]);
            if goes || reached {
                logs[index] = 0.0;
                running.push(index);
                chosen.extend(self.span(index));
            }
        }
        for stage in 0..MOST_STAGES {
            let enough = match &self.levels {
                Levels::Fixed(levels) => levels.get(stage).copied().unwrap_or(f64::MAX),
                Levels::Adaptive { .. } => f64::MAX,
            };
            *steps += extend(world, &mut paths, &chosen, enough, stream)?;
            chosen.clear();
            running.retain(|&index| {
                let span = self.span(index);
                let next = self.select(&mut paths[span.clone()], enough, &mut logs[index], stream);
                chosen.extend(next.iter().map(|path| span.start + path));
                !next.is_empty()
            });
            if running.is_empty() {
                self.add_harvests(world, &paths, &mut logs, stream, steps)?;
                return Ok(logs);
            }
        }
        Err(too_long("splitting took too many stages"))
    }

    /// Where a replication's paths are among all.
    fn span(&self, replication: usize) -> Range<usize> {
        replication * self.particles..(replication + 1) * self.particles
    }

    /// Ends a stage of one replication. Returns the paths that move next: none once it is over.
    fn select<P: Copy>(
        &self,
        paths: &mut [Records<P>],
        enough: f64,
        log_chance: &mut f64,
        stream: &mut Stream,
    ) -> Vec<usize> {
        let (level, floor) = match self.levels {
            Levels::Fixed(_) => (enough, f64::NEG_INFINITY),
            Levels::Adaptive { dropped, floor } => {
                let mut bests: Vec<f64> = paths.iter().map(best).collect();
                let rank = ((dropped * self.particles as f64) as usize).min(self.particles - 1);
                (bests.select_nth_unstable_by(rank, f64::total_cmp).1.min(f64::MAX), floor)
            }
        };
        let (survivors, dropped): (Vec<usize>, Vec<usize>) =
            (0..self.particles).partition(|&i| best(&paths[i]) > level);
        *log_chance += (survivors.len() as f64 / self.particles as f64).ln();
        let arrived = level == f64::MAX;
        if let Some(trace) = &self.trace {
            trace
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push((if arrived { f64::INFINITY } else { level }, *log_chance));
        }
        if survivors.is_empty() || *log_chance < floor || stream.stopped() {
            *log_chance = f64::NEG_INFINITY;
            return Vec::new();
        }
        if arrived {
            return Vec::new();
        }
        for &survivor in &survivors {
            paths[survivor].retain(|record| record.tag > level);
        }
        for &path in &dropped {
            let parent = survivors[(stream.uniform() * survivors.len() as f64) as usize];
            paths[path] = vec![paths[parent][0]];
        }
        if let Levels::Fixed(_) = self.levels { (0..self.particles).collect() } else { dropped }
    }

    /// Multiplies each replication's chance by what its particles that have reached the target
    /// collect from there on, on average.
    fn add_harvests(
        &self,
        world: &mut S::World,
        paths: &[Records<<S::World as World>::Point>],
        logs: &mut [f64],
        stream: &mut Stream,
        steps: &mut u64,
    ) -> Result<(), Failure> {
        if self.harvest != Harvest::OverTime {
            return Ok(());
        }
        let (mut moving, before) = (Vec::new(), *steps);
        let (mut sums, mut counts) = (vec![0.0; logs.len()], vec![0.0_f64; logs.len()]);
        for (path, records) in paths.iter().enumerate() {
            let tag = path / self.particles;
            if let Some(last) = records.last().filter(|last| last.tag == f64::INFINITY) {
                moving.push(Particle { point: last.point, horizon: last.horizon, tag });
                counts[tag] += 1.0;
            }
        }
        while !moving.is_empty() && !stream.stopped() {
            world.tidy(moving.iter_mut().map(|particle| &mut particle.point))?;
            for particle in &moving {
                sums[particle.tag] += self.harvest.on_the_way(&world.look(&particle.point));
            }
            if sums.iter().any(|sum: &f64| sum.is_infinite()) || *steps - before > MOST_STEPS {
                return Err(too_long("a cycle did not end"));
            }
            world.advance(&mut moving, stream)?;
            *steps += moving.len() as u64;
            moving.retain(|particle| world.look(&particle.point).kind != Kind::Taboo);
        }
        for (log, (sum, count)) in logs.iter_mut().zip(sums.into_iter().zip(counts)) {
            *log += (sum / count.max(1.0)).ln();
        }
        Ok(())
    }
}

impl<S: Worlds> Climber for Multilevel<S> {
    fn climb(&self, jobs: &[Job], stream: &mut Stream) -> Result<(Vec<f64>, u64), Failure> {
        let together = match self.trace {
            Some(_) => 1,
            None => (BATCHES_TOGETHER * S::World::BATCH / self.particles).max(1),
        };
        self.worlds.lend(|world| {
            let (mut logs, mut steps) = (Vec::with_capacity(jobs.len()), 0);
            for group in jobs.chunks(together) {
                logs.extend(self.replicate(world, group, stream, &mut steps)?);
            }
            Ok((logs, steps))
        })
    }
}
