//! Laws of random vectors, and their exponential tilts.

use std::sync::Arc;

use super::{Sampler, SharedLaw};
use crate::simd::{LANES, Lanes};
use crate::stream::Stream;

pub trait VectorLaw: Send + Sync {
    fn dimension(&self) -> usize;

    fn cgf(&self, theta: &[f64]) -> f64;

    /// Prepares to draw from the law under each of `tilts`.
    fn sampler(&self, tilts: &[Vec<f64>]) -> Box<dyn VectorSampler>;
}

pub trait VectorSampler: Send + Sync {
    /// As [`Sampler::draw`], with one array of lanes for each coordinate.
    fn draw(&self, width: usize, tilt: &Lanes<u32>, stream: &mut Stream, out: &mut [Lanes]);
}

/// A vector with independent coordinates. With one coordinate it stands for a scalar law.
pub struct Independent(pub Vec<SharedLaw>);

impl VectorLaw for Independent {
    fn dimension(&self) -> usize {
        self.0.len()
    }

    fn cgf(&self, theta: &[f64]) -> f64 {
        self.0.iter().zip(theta).map(|(law, &theta)| law.cumulants(theta).cgf).sum()
    }

    fn sampler(&self, tilts: &[Vec<f64>]) -> Box<dyn VectorSampler> {
        let coordinate = |(axis, law): (usize, &SharedLaw)| {
            // Most tilts leave most coordinates alone, and a table for each would be waste.
            let mut distinct: Vec<f64> = tilts.iter().map(|theta| theta[axis] + 0.0).collect();
            distinct.sort_by(f64::total_cmp);
            distinct.dedup();
            let place = |theta: &Vec<f64>| distinct.partition_point(|&t| t < theta[axis]) as u32;
            (tilts.iter().map(place).collect(), Arc::clone(law).sampler(&distinct))
        };
        Box::new(IndependentSampler(self.0.iter().enumerate().map(coordinate).collect()))
    }
}

/// For each coordinate: its own place for each tilt of the vector, and its sampler.
struct IndependentSampler(Vec<(Vec<u32>, Box<dyn Sampler>)>);

impl VectorSampler for IndependentSampler {
    fn draw(&self, width: usize, tilt: &Lanes<u32>, stream: &mut Stream, out: &mut [Lanes]) {
        let mut own = [0; LANES];
        for ((places, sampler), coordinate) in self.0.iter().zip(out) {
            if places.len() > 1 {
                own.iter_mut().zip(&tilt[..width]).for_each(|(own, &t)| *own = places[t as usize]);
            }
            sampler.draw(width, &own, stream, coordinate);
        }
    }
}
