//! Hazard-rate twisting for a sum of heavy-tailed terms.
//!
//! A term's hazard `-ln P(X > x)` is a standard exponential. A twist by `theta` gives it the rate
//! `1 - theta`. A path draws its twist from a list, and is weighed by the whole list's density.

use std::hint::select_unpredictable;

use super::fixed_tilts::weigh_by_mixture;
use super::tally_batches;
use crate::laws::{Alias, Heavy, Law, Side};
use crate::runner::{Failure, Kernel};
use crate::simd::{Lanes, lanes};
use crate::stream::Stream;
use crate::tally::Tally;
use crate::{each_lane, math};

pub struct Twist {
    pub theta: f64,
    pub share: f64,
    /// Twists one term, chosen at random, rather than all. At most one twist of a list does.
    pub single: bool,
}

impl Twist {
    /// Centres `theta * hazard` on its mean, so that `exp` of it fits a float where it matters.
    fn offset(&self) -> f64 {
        self.theta / (1.0 - self.theta)
    }
}

pub struct HazardTwist {
    pub law: Heavy,
    pub terms: u64,
    pub side: Side,
    pub level: f64,
    pub twists: Vec<Twist>,
    /// Whether the last term is taken to be the largest, and replaced by its tail probability.
    pub conditional: bool,
}

/// What is kept of the terms drawn so far.
struct Drawn {
    sums: Lanes,
    largest: Lanes,
    hazards: Lanes,
    /// The sum of `exp(theta * hazard)` over the terms, in units of `exp(offset)`.
    singles: Lanes,
}

impl HazardTwist {
    fn draw(&self, width: usize, terms: u64, choice: &Alias, stream: &mut Stream) -> Drawn {
        let first = lanes((1.0 - self.twists[0].theta).recip());
        let (mut stretch, mut lone_stretch, mut lone_term) = (first, first, lanes(0.0));
        if self.twists.len() > 1 || self.twists[0].single {
            let words = stream.words(width);
            let stretches: Vec<f64> =
                self.twists.iter().map(|twist| (1.0 - twist.theta).recip()).collect();
            for i in 0..width {
                let chosen = choice.pick(words[i]);
                lone_stretch[i] = stretches[chosen];
                stretch[i] = select_unpredictable(self.twists[chosen].single, 1.0, lone_stretch[i]);
            }
        }
        let single = self
            .twists
            .iter()
            .find(|twist| twist.single)
            .map(|twist| (twist.theta, twist.offset()));
        if single.is_some() {
            stream.uniforms(width, &mut lone_term);
            each_lane!(i < width => lone_term[i] = (lone_term[i] * terms as f64).floor());
        }
        let ([mut sums, mut largest, mut singles], mut last_and_all) =
            ([lanes(0.0); 3], [lanes(0.0); 2]);
        for term in 0..terms {
            if stream.stopped() {
                break;
            }
            let (term, lone_term, lone_stretch, stretch) =
                (term as f64, &lone_term, &lone_stretch, &stretch);
            stream.update_by_exponentials(
                width,
                &mut last_and_all,
                move |i, [_, hazards], draw| {
                    let stretch = math::select(lone_term[i] == term, lone_stretch[i], stretch[i]);
                    [stretch * draw, hazards + stretch * draw]
                },
            );
            let draws = &mut last_and_all[0];
            if let Some((theta, offset)) = single {
                each_lane!(i < width => singles[i] += math::exp(theta * draws[i] - offset));
            }
            self.law.invert_hazards(width, draws);
            each_lane!(i < width => {
                sums[i] += draws[i];
                largest[i] = math::max(largest[i], draws[i]);
            });
        }
        Drawn { sums, largest, hazards: last_and_all[1], singles }
    }
}

impl Kernel for HazardTwist {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let choice = Alias::new(&self.twists.iter().map(|twist| twist.share).collect::<Vec<_>>());
        let terms = self.terms - u64::from(self.conditional);
        let mut densities = vec![lanes(0.0); self.twists.len()];
        Ok(tally_batches(count, self.terms, stream, |width, stream, log_weights| {
            let Drawn { mut sums, largest, hazards, singles } =
                self.draw(width, terms, &choice, stream);
            for (twist @ &Twist { theta, share, single }, density) in
                self.twists.iter().zip(&mut densities)
            {
                if single {
                    let offset = (share * (1.0 - theta) / terms as f64).ln() + twist.offset();
                    each_lane!(i < width => density[i] = if singles[i] > 0.0 { offset + math::ln(singles[i]) } else { f64::NEG_INFINITY });
                } else {
                    let offset = share.ln() + terms as f64 * (-theta).ln_1p();
                    each_lane!(i < width => density[i] = offset + theta * hazards[i]);
                }
            }
            weigh_by_mixture(width, &densities, log_weights);
            let (level, sign) = (self.level, self.side.pick((-1.0, 1.0)));
            if self.conditional {
                let log_terms = (self.terms as f64).ln();
                each_lane!(i < width => sums[i] = math::max(largest[i], level - sums[i]));
                self.law.log_upper_tails(width, &mut sums);
                each_lane!(i < width => log_weights[i] += log_terms + sums[i]);
            } else {
                each_lane!(i < width => {
                    log_weights[i] += if sign * (sums[i] - level) >= 0.0 { 0.0 } else { f64::NEG_INFINITY };
                });
            }
        }))
    }
}
