//! State-dependent schemes for `P(S_n >= level)` with standard normal jumps, in closed form.

use super::tally_batches;
use crate::runner::{Failure, Kernel};
use crate::simd::{Aligned, LANES, Lanes};
use crate::special::{log_add, log_normal_tail};
use crate::stream::Stream;
use crate::tally::Tally;
use crate::{each_lane, math};

#[derive(Clone, Copy)]
pub enum GaussianRule {
    /// The next jump has unit variance, and as its mean the drift that is still needed.
    MinCrossEntropy,
    /// With `m` jumps to follow, the next has mean `gap / m` and variance `1 + 1 / m`.
    BlanchetGlynn,
    /// As the first, but towards the nearer of the level and a lower one, `span` below it.
    LikelierTail { span: f64 },
}

pub struct GaussianWalk {
    pub rule: GaussianRule,
    pub steps: u64,
    pub level: f64,
    /// Whether to steer a path that is ahead of its need back down, rather than leave it alone.
    pub equality: bool,
    /// Whether the last jump is replaced by its tail probability. Only the first rule can do without.
    pub conditioned: bool,
}

impl GaussianWalk {
    #[inline(always)]
    fn jump(
        &self,
        width: usize,
        left: f64,
        noise: &Lanes,
        gaps: &mut Lanes,
        log_weights: &mut Lanes,
    ) {
        let floor = if self.equality { f64::NEG_INFINITY } else { 0.0 };
        match self.rule {
            GaussianRule::MinCrossEntropy => {
                let share = left.recip();
                each_lane!(i < width => {
                    let theta = math::max(gaps[i] * share, floor);
                    log_weights[i] -= theta * (0.5 * theta + noise[i]);
                    gaps[i] -= theta + noise[i];
                });
            }
            GaussianRule::LikelierTail { span } => {
                let share = left.recip();
                each_lane!(i < width => {
                    let (rise, fall) = (math::max(gaps[i], 0.0), math::max(span - gaps[i], 0.0));
                    let theta = share * if rise <= fall { rise } else { -fall };
                    log_weights[i] -= theta * (0.5 * theta + noise[i]);
                    gaps[i] -= theta + noise[i];
                });
            }
            GaussianRule::BlanchetGlynn => {
                let share = (left - 1.0).recip();
                let (sd, log_sd) = ((1.0 + share).sqrt(), 0.5 * share.ln_1p());
                each_lane!(i < width => {
                    let (z, steered) = (noise[i], gaps[i] > floor);
                    let x = if steered { gaps[i] * share + sd * z } else { z };
                    log_weights[i] += if steered { log_sd + 0.5 * (z - x) * (z + x) } else { 0.0 };
                    gaps[i] -= x;
                });
            }
        }
    }
}

impl Kernel for GaussianWalk {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let Aligned(noise) = &mut Aligned([0.0; LANES]);
        Ok(tally_batches(count, self.steps, stream, |width, stream, log_weights| {
            let Aligned(gaps) = &mut Aligned([self.level; LANES]);
            for left in (1 + u64::from(self.conditioned)..=self.steps).rev() {
                if stream.stopped() {
                    return;
                }
                stream.normals(width, noise);
                self.jump(width, left as f64, noise, gaps, log_weights);
            }
            for (log_weight, gap) in log_weights[..width].iter_mut().zip(*gaps) {
                *log_weight += match (self.rule, self.conditioned) {
                    (GaussianRule::LikelierTail { span }, _) => {
                        log_add(log_normal_tail(gap), log_normal_tail(span - gap))
                    }
                    (_, true) => log_normal_tail(gap),
                    (_, false) => f64::from(gap <= 0.0).ln(),
                };
            }
        }))
    }
}
