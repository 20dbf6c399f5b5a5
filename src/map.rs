//! A sorted vector as a map. The shim's maps are small, and each use of `BTreeMap` adds kilobytes of code.

pub struct Map<K, V>(Vec<(K, V)>);

impl<K: Ord, V> Map<K, V> {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    fn search(&self, key: &K) -> Result<usize, usize> {
        self.0.binary_search_by(|entry| entry.0.cmp(key))
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.search(key).ok().map(|place| &self.0[place].1)
    }

    /// The value for `key`, which is `absent` if there was none.
    pub fn entry(&mut self, key: K, absent: V) -> &mut V {
        let found = self
            .search(&key)
            .inspect_err(|&place| self.0.insert(place, (key, absent)));
        &mut self.0[found.unwrap_or_else(|place| place)].1
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.search(key).ok().map(|place| self.0.remove(place).1)
    }

    /// Takes out the values whose keys pass `test`.
    pub fn extract(&mut self, test: impl Fn(&K) -> bool) -> Vec<V> {
        self.0
            .extract_if(.., |entry| test(&entry.0))
            .map(|entry| entry.1)
            .collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = &(K, V)> {
        self.0.iter()
    }

    /// In the order of the keys.
    pub fn into_values(self) -> Vec<V> {
        self.0.into_iter().map(|entry| entry.1).collect()
    }
}
