//! The columns that make up the residual, and how the model's coefficients mix them.
//!
//! Fixed columns are made orthonormal first. Their inner products then keep their digits, even for a polynomial in
//! raw map coordinates, and the near dependence moves to the mixing matrix, where it can be factorised apart.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use crate::law::sites::Sites;
use crate::linalg::dot;
use crate::model::{Expression, Law};
use crate::process::{Process, Product, Shape};

/// The residual is `[data, columns] * mixing * [1, coefficients]`, where a source's column is its mean at the sites.
pub(in crate::law) struct Design {
    pub terms: Vec<Term>,
    /// What the fixed offsets leave of the observed values.
    pub data: Vec<f64>,
    /// The offsets come first.
    pub columns: Vec<Column>,
    pub mixing: Arc<Mat<f64>>,
}

/// One summand of the offsets, the sources or the initial state.
pub(in crate::law) struct Term {
    pub coefficient: Expression,
    pub piece: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::law) enum Entry {
    Offset,
    Source(usize),
    Initial(usize),
}

pub(in crate::law) struct Column {
    pub entry: Entry,
    pub values: Values,
}

pub(in crate::law) enum Values {
    /// The entries that are not zero.
    Fixed(Vec<(u32, f64)>),
    Offset {
        sites: Range<usize>,
        shape: Expression,
    },
    Piece(usize),
}

impl Entry {
    /// What becomes of its column when the response to every source is multiplied by `response`.
    pub fn factor(self, response: f64) -> f64 {
        if matches!(self, Self::Source(_)) { response } else { 1.0 }
    }

    pub fn species(self) -> Option<usize> {
        if let Self::Source(species) | Self::Initial(species) = self { Some(species) } else { None }
    }
}

impl Design {
    pub fn new(process: &Process, sites: &Sites) -> Self {
        let (mut terms, mut shapes, mut first) = (Vec::new(), Vec::new(), 0);
        for observation in &process.dynamics.observations {
            let own = first..first + observation.values.len();
            for Product { coefficient, shape } in Product::sum_of(&observation.offset) {
                terms.push(Term { coefficient, piece: None });
                shapes.push(Column { entry: Entry::Offset, values: Values::Offset { sites: own.clone(), shape } });
            }
            first = own.end;
        }
        let transient = matches!(process.dynamics.law, Law::Snapshot { .. });
        for (index, piece) in process.pieces.iter().enumerate() {
            let entry = match piece.shape {
                Shape::Source(_) => Entry::Source(piece.target),
                Shape::Initial(_) if transient => Entry::Initial(piece.target),
                _ => continue,
            };
            terms.push(Term { coefficient: piece.coefficient.clone(), piece: Some(index) });
            shapes.push(Column { entry, values: Values::Piece(index) });
        }

        let (mut columns, mut data) = (Vec::<Column>::new(), sites.values.clone());
        let mut mixing = Mat::zeros(1 + terms.len(), 1 + terms.len());
        for (term, column) in shapes.into_iter().enumerate() {
            let Some(mut values) = fixed_values(&column.values, process, sites.len()) else {
                columns.push(column);
                mixing[(columns.len(), 1 + term)] = -1.0;
                continue;
            };
            let whole = norm(&values);
            orthogonalise(&mut values, column.entry, &columns, |index, share| mixing[(1 + index, 1 + term)] -= share);
            let rest = norm(&values);
            if rest > 4.0 * f64::EPSILON * whole {
                let entries =
                    (0..).zip(values).filter(|&(_, value)| value != 0.0).map(|(row, value)| (row, value / rest));
                columns.push(Column { entry: column.entry, values: Values::Fixed(entries.collect()) });
                mixing[(columns.len(), 1 + term)] = -rest;
            }
        }
        orthogonalise(&mut data, Entry::Offset, &columns, |index, share| mixing[(1 + index, 0)] += share);
        mixing[(0, 0)] = 1.0;
        mixing.truncate(1 + columns.len(), 1 + terms.len());
        Self { terms, data, columns, mixing: Arc::new(mixing) }
    }

    /// The columns, with their indices, that remain when some species are `replaced`. An empty list replaces none.
    pub fn kept<'a>(&'a self, replaced: &'a [bool]) -> impl Iterator<Item = (usize, &'a Column)> + Clone {
        let is_replaced = |species| replaced.get(species) == Some(&true);
        self.columns.iter().enumerate().filter(move |(_, column)| !column.entry.species().is_some_and(is_replaced))
    }
}

/// `None` if they depend on a parameter, or are out of range.
fn fixed_values(values: &Values, process: &Process, site_count: usize) -> Option<Vec<f64>> {
    let values = match values {
        Values::Offset { sites, shape } if !shape.has_parameters() => {
            let mut values = vec![0.0; site_count];
            values[sites.clone()].copy_from_slice(&shape.values(&[], sites.len()));
            values
        }
        Values::Piece(index) if process.pieces[*index].is_fixed() => {
            process.pieces[*index].values(process, &[]).ok()?.into_owned()
        }
        _ => return None,
    };
    norm(&values).is_finite().then_some(values)
}

fn norm(values: &[f64]) -> f64 {
    let squares = dot(values, values);
    if squares.is_normal() { squares.sqrt() } else { faer::ColRef::from_slice(values).norm_l2() }
}

/// Takes out of `values` the share of each fixed column with the same entry. The second pass takes what rounding left.
fn orthogonalise(values: &mut [f64], entry: Entry, columns: &[Column], mut taken: impl FnMut(usize, f64)) {
    for (index, column) in columns.iter().enumerate().chain(columns.iter().enumerate()) {
        if let (Values::Fixed(entries), true) = (&column.values, column.entry == entry) {
            let share: f64 = entries.iter().map(|&(row, value)| value * values[row as usize]).sum();
            entries.iter().for_each(|&(row, value)| values[row as usize] -= share * value);
            taken(index, share);
        }
    }
}

/// Some parameters in which the coefficients are affine together.
#[derive(Clone, Default)]
pub(crate) struct Linear {
    pub(super) parameters: Vec<usize>,
    /// For each term, the positions among them of those that it holds, and whether it holds any other parameter.
    pub(super) of_terms: Vec<(Vec<usize>, bool)>,
}

impl Linear {
    pub(super) fn new(design: &Design, parameters: &[usize]) -> Self {
        let of_term = |term: &Term| {
            let held = term.coefficient.parameters();
            let positions: Vec<usize> =
                (0..parameters.len()).filter(|&position| held.contains(&parameters[position])).collect();
            let is_mixed = positions.len() < held.len();
            (positions, is_mixed)
        };
        Self { parameters: parameters.to_vec(), of_terms: design.terms.iter().map(of_term).collect() }
    }
}
