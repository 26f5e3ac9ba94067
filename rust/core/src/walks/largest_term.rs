//! The conditional estimator of Asmussen and Kroese (2006).
//!
//! Each of `n` like terms is equally likely to be the largest, so the tail of their sum is `n` times
//! the chance that the sum is large and the last term the largest. Given the others, that chance
//! is the term's own tail at the larger of their maximum and what their sum leaves to do.

use std::sync::Arc;

use super::tally_batches;
use crate::laws::{Sampler, SharedLaw};
use crate::runner::{Failure, Kernel};
use crate::simd::{LANES, Lanes, PACK, Pack, each_pack, lanes, lanes_where, pack, vectorised};
use crate::special::log_add;
use crate::stream::Stream;
use crate::tally::Tally;
use crate::{each_lane, math};

const PLACES: Pack = {
    let (mut places, mut i) = ([0.0; PACK], 0);
    while i < PACK {
        (places[i], i) = (i as f64, i + 1);
    }
    places
};
const UNTILTED: Lanes<u32> = lanes(0);
/// Moves a level just off an atom, by more than any rounding in a law's tail function.
const NUDGE: f64 = 1e-13;

/// The terms drawn so far.
#[derive(Clone)]
struct Others {
    sums: Lanes,
    largest: Lanes,
    /// How many terms equal the largest.
    ties: Lanes,
}

impl Others {
    const NONE: Self = Self { sums: lanes(0.0), largest: lanes(-f64::MAX), ties: lanes(0.0) };

    fn add(&mut self, width: usize, terms: &Lanes, contends: bool) {
        let Self { sums, largest, ties } = self;
        each_lane!(i < width => sums[i] += terms[i]);
        if contends {
            each_lane!(i < width => {
                ties[i] = if terms[i] > largest[i] { 1.0 } else { ties[i] + f64::from(terms[i] == largest[i]) };
                largest[i] = math::max(largest[i], terms[i]);
            });
        }
    }
}

/// A jump is a sum of independent parts. The largest term is sought among the contending ones.
pub struct LargestTerm {
    /// Each part's law and sampler; the first `contenders` contend, and have tail formulas.
    parts: Vec<(SharedLaw, Box<dyn Sampler>)>,
    contenders: usize,
    steps: u64,
    level: f64,
    has_atoms: bool,
}

impl LargestTerm {
    pub fn new(
        parts: Vec<SharedLaw>,
        contenders: usize,
        steps: u64,
        level: f64,
        has_atoms: bool,
    ) -> Self {
        let parts = parts.into_iter().map(|law| (Arc::clone(&law), law.sampler(&[0.0]))).collect();
        Self { parts, contenders, steps, level, has_atoms }
    }

    /// The log-chance that one more term of this law is the largest, and completes the sum.
    fn log_chances(
        &self,
        width: usize,
        law: &SharedLaw,
        others: Others,
        stream: &mut Stream,
    ) -> Lanes {
        let Others { sums, largest: mut needed, ties } = others;
        if self.has_atoms {
            // A tie goes to each of the tied terms alike.
            for (needed, ties) in needed[..width].iter_mut().zip(ties) {
                let loses = stream.uniform() * (ties + 1.0) > 1.0;
                let nudge = (NUDGE * needed.abs()).max(f64::MIN_POSITIVE);
                *needed += if loses { nudge } else { -nudge };
            }
        }
        let level = self.level;
        each_lane!(i < width => needed[i] = math::max(level - sums[i], needed[i]));
        law.log_upper_tails(width, &mut needed);
        needed
    }
}

impl Kernel for LargestTerm {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let mut draws = vec![lanes(0.0); self.parts.len()];
        let log_steps = (self.steps as f64).ln();
        Ok(tally_batches(count, self.steps, stream, |width, stream, log_weights| {
            let mut others = Others::NONE;
            for step in 1..=self.steps - u64::from(self.parts.len() == 1) {
                if stream.stopped() {
                    return;
                }
                for (index, ((_, sampler), terms)) in self.parts.iter().zip(&mut draws).enumerate()
                {
                    sampler.draw(width, &UNTILTED, stream, terms);
                    if step < self.steps {
                        others.add(width, terms, index < self.contenders);
                    }
                }
            }
            // Each contending part of the last jump takes its turn as the largest term.
            for (turn, (law, _)) in self.parts[..self.contenders].iter().enumerate() {
                let mut others = others.clone();
                for (index, terms) in draws.iter().enumerate().filter(|(index, _)| *index != turn) {
                    others.add(width, terms, index < self.contenders);
                }
                let chances = self.log_chances(width, law, others, stream);
                if turn == 0 {
                    each_lane!(i < width => log_weights[i] = log_steps + chances[i]);
                } else {
                    (0..width).for_each(|i| {
                        log_weights[i] = log_add(log_weights[i], log_steps + chances[i])
                    });
                }
            }
        }))
    }
}

/// The same for a geometric number of terms with a density: the Pollaczek-Khinchine formula.
pub struct GeometricSum {
    law: SharedLaw,
    sampler: Box<dyn Sampler>,
    /// The chance of a first term, and of each further one.
    load: f64,
    level: f64,
}

impl GeometricSum {
    pub fn new(law: SharedLaw, load: f64, level: f64) -> Self {
        Self { sampler: Arc::clone(&law).sampler(&[0.0]), law, load, level }
    }
}

impl Kernel for GeometricSum {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let (level, log_load, mut steps) = (self.level, self.load.ln(), 0);
        // Terms, which are never negative, are drawn in full batches, and used as needed.
        let (mut pool, mut used) = (Vec::new(), 0);
        let mut tally = tally_batches(count, 1, stream, |width, stream, log_weights| {
            // Lanes are alike, so the paths that go on can be the first ones, and only their
            // number need be drawn.
            let (mut others, mut draws, mut terms) = (Others::NONE, lanes(0.0), lanes(1.0));
            let (mut going, chance) = (width, (self.load * 2f64.powi(64)) as u64);
            while going > 0 && !stream.stopped() {
                // Whole vectors cost less than a loop's remainder.
                let words = stream.words(going.next_multiple_of(2 * PACK));
                going = vectorised(
                    #[inline(always)]
                    move || lanes_where(going, move |i| words[i] < chance),
                )
                .count_ones() as usize;
                while pool.len() < used + going + PACK {
                    self.sampler.draw(LANES, &UNTILTED, stream, &mut draws);
                    pool.extend_from_slice(&draws[..]);
                }
                let (Others { sums, largest, .. }, fresh) = (&mut others, &pool[used..]);
                each_pack(
                    going,
                    #[inline(always)]
                    |index| {
                        let (own, left) =
                            (fresh.as_chunks::<PACK>().0[index], (going - PACK * index) as f64);
                        let counts = pack(|i| math::select(PLACES[i] < left, 1.0, 0.0));
                        let own = pack(|i| math::select(counts[i] > 0.0, own[i], 0.0));
                        let (sum, top, count) =
                            (sums.pack(index), largest.pack(index), terms.pack(index));
                        sums.set_pack(index, pack(|i| sum[i] + own[i]));
                        largest.set_pack(index, pack(|i| math::max(top[i], own[i])));
                        terms.set_pack(index, pack(|i| count[i] + counts[i]));
                    },
                );
                used += going;
                if used > 8 * LANES {
                    pool.drain(..std::mem::take(&mut used));
                }
                steps += going as u64;
            }
            each_lane!(i < width => log_weights[i] = math::max(level - others.sums[i], others.largest[i]));
            self.law.log_upper_tails(width, log_weights);
            each_lane!(i < width => log_weights[i] += log_load + math::ln(terms[i]));
        });
        tally.steps += steps;
        Ok(tally)
    }
}
