//! The probability of a set at a horizon, for a walk whose jumps depend on the face alone.

use rand_distr::{Distribution, Poisson};

use crate::each_lane;
use crate::laws::Alias;
use crate::markov::Field;
use crate::runner::{Failure, Kernel};
use crate::simd::{LANES, Lanes, batches};
use crate::stream::Stream;
use crate::tally::Tally;

/// Densities are brought back into range this often.
const STEPS_PER_RESCALING: usize = 8;

/// The jumps of one face, one after another, and their log-probabilities.
pub struct Face {
    pub jumps: Vec<f64>,
    pub log_chances: Vec<f64>,
}

/// Faces are numbered by their positive variables, with the first variable's bit highest.
pub struct FaceWalk {
    pub faces: Vec<Face>,
    pub start: Vec<f64>,
    pub target: Field,
}

/// The moves of all faces in one list, with an alias table for each face under each tilt.
struct Tilted {
    /// For each variable, each move's jump. The last move stands still.
    jumps: Vec<Vec<f64>>,
    /// For each tilt, each move's log-probability under it less its own.
    log_ratios: Vec<Vec<f64>>,
    /// For each face, its first move and how many it has.
    spans: Vec<(u32, u32)>,
    /// The columns of the alias tables, a tilt after another.
    columns: Vec<(u64, u32)>,
    moves: usize,
}

impl Tilted {
    fn new(walk: &FaceWalk, tilts: &[Vec<f64>]) -> Self {
        let dimension = walk.start.len();
        let all = || walk.faces.iter().flat_map(|face| face.jumps.chunks(dimension));
        let jumps = (0..dimension)
            .map(|axis| all().map(|jump| jump[axis]).chain([0.0]).collect())
            .collect();
        let (mut spans, mut moves) = (Vec::new(), 0);
        for face in &walk.faces {
            spans.push((moves, face.log_chances.len() as u32));
            moves += face.log_chances.len() as u32;
        }
        let (mut log_ratios, mut columns) = (Vec::new(), Vec::new());
        for theta in tilts {
            let mut own = Vec::new();
            for (face, &(first, _)) in walk.faces.iter().zip(&spans) {
                let gain = |jump: &[f64]| jump.iter().zip(theta).map(|(x, t)| x * t).sum::<f64>();
                let gains: Vec<f64> = face.jumps.chunks(dimension).map(gain).collect();
                let logs = gains.iter().zip(&face.log_chances).map(|(gain, log)| gain + log);
                let total = crate::special::log_sum(logs.clone());
                own.extend(gains.iter().map(|gain| gain - total));
                columns.extend(
                    Alias::from_logs(logs)
                        .into_columns()
                        .into_iter()
                        .map(|(share, other)| (share, first + other)),
                );
            }
            own.push(0.0);
            log_ratios.push(own);
        }
        Self { jumps, log_ratios, spans, columns, moves: moves as usize }
    }

    /// Draws each lane's move under its tilt.
    #[inline(never)]
    fn draw(
        &self,
        width: usize,
        states: &[Lanes],
        tilts: &Lanes<u32>,
        stream: &mut Stream,
        moves: &mut Lanes<u32>,
    ) {
        let mut faces = [0u32; LANES];
        for coordinate in states {
            each_lane!(i < width => faces[i] = 2 * faces[i] + u32::from(coordinate[i] > 0.0));
        }
        let words = stream.words(width);
        for i in 0..width.min(LANES) {
            let (first, count) = self.spans[faces[i] as usize];
            let product = u128::from(words[i]) * u128::from(count);
            let column = first + (product >> 64) as u32;
            let (share, other) = self.columns[tilts[i] as usize * self.moves + column as usize];
            moves[i] = std::hint::select_unpredictable((product as u64) < share, column, other);
        }
    }

    #[inline(never)]
    fn apply(&self, width: usize, moves: &Lanes<u32>, states: &mut [Lanes]) {
        for (coordinate, jumps) in states.iter_mut().zip(&self.jumps) {
            coordinate[..width]
                .iter_mut()
                .zip(moves)
                .for_each(|(x, &chosen)| *x += jumps[chosen as usize]);
        }
    }
}

impl FaceWalk {
    fn starts(&self) -> Vec<Lanes> {
        self.start.iter().map(|&x| [x; LANES]).collect()
    }

    /// Records the weights of the lanes that end in the target, and zeros for the rest.
    fn record(
        &self,
        width: usize,
        states: &[Lanes],
        log_weight: impl Fn(usize) -> f64,
        tally: &mut Tally,
    ) {
        let (mut state, mut registers, mut logs) = (Vec::new(), Vec::new(), [0.0; LANES]);
        for (i, log) in logs[..width].iter_mut().enumerate() {
            state.clear();
            state.extend(states.iter().map(|coordinate| coordinate[i] as i64));
            *log = if self.target.holds(&state, &mut registers) {
                log_weight(i)
            } else {
                f64::NEG_INFINITY
            };
        }
        tally.weights.record(&logs[..width]);
    }
}

/// A tilt that is switched on at a random step, and then stays on.
pub struct Component {
    pub theta: Vec<f64>,
    /// The chance that a path takes this component and switches with so many steps left. The last
    /// entry, and any that a path is too short for, mean from the start.
    pub chances: Vec<f64>,
    /// With a Poisson number of steps: the log of the factor on its mean. Then it is on throughout.
    pub log_haste: f64,
}

/// A path is weighed by the density of the whole mixture over components and switching steps.
/// That costs one product for each component and step: `M = (M + chance) * q / p`.
pub struct SwitchingMixture {
    walk: FaceWalk,
    tables: Tilted,
    /// Each component, its ratios `q / p`, and its chances summed from each step up.
    components: Vec<(Component, Vec<f64>, Vec<f64>)>,
    choice: Alias,
    /// The number of steps, or its mean.
    steps: f64,
    poisson: bool,
}

impl SwitchingMixture {
    /// All components have as many chances.
    pub fn new(walk: FaceWalk, components: Vec<Component>, steps: f64, poisson: bool) -> Self {
        let untilted = vec![0.0; walk.start.len()];
        let tilts: Vec<_> = std::iter::once(untilted)
            .chain(components.iter().map(|part| part.theta.clone()))
            .collect();
        let tables = Tilted::new(&walk, &tilts);
        let choice = Alias::new(
            &components.iter().flat_map(|part| part.chances.clone()).collect::<Vec<_>>(),
        );
        let complete = |(component, logs): (Component, &Vec<f64>)| {
            let mut sums = component.chances.clone();
            (1..sums.len()).rev().for_each(|k| sums[k - 1] += sums[k]);
            (component, logs.iter().map(|log| log.min(230.0).exp()).collect(), sums)
        };
        let components =
            components.into_iter().zip(&tables.log_ratios[1..]).map(complete).collect();
        Self { walk, tables, components, choice, steps, poisson }
    }

    fn batch(&self, width: usize, stream: &mut Stream, tally: &mut Tally) -> Result<(), Failure> {
        let slots = self.components[0].0.chances.len();
        let [mut own, mut switches, mut lengths, mut tilts, mut moves] = [[0u32; LANES]; 5];
        let mut densities = vec![[0.0; LANES]; self.components.len()];
        let mut log_scales = [0.0; LANES];
        for i in 0..width {
            let pick = self.choice.pick(stream.word());
            let (component, slot) = (pick / slots, pick % slots);
            (own[i], switches[i]) =
                (component as u32 + 1, if slot + 1 == slots { u32::MAX } else { slot as u32 });
            let mean = self.steps * self.components[component].0.log_haste.exp();
            let length = if self.poisson { Poisson::new(mean)?.sample(stream) } else { self.steps };
            let log_ratio = |haste: f64| length * haste - self.steps * haste.exp_m1();
            log_scales[i] =
                self.components.iter().map(|part| log_ratio(part.0.log_haste)).fold(0.0, f64::max);
            for ((part, _, sums), density) in self.components.iter().zip(&mut densities) {
                density[i] = sums[(length as usize).min(slots - 1)]
                    * (log_ratio(part.log_haste) - log_scales[i]).exp();
            }
            lengths[i] = length as u32;
        }
        tally.steps += lengths.iter().map(|&length| u64::from(length)).sum::<u64>();
        let (mut states, mut units) = (self.walk.starts(), log_scales.map(|log| (-log).exp()));
        // Paths of different lengths end together, and the shorter ones wait at first.
        for left in (1..=lengths.into_iter().max().unwrap_or(0)).rev() {
            each_lane!(i < width => tilts[i] = if left <= switches[i] { own[i] } else { 0 });
            self.tables.draw(width, &states, &tilts, stream, &mut moves);
            if self.poisson {
                let standing = self.tables.moves as u32;
                each_lane!(i < width => moves[i] = if left <= lengths[i] { moves[i] } else { standing });
            }
            self.tables.apply(width, &moves, &mut states);
            for ((part, ratios, _), density) in self.components.iter().zip(&mut densities) {
                let chance =
                    part.chances[..slots - 1].get(left as usize - 1).copied().unwrap_or(0.0);
                density[..width]
                    .iter_mut()
                    .zip(&moves)
                    .for_each(|(m, &chosen)| *m *= ratios[chosen as usize]);
                if chance > 0.0 {
                    each_lane!(i < width => density[i] += if left <= lengths[i] { chance * units[i] } else { 0.0 });
                }
            }
            if (left as usize).is_multiple_of(STEPS_PER_RESCALING) {
                if stream.stopped() {
                    return Ok(());
                }
                rescale(width, &mut densities, &mut log_scales, &mut units);
            }
        }
        let log_weight = |i: usize| {
            -log_scales[i] - densities.iter().map(|density| density[i]).sum::<f64>().ln()
        };
        self.walk.record(width, &states, log_weight, tally);
        Ok(())
    }
}

/// Also flushes what has become negligible, since subnormal numbers are slow.
fn rescale(width: usize, densities: &mut [Lanes], log_scales: &mut Lanes, units: &mut Lanes) {
    let mut totals = [0.0; LANES];
    for density in &*densities {
        each_lane!(i < width => totals[i] += density[i]);
    }
    for i in (0..width).filter(|&i| totals[i] > 1e60 || (totals[i] < 1e-60 && totals[i] > 0.0)) {
        densities.iter_mut().for_each(|density| density[i] /= totals[i]);
        log_scales[i] += totals[i].ln();
        units[i] = (-log_scales[i]).min(700.0).exp();
    }
    for density in densities {
        each_lane!(i < width => density[i] = if density[i] < 1e-250 { 0.0 } else { density[i] });
    }
}

impl Kernel for SwitchingMixture {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let mut tally = Tally::default();
        batches(count).try_for_each(|width| self.batch(width, stream, &mut tally))?;
        Ok(tally)
    }
}

/// For one queue: tilts for evenly spaced drifts, and what it costs to wait and climb later.
pub struct Steering {
    pub level: f64,
    pub lowest_drift: f64,
    pub spacing: f64,
    /// Each tilt with its cgf on the busy face. The first is no tilt.
    pub rungs: Vec<(f64, f64)>,
    /// The cost of the climb from empty, its steps, and the steps in which the queue falls by 1.
    pub climb: [f64; 3],
}

/// Solves the rest of the problem afresh at each step: waits if the climb from empty is the cheaper
/// way, and otherwise aims straight at the level.
pub struct SteeredQueue {
    walk: FaceWalk,
    tables: Tilted,
    steering: Steering,
    steps: u64,
}

impl SteeredQueue {
    pub fn new(walk: FaceWalk, steering: Steering, steps: u64) -> Self {
        let tilts: Vec<_> = steering.rungs.iter().map(|rung| vec![rung.0]).collect();
        Self { tables: Tilted::new(&walk, &tilts), walk, steering, steps }
    }
}

impl Kernel for SteeredQueue {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let Steering { level, lowest_drift, spacing, ref rungs, climb: [cost, duration, pace] } =
            self.steering;
        let mut tally = Tally { steps: self.steps * count as u64, ..Tally::default() };
        let (mut tilts, mut moves, top) = ([0; LANES], [0; LANES], rungs.len() as u32 - 1);
        for width in batches(count) {
            let (mut states, mut logs) = (self.walk.starts(), [0.0; LANES]);
            for left in (1..=self.steps).rev().map(|left| left as f64) {
                if stream.stopped() {
                    return Ok(tally);
                }
                let (slope, offset) = ((left * spacing).recip(), 0.5 - lowest_drift / spacing);
                for (tilt, &queue) in tilts[..width].iter_mut().zip(&states[0]) {
                    let rung = (((level - queue) * slope + offset) as u32).min(top);
                    let (theta, cgf) = rungs[rung as usize];
                    let waits = (left > duration + pace * queue)
                        & (theta * (level - queue) - left * cgf >= cost);
                    *tilt = rung * u32::from(!waits);
                }
                self.tables.draw(width, &states, &tilts, stream, &mut moves);
                self.tables.apply(width, &moves, &mut states);
                for i in 0..width {
                    logs[i] -= self.tables.log_ratios[tilts[i] as usize][moves[i] as usize];
                }
            }
            self.walk.record(width, &states, |i| logs[i], &mut tally);
        }
        Ok(tally)
    }
}
