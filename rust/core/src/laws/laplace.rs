//! The Laplace law about 0. A tilt stretches one exponential side and shrinks the other.

use std::f64::consts::LN_2;
use std::sync::Arc;

use super::gamma::log_remainder;
use super::{Cumulants, Law, Sampler, Side, WHOLE_LINE, tabled};
use crate::simd::lanes;
use crate::special::log_complement;

pub struct Laplace {
    pub rate: f64,
}

impl Laplace {
    /// Mean sizes of a move down and of a move up.
    fn scales(&self, theta: f64) -> (f64, f64) {
        ((self.rate + theta).recip(), (self.rate - theta).recip())
    }
}

impl Law for Laplace {
    fn domain(&self) -> (f64, f64) {
        (-self.rate, self.rate)
    }

    fn support(&self) -> (f64, f64) {
        WHOLE_LINE
    }

    fn cumulants(&self, theta: f64) -> Cumulants {
        let (down, up) = self.scales(theta);
        Cumulants {
            cgf: -log_remainder(self.rate, theta) - log_remainder(self.rate, -theta),
            mean: 2.0 * theta * up * down,
            variance: up * up + down * down,
        }
    }

    fn sampler(self: Arc<Self>, tilts: &[f64]) -> Box<dyn Sampler> {
        let skew_and_scale = |theta| {
            let (down, up) = self.scales(theta);
            (theta / self.rate, 0.5 * (down + up))
        };
        tabled(tilts, skew_and_scale, |width, own, stream, out| {
            let mut skews = lanes(0.0);
            own.each(width, |i, (skew, _)| skews[i] = skew);
            *out = lanes(0.0);
            stream.add_skewed_exponentials(width, &skews, out);
            own.each(width, |i, (_, scale)| out[i] *= scale);
        })
    }

    fn log_tail(&self, side: Side, x: f64) -> Option<f64> {
        let z = side.pick((-x, x)) * self.rate;
        Some(if z > 0.0 { -z - LN_2 } else { log_complement(z - LN_2) })
    }
}
