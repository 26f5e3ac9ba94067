//! The chance that a path's holding times fit within a horizon, given its states.

use crate::special::log_complement;
use crate::stream::Stream;

/// The log of an unbiased estimate of `P(sum of exponentials with these means <= time)`.
///
/// The longest stay is not drawn, but replaced by its distribution function; that is what a
/// horizon far shorter than a first failure needs. The others are hurried by one exponential tilt,
/// under which all of them together just fit.
pub fn log_chance_in_time(stays: &mut [f64], time: f64, stream: &mut Stream) -> f64 {
    let Some(longest) = (0..stays.len()).max_by(|&a, &b| stays[a].total_cmp(&stays[b])) else {
        return 0.0;
    };
    stays.swap(0, longest);
    match hurry(&stays[1..], stays, time, stream) {
        (used, log_weight) if used < time => log_weight + log_complement((used - time) / stays[0]),
        _ => f64::NEG_INFINITY,
    }
}

/// Draws exponentials with the means `drawn`, under the tilt with which `all` just fit in the time.
/// Returns their sum and its log-weight.
pub fn hurry(drawn: &[f64], all: &[f64], time: f64, stream: &mut Stream) -> (f64, f64) {
    let mut haste = 0.0;
    // Newton's method on the inverse of the total mean time, which is nearly linear in the tilt.
    for _ in 0..6 {
        let hurried = all.iter().map(|stay| stay / (1.0 + haste * stay));
        let (total, squares) = hurried.fold((0.0, 0.0), |(t, s), stay| (t + stay, s + stay * stay));
        if total < 1.01 * time {
            break;
        }
        haste += (total / time - 1.0) * total / squares;
    }
    let (mut used, mut log_weight) = (0.0, 0.0);
    for stay in drawn {
        used += stream.exponential() * stay / (1.0 + haste * stay);
        log_weight -= if haste > 0.0 { (haste * stay).ln_1p() } else { 0.0 };
    }
    (used, log_weight + haste * used)
}
