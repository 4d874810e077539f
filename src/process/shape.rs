//! The spatial part of a piece, and its values on the cells.

use std::collections::BTreeSet;

use super::forcing::Forcing;
use super::stencil::{Stencil, Wind};
use crate::domain::Axis;
use crate::model::{Expression, Form, Velocity};

#[derive(Clone)]
pub(crate) enum Shape {
    /// Values on the stencil.
    Diffusion {
        rate: Expression,
        absorbing: bool,
        along: Option<Axis>,
    },
    /// Values on the stencil.
    Advection {
        velocity: Velocity,
        open: bool,
        form: Form,
    },
    /// A loss rate; its values are times the cell volumes.
    Loss(Expression),
    /// Rate 1 in the cells that an edge holds, which are otherwise cut off.
    Held,
    Source(Forcing),
    Initial(Forcing),
}

/// The values that a coefficient may take, besides being finite.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Range {
    Any,
    NotNegative,
}

/// The cells of a domain, and those that an edge holds in the species that a shape changes.
#[derive(Clone, Copy)]
pub(super) struct Cells<'a> {
    pub stencil: &'a Stencil,
    pub held: &'a [u32],
}

/// The values of a shape's expressions in every cell, in their order.
pub(super) type Coefficients = Vec<Vec<f64>>;

impl Shape {
    pub fn expressions(&self) -> Vec<&Expression> {
        match self {
            Self::Advection { velocity: Velocity::Components(components), .. } => components.iter().collect(),
            Self::Held => Vec::new(),
            Self::Diffusion { rate: one, .. }
            | Self::Advection { velocity: Velocity::Flow(one), .. }
            | Self::Loss(one) => {
                vec![one]
            }
            Self::Source(forcing) | Self::Initial(forcing) => forcing.expressions(),
        }
    }

    pub fn parameters(&self) -> BTreeSet<usize> {
        self.expressions().into_iter().flat_map(Expression::parameters).collect()
    }

    pub fn is_transport(&self) -> bool {
        matches!(self, Self::Diffusion { .. } | Self::Advection { .. })
    }

    pub fn is_forcing(&self) -> bool {
        matches!(self, Self::Source(_) | Self::Initial(_))
    }

    /// Whether it has values in the cells that an edge holds.
    pub(super) fn acts_on_held(&self) -> bool {
        matches!(self, Self::Held | Self::Source(Forcing::OnRim(_)) | Self::Initial(Forcing::OnRim(_)))
    }

    pub(super) fn range(&self) -> Range {
        if matches!(self, Self::Diffusion { .. }) { Range::NotNegative } else { Range::Any }
    }

    /// On the stencil for transport, else one value a cell.
    pub(super) fn discretise(&self, cells: Cells, coefficients: Coefficients) -> Vec<f64> {
        let (stencil, volumes) = (cells.stencil, &cells.stencil.domain.volumes);
        match self {
            Self::Diffusion { absorbing, along, .. } => stencil.diffusion(&coefficients[0], *absorbing, *along),
            Self::Advection { open, form, .. } => stencil.advection(&Wind::of(coefficients), *open, *form),
            Self::Loss(_) => coefficients[0].iter().zip(volumes).map(|(rate, volume)| rate * volume).collect(),
            Self::Source(forcing) | Self::Initial(forcing) => forcing.discretise(cells, coefficients),
            Self::Held => {
                let mut values = vec![0.0; volumes.len()];
                cells.held.iter().for_each(|&cell| values[cell as usize] = volumes[cell as usize]);
                values
            }
        }
    }

    /// The gradient of `<slopes, discretise(coefficients)>` by the coefficients, which are made only if they matter.
    pub(super) fn gradient(
        &self,
        cells: Cells,
        coefficients: &dyn Fn() -> Coefficients,
        slopes: Vec<f64>,
    ) -> Coefficients {
        let (stencil, volumes) = (cells.stencil, &cells.stencil.domain.volumes);
        match self {
            Self::Diffusion { absorbing, along, .. } => {
                vec![stencil.diffusion_gradient(&coefficients()[0], *absorbing, *along, &slopes)]
            }
            Self::Advection { open, form, .. } => {
                stencil.advection_gradient(&Wind::of(coefficients()), *open, *form, &slopes)
            }
            Self::Loss(_) => vec![slopes.iter().zip(volumes).map(|(slope, volume)| slope * volume).collect()],
            Self::Source(forcing) | Self::Initial(forcing) => forcing.gradient(cells, coefficients, slopes),
            Self::Held => Vec::new(),
        }
    }
}
