//! Sequential minimum cross-entropy for correlated Gaussian coordinates, in closed form.
//!
//! The schemes are those of [`super::SteeredUnion`] and of the intersections. For the latter, each
//! step improves the last one's tilt by a sweep of coordinate ascent.

use super::fixed_tilts::weigh_by_mixture;
use super::{stretches, tally_batches};
use crate::laws::{Alias, Standard};
use crate::math;
use crate::runner::{Failure, Kernel};
use crate::simd::{LANES, Lanes, PACK, Pack, each_pack, lanes, pack};
use crate::stream::Stream;
use crate::tally::Tally;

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
    values.into_iter().map(lanes).collect()
}

fn draw_noise(width: usize, times: u64, stream: &mut Stream, noise: &mut [Lanes]) {
    noise
        .iter_mut()
        .for_each(|sums| Standard::Normal.draw_sums(width, times, (0.0, 1.0), stream, sums));
}

#[inline(always)]
fn dot(row: &[f64], points: &[Lanes], index: usize) -> Pack {
    let mut sums = [0.0; PACK];
    for (factor, coordinate) in row.iter().zip(points) {
        let own = coordinate.pack(index);
        sums = pack(|i| sums[i] + factor * own[i]);
    }
    sums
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
        let is_chosen: Vec<Lanes> =
            (0..shares.len()).map(|route| chosen.map(|own| f64::from(own == route))).collect();
        let mut noise = gaps.clone();
        for (left, jumps) in stretches(self.steps, 0) {
            if stream.stopped() {
                break;
            }
            draw_noise(width, jumps, stream, &mut noise);
            let (share, jumps) = ((left as f64).recip(), jumps as f64);
            each_pack(
                width,
                #[inline(always)]
                |index| {
                    let mut aim = [0.0; PACK];
                    for (gaps, own) in gaps.iter().zip(&is_chosen) {
                        let (gap, own) = (gaps.pack(index), own.pack(index));
                        aim = pack(|i| aim[i] + own[i] * math::max(gap[i], 0.0));
                    }
                    for (((gaps, density), pulls), row) in
                        gaps.iter_mut().zip(&mut densities).zip(&pulls).zip(&self.factor)
                    {
                        let (gap, log, pull, sums) = (
                            gaps.pack(index),
                            density.pack(index),
                            pulls.pack(index),
                            dot(row, &noise, index),
                        );
                        let moved = pack(|i| sums[i] + jumps * share * pull[i] * aim[i]);
                        let theta = pack(|i| math::max(gap[i] * share, 0.0));
                        density.set_pack(
                            index,
                            pack(|i| log[i] + theta[i] * (moved[i] - 0.5 * jumps * theta[i])),
                        );
                        gaps.set_pack(index, pack(|i| gap[i] - moved[i]));
                    }
                },
            );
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
            each_pack(
                width,
                #[inline(always)]
                |index| {
                    for (axis, (row, gaps)) in self.correlation.iter().zip(&gaps).enumerate() {
                        let (drift, tilt, gap) =
                            (dot(row, &tilts, index), tilts[axis].pack(index), gaps.pack(index));
                        tilts[axis].set_pack(
                            index,
                            pack(|i| math::max(tilt[i] + gap[i] * share - drift[i], 0.0)),
                        );
                    }
                    let mut log = log_weights.pack(index);
                    for (((gaps, own), row), factors) in
                        gaps.iter_mut().zip(&tilts).zip(&self.correlation).zip(&self.factor)
                    {
                        let (drift, sums) = (dot(row, &tilts, index), dot(factors, &noise, index));
                        let (tilt, gap) = (own.pack(index), gaps.pack(index));
                        log = pack(|i| log[i] - tilt[i] * (0.5 * jumps * drift[i] + sums[i]));
                        gaps.set_pack(index, pack(|i| gap[i] - (jumps * drift[i] + sums[i])));
                    }
                    log_weights.set_pack(index, log);
                },
            );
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
