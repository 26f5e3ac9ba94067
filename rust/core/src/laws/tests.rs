//! Checks that every law's cgf, sampler and tails describe one and the same law.

use super::*;
use crate::simd::{LANES, lanes};
use crate::stream::StopFlag;

fn examples() -> Vec<(&'static str, SharedLaw)> {
    let gamma = |shape| Arc::new(Gamma { shape, rate: 2.0 }) as SharedLaw;
    let data: Vec<f64> = (1..=50_000).map(|k| -(1.0 - f64::from(k) / 50_001.0).ln()).collect();
    let cycle = PhaseType::new(&[0.3, 0.7], &[-2.0, 1.5, 0.5, -1.0], &[0.5, 0.5]);
    let mirrored: SharedLaw = Arc::new(Affine { law: gamma(1.0), scale: -3.0, shift: 1.0 });
    let parts = vec![Arc::clone(&mirrored), Arc::new(Poisson { mean: 2.0 })];
    let cut = |law: Heavy| Arc::new(Tilted::new(Arc::new(law), -3.0)) as SharedLaw;
    let log_weights = vec![0.25f64.ln(), 0.75f64.ln()];
    vec![
        ("normal", Arc::new(Normal { mean: 1.0, sd: 2.0 })),
        ("exponential", gamma(1.0)),
        ("small gamma", gamma(0.4)),
        ("gamma", gamma(3.5)),
        ("laplace", Arc::new(Laplace { rate: 0.5 })),
        ("uniform", Arc::new(Uniform)),
        ("poisson", Arc::new(Poisson { mean: 4.0 })),
        ("large poisson", Arc::new(Poisson { mean: 2000.0 })),
        ("binomial", Arc::new(Binomial { trials: 12.0, p: 0.3 })),
        ("large binomial", Arc::new(Binomial { trials: 5000.0, p: 0.8 })),
        ("geometric", Arc::new(Geometric::new(0.3))),
        ("die", Arc::new(Discrete::new(vec![-1.0, 0.5, 4.0], vec![0.5, 0.4, 0.1]))),
        ("data", Arc::new(Discrete::new(data, vec![2e-5; 50_000]))),
        ("phase type", Arc::new(cycle)),
        ("light weibull", Arc::new(Heavy::Weibull { shape: 2.5 })),
        ("cut weibull", cut(Heavy::Weibull { shape: 0.5 })),
        ("cut lomax", cut(Heavy::Lomax { shape: 0.8 })),
        ("cut lognormal", cut(Heavy::Lognormal { sigma: 1.5 })),
        ("sum", Arc::new(Sum(parts.clone()))),
        ("mixture", Arc::new(Mixture { laws: parts, log_weights })),
        ("tilted", Arc::new(Tilted::new(Arc::clone(&mirrored), 0.7))),
        ("mirrored", mirrored),
    ]
}

/// No tilt, and tilts that move the mean a little and a long way to either side.
fn tilts(law: &dyn Law) -> Vec<f64> {
    let (at, (low, high)) = (law.cumulants(0.0), law.support());
    let inside = (low + 0.01 * (at.mean - low), high - 0.01 * (high - at.mean));
    let mean = |z: f64| (at.mean + z * at.variance.sqrt()).max(inside.0).min(inside.1);
    let tilt = |z| tilt_for_mean(law, mean(z), 0.0, 1e-9).min(0.99 * law.domain().1);
    [0.0, -0.5, 0.5, -25.0, 25.0].map(tilt).to_vec()
}

/// Draws under all the tilts at once, as a kernel does, and sorts the draws by tilt.
fn draws(law: &SharedLaw, tilts: &[f64]) -> Vec<Vec<f64>> {
    let sampler = Arc::clone(law).sampler(tilts);
    let mut stream = Stream::new([5; 32], 0, StopFlag::default());
    let places = crate::simd::Lanes::from_fn(|lane| (lane % tilts.len()) as u32);
    let (mut out, mut sorted) = (lanes(0.0), vec![Vec::new(); tilts.len()]);
    for batch in 0..4000 {
        let width = LANES - batch % 7;
        sampler.draw(width, &places, &mut stream, &mut out);
        (0..width).for_each(|lane| sorted[lane % tilts.len()].push(out[lane]));
    }
    sorted
}

/// Five standard errors: over the few hundred checks here, a false alarm has probability 2e-4.
fn assert_mean(values: impl Iterator<Item = f64> + Clone, expected: f64, what: &str) {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    let error = (values.map(|x| (x - mean).powi(2)).sum::<f64>()).sqrt() / count;
    assert!((mean - expected).abs() <= 5.0 * error + 1e-9, "{what}: {mean} for {expected}");
}

#[test]
fn mean_and_variance_are_derivatives_of_the_cgf() {
    for (name, law) in examples() {
        assert!(law.cumulants(0.0).cgf.abs() < 1e-13, "{name}");
        for theta in tilts(&*law) {
            let at = law.cumulants(theta);
            let step = 1e-4 / at.variance.sqrt();
            let (left, right) = (law.cumulants(theta - step), law.cumulants(theta + step));
            let slope = (right.cgf - left.cgf) / (2.0 * step);
            assert!((slope - at.mean).abs() < 1e-5 * at.variance.sqrt(), "{name} at {theta}");
            let curvature = (right.mean - left.mean) / (2.0 * step);
            assert!((curvature / at.variance - 1.0).abs() < 1e-5, "{name} at {theta}");
        }
    }
}

#[test]
fn draws_have_the_tilted_moments_and_weigh_back_to_the_tails() {
    for (name, law) in examples() {
        let tilts = tilts(&*law);
        for (&theta, sample) in tilts.iter().zip(draws(&law, &tilts)) {
            let (at, what) = (law.cumulants(theta), format!("{name} at {theta}"));
            assert_mean(sample.iter().copied(), at.mean, &what);
            assert_mean(sample.iter().map(|x| (x - at.mean).powi(2)), at.variance, &what);
            let side = if theta < 0.0 { Side::Below } else { Side::Above };
            if let Some(log_tail) = law.log_tail(side, at.mean) {
                let beyond = |x: f64| side.pick((x <= at.mean, x >= at.mean));
                let weigh =
                    |&x: &f64| if beyond(x) { (at.cgf - theta * x - log_tail).exp() } else { 0.0 };
                assert_mean(sample.iter().map(weigh), 1.0, &what);
            }
        }
    }
}

#[test]
fn the_solver_reaches_any_mean_and_stays_finite_at_the_ends() {
    for (name, law) in examples() {
        let (low, high) = law.support();
        for mean in [low, high, low + 1e-7, high - 1e-7, -1e6, 1e6] {
            // A heavy tail cannot be tilted past its own mean.
            if mean.is_finite() && !(name.starts_with("cut") && mean > 1.0) {
                let theta = tilt_for_mean(&*law, mean, 0.0, 1e-9);
                let (reached, wanted) = (law.cumulants(theta).mean, mean.clamp(low, high));
                assert!(law.allows(theta) && theta.is_finite(), "{name}");
                assert!((reached - wanted).abs() < 1e-8 * (1.0 + wanted.abs()), "{name} to {mean}");
            }
        }
    }
}

#[test]
fn the_series_for_data_equals_the_direct_sum() {
    let values: Vec<f64> = (0..200_000).map(|k| (f64::from(k) / 2e4).exp()).collect();
    let law = Discrete::new(values.clone(), vec![5e-6; values.len()]);
    for theta in [-40.0, -0.3, 1e-4, 0.02, 0.5, 30.0] {
        let terms = values.iter().map(|value| 5e-6f64.ln() + theta * value);
        let direct = crate::special::log_sum(terms);
        assert!(
            (law.cumulants(theta).cgf - direct).abs() < 1e-12 * (1.0 + direct.abs()),
            "{theta}"
        );
    }
}
