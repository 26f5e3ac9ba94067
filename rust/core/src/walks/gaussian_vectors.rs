//! Sequential minimum cross-entropy for correlated Gaussian coordinates, in closed form.
//!
//! The schemes are those of [`super::SteeredUnion`] and of the intersections. For the latter, each
//! step improves the last one's tilt by a sweep of coordinate ascent.

use super::fixed_tilts::{project, weigh_by_mixture};
use super::{stretches, tally_batches};
use crate::laws::{Alias, add_up};
use crate::runner::{Failure, Kernel};
use crate::simd::{LANES, Lanes};
use crate::stream::Stream;
use crate::tally::Tally;
use crate::{each_lane, math};

pub enum Requirement {
    /// Any level will do. Each has a share of the paths.
    Any {
        shares: Vec<f64>,
    },
    All {
        first_tilt: Vec<f64>,
    },
}

/// Jumps with mean 0 and unit variances, and an upper level for each coordinate.
pub struct GaussianVectors {
    pub steps: u64,
    pub levels: Vec<f64>,
    pub correlation: Vec<Vec<f64>>,
    /// A square root of the correlation matrix.
    pub factor: Vec<Vec<f64>>,
    pub requirement: Requirement,
}

fn in_every_lane(values: impl IntoIterator<Item = f64>) -> Vec<Lanes> {
    values.into_iter().map(|value| [value; LANES]).collect()
}

fn draw_noise(width: usize, times: u64, stream: &mut Stream, noise: &mut [Lanes]) {
    noise
        .iter_mut()
        .for_each(|sums| add_up(width, times, sums, |draws| stream.normals(width, draws)));
}

impl GaussianVectors {
    /// Returns how far each coordinate ends short of its level.
    fn steer_to_any(
        &self,
        width: usize,
        shares: &[f64],
        stream: &mut Stream,
        log_weights: &mut Lanes,
    ) -> Vec<Lanes> {
        let choice = Alias::new(shares);
        let chosen = stream.words(LANES).map(|word| choice.pick(word));
        let pulls: Vec<Lanes> =
            self.correlation.iter().map(|row| chosen.map(|route| row[route])).collect();
        let mut densities = in_every_lane(shares.iter().map(|share| share.ln()));
        let mut gaps = in_every_lane(self.levels.iter().copied());
        let (mut noise, mut aimed_at) = (gaps.clone(), [0.0; LANES]);
        for (left, jumps) in stretches(self.steps, 0) {
            if stream.stopped() {
                break;
            }
            draw_noise(width, jumps, stream, &mut noise);
            for (route, gaps) in gaps.iter().enumerate() {
                each_lane!(i < width => aimed_at[i] = if chosen[i] == route { gaps[i] } else { aimed_at[i] });
            }
            let (share, jumps) = ((left as f64).recip(), jumps as f64);
            for (route, (gaps, density)) in gaps.iter_mut().zip(&mut densities).enumerate() {
                let (sums, pulls) =
                    (project(width, &self.factor[route], 0.0, &noise), &pulls[route]);
                each_lane!(i < width => {
                    let moved = sums[i] + jumps * share * pulls[i] * math::max(aimed_at[i], 0.0);
                    let theta = math::max(gaps[i] * share, 0.0);
                    density[i] += theta * (moved - 0.5 * jumps * theta);
                    gaps[i] -= moved;
                });
            }
        }
        weigh_by_mixture(width, &densities, log_weights);
        gaps
    }

    fn steer_to_all(
        &self,
        width: usize,
        first_tilt: &[f64],
        stream: &mut Stream,
        log_weights: &mut Lanes,
    ) -> Vec<Lanes> {
        let mut tilts = in_every_lane(first_tilt.iter().copied());
        let mut gaps = in_every_lane(self.levels.iter().copied());
        let mut noise = gaps.clone();
        for (left, jumps) in stretches(self.steps, 0) {
            if stream.stopped() {
                break;
            }
            draw_noise(width, jumps, stream, &mut noise);
            let (share, jumps) = ((left as f64).recip(), jumps as f64);
            for (axis, (row, gaps)) in self.correlation.iter().zip(&gaps).enumerate() {
                let (drifts, tilts) = (project(width, row, 0.0, &tilts), &mut tilts[axis]);
                each_lane!(i < width => tilts[i] = math::max(tilts[i] + gaps[i] * share - drifts[i], 0.0));
            }
            for (axis, gaps) in gaps.iter_mut().enumerate() {
                let drifts = project(width, &self.correlation[axis], 0.0, &tilts);
                let (sums, tilts) = (project(width, &self.factor[axis], 0.0, &noise), &tilts[axis]);
                each_lane!(i < width => {
                    log_weights[i] -= tilts[i] * (0.5 * jumps * drifts[i] + sums[i]);
                    gaps[i] -= jumps * drifts[i] + sums[i];
                });
            }
        }
        gaps
    }
}

impl Kernel for GaussianVectors {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        Ok(tally_batches(count, self.steps, stream, |width, stream, log_weights| {
            let (gaps, needed) = match &self.requirement {
                Requirement::Any { shares } => {
                    (self.steer_to_any(width, shares, stream, log_weights), 1)
                }
                Requirement::All { first_tilt } => {
                    (self.steer_to_all(width, first_tilt, stream, log_weights), first_tilt.len())
                }
            };
            for (i, log_weight) in log_weights[..width].iter_mut().enumerate() {
                if gaps.iter().filter(|gaps| gaps[i] <= 0.0).count() < needed {
                    *log_weight = f64::NEG_INFINITY;
                }
            }
        }))
    }
}
