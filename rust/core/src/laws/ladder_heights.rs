//! Pieces of the integrated-tail law, with density `P(X > x) / E X`.
//!
//! With Poisson arrivals, each new low of an insurer's surplus undercuts the last by such a
//! variable. These laws are drawn untilted and asked for tails; their moments are not needed.

use std::sync::Arc;

use super::{Cumulants, Law, Sampler, SharedLaw, Side, tabled};
use crate::simd::lanes;
use crate::special::log_complement;
use crate::{each_lane, math};

pub enum LadderHeight {
    /// A power of a positive variable. For a Weibull law it is a power of a gamma variable.
    Power { law: SharedLaw, exponent: f64 },
    /// A uniform share of a size-biased draw, whose density is `x / E X` against the law of `X`.
    Share { law: SharedLaw, size_biased: SharedLaw, mean: f64 },
}

impl Law for LadderHeight {
    fn domain(&self) -> (f64, f64) {
        (0.0, 0.0)
    }

    fn support(&self) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    fn cumulants(&self, _: f64) -> Cumulants {
        Cumulants { cgf: 0.0, mean: f64::NAN, variance: f64::NAN }
    }

    fn sampler(self: Arc<Self>, tilts: &[f64]) -> Box<dyn Sampler> {
        let (Self::Power { law: source, .. } | Self::Share { size_biased: source, .. }) = &*self;
        let source = Arc::clone(source).sampler(tilts);
        tabled(
            &[],
            |_| (),
            move |width, own, stream, out| {
                source.draw(width, own.tilt, stream, out);
                if let Self::Power { exponent, .. } = *self {
                    each_lane!(i < width => {
                        out[i] = math::exp(exponent * math::ln(math::max(out[i], f64::MIN_POSITIVE)));
                    });
                } else {
                    let mut shares = lanes(0.0);
                    stream.uniforms(width, &mut shares);
                    each_lane!(i < width => out[i] *= shares[i]);
                }
            },
        )
    }

    fn log_tail(&self, side: Side, x: f64) -> Option<f64> {
        let x = x.max(0.0);
        let above = match self {
            Self::Power { law, exponent } => law.log_tail(Side::Above, x.powf(exponent.recip()))?,
            Self::Share { law, size_biased, mean } => {
                // E max(X - x, 0) = E[X; X >= x] - x P(X >= x).
                let whole = size_biased.log_tail(Side::Above, x)?;
                let part = law.log_tail(Side::Above, x)? + (x / mean).ln();
                if whole == f64::NEG_INFINITY {
                    whole
                } else {
                    whole + log_complement(part - whole)
                }
            }
        };
        Some(side.pick((log_complement(above), above)))
    }
}
