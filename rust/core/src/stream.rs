//! Random numbers for one block of replications.
//!
//! A stream has one SFC64 generator (Doty-Humphrey; NumPy has it too) for each lane, and they step
//! together in vector instructions. ChaCha derives their states from the seed and the block's
//! index, so a block draws the same numbers on any thread, and two blocks overlap with negligible
//! probability.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::rand_core::utils::fill_bytes_via_next_word;
use rand::{Rng, SeedableRng, TryRng};
use rand_chacha::ChaCha8Rng;

use crate::each_lane;
use crate::simd::{LANES, Lanes, lanes_where, vectorised};
use crate::ziggurat::{EXPONENTIAL, NORMAL, Ziggurat};

/// Names a family of independent streams, one for each block index.
pub type Key = [u8; 32];

/// Set to ask running blocks to give up.
pub type StopFlag = Arc<AtomicBool>;

#[repr(C)]
pub struct Stream {
    generators: Generators,
    /// Words for a whole batch.
    batch: Lanes<u64>,
    /// Scratch space for the ziggurats.
    widths: Lanes<u64>,
    /// Words for draws that are taken one at a time.
    singles: Lanes<u64>,
    singles_used: usize,
    block: u64,
    stop: StopFlag,
}

/// The three words of each lane's generator, and the counter that they share.
#[repr(C, align(64))]
struct Generators([Lanes<u64>; 3], u64);

impl Generators {
    /// Steps the first `width` generators, and hands each one's word to `take`.
    #[inline(always)]
    fn step(&mut self, width: usize, mut take: impl FnMut(usize, u64)) {
        let Self(state, counter) = self;
        *counter += 1;
        let counter = *counter;
        each_lane!(move i < width => {
            let (a, b, c) = (state[0][i], state[1][i], state[2][i]);
            let word = a.wrapping_add(b).wrapping_add(counter);
            state[0][i] = b ^ (b >> 11);
            state[1][i] = c.wrapping_add(c << 3);
            state[2][i] = c.rotate_left(24).wrapping_add(word);
            take(i, word);
        });
    }
}

/// The midpoint of one of 2^52 equal cells of (0, 1), from the word's high bits.
#[inline(always)]
pub fn unit(word: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | (word >> 12)) - (1.0 - f64::EPSILON / 2.0)
}

/// The same on (-1, 1).
#[inline(always)]
fn signed_unit(word: u64) -> f64 {
    f64::from_bits(2f64.to_bits() | (word >> 12)) - 3.0
}

/// Returns the union of the widths' bits. As arguments, the arrays are known not to overlap.
#[inline(always)]
fn place_in_layers(
    width: usize,
    words: &Lanes<u64>,
    widths: &Lanes<u64>,
    position: impl Fn(usize, u64) -> f64,
    out: &mut Lanes,
) -> u64 {
    let mut bits = 0;
    for i in 0..width.min(LANES) {
        bits |= widths[i];
        out[i] = f64::from_bits(widths[i]) * position(i, words[i]);
    }
    bits
}

impl Stream {
    pub fn new(key: Key, block: u64, stop: StopFlag) -> Self {
        let mut seeder = ChaCha8Rng::from_seed(key);
        seeder.set_stream(block);
        let states = [[0; LANES]; 3].map(|row| row.map(|_: u64| seeder.next_u64()));
        let [batch, widths, singles] = [[0; LANES]; 3];
        Self {
            generators: Generators(states, 0),
            batch,
            widths,
            singles,
            singles_used: LANES,
            block,
            stop,
        }
    }

    pub fn block(&self) -> u64 {
        self.block
    }

    /// Whether the block's result is no longer wanted. Every unbounded loop asks this.
    #[inline]
    pub fn stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Fresh words in the first `width` lanes.
    #[inline]
    pub fn words(&mut self, width: usize) -> &Lanes<u64> {
        self.generators.step(width, |i, word| self.batch[i] = word);
        &self.batch
    }

    pub fn uniforms(&mut self, width: usize, out: &mut Lanes) {
        self.generators.step(width, |i, word| out[i] = unit(word));
    }

    pub fn exponentials(&mut self, width: usize, out: &mut Lanes) {
        let leftover = |_, stream: &mut Self| EXPONENTIAL.draw_leftover(stream);
        self.layers(&EXPONENTIAL, width, out, |_, word| unit(word), leftover);
    }

    pub fn normals(&mut self, width: usize, out: &mut Lanes) {
        let leftover =
            |_, stream: &mut Self| NORMAL.draw_leftover(stream).copysign(stream.uniform() - 0.5);
        self.layers(&NORMAL, width, out, |_, word| signed_unit(word), leftover);
    }

    /// Standard exponentials times `skew + 1` or `skew - 1`, with chances in proportion to those
    /// factors' sizes. One uniform position across a stretched layer settles both side and size.
    pub fn skewed_exponentials(&mut self, width: usize, skews: &Lanes, out: &mut Lanes) {
        let position = |lane: usize, word| skews[lane] + signed_unit(word);
        self.layers(&EXPONENTIAL, width, out, position, |lane, stream| {
            let side = position(lane, stream.word()).signum();
            (skews[lane] + side) * EXPONENTIAL.draw_leftover(stream)
        });
    }

    #[inline(always)]
    fn layers(
        &mut self,
        ziggurat: &Ziggurat,
        width: usize,
        out: &mut Lanes,
        position: impl Fn(usize, u64) -> f64,
        leftover: impl Fn(usize, &mut Self) -> f64,
    ) {
        self.words(width);
        // Outside `vectorised`: indices are quicker to load than to extract from a vector.
        for (bits, &word) in self.widths[..width].iter_mut().zip(&self.batch) {
            *bits = ziggurat.width_bits(word);
        }
        let mut unfinished = vectorised(
            #[inline(always)]
            || match place_in_layers(width, &self.batch, &self.widths, position, out) >> 63 {
                0 => 0,
                _ => lanes_where(width, |i| self.widths[i] >> 63 == 1),
            },
        );
        while unfinished != 0 {
            let lane = unfinished.trailing_zeros() as usize;
            unfinished &= unfinished - 1;
            out[lane] = leftover(lane, self);
        }
    }

    #[inline]
    pub fn word(&mut self) -> u64 {
        if self.singles_used >= LANES {
            self.refill_singles();
        }
        self.singles_used += 1;
        self.singles[(self.singles_used - 1) % LANES]
    }

    #[inline]
    pub fn uniform(&mut self) -> f64 {
        unit(self.word())
    }

    #[inline]
    pub fn exponential(&mut self) -> f64 {
        let word = self.word();
        let draw = unit(word) * f64::from_bits(EXPONENTIAL.width_bits(word));
        if draw.is_nan() { EXPONENTIAL.draw_leftover(self) } else { draw }
    }

    #[cold]
    fn refill_singles(&mut self) {
        self.generators.step(LANES, |i, word| self.singles[i] = word);
        self.singles_used = 0;
    }
}

/// Lets `rand_distr` draw from a stream.
impl TryRng for Stream {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.word() >> 32) as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.word())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        fill_bytes_via_next_word(bytes, || self.try_next_u64())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::special::log_normal_tail;

    fn stream(block: u64) -> Stream {
        Stream::new([7; 32], block, StopFlag::default())
    }

    /// The words are those of `numpy.random.SFC64` with the state `[1, 2, 3, 1]`.
    #[test]
    fn every_lane_is_sfc64() {
        let mut generators = Generators([[1; LANES], [2; LANES], [3; LANES]], 0);
        (0..999).for_each(|_| generators.step(LANES, |_, _| ()));
        for expected in [13040020703513267202, 18018105210398813935] {
            generators.step(LANES, |_, word| assert_eq!(word, expected));
        }
    }

    #[test]
    fn blocks_differ_and_repeat() {
        assert_eq!(stream(1).word(), stream(1).word());
        assert_ne!(stream(1).word(), stream(2).word());
    }

    #[test]
    fn uniforms_stay_inside_the_unit_interval() {
        assert!(unit(0) > 0.0 && unit(u64::MAX) < 1.0);
    }

    /// Compares how often draws pass each level with `log_tail`, at five standard errors. The last
    /// levels lie past the start of the ziggurat's tail. Over all: a false alarm rate of 2e-5.
    fn assert_tails(
        draw: impl Fn(&mut Stream, &mut Lanes),
        levels: &[f64],
        log_tail: fn(f64) -> f64,
    ) {
        let (mut source, mut draws) = (stream(0), [0.0; LANES]);
        let mut counts = vec![0; levels.len()];
        for _ in 0..400_000 {
            draw(&mut source, &mut draws);
            for (level, count) in levels.iter().zip(&mut counts) {
                *count += draws.iter().filter(|&x| x > level).count();
            }
        }
        for (&level, count) in levels.iter().zip(counts) {
            let (p, total) = (log_tail(level).exp(), 400_000.0 * LANES as f64);
            assert!(
                (count as f64 - total * p).abs() < 5.0 * (total * p * (1.0 - p)).sqrt(),
                "{level}"
            );
        }
    }

    #[test]
    fn normals_have_the_right_bulk_and_tails() {
        let levels = [-4.6, -4.1, -3.0, -1.0, -0.05, 0.0, 0.1, 0.5, 2.0, 3.5, 3.9, 4.1, 4.6];
        assert_tails(|stream, out| stream.normals(LANES, out), &levels, log_normal_tail);
    }

    #[test]
    fn exponentials_have_the_right_bulk_and_tail() {
        let levels = [1e-4, 0.01, 0.05, 0.5, 2.0, 5.0, 8.0, 9.0, 10.0, 13.0];
        assert_tails(|stream, out| stream.exponentials(LANES, out), &levels, |x| -x);
    }
}
