//! Sequential minimum cross-entropy for the event that every coordinate reaches its level.
//!
//! With `m` jumps left, the tilt should maximise `theta . gap - m cgf(theta)` over `theta >= 0`.
//! It need only do at least as well as the last step's tilt: then no weight exceeds Chernoff's bound.

use super::fixed_tilts::project;
use super::{Region, Sequential, stretches, tally_batches};
use crate::laws::vectors::{VectorLaw, VectorSampler};
use crate::runner::{Failure, Kernel};
use crate::simd::{Lanes, lanes};
use crate::stream::Stream;
use crate::tally::Tally;
use crate::{each_lane, math};

/// Independent coordinates are each steered on their own. One alone is a scalar walk.
pub struct Apart {
    pub steps: u64,
    pub coordinates: Vec<Sequential>,
}

impl Kernel for Apart {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        Ok(tally_batches(count, self.steps, stream, |width, stream, log_weights| {
            self.coordinates.iter().for_each(|walk| walk.weigh(width, stream, log_weights));
        }))
    }
}

/// Any law: each step takes the best tilt from a list.
pub struct BestListedTilt {
    sampler: Box<dyn VectorSampler>,
    /// Each tilt, its cgf, and its product with the corner of the region.
    tilts: Vec<(Vec<f64>, f64, f64)>,
    dimension: usize,
    steps: u64,
    region: Region,
}

impl BestListedTilt {
    pub fn new(
        law: &dyn VectorLaw,
        steps: u64,
        tilts: Vec<Vec<f64>>,
        corner: &[f64],
        region: Region,
    ) -> Self {
        let sampler = law.sampler(&tilts);
        let complete = |theta: Vec<f64>| {
            let (cgf, reach) =
                (law.cgf(&theta), theta.iter().zip(corner).map(|(t, c)| t * c).sum());
            (theta, cgf, reach)
        };
        Self {
            sampler,
            tilts: tilts.into_iter().map(complete).collect(),
            dimension: law.dimension(),
            steps,
            region,
        }
    }

    fn choose(&self, width: usize, sums: &[Lanes], left: u64, places: &mut Lanes<u32>) {
        let mut least = lanes(f64::INFINITY);
        for (place, (theta, cgf, reach)) in (0..).zip(&self.tilts) {
            let bounds = project(width, theta, left as f64 * cgf - reach, sums);
            each_lane!(i < width => {
                places[i] = if bounds[i] < least[i] { place } else { places[i] };
                least[i] = math::min(least[i], bounds[i]);
            });
        }
    }
}

impl Kernel for BestListedTilt {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let (mut places, mut jumps) = (lanes(0), vec![lanes(0.0); self.dimension]);
        Ok(tally_batches(count, self.steps, stream, |width, stream, log_weights| {
            let mut sums = vec![lanes(0.0); self.dimension];
            for (left, length) in stretches(self.steps, 0) {
                if stream.stopped() {
                    return;
                }
                self.choose(width, &sums, left, &mut places);
                self.sampler.draw_sums(width, length, &places, stream, &mut jumps);
                for (sum, jump) in sums.iter_mut().zip(&jumps) {
                    each_lane!(i < width => sum[i] += jump[i]);
                }
                for i in 0..width {
                    let (theta, cgf, _) = &self.tilts[places[i] as usize];
                    let moves = jumps.iter().map(|coordinate| coordinate[i]);
                    log_weights[i] += length as f64 * cgf
                        - theta.iter().zip(moves).map(|(t, x)| t * x).sum::<f64>();
                }
            }
            self.region.drop_misses(width, &sums, log_weights);
        }))
    }
}
