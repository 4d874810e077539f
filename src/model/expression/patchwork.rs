//! A field that is pieced together from scalars, as a group of parameters is.

use super::Expression;

/// At each place, the sum of its entries' weights times their scalars.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Patchwork {
    /// As the model has it, with the groups by name.
    pub written: Expression,
    /// The `points` whose amounts the weights are.
    pub amounts: Option<String>,
    pub places: usize,
    pub scalars: Vec<Expression>,
    /// In the order of their places.
    pub entries: Vec<Entry>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Entry {
    pub place: u32,
    pub scalar: u32,
    pub weight: f64,
    /// For amounts, the index of its point.
    pub point: u32,
}

impl Patchwork {
    pub fn entries_at(&self, place: usize) -> impl Iterator<Item = &Entry> {
        let first = self.entries.partition_point(|entry| (entry.place as usize) < place);
        self.entries[first..].iter().take_while(move |entry| entry.place as usize == place)
    }

    pub(super) fn value_at(&self, parameters: &[f64], place: usize) -> f64 {
        self.entries_at(place)
            .fold(0.0, |sum, entry| sum + entry.weight * self.scalars[entry.scalar as usize].value_at(parameters, 0))
    }

    pub(super) fn values(&self, parameters: &[f64]) -> Vec<f64> {
        let scalars = Vec::from_iter(self.scalars.iter().map(|scalar| scalar.value_at(parameters, 0)));
        let mut values = vec![0.0; self.places];
        self.entries
            .iter()
            .for_each(|entry| values[entry.place as usize] += entry.weight * scalars[entry.scalar as usize]);
        values
    }

    pub(super) fn add_gradient(&self, parameters: &[f64], weights: &[f64], gradient: &mut [f64]) {
        let mut slopes = vec![0.0; self.scalars.len()];
        self.entries
            .iter()
            .for_each(|entry| slopes[entry.scalar as usize] += entry.weight * weights[entry.place as usize]);
        self.scalars
            .iter()
            .zip(slopes)
            .for_each(|(scalar, slope)| scalar.add_scalar_gradient(parameters, slope, gradient));
    }

    /// Each scalar, with the fixed field that it multiplies.
    pub fn patches(&self) -> impl Iterator<Item = (&Expression, Self)> {
        let mut entries = vec![Vec::new(); self.scalars.len()];
        self.entries.iter().for_each(|entry| entries[entry.scalar as usize].push(Entry { scalar: 0, ..*entry }));
        let patch = |entries| Self {
            written: self.written.clone(),
            amounts: self.amounts.clone(),
            places: self.places,
            scalars: vec![Expression::Constant(1.0)],
            entries,
        };
        self.scalars.iter().zip(entries.into_iter().map(patch))
    }
}
