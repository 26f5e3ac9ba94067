//! The tilt that gives a law a wanted mean.

use super::Law;

/// The root of `cgf'(theta) = mean`, to within `tolerance` standard deviations of the tilted law.
///
/// A mean at or past the end of the support gets a finite tilt that puts all but a rounding error
/// of the mass there. The result is always a tilt that the law allows.
pub fn tilt_for_mean(law: &dyn Law, mean: f64, guess: f64, tolerance: f64) -> f64 {
    let untilted = law.cumulants(0.0);
    let (lowest, highest) = law.support();
    let near =
        |end: f64| end + (untilted.mean - end + end.abs().copysign(untilted.mean - end)) * 4e-15;
    let target = match mean {
        _ if lowest == highest || mean == untilted.mean => return 0.0,
        _ if mean >= highest => near(highest),
        _ if mean <= lowest => near(lowest),
        _ => mean,
    };
    // Works with the size of the tilt, inside a bracket that Newton steps may not leave.
    let sign = (target - untilted.mean).signum();
    let (mut small, mut large) = (0.0, if sign > 0.0 { law.domain().1 } else { -law.domain().0 });
    let unit = Some(untilted.variance.sqrt().recip()).filter(|u| u.is_normal()).unwrap_or(1.0);
    let mut size = sign * guess;
    let mut last_gap = f64::INFINITY;
    for _ in 0..2000 {
        if !(small < size && size < large) {
            size = match (small, large) {
                (0.0, f64::INFINITY) => unit,
                (_, f64::INFINITY) => 4.0 * small,
                _ if small > 0.0 && large > 8.0 * small => small.sqrt() * large.sqrt(),
                _ => 0.5 * (small + large),
            };
            if !(small < size && size < large) {
                break;
            }
        }
        let at = law.allows(sign * size).then(|| law.cumulants(sign * size));
        let Some(at) = at.filter(|at| (at.cgf + at.mean + at.variance).is_finite()) else {
            large = size;
            continue;
        };
        let gap = sign * (target - at.mean);
        let room = (target - lowest).min(highest - target);
        if gap.abs() <= tolerance * at.variance.sqrt().min(room) {
            return sign * size;
        }
        *(if gap > 0.0 { &mut small } else { &mut large }) = size;
        // A step that gains little, or leaps, gives way to bisection.
        let newton = size + gap / at.variance;
        if newton == size {
            return sign * size;
        }
        if gap.abs() < 0.5 * last_gap && newton < 8.0 * (size + unit) {
            size = newton;
        }
        last_gap = gap.abs();
    }
    sign * small
}
