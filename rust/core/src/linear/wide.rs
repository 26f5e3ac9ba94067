//! Non-negative floats with an exponent that cannot underflow.

use std::ops::{Add, Div, Mul};

const HALF_RANGE: f64 = f64::from_bits((1023 + 200) << 52);
const RANGE: f64 = HALF_RANGE * HALF_RANGE;

/// `mantissa * RANGE^scale`, with the mantissa within a factor `HALF_RANGE` of 1.
#[derive(Clone, Copy, Debug)]
pub struct Wide {
    mantissa: f64,
    scale: i32,
}

impl Wide {
    pub const ZERO: Self = Self { mantissa: 0.0, scale: i32::MIN / 4 };

    #[inline(always)]
    fn tidy(mut mantissa: f64, mut scale: i32) -> Self {
        if mantissa == 0.0 {
            return Self::ZERO;
        }
        while mantissa < 1.0 / HALF_RANGE {
            (mantissa, scale) = (mantissa * RANGE, scale - 1);
        }
        while mantissa > HALF_RANGE && mantissa.is_finite() {
            (mantissa, scale) = (mantissa / RANGE, scale + 1);
        }
        Self { mantissa, scale }
    }

    pub fn from_ln(log: f64) -> Self {
        let scale = (log / RANGE.ln()).round();
        if log.is_finite() {
            Self::tidy((log - scale * RANGE.ln()).exp(), scale as i32)
        } else {
            Self::ZERO
        }
    }

    pub fn ln(self) -> f64 {
        self.mantissa.ln() + f64::from(self.scale) * RANGE.ln()
    }

    pub fn is_zero(self) -> bool {
        self.mantissa == 0.0
    }
}

impl From<f64> for Wide {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::tidy(value, 0)
    }
}

impl Add for Wide {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        match self.scale - other.scale {
            0 => Self::tidy(self.mantissa + other.mantissa, self.scale),
            1 => Self::tidy(self.mantissa + other.mantissa / RANGE, self.scale),
            -1 => Self::tidy(self.mantissa / RANGE + other.mantissa, other.scale),
            2.. => self,
            _ => other,
        }
    }
}

impl Mul for Wide {
    type Output = Self;

    #[inline(always)]
    #[allow(clippy::suspicious_arithmetic_impl)]
    fn mul(self, other: Self) -> Self {
        Self::tidy(self.mantissa * other.mantissa, self.scale + other.scale)
    }
}

impl Div for Wide {
    type Output = Self;

    #[allow(clippy::suspicious_arithmetic_impl)]
    fn div(self, other: Self) -> Self {
        Self::tidy(self.mantissa / other.mantissa, self.scale - other.scale)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_works_far_outside_the_float_range() {
        let tiny = (0..100).fold(Wide::from(1.0), |x, _| x * Wide::from(1e-90));
        let sum = tiny + tiny * Wide::from(2.0) + Wide::ZERO + tiny * tiny;
        assert!(((sum / tiny).ln() - 3f64.ln()).abs() < 1e-14);
        assert!((tiny.ln() / (9000.0 * 10f64.ln()) + 1.0).abs() < 1e-14);
        assert!((Wide::from_ln(-5000.0).ln() + 5000.0).abs() < 1e-11);
    }
}
