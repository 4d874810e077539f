//! The shapes of sources and initial states, among them what transport brings in from the edge.

use super::shape::{Cells, Coefficients, Shape};
use super::stencil::Wind;
use crate::model::{Expression, Form};

#[derive(Clone)]
pub(crate) enum Forcing {
    Everywhere(Expression),
    /// Only in the cells on the outer edge.
    OnRim(Expression),
    /// What a transport brings in from a value beyond the outer edge.
    FromOutside(Box<Shape>, Expression),
    /// What a transport brings in from the cells that an edge holds at a value.
    FromHeld(Box<Shape>, Expression),
}

impl Forcing {
    /// Its own value comes last.
    pub(super) fn expressions(&self) -> Vec<&Expression> {
        match self {
            Self::Everywhere(value) | Self::OnRim(value) => vec![value],
            Self::FromOutside(transport, value) | Self::FromHeld(transport, value) => {
                [transport.expressions(), vec![value]].concat()
            }
        }
    }

    pub(super) fn discretise(&self, cells: Cells, mut coefficients: Coefficients) -> Vec<f64> {
        let (values, pattern) = (coefficients.pop().unwrap_or_default(), &cells.stencil.pattern);
        match self {
            Self::Everywhere(_) => values,
            Self::OnRim(_) => on_rim(cells, &values),
            Self::FromOutside(transport, _) => {
                per_volume(cells, products(&intake(transport, cells, coefficients), &values))
            }
            Self::FromHeld(transport, _) => {
                let mut gains = vec![0.0; values.len()];
                pattern.multiply(&transport.discretise(cells, coefficients), &minus_held(cells, &values), &mut gains);
                per_volume(cells, gains)
            }
        }
    }

    pub(super) fn gradient(
        &self,
        cells: Cells,
        coefficients: &dyn Fn() -> Coefficients,
        slopes: Vec<f64>,
    ) -> Coefficients {
        let transport = match self {
            Self::Everywhere(_) => return vec![slopes],
            Self::OnRim(_) => return vec![on_rim(cells, &slopes)],
            Self::FromOutside(transport, _) | Self::FromHeld(transport, _) => transport,
        };
        let (pattern, slopes, mut rates) = (&cells.stencil.pattern, per_volume(cells, slopes), coefficients());
        let values = rates.pop().unwrap_or_default();
        let outer_product = |left: &[f64], right: &[f64]| -> Vec<f64> {
            let columns = right.iter().enumerate().map(|(cell, right)| (&pattern.rows()[pattern.column(cell)], right));
            columns.flat_map(|(rows, right)| rows.iter().map(move |&row| left[row as usize] * right)).collect()
        };
        let (mut gradient, of_values) = if let Self::FromHeld(..) = self {
            let mut pulled = vec![0.0; values.len()];
            pattern.multiply_transposed(&transport.discretise(cells, rates.clone()), &slopes, &mut pulled);
            let of_operator = outer_product(&slopes, &minus_held(cells, &values));
            (transport.gradient(cells, &|| rates.clone(), of_operator), minus_held(cells, &pulled))
        } else {
            // The intake is the sum of each row of the operator in tracer form.
            let mut tracer = Shape::clone(transport);
            if let Shape::Advection { form, .. } = &mut tracer {
                *form = Form::Tracer;
            }
            let of_operator = outer_product(&products(&slopes, &values), &vec![1.0; values.len()]);
            (
                tracer.gradient(cells, &|| rates.clone(), of_operator),
                products(&slopes, &intake(transport, cells, rates)),
            )
        };
        gradient.push(of_values);
        gradient
    }
}

/// The volume a unit of time that each cell takes in from outside.
fn intake(transport: &Shape, Cells { stencil, .. }: Cells, coefficients: Coefficients) -> Vec<f64> {
    let mut sums = vec![0.0; stencil.pattern.size()];
    let add = |(cell, rate): (usize, f64)| sums[cell] += rate;
    match transport {
        Shape::Diffusion { along, .. } => stencil.absorption(&coefficients[0], *along).for_each(add),
        _ => stencil.passage(&Wind::of(coefficients), Form::Tracer).for_each(add),
    }
    sums
}

fn on_rim(cells: Cells, values: &[f64]) -> Vec<f64> {
    let mut kept = vec![0.0; values.len()];
    cells.stencil.domain.rim.iter().for_each(|face| kept[face.cell as usize] = values[face.cell as usize]);
    kept
}

/// Minus the values in the held cells, and zero in the others.
fn minus_held(cells: Cells, values: &[f64]) -> Vec<f64> {
    let mut kept = vec![0.0; values.len()];
    cells.held.iter().for_each(|&cell| kept[cell as usize] = -values[cell as usize]);
    kept
}

fn products(one: &[f64], other: &[f64]) -> Vec<f64> {
    one.iter().zip(other).map(|(one, other)| one * other).collect()
}

fn per_volume(cells: Cells, mut amounts: Vec<f64>) -> Vec<f64> {
    amounts.iter_mut().zip(&cells.stencil.domain.volumes).for_each(|(amount, volume)| *amount /= volume);
    amounts
}
