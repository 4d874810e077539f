//! The diffusion that first-order upwinding adds, `u d / 2`, against the diffusion that the model states.

use super::{Dynamics, Species, TermKind};
use crate::diagnostic::{Diagnostic, listed};
use crate::domain::{Axis, Domain, rounded};

/// The share of the domain in which upwinding must diffuse more than the model does.
const TELLING_SHARE: f64 = 0.25;

/// The added and the stated rate in one cell.
type Rates = [f64; 2];

impl Dynamics {
    /// Whether no parameter bears on [`Self::upwinding`], so that it is known before any fit.
    pub fn has_fixed_transport(&self) -> bool {
        let carried = self.species.iter().filter(|species| advection(species).is_some());
        let transport = carried.flat_map(|species| &species.terms).map(|term| &term.kind);
        transport
            .filter(|kind| matches!(kind, TermKind::Advection { .. } | TermKind::Diffusion { .. }))
            .all(|kind| kind.coefficients().iter().all(|coefficient| coefficient.parameters().is_empty()))
    }

    /// A warning if upwinding outweighs the diffusion of some species, or a note if they state none.
    pub fn upwinding(&self, point: &[f64]) -> Option<Diagnostic> {
        // The flows of a graph are the model itself, and approximate nothing.
        self.domain.dimension()?;
        let states_one = |species: &Species| species.terms.iter().any(|t| matches!(t.kind, TermKind::Diffusion { .. }));
        let of_species = |species| Some((species, advection(species)?, outweighed(species, &self.domain, point)?));
        let mut found: Vec<_> = self.species.iter().filter_map(of_species).collect();
        if found.iter().any(|(species, ..)| states_one(species)) {
            found.retain(|(species, ..)| states_one(species));
        }
        let excess = |[added, stated]: Rates| added / stated;
        let &(worst, term, rates) = found.iter().max_by(|one, other| excess(one.2).total_cmp(&excess(other.2)))?;
        let names: Vec<_> = found.iter().map(|(species, ..)| &species.name).collect();
        let [added, stated] = rates.map(|rate| rounded(rate, 2));
        let fact = format!("upwinding adds a diffusion of about {added} to {} along the wind", listed(&names));
        if !states_one(worst) {
            let note = Diagnostic::note(format!("{fact}, although the model states none"));
            return Some(
                note.at(&term.span).hint("it is half the speed times a cell's length; smaller cells lessen it"),
            );
        }
        let finer = match excess(rates) {
            excess if excess < 1e3 => format!("make the cells at least {} times smaller", rounded(excess, 2)),
            _ => "make the cells far smaller".to_owned(),
        };
        Some(
            Diagnostic::warning(format!("{fact}, which is more than the model's own {stated}"))
                .at(&term.span)
                .hint("the size of the cells then sets the spread, and the rate of diffusion means little")
                .hint(format!("{finer}, until the estimates stop changing")),
        )
    }
}

fn advection(species: &Species) -> Option<&super::Term> {
    species.terms.iter().find(|term| matches!(term.kind, TermKind::Advection { .. }))
}

/// The rates in a typical cell among those where the added one is greater, if these are enough to matter.
fn outweighed(species: &Species, domain: &Domain, point: &[f64]) -> Option<Rates> {
    let cells = domain.cell_count();
    let (mut rates, mut facing) = (vec![[0.0; 2]; cells], vec![[0.0; 2]; cells]);
    for term in &species.terms {
        let TermKind::Advection { velocity, .. } = &term.kind else { continue };
        for (cell, (added, by_axis)) in added_rates(domain, velocity.discharge(point, cells)).enumerate() {
            rates[cell][0] += added;
            facing[cell] = [0, 1].map(|axis| facing[cell][axis] + by_axis[axis]);
        }
    }
    for term in &species.terms {
        let TermKind::Diffusion { rate, along, .. } = &term.kind else { continue };
        for ((rates, facing), rate) in rates.iter_mut().zip(&facing).zip(rate.values(point, cells)) {
            // Diffusion along one axis counts in so far as the wind follows that axis.
            let share = |axis: Axis| facing[axis as usize] / (facing[0] + facing[1]).max(f64::MIN_POSITIVE);
            rates[1] += rate * along.map_or(1.0, share);
        }
    }
    let mut worse: Vec<usize> = (0..cells).filter(|&cell| rates[cell][0] > rates[cell][1]).collect();
    let volume: f64 = worse.iter().map(|&cell| domain.volumes[cell]).sum();
    let excess = |cell: usize| (rates[cell][0] / rates[cell][1], rates[cell][0]);
    worse.sort_by(|&one, &other| excess(one).partial_cmp(&excess(other)).unwrap_or(std::cmp::Ordering::Equal));
    (volume > TELLING_SHARE * domain.volumes.iter().sum::<f64>()).then(|| rates[worse[worse.len() / 2]])
}

/// Upwinding is central differencing with a further conductance of half the discharge. Each cell compares that with
/// the conductance of unit diffusion, over its faces in so far as they face the wind. Gives the rate, and that
/// conductance along each axis of a grid.
fn added_rates(
    domain: &Domain,
    discharge: impl Fn(u32, [f64; 2], f64) -> f64,
) -> impl Iterator<Item = (f64, [f64; 2])> {
    let mut sums = vec![(0.0, [0.0; 2]); domain.cell_count()];
    for face in &domain.faces {
        let through = (discharge(face.from, face.normal, 0.0) + discharge(face.to, face.normal, 0.0)).abs() / 2.0;
        let facing = (through / face.normal[0].hypot(face.normal[1]).max(f64::MIN_POSITIVE)).powi(2);
        let axis = usize::from(!domain.is_crossed(face, Some(Axis::X)));
        for cell in [face.from, face.to] {
            sums[cell as usize].0 += facing * through / 2.0;
            sums[cell as usize].1[axis] += facing * face.conductance;
        }
    }
    sums.into_iter().map(|(added, [x, y])| (if x + y > 0.0 { added / (x + y) } else { 0.0 }, [x, y]))
}
