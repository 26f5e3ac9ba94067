//! Normal and exponential draws by a ziggurat whose layers lie wholly under the density
//! (McFarland, 2016).
//!
//! A draw from a layer is one look-up and one multiplication, with nothing to test, so a batch of
//! them vectorises. `rand_distr` has only the classical, one-at-a-time form. What the layers leave
//! uncovered, 0.15% of the mass, is drawn by rejection.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use crate::laws::Alias;
use crate::special::log_normal_tail;
use crate::stream::Stream;

/// Each layer holds one of this many equal shares of the mass.
const SHARES: usize = 2048;

/// A density on the half-line that falls from 1.
struct Shape {
    density: fn(f64) -> f64,
    area_beyond: fn(f64) -> f64,
    draw_beyond: fn(f64, &mut Stream) -> f64,
}

pub struct Ziggurat {
    /// NaN for the shares that no layer holds, with the sign set so that one bit tells them apart.
    widths: [u64; SHARES],
    /// The layers' outer top corners, from the lowest up, and then the peak.
    corners: Vec<(f64, f64)>,
    /// Chooses the tail, or the sliver between two corners.
    leftovers: Alias,
    shape: Shape,
}

pub static NORMAL: LazyLock<Ziggurat> = LazyLock::new(|| {
    Ziggurat::new(Shape {
        density: |x| (-0.5 * x * x).exp(),
        area_beyond: |x| log_normal_tail(x).exp() * TAU.sqrt(),
        draw_beyond: |start, stream| loop {
            let excess = stream.exponential() / start;
            if 2.0 * stream.exponential() > excess * excess {
                break start + excess;
            }
        },
    })
});

pub static EXPONENTIAL: LazyLock<Ziggurat> = LazyLock::new(|| {
    Ziggurat::new(Shape {
        density: |x| (-x).exp(),
        area_beyond: |x| (-x).exp(),
        draw_beyond: |start, stream| start + stream.exponential(),
    })
});

impl Ziggurat {
    fn new(shape: Shape) -> Self {
        let Shape { density, area_beyond, .. } = shape;
        let share = area_beyond(0.0) / SHARES as f64;
        let (mut corners, mut widths) = (Vec::new(), [f64::NAN.copysign(-1.0); SHARES]);
        let (mut last_width, mut floor) = (16.0, 0.0);
        loop {
            // The widest layer on this floor that has the right area, if there is room for one.
            let fits = |width: f64| width * (density(width) - floor) >= share;
            let narrower = |width: &f64| Some(0.99 * width).filter(|&width| width > share);
            let Some(mut inner) =
                std::iter::successors(Some(last_width), narrower).find(|&w| fits(w))
            else {
                break;
            };
            let mut outer = inner / 0.99;
            for _ in 0..48 {
                let middle = 0.5 * (inner + outer);
                *(if fits(middle) { &mut inner } else { &mut outer }) = middle;
            }
            (last_width, floor) = (inner, density(inner));
            widths[corners.len()] = inner;
            corners.push((inner, floor));
        }
        corners.push((0.0, 1.0));
        let sliver = |pair: &[(f64, f64)]| {
            let ((outer, floor), (inner, _)) = (pair[0], pair[1]);
            area_beyond(inner) - area_beyond(outer) - (outer - inner) * floor
        };
        let tail = area_beyond(corners[0].0);
        let areas: Vec<f64> = std::iter::once(tail).chain(corners.windows(2).map(sliver)).collect();
        Self { widths: widths.map(f64::to_bits), corners, leftovers: Alias::new(&areas), shape }
    }

    /// The width of the layer that the word's low bits choose, or NaN for a leftover.
    /// Integers are quicker to copy than floats.
    #[inline(always)]
    pub fn width_bits(&self, word: u64) -> u64 {
        self.widths[word as usize % SHARES]
    }

    /// A draw from the part of the density that no layer covers.
    #[cold]
    pub fn draw_leftover(&self, stream: &mut Stream) -> f64 {
        let Some(below) = self.leftovers.pick(stream.word()).checked_sub(1) else {
            return (self.shape.draw_beyond)(self.corners[0].0, stream);
        };
        let ((outer, floor), (inner, ceiling)) = (self.corners[below], self.corners[below + 1]);
        loop {
            let x = inner + stream.uniform() * (outer - inner);
            if floor + stream.uniform() * (ceiling - floor) < (self.shape.density)(x) {
                return x;
            }
        }
    }
}
