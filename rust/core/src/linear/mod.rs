//! Linear algebra for non-negative matrices that never subtracts, and so keeps relative accuracy.

mod eliminate;
mod iterate;
mod wide;

pub use eliminate::eliminate;
pub use iterate::{propagate, sum_series};

/// A square matrix in compressed sparse rows, with sorted columns and no repeats.
#[derive(Clone, Copy)]
pub struct Sparse<'a> {
    pub starts: &'a [i64],
    pub columns: &'a [i32],
    pub values: &'a [f64],
}

impl Sparse<'_> {
    fn size(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let range = self.starts[row] as usize..self.starts[row + 1] as usize;
        self.columns[range.clone()]
            .iter()
            .zip(&self.values[range])
            .map(|(&column, &value)| (column as usize, value))
    }
}

/// Called between stretches of work. Returning false abandons it.
pub type GoOn<'a> = &'a mut dyn FnMut() -> bool;
