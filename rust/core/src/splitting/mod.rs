//! Splitting: paths that get nearer to the target are copied, and weigh less.
//!
//! The algorithms here move whole batches of particles through a [`World`], which is a Markov model
//! or a user's simulator. A world's score is the importance function, and its reward is what a
//! particle collects.

mod dpr;
mod multilevel;
mod simulator;
mod world;

pub use dpr::{Census, Dpr};
pub use multilevel::{Levels, Multilevel, Trace};
pub use simulator::{Simulator, Stepper};
pub use world::{Harvest, World, Worlds};

use std::sync::Arc;

use crate::markov::{Climber, Horizon, Job};
use crate::runner::{Failure, Kernel};
use crate::stream::Stream;
use crate::tally::Tally;

/// One job for each replication, and for a ratio a second, independent one.
pub struct Repeated {
    pub climber: Arc<dyn Climber>,
    pub divisor: Option<Arc<dyn Climber>>,
    pub start: Vec<i64>,
    pub horizon: Horizon,
}

impl Kernel for Repeated {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let (jobs, mut tally) =
            (vec![Job { origin: &self.start, horizon: self.horizon }; count], Tally::default());
        let parts = [
            (Some(&self.climber), &mut tally.weights),
            (self.divisor.as_ref(), &mut tally.divisor),
        ];
        for (climber, moments) in parts {
            if let Some(climber) = climber {
                let (logs, steps) = climber.climb(&jobs, stream)?;
                moments.record(&logs);
                tally.steps += steps;
            }
        }
        Ok(tally)
    }
}
