//! A map that no trace can make large.

/// The key that stands for every key after the first `MOST`.
pub const OTHERS: &str = "(others)";

/// Values under the first `MOST` keys, in the order that those came, and one more for all the others.
#[derive(Default)]
pub struct Few<V, const MOST: usize>(Vec<(String, V)>);

impl<V: Default, const MOST: usize> Few<V, MOST> {
    pub fn entry(&mut self, key: &str) -> &mut V {
        let known = self.0.iter().position(|entry| entry.0 == key);
        let index = known.unwrap_or(self.0.len().min(MOST));
        if index == self.0.len() {
            let key = if index < MOST { key } else { OTHERS };
            // Saves memory: most of these maps have one entry, and each process has several maps.
            self.0.reserve_exact(1);
            self.0.push((key.into(), V::default()));
        }
        &mut self.0[index].1
    }

    pub fn get(&self, key: &str) -> Option<&V> {
        self.iter().find(|entry| entry.0 == key).map(|it| it.1)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.0.iter_mut().map(|entry| &mut entry.1)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &V)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value))
    }
}
