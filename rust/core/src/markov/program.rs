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
    /// The value for each of `count` states, which are given variable by variable.
    pub fn run_on_columns(&self, states: &[f64], count: usize) -> Vec<f64> {
        let mut registers: Vec<Vec<f64>> = Vec::with_capacity(self.0.len());
        for instruction in &self.0 {
            registers.push(match instruction {
                Instruction::Linear(constant, terms) => {
                    let mut sums = vec![*constant; count];
                    for &(axis, factor) in terms {
                        sums.iter_mut()
                            .zip(&states[axis * count..])
                            .for_each(|(sum, x)| *sum += factor * x);
                    }
                    sums
                }
                Instruction::Unary(apply, operand) => {
                    registers[*operand].iter().map(|&x| apply(x)).collect()
                }
                Instruction::Fold(join, operands) => {
                    let mut values = registers[operands[0]].clone();
                    for &next in &operands[1..] {
                        values
                            .iter_mut()
                            .zip(&registers[next])
                            .for_each(|(value, &x)| *value = join(*value, x));
                    }
                    values
                }
                Instruction::Where([test, yes, no]) => (0..count)
                    .map(|i| registers[if registers[*test][i] != 0.0 { *yes } else { *no }][i])
                    .collect(),
            });
        }
        registers.pop().unwrap_or_default()
    }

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
