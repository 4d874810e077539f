//! The sparse factorisations against dense ones, on patterns of every kind.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatMut, MatRef};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::{Cholesky, Lu, NotPositive, Pattern, Symbolic};

/// A grid whose cells are joined within `radius` steps, with `layers` unknowns in each.
fn grid(columns: i32, rows: i32, radius: i32, layers: i32, periodic: bool) -> (Pattern, Vec<[f64; 2]>) {
    let (mut pairs, mut places) = (Vec::new(), Vec::new());
    for index in 0..columns * rows * layers {
        let (x, y) = (index % columns, index / columns % rows);
        places.push([0.3 * f64::from(x) - 100.0, 0.7 * f64::from(y)]);
        for dx in -radius..=radius {
            for dy in 0..=radius - dx.abs() {
                if periodic || (0..columns).contains(&(x + dx)) && y + dy < rows {
                    let cell = (x + dx).rem_euclid(columns) + (y + dy) % rows * columns;
                    pairs.extend((0..layers).map(|layer| (index as u32, (cell + layer * columns * rows) as u32)));
                }
            }
        }
    }
    (Pattern::from_pairs(places.len(), pairs), places)
}

/// Values of either sign with a dominant diagonal.
fn dominant_values(pattern: &Pattern, random: &mut Random) -> Vec<f64> {
    let mut values: Vec<f64> = (0..pattern.nonzeros()).map(|_| random.random_range(-1.0..0.3)).collect();
    for column in 0..pattern.size() {
        values[pattern.diagonal(column)] = pattern.column(column).len() as f64 - 0.9;
    }
    values
}

fn dense(pattern: &Pattern, values: &[f64]) -> Mat<f64> {
    Mat::from_fn(pattern.size(), pattern.size(), |i, j| pattern.position(i, j).map_or(0.0, |at| values[at]))
}

#[track_caller]
pub(super) fn assert_close(found: MatRef<f64>, expected: MatRef<f64>, tolerance: f64) {
    let error = (found - expected).norm_l2();
    assert!(error <= tolerance * expected.norm_l2(), "off by {error:e} in {:e}", expected.norm_l2());
}

fn as_column(x: &mut [f64]) -> MatMut<'_, f64> {
    faer::ColMut::from_slice_mut(x).as_mat_mut()
}

fn each_column(mut x: Mat<f64>, apply: impl Fn(&mut [f64])) -> Mat<f64> {
    (0..x.ncols()).for_each(|column| apply(x.col_as_slice_mut(column)));
    x
}

fn assert_log_determinant(found: f64, matrix: &Mat<f64>) {
    let expected: f64 = matrix.partial_piv_lu().U().diagonal().column_vector().iter().map(|u| u.abs().ln()).sum();
    assert!((found - expected).abs() <= 1e-11 * (1.0 + expected.abs()), "{found} is not {expected}");
}

fn check_against_dense(pattern: &Pattern, places: Option<&[[f64; 2]]>, random: &mut Random) {
    let (size, symbolic) = (pattern.size(), Symbolic::analyse(pattern, places));
    let mut values = dominant_values(pattern, random);
    let matrix = dense(pattern, &values);
    let right = Mat::from_fn(size, random.random_range(1..30), |_, _| random.random_range(-1.0..1.0));
    let assert_solves = |matrix: MatRef<f64>, many: &dyn Fn(MatMut<f64>)| {
        assert_close((matrix * each_column(right.clone(), |x| many(as_column(x)))).as_ref(), right.as_ref(), 1e-12);
        let mut x = right.clone();
        many(x.as_mut());
        assert_close((matrix * x).as_ref(), right.as_ref(), 1e-12);
    };

    let mut lu = Lu::new(symbolic.clone());
    assert_eq!(lu.factor(&vec![f64::NAN; values.len()]).is_err(), size > 0);
    let symmetric: Vec<f64> =
        values.iter().zip(pattern.mirrors()).map(|(value, mirror)| value + values[mirror as usize]).collect();
    for values in [&values, &symmetric, &values] {
        let matrix = dense(pattern, values);
        lu.factor(values).unwrap();
        assert_log_determinant(lu.log_determinant(), &matrix);
        assert_solves(matrix.as_ref(), &|x| lu.solve_many(x));
        assert_solves(matrix.transpose(), &|x| lu.solve_transposed_many(x));
        assert_selects(pattern, &lu.log_determinant_gradient(), matrix.partial_piv_lu().inverse().transpose());
    }

    let matrix = Mat::from_fn(size, size, |i, j| matrix[(i.max(j), i.min(j))]);
    (0..size).for_each(|column| values[pattern.column(column).start..pattern.diagonal(column)].fill(f64::NAN));
    let mut cholesky = Cholesky::new(symbolic);
    cholesky.factor(&values).unwrap();
    assert_log_determinant(cholesky.log_determinant(), &matrix);
    assert_solves(matrix.as_ref(), &|x| cholesky.solve_many(x));
    let inverse = matrix.partial_piv_lu().inverse();
    assert_close(each_column(Mat::identity(size, size), |x| cholesky.solve(x)).as_ref(), inverse.as_ref(), 1e-12);
    let root = each_column(Mat::identity(size, size), |x| cholesky.colour(x));
    assert_close((&root * root.transpose()).as_ref(), inverse.as_ref(), 1e-12);
    assert_close(each_column(root, |x| cholesky.whiten(x)).as_ref(), Mat::identity(size, size).as_ref(), 1e-12);
    assert_selects(pattern, &cholesky.selected_inverse(), inverse.as_ref());
}

fn assert_selects(pattern: &Pattern, found: &[f64], whole: MatRef<f64>) {
    let of_column = |column| pattern.neighbours(column).iter().map(move |&row| whole[(row as usize, column)]);
    let expected: faer::Col<f64> = (0..pattern.size()).flat_map(of_column).collect();
    assert_close(faer::ColRef::from_slice(found).as_mat(), expected.as_mat(), 1e-12);
}

#[test]
fn a_selected_inverse_that_threads_share_matches_solves() {
    let (pattern, places) = grid(300, 260, 1, 1, false);
    let mut lu = Lu::new(Symbolic::analyse(&pattern, Some(&places)));
    lu.factor(&dominant_values(&pattern, &mut Random::seed_from_u64(1))).unwrap();
    let selected = lu.log_determinant_gradient();
    for column in (0..pattern.size()).step_by(7919) {
        let mut unit = vec![0.0; pattern.size()];
        unit[column] = 1.0;
        lu.solve_transposed_many(as_column(&mut unit));
        for position in pattern.column(column) {
            assert!((selected[position] - unit[pattern.rows()[position] as usize]).abs() < 1e-12);
        }
    }
}

#[test]
fn grids_match_dense() {
    let random = &mut Random::seed_from_u64(1);
    for (columns, rows, radius, layers) in [(1, 1, 1, 1), (90, 1, 1, 1), (23, 17, 1, 1), (15, 16, 2, 1), (14, 13, 3, 2)]
    {
        for periodic in [false, true] {
            let (pattern, places) = grid(columns, rows, radius, layers, periodic);
            check_against_dense(&pattern, Some(&places), random);
            check_against_dense(&pattern, None, random);
        }
    }
}

#[test]
fn random_graphs_match_dense_whatever_the_places() {
    let random = &mut Random::seed_from_u64(2);
    for size in 0..120 {
        let edges = random.random_range(0..=3 * size);
        let mut pairs: Vec<_> =
            (0..edges).map(|_| (random.random_range(0..size), random.random_range(0..size))).collect();
        if size % 5 == 0 {
            pairs.extend((0..size).map(|spoke| (size / 2, spoke)));
        }
        let pattern = Pattern::from_pairs(size as usize, pairs);
        let scale = [1.0, 0.0, 1e308, 1e-320, f64::NAN, 5.0, 1e-9][size as usize % 7];
        let places: Vec<_> = (0..size).map(|_| [(); 2].map(|()| scale * random.random_range(-1.0..1.0))).collect();
        check_against_dense(&pattern, Some(&places), random);
    }
}

#[test]
fn large_fronts_match_dense() {
    // Two cliques that share a third give fronts with many pivots and a wide border.
    let pairs = (0..441).flat_map(|i| (0..i).map(move |j| (i, j))).filter(|&(i, j)| i < 290 || j >= 141);
    check_against_dense(&Pattern::from_pairs(441, pairs), None, &mut Random::seed_from_u64(3));
}

#[test]
fn products_match_dense() {
    let (pattern, _) = grid(5, 4, 2, 1, false);
    let values = dominant_values(&pattern, &mut Random::seed_from_u64(4));
    let (identity, mut product, mut transposed) = (Mat::identity(20, 20), Mat::ones(20, 20), Mat::ones(20, 20));
    for column in 0..20 {
        pattern.multiply(&values, identity.col_as_slice(column), product.col_as_slice_mut(column));
        pattern.multiply_transposed(&values, identity.col_as_slice(column), transposed.col_as_slice_mut(column));
    }
    assert_eq!(product, dense(&pattern, &values));
    assert_eq!(transposed, product.transpose());
}

#[test]
fn a_bad_pivot_is_named_in_the_original_numbering() {
    let (pattern, places) = grid(9, 8, 1, 1, false);
    let symbolic = Symbolic::analyse(&pattern, Some(&places));
    for (index, bad) in [(0, -5.0), (31, f64::NAN), (71, f64::INFINITY)] {
        let mut values = dominant_values(&pattern, &mut Random::seed_from_u64(5));
        values[pattern.diagonal(index)] = bad;
        assert_eq!(Lu::new(symbolic.clone()).factor(&values), Err(NotPositive { index }));
        assert_eq!(Cholesky::new(symbolic.clone()).factor(&values), Err(NotPositive { index }));
    }
}

#[test]
fn the_pivot_ratio_shows_a_nearly_singular_matrix() {
    let pattern = Pattern::from_pairs(2, [(0, 1)]);
    let mut lu = Lu::new(Symbolic::analyse(&pattern, None));
    lu.factor(&[1e6, -1e6, -1e6, 1e6 + 1e-3]).unwrap();
    assert!((lu.smallest_pivot_ratio() / 1e-9 - 1.0).abs() < 1e-5);
}

#[test]
fn paths_stars_and_grids_have_little_fill() {
    let path = grid(50_000, 1, 1, 1, false).0;
    let star = Pattern::from_pairs(50_000, (0..50_000).map(|spoke| (7, spoke)));
    for pattern in [path, star] {
        assert!(Symbolic::analyse(&pattern, None).factor_entries() < 10 * pattern.size());
    }
    let (pattern, places) = grid(116, 70, 1, 1, false);
    assert!(Symbolic::analyse(&pattern, Some(&places)).operations() < 1.4e7);
}

#[test]
fn results_repeat_bit_for_bit_in_fresh_and_used_storage() {
    let (pattern, places) = grid(40, 40, 3, 1, false);
    let random = &mut Random::seed_from_u64(6);
    let (values, others) = (dominant_values(&pattern, random), dominant_values(&pattern, random));
    let [fresh, used] = [false, true].map(|used| {
        let mut lu = Lu::new(Symbolic::analyse(&pattern, Some(&places)));
        if used {
            lu.factor(&others).unwrap();
        }
        lu.factor(&values).unwrap();
        let mut x = vec![1.0; 1601];
        let x = &mut x[usize::from(used)..][..1600];
        lu.solve_many(as_column(x));
        (lu.log_determinant(), x.to_vec())
    });
    assert_eq!(fresh, used);
}
