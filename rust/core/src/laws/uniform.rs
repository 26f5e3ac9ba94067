//! The uniform law on (0, 1). Its tilts are truncated exponentials.

use std::sync::Arc;

use super::{Cumulants, Law, Sampler, Side, tabled};
use crate::math;

pub struct Uniform;

impl Law for Uniform {
    fn support(&self) -> (f64, f64) {
        (0.0, 1.0)
    }

    fn cumulants(&self, theta: f64) -> Cumulants {
        let (size, square) = (theta.abs(), theta * theta);
        if size < 1e-2 {
            return Cumulants {
                cgf: theta / 2.0
                    + square * (1.0 / 24.0 - square * (1.0 / 2880.0 - square / 181_440.0)),
                mean: 0.5 + theta * (1.0 / 12.0 - square * (1.0 / 720.0 - square / 30_240.0)),
                variance: 1.0 / 12.0 - square * (1.0 / 240.0 - square / 6048.0),
            };
        }
        let mass = -(-size).exp_m1();
        let distance = 1.0 / size - 1.0 / size.exp_m1();
        Cumulants {
            cgf: theta.max(0.0) + (mass / size).ln(),
            mean: if theta > 0.0 { 1.0 - distance } else { distance },
            variance: 1.0 / square - (-size).exp() / (mass * mass),
        }
    }

    fn sampler(self: Arc<Self>, tilts: &[f64]) -> Box<dyn Sampler> {
        // Inversion, measured from the end that the tilt favours.
        let parameters = |theta: f64| {
            let theta = if theta.abs() < 1e-100 { -1e-100 } else { theta };
            (f64::from(theta > 0.0), (-theta.abs()).exp_m1(), theta.recip())
        };
        tabled(tilts, parameters, |width, lanes, stream, out| {
            stream.uniforms(width, out);
            lanes.each(
                width,
                #[inline(always)]
                |i, (end, minus_mass, scale)| {
                    out[i] = end + scale * math::ln_1p(out[i] * minus_mass)
                },
            );
        })
    }

    fn log_tail(&self, side: Side, x: f64) -> Option<f64> {
        Some(side.pick((x, 1.0 - x)).clamp(0.0, 1.0).ln())
    }
}
