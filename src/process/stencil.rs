//! The sparsity pattern of a domain, and the transport operators on it.
//!
//! Operators are stored times the cell volumes, as `V A`, whose columns sum to what leaves the domain. A tracer's
//! rows sum to what enters it instead.

use std::sync::{Arc, OnceLock};

use super::pool::Factoriser;
use crate::domain::{Axis, Domain, Face, Layout, RimFace};
use crate::linalg::Pattern;
use crate::model::Form;

pub(crate) struct Stencil {
    pub domain: Arc<Domain>,
    pub pattern: Pattern,
    /// For each face, the positions of the entries `(to, from)` and `(from, to)`.
    face_positions: Vec<[u32; 2]>,
    factoriser: OnceLock<Arc<Factoriser>>,
}

/// A velocity in every cell.
pub(crate) enum Wind {
    Components([Vec<f64>; 2]),
    /// The multiple of a graph's flows.
    Flow(Vec<f64>),
}

impl Wind {
    /// From its two components, or its one multiple.
    pub fn of(parts: Vec<Vec<f64>>) -> Self {
        <[_; 2]>::try_from(parts).map_or_else(|mut parts| Self::Flow(parts.swap_remove(0)), Self::Components)
    }

    /// The volume a unit of time that `cell`'s velocity would carry through a face.
    fn discharge(&self, cell: u32, normal: [f64; 2], flow: f64) -> f64 {
        let cell = cell as usize;
        match self {
            Self::Components([east, north]) => east[cell] * normal[0] + north[cell] * normal[1],
            Self::Flow(multiple) => multiple[cell] * flow,
        }
    }

    fn outward(&self, face: &RimFace) -> f64 {
        self.discharge(face.cell, face.normal, face.flow)
    }
}

impl Stencil {
    pub fn new(domain: Arc<Domain>) -> Self {
        let pattern = Pattern::from_pairs(domain.cell_count(), domain.faces.iter().map(|face| (face.from, face.to)));
        let position = |row: u32, column: u32| {
            pattern.position(row as usize, column as usize).expect("the pattern was made from these faces") as u32
        };
        let face_positions =
            domain.faces.iter().map(|face| [position(face.to, face.from), position(face.from, face.to)]).collect();
        Self { domain, pattern, face_positions, factoriser: OnceLock::new() }
    }

    /// Cell centres that can guide an ordering. A graph's need not say anything about its edges.
    pub fn places(&self) -> Option<&[[f64; 2]]> {
        (!matches!(self.domain.layout, Layout::Graph(_))).then_some(&self.domain.centres)
    }

    pub fn factoriser(&self) -> &Arc<Factoriser> {
        self.factoriser.get_or_init(|| Factoriser::new(&self.pattern, self.places()))
    }

    /// Diffusion with a rate in each cell; a face takes the harmonic mean of its two.
    pub fn diffusion(&self, rates: &[f64], absorbing: bool, along: Option<Axis>) -> Vec<f64> {
        let mut values = self.exchange(Form::Flux, |face| {
            let (one, other) = (rates[face.from as usize], rates[face.to as usize]);
            let mean = if one == other { one } else { 2.0 * one * (other / (one + other)) };
            [if self.domain.is_crossed(face, along) { mean * face.conductance } else { 0.0 }; 2]
        });
        for (cell, rate) in self.absorption(rates, along).filter(|_| absorbing) {
            values[self.pattern.diagonal(cell)] += rate;
        }
        values
    }

    /// The cell of each face of an absorbing edge, and the volume a unit of time that it trades with the outside.
    pub fn absorption(&self, rates: &[f64], along: Option<Axis>) -> impl Iterator<Item = (usize, f64)> {
        self.domain.rim_along(along).map(|face| (face.cell as usize, rates[face.cell as usize] * face.conductance))
    }

    /// First-order upwind advection.
    pub fn advection(&self, wind: &Wind, open: bool, form: Form) -> Vec<f64> {
        let mut values = self.exchange(form, |face| {
            let discharge = |cell| wind.discharge(cell, face.normal, face.flow);
            let forward = (discharge(face.from) + discharge(face.to)) / 2.0;
            [forward.max(0.0), (-forward).max(0.0)]
        });
        for (cell, rate) in self.passage(wind, form).filter(|_| open) {
            values[self.pattern.diagonal(cell)] += rate;
        }
        values
    }

    /// The cell of each face of an open edge, and the volume a unit of time that leaves by it, or for a tracer enters.
    pub fn passage(&self, wind: &Wind, form: Form) -> impl Iterator<Item = (usize, f64)> {
        self.domain.rim.iter().map(move |face| (face.cell as usize, (outward_sign(form) * wind.outward(face)).max(0.0)))
    }

    /// The gradient of `<slopes, diffusion(rates)>` by the rates.
    pub fn diffusion_gradient(&self, rates: &[f64], absorbing: bool, along: Option<Axis>, slopes: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; rates.len()];
        let crossed = self.exchange_slopes(Form::Flux, slopes).filter(|(face, _)| self.domain.is_crossed(face, along));
        for (face, [forward, backward]) in crossed {
            for (own, other) in [(face.from, face.to), (face.to, face.from)].map(|(a, b)| (a as usize, b as usize)) {
                let share = if rates[own] == rates[other] { 0.5 } else { rates[other] / (rates[own] + rates[other]) };
                gradient[own] += 2.0 * share * share * face.conductance * (forward + backward);
            }
        }
        for face in self.domain.rim_along(along).filter(|_| absorbing) {
            gradient[face.cell as usize] += face.conductance * slopes[self.pattern.diagonal(face.cell as usize)];
        }
        gradient
    }

    /// The gradient of `<slopes, advection(wind)>` by each part of the wind. In a calm, it is that of a rising part.
    pub fn advection_gradient(&self, wind: &Wind, open: bool, form: Form, slopes: &[f64]) -> Vec<Vec<f64>> {
        let of_part = |part: usize| {
            let reach = |normal: [f64; 2], flow: f64| if matches!(wind, Wind::Flow(_)) { flow } else { normal[part] };
            let is_forward = |discharge: f64, reach: f64| discharge > 0.0 || (discharge == 0.0 && reach > 0.0);
            let mut gradient = vec![0.0; self.pattern.size()];
            for (face, [forward, backward]) in self.exchange_slopes(form, slopes) {
                let discharge = |cell| wind.discharge(cell, face.normal, face.flow);
                let reach = reach(face.normal, face.flow);
                let slope =
                    if is_forward(discharge(face.from) + discharge(face.to), reach) { forward } else { -backward };
                gradient[face.from as usize] += slope * reach / 2.0;
                gradient[face.to as usize] += slope * reach / 2.0;
            }
            for face in self.domain.rim.iter().filter(|_| open) {
                let reach = outward_sign(form) * reach(face.normal, face.flow);
                if is_forward(outward_sign(form) * wind.outward(face), reach) {
                    gradient[face.cell as usize] += reach * slopes[self.pattern.diagonal(face.cell as usize)];
                }
            }
            gradient
        };
        (0..if matches!(wind, Wind::Flow(_)) { 1 } else { 2 }).map(of_part).collect()
    }

    /// The transpose of `exchange`: each face with the slopes of its forward and its backward rate.
    fn exchange_slopes<'a>(&'a self, form: Form, slopes: &'a [f64]) -> impl Iterator<Item = (&'a Face, [f64; 2])> {
        self.domain.faces.iter().zip(&self.face_positions).map(move |(face, positions)| {
            let cells = emptied(face, form);
            let slope = |way: usize| slopes[self.pattern.diagonal(cells[way])] - slopes[positions[way] as usize];
            (face, [slope(0), slope(1)])
        })
    }

    /// The operator that carries values over each face at the forward and the backward rate given.
    fn exchange(&self, form: Form, rates: impl Fn(&Face) -> [f64; 2]) -> Vec<f64> {
        let mut values = vec![0.0; self.pattern.nonzeros()];
        for (face, positions) in self.domain.faces.iter().zip(&self.face_positions) {
            for ((cell, position), rate) in emptied(face, form).into_iter().zip(positions).zip(rates(face)) {
                values[self.pattern.diagonal(cell)] += rate;
                values[*position as usize] -= rate;
            }
        }
        values
    }

    /// Zeroes the rows and columns of `cells`.
    pub fn cut_out(&self, values: &mut [f64], cells: &[u32]) {
        for &cell in cells {
            for position in self.pattern.column(cell as usize) {
                values[position] = 0.0;
                if let Some(mirror) = self.pattern.position(cell as usize, self.pattern.rows()[position] as usize) {
                    values[mirror] = 0.0;
                }
            }
        }
    }

    /// Adds `factor` times `diagonal` to the diagonal.
    pub fn add_diagonal(&self, values: &mut [f64], factor: f64, diagonal: &[f64]) {
        for (cell, value) in diagonal.iter().enumerate() {
            values[self.pattern.diagonal(cell)] += factor * value;
        }
    }
}

/// The cell that loses its own value to the forward flow over a face, and to the backward one. Mass is taken from
/// the cell upwind, while a tracer replaces what the cell downwind had.
fn emptied(face: &Face, form: Form) -> [usize; 2] {
    if form == Form::Flux { [face.from, face.to] } else { [face.to, face.from] }.map(|cell| cell as usize)
}

/// The same at the edge: the direction of the flow that costs a cell its own value.
fn outward_sign(form: Form) -> f64 {
    if form == Form::Flux { 1.0 } else { -1.0 }
}
