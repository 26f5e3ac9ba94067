//! Sequential minimum cross-entropy for standard Laplace jumps, in closed form.
//!
//! The tilt for a drift `d` is `d / (1 + sqrt(1 + d^2))`, and its moment generating
//! function is `1 / (1 - theta^2)`.

use super::{stretches, tally_batches};
use crate::laws::{Laplace, Law, Side};
use crate::runner::{Failure, Kernel};
use crate::simd::lanes;
use crate::stream::Stream;
use crate::tally::Tally;
use crate::{each_lane, math};

/// Keeps the tilt distinct from 1.
const LARGEST_DRIFT: f64 = 1e15;

/// The fields mean what those of [`super::GaussianWalk`] do.
pub struct LaplaceWalk {
    pub steps: u64,
    pub level: f64,
    pub equality: bool,
    pub conditioned: bool,
}

impl Kernel for LaplaceWalk {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let [tilts, sums] = &mut [lanes(0.0); 2];
        let floor = if self.equality { -LARGEST_DRIFT } else { 0.0 };
        Ok(tally_batches(count, self.steps, stream, |width, stream, log_weights| {
            let mut gaps = lanes(self.level);
            for (left, jumps) in stretches(self.steps, u64::from(self.conditioned)) {
                if stream.stopped() {
                    return;
                }
                let share = (left as f64).recip();
                each_lane!(i < width => {
                    let drift = math::min(math::max(gaps[i] * share, floor), LARGEST_DRIFT);
                    tilts[i] = drift / (1.0 + (1.0 + drift * drift).sqrt());
                    sums[i] = 0.0;
                });
                (0..jumps).for_each(|_| stream.add_skewed_exponentials(width, tilts, sums));
                let jumps = jumps as f64;
                each_lane!(i < width => {
                    let shrink = (1.0 - tilts[i]) * (1.0 + tilts[i]);
                    let moved = sums[i] / shrink;
                    log_weights[i] -= tilts[i] * moved + jumps * math::ln(shrink);
                    gaps[i] -= moved;
                });
            }
            for (log_weight, gap) in log_weights[..width].iter_mut().zip(gaps) {
                let tail =
                    Laplace { rate: 1.0 }.log_tail(Side::Above, gap).filter(|_| self.conditioned);
                *log_weight += tail.unwrap_or(f64::from(gap <= 0.0).ln());
            }
        }))
    }
}
