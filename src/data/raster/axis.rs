//! One axis of a raster. Pixel `i` covers the indices from `i` to `i + 1`, with its centre half way.

#[derive(Clone, Debug)]
pub(in crate::data) enum Axis {
    /// The step is negative on a descending axis.
    Even { first: f64, step: f64, count: usize },
    /// At least two centres, all ascending or all descending, and the edges around and between them.
    Uneven { centres: Vec<f64>, edges: Vec<f64> },
}

/// How far along some ordered marks a coordinate lies, counted from 0 and straight between them.
fn among(marks: &[f64], coordinate: f64) -> f64 {
    let ascending = marks[0] < marks[1];
    let after = marks.partition_point(|&mark| (mark < coordinate) == ascending).clamp(1, marks.len() - 1);
    after as f64 - 1.0 + (coordinate - marks[after - 1]) / (marks[after] - marks[after - 1])
}

/// How far single precision, in which coordinates are often stored, may have moved these.
pub(super) fn rounding(coordinates: &[f64]) -> f64 {
    2.0 * f64::from(f32::EPSILON) * coordinates.iter().fold(0.0, |most: f64, coordinate| most.max(coordinate.abs()))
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
        // A straight line smooths the rounding away.
        let indices: Vec<_> = (0..centres.len()).map(|index| index as f64).collect();
        match Self::fitted(&indices, &centres) {
            Some((axis, slack)) if slack * axis.step().abs() <= rounding(&centres) && slack < 0.1 => Some(axis),
            _ => {
                let last = centres.len() - 1;
                let beyond = |end: usize, inner: usize| [1.5 * centres[end] - 0.5 * centres[inner]];
                let between = centres.windows(2).map(|pair| pair[0].midpoint(pair[1]));
                let edges = beyond(0, 1).into_iter().chain(between).chain(beyond(last, last - 1)).collect();
                Some(Self::Uneven { centres, edges })
            }
        }
    }

    /// Pixels with stated edges. Where these are even, the centres lie half way, wherever the file puts them.
    pub fn bounded(centres: Vec<f64>, edges: Vec<f64>) -> Option<Self> {
        match Self::listed(edges.clone())? {
            Self::Even { first, step, count } => Self::even(first + step / 2.0, step, count - 1),
            Self::Uneven { .. } => Self::listed(centres.clone()).map(|_| Self::Uneven { centres, edges }),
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
            Self::Uneven { centres, .. } => centres.len(),
        }
    }

    /// The mean step.
    pub fn step(&self) -> f64 {
        match self {
            Self::Even { step, .. } => *step,
            Self::Uneven { centres, .. } => (centres[centres.len() - 1] - centres[0]) / (centres.len() - 1) as f64,
        }
    }

    /// Straight from centre to centre, as interpolation needs it.
    pub fn index(&self, coordinate: f64) -> f64 {
        let Self::Uneven { centres, .. } = self else { return self.index_by_edges(coordinate) };
        let (index, by_edges) = (among(centres, coordinate) + 0.5, self.index_by_edges(coordinate));
        let count = centres.len() as f64;
        // The raster ends at its outer edges, wherever the steps between the centres would have it end.
        if (0.0..=count).contains(&by_edges) { index.clamp(0.0, count) } else { by_edges }
    }

    /// Straight from edge to edge, as shares of an area need it.
    pub fn index_by_edges(&self, coordinate: f64) -> f64 {
        match self {
            Self::Even { first, step, .. } => (coordinate - first) / step + 0.5,
            Self::Uneven { edges, .. } => among(edges, coordinate),
        }
    }

    /// The inverse of `index_by_edges`.
    pub fn coordinate(&self, index: f64) -> f64 {
        match self {
            Self::Even { first, step, .. } => first + (index - 0.5) * step,
            Self::Uneven { edges, .. } => {
                let before = (index as usize).min(edges.len() - 2);
                edges[before] + (index - before as f64) * (edges[before + 1] - edges[before])
            }
        }
    }

    pub fn edges(&self, pixel: usize) -> [f64; 2] {
        [self.coordinate(pixel as f64), self.coordinate(pixel as f64 + 1.0)]
    }
}
