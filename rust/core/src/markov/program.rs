//! Compiled expressions: a flat list of instructions, each of which fills one register.

/// Operands are the numbers of earlier instructions.
#[derive(Clone, Debug)]
pub enum Instruction {
    /// A constant plus multiples of variables.
    Linear(f64, Vec<(usize, f64)>),
    Unary(fn(f64) -> f64, usize),
    /// An operation folded over two or more operands.
    Fold(fn(f64, f64) -> f64, Vec<usize>),
    Where([usize; 3]),
}

impl Instruction {
    /// Operations follow NumPy: a comparison is 0 or 1, and a NaN spreads through `min` and `max`.
    pub fn named(name: &str, operands: Vec<usize>) -> Option<Self> {
        let fold: fn(f64, f64) -> f64 = match name {
            "where" => return Some(Self::Where(operands.try_into().ok()?)),
            "abs" => return Some(Self::Unary(f64::abs, *operands.first()?)),
            "~" => return Some(Self::Unary(|a| f64::from(a == 0.0), *operands.first()?)),
            "+" => |a, b| a + b,
            "*" => |a, b| a * b,
            "/" => |a, b| a / b,
            "//" => |a, b| (a / b).floor(),
            "%" => |a, b| a - b * (a / b).floor(),
            "**" => f64::powf,
            "<" => |a, b| f64::from(a < b),
            "<=" => |a, b| f64::from(a <= b),
            ">" => |a, b| f64::from(a > b),
            ">=" => |a, b| f64::from(a >= b),
            "==" => |a, b| f64::from(a == b),
            "!=" => |a, b| f64::from(a != b),
            "&" => |a, b| f64::from(a != 0.0 && b != 0.0),
            "|" => |a, b| f64::from(a != 0.0 || b != 0.0),
            "minimum" => |a, b| if a < b || a.is_nan() { a } else { b },
            "maximum" => |a, b| if a > b || a.is_nan() { a } else { b },
            _ => return None,
        };
        Some(Self::Fold(fold, operands))
    }
}

#[derive(Clone, Debug)]
pub struct Program(pub Vec<Instruction>);

impl Program {
    /// Leaves every instruction's value in `registers`, and returns the last.
    pub fn run(&self, state: &[i64], registers: &mut Vec<f64>) -> f64 {
        registers.clear();
        for instruction in &self.0 {
            registers.push(match instruction {
                Instruction::Linear(constant, terms) => terms
                    .iter()
                    .fold(*constant, |sum, &(axis, factor)| sum + factor * state[axis] as f64),
                Instruction::Unary(apply, operand) => apply(registers[*operand]),
                Instruction::Fold(join, operands) => operands[1..]
                    .iter()
                    .fold(registers[operands[0]], |value, &next| join(value, registers[next])),
                Instruction::Where([test, yes, no]) => {
                    registers[if registers[*test] != 0.0 { *yes } else { *no }]
                }
            });
        }
        registers.last().copied().unwrap_or(0.0)
    }
}
