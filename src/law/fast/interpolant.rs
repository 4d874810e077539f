//! Polynomial interpolation of a vector on `[-1, 1]^d`, with terms added where they matter.
//!
//! The nodes are a sparse grid of Leja points. These are nested, so each new term costs one evaluation.

use std::collections::HashSet;
use std::sync::LazyLock;

use faer::MatRef;
use rayon::prelude::*;

use crate::linalg::as_column;
use crate::process::add_multiple;

const MOST_DEGREE: usize = 40;

/// Each Leja point, and the reciprocal of its product of distances from those before it.
static NODES: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
    const STEPS: u16 = 1000;
    let mut candidates: Vec<(f64, f64)> =
        (0..=STEPS).map(|step| (1.0 - 2.0 * f64::from(step) / f64::from(STEPS), 1.0)).collect();
    let mut nodes = vec![(0.0, 1.0)];
    for degree in 0..MOST_DEGREE {
        candidates.iter_mut().for_each(|(position, product)| *product *= *position - nodes[degree].0);
        let farthest = candidates.iter().max_by(|one, other| one.1.abs().total_cmp(&other.1.abs()));
        nodes.extend(farthest.map(|&(position, product)| (position, product.recip())));
    }
    nodes
});

/// A term's degree along each axis.
type Degrees = Vec<usize>;

pub(super) struct Interpolant {
    terms: Vec<Degrees>,
    highest: usize,
    width: usize,
    /// Each term's coefficient vector, end to end.
    surpluses: Vec<f64>,
}

/// What an interpolant has to get right.
pub(super) struct Goal<'a, Loss> {
    pub positions: &'a [Vec<f64>],
    /// The number that matters, from the interpolated vector at the position with this index.
    pub loss: Loss,
    /// Growth stops when the newest terms together change no loss by more than this.
    pub tolerance: f64,
    pub most_terms: usize,
}

impl Interpolant {
    /// `None` if `function` fails at a node, or the goal takes too many terms.
    pub fn fit<Loss: Fn(usize, &[f64]) -> Option<f64> + Sync>(
        function: impl Fn(&[f64]) -> Option<Vec<f64>> + Sync,
        goal: &Goal<Loss>,
    ) -> Option<Self> {
        let origin = vec![0; goal.positions.first()?.len()];
        let first = function(&node(&origin))?;
        let mut trials: Vec<_> =
            (0..goal.positions.len()).map(|index| ((goal.loss)(index, &first), first.clone())).collect();
        let mut fit = Self { terms: vec![origin], highest: 0, width: first.len(), surpluses: first };
        // Terms whose successors have not been tried, each with the change that it made.
        let mut frontier = vec![(0, f64::MAX)];
        loop {
            frontier.sort_by(|one: &(usize, f64), other| one.1.total_cmp(&other.1));
            let mut sum = 0.0;
            let settled = frontier.iter().take_while(|(_, change)| {
                sum += change * change;
                sum.sqrt() < goal.tolerance
            });
            let unsettled = frontier.split_off(settled.count());
            if unsettled.is_empty() {
                return Some(fit);
            }
            let batch = fit.successors(unsettled.iter().map(|&(term, _)| term))?;
            if fit.terms.len() + batch.len() * fit.least_rounds(&unsettled, goal.tolerance) > goal.most_terms {
                return None;
            }
            let values: Option<Vec<_>> = batch.par_iter().map(|degrees| function(&node(degrees))).collect();
            for (degrees, values) in batch.into_iter().zip(values?) {
                let surplus = fit.add(degrees.clone(), values);
                let change = |(index, (loss, vector)): (usize, &mut (Option<f64>, Vec<f64>))| {
                    add_multiple(vector, weight(&degrees, &goal.positions[index]), &surplus);
                    let before = std::mem::replace(loss, (goal.loss)(index, vector));
                    before.zip(*loss).map_or(f64::MAX, |(before, after)| (after - before).abs())
                };
                let largest = trials
                    .par_iter_mut()
                    .enumerate()
                    .with_min_len(1 + 20_000 / fit.width)
                    .map(change)
                    .reduce(|| 0.0, f64::max);
                frontier.push((fit.terms.len() - 1, largest));
            }
        }
    }

    /// The terms one degree above `parents` whose other predecessors are all there.
    fn successors(&self, parents: impl Iterator<Item = usize>) -> Option<Vec<Degrees>> {
        let known: HashSet<&Degrees> = self.terms.iter().collect();
        let stepped = |degrees: &Degrees, axis: usize, step: isize| {
            let mut other = degrees.clone();
            other[axis] = other[axis].saturating_add_signed(step);
            other
        };
        let mut batch = Vec::new();
        for parent in parents.map(|parent| &self.terms[parent]) {
            for next in (0..parent.len()).map(|axis| stepped(parent, axis, 1)) {
                if next.iter().any(|&degree| degree > MOST_DEGREE) {
                    return None;
                }
                let supported =
                    (0..next.len()).all(|axis| next[axis] == 0 || known.contains(&stepped(&next, axis, -1)));
                if supported && !known.contains(&next) && !batch.contains(&next) {
                    batch.push(next);
                }
            }
        }
        Some(batch)
    }

    /// How many more batches it will take at best. Once there are many terms, a batch gains at most one digit.
    fn least_rounds(&self, unsettled: &[(usize, f64)], tolerance: f64) -> usize {
        const MANY_TERMS: usize = 200;
        let largest = unsettled.iter().map(|term| term.1).filter(|&change| change < f64::MAX).fold(0.0, f64::max);
        if self.terms.len() < MANY_TERMS { 1 } else { ((largest / tolerance).log10().ceil() as usize).max(1) }
    }

    /// Adds the term that makes the interpolant take `values` at its node, and gives its coefficients.
    fn add(&mut self, degrees: Degrees, mut values: Vec<f64>) -> Vec<f64> {
        add_multiple(&mut values, -1.0, &self.value(&node(&degrees)));
        self.surpluses.extend(&values);
        self.highest = degrees.iter().fold(self.highest, |highest, &degree| highest.max(degree));
        self.terms.push(degrees);
        values
    }

    /// Each term's Newton polynomial at `position`.
    fn weights(&self, position: &[f64]) -> Vec<f64> {
        let nodes = &NODES[..=self.highest];
        let mut along_axes = Vec::with_capacity(position.len() * nodes.len());
        for coordinate in position {
            let mut product = 1.0;
            for (node, normaliser) in nodes {
                along_axes.push(product * normaliser);
                product *= coordinate - node;
            }
        }
        let weight = |degrees: &Degrees| -> f64 {
            degrees.iter().enumerate().map(|(axis, degree)| along_axes[axis * nodes.len() + degree]).product()
        };
        self.terms.iter().map(weight).collect()
    }

    pub fn value(&self, position: &[f64]) -> Vec<f64> {
        let mut value = vec![0.0; self.width];
        let surpluses = MatRef::from_column_major_slice(&self.surpluses, self.width, self.terms.len());
        let target = faer::MatMut::from_column_major_slice_mut(&mut value, self.width, 1);
        let weights = self.weights(position);
        faer::linalg::matmul::matmul(target, faer::Accum::Replace, surpluses, as_column(&weights), 1.0, faer::Par::Seq);
        value
    }

    /// How far from the centre it can be extrapolated before its error has grown a hundredfold.
    pub fn furthest_reach(&self) -> f64 {
        (5.0 / self.highest.max(7) as f64).cosh()
    }

    pub fn term_count(&self) -> usize {
        self.terms.len()
    }

    /// The numbers that one evaluation reads.
    pub fn entries(&self) -> usize {
        self.surpluses.len()
    }
}

/// One term's Newton polynomial at `position`.
fn weight(degrees: &[usize], position: &[f64]) -> f64 {
    let along = |(&degree, coordinate): (&usize, &f64)| {
        NODES[degree].1 * NODES[..degree].iter().map(|(node, _)| coordinate - node).product::<f64>()
    };
    degrees.iter().zip(position).map(along).product()
}

fn node(degrees: &[usize]) -> Vec<f64> {
    degrees.iter().map(|&degree| NODES[degree].0).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reaches_its_tolerance_and_spends_little_on_a_dull_axis() {
        let function = |position: &[f64]| (2.0 * position[0]).exp() / (3.0 + position[0]) + 1e-3 * position[1];
        let positions: Vec<_> = (0..40).map(|step| vec![f64::from(step).sin(), f64::from(3 * step).cos()]).collect();
        let goal =
            Goal { positions: &positions, loss: |_, vector: &[f64]| Some(vector[0]), tolerance: 1e-7, most_terms: 100 };
        let fit = Interpolant::fit(|position| Some(vec![function(position)]), &goal).unwrap();
        for position in [[0.3, -0.9], [-0.99, 0.2], [0.77, 0.77]] {
            assert!((fit.value(&position)[0] - function(&position)).abs() < 1e-7);
        }
        assert!(fit.terms.iter().all(|degrees| degrees[1] <= 2));
    }

    #[test]
    fn gives_up_on_a_kink() {
        let positions: Vec<_> = (0..40).map(|step| vec![f64::from(step).sin()]).collect();
        let goal =
            Goal { positions: &positions, loss: |_, vector: &[f64]| Some(vector[0]), tolerance: 1e-7, most_terms: 100 };
        assert!(Interpolant::fit(|position| Some(vec![(position[0] - 0.3).abs()]), &goal).is_none());
    }
}
