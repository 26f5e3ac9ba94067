//! `rareevent_rs._core`: thin, private bindings. The Python package validates what it passes.

mod laws;
mod linear;
mod markov;
mod markov_kernels;
mod queues;
mod run;
mod splitting;
mod tilt_mixture;
mod walks;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::laws::{Heavy, Law, VectorLaw};
    #[pymodule_export]
    use crate::linear::{eliminate, propagate, sum_series};
    #[pymodule_export]
    use crate::markov::{Chain, Field, Graph, Policy, Setting, evaluate};
    #[pymodule_export]
    use crate::markov_kernels::{Climber, Training, last_exit, plain_paths};
    #[pymodule_export]
    use crate::queues::{network_reversal, network_subsolution, steered_queue, switching_mixture};
    #[pymodule_export]
    use crate::run::{Kernel, Merger, Run};
    #[pymodule_export]
    use crate::splitting::Splitting;
    #[pymodule_export]
    use crate::tilt_mixture::TiltMixture;
    #[pymodule_export]
    use crate::walks::{
        crossing, gaussian_likelier_tail, gaussian_vectors, gaussian_walk, geometric_sum,
        hazard_twist, laplace_walk, largest_term, likelier_tail, listed_tilts, mixed,
        sequential_walks, soft_minimum, steered_union,
    };

    #[pymodule_init]
    fn init(module: &Bound<PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }

    #[pyfunction]
    fn instruction_set() -> &'static str {
        rareevent_core::simd::instruction_set()
    }
}
