//! The whole model once names, types and cycles are checked, and before any data file is read.

use std::collections::BTreeSet;

use super::datasets::DataSet;
use super::laws::{self, Observe};
use super::scope::{Scope, field_names};
use super::unknowns::{Unknown, unknowns_in};
use super::{Coupling, Expression, Law, Species, TermKind, terms};
use crate::diagnostic::{Diagnostic, Result, Span, listed};
use crate::syntax::Declaration;

pub(super) struct Checked {
    pub unknowns: Vec<Unknown>,
    pub species: Vec<Species>,
    pub couplings: Vec<Coupling>,
    pub observes: Vec<Observe>,
    pub warnings: Vec<Diagnostic>,
}

impl Checked {
    pub fn new(scope: &Scope, data: &[DataSet]) -> Result<Self> {
        scope.check_own_lets()?;
        let (unknowns, mut species, mut couplings) = (Unknown::check_all(scope, data)?, Vec::new(), Vec::new());
        for (_, declaration) in scope.program.declarations() {
            match declaration {
                Declaration::Species { name, terms } => species.push(terms::species(name, terms, scope)?),
                Declaration::Couple { from, to, options } => {
                    couplings.extend(terms::coupling(from, to, options, scope)?)
                }
                _ => {}
            }
        }
        let observes = laws::observes(scope, data)?;
        laws::check_randomness(&observes, &species, &couplings)?;
        let mut checked = Self { unknowns, species, couplings, observes, warnings: Vec::new() };
        checked.drop_idle_initial_states();
        checked.warn_of_oversights(data);
        Ok(checked)
    }

    /// The data sets that some velocity uses.
    pub fn data_in_velocities(&self) -> BTreeSet<String> {
        let terms = self.species.iter().flat_map(|species| &species.terms);
        let advections = terms.filter(|term| matches!(term.kind, TermKind::Advection { .. }));
        advections.flat_map(|term| term.kind.coefficients()).flat_map(field_names).collect()
    }

    /// Whether a data set is observed, and is in no expression.
    pub fn only_observes(&mut self, data: &str) -> bool {
        self.observes.iter().any(|observe| observe.data == data)
            && !self.expressions_mut().iter().any(|(expression, _)| field_names(expression).contains(data))
    }

    fn drop_idle_initial_states(&mut self) {
        if self.observes.iter().any(|observe| matches!(observe.law, Law::Snapshot { .. })) {
            return;
        }
        let terms = self.species.iter_mut().map(|species| &mut species.terms);
        let idle: Vec<_> =
            terms.flat_map(|terms| terms.extract_if(.., |term| matches!(term.kind, TermKind::Initial(_)))).collect();
        if let Some(term) = idle.first() {
            let message = "`initial` has no effect, since a process in equilibrium has forgotten its start";
            self.warnings.push(Diagnostic::warning(message).at(&term.span).hint("only the law `snapshot` uses it"));
        }
    }

    fn warn_of_oversights(&mut self, data: &[DataSet]) {
        let is_loose = |&index: &usize| {
            !self.observes.iter().any(|observe| observe.species == index)
                && !self.couplings.iter().any(|coupling| coupling.from == index || coupling.to == index)
        };
        let loose: Vec<_> = (0..self.species.len()).filter(is_loose).map(|index| &self.species[index]).collect();
        if let Some(Species { name, span, .. }) = loose.first() {
            let names = listed(loose.iter().map(|species| &species.name));
            let (verb, them) = if loose.len() == 1 { ("is", "it") } else { ("are", "them") };
            let message = format!("{names} {verb} neither observed nor coupled, so the data say nothing of {them}");
            let hint = format!("add `couple {name} -> OTHER (rate = RATE)`, or remove {them}");
            self.warnings.push(Diagnostic::warning(message).at(span).hint(hint));
        }
        let observed = data.iter().filter(|set| self.observes.iter().any(|observe| observe.data == set.name));
        let filled: Vec<_> = observed.filter(|set| set.request.fill.is_some()).collect();
        if let Some(first) = filled.first() {
            let names = listed(filled.iter().map(|set| &set.name));
            let warning = Diagnostic::warning(format!("`fill` makes the gaps in {names} count as observations"));
            self.warnings.push(warning.at(&first.span).hint("without it, they are left out of the likelihood"));
        }
    }

    /// Each with the place that it belongs to.
    pub fn expressions_mut(&mut self) -> Vec<(&mut Expression, &Span)> {
        let mut all = Vec::new();
        for term in self.species.iter_mut().flat_map(|species| &mut species.terms) {
            all.extend(term.kind.expressions_mut().into_iter().map(|(_, found)| (found, &term.span)));
        }
        for Coupling { rate, yield_factor, span, .. } in &mut self.couplings {
            all.extend([(rate, &*span), (yield_factor, span)]);
        }
        for Observe { offset, error_sd, law, span, .. } in &mut self.observes {
            let duration = if let Law::Averaged { window: own, .. } | Law::Snapshot { time: own } = law {
                Some(own)
            } else {
                None
            };
            all.extend([offset].into_iter().chain(error_sd).chain(duration).map(|found| (found, &*span)));
        }
        all
    }

    /// Those that the physics and the observations hold.
    pub fn unknowns_used(&mut self) -> BTreeSet<usize> {
        let expressions = Vec::from_iter(self.expressions_mut().into_iter().map(|(expression, _)| expression.clone()));
        expressions.iter().flat_map(|expression| unknowns_in(expression, &self.unknowns)).collect()
    }
}
