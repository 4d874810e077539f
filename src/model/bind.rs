//! Puts the data into a checked model, which makes it a [`Dynamics`].

use std::collections::HashMap;
use std::sync::Arc;

use super::checked::Checked;
use super::datasets::{Contents, Inputs};
use super::observed::{self, Purpose};
use super::ranges::{self, LEAST_CODE, Places, Role};
use super::scope::{TURN_OF, field_names};
use super::trials::Trials;
use super::{Dynamics, Expression, Field, Law, Term, TermKind, Velocity, exactness, outlets};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::domain::Layout;

pub(super) const FILL_HINT: &str =
    "complete the file, or say what to use instead with `fill = NUMBER` in its `data` line";

pub(super) fn dynamics(checked: &mut Checked, inputs: &Inputs, purpose: Purpose) -> Result<Dynamics> {
    let trials = &Trials::new(&checked.parameters);
    let mut binder = Binder { inputs, trials, derived: HashMap::new() };
    for term in checked.species.iter_mut().flat_map(|species| &mut species.terms) {
        check_flow(term, inputs)?;
        for (role, expression) in term.kind.expressions_mut() {
            binder.coefficient(expression, role, &term.span)?;
        }
    }
    for coupling in &mut checked.couplings {
        binder.coefficient(&mut coupling.rate, Role::Any("the rate"), &coupling.span)?;
        binder.coefficient(&mut coupling.yield_factor, Role::Any("the yield"), &coupling.span)?;
    }
    let first = &checked.observes[0];
    let mut law = first.law.clone();
    match &mut law {
        Law::Averaged { window, .. } => binder.coefficient(window, Role::Positive("the window"), &first.span)?,
        Law::Snapshot { time } => binder.coefficient(time, Role::Positive("the time"), &first.span)?,
        Law::Stationary { .. } => {}
    }
    let observations = checked.observes.iter().map(|observe| observed::observation(observe, &mut binder, purpose));
    let dynamics = Dynamics {
        domain: inputs.domain.clone(),
        parameter_names: checked.parameters.iter().map(|parameter| parameter.name.clone()).collect(),
        observations: observations.collect::<Result<_>>()?,
        species: std::mem::take(&mut checked.species),
        couplings: std::mem::take(&mut checked.couplings),
        law,
    };
    exactness::check(&dynamics, inputs, trials)?;
    outlets::check(&dynamics, inputs, trials)?;
    Ok(dynamics)
}

fn check_flow(term: &Term, inputs: &Inputs) -> Result<()> {
    match (&term.kind, &inputs.domain.layout) {
        (TermKind::Advection { velocity: Velocity::Flow(_), .. }, Layout::Graph(graph)) if !graph.has_flow => {
            Err(Diagnostic::input("this graph has no flow to carry anything")
                .at(&term.span)
                .hint("give the file of edges a column `flow`"))
        }
        _ => Ok(()),
    }
}

pub(super) struct Binder<'a> {
    pub inputs: &'a Inputs,
    pub trials: &'a Trials,
    /// Coordinates and angles, so that each is held once.
    derived: HashMap<String, Arc<Field>>,
}

impl Binder<'_> {
    fn coefficient(&mut self, expression: &mut Expression, role: Role, span: &Span) -> Result<()> {
        let places = Places::Cells(self.inputs);
        let complete = |name: &str| {
            let field = self.on_cells(name)?;
            match places.find(&[name], |cell| field.values[cell].is_nan()) {
                Some((_, place)) => Err(self.missing(name, &place)),
                None => Ok(field),
            }
        };
        *expression = substitute(expression, complete).map_err(|error| error.at(span))?;
        ranges::check(expression, role, places, self.trials, LEAST_CODE).map_err(|error| error.at(span))
    }

    fn missing(&self, name: &str, place: &str) -> Diagnostic {
        let error = Diagnostic::input(format!("`{name}` has no value{place}"));
        match self.inputs.set(name) {
            Ok(set) => error.related(&set.span, "read here").hint(FILL_HINT),
            Err(_) => error.hint("give every node its coordinates"),
        }
    }

    /// A data set, a coordinate or an angle, with one value a cell.
    pub fn on_cells(&mut self, name: &str) -> Result<Arc<Field>> {
        if self.inputs.sets.iter().any(|set| set.name == name) {
            return self.inputs.on_cells(name);
        }
        if let Some(field) = self.derived.get(name) {
            return Ok(field.clone());
        }
        let values = match name.strip_prefix(TURN_OF) {
            Some(data) => {
                turn(self.inputs, data)?.cloned().unwrap_or_else(|| vec![0.0; self.inputs.domain.cell_count()])
            }
            None => self.coordinate(name)?,
        };
        let field = Arc::new(Field { name: name.to_owned(), values });
        self.derived.insert(name.to_owned(), field.clone());
        Ok(field)
    }

    fn coordinate(&self, name: &str) -> Result<Vec<f64>> {
        let domain = &self.inputs.domain;
        let axis = usize::from(name == "y" || name == "lat");
        match domain.coordinate_names().get(axis) {
            Some(&own) if own == name || name == "x" || name == "y" => {
                Ok(domain.centres.iter().map(|centre| centre[axis]).collect())
            }
            Some(own) => Err(Diagnostic::input(format!(
                "this domain has no `{name}`, since it is not in longitude and latitude"
            ))
            .hint(format!("use `{own}`"))),
            None => Err(Diagnostic::input(format!("this graph has no coordinate `{name}`"))
                .hint("give the file of nodes columns `x` and `y`, or `lon` and `lat`")),
        }
    }
}

/// The angles by which a grid-relative data set is turned from east and north.
pub(super) fn turn<'a>(inputs: &'a Inputs, name: &str) -> Result<Option<&'a Vec<f64>>> {
    Ok(match inputs.contents(name)? {
        Contents::Field(field) => field.turn.as_ref(),
        _ => None,
    })
}

/// The expression with each field in it replaced by what `find` gives for its name.
pub(super) fn substitute(
    expression: &Expression,
    mut find: impl FnMut(&str) -> Result<Arc<Field>>,
) -> Result<Expression> {
    let fields = field_names(expression).into_iter().map(|name| find(&name).map(|field| (name, field)));
    let fields = fields.collect::<Result<HashMap<_, _>>>()?;
    Ok(expression.map_leaves(&|leaf| match leaf {
        Expression::Field(field) => fields.get(&field.name).cloned().map(Expression::Field),
        _ => None,
    }))
}
