//! The normal law. A tilt moves its mean and leaves its spread.

use std::sync::Arc;

use super::{Cumulants, Law, LocationScale, Sampler, Side, Standard, WHOLE_LINE};
use crate::special::log_normal_tail;

pub struct Normal {
    pub mean: f64,
    pub sd: f64,
}

impl Law for Normal {
    fn support(&self) -> (f64, f64) {
        WHOLE_LINE
    }

    fn cumulants(&self, theta: f64) -> Cumulants {
        let variance = self.sd * self.sd;
        let shift = theta * variance;
        Cumulants { cgf: theta * (self.mean + 0.5 * shift), mean: self.mean + shift, variance }
    }

    fn sampler(self: Arc<Self>, tilts: &[f64]) -> Box<dyn Sampler> {
        let shifts_and_scales =
            tilts.iter().map(|&theta| (self.cumulants(theta).mean, self.sd)).collect();
        Box::new(LocationScale { shifts_and_scales, standard: Standard::Normal })
    }

    fn log_tail(&self, side: Side, x: f64) -> Option<f64> {
        let z = (x - self.mean) / self.sd;
        Some(log_normal_tail(side.pick((-z, z))))
    }
}
