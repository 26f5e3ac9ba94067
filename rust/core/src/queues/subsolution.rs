//! State-dependent importance sampling for overflow in an open Jackson network.
//!
//! The hitting probability is approximated by a sum of pieces `c(gap) prod z[i]^x[i]`, which is a
//! softened minimum of affine subsolutions. Each move gets a chance in proportion to its rate times
//! that sum after it. A step costs as much as there are pairs of a flow and a piece that it changes.

use super::network::{Fleet, Network, Voyage};
use crate::markov::{Climber, Cycle, Job};
use crate::runner::Failure;
use crate::simd::{Aligned, LANES};
use crate::stream::Stream;
use crate::{each_lane, math};

/// Weights are moved into their logarithms this often, before they can leave the floats' range.
const STEPS_PER_LOG: u64 = 4;
/// The rows of the cargo: the weight, its logarithm so far, and then each piece without `c`.
const FIRST_PIECE: usize = 2;

pub struct Piece {
    /// `ln z` for each queue, and 0 for the outside.
    pub slopes: Vec<f64>,
    /// `c` is `exp(log_size)` times the product of `1 + growth * gap / j` for `j` up to this.
    pub degree: usize,
    pub log_size: f64,
}

pub struct Subsolution {
    network: Network,
    /// By rising degree.
    pieces: Vec<Piece>,
    growth: f64,
    /// For each flow, the pieces that it changes, and by what factor.
    factors: Vec<Vec<(usize, f64)>>,
    /// The changes of height that flows make, each once.
    rises: Vec<f64>,
    times_the_target: bool,
}

impl Subsolution {
    pub fn new(
        network: Network,
        mut pieces: Vec<Piece>,
        growth: f64,
        times_the_target: bool,
    ) -> Self {
        pieces.sort_by_key(|piece| piece.degree);
        let changed = |from: usize, to: usize| {
            let logs = pieces.iter().map(|piece| piece.slopes[to] - piece.slopes[from]).enumerate();
            logs.filter(|(_, log)| log.abs() > 1e-12).map(|(k, log)| (k, log.exp())).collect()
        };
        let factors = network.flows.iter().map(|flow| changed(flow.from, flow.to)).collect();
        let mut rises: Vec<f64> = network.flows.iter().map(|flow| network.rise(flow)).collect();
        rises.sort_by(f64::total_cmp);
        rises.dedup();
        Self { network, pieces, growth, factors, rises, times_the_target }
    }
}

struct Ascent<'a> {
    scheme: &'a Subsolution,
    origin: &'a [i64],
    first_pieces: Vec<f64>,
    launched: usize,
    round: u64,
    logs: Vec<f64>,
    entries: Vec<i64>,
    /// Each piece with its `c`, and for each flow the sum of the pieces after it.
    terms: Vec<Aligned>,
    ahead: Vec<Aligned>,
    scratch: (Vec<i64>, Vec<f64>),
}

impl Ascent<'_> {
    fn look_ahead(&mut self, fleet: &Fleet, rise: f64) {
        let Subsolution { network, pieces, growth, factors, .. } = self.scheme;
        let (width, gaps, mut degree) = (fleet.padded(), &fleet.gaps.0, 0);
        let [Aligned(sizes), Aligned(sums)] = &mut [Aligned([1.0; LANES]), Aligned::ZEROS];
        for ((piece, Aligned(own)), Aligned(term)) in
            pieces.iter().zip(&fleet.cargo[FIRST_PIECE..]).zip(&mut self.terms)
        {
            while degree < piece.degree {
                degree += 1;
                let (slope, sizes) = (growth / degree as f64, &mut *sizes);
                each_lane!(move i < width => sizes[i] *= 1.0 + slope * math::max(gaps[i] - rise, 0.0));
            }
            let (sizes, sums) = (&*sizes, &mut *sums);
            each_lane!(move i < width => {
                term[i] = own[i] * sizes[i];
                sums[i] += term[i];
            });
        }
        for ((flow, factors), Aligned(ahead)) in
            network.flows.iter().zip(factors).zip(&mut self.ahead)
        {
            if network.rise(flow) == rise {
                ahead[..width].copy_from_slice(&sums[..width]);
                for &(piece, factor) in factors {
                    // The floor keeps a sum that cancels positive.
                    let (term, ahead, change) =
                        (&self.terms[piece].0, &mut *ahead, factor.max(1e-12) - 1.0);
                    each_lane!(move i < width => ahead[i] += change * term[i]);
                }
            }
        }
    }
}

impl Voyage for Ascent<'_> {
    fn launch(&mut self, fleet: &mut Fleet, lane: usize, _: &mut Stream) -> bool {
        if self.launched == self.logs.len() {
            return false;
        }
        self.scheme.network.place(fleet, lane, self.launched, self.origin);
        self.launched += 1;
        for (row, &value) in fleet.cargo.iter_mut().zip([1.0, 0.0].iter().chain(&self.first_pieces))
        {
            row.0[lane] = value;
        }
        true
    }

    fn step(&mut self, fleet: &mut Fleet, stream: &mut Stream) -> u128 {
        let (scheme, width) = (self.scheme, fleet.padded());
        scheme.rises.iter().for_each(|&rise| self.look_ahead(fleet, rise));
        let [Aligned(plain), Aligned(tilted), Aligned(chosen)] = &mut [Aligned::ZEROS; 3];
        for ((flow, Aligned(ahead)), Aligned(sums)) in
            scheme.network.flows.iter().zip(&self.ahead).zip(&mut fleet.flows)
        {
            let (source, rate, plain, tilted) =
                (&fleet.queues[flow.from].0, flow.rate, &mut *plain, &mut *tilted);
            each_lane!(move i < width => {
                let rate = if source[i] > 0.0 { rate } else { 0.0 };
                plain[i] += rate;
                tilted[i] += rate * ahead[i];
                sums[i] = tilted[i];
            });
        }
        scheme.network.shift(fleet, stream);
        let ([Aligned(weights), Aligned(logs)], pieces) =
            fleet.cargo.split_first_chunk_mut().expect("the cargo has them");
        for ((Aligned(taken), Aligned(ahead)), factors) in
            fleet.flows.iter().zip(&self.ahead).zip(&scheme.factors)
        {
            let chosen = &mut *chosen;
            each_lane!(move i < width => chosen[i] += taken[i] * ahead[i]);
            for &(piece, factor) in factors {
                let piece = &mut pieces[piece].0;
                each_lane!(move i < width => piece[i] *= if taken[i] > 0.0 { factor } else { 1.0 });
            }
        }
        each_lane!(i < width => weights[i] *= tilted[i] / (plain[i] * chosen[i]));
        self.round += 1;
        if self.round.is_multiple_of(STEPS_PER_LOG) {
            each_lane!(i < width => (logs[i], weights[i], chosen[i]) = (logs[i] + math::ln(weights[i]), 1.0, 1.0 / chosen[i]));
            for Aligned(piece) in pieces {
                let units = &*chosen;
                each_lane!(move i < width => piece[i] = math::max(piece[i] * units[i], 1e-250));
            }
        }
        scheme.network.halted(fleet, 0.0)
    }

    fn settle(&mut self, fleet: &mut Fleet, lane: usize) -> bool {
        if fleet.gaps.0[lane] > 0.0 {
            return self.scheme.network.is_taboo(fleet, lane, &mut self.scratch);
        }
        let (job, size) = (fleet.jobs[lane], self.origin.len());
        self.logs[job] = fleet.cargo[0].0[lane].ln() + fleet.cargo[1].0[lane];
        self.entries[job * size..]
            .iter_mut()
            .zip(fleet.state(lane))
            .for_each(|(x, entry)| *x = entry);
        true
    }
}

impl Climber for Subsolution {
    /// All jobs have one origin, outside the target.
    fn climb(&self, jobs: &[Job], stream: &mut Stream) -> Result<(Vec<f64>, u64), Failure> {
        let origin = jobs[0].origin;
        let height = |piece: &Piece| {
            piece.log_size
                + piece.slopes.iter().zip(origin).map(|(a, &x)| a * x as f64).sum::<f64>()
        };
        let top = self.pieces.iter().map(height).fold(f64::MIN, f64::max);
        let mut ascent = Ascent {
            scheme: self,
            origin,
            first_pieces: self
                .pieces
                .iter()
                .map(|piece| (height(piece) - top).exp().max(1e-250))
                .collect(),
            launched: 0,
            round: 0,
            logs: vec![f64::NEG_INFINITY; jobs.len()],
            entries: vec![0; jobs.len() * origin.len()],
            terms: vec![Aligned::ZEROS; self.pieces.len()],
            ahead: vec![Aligned::ZEROS; self.factors.len()],
            scratch: Default::default(),
        };
        let mut steps = self.network.sail(&mut ascent, FIRST_PIECE + self.pieces.len(), stream);
        if self.times_the_target {
            steps += self.network.descend(&ascent.entries, &mut ascent.logs, stream);
        }
        Ok((ascent.logs, steps))
    }

    fn cycles(
        &self,
        origin: &[i64],
        count: usize,
        stream: &mut Stream,
    ) -> Option<(Vec<Cycle>, u64)> {
        Some(self.network.cycles(origin, count, self.times_the_target, stream))
    }
}
