//! Numbers states in the order in which they are first seen.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

#[derive(Clone)]
pub struct StateSet {
    dimension: usize,
    /// The states, one after another.
    flat: Vec<i64>,
    table: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl StateSet {
    pub fn new(dimension: usize) -> Self {
        Self {
            dimension,
            flat: Vec::new(),
            table: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
        }
    }

    pub fn from_flat(dimension: usize, flat: &[i64]) -> Self {
        let mut set = Self::new(dimension);
        for state in flat.chunks(dimension) {
            set.insert(state);
        }
        set
    }

    pub fn count(&self) -> usize {
        self.table.len()
    }

    pub fn flat(&self) -> &[i64] {
        &self.flat
    }

    #[inline]
    pub fn get(&self, id: u32) -> &[i64] {
        &self.flat[id as usize * self.dimension..][..self.dimension]
    }

    pub fn find(&self, state: &[i64]) -> Option<u32> {
        self.table.find(self.hasher.hash_one(state), |&id| self.get(id) == state).copied()
    }

    /// The state's number, and whether it is new.
    pub fn insert(&mut self, state: &[i64]) -> (u32, bool) {
        let Self { dimension, flat, table, hasher } = self;
        let (fresh, stored) =
            (table.len() as u32, |id: &u32| &flat[*id as usize * *dimension..][..*dimension]);
        let entry = table.entry(
            hasher.hash_one(state),
            |id| stored(id) == state,
            |id| hasher.hash_one(stored(id)),
        );
        let id = *entry.or_insert(fresh).get();
        if id == fresh {
            flat.extend_from_slice(state);
        }
        (id, id == fresh)
    }

    pub fn clear(&mut self) {
        self.flat.clear();
        self.table.clear();
    }
}
