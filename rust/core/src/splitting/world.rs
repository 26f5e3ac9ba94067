//! What splitting needs from a process.

use crate::markov::{Horizon, Kind, Space, Spaces, Tables};
use crate::runner::Failure;
use crate::simd::{LANES, lanes};
use crate::stream::Stream;

/// What can be seen of a particle's state.
#[derive(Clone, Copy)]
pub struct Sight {
    pub kind: Kind,
    pub score: f64,
    /// The score as an integer, for when it is a level.
    pub level: u16,
    pub reward: f64,
    /// The mean time of a visit.
    pub stay: f64,
}

/// When a particle collects the reward of its state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Harvest {
    /// Where its path ends, for any reason.
    AtTheEnd,
    /// At every visit, the last included.
    EachVisit,
    /// For the mean time of every visit but the last.
    OverTime,
}

#[derive(Clone, Copy)]
pub struct Particle<P, T> {
    pub point: P,
    pub horizon: Horizon,
    pub tag: T,
}

pub trait World {
    type Point: Copy;
    /// How many particles are best moved at once.
    const BATCH: usize;

    /// The point of a state, and whether there is a move to make from it.
    fn origin(&mut self, state: &[i64]) -> Result<(Self::Point, bool), Failure>;

    fn look(&self, point: &Self::Point) -> Sight;

    /// Moves each particle one step.
    fn advance<T>(
        &mut self,
        particles: &mut [Particle<Self::Point, T>],
        stream: &mut Stream,
    ) -> Result<(), Failure>;

    /// May renumber points, so it must be given all that are in use.
    fn tidy<'a>(&mut self, _live: impl Iterator<Item = &'a mut Self::Point>) -> Result<(), Failure>
    where
        Self::Point: 'a,
    {
        Ok(())
    }

    fn describe(&self, point: &Self::Point) -> String;
}

/// Lends a world to each block.
pub trait Worlds: Send + Sync {
    type World: World;

    fn lend<R>(
        &self,
        work: impl FnOnce(&mut Self::World) -> Result<R, Failure>,
    ) -> Result<R, Failure>;
}

impl Worlds for Spaces {
    type World = Space;

    fn lend<R>(&self, work: impl FnOnce(&mut Space) -> Result<R, Failure>) -> Result<R, Failure> {
        self.with(work)
    }
}

/// Lists the lanes whose edge has not been followed before, with that edge, and returns their count.
#[inline(never)]
fn move_along_known_edges<T>(
    tables: Tables,
    batch: &mut [Particle<u32, T>],
    words: &[u64],
    halted: &mut [(u32, u32)],
) -> usize {
    let mut count = 0;
    for (lane, (particle, &word)) in batch.iter_mut().zip(words).enumerate() {
        let chosen = tables.choose(&tables.nodes[particle.point as usize], word);
        match tables.edges[chosen].known_end() {
            Some(next) => particle.point = next,
            None => (halted[count], count) = ((lane as u32, chosen as u32), count + 1),
        }
    }
    count
}

impl World for Space {
    type Point = u32;
    const BATCH: usize = LANES;

    fn origin(&mut self, state: &[i64]) -> Result<(u32, bool), Failure> {
        let node = self.enter(state)?;
        Ok((node, self.node(node).kind != Kind::Target && self.expand(node)?))
    }

    #[inline(always)]
    fn look(&self, point: &u32) -> Sight {
        let node = self.node(*point);
        Sight {
            kind: node.kind,
            score: node.score,
            level: node.level,
            reward: node.reward,
            stay: node.stay,
        }
    }

    fn advance<T>(
        &mut self,
        particles: &mut [Particle<u32, T>],
        stream: &mut Stream,
    ) -> Result<(), Failure> {
        for batch in particles.chunks_mut(LANES) {
            let mut halted = lanes((0, 0));
            let count = move_along_known_edges(
                self.tables(),
                batch,
                &stream.words(batch.len())[..],
                &mut halted[..],
            );
            for &(lane, edge) in &halted[..count] {
                let point = &mut batch[lane as usize].point;
                *point = self.end_of(*point, edge as usize)?;
            }
        }
        Ok(())
    }

    fn tidy<'a>(&mut self, live: impl Iterator<Item = &'a mut u32>) -> Result<(), Failure> {
        if self.is_full() { self.relieve(live) } else { Ok(()) }
    }

    fn describe(&self, point: &u32) -> String {
        Space::describe(self, *point)
    }
}

/// A sum of terms that mostly share one logarithmic factor.
#[derive(Clone, Copy, Default)]
pub struct ScaledSum {
    log_factor: f64,
    sum: f64,
}

impl ScaledSum {
    #[inline(always)]
    pub fn add(&mut self, log_factor: f64, term: f64) {
        if self.sum == 0.0 || log_factor == self.log_factor {
            *self = Self { log_factor, sum: self.sum + term };
        } else if log_factor < self.log_factor {
            self.sum += term * (log_factor - self.log_factor).exp();
        } else {
            *self =
                Self { log_factor, sum: term + self.sum * (self.log_factor - log_factor).exp() };
        }
    }

    pub fn ln(self) -> f64 {
        self.log_factor + self.sum.ln()
    }
}

impl Harvest {
    /// What a particle collects from a visit after which it goes on.
    #[inline(always)]
    pub fn on_the_way(self, sight: &Sight) -> f64 {
        match self {
            Self::AtTheEnd => 0.0,
            Self::EachVisit => sight.reward,
            Self::OverTime => sight.reward * sight.stay,
        }
    }

    /// What it collects from its last visit.
    pub fn at_the_end<W: World>(self, world: &W, point: &W::Point) -> Result<f64, Failure> {
        let sight = world.look(point);
        if sight.kind == Kind::Stuck && (self == Self::OverTime || self.on_the_way(&sight) > 0.0) {
            return Err(format!(
                "the chain can be absorbed in state {}, where a sum never ends",
                world.describe(point)
            )
            .into());
        }
        Ok(if self == Self::OverTime { 0.0 } else { sight.reward })
    }
}
