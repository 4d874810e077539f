//! Puts the values of data sets into expressions.

use std::collections::HashMap;
use std::sync::Arc;

use super::datasets::Contents;
use super::expression::Placement;
use super::groups::Groups;
use super::inputs::Inputs;
use super::ranges::{LEAST_CODE, Places, Role};
use super::scope::{TURN_OF, field_names};
use super::trials::Trials;
use super::{Expression, Field, number, ranges};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::domain::Crs;

pub(super) const FILL_HINT: &str =
    "complete the file, or say what to use instead with `fill = NUMBER` in its `data` line";

pub(super) struct Binder<'a> {
    pub inputs: &'a Inputs,
    pub groups: &'a Groups,
    pub trials: &'a Trials,
    /// Coordinates and angles, so that each is held once.
    pub derived: HashMap<String, Arc<Field>>,
}

impl Binder<'_> {
    pub fn coefficient(&mut self, expression: &mut Expression, role: Role, span: &Span) -> Result<()> {
        let (inputs, groups, places) = (self.inputs, self.groups, Places::Cells(self.inputs));
        let mut complete = |name: &str| {
            let field = self.on_cells(name)?;
            match places.find(&[name], |cell| field.values[cell].is_nan()) {
                Some((_, place)) => Err(self.missing(name, &place)),
                None => Ok(field),
            }
        };
        let bound = groups
            .on_cells(expression, inputs, &mut complete)
            .and_then(|with_members| substitute(&with_members, complete));
        *expression = bound.and_then(|bound| self.with_points_placed(&bound)).map_err(|error| error.at(span))?;
        ranges::check(expression, role, places, self.trials, LEAST_CODE).map_err(|error| error.at(span))
    }

    fn with_points_placed(&self, expression: &Expression) -> Result<Expression> {
        let domain = &self.inputs.domain;
        let placed = expression.map_leaves(&|leaf| {
            let Expression::Point(own) = leaf else { return None };
            Some(Expression::Point(Arc::new(Placement { domain: Some(domain.clone()), ..Placement::clone(own) })))
        });
        let mut fault = None;
        placed.any_operand(&mut |operand| {
            let Expression::Point(own) = operand else { return false };
            if own.in_degrees && domain.crs == Crs::Plane {
                let error =
                    Diagnostic::input("this domain is not on the Earth, so a `point` on it has no `lon` and `lat`");
                fault = Some(error.hint("write `point(x = X, y = Y)`"));
            } else if !operand.has_parameters() && own.densities(own.place_at(&[])).is_none() {
                let [x, y] = own.place_at(&[]).map(number);
                let error = Diagnostic::input(format!("the `point` at {x}, {y} is outside the domain"));
                fault = Some(error.hint(format!("the domain is {}", domain.describe())));
            }
            fault.is_some()
        });
        fault.map_or(Ok(placed), Err)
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
