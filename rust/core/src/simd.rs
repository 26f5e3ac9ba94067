//! Run-time choice of vector instructions.
//!
//! Hot loops are plain loops over a batch of lanes, without branches. [`vectorised`] compiles such
//! a loop once per instruction set and lets the compiler vectorise it. No loop fuses or reorders
//! floating-point operations, so every instruction set gives the same bits.

use std::sync::LazyLock;

use pulp::{Arch, Simd, WithSimd};

/// Paths that advance together: enough to hide dynamic dispatch, few enough to stay in L1 cache.
pub const LANES: usize = 128;

/// One value for each path of a batch.
pub type Lanes<T = f64> = [T; LANES];

/// Lanes on a cache line's boundary, for the hottest loops: vector stores across one cost double.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Aligned(pub Lanes);

impl Aligned {
    pub const ZEROS: Self = Self([0.0; LANES]);
}

static ARCH: LazyLock<Arch> = LazyLock::new(|| match std::env::var("RAREEVENT_SIMD").as_deref() {
    Ok("portable") => Arch::Scalar,
    #[cfg(target_arch = "x86_64")]
    Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
    _ => Arch::new(),
});

/// Name of the instruction set in use.
pub fn instruction_set() -> &'static str {
    match *ARCH {
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "avx2",
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => "avx512",
        _ => "portable",
    }
}

/// Runs `body` with the best instruction set. Mark the closure `#[inline(always)]`, or it is
/// compiled for the baseline only.
#[inline(always)]
pub fn vectorised<R>(body: impl FnOnce() -> R) -> R {
    struct Body<F>(F);
    impl<R, F: FnOnce() -> R> WithSimd for Body<F> {
        type Output = R;
        #[inline(always)]
        fn with_simd<S: Simd>(self, _: S) -> R {
            (self.0)()
        }
    }
    ARCH.dispatch(Body(body))
}

/// Runs `$body` for each `$lane` below `$width`, in vector instructions.
///
/// A body that calls a closure needs `move`. Behind a second reference, the compiler cannot tell
/// the closure's captures from the arrays that the loop writes, and leaves the loop scalar.
#[macro_export]
macro_rules! each_lane {
    (move $lane:ident < $width:expr => $body:expr) => {
        $crate::each_lane!(@[move] $lane, $width, $body)
    };
    ($lane:ident < $width:expr => $body:expr) => {
        $crate::each_lane!(@[] $lane, $width, $body)
    };
    (@[$($capture:tt)?] $lane:ident, $width:expr, $body:expr) => {
        $crate::simd::vectorised(
            #[inline(always)]
            $($capture)? || {
                // The visible bound lets the compiler drop the index checks on `Lanes`.
                #[allow(clippy::needless_range_loop)]
                for $lane in 0..usize::min($width, $crate::simd::LANES) {
                    $body;
                }
            },
        )
    };
}

/// Widths of the batches that make up `count` paths.
pub fn batches(count: usize) -> impl Iterator<Item = usize> {
    (0..count).step_by(LANES).map(move |start| LANES.min(count - start))
}

/// The places of the set bits, from the highest down.
#[inline(always)]
pub fn places(mut bits: u128) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = bits.checked_ilog2()?;
        bits ^= 1 << place;
        Some(place as usize)
    })
}

/// A bit for each lane below `width` that meets a condition. Call it inside [`vectorised`].
#[inline(always)]
pub fn lanes_where(width: usize, condition: impl Fn(usize) -> bool) -> u128 {
    let mut halves = [0u64; 2];
    for (half, bits) in halves.iter_mut().enumerate() {
        for lane in 0..width.saturating_sub(64 * half).min(64) {
            *bits |= u64::from(condition(64 * half + lane)) << lane;
        }
    }
    u128::from(halves[0]) | u128::from(halves[1]) << 64
}
