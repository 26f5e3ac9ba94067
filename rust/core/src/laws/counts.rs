//! The Poisson, binomial and geometric laws. A tilt of each stays in its family.

use std::sync::Arc;

use libm::lgamma;
use rand_distr::Distribution;

use super::gamma::log_remainder;
use super::{Alias, Cumulants, Law, Sampler, Side, tabled};
use crate::special::{log_add, log_complement, log_gamma_tails, ratio_series};
use crate::stream::Stream;

/// Past this size the series for a tail is slow and loses digits.
const LARGEST_WITH_TAIL: f64 = 1e6;
/// Up to this mean a table of probabilities is small, and draws from it are much faster.
const LARGEST_TABLED_MEAN: f64 = 300.0;

/// Draws a count from a table, or else by a general algorithm.
enum Counter<D> {
    Table(Alias),
    General(D),
}

impl<D> Counter<D> {
    /// `ratio(k)` is `P(k) / P(k - 1)`.
    fn new(mean: f64, ratio: impl Fn(f64) -> f64, general: impl FnOnce() -> D) -> Self {
        if mean > LARGEST_TABLED_MEAN {
            return Self::General(general());
        }
        let (mut weights, mut weight, mut peak) = (Vec::new(), 1.0, 1.0);
        while weight > 1e-22 * peak {
            weights.push(weight);
            weight *= ratio(weights.len() as f64);
            peak = weight.max(peak);
        }
        Self::Table(Alias::new(&weights))
    }

    #[inline]
    fn draw(&self, stream: &mut Stream, general: impl Fn(&D, &mut Stream) -> f64) -> f64 {
        match self {
            Self::Table(alias) => alias.pick(stream.word()) as f64,
            Self::General(law) => general(law, stream),
        }
    }
}

pub struct Poisson {
    pub mean: f64,
}

impl Law for Poisson {
    fn support(&self) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    fn cumulants(&self, theta: f64) -> Cumulants {
        let mean = self.mean * theta.exp();
        Cumulants { cgf: self.mean * theta.exp_m1(), mean, variance: mean }
    }

    fn sampler(self: Arc<Self>, tilts: &[f64]) -> Box<dyn Sampler> {
        let counter = |theta| {
            let mean = self.cumulants(theta).mean;
            let general =
                || rand_distr::Poisson::new(mean.min(1e18)).expect("the mean is in range");
            Counter::new(mean, |k| mean / k, general)
        };
        tabled(tilts, counter, |width, counters, stream, out| {
            for (i, count) in out[..width].iter_mut().enumerate() {
                *count = counters.get(i).draw(stream, |law, stream| law.sample(stream));
            }
        })
    }

    fn log_tail(&self, side: Side, x: f64) -> Option<f64> {
        // At least k events have come by a time exactly if the k-th has.
        let k = side.pick((x.floor() + 1.0, x.ceil()));
        (self.mean <= LARGEST_WITH_TAIL).then(|| match k {
            ..=0.0 => side.pick((f64::NEG_INFINITY, 0.0)),
            f64::INFINITY => side.pick((0.0, f64::NEG_INFINITY)),
            _ => side.opposite().pick(log_gamma_tails(k, self.mean)),
        })
    }
}

pub struct Binomial {
    pub trials: f64,
    pub p: f64,
}

impl Binomial {
    /// The cgf of one trial, and the tilted chances of a failure and of a success.
    fn trial(&self, theta: f64) -> (f64, f64, f64) {
        let (failure, success) = ((-self.p).ln_1p(), self.p.ln() + theta);
        let cgf = if theta.abs() < 1.0 {
            (self.p * theta.exp_m1()).ln_1p()
        } else {
            log_add(failure, success)
        };
        (cgf, (failure - cgf).exp(), (success - cgf).exp())
    }

    /// `ln P(at least k of the trials go the way that has log-probability `log_p`)`.
    fn log_at_least(&self, k: f64, log_p: f64, log_q: f64) -> f64 {
        let n = self.trials;
        if k > n {
            return f64::NEG_INFINITY;
        }
        let odds = (log_p - log_q).exp();
        // The series needs falling terms, so below the mode take the other tail.
        if k <= 0.0 || (n - k) * odds > k + 1.0 {
            return log_complement(self.log_at_least(n - k + 1.0, log_q, log_p));
        }
        let log_choices = lgamma(n + 1.0) - lgamma(k + 1.0) - lgamma(n - k + 1.0);
        let series = ratio_series(|j| (n - k - j + 1.0) / (k + j) * odds);
        log_choices + k * log_p + (n - k) * log_q + series.ln()
    }
}

impl Law for Binomial {
    fn support(&self) -> (f64, f64) {
        (0.0, self.trials)
    }

    fn cumulants(&self, theta: f64) -> Cumulants {
        let (n, (cgf, q, p)) = (self.trials, self.trial(theta));
        Cumulants { cgf: n * cgf, mean: n * p, variance: n * p * q }
    }

    fn sampler(self: Arc<Self>, tilts: &[f64]) -> Box<dyn Sampler> {
        let n = self.trials;
        // Counts the rarer outcome, whose probability has all its digits.
        let counter = |theta| {
            let (_, q, p) = self.trial(theta);
            let (rare, odds) = (p.min(q), p.min(q) / p.max(q));
            let general = || rand_distr::Binomial::new(n as u64, rare).expect("p is in range");
            (p > q, Counter::new(n * rare, |k| (n - k + 1.0) / k * odds, general))
        };
        tabled(tilts, counter, move |width, counters, stream, out| {
            for (i, count) in out[..width].iter_mut().enumerate() {
                let (of_failures, counter) = counters.get(i);
                let rare = counter.draw(stream, |law, stream| law.sample(stream) as f64);
                *count = if *of_failures { n - rare } else { rare };
            }
        })
    }

    fn log_tail(&self, side: Side, x: f64) -> Option<f64> {
        let (log_p, log_q) = (self.p.ln(), (-self.p).ln_1p());
        (self.trials <= LARGEST_WITH_TAIL).then(|| match side {
            Side::Above => self.log_at_least(x.ceil(), log_p, log_q),
            Side::Below => self.log_at_least(self.trials - x.floor(), log_q, log_p),
        })
    }
}

/// The number of trials up to and including the first success.
pub struct Geometric {
    /// `-ln(1 - p)`: the count is an exponential of this rate, rounded up.
    rate: f64,
}

impl Geometric {
    pub fn new(p: f64) -> Self {
        Self { rate: -(-p).ln_1p() }
    }
}

impl Law for Geometric {
    fn domain(&self) -> (f64, f64) {
        (f64::NEG_INFINITY, self.rate)
    }

    fn support(&self) -> (f64, f64) {
        (1.0, f64::INFINITY)
    }

    fn cumulants(&self, theta: f64) -> Cumulants {
        let p = -(theta - self.rate).exp_m1();
        let log_ratio = if theta.abs() < 0.5 * self.rate.min(1.0) {
            log_remainder(self.rate.exp_m1(), theta.exp_m1())
        } else {
            p.ln() - log_complement(-self.rate)
        };
        let variance = (theta - self.rate).exp() / (p * p);
        Cumulants { cgf: theta - log_ratio, mean: p.recip(), variance }
    }

    fn sampler(self: Arc<Self>, tilts: &[f64]) -> Box<dyn Sampler> {
        tabled(
            tilts,
            |theta| (self.rate - theta).recip(),
            |width, scales, stream, out| {
                stream.exponentials(width, out);
                scales.each(width, |i, scale| out[i] = (out[i] * scale).ceil());
            },
        )
    }

    fn log_tail(&self, side: Side, x: f64) -> Option<f64> {
        Some(match side {
            Side::Above => -self.rate * (x.ceil() - 1.0).max(0.0),
            Side::Below => log_complement(-self.rate * x.floor().max(0.0)),
        })
    }
}
