//! Constructors of the random-walk kernels.

use pyo3::prelude::*;
use rareevent_core::walks::{
    FixedTilts, GaussianRule, GaussianWalk, HalfSpace, LaplaceWalk, LastJump, Region, Sequential,
};

use crate::laws::{Law, VectorLaw};
use crate::run::Kernel;

/// Half-spaces as `(normal, level)`, and whether all of them must be met.
type PlainRegion = (Vec<(Vec<f64>, f64)>, bool);

fn region((faces, needs_all): PlainRegion) -> Region {
    let faces = faces.into_iter().map(|(normal, level)| HalfSpace { normal, level }).collect();
    Region { faces, needs_all }
}

#[pyfunction]
pub fn fixed_tilts(
    py: Python,
    law: &VectorLaw,
    steps: u64,
    tilts: Vec<Vec<f64>>,
    shares: Vec<f64>,
    event: PlainRegion,
) -> Kernel {
    Kernel::build(py, || FixedTilts::new(&*law.0, steps, tilts, &shares, region(event)))
}

#[pyfunction]
pub fn gaussian_walk(
    py: Python,
    steps: u64,
    level: f64,
    blanchet_glynn: bool,
    equality: bool,
    conditioned: bool,
) -> Kernel {
    let rule =
        if blanchet_glynn { GaussianRule::BlanchetGlynn } else { GaussianRule::MinCrossEntropy };
    Kernel::build(py, || GaussianWalk { rule, steps, level, equality, conditioned })
}

#[pyfunction]
pub fn laplace_walk(
    py: Python,
    steps: u64,
    level: f64,
    equality: bool,
    conditioned: bool,
) -> Kernel {
    Kernel::build(py, || LaplaceWalk { steps, level, equality, conditioned })
}

#[pyfunction]
pub fn sequential_walk(
    py: Python,
    law: Law,
    steps: u64,
    level_and_slack: (f64, f64),
    equality: bool,
    last_jump: (Option<Law>, Option<Law>),
) -> Kernel {
    let (drawn, conditioned) = (last_jump.0.map(|law| law.0), last_jump.1.map(|law| law.0));
    let last = LastJump { drawn, conditioned };
    Kernel::build(py, || Sequential::new(&law.0, steps, level_and_slack, equality, last))
}
