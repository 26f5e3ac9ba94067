//! A user's own step function on a vector of floats, as a world.

use std::sync::Arc;

use super::world::{Particle, Sight, World, Worlds};
use crate::laws::Sampler;
use crate::markov::{Kind, Program};
use crate::runner::Failure;
use crate::simd::{batches, lanes};
use crate::stream::Stream;

/// Takes states and their noise, each a row for a variable, and returns the next states so.
pub type Stepper = dyn Fn(Vec<f64>, Vec<f64>, usize) -> Result<Vec<f64>, Failure> + Send + Sync;

/// `WIDTH` is at least the number of variables. An origin's integers are the bits of its floats.
#[derive(Clone)]
pub struct Simulator<const WIDTH: usize> {
    pub step: Arc<Stepper>,
    pub noise: Arc<[Box<dyn Sampler>]>,
    pub variables: Arc<[String]>,
    /// Target, taboo set, reward and score.
    pub formulas: Arc<[Program; 4]>,
    /// A state's level is the number of these that its score exceeds.
    pub thresholds: Arc<[f64]>,
}

impl<const WIDTH: usize> Simulator<WIDTH> {
    /// Hands out the point of each of `count` states, which are given variable by variable.
    fn points(
        &self,
        states: &[f64],
        count: usize,
        mut take: impl FnMut(usize, ([f64; WIDTH], Sight)),
    ) -> Result<(), Failure> {
        let [targets, taboos, rewards, scores] =
            self.formulas.each_ref().map(|formula| formula.run_on_columns(states, count));
        for (index, (reward, score)) in rewards.into_iter().zip(scores).enumerate() {
            let kind = match (targets[index], taboos[index]) {
                (0.0, 0.0) => Kind::Open,
                (0.0, _) => Kind::Taboo,
                _ => Kind::Target,
            };
            let mut state = [0.0; WIDTH];
            (0..self.variables.len()).for_each(|axis| state[axis] = states[axis * count + index]);
            let level = self.thresholds.partition_point(|&threshold| threshold < score) as u16;
            let point = (state, Sight { kind, score, level, reward, stay: 1.0 });
            if !state.iter().all(|x| x.is_finite()) {
                return Err(format!(
                    "the step function gave the state {}, which is not finite",
                    self.describe(&point)
                )
                .into());
            }
            if score.is_nan() || !(0.0..f64::INFINITY).contains(&reward) {
                let (what, value) = if score.is_nan() {
                    ("importance function", score)
                } else {
                    ("reward", reward)
                };
                return Err(format!(
                    "the {what} cannot be {value:?}, as it is in state {}",
                    self.describe(&point)
                )
                .into());
            }
            take(index, point);
        }
        Ok(())
    }
}

impl<const WIDTH: usize> World for Simulator<WIDTH> {
    type Point = ([f64; WIDTH], Sight);
    /// Enough to hide the cost of a call into Python.
    const BATCH: usize = 4096;

    fn origin(&mut self, state: &[i64]) -> Result<(Self::Point, bool), Failure> {
        let (floats, mut point): (Vec<f64>, _) =
            (state.iter().map(|&bits| f64::from_bits(bits as u64)).collect(), None);
        self.points(&floats, 1, |_, only| point = Some(only))?;
        let point = point.expect("one state gives one point");
        Ok((point, point.1.kind != Kind::Target))
    }

    fn look(&self, point: &Self::Point) -> Sight {
        point.1
    }

    fn advance<T>(
        &mut self,
        particles: &mut [Particle<Self::Point, T>],
        stream: &mut Stream,
    ) -> Result<(), Failure> {
        let (count, dimension) = (particles.len(), self.variables.len());
        if count == 0 {
            return Ok(());
        }
        let states = (0..dimension)
            .flat_map(|axis| particles.iter().map(move |particle| particle.point.0[axis]))
            .collect();
        let (mut noise, mut draws) = (Vec::with_capacity(count * self.noise.len()), lanes(0.0));
        for sampler in &*self.noise {
            for width in batches(count) {
                sampler.draw(width, &lanes(0), stream, &mut draws);
                noise.extend_from_slice(&draws[..width]);
            }
        }
        let next = (self.step)(states, noise, count)?;
        self.points(&next, count, |index, point| particles[index].point = point)
    }

    fn describe(&self, point: &Self::Point) -> String {
        let parts: Vec<String> =
            self.variables.iter().zip(point.0).map(|(name, x)| format!("{name}={x:?}")).collect();
        format!("({})", parts.join(", "))
    }
}

impl<const WIDTH: usize> Worlds for Simulator<WIDTH> {
    type World = Self;

    fn lend<R>(&self, work: impl FnOnce(&mut Self) -> Result<R, Failure>) -> Result<R, Failure> {
        work(&mut self.clone())
    }
}
