//! The schemes of Dupuis and Wang for `P(S_n >= above or S_n <= below)`, which may change their
//! aim at every step.

use std::sync::Arc;

use super::sequential::Rungs;
use super::{Ladder, tally_batches};
use crate::laws::{Affine, Sampler, SharedLaw, Side};
use crate::runner::{Failure, Kernel};
use crate::simd::{Lanes, lanes};
use crate::special::log_add;
use crate::stream::Stream;
use crate::tally::Tally;
use crate::{each_lane, math};

/// A walk and its two levels, with `below < above`.
pub struct TwoTails {
    pub law: SharedLaw,
    pub steps: u64,
    pub below: f64,
    pub above: f64,
    /// How far short of a level a sum may fall through rounding, and still count.
    pub slack: f64,
}

impl TwoTails {
    fn drop_misses(&self, width: usize, sums: &Lanes, log_weights: &mut Lanes) {
        let (below, above) = (self.below + self.slack, self.above - self.slack);
        each_lane!(i < width => {
            log_weights[i] += if (sums[i] <= below) | (sums[i] >= above) { 0.0 } else { f64::NEG_INFINITY };
        });
    }
}

/// Tilts each jump towards the tail that is now the likelier, just enough to get there (2004).
pub struct LikelierTail {
    walk: TwoTails,
    upwards: Ladder,
    /// For the mirrored walk.
    downwards: Ladder,
    rungs: Rungs,
}

impl LikelierTail {
    pub fn new(walk: TwoTails) -> Self {
        let mirrored = Affine { law: Arc::clone(&walk.law), scale: -1.0, shift: 0.0 };
        let upwards = Ladder::new(&*walk.law, walk.steps, walk.above / walk.steps as f64, false);
        let downwards = Ladder::new(&mirrored, walk.steps, -walk.below / walk.steps as f64, false);
        let mut tilts = upwards.tilts();
        tilts.extend(downwards.tilts().iter().map(|theta| -theta));
        Self { rungs: Rungs::new(&walk.law, &tilts), walk, upwards, downwards }
    }

    fn aim(&self, width: usize, sums: &Lanes, left: u64, places: &mut Lanes<u32>) {
        let TwoTails { below, above, .. } = self.walk;
        let (mut rises, mut falls, mut downwards) = (lanes(0.0), lanes(0.0), lanes(0));
        each_lane!(i < width => (rises[i], falls[i]) = (above - sums[i], sums[i] - below));
        self.upwards.place(width, &rises, left, places);
        self.downwards.place(width, &falls, left, &mut downwards);
        let cost = |(theta, cgf): (f64, f64), gap: f64| theta * gap - left as f64 * cgf;
        let offset = self.upwards.rungs.len() as u32;
        for i in 0..width {
            let up = cost(self.upwards.rung(places[i]), rises[i])
                <= cost(self.downwards.rung(downwards[i]), falls[i]);
            places[i] = std::hint::select_unpredictable(up, places[i], offset + downwards[i]);
        }
    }
}

impl Kernel for LikelierTail {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let TwoTails { ref law, steps, below, above, slack } = self.walk;
        let conditioned = law.log_tail(Side::Above, above).is_some();
        let (mut places, mut moved) = (lanes(0), lanes(0.0));
        Ok(tally_batches(count, steps, stream, |width, stream, log_weights| {
            let mut sums = lanes(0.0);
            // Keeping a tilt for several jumps would be costly where the aim is about to change.
            for left in (1 + u64::from(conditioned)..=steps).rev() {
                if stream.stopped() {
                    return;
                }
                self.aim(width, &sums, left, &mut places);
                self.rungs.advance((width, 1), &places, stream, &mut moved, log_weights);
                each_lane!(i < width => sums[i] += moved[i]);
            }
            if !conditioned {
                return self.walk.drop_misses(width, &sums, log_weights);
            }
            for (log_weight, sum) in log_weights[..width].iter_mut().zip(sums) {
                let tail = |side, level: f64| law.log_tail(side, level - sum).unwrap_or(f64::NAN);
                *log_weight +=
                    log_add(tail(Side::Below, below + slack), tail(Side::Above, above - slack));
            }
        }))
    }
}

/// Draws each jump from a mixture of the two tails' fixed tilts, with shares from a softened
/// minimum of their affine subsolutions (2007).
pub struct SoftMinimum {
    walk: TwoTails,
    sampler: Box<dyn Sampler>,
    /// Tilt and cgf, towards the lower and towards the upper tail.
    tilts: [(f64, f64); 2],
    /// The log-odds of the two tilts, per unit of difference between the tails' costs.
    sharpness: f64,
}

impl SoftMinimum {
    pub fn new(walk: TwoTails, tilts: [f64; 2], sharpness: f64) -> Self {
        let sampler = Arc::clone(&walk.law).sampler(&tilts);
        let tilts = tilts.map(|theta| (theta, walk.law.cumulants(theta).cgf));
        Self { walk, sampler, tilts, sharpness }
    }
}

impl Kernel for SoftMinimum {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let TwoTails { steps, below, above, .. } = self.walk;
        let ([(down, down_cgf), (up, up_cgf)], sharpness) = (self.tilts, self.sharpness);
        let (mut places, [mut odds, mut draws]) = (lanes(0), [lanes(0.0); 2]);
        // The weight uses the clamped odds too, so clamping adds no bias.
        let bounded_exp = |x| math::exp(math::min(math::max(x, -30.0), 30.0));
        Ok(tally_batches(count, steps, stream, |width, stream, log_weights| {
            let mut sums = lanes(0.0);
            for left in (1..=steps).rev() {
                if stream.stopped() {
                    return;
                }
                let at_zero = down * below - up * above + left as f64 * (up_cgf - down_cgf);
                stream.uniforms(width, &mut draws);
                each_lane!(i < width => {
                    odds[i] = bounded_exp(sharpness * (at_zero + (up - down) * sums[i]));
                    places[i] = u32::from(draws[i] * (1.0 + odds[i]) < odds[i]);
                });
                self.sampler.draw(width, &places, stream, &mut draws);
                each_lane!(i < width => {
                    let (low, high) = (down * draws[i] - down_cgf, up * draws[i] - up_cgf);
                    let lesser = math::exp(-(high - low).abs());
                    let density = if high > low { lesser + odds[i] } else { 1.0 + lesser * odds[i] };
                    odds[i] = density / (1.0 + odds[i]);
                    log_weights[i] -= math::max(low, high);
                    sums[i] += draws[i];
                });
                each_lane!(i < width => log_weights[i] -= math::ln(odds[i]));
            }
            self.walk.drop_misses(width, &sums, log_weights);
        }))
    }
}
