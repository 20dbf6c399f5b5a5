//! State by EGL handle, so that rendering threads share no lock.

use std::hash::Hash;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use dashmap::{DashMap, Entry};
use rustc_hash::FxBuildHasher;

use super::fork;
use super::sync::{Once, retry};

/// By default `DashMap` calls `available_parallelism`, which reads the cgroup's files. Each shard takes
/// 128 bytes, which are not freed when the libEGL is unloaded.
const SHARDS: usize = 16;

/// Values are copied out, so that no guard is held across a driver call.
pub struct HandleMap<K, V>(Once<Table<K, V>>);

/// One process's entries. In a forked child, a shard may be locked by a thread that is gone. So the
/// child moves to a copy, which lacks any shard that was being changed at the moment of the fork.
struct Table<K, V> {
    process: u32,
    map: DashMap<K, V, FxBuildHasher>,
    /// The start of each shard's allocation. hashbrown keeps an interior pointer, which Valgrind calls "possibly lost".
    allocations: [AtomicPtr<u8>; SHARDS],
    in_child: Once<Self>,
}

impl<K: Copy + Eq + Hash, V: Clone> Table<K, V> {
    fn new(entries: impl IntoIterator<Item = (K, V)>) -> Self {
        let mut map = DashMap::with_hasher_and_shard_amount(FxBuildHasher, SHARDS);
        map.extend(entries);
        let table = Self {
            process: fork::process(),
            map,
            allocations: Default::default(),
            in_child: Once::new(),
        };
        table.note_allocations();
        table
    }

    /// `None` while a thread is changing the shard.
    fn entries(&self, shard: usize) -> Option<Vec<(K, V)>> {
        let shard = self.map.shards()[shard].try_read()?;
        // SAFETY: the guard keeps the buckets as they are.
        let entries = unsafe { shard.iter().map(|bucket| bucket.as_ref()) };
        Some(entries.map(|(key, it)| (*key, it.get().clone())).collect())
    }

    fn note_allocations(&self) {
        for (shard, start) in self.map.shards().iter().zip(&self.allocations) {
            if let Some(shard) = shard.try_read() {
                start.store(shard.allocation_info().0.as_ptr(), Relaxed);
            }
        }
    }
}

impl<K, V> Default for HandleMap<K, V> {
    fn default() -> Self {
        Self(Once::new())
    }
}

impl<K: Copy + Eq + Hash, V: Clone> HandleMap<K, V> {
    fn table(&self) -> &Table<K, V> {
        let mut table = self.0.get_or_init(|| Table::new([]));
        while table.process != fork::process() {
            let inherited = (0..SHARDS).filter_map(|shard| table.entries(shard));
            table = table
                .in_child
                .get_or_init(|| Table::new(inherited.flatten()));
        }
        table
    }

    fn with_entry<R>(&self, key: K, work: impl FnOnce(Entry<'_, K, V>) -> R) -> R {
        let entry = retry(|| self.table().map.try_entry(key));
        let may_grow = matches!(entry, Entry::Vacant(_));
        let result = work(entry);
        if may_grow {
            self.table().note_allocations();
        }
        result
    }

    pub fn get(&self, key: K) -> Option<V> {
        // A table is never freed, so do not make one just for a lookup.
        self.0.get()?;
        retry(|| {
            let found = self.table().map.try_get(&key);
            (!found.is_locked()).then(|| found.try_unwrap().as_deref().cloned())
        })
    }

    /// Returns the value that was there.
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.with_entry(key, |entry| match entry {
            Entry::Occupied(mut entry) => Some(entry.insert(value)),
            Entry::Vacant(entry) => {
                entry.insert(value);
                None
            }
        })
    }

    pub fn remove(&self, key: K) -> Option<V> {
        self.get(key)?;
        self.with_entry(key, |entry| match entry {
            Entry::Occupied(entry) => Some(entry.remove()),
            Entry::Vacant(_) => None,
        })
    }

    /// Changes the value, which starts as its type's default.
    pub fn update<R>(&self, key: K, change: impl FnOnce(&mut V) -> R) -> R
    where
        V: Default,
    {
        self.with_entry(key, |entry| change(&mut entry.or_default()))
    }

    /// Takes out the values whose keys pass `test`.
    pub fn extract(&self, test: impl Fn(K) -> bool) -> Vec<V> {
        let keys = self.keys().into_iter().filter(|&key| test(key));
        keys.filter_map(|key| self.remove(key)).collect()
    }

    fn keys(&self) -> Vec<K> {
        if self.0.get().is_none() {
            return Vec::new();
        }
        let entries = (0..SHARDS).flat_map(|shard| retry(|| self.table().entries(shard)));
        entries.map(|(key, _)| key).collect()
    }
}
