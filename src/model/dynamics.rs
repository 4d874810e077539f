//! The physics and the observations of a checked model: all that the likelihood depends on.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Expression, Weights};
use crate::diagnostic::Span;
use crate::domain::{Domain, Layout};

#[derive(Clone, Debug)]
pub(crate) struct Dynamics {
    pub domain: Arc<Domain>,
    /// In the order that [`Expression::Parameter`] counts them.
    pub parameter_names: Vec<String>,
    pub species: Vec<Species>,
    pub couplings: Vec<Coupling>,
    pub law: Law,
    /// At least one.
    pub observations: Vec<Observation>,
}

impl Dynamics {
    /// Every term, with the index of its species.
    pub fn terms(&self) -> impl Iterator<Item = (usize, &Term)> {
        self.species.iter().enumerate().flat_map(|(index, species)| species.terms.iter().map(move |term| (index, term)))
    }

    /// The vertices of a mesh at which an absorbing edge holds a species at zero.
    pub fn held_at_zero(&self, species: usize) -> BTreeSet<u32> {
        let absorbs = |term: &Term| matches!(term.kind, TermKind::Diffusion { absorbing: true, .. });
        let holds = matches!(self.domain.layout, Layout::Mesh(_)) && self.species[species].terms.iter().any(absorbs);
        self.domain.rim.iter().filter(|_| holds).map(|face| face.cell).collect()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Species {
    pub name: String,
    /// Terms that fold to nothing are left out.
    pub terms: Vec<Term>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Term {
    pub kind: TermKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum TermKind {
    Diffusion {
        rate: Expression,
        absorbing: bool,
    },
    Advection {
        velocity: Velocity,
        open: bool,
    },
    Decay(Expression),
    Source(Expression),
    /// `sd = s` becomes the variance `s^2`. A range is a scalar, and makes the noise Matérn.
    Noise {
        variance: Expression,
        range: Option<Expression>,
    },
    Initial(Expression),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Velocity {
    /// Eastward and northward; the second is zero on a line.
    Components([Expression; 2]),
    /// A multiple of a graph's `flow`.
    Flow(Expression),
}

impl Velocity {
    /// The volume a unit of time that a cell's velocity would carry through a face with this normal and flow.
    pub(super) fn discharge(&self, point: &[f64], cells: usize) -> impl Fn(u32, [f64; 2], f64) -> f64 + use<> {
        let parts: Vec<_> = self.parts().iter().map(|part| part.values(point, cells)).collect();
        move |cell, normal, flow| match &parts[..] {
            [east, north] => east[cell as usize] * normal[0] + north[cell as usize] * normal[1],
            multiple => multiple[0][cell as usize] * flow,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Coupling {
    /// Indices of two different species.
    pub from: usize,
    pub to: usize,
    pub rate: Expression,
    pub yield_factor: Expression,
    pub consume: bool,
    pub span: Span,
}

/// How the data arose. `window` and `time` are scalars.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Law {
    Averaged { window: Expression, exact: bool },
    Stationary { exact: bool },
    Snapshot { time: Expression },
}

impl Law {
    /// The window or the time.
    pub fn duration(&self) -> Option<&Expression> {
        match self {
            Self::Averaged { window: duration, .. } | Self::Snapshot { time: duration } => Some(duration),
            Self::Stationary { .. } => None,
        }
    }
}

/// One `observe`, with the missing values left out.
#[derive(Clone, Debug)]
pub(crate) struct Observation {
    /// The name of the data set.
    pub data: String,
    pub species: usize,
    /// How each value reads the cells of the species.
    pub weights: Weights,
    pub values: Vec<f64>,
    /// Its fields have one number for each of `values`. Zero when there is none.
    pub offset: Expression,
    /// The same offset on every cell, unless it uses `points` data. NaN where its data are missing.
    pub offset_on_cells: Option<Expression>,
    /// Its fields have one number for each of `values`. `None` also when it folds to zero.
    pub error_sd: Option<Expression>,
    pub span: Span,
}
