//! The gamma law, the exponential among them. A tilt lowers the rate by `theta`.

use std::sync::Arc;

use super::{Cumulants, Law, LocationScale, Sampler, Side, Standard};
use crate::simd::{Lanes, lanes};
use crate::special::log_gamma_tails;
use crate::stream::Stream;
use crate::{each_lane, math};

/// Past this shape the series for a tail is slow and loses digits.
const LARGEST_SHAPE_WITH_TAIL: f64 = 1e6;

pub struct Gamma {
    pub shape: f64,
    pub rate: f64,
}

impl Law for Gamma {
    fn domain(&self) -> (f64, f64) {
        (f64::NEG_INFINITY, self.rate)
    }

    fn support(&self) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    fn cumulants(&self, theta: f64) -> Cumulants {
        let rate = self.rate - theta;
        let mean = self.shape / rate;
        Cumulants {
            cgf: -self.shape * log_remainder(self.rate, theta),
            mean,
            variance: mean / rate,
        }
    }

    fn sampler(self: Arc<Self>, tilts: &[f64]) -> Box<dyn Sampler> {
        let shifts_and_scales =
            tilts.iter().map(|theta| (0.0, (self.rate - theta).recip())).collect();
        Box::new(LocationScale {
            shifts_and_scales,
            standard: Standard::Gamma { shape: self.shape },
        })
    }

    fn log_tail(&self, side: Side, x: f64) -> Option<f64> {
        (self.shape <= LARGEST_SHAPE_WITH_TAIL)
            .then(|| side.pick(log_gamma_tails(self.shape, x * self.rate)))
    }
}

/// `ln(1 - theta / rate)`, accurate both near 0 and near the pole.
pub(super) fn log_remainder(rate: f64, theta: f64) -> f64 {
    if theta < 0.5 * rate { (-theta / rate).ln_1p() } else { ((rate - theta) / rate).ln() }
}

/// The method of Marsaglia and Tsang (2000), on a batch of proposals at a time.
pub(super) fn standard_gammas(shape: f64, width: usize, stream: &mut Stream, out: &mut Lanes) {
    let d = if shape < 1.0 { shape + 1.0 } else { shape } - 1.0 / 3.0;
    let c = (9.0 * d).sqrt().recip();
    let (mut draws, mut exponentials) = (lanes(0.0), lanes(0.0));
    let mut filled = 0;
    while filled < width {
        let wanted = width - filled;
        stream.normals(wanted, &mut draws);
        stream.exponentials(wanted, &mut exponentials);
        each_lane!(i < wanted => {
            let (z, t) = (draws[i], c * draws[i]);
            let excess = t * (3.0 + t * (3.0 + t));
            let log_acceptance = 0.5 * z * z + d * (3.0 * math::ln_1p(t) - excess);
            let accepted = (t > -1.0) & (-exponentials[i] < log_acceptance);
            draws[i] = if accepted { d * (1.0 + t) * (1.0 + t) * (1.0 + t) } else { -1.0 };
        });
        for &draw in &draws[..wanted] {
            out[filled] = draw;
            filled += usize::from(draw >= 0.0);
        }
    }
    if shape < 1.0 {
        stream.exponentials(width, &mut exponentials);
        each_lane!(i < width => out[i] *= math::exp(-exponentials[i] / shape));
    }
}
