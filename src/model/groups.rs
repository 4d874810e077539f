//! Puts the members of groups into expressions, cell by cell or row by row.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::expression::{Entry, Patchwork};
use super::members::Members;
use super::scope::field_names;
use super::{Binary, Contents, Expression, Field, Inputs, Unary};
use crate::diagnostic::{Diagnostic, Result};

/// A group with a member for each point, region or class. One with a member for each repeat is a plain parameter.
#[derive(Clone)]
pub(super) struct Group {
    pub name: String,
    pub data: String,
    /// The parameter of its first member.
    pub first: usize,
    pub members: Members,
}

/// What the unknowns stand for in one repeat.
#[derive(Clone)]
pub(super) struct Groups {
    /// For each declared unknown that is one number here, its parameter.
    pub places: Vec<Option<usize>>,
    pub all: Vec<Group>,
}

/// Somewhere that an expression is worked out.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// The cell or the observation whose value it adds to.
    pub index: usize,
    pub cell: usize,
    /// For a point, its row of the table.
    pub row: Option<usize>,
    pub weight: f64,
}

/// Finds a data set or a coordinate on the cells.
pub(super) type Finder<'a> = &'a mut dyn FnMut(&str) -> Result<Arc<Field>>;

impl Groups {
    pub fn named(&self, name: &str) -> Option<&Group> {
        self.all.iter().find(|group| group.name == name)
    }

    /// With its parameters counted among all of the model's, and not among the declared ones.
    pub fn renumbered(&self, expression: &Expression) -> Expression {
        expression.map_leaves(&|leaf| match leaf {
            Expression::Parameter(index) => self.places[*index].map(Expression::Parameter),
            _ => None,
        })
    }

    pub fn within(&self, expression: &Expression) -> Vec<&Group> {
        field_names(expression).iter().filter_map(|name| self.named(name)).collect()
    }

    /// An argument of the prior of `owner`, for its member at one place.
    pub fn at(&self, argument: &Expression, owner: &str, cell: usize, row: Option<usize>) -> Result<Expression> {
        let mut members = HashMap::new();
        for name in field_names(argument) {
            let fits = |group: &&Group| {
                self.named(owner)
                    .is_some_and(|own| own.data == group.data || matches!(group.members, Members::Cells(_)))
            };
            let member =
                self.named(&name).filter(fits).and_then(|group| Some(group.first + group.members.at(cell, row)?));
            let Some(member) = member else {
                return Err(Diagnostic::input(format!(
                    "the prior of `{owner}` cannot use `{name}`, which varies in space"
                ))
                .hint("an argument is a number, a parameter, or a group that has one member for each of this one's"));
            };
            members.insert(name, Expression::Parameter(member));
        }
        Ok(replace_fields(argument, &members))
    }

    /// For an `offset` or an `error_sd`, at the observed places.
    pub fn at_sites(&self, expression: &Expression, sites: &[Place], find: Finder) -> Result<Expression> {
        match expression {
            _ if self.within(expression).is_empty() => Ok(expression.clone()),
            _ if self.holds_only_groups(expression) => self.patchwork(expression, sites, sites.len(), None, find),
            _ => map_operands(expression, |operand| self.at_sites(operand, sites, find)),
        }
    }

    /// For a coefficient, in every cell.
    pub fn on_cells(&self, expression: &Expression, inputs: &Inputs, find: Finder) -> Result<Expression> {
        let (groups, cells) = (self.within(expression), inputs.domain.cell_count());
        let of_rows = groups.iter().find(|group| matches!(group.members, Members::Rows(_)));
        match (expression, of_rows) {
            _ if groups.is_empty() => Ok(expression.clone()),
            (_, None) if self.holds_only_groups(expression) => {
                let places = Vec::from_iter((0..cells).map(|cell| Place { index: cell, cell, row: None, weight: 1.0 }));
                self.patchwork(expression, &places, cells, None, find)
            }
            (Expression::Binary(Binary::Multiply | Binary::Divide, ..), Some(_)) => {
                self.product(expression, inputs, find)
            }
            (Expression::Field(_), Some(group)) => Err(without_points(group)),
            _ => map_operands(expression, |operand| self.on_cells(operand, inputs, find)),
        }
    }

    /// Sums are kept apart, since each of their terms may then be linear in few members.
    fn holds_only_groups(&self, expression: &Expression) -> bool {
        !matches!(expression, Expression::Binary(Binary::Add | Binary::Subtract, ..))
            && field_names(expression).iter().all(|name| self.named(name).is_some())
            && !expression.holds_a_point()
    }

    /// The factors that have a value for each row of some points scale those points' amounts, row by row.
    fn product(&self, expression: &Expression, inputs: &Inputs, find: Finder) -> Result<Expression> {
        let mut factors = Vec::new();
        split_product(expression, Binary::Multiply, &mut factors);
        let is_of_rows = |group: &&Group| matches!(group.members, Members::Rows(_));
        let scaling = |factor: &Expression| {
            self.within(factor).into_iter().filter(is_of_rows).find(|group| !field_names(factor).contains(&group.data))
        };
        let join = |whole, (operator, factor)| Expression::binary(operator, whole, factor);
        let mut whole = Expression::Constant(1.0);
        while let Some(group) = factors.iter().find_map(|(_, factor)| scaling(factor)) {
            let is_points = |(operator, factor): &(Binary, Expression)| {
                *operator == Binary::Multiply && matches!(factor, Expression::Field(field) if field.name == group.data)
            };
            let (Some(position), Contents::Points(points)) =
                (factors.iter().position(is_points), inputs.contents(&group.data)?)
            else {
                return Err(without_points(group));
            };
            let (amounts, volumes) = (factors.remove(position).1, &inputs.domain.volumes);
            let own =
                factors.extract_if(.., |(_, factor)| scaling(factor).is_some_and(|other| other.data == group.data));
            let scale = own.fold(Expression::Constant(1.0), join);
            if let Some(other) =
                self.within(&scale).into_iter().filter(is_of_rows).find(|other| other.data != group.data)
            {
                return Err(without_points(other));
            }
            let place = |point: &crate::data::Point| Place {
                index: point.cell,
                cell: point.cell,
                row: Some(point.row),
                weight: point.value / volumes[point.cell],
            };
            let places = Vec::from_iter(points.points.iter().map(place));
            whole =
                join(whole, (Binary::Multiply, self.patchwork(&scale, &places, volumes.len(), Some(amounts), find)?));
        }
        let rest = factors.into_iter().map(|(operator, factor)| Ok((operator, self.on_cells(&factor, inputs, find)?)));
        let rest = rest.collect::<Result<Vec<_>>>()?.into_iter().fold(Expression::Constant(1.0), join);
        Ok(join(rest, (Binary::Multiply, whole)))
    }

    /// Places with the same members and the same data share a scalar.
    fn patchwork(
        &self,
        expression: &Expression,
        places: &[Place],
        count: usize,
        amounts: Option<Expression>,
        find: Finder,
    ) -> Result<Expression> {
        let (groups, names) = (self.within(expression), field_names(expression));
        let data = names.iter().filter(|name| self.named(name).is_none()).map(|name| find(name));
        let data = data.collect::<Result<Vec<_>>>()?;
        if expression.holds_a_point() {
            return Err(
                Diagnostic::input("a value for each row cannot hold a `point`").hint("make it a term of its own")
            );
        }
        let (mut scalars, mut known, mut entries) = (Vec::new(), HashMap::new(), Vec::new());
        for (index, place) in places.iter().enumerate() {
            let member = |group: &&Group| group.members.at(place.cell, place.row).ok_or_else(|| without_member(group));
            let members = groups.iter().map(member).collect::<Result<Vec<_>>>()?;
            let values = Vec::from_iter(data.iter().map(|field| field.values[place.cell].to_bits()));
            let scalar = *known.entry((members, values)).or_insert_with_key(|(members, values)| {
                let of_groups = groups
                    .iter()
                    .zip(members)
                    .map(|(group, member)| (group.name.clone(), Expression::Parameter(group.first + member)));
                let of_data = data
                    .iter()
                    .zip(values)
                    .map(|(field, &bits)| (field.name.clone(), Expression::Constant(f64::from_bits(bits))));
                scalars.push(replace_fields(expression, &of_groups.chain(of_data).collect()));
                scalars.len() as u32 - 1
            });
            entries.push(Entry { place: place.index as u32, scalar, weight: place.weight, point: index as u32 });
        }
        entries.sort_by_key(|entry| entry.place);
        let written = amounts
            .iter()
            .fold(expression.clone(), |scale, amounts| Expression::binary(Binary::Multiply, scale, amounts.clone()));
        let amounts = amounts.as_ref().map(field_names).and_then(|mut names: BTreeSet<String>| names.pop_first());
        Ok(Expression::Patchwork(Arc::new(Patchwork { written, amounts, places: count, scalars, entries })))
    }
}

fn replace_fields(expression: &Expression, values: &HashMap<String, Expression>) -> Expression {
    expression
        .map_leaves(&|leaf| if let Expression::Field(field) = leaf { values.get(&field.name).cloned() } else { None })
}

fn map_operands(
    expression: &Expression,
    mut change: impl FnMut(&Expression) -> Result<Expression>,
) -> Result<Expression> {
    Ok(match expression {
        Expression::Unary(operator, operand) => Expression::unary(*operator, change(operand)?),
        Expression::Binary(operator, left, right) => Expression::binary(*operator, change(left)?, change(right)?),
        leaf => leaf.clone(),
    })
}

/// Each factor, with whether it multiplies or divides.
fn split_product(expression: &Expression, side: Binary, factors: &mut Vec<(Binary, Expression)>) {
    match expression {
        Expression::Binary(operator @ (Binary::Multiply | Binary::Divide), left, right) => {
            split_product(left, side, factors);
            split_product(right, if *operator == side { Binary::Multiply } else { Binary::Divide }, factors);
        }
        Expression::Unary(Unary::Negate, operand) => {
            factors.push((side, Expression::Constant(-1.0)));
            split_product(operand, side, factors);
        }
        factor => factors.push((side, factor.clone())),
    }
}

fn without_points(Group { name, data, .. }: &Group) -> Diagnostic {
    Diagnostic::input(format!("`{name}` has a value for each row of `{data}`, but here it does not scale those rows"))
        .hint(format!("multiply the points themselves, as in `{name} * {data}` or `{data} * exp({name})`"))
        .hint("a sum or a function of points is already summed into cells, and has no rows left")
}

fn without_member(Group { name, data, .. }: &Group) -> Diagnostic {
    Diagnostic::input(format!(
        "`{name}` has no member at some place where it is needed, since `{data}` has no value there"
    ))
    .hint(format!(
        "complete the file, or give such places a class with `fill = NUMBER`; `oumodel data MODEL {data}` shows them"
    ))
}
