//! A memory of the last two results: a sampler's current point and its proposal.

pub(in crate::law) struct Recent<T> {
    /// The most recently used comes last.
    entries: Vec<(Vec<f64>, T)>,
}

impl<T> Recent<T> {
    pub fn new() -> Self {
        Self { entries: Vec::new() }
    }

    pub fn get_or_insert(&mut self, key: Vec<f64>, compute: impl FnOnce(&[f64]) -> T) -> &T {
        match self.entries.iter().position(|(known, _)| *known == key) {
            Some(position) => self.entries[position..].rotate_left(1),
            None => {
                if self.entries.len() == 2 {
                    self.entries.remove(0);
                }
                let value = compute(&key);
                self.entries.push((key, value));
            }
        }
        &self.entries[self.entries.len() - 1].1
    }
}
