//! The physics and the observations of a checked model: all that the likelihood depends on.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Expression, Weights};
use crate::diagnostic::Span;
use crate::domain::{Axis, Domain, Layout};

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
    pub latents: Vec<LatentField>,
    /// The values of the `repeat`, if there is one. Each has its own copy of every species, after those of the one
    /// before, and its own observations.
    pub repeats: Vec<String>,
}

impl Dynamics {
    /// Every term, with the index of its species.
    pub fn terms(&self) -> impl Iterator<Item = (usize, &Term)> {
        self.species.iter().enumerate().flat_map(|(index, species)| species.terms.iter().map(move |term| (index, term)))
    }

    /// For questions about the process alone. The fields may have been all that gave the data a density, so with any,
    /// the data get an error in their place.
    pub fn without_latents(mut self) -> Self {
        if !std::mem::take(&mut self.latents).is_empty() {
            self.observations.iter_mut().for_each(|seen| _ = seen.error_sd.get_or_insert(Expression::Constant(1.0)));
        }
        self
    }

    /// The terms whose absorbing edge holds a species at the rim of a mesh, where the vertices lie on the edge.
    pub fn holding_terms(&self, species: usize) -> impl Iterator<Item = &Term> {
        let is_mesh = matches!(self.domain.layout, Layout::Mesh(_));
        let holds = move |term: &&Term| is_mesh && matches!(term.kind, TermKind::Diffusion { absorbing: true, .. });
        self.species[species].terms.iter().filter(holds)
    }

    /// The vertices at which a species is held.
    pub fn held(&self, species: usize) -> BTreeSet<u32> {
        let holds = self.holding_terms(species).next().is_some();
        self.domain.rim.iter().filter(|_| holds).map(|face| face.cell).collect()
    }

    /// The value at which it is held there, unless that is zero.
    pub fn held_value(&self, species: usize) -> Option<&Expression> {
        self.holding_terms(species).next()?.kind.outside()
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
        /// Only the faces that are crossed along this axis of a grid take part.
        along: Option<Axis>,
        /// The value beyond an absorbing edge, taken in the edge cell. Zero if it is not given.
        outside: Option<Expression>,
    },
    Advection {
        velocity: Velocity,
        open: bool,
        form: Form,
        /// The value of what blows in over an open edge, taken in the edge cell. Zero if it is not given.
        outside: Option<Expression>,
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

impl TermKind {
    /// The value beyond the edge, unless it is zero.
    pub fn outside(&self) -> Option<&Expression> {
        let (Self::Diffusion { outside, .. } | Self::Advection { outside, .. }) = self else { return None };
        outside.as_ref().filter(|value| !value.is_zero())
    }
}

/// What advection keeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Form {
    /// `-div(v c)` keeps the mass.
    Flux,
    /// `-v . grad c` keeps a uniform field uniform.
    Tracer,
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

/// An unknown map with the covariance of a Matérn noise. It is integrated out of the likelihood.
#[derive(Clone, Debug)]
pub(crate) struct LatentField {
    pub name: String,
    pub variance: Expression,
    pub range: Expression,
    /// Where it enters, each with what multiplies it there: a number for each cell, or for each observed value.
    pub inlets: Vec<(Inlet, Expression)>,
    /// `None` if all repeats share it.
    pub repeat: Option<usize>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Inlet {
    /// Of a species.
    Source(usize),
    Initial(usize),
    /// Of an observation.
    Offset(usize),
}

impl LatentField {
    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        [&self.variance, &self.range].into_iter().chain(self.inlets.iter().map(|(_, coefficient)| coefficient))
    }

    /// Whether it reaches the observations through the process.
    pub fn drives_a_species(&self) -> bool {
        self.inlets.iter().any(|(inlet, _)| !matches!(inlet, Inlet::Offset(_)))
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
