//! `rareevent_rs._core`: thin, private bindings. The Python package validates what it passes.

mod laws;
mod run;
mod walks;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::laws::{Law, VectorLaw};
    #[pymodule_export]
    use crate::run::{Kernel, Run};
    #[pymodule_export]
    use crate::walks::{fixed_tilts, gaussian_walk, laplace_walk, sequential_walk};

    #[pymodule_init]
    fn init(module: &Bound<PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }

    #[pyfunction]
    fn instruction_set() -> &'static str {
        rareevent_core::simd::instruction_set()
    }
}
