//! The cache of visited states.
//!
//! A node holds what is known of a state, and an alias table over its moves, each of which points
//! at the next node once it has been taken. The cache never changes a result, only its cost, so
//! it may be emptied whenever it is full.

use std::sync::{Arc, Mutex, PoisonError};

use super::policy::Scratch;
use super::{Chain, Field, Move, Policy, StateSet};
use crate::laws::AliasBuilder;
use crate::runner::Failure;

/// About 40 MB for each thread.
const MOST_CELLS: usize = 1 << 20;
/// Set in an edge's `next` if paths end there, or if it has not been followed yet.
const STOP: u32 = 1 << 31;
const UNKNOWN: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Open,
    Target,
    Taboo,
    /// Absorbing, or with no move that the policy would take.
    Stuck,
}

/// A chain, where its paths end, how they are steered, and what they collect.
#[derive(Clone)]
pub struct Setting {
    pub chain: Arc<dyn Chain>,
    pub target: Field,
    /// The target wins where a state is in both.
    pub taboo: Field,
    pub policy: Policy,
    /// These become each node's `reward` and `score`.
    pub reward: Field,
    pub score: Field,
}

impl Setting {
    pub fn new(chain: Arc<dyn Chain>, target: Field, taboo: Field) -> Self {
        let zero = Field::Constant(0.0);
        Self { chain, target, taboo, policy: Policy::Original, reward: zero.clone(), score: zero }
    }

    pub fn kind(&self, state: &[i64], registers: &mut Vec<f64>) -> Kind {
        if self.target.holds(state, registers) {
            Kind::Target
        } else if self.taboo.holds(state, registers) {
            Kind::Taboo
        } else {
            Kind::Open
        }
    }
}

#[derive(Clone, Copy)]
pub struct Node {
    first: u32,
    /// 0 until the moves are worked out.
    count: u32,
    pub kind: Kind,
    /// The mean time of a visit, once the moves are worked out. Infinite if there is no way out.
    pub stay: f64,
    pub reward: f64,
    pub score: f64,
    /// The score as an integer, for when it is a level.
    pub level: u16,
}

/// A move, and a column of its state's alias table.
#[derive(Clone, Copy)]
pub struct Edge {
    own_share: u64,
    other: u32,
    next: u32,
    pub log_ratio: f64,
    pub transition: u32,
    pub outcome: u32,
}

impl Edge {
    #[inline(always)]
    pub fn known_end(&self) -> Option<u32> {
        (self.next != UNKNOWN).then_some(self.next & !STOP)
    }

    /// The next node, if it is known and paths go on from there.
    #[inline(always)]
    pub fn onward(&self) -> Option<u32> {
        (self.next < STOP).then_some(self.next)
    }
}

/// A read-only view of a space, whose addresses a hot loop can keep in registers.
#[derive(Clone, Copy)]
pub struct Tables<'a> {
    pub nodes: &'a [Node],
    pub edges: &'a [Edge],
}

impl Tables<'_> {
    /// The edge that a random word chooses from an expanded node.
    #[inline(always)]
    pub fn choose(&self, node: &Node, word: u64) -> usize {
        let product = u128::from(word) * u128::from(node.count);
        let column = node.first + (product >> 64) as u32;
        let Edge { own_share, other, .. } = self.edges[column as usize];
        std::hint::select_unpredictable((product as u64) < own_share, column, other) as usize
    }
}

pub struct Space {
    pub setting: Arc<Setting>,
    states: StateSet,
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    scratch: Scratch,
    aliases: AliasBuilder,
    /// The end of the edge that is being followed.
    end: Vec<i64>,
    capacity: usize,
}

impl Space {
    pub fn state(&self, id: u32) -> &[i64] {
        self.states.get(id)
    }

    #[inline(always)]
    pub fn node(&self, id: u32) -> &Node {
        &self.nodes[id as usize]
    }

    pub fn describe(&self, id: u32) -> String {
        self.setting.chain.describe(self.state(id))
    }

    /// The node of a state. If paths go on from there, its moves are worked out.
    pub fn enter(&mut self, state: &[i64]) -> Result<u32, Failure> {
        let (id, is_new) = self.states.insert(state);
        if is_new {
            let (setting, registers) = (&self.setting, &mut self.scratch.registers);
            let (reward, score) =
                (setting.reward.at(state, registers), setting.score.at(state, registers));
            let kind = setting.kind(state, registers);
            self.nodes.push(Node {
                first: 0,
                count: 0,
                kind,
                stay: 0.0,
                reward,
                score,
                level: score as u16,
            });
            if !(0.0..f64::INFINITY).contains(&reward) || score.is_nan() {
                let (what, value) = if score.is_nan() {
                    ("importance function", score)
                } else {
                    ("reward", reward)
                };
                return Err(format!(
                    "the {what} cannot be {value:?}, as it is in state {}",
                    self.describe(id)
                )
                .into());
            }
            if kind == Kind::Open && !self.expand(id)? {
                self.nodes[id as usize].kind = Kind::Stuck;
            }
        }
        Ok(id)
    }

    /// Works out the moves from a node, and returns whether there is one to take.
    pub fn expand(&mut self, id: u32) -> Result<bool, Failure> {
        let Self { setting, states, nodes, edges, scratch, aliases, .. } = self;
        let (state, node) = (states.get(id), &mut nodes[id as usize]);
        if node.stay > 0.0 {
            return Ok(node.count > 0);
        }
        setting.chain.moves(state, &mut scratch.registers, &mut scratch.moves)?;
        let mut leaves = false;
        for &step in &scratch.moves {
            setting.chain.apply(state, step, &mut scratch.registers, &mut scratch.next)?;
            leaves = scratch.next != state;
            if leaves {
                break;
            }
        }
        let total: f64 = scratch.moves.iter().map(|step| step.rate).sum();
        node.stay = if leaves { total.recip() } else { f64::INFINITY };
        setting.policy.weigh(setting, state, scratch)?;
        if !leaves || scratch.chances.iter().all(|&chance| chance == 0.0) {
            return Ok(false);
        }
        (node.first, node.count) = (edges.len() as u32, scratch.moves.len() as u32);
        let columns = aliases.columns(&scratch.chances);
        for ((step, chance), &(own_share, other)) in
            scratch.moves.iter().zip(&scratch.chances).zip(columns)
        {
            let log_ratio = if let Policy::Original = setting.policy {
                0.0
            } else {
                (step.rate / total / chance).ln()
            };
            let (Move { transition, outcome, .. }, other) = (*step, node.first + other);
            edges.push(Edge { own_share, other, next: UNKNOWN, log_ratio, transition, outcome });
        }
        Ok(true)
    }

    #[inline(always)]
    pub fn tables(&self) -> Tables<'_> {
        Tables { nodes: &self.nodes, edges: &self.edges }
    }

    /// Takes the move that a random word chooses from an expanded node.
    #[inline(always)]
    pub fn step(&mut self, from: u32, word: u64) -> Result<(u32, &Edge), Failure> {
        let chosen = self.tables().choose(self.node(from), word);
        Ok((self.end_of(from, chosen)?, &self.edges[chosen]))
    }

    #[inline(always)]
    pub fn end_of(&mut self, from: u32, edge: usize) -> Result<u32, Failure> {
        if self.edges[edge].next == UNKNOWN {
            self.follow(from, edge)?;
        }
        Ok(self.edges[edge].next & !STOP)
    }

    #[cold]
    fn follow(&mut self, from: u32, edge: usize) -> Result<(), Failure> {
        let Edge { transition, outcome, .. } = self.edges[edge];
        let (step, mut next) =
            (Move { rate: 0.0, transition, outcome }, std::mem::take(&mut self.end));
        self.setting.chain.apply(
            self.states.get(from),
            step,
            &mut self.scratch.registers,
            &mut next,
        )?;
        let id = self.enter(&next)?;
        self.end = next;
        self.edges[edge].next = if self.node(id).kind == Kind::Open { id } else { id | STOP };
        Ok(())
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.cells() > self.capacity
    }

    #[inline(always)]
    fn cells(&self) -> usize {
        self.edges.len() + self.states.flat().len() / 4
    }

    /// Empties the cache but for the nodes in use, which get new numbers.
    #[cold]
    pub fn relieve<'a>(&mut self, live: impl Iterator<Item = &'a mut u32>) -> Result<(), Failure> {
        let live: Vec<_> =
            live.map(|id| (self.state(*id).to_vec(), self.node(*id).stay > 0.0, id)).collect();
        self.states.clear();
        self.nodes.clear();
        self.edges.clear();
        for (state, expanded, id) in live {
            *id = self.enter(&state)?;
            if expanded {
                self.expand(*id)?;
            }
        }
        // Otherwise a large population would have the cache emptied at every step.
        self.capacity = MOST_CELLS.max(2 * self.cells());
        Ok(())
    }
}

/// Lends a cache to each block, so that a thread finds the states of earlier blocks.
pub struct Spaces {
    pub setting: Arc<Setting>,
    idle: Mutex<Vec<Space>>,
}

impl Spaces {
    pub fn new(setting: Setting) -> Self {
        Self { setting: Arc::new(setting), idle: Mutex::default() }
    }

    /// A failure may leave the cache half-written, so it is not kept then.
    pub fn with<R>(
        &self,
        work: impl FnOnce(&mut Space) -> Result<R, Failure>,
    ) -> Result<R, Failure> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let used = idle().pop();
        let mut space = used.unwrap_or_else(|| Space {
            setting: Arc::clone(&self.setting),
            states: StateSet::new(self.setting.chain.dimension()),
            nodes: Vec::new(),
            edges: Vec::new(),
            scratch: Scratch::default(),
            aliases: AliasBuilder::default(),
            end: Vec::new(),
            capacity: MOST_CELLS,
        });
        let result = work(&mut space)?;
        idle().push(space);
        Ok(result)
    }
}
