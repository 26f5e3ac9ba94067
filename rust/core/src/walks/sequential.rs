//! Sequential minimum cross-entropy for `P(S_n >= level)`, with any light-tailed jump.
//!
//! Each jump is tilted so that its mean is the drift that the path still needs.

use std::sync::Arc;

use super::{Ladder, stretches};
use crate::each_lane;
use crate::laws::{Sampler, SharedLaw};
use crate::simd::{LANES, Lanes, lanes};
use crate::stream::Stream;

/// The last jump as a sum of a part that is drawn, and a part replaced by its tail probability.
pub struct LastJump {
    pub drawn: Option<SharedLaw>,
    /// Has a [`crate::laws::Law::log_tail`].
    pub conditioned: Option<SharedLaw>,
}

/// A law under each rung of a ladder.
pub(super) struct Rungs {
    sampler: Box<dyn Sampler>,
    tilts_and_cgfs: Vec<(f64, f64)>,
}

impl Rungs {
    pub(super) fn new(law: &SharedLaw, tilts: &[f64]) -> Self {
        let with_cgf = |&theta| (theta, if theta == 0.0 { 0.0 } else { law.cumulants(theta).cgf });
        let tilts_and_cgfs = tilts.iter().map(with_cgf).collect();
        Self { sampler: Arc::clone(law).sampler(tilts), tilts_and_cgfs }
    }

    /// Draws the sum of `jumps` jumps for each lane, and adds its log likelihood ratio to the weight.
    #[inline]
    pub(super) fn advance(
        &self,
        (width, jumps): (usize, u64),
        places: &Lanes<u32>,
        stream: &mut Stream,
        sums: &mut Lanes,
        log_weights: &mut Lanes,
    ) {
        self.sampler.draw_sums(width, jumps, places, stream, sums);
        for i in 0..width.min(LANES) {
            let (theta, cgf) = self.tilts_and_cgfs[places[i] as usize];
            log_weights[i] += jumps as f64 * cgf - theta * sums[i];
        }
    }
}

pub struct Sequential {
    ladder: Ladder,
    whole: Rungs,
    last_drawn: Option<Rungs>,
    last_conditioned: Option<SharedLaw>,
    steps: u64,
    level: f64,
    /// How far short of the level a sum may fall through rounding, and still count.
    slack: f64,
}

impl Sequential {
    pub fn new(
        law: &SharedLaw,
        steps: u64,
        (level, slack): (f64, f64),
        equality: bool,
        last: LastJump,
    ) -> Self {
        let ladder = Ladder::new(&**law, steps, level / steps as f64, equality);
        let tilts = ladder.tilts();
        let last_drawn = last.drawn.map(|part| Rungs::new(&part, &tilts));
        let whole = Rungs::new(law, &tilts);
        Self { ladder, whole, last_drawn, last_conditioned: last.conditioned, steps, level, slack }
    }

    /// Simulates a batch of paths, and adds their log-weights to those given.
    pub(super) fn weigh(&self, width: usize, stream: &mut Stream, log_weights: &mut Lanes) {
        let (mut places, mut moved, mut gaps) = (lanes(0), lanes(0.0), lanes(self.level));
        for (left, jumps) in stretches(self.steps, 0) {
            let rungs = if left > 1 { Some(&self.whole) } else { self.last_drawn.as_ref() };
            let Some(rungs) = rungs.filter(|_| !stream.stopped()) else { break };
            self.ladder.place(width, &gaps, left, &mut places);
            rungs.advance((width, jumps), &places, stream, &mut moved, log_weights);
            each_lane!(i < width => gaps[i] -= moved[i]);
        }
        each_lane!(i < width => gaps[i] -= self.slack);
        match &self.last_conditioned {
            Some(law) => law.log_upper_tails(width, &mut gaps),
            None => {
                each_lane!(i < width => gaps[i] = if gaps[i] <= 0.0 { 0.0 } else { f64::NEG_INFINITY })
            }
        }
        each_lane!(i < width => log_weights[i] += gaps[i]);
    }
}
