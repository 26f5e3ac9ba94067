//! Repeated products with a non-negative matrix.

use std::ops::{Add, Mul};

use super::wide::Wide;
use super::{GoOn, Sparse};

/// Sweeps between two looks at the error bound.
const SWEEPS_PER_CHECK: usize = 2;

/// Sums `x = b + A b + A^2 b + ...` for a matrix with no diagonal, by symmetric Gauss-Seidel sweeps.
/// Returns `x` and a bound on its relative error, which is infinite if there is none yet.
///
/// The sweeps act on the terms of a series, not on its sum. If no entry of a term is more than
/// `r < 1` times that of the last, the same holds for all later terms, which bounds their sum.
pub fn sum_series(
    matrix: Sparse,
    sources: &[f64],
    tolerance: f64,
    most_sweeps: usize,
    go_on: GoOn,
) -> (Vec<f64>, f64) {
    let size = matrix.size();
    let (mut forward, mut backward, mut sum) = (vec![0.0; size], vec![0.0; size], vec![0.0; size]);
    let (mut term, mut last_term, mut error) = (vec![0.0; size], vec![0.0; size], f64::INFINITY);
    let splits: Vec<usize> =
        (0..size).map(|i| matrix.row(i).take_while(|link| link.0 < i).count()).collect();
    // With A = L + U, a forward sweep solves f = L f + c and leaves U f to be passed on. The
    // backward sweep solves g = U g + U f and leaves L g, which is the next forward sweep's c.
    let mut sources = sources.to_vec();
    for _ in 0..most_sweeps.div_ceil(SWEEPS_PER_CHECK) {
        term.fill(0.0);
        for _ in 0..SWEEPS_PER_CHECK {
            for i in 0..size {
                let earlier = matrix.row(i).take(splits[i]).map(|(j, value)| value * backward[j]);
                forward[i] = earlier.sum::<f64>() + std::mem::take(&mut sources[i]);
                // From here on `backward` holds all that is yet to be passed on, in either sweep.
                backward[i] += forward[i];
            }
            for i in (0..size).rev() {
                backward[i] =
                    matrix.row(i).skip(splits[i]).map(|(j, value)| value * forward[j]).sum();
                forward[i] += backward[i];
                term[i] += forward[i];
            }
        }
        sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
        let alive = || (0..size).filter(|&i| term[i] > 1e-290);
        let ratio = alive().map(|i| term[i] / last_term[i]).fold(0.0, f64::max);
        let share = alive().map(|i| term[i] / sum[i]).fold(0.0, f64::max);
        if !sum.iter().all(|x| x.is_finite()) {
            return (sum, f64::INFINITY);
        }
        error = if ratio < 1.0 { share * ratio / (1.0 - ratio) } else { f64::INFINITY };
        if error < tolerance || !go_on() {
            break;
        }
        std::mem::swap(&mut term, &mut last_term);
    }
    (sum, error)
}

/// Starts with all mass in state 0 and multiplies by the matrix `steps` times. Returns the log of
/// the mass in each watched set, at the start and after each step, row by row.
///
/// `sets[i]` has bit `k` set if state `i` is in set `k`. Plain floats lose masses below 1e-308.
pub fn propagate(
    matrix: Sparse,
    sets: &[u8],
    steps: usize,
    wide: bool,
    go_on: GoOn,
) -> Option<Vec<f64>> {
    if wide {
        propagate_as::<Wide>(matrix, sets, steps, Wide::is_zero, Wide::ln, go_on)
    } else {
        propagate_as::<f64>(matrix, sets, steps, |mass| mass < f64::MIN_POSITIVE, f64::ln, go_on)
    }
}

/// The number of sets that [`propagate`] watches.
const WATCHED: usize = 2;

fn propagate_as<T: Copy + From<f64> + Add<Output = T> + Mul<Output = T>>(
    matrix: Sparse,
    sets: &[u8],
    steps: usize,
    is_zero: impl Fn(T) -> bool,
    ln: impl Fn(T) -> f64,
    go_on: GoOn,
) -> Option<Vec<f64>> {
    let zero = T::from(0.0);
    let (mut masses, mut next) = (vec![zero; matrix.size()], vec![zero; matrix.size()]);
    let (mut logs, stride) = (Vec::new(), 1 + (1 << 22) / (1 + matrix.values.len()));
    masses[0] = T::from(1.0);
    for step in 0..=steps {
        let mut totals = [zero; WATCHED];
        for (state, &mass) in masses.iter().enumerate().filter(|(_, mass)| !is_zero(**mass)) {
            (0..WATCHED)
                .filter(|k| sets[state] >> k & 1 == 1)
                .for_each(|k| totals[k] = totals[k] + mass);
            matrix
                .row(state)
                .for_each(|(column, value)| next[column] = next[column] + mass * T::from(value));
        }
        logs.extend(totals.map(&ln));
        masses.fill(zero);
        std::mem::swap(&mut masses, &mut next);
        (step % stride != 0 || go_on()).then_some(())?;
    }
    Some(logs)
}
