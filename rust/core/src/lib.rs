//! The hot loops of `rareevent_rs`. This crate knows no Python.
//!
//! A [`runner::Kernel`] turns a [`stream::Stream`] of random numbers into a [`tally::Tally`] of
//! weights. The runner spreads blocks of replications over threads and merges them in order.

pub mod laws;
pub mod linear;
pub mod markov;
pub mod math;
pub mod mixed;
pub mod queues;
pub mod runner;
pub mod simd;
pub mod special;
pub mod splitting;
pub mod stream;
pub mod tally;
pub mod trail;
pub mod walks;
mod ziggurat;
