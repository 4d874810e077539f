//! The highest point of the linear block within its bounds, by block principal pivoting.

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Col, Mat, Par};

use crate::inference::space::Space;
use crate::linalg::{RootGaussian, triangle_of};

/// Exchanges of every wrong parameter that may fail to reduce their number, before they are exchanged singly.
const PATIENCE: usize = 3;

/// The maximum, and a root of the covariance of the parameters that are not held by a bound.
pub(in crate::inference) fn bounded_maximum(space: &Space, gaussian: &RootGaussian) -> Option<(Col<f64>, Mat<f64>)> {
    let count = gaussian.mean.nrows();
    let coordinate = |position: usize| &space.density.coordinates()[space.linear()[position]];
    let (mut held, mut fewest, mut patience): (Vec<Option<f64>>, _, _) = (vec![None; count], usize::MAX, PATIENCE);
    for _ in 0..50 + 20 * count {
        let free: Vec<usize> = (0..count).filter(|&position| held[position].is_none()).collect();
        let (values, root) = given_held(gaussian, &held, &free);
        let slopes = gaussian.root.transpose() * (&gaussian.root * (&gaussian.mean - &values));
        let is_wrong = |&position: &usize| match held[position] {
            None => !(coordinate(position).lower..=coordinate(position).upper).contains(&values[position]),
            Some(bound) => {
                let inward = if bound == coordinate(position).lower { 1.0 } else { -1.0 };
                inward * slopes[position] > 1e-9 * gaussian.root.col(position).norm_l2()
            }
        };
        let wrong: Vec<usize> = (0..count).filter(is_wrong).collect();
        if wrong.is_empty() {
            let (of_free, mut spread) =
                (RootGaussian { mean: Col::zeros(free.len()), root }.spread(), Mat::zeros(count, free.len()));
            free.iter().enumerate().for_each(|(row, &position)| spread.row_mut(position).copy_from(of_free.row(row)));
            return Some((values, spread));
        }
        (fewest, patience) =
            if wrong.len() < fewest { (wrong.len(), PATIENCE) } else { (fewest, patience.saturating_sub(1)) };
        for &position in &wrong[if patience > 0 { 0 } else { wrong.len() - 1 }..] {
            held[position] = held[position]
                .xor(Some(values[position].max(coordinate(position).lower).min(coordinate(position).upper)));
        }
    }
    None
}

/// The best values with some held, and the root of the precision of the `free` ones.
fn given_held(gaussian: &RootGaussian, held: &[Option<f64>], free: &[usize]) -> (Col<f64>, Mat<f64>) {
    let mut values = Col::from_fn(held.len(), |position| held[position].unwrap_or(gaussian.mean[position]));
    if free.len() == held.len() {
        return (values, gaussian.root.clone());
    }
    let misfit = &gaussian.root * (&gaussian.mean - &values);
    let entry =
        |row: usize, column: usize| free.get(column).map_or(misfit[row], |&position| gaussian.root[(row, position)]);
    let triangle = triangle_of(Mat::from_fn(held.len(), free.len() + 1, entry).as_ref());
    let (root, mut change) =
        (triangle.get(..free.len(), ..free.len()), triangle.get(..free.len(), free.len()..).to_owned());
    solve_upper_triangular_in_place(root, change.as_mut(), Par::Seq);
    free.iter().zip(change.col_as_slice(0)).for_each(|(&position, change)| values[position] += change);
    (values, root.to_owned())
}
