//! The whole model once names, types and cycles are checked, and before any data file is read.

use std::collections::BTreeSet;

use super::datasets::DataSet;
use super::laws::{self, Observe};
use super::parameter::Parameter;
use super::scope::{Scope, field_names};
use super::{Coupling, Expression, Law, Prior, Species, TermKind, terms};
use crate::diagnostic::{Diagnostic, Result, listed};
use crate::syntax::Declaration;

pub(super) struct Checked {
    pub parameters: Vec<Parameter>,
    /// Inherited parameters that nothing uses.
    pub left_out: Vec<String>,
    pub species: Vec<Species>,
    pub couplings: Vec<Coupling>,
    pub observes: Vec<Observe>,
    pub warnings: Vec<Diagnostic>,
}

impl Checked {
    pub fn new(scope: &Scope, data: &[DataSet]) -> Result<Self> {
        scope.check_own_lets()?;
        let (mut declared, mut species, mut couplings) = (Vec::new(), Vec::new(), Vec::new());
        for (entry, declaration) in scope.program.declarations() {
            match declaration {
                Declaration::Param { name, prior } => {
                    let description = entry.statement.comment.clone();
                    let parameter = Prior::check(prior, scope).map(|prior| Parameter {
                        name: name.text.clone(),
                        prior,
                        description,
                        span: name.span.clone(),
                    });
                    // An inherited prior may lean on something that was removed together with its use.
                    declared.push((
                        name.text.clone(),
                        if entry.inherited { parameter } else { Ok(parameter?) },
                        entry.inherited,
                    ));
                }
                Declaration::Species { name, terms } => species.push(terms::species(name, terms, scope)?),
                Declaration::Couple { from, to, options } => {
                    couplings.extend(terms::coupling(from, to, options, scope)?)
                }
                _ => {}
            }
        }
        let observes = laws::observes(scope, data)?;
        laws::check_randomness(&observes, &species, &couplings)?;
        let mut checked =
            Self { parameters: Vec::new(), left_out: Vec::new(), species, couplings, observes, warnings: Vec::new() };
        checked.drop_idle_initial_states();
        checked.keep_parameters(declared)?;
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
            && !self.expressions_mut().iter().any(|expression| field_names(expression).contains(data))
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

    fn expressions_mut(&mut self) -> Vec<&mut Expression> {
        let terms = self.species.iter_mut().flat_map(|species| &mut species.terms);
        let mut all: Vec<_> = terms.flat_map(|term| term.kind.expressions_mut()).map(|(_, found)| found).collect();
        all.extend(self.couplings.iter_mut().flat_map(|coupling| [&mut coupling.rate, &mut coupling.yield_factor]));
        for observe in &mut self.observes {
            all.push(&mut observe.offset);
            all.extend(&mut observe.error_sd);
            if let Law::Averaged { window: span, .. } | Law::Snapshot { time: span } = &mut observe.law {
                all.push(span);
            }
        }
        all
    }

    /// Leaves out the inherited parameters that nothing uses, and numbers the rest anew.
    fn keep_parameters(&mut self, declared: Vec<(String, Result<Parameter>, bool)>) -> Result<()> {
        let used: BTreeSet<_> = self.expressions_mut().iter().flat_map(|expression| expression.parameters()).collect();
        let (mut new_index, mut unused) = (Vec::new(), Vec::new());
        for (index, (name, parameter, inherited)) in declared.into_iter().enumerate() {
            new_index.push(self.parameters.len());
            if inherited && !used.contains(&index) {
                self.left_out.push(name);
                continue;
            }
            unused.extend((!used.contains(&index)).then_some(self.parameters.len()));
            self.parameters.push(parameter?);
        }
        if let Some(&first) = unused.first() {
            let names = listed(unused.iter().map(|&index| &self.parameters[index].name));
            let (noun, hint) = match unused.len() {
                1 => ("parameter", "its posterior will be its prior; use it or delete it"),
                _ => ("parameters", "their posteriors will be their priors; use them or delete them"),
            };
            let warning = Diagnostic::warning(format!("nothing uses the {noun} {names}"));
            self.warnings.push(warning.at(&self.parameters[first].span).hint(hint));
        }
        for expression in self.expressions_mut() {
            *expression = expression.map_leaves(&|leaf| match leaf {
                Expression::Parameter(index) => Some(Expression::Parameter(new_index[*index])),
                _ => None,
            });
        }
        Ok(())
    }
}
