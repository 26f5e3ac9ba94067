//! The loop that takes paths through a space. Many advance in turn, so that their reads from
//! memory overlap.

use super::space::{Edge, Tables};
use super::{Kind, Node, Space};
use crate::runner::Failure;
use crate::stream::Stream;

const WIDTH: usize = 64;
/// A path with no horizon is an error once it is this long.
pub const LONGEST_PATH: u64 = 10_000_000;
/// A path this long goes on alone, so that an endless one is found out soon.
const LONG_PATH: u64 = 100_000;

/// What a path keeps track of.
pub trait Traveller {
    /// Called before each step. Returning false ends the path where it is.
    fn leave(&mut self, node: &Node, stream: &mut Stream) -> bool;

    #[inline(always)]
    fn take(&mut self, _edge: &Edge) {}

    /// Whether it will end the path sooner or later, wherever that goes.
    fn has_horizon(&self) -> bool {
        false
    }
}

pub struct Path<T> {
    pub node: u32,
    /// The last edge taken, or `None` if the traveller ended the path.
    edge: Option<u32>,
    /// The round before its first step.
    born: u64,
    pub traveller: T,
}

/// Moves each path one step, and returns a bit for each that needs a closer look.
#[inline(never)]
fn advance<T: Traveller>(
    tables: Tables,
    paths: &mut [Path<T>],
    words: &[u64],
    stream: &mut Stream,
) -> u64 {
    let mut halted = 0;
    for (lane, (path, &word)) in paths.iter_mut().zip(words).enumerate() {
        let node = &tables.nodes[path.node as usize];
        let mut taken = None;
        if path.traveller.leave(node, stream) {
            let chosen = tables.choose(node, word);
            let edge = &tables.edges[chosen];
            path.traveller.take(edge);
            if let Some(next) = edge.onward() {
                path.node = next;
                continue;
            }
            taken = Some(chosen as u32);
        }
        path.edge = taken;
        halted |= 1 << lane;
    }
    halted
}

impl<T> Path<T> {
    /// Completes the step of a halted path, and returns whether it goes on.
    fn resolve(&mut self, space: &mut Space) -> Result<bool, Failure> {
        let Some(edge) = self.edge else { return Ok(false) };
        self.node = space.end_of(self.node, edge as usize)?;
        Ok(space.node(self.node).kind == Kind::Open)
    }
}

/// A method cannot finish on this problem, though the problem may be sound. It says why.
#[derive(Debug)]
pub struct Unsuitable(pub String);

impl std::error::Error for Unsuitable {}

impl std::fmt::Display for Unsuitable {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&self.0)
    }
}

pub fn cut_off(state: String) -> Failure {
    Box::new(Unsuitable(format!(
        "a path was cut off in state {state} after {LONGEST_PATH} steps, so no estimate is given. \
         The chain may drift away or loop for ever: give a horizon, or a set in which such paths \
         end, or try another method"
    )))
}

/// Runs each path from its origin until it ends, and hands it to `finish`. Returns the steps.
///
/// An origin in the target ends its path at once. One in the taboo set does not.
pub fn travel<'a, T: Traveller>(
    space: &mut Space,
    stream: &mut Stream,
    mut waiting: impl Iterator<Item = (&'a [i64], T)>,
    mut finish: impl FnMut(&Space, Path<T>, &mut Stream) -> Result<(), Failure>,
) -> Result<u64, Failure> {
    let (mut paths, mut steps, mut round) = (Vec::<Path<T>>::with_capacity(WIDTH), 0, 0);
    // Most paths start where the last one did, which spares a look-up.
    let mut last_origin: Option<(&[i64], u32, bool)> = None;
    while !stream.stopped() {
        if space.is_full() {
            space.relieve(paths.iter_mut().map(|path| &mut path.node))?;
            last_origin = None;
        }
        while paths.len() < WIDTH {
            let Some((origin, traveller)) = waiting.next() else { break };
            let (_, node, goes) = *match &mut last_origin {
                Some(known) if std::ptr::eq(known.0, origin) => known,
                unknown => {
                    let node = space.enter(origin)?;
                    unknown.insert((
                        origin,
                        node,
                        space.node(node).kind != Kind::Target && space.expand(node)?,
                    ))
                }
            };
            let path = Path { node, edge: None, born: round, traveller };
            if goes { paths.push(path) } else { finish(space, path, stream)? }
        }
        if paths.is_empty() {
            break;
        }
        stream.trail.note(|| space.state(paths[0].node).iter().copied());
        let mut words = [0; WIDTH];
        words.copy_from_slice(&stream.words(WIDTH)[..WIDTH]);
        let mut halted = advance(space.tables(), &mut paths, &words, stream);
        (round, steps) = (round + 1, steps + paths.len() as u64);
        while let Some(lane) = halted.checked_ilog2().map(|lane| lane as usize) {
            halted ^= 1 << lane;
            if !paths[lane].resolve(space)? {
                steps -= u64::from(paths[lane].edge.is_none());
                if paths[lane].edge.is_some() {
                    stream.trail.note(|| space.state(paths[lane].node).iter().copied());
                }
                stream.trail.close();
                finish(space, paths.swap_remove(lane), stream)?;
            }
        }
        let is_long =
            |path: &Path<T>| round - path.born >= LONG_PATH && !path.traveller.has_horizon();
        if let Some(lane) =
            (round % LONG_PATH == 0).then(|| paths.iter().position(is_long)).flatten()
        {
            steps += run_alone(space, stream, &mut paths, lane)?;
            last_origin = None;
            finish(space, paths.swap_remove(lane), stream)?;
        }
    }
    Ok(steps)
}

fn run_alone<T: Traveller>(
    space: &mut Space,
    stream: &mut Stream,
    paths: &mut [Path<T>],
    lane: usize,
) -> Result<u64, Failure> {
    for steps in 1..=LONGEST_PATH {
        let halted =
            advance(space.tables(), &mut paths[lane..=lane], &[stream.word()], stream) != 0;
        if stream.stopped() || (halted && !paths[lane].resolve(space)?) {
            return Ok(steps);
        }
        if space.is_full() {
            space.relieve(paths.iter_mut().map(|path| &mut path.node))?;
        }
    }
    Err(cut_off(space.describe(paths[lane].node)))
}
