//! The sum of the answers of several kernels, each of which gets a share of the replications.

use std::sync::Arc;

use crate::laws::Alias;
use crate::runner::{Failure, Kernel};
use crate::stream::Stream;
use crate::tally::Tally;

pub struct Mixed {
    pub parts: Vec<Arc<dyn Kernel>>,
    /// Positive, with sum 1.
    pub shares: Vec<f64>,
    /// Whether each part gets its share of every block, rather than of a lottery.
    pub stratified: bool,
}

impl Mixed {
    /// At least two for each part, so that each has a variance. `None` if the block is too small.
    fn fixed_counts(&self, count: usize) -> Option<Vec<usize>> {
        let spare = count.checked_sub(2 * self.parts.len())?;
        let mut counts: Vec<usize> =
            self.shares.iter().map(|share| 2 + (share * spare as f64) as usize).collect();
        counts[0] += count - counts.iter().sum::<usize>();
        Some(counts)
    }

    fn random_counts(&self, count: usize, stream: &mut Stream) -> Vec<usize> {
        let (choice, mut counts) = (Alias::new(&self.shares), vec![0; self.parts.len()]);
        (0..count).for_each(|_| counts[choice.pick(stream.word())] += 1);
        counts
    }
}

impl Kernel for Mixed {
    fn run(&self, count: usize, stream: &mut Stream) -> Result<Tally, Failure> {
        let fixed = self.fixed_counts(count).filter(|_| self.stratified);
        let stratified = fixed.is_some();
        let counts = fixed.unwrap_or_else(|| self.random_counts(count, stream));
        let (mut tally, mut strata) = (Tally::default(), Vec::new());
        for ((part, share), own) in self.parts.iter().zip(&self.shares).zip(counts) {
            let mut stratum = part.run(own, stream)?;
            stratum
                .weights
                .rescale(-if stratified { own as f64 / count as f64 } else { *share }.ln());
            tally.merge(&stratum);
            strata.push(stratum.weights);
        }
        if stratified && !stream.stopped() {
            // Differences between the strata's means are no source of error.
            let scale = tally.weights.log_scale;
            let within = strata.iter().filter(|stratum| stratum.hits > 0).map(|stratum| {
                let size = stratum.count as f64;
                stratum.squares * (2.0 * (stratum.log_scale - scale)).exp() * size / (size - 1.0)
            });
            tally.weights.squares = within.sum::<f64>() * (count - 1) as f64 / count as f64;
        }
        Ok(tally)
    }
}
