//! Markov models: how they are stated, explored and simulated.
//!
//! Simulation runs on a [`Space`], a cache of visited states. Whatever depends on the state alone
//! (rates, the change of measure, membership of sets) is worked out on the first visit and kept in
//! a table, so that a step costs the same for any model and any method.

mod chain;
mod clock;
mod excursions;
mod field;
mod graph;
mod last_exit;
mod policy;
mod program;
mod quantities;
mod space;
mod states;
mod training;
mod travel;

pub use chain::{Chain, Increment, Matrix, Move, Rates, Rules, Transition};
pub use excursions::{Climber, Cycle, Horizon, ImportanceSampler, Job};
pub use field::Field;
pub use graph::Graph;
pub use last_exit::LastExit;
pub use policy::{Context, Learned, Policy};
pub use program::{Instruction, Program};
pub use quantities::{Plain, Quantity, Regenerative};
pub use space::{Kind, Node, Setting, Space, Spaces, Tables};
pub use states::StateSet;
pub use training::{Counts, Findings, Training};
pub use travel::Unsuitable;
