//! A table of tilts, indexed by the drift that a path still needs.
//!
//! Solving `cgf'(theta) = drift` at every step would cost more than the step. Any tilt is
//! unbiased as long as the weight uses its exact cgf, so a nearby one from a table will do.
//! With `m` jumps left the needed drift has wandered by about `sd / sqrt(m)`, so the rungs are
//! finest at the starting drift and widen in proportion to their distance from it. With eight to
//! an octave, rounding the tilt adds about 1% to the second moment.

use crate::laws::{Law, tilt_for_mean};
use crate::simd::Lanes;
use crate::{each_lane, math};

/// Rungs in an octave are told apart by this many leading bits of a float's mantissa.
const RUNG_BITS: u32 = 3;
const DROPPED_BITS: u32 = 52 - RUNG_BITS;
/// The ladder ends this many standard deviations from the starting drift.
const REACH: f64 = 64.0;

pub struct Ladder {
    centre: f64,
    inverse_unit: f64,
    /// The range of `(drift - centre) / unit` that has rungs.
    lowest: f64,
    highest: f64,
    rungs_below: i64,
    /// The tilt of each rung, and its cgf.
    pub rungs: Vec<(f64, f64)>,
}

/// Rungs from the centre to a distance, with its sign: a piecewise linear `8 log2(1 + |distance|)`.
#[inline(always)]
fn rung_at(distance: f64) -> i64 {
    let rungs = (((1.0 + distance.abs()).to_bits() - 1f64.to_bits()) >> DROPPED_BITS) as i64;
    if distance < 0.0 { -rungs } else { rungs }
}

/// The distance at which a rung starts.
fn start_of(rung: i64) -> f64 {
    let size = f64::from_bits(1f64.to_bits() + (rung.unsigned_abs() << DROPPED_BITS)) - 1.0;
    size.copysign(rung as f64)
}

impl Ladder {
    /// For a walk of `steps` jumps that needs `drift` at its start. Without `equality`, a drift
    /// that the law gives by itself gets no tilt.
    pub fn new(law: &dyn Law, steps: u64, drift: f64, equality: bool) -> Self {
        let root_steps = (steps as f64).sqrt();
        let tolerance = 1e-3 / root_steps;
        let floor = if equality { law.support().0 } else { law.cumulants(0.0).mean };
        let ceiling = law.support().1;
        let centre = drift.min(ceiling).max(floor);
        let start = tilt_for_mean(law, centre, 0.0, tolerance);
        let unit = (law.cumulants(start).variance.sqrt() / root_steps).max(1e-300);
        let reach = REACH * root_steps;
        let lowest = ((floor - centre) / unit).clamp(-reach, 0.0);
        let highest = ((ceiling - centre) / unit).clamp(0.0, reach);
        // Each rung aims at the middle of its drifts that can be had, starting from its neighbour.
        let climb = |end: f64| {
            let (last, mut theta) = (rung_at(end), start);
            let aim = move |count: i64| {
                let rung = count * last.signum();
                let outer = if rung == last { end } else { start_of(rung + last.signum()) };
                let drift = centre + unit * 0.5 * (start_of(rung) + outer);
                // An edge of the support that falls on a rung's start must not get an endless tilt.
                if floor < drift && drift < ceiling {
                    theta = tilt_for_mean(law, drift, theta, tolerance);
                }
                theta
            };
            (1..=last.abs()).map(aim)
        };
        let mut tilts: Vec<f64> = climb(lowest).collect();
        let rungs_below = tilts.len() as i64;
        tilts.reverse();
        tilts.push(start);
        tilts.extend(climb(highest));
        let mut ladder = Self {
            centre,
            inverse_unit: unit.recip(),
            lowest,
            highest,
            rungs_below,
            rungs: Vec::new(),
        };
        if !equality && lowest > -reach {
            // One more rung, for every drift below the mean.
            tilts.insert(0, 0.0);
            ladder.rungs_below += 1;
            ladder.lowest = start_of(-ladder.rungs_below);
        }
        let with_cgf = |theta| (theta, if theta == 0.0 { 0.0 } else { law.cumulants(theta).cgf });
        ladder.rungs = tilts.into_iter().map(with_cgf).collect();
        ladder
    }

    pub fn tilts(&self) -> Vec<f64> {
        self.rungs.iter().map(|rung| rung.0).collect()
    }

    /// The rung of each path that must cover `gaps` in `left` jumps.
    #[inline]
    pub fn place(&self, width: usize, gaps: &Lanes, left: u64, out: &mut Lanes<u32>) {
        let Self { centre, inverse_unit, lowest, highest, rungs_below, .. } = *self;
        let share = (left as f64).recip();
        each_lane!(i < width => {
            let distance = (gaps[i] * share - centre) * inverse_unit;
            out[i] = (rungs_below + rung_at(math::min(math::max(distance, lowest), highest))) as u32;
        });
    }

    /// The tilt and cgf at a place that [`Ladder::place`] gave.
    #[inline(always)]
    pub fn rung(&self, place: u32) -> (f64, f64) {
        self.rungs[place as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::laws::Normal;
    use crate::simd::{LANES, lanes};

    #[test]
    fn rungs_follow_the_exact_tilt_and_stop_at_zero() {
        let ladder = Ladder::new(&Normal { mean: 0.0, sd: 1.0 }, 400, 0.7, false);
        let drifts: Lanes = Lanes::from_fn(|i| 0.05 * i as f64 - 2.0);
        let mut places = lanes(0);
        ladder.place(LANES, &drifts, 1, &mut places);
        for (drift, place) in drifts.into_iter().zip(places) {
            let (theta, cgf) = ladder.rung(place);
            assert!(
                (theta - drift.max(0.0)).abs() <= ((drift - 0.7).abs() + 0.05) / 8.0,
                "{drift}"
            );
            assert!(drift > -0.2 || theta == 0.0);
            assert_eq!(cgf, 0.5 * theta * theta);
        }
    }
}
