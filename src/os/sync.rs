//! State that threads share, and that survives `fork`.
//!
//! Each of these is locked only for the length of a closure, which must not call the driver, the
//! loader or the trace. To order calls to the driver, see `lock`.
//!
//! No thread-local in the shim has a destructor, since EGL may be called from other destructors.

use std::hash::Hash;
use std::sync::{Mutex, OnceLock, PoisonError};

use dashmap::DashMap;
use rustc_hash::FxBuildHasher;

use super::fork;

#[derive(Default)]
pub struct Shared<T>(Mutex<T>);

impl<T> Shared<T> {
    pub const fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        fork::excluded(|| work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

/// A value that is set once. Threads that race each compute it and the first to finish wins, so
/// none waits for another that may itself be waiting for the loader.
pub struct Once<T>(OnceLock<T>);

impl<T> Default for Once<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Once<T> {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    /// Does nothing if there is a value already.
    pub fn set(&self, value: T) {
        self.get_or_init(|| value);
    }

    pub fn get_or_init(&self, compute: impl FnOnce() -> T) -> &T {
        self.get_or_announce(compute, |_| ())
    }

    /// As `get_or_init`. The thread that wins also calls `announce`.
    pub fn get_or_announce(&self, compute: impl FnOnce() -> T, announce: impl FnOnce(&T)) -> &T {
        self.get()
            .unwrap_or_else(|| self.race_to_set(compute, announce))
    }

    #[cold]
    fn race_to_set(&self, compute: impl FnOnce() -> T, announce: impl FnOnce(&T)) -> &T {
        let mut ours = Some(compute());
        let value = fork::excluded(|| self.0.get_or_init(|| ours.take().expect("taken only here")));
        if ours.is_none() {
            announce(value);
        }
        value
    }
}

/// State by EGL handle. Values are copied out, so that no guard is held across a driver call.
pub struct HandleMap<K, V>(DashMap<K, V, FxBuildHasher>);

impl<K: Eq + Hash, V> Default for HandleMap<K, V> {
    fn default() -> Self {
        // Left to choose the number of shards, `DashMap` would read the files of the cgroup.
        Self(DashMap::with_hasher_and_shard_amount(FxBuildHasher, 16))
    }
}

impl<K: Copy + Eq + Hash, V: Clone> HandleMap<K, V> {
    pub fn get(&self, key: K) -> Option<V> {
        fork::excluded(|| self.0.get(&key).map(|value| value.clone()))
    }

    /// Returns the value that was there.
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        fork::excluded(|| self.0.insert(key, value))
    }

    pub fn remove(&self, key: K) -> Option<V> {
        fork::excluded(|| self.0.remove(&key).map(|(_, value)| value))
    }

    /// Changes the value, which starts as its type's default.
    pub fn update<R>(&self, key: K, change: impl FnOnce(&mut V) -> R) -> R
    where
        V: Default,
    {
        fork::excluded(|| change(&mut self.0.entry(key).or_default()))
    }

    /// Takes out the values whose keys pass `test`.
    pub fn extract(&self, test: impl Fn(K) -> bool) -> Vec<V> {
        let keys = self.keys().into_iter().filter(|&key| test(key));
        keys.filter_map(|key| self.remove(key)).collect()
    }

    pub fn keys(&self) -> Vec<K> {
        fork::excluded(|| self.0.iter().map(|entry| *entry.key()).collect())
    }
}
