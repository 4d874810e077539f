//! One axis of a raster. Pixel `i` covers the indices from `i` to `i + 1`, with its centre half way.

#[derive(Clone, Debug)]
pub(in crate::data) enum Axis {
    /// The step is negative on a descending axis.
    Even { first: f64, step: f64, count: usize },
    /// At least two centres, all ascending or all descending.
    Uneven(Vec<f64>),
}

impl Axis {
    pub fn even(first: f64, step: f64, count: usize) -> Option<Self> {
        ((first + step * count as f64).is_finite() && step.is_normal() && count > 0).then_some(Self::Even {
            first,
            step,
            count,
        })
    }

    /// `None` unless there are several centres, in order.
    pub fn listed(centres: Vec<f64>) -> Option<Self> {
        let is_ordered = centres.is_sorted_by(|a, b| a < b) || centres.is_sorted_by(|a, b| a > b);
        if centres.len() < 2 || !is_ordered || !centres.iter().all(|centre| centre.is_finite()) {
            return None;
        }
        // Coordinates are often stored in single precision, whose rounding a straight line smooths away.
        let noise = 2.0 * f64::from(f32::EPSILON) * centres[0].abs().max(centres[centres.len() - 1].abs());
        let indices: Vec<_> = (0..centres.len()).map(|index| index as f64).collect();
        match Self::fitted(&indices, &centres) {
            Some((axis, slack)) if slack * axis.step().abs() <= noise && slack < 0.1 => Some(axis),
            _ => Some(Self::Uneven(centres)),
        }
    }

    /// The even axis that comes nearest to having `centres` at `indices`, and its worst miss in pixels.
    pub fn fitted(indices: &[f64], centres: &[f64]) -> Option<(Self, f64)> {
        let (origin, count) = (*centres.first()?, indices.len() as f64);
        let pairs = || indices.iter().zip(centres).map(|(&index, centre)| (index, centre - origin));
        let mean_index = indices.iter().sum::<f64>() / count;
        let mean = pairs().map(|(_, offset)| offset).sum::<f64>() / count;
        let spread: f64 = indices.iter().map(|index| (index - mean_index).powi(2)).sum();
        let step = pairs().map(|(index, offset)| (index - mean_index) * (offset - mean)).sum::<f64>() / spread;
        let first = mean - step * mean_index;
        let slack = pairs().map(|(index, offset)| ((offset - first) / step - index).abs()).fold(0.0, f64::max);
        Some((Self::even(origin + first, step, (*indices.last()? as usize).saturating_add(1))?, slack))
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Even { count, .. } => *count,
            Self::Uneven(centres) => centres.len(),
        }
    }

    /// The mean step.
    pub fn step(&self) -> f64 {
        match self {
            Self::Even { step, .. } => *step,
            Self::Uneven(centres) => (centres[centres.len() - 1] - centres[0]) / (centres.len() - 1) as f64,
        }
    }

    pub fn index(&self, coordinate: f64) -> f64 {
        match self {
            Self::Even { first, step, .. } => (coordinate - first) / step + 0.5,
            Self::Uneven(centres) => {
                let ascending = centres[0] < centres[1];
                let after =
                    centres.partition_point(|&centre| (centre < coordinate) == ascending).clamp(1, centres.len() - 1);
                after as f64 - 0.5 + (coordinate - centres[after - 1]) / (centres[after] - centres[after - 1])
            }
        }
    }

    pub fn coordinate(&self, index: f64) -> f64 {
        match self {
            Self::Even { first, step, .. } => first + (index - 0.5) * step,
            Self::Uneven(centres) => {
                let before = ((index - 0.5) as usize).min(centres.len() - 2);
                centres[before] + (index - 0.5 - before as f64) * (centres[before + 1] - centres[before])
            }
        }
    }

    pub fn edges(&self, pixel: usize) -> [f64; 2] {
        [self.coordinate(pixel as f64), self.coordinate(pixel as f64 + 1.0)]
    }
}
