//! Sequential minimum cross-entropy for a union of coordinate events.
//!
//! A path picks one route, and is steered towards it. Its weight divides by the mixture of all
//! routes' densities, so every route keeps track of the tilts that it would have used.

use super::fixed_tilts::weigh_by_mixture;
use super::{Ladder, stretches, tally_batches};
use crate::each_lane;
use crate::laws::vectors::{VectorLaw, VectorSampler};
use crate::laws::{Alias, SharedLaw};
use crate::runner::{Failure, Kernel};
use crate::simd::{LANES, lanes};
use crate::stream::Stream;
use crate::tally::Tally;

/// The event that `sign` times the sum's coordinate `axis` reaches `level - slack`.
pub struct Route {
    pub axis: usize,
    pub sign: f64,
    /// The law of `sign` times that coordinate of a jump.
    pub marginal: SharedLaw,
    pub level: f64,
    pub slack: f64,
    pub share: f64,
}

pub struct SteeredUnion {
    /// Each route with its ladder, and the place of the ladder's first rung in the sampler.
    routes: Vec<(Route, Ladder, u32)>,
    sampler: Box<dyn VectorSampler>,
    choice: Alias,
    dimension: usize,
    steps: u64,
}

impl SteeredUnion {
    pub fn new(law: &dyn VectorLaw, steps: u64, routes: Vec<Route>) -> Self {
        let choice = Alias::new(&routes.iter().map(|route| route.share).collect::<Vec<_>>());
        let (dimension, mut tilts) = (law.dimension(), Vec::new());
        let with_ladder = |route: Route| {
            let ladder = Ladder::new(&*route.marginal, steps, route.level / steps as f64, false);
            let first = tilts.len() as u32;
            for theta in ladder.tilts() {
                let mut tilt = vec![0.0; dimension];
                tilt[route.axis] = route.sign * theta;
                tilts.push(tilt);
            }
            (route, ladder, first)
        };
        let routes = routes.into_iter().map(with_ladder).collect();
        Self { routes, sampler: law.sampler(&tilts), choice, dimension, steps }
    }
}

impl Kernel for SteeredUnion {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let mut places = vec![lanes(0); self.routes.len()];
        let mut moved = vec![lanes(0.0); self.dimension];
        Ok(tally_batches(count, self.steps, stream, |width, stream, log_weights| {
            let chosen = stream.words(LANES).map(|word| self.choice.pick(word));
            let mut gaps: Vec<_> =
                self.routes.iter().map(|(route, ..)| lanes(route.level)).collect();
            let mut densities: Vec<_> =
                self.routes.iter().map(|(route, ..)| lanes(route.share.ln())).collect();
            let mut tilts = lanes(0);
            for (left, length) in stretches(self.steps, 0) {
                if stream.stopped() {
                    return;
                }
                for (((_, ladder, _), gaps), places) in
                    self.routes.iter().zip(&gaps).zip(&mut places)
                {
                    ladder.place(width, gaps, left, places);
                }
                for i in 0..width {
                    tilts[i] = self.routes[chosen[i]].2 + places[chosen[i]][i];
                }
                self.sampler.draw_sums(width, length, &tilts, stream, &mut moved);
                for (r, (route, ladder, _)) in self.routes.iter().enumerate() {
                    let (moved, sign, gaps) = (&moved[route.axis], route.sign, &mut gaps[r]);
                    for ((density, &place), moved) in
                        densities[r][..width].iter_mut().zip(&places[r]).zip(moved)
                    {
                        let (theta, cgf) = ladder.rung(place);
                        *density += theta * sign * moved - length as f64 * cgf;
                    }
                    each_lane!(i < width => gaps[i] -= sign * moved[i]);
                }
            }
            weigh_by_mixture(width, &densities, log_weights);
            for (i, log_weight) in log_weights[..width].iter_mut().enumerate() {
                if self.routes.iter().zip(&gaps).all(|((route, ..), gaps)| gaps[i] > route.slack) {
                    *log_weight = f64::NEG_INFINITY;
                }
            }
        }))
    }
}
