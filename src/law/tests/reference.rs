//! The laws from their definitions, on dense matrices. It shares no assembly and no algorithm with the routes.

use std::f64::consts::{PI, TAU};

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat, Side};

use crate::diagnostic::Cause;
use crate::domain::{Axis, Domain, Layout};
use crate::model::{Dynamics, Expression, Form, Inlet, Law, TermKind, Velocity};

/// Vectors run through the cells of one species after another.
pub struct Reference {
    pub operator: Mat<f64>,
    /// The derivatives of the mean by the sources and the initial state.
    pub of_sources: Mat<f64>,
    pub of_initial: Mat<f64>,
    pub mean: Col<f64>,
    /// What the noise gives.
    pub covariance: Mat<f64>,
    /// Of the state and then the latent fields, with the observations.
    pub cross: Mat<f64>,
    /// Of the state, with what the latent fields add.
    pub whole_covariance: Mat<f64>,
    pub residuals: Col<f64>,
    /// The covariance of the observations.
    pub observed: Mat<f64>,
}

struct Assembly {
    operator: Mat<f64>,
    noise: Mat<f64>,
    sources: Col<f64>,
    initial: Col<f64>,
    /// Zero where an absorbing edge holds a vertex, and otherwise one.
    free: Col<f64>,
    /// The value at which it holds it.
    edge: Col<f64>,
}

impl Reference {
    pub fn new(dynamics: &Dynamics, point: &[f64]) -> Result<Self, Cause> {
        let Assembly { operator, noise, sources, initial, free, edge } = assemble(dynamics, point);
        let (size, cells, free) = (free.nrows(), dynamics.domain.cell_count(), free.as_diagonal());
        // Held vertices start at the edge's value, and only relax to it.
        let held = Mat::from_fn(size, size, |i, j| if i == j { 9.0 * (1.0 - free[i]) } else { 0.0 });
        let (operator, noise) = (free * operator + &held, free * noise * free);
        let (of_sources, of_initial, covariance) = match &dynamics.law {
            Law::Snapshot { time } => snapshot(&operator, &noise, time.value_at(point, 0)),
            _ if slowest_rate(&operator) < 1e-9 => return Err(Cause::Unstable),
            _ => (inverse(&operator), Mat::zeros(size, size), settled(dynamics, point, &operator, &noise)?),
        };
        let mean = &of_sources * (free * sources + held * &edge) + &of_initial * (free * initial + edge);
        let (of_sources, of_initial) = (of_sources * free, of_initial * free);

        let sites = dynamics.observations.iter().flat_map(|seen| (0..seen.values.len()).map(move |row| (seen, row)));
        let sites: Vec<_> = sites.collect();
        let reader = Mat::from_fn(sites.len(), size, |site, unknown| {
            let (seen, row) = sites[site];
            seen.weights
                .row(row)
                .filter(|(cell, _)| unknown == seen.species * cells + cell)
                .map(|(_, weight)| weight)
                .sum::<f64>()
        });
        // The value of a held vertex is the offset's to give.
        let (mut residuals, mut observed) = (-(&reader * (free * &mean)), &reader * &covariance * reader.transpose());
        for (site, &(seen, row)) in sites.iter().enumerate() {
            residuals[site] += seen.values[row] - seen.offset.value_at(point, row);
            observed[(site, site)] += seen.error_sd.as_ref().map_or(0.0, |sd| sd.value_at(point, row).powi(2));
        }
        let (mut cross, mut whole_covariance) = (&covariance * reader.transpose(), covariance.clone());
        for field in &dynamics.latents {
            let variances = Col::from_fn(cells, |cell| field.variance.value_at(point, cell));
            let root = noise_root(&dynamics.domain, &variances, Some(field.range.value_at(point, 0)));
            let (mut on_state, mut on_sites) = (Mat::<f64>::zeros(size, cells), Mat::<f64>::zeros(sites.len(), cells));
            for (inlet, factor) in &field.inlets {
                let factors = |count| Col::from_fn(count, |index| factor.value_at(point, index));
                match *inlet {
                    Inlet::Source(one) => {
                        on_state += of_sources.subcols(one * cells, cells) * factors(cells).as_diagonal() * &root
                    }
                    Inlet::Initial(one) => {
                        on_state += of_initial.subcols(one * cells, cells) * factors(cells).as_diagonal() * &root
                    }
                    Inlet::Offset(index) => {
                        let own = sites
                            .iter()
                            .enumerate()
                            .filter(|(_, site)| std::ptr::eq(site.0, &dynamics.observations[index]));
                        for (site, &(seen, row)) in own {
                            let mut target = on_sites.row_mut(site);
                            seen.weights.row(row).for_each(|(cell, weight)| {
                                target += factor.value_at(point, row) * weight * root.row(cell)
                            });
                        }
                    }
                }
            }
            on_sites += &reader * &on_state;
            observed += &on_sites * on_sites.transpose();
            whole_covariance += &on_state * on_state.transpose();
            cross = faer::concat![[cross], [&root * on_sites.transpose()]];
            let mut of_state = cross.subrows_mut(0, size);
            of_state += on_state * on_sites.transpose();
        }
        Ok(Self { operator, of_sources, of_initial, mean, covariance, cross, whole_covariance, residuals, observed })
    }

    pub fn log_likelihood(&self) -> f64 {
        let log_determinant: f64 = self.observed_spectrum().iter().map(|value| (TAU * value).ln()).sum();
        -0.5 * (log_determinant + self.residuals.transpose() * inverse(&self.observed) * &self.residuals)
    }

    /// In ascending order.
    pub fn observed_spectrum(&self) -> Vec<f64> {
        self.observed.self_adjoint_eigenvalues(Side::Lower).unwrap()
    }
}

pub fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
    matrix.partial_piv_lu().inverse()
}

pub fn slowest_rate(operator: &Mat<f64>) -> f64 {
    operator.eigenvalues().unwrap().iter().map(|value| value.re).fold(f64::INFINITY, f64::min)
}

fn assemble(dynamics: &Dynamics, point: &[f64]) -> Assembly {
    let (domain, cells) = (&*dynamics.domain, dynamics.domain.cell_count());
    let size = cells * dynamics.species.len();
    let values = |expression: &Expression| Col::from_fn(cells, |cell| expression.value_at(point, cell));
    let (mut operator, mut noise) = (Mat::zeros(size, size), Mat::zeros(size, size));
    let (mut sources, mut initial, mut free) = (Col::zeros(size), Col::zeros(size), Col::full(size, 1.0));
    let mut edge = Col::zeros(size);
    for (first, species) in (0..).step_by(cells).zip(&dynamics.species) {
        for term in &species.terms {
            let mut own = operator.submatrix_mut(first, first, cells, cells);
            let outside = |cell: u32| term.kind.outside().map_or(0.0, |value| value.value_at(point, cell as usize));
            let mut bring_in = |cell: u32, rate: f64| {
                sources[first + cell as usize] += rate * outside(cell) / domain.volumes[cell as usize]
            };
            match &term.kind {
                TermKind::Diffusion { rate, absorbing, along, .. } => {
                    let mut part = diffusion(domain, &values(rate), *along);
                    for face in domain.rim.iter().filter(|face| *absorbing && faces_along(face.normal, *along)) {
                        let (unknown, cell) = (first + face.cell as usize, face.cell);
                        let rate = face.conductance * rate.value_at(point, cell as usize);
                        add_flux(&mut part, domain, cell, None, rate);
                        bring_in(cell, rate);
                        if matches!(domain.layout, Layout::Mesh(_)) && free[unknown] == 1.0 {
                            (free[unknown], edge[unknown]) = (0.0, outside(cell));
                        }
                    }
                    own += part;
                }
                TermKind::Advection { velocity, open, form, .. } => {
                    own += advection(domain, velocity, point, *form, open.then_some(&mut bring_in))
                }
                TermKind::Decay(rate) => (0..cells).for_each(|cell| own[(cell, cell)] += rate.value_at(point, cell)),
                TermKind::Source(rate) => {
                    (0..cells).for_each(|cell| sources[first + cell] += rate.value_at(point, cell))
                }
                TermKind::Initial(state) => {
                    (0..cells).for_each(|cell| initial[first + cell] += state.value_at(point, cell))
                }
                TermKind::Noise { variance, range } => {
                    let root =
                        noise_root(domain, &values(variance), range.as_ref().map(|range| range.value_at(point, 0)));
                    let mut own = noise.submatrix_mut(first, first, cells, cells);
                    own += &root * root.transpose();
                }
            }
        }
    }
    for (coupling, cell) in dynamics.couplings.iter().flat_map(|coupling| (0..cells).map(move |cell| (coupling, cell)))
    {
        let (from, to, rate) =
            (coupling.from * cells + cell, coupling.to * cells + cell, coupling.rate.value_at(point, cell));
        operator[(to, from)] -= coupling.yield_factor.value_at(point, cell) * rate;
        operator[(from, from)] += if coupling.consume { rate } else { 0.0 };
    }
    Assembly { operator, noise, sources, initial, free, edge }
}

/// Adds a flux of `rate` times the value in `from`, to another cell or out of the domain.
fn add_flux(operator: &mut Mat<f64>, domain: &Domain, from: u32, to: Option<u32>, rate: f64) {
    operator[(from as usize, from as usize)] += rate / domain.volumes[from as usize];
    if let Some(to) = to {
        operator[(to as usize, from as usize)] -= rate / domain.volumes[to as usize];
    }
}

/// No test turns its grid, so a normal tells the axis.
fn faces_along(normal: [f64; 2], along: Option<Axis>) -> bool {
    along.is_none_or(|axis| normal[axis as usize] != 0.0)
}

/// Between closed edges.
fn diffusion(domain: &Domain, rates: &Col<f64>, along: Option<Axis>) -> Mat<f64> {
    let mut operator = Mat::zeros(rates.nrows(), rates.nrows());
    for face in domain.faces.iter().filter(|face| faces_along(face.normal, along)) {
        let rate = face.conductance * 2.0 / (rates[face.from as usize].recip() + rates[face.to as usize].recip());
        add_flux(&mut operator, domain, face.from, Some(face.to), rate);
        add_flux(&mut operator, domain, face.to, Some(face.from), rate);
    }
    operator
}

/// An open edge tells `bring_in` what flows into each cell.
fn advection(
    domain: &Domain,
    velocity: &Velocity,
    point: &[f64],
    form: Form,
    bring_in: Option<impl FnMut(u32, f64)>,
) -> Mat<f64> {
    let discharge = |cell: u32, normal: [f64; 2], flow: f64| match velocity {
        Velocity::Components(parts) => {
            (0..2).map(|axis| parts[axis].value_at(point, cell as usize) * normal[axis]).sum()
        }
        Velocity::Flow(multiple) => multiple.value_at(point, cell as usize) * flow,
    };
    let mut operator = Mat::zeros(domain.cell_count(), domain.cell_count());
    for face in &domain.faces {
        let rate: f64 = [face.from, face.to].map(|cell| discharge(cell, face.normal, face.flow) / 2.0).iter().sum();
        let (upwind, downwind) = if rate > 0.0 { (face.from, face.to) } else { (face.to, face.from) };
        add_flux(&mut operator, domain, upwind, Some(downwind), rate.abs());
    }
    let mut inflows = Col::<f64>::zeros(domain.cell_count());
    if let Some(mut bring_in) = bring_in {
        for face in &domain.rim {
            let outward = discharge(face.cell, face.normal, face.flow);
            add_flux(&mut operator, domain, face.cell, None, outward.max(0.0));
            bring_in(face.cell, (-outward).max(0.0));
            inflows[face.cell as usize] += (-outward).max(0.0) / domain.volumes[face.cell as usize];
        }
    }
    // `v . grad c` is `div(v c) - c div v`.
    for cell in (0..domain.cell_count()).filter(|_| form == Form::Tracer) {
        operator[(cell, cell)] -= operator.row(cell).sum() - inflows[cell];
    }
    operator
}

fn noise_root(domain: &Domain, variances: &Col<f64>, range: Option<f64>) -> Mat<f64> {
    let cells = domain.cell_count();
    let smoother = range.map_or(Mat::identity(cells, cells), |range| {
        let on_line = domain.dimension() == Some(1);
        let kappa = if on_line { 12_f64 } else { 8.0 }.sqrt() / range;
        let scale = if on_line { 4.0 * kappa.powi(3) } else { 4.0 * PI * kappa * kappa };
        let unit = diffusion(domain, &Col::full(cells, 1.0), None);
        scale.sqrt() * inverse(&(kappa * kappa * Mat::<f64>::identity(cells, cells) + unit))
    });
    Mat::from_fn(cells, cells, |i, j| variances[i].sqrt() * smoother[(i, j)] / domain.volumes[j].sqrt())
}

/// The integral of the exponential, the exponential and the covariance, by equal steps of a Taylor series.
fn snapshot(operator: &Mat<f64>, noise: &Mat<f64>, time: f64) -> (Mat<f64>, Mat<f64>, Mat<f64>) {
    let size = operator.nrows();
    let largest_sum = operator.row_iter().map(|row| row.norm_l1()).fold(0.0, f64::max);
    let steps = (largest_sum * time / 2.0).ceil().max(1.0);
    let (length, zeros) = (time / steps, || Mat::<f64>::zeros(size, size));
    let (mut step, mut step_integral, mut step_covariance) = (zeros(), zeros(), zeros());
    let (mut power, mut spread) = (Mat::<f64>::identity(size, size), length * noise);
    for order in (1..35).map(f64::from) {
        step += &power;
        step_integral += length / order * &power;
        step_covariance += &spread;
        power = -length / order * (operator * power);
        spread = -length / (order + 1.0) * (operator * &spread + &spread * operator.transpose());
    }
    let (mut integral, mut kept, mut covariance) = (zeros(), Mat::identity(size, size), zeros());
    for _ in 0..steps as usize {
        integral += &kept * &step_integral;
        covariance += &kept * &step_covariance * kept.transpose();
        kept = &step * kept;
    }
    (integral, kept, covariance)
}

/// By Newton's iteration for the matrix sign function.
fn lyapunov(operator: &Mat<f64>, noise: &Mat<f64>) -> Mat<f64> {
    let (mut sign, mut twice) = (operator.clone(), noise.clone());
    while (&sign - Mat::<f64>::identity(sign.nrows(), sign.nrows())).norm_max() > 1e-14 {
        let inverse = inverse(&sign);
        twice = 0.5 * (&twice + &inverse * &twice * inverse.transpose());
        sign = 0.5 * (sign + inverse);
    }
    0.5 * twice
}

fn settled(dynamics: &Dynamics, point: &[f64], operator: &Mat<f64>, noise: &Mat<f64>) -> Result<Mat<f64>, Cause> {
    let (size, cells) = (operator.nrows(), dynamics.domain.cell_count());
    match &dynamics.law {
        Law::Averaged { window, exact } => {
            let (window, steady) = (window.value_at(point, 0), inverse(operator));
            let long = &steady * noise * steady.transpose() / window;
            if !exact {
                return Ok(long);
            }
            let lost = Mat::<f64>::identity(size, size) - snapshot(operator, noise, window).1;
            let tail = lost * &steady * &steady * lyapunov(operator, noise);
            Ok(long - (&tail + tail.transpose()) / (window * window))
        }
        Law::Stationary { exact: false } => {
            let is_seen = |unknown: usize| {
                let first = dynamics.observations_of(dynamics.repeat_of(unknown / cells)).start;
                dynamics.observations[first].species == unknown / cells
            };
            let noisy =
                Vec::from_iter((0..size).filter(|&unknown| is_seen(unknown) && noise[(unknown, unknown)] > 0.0));
            let half = |i: usize, j: usize| operator[(noisy[i], noisy[j])] / noise[(noisy[i], noisy[i])];
            let precision = Mat::from_fn(noisy.len(), noisy.len(), |i, j| half(i, j) + half(j, i));
            let places = Mat::from_fn(size, noisy.len(), |unknown, index| f64::from(unknown == noisy[index]));
            Ok(&places * precision.llt(Side::Lower).map_err(|_| Cause::Indefinite)?.inverse() * places.transpose())
        }
        _ => Ok(lyapunov(operator, noise)),
    }
}
