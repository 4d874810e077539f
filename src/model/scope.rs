//! Resolves names and works out expressions, without reading any file but those of `number`s.
//!
//! Until `bind` fills them in, data sets, coordinates, groups and latent fields are [`Field`]s with a name and no values,
//! and parameters are counted among all that are declared.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::arguments::Arguments;
use super::datasets::DataSet;
use super::expression::Placement;
use super::ordering::values_in_order;
use super::program::{Entry, Program};
use super::series::Series;
use super::unknowns::MATERN;
use super::value::Value;
use super::{Binary, Expression, Field, Unary, Velocity};
use crate::data::{self, Number};
use crate::diagnostic::{Diagnostic, Result, closest};
use crate::syntax::{Call, Declaration, Formula, FormulaKind, Key, Word};

pub(super) const FUNCTIONS: [(&str, Unary); 6] = [
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
];

/// Starts the name of the field of angles by which a data set's axes are turned from east and north.
pub(super) const TURN_OF: &str = "turn of ";

/// What the domain's declaration alone says about it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Space {
    Line,
    Surface,
    Graph,
}

enum Meaning {
    Parameter(usize),
    /// A group with a member for each point, region or class, or a latent field.
    UnknownField,
    Data {
        is_shapes: bool,
    },
    Species(usize),
    /// A faulty `let` that is inherited counts only if something uses it.
    Let(Result<Value>),
}

pub(super) struct Scope<'a> {
    pub program: &'a Program,
    pub space: Space,
    /// The data sets whose files say that they are measured along the axes of their own grid.
    grid_relative: &'a [String],
    meanings: HashMap<&'a str, Meaning>,
    repeat: Option<Result<Series>>,
    /// What the `number`s that could be read hold.
    pub numbers: HashMap<&'a str, Number>,
}

impl<'a> Scope<'a> {
    /// `turn` counts the values of the `repeat`.
    pub fn new(program: &'a Program, space: Space, grid_relative: &'a [String], turn: usize) -> Result<Self> {
        let mut scope =
            Self { program, space, grid_relative, meanings: HashMap::new(), repeat: None, numbers: HashMap::new() };
        let (mut parameters, mut species) = (0.., 0..);
        for (_, declaration) in program.declarations() {
            let meaning = match declaration {
                Declaration::Param { prior, grouping, .. } => {
                    let repeat = program.repeat().map(|name| &name.text);
                    let varies = prior.function.text == MATERN
                        || grouping.as_ref().is_some_and(|own| Some(&own.per.text) != repeat);
                    parameters
                        .next()
                        .map(|index| if varies { Meaning::UnknownField } else { Meaning::Parameter(index) })
                }
                Declaration::Species { .. } => species.next().map(Meaning::Species),
                Declaration::Data { reader, .. } => Some(Meaning::Data { is_shapes: reader.function.text == "shapes" }),
                _ => None,
            };
            scope.meanings.extend(declaration.name().map(|name| name.text.as_str()).zip(meaning));
        }
        for (name, entry) in values_in_order(program)? {
            let value = scope.work_out(name, entry, turn);
            scope.meanings.insert(name, Meaning::Let(value));
        }
        Ok(scope)
    }

    fn work_out(&mut self, name: &'a str, entry: &Entry, turn: usize) -> Result<Value> {
        match &entry.statement.declaration {
            Declaration::Let { value, .. } => self.value(value),
            Declaration::Repeat { values, .. } => {
                let series = self.value(values).and_then(|given| Series::new(name, given, &values.span));
                self.repeat.insert(series).as_ref().map(|series| series.values[turn].clone()).map_err(Clone::clone)
            }
            _ => {
                let set = DataSet::check(entry, self)?;
                let number = data::read_number(&set.request).map_err(|error| set.blame(error))?;
                let value = Value::Number(Expression::Constant(number.value));
                self.numbers.insert(name, number);
                value.checked().map_err(|error| error.at(&set.span))
            }
        }
    }

    pub fn into_repeat(self) -> Result<Option<Series>> {
        self.repeat.transpose()
    }

    /// Reports the faults in the `let`s of the model's own file, used or not.
    pub fn check_own_lets(&self) -> Result<()> {
        let own = self
            .program
            .declarations()
            .filter(|(entry, found)| !entry.inherited && matches!(found, Declaration::Let { .. }));
        for name in own.filter_map(|(_, declaration)| declaration.name()) {
            if let Some(Meaning::Let(Err(error))) = self.meanings.get(name.text.as_str()) {
                return Err(error.clone());
            }
        }
        Ok(())
    }

    pub fn value(&self, formula: &Formula) -> Result<Value> {
        self.evaluate(formula)?.within_limits().map_err(|error| error.at(&formula.span))
    }

    fn evaluate(&self, formula: &Formula) -> Result<Value> {
        let value = match &formula.kind {
            FormulaKind::Number(number) => Ok(Value::Number(Expression::Constant(*number))),
            FormulaKind::Text(text) => Ok(Value::Text(text.clone())),
            FormulaKind::Name(name) => self.resolve(name),
            FormulaKind::Call(call) => self.apply(call),
            FormulaKind::Negate(operand) => self.evaluate(operand)?.negate(),
            FormulaKind::Binary(operator, left, right) => {
                self.evaluate(left)?.combine(*operator, self.evaluate(right)?)
            }
            FormulaKind::Range(low, high) => Value::range(self.evaluate(low)?, self.evaluate(high)?),
        };
        value.and_then(Value::checked).map_err(|error| error.at(&formula.span))
    }

    fn resolve(&self, name: &str) -> Result<Value> {
        let field = || Value::Number(unbound(name.to_owned()));
        match (self.meanings.get(name), name) {
            (Some(Meaning::Parameter(index)), _) => Ok(Value::Number(Expression::Parameter(*index))),
            (Some(Meaning::Let(value)), _) => value.clone(),
            (Some(Meaning::Data { is_shapes: false } | Meaning::UnknownField), _) => Ok(field()),
            (Some(Meaning::Data { is_shapes: true }), _) => Err(Diagnostic::input(format!(
                "`{name}` holds shapes, which have no values"
            ))
            .hint("shapes serve as a `mask`, as the outline of a `mesh`, as the regions of a `graph`, and on maps")),
            (Some(Meaning::Species(_)), _) => {
                Err(Diagnostic::input(format!("the species `{name}` cannot be part of an expression"))
                    .hint("the model is linear: `decay(RATE)` already acts in proportion to the species")
                    .hint(format!("to let it feed another, write `couple {name} -> OTHER (rate = RATE)`")))
            }
            (None, "pi") => Ok(Value::Number(Expression::Constant(std::f64::consts::PI))),
            (None, "true" | "false") => Ok(Value::Truth(name == "true")),
            (None, "y" | "lat") if self.space == Space::Line => {
                Err(Diagnostic::input(format!("a line has no `{name}`"))
                    .hint("its only coordinate is `x`; give the grid a `y` and an `ny` to make it a surface"))
            }
            (None, "x" | "y" | "lon" | "lat") => Ok(field()),
            (None, "flow") if self.space == Space::Graph => {
                Ok(Value::Velocity(Velocity::Flow(Expression::Constant(1.0))))
            }
            (None, "flow") => Err(Diagnostic::input("only a graph has a `flow`")
                .hint("on a grid or a mesh, build a velocity with `vector(u, v)`")),
            (None, _) => {
                let mut known = self.program.names(|declaration| !matches!(declaration, Declaration::Species { .. }));
                known.extend(["pi", "true", "false", "lon", "lat"]);
                known.extend((self.space == Space::Graph).then_some("flow"));
                let error = self.undeclared(name);
                Err(match closest(name, &known) {
                    _ if name.ends_with(['²', '³']) => error.hint("a power is written as in `x^2`"),
                    Some(near) => error.hint(format!("did you mean `{near}`?")),
                    None => error.hint(format!("declare it with `param {name} ~ ...`, `let {name} = ...` or `data`")),
                })
            }
        }
    }

    fn undeclared(&self, name: &str) -> Diagnostic {
        let error = Diagnostic::input(format!("`{name}` is not declared"));
        match self.program.removed.iter().find(|(key, _)| *key == Key::Name(name.to_owned())) {
            Some((_, span)) => error.related(span, "it is removed here"),
            None => error,
        }
    }

    fn apply(&self, call: &Call) -> Result<Value> {
        let name = call.function.text.as_str();
        let count = |expected: usize, usage: &str| {
            if call.arguments.len() == expected && call.arguments.iter().all(|argument| argument.name.is_none()) {
                return Ok(());
            }
            let amount = if expected == 1 { "one argument, without a name" } else { "two arguments, without names" };
            Err(Diagnostic::input(format!("`{name}` takes {amount}")).hint(usage))
        };
        let argument = |index: usize| self.field(&call.arguments[index].value, &format!("an argument of `{name}`"));
        if let Some(&(_, function)) = FUNCTIONS.iter().find(|(function, _)| *function == name) {
            count(1, &format!("write `{name}(a)`"))?;
            return Ok(Value::Number(Expression::unary(function, argument(0)?)));
        }
        match (name, self.space) {
            ("min" | "max", _) => {
                count(2, &format!("write `{name}(a, b)`, or `{name}(a, {name}(b, c))`"))?;
                let operator = if name == "min" { Binary::Min } else { Binary::Max };
                Ok(Value::Number(Expression::binary(operator, argument(0)?, argument(1)?)))
            }
            ("vector", Space::Line) => {
                count(1, "on a line, a velocity is `vector(u)`")?;
                Ok(Value::Velocity(Velocity::Components([argument(0)?, Expression::Constant(0.0)])))
            }
            ("vector", Space::Surface) => {
                count(2, "on a surface, a velocity is `vector(eastward, northward)`")?;
                Ok(Value::Velocity(Velocity::Components(self.east_and_north([argument(0)?, argument(1)?])?)))
            }
            ("vector", Space::Graph) => Err(Diagnostic::input("a graph has no east or north, so no `vector`")
                .hint("`advection(RATE * flow)` carries along the edges")),
            ("point", _) => self.point(call).map(|placement| Value::Number(Expression::Point(Arc::new(placement)))),
            _ => Err(self.no_function(name).at(&call.function.span)),
        }
    }

    fn point(&self, call: &Call) -> Result<Placement> {
        if self.space == Space::Graph {
            return Err(Diagnostic::input("a graph has no places between its nodes, so no `point`")
                .hint("give each node that may hold the source a parameter, with `per`"));
        }
        let options =
            Arguments::named(call, if self.space == Space::Line { &["x"] } else { &["x", "y", "lon", "lat"] })?;
        let in_degrees = options.get("lon").or(options.get("lat")).is_some();
        if let Some(other) = options.get("x").or(options.get("y")).filter(|_| in_degrees) {
            let error = Diagnostic::input("a `point` has `x` and `y`, or `lon` and `lat`, but not both kinds");
            return Err(error.at(&other.span).hint("keep one pair"));
        }
        let [east, north] = if in_degrees { ["lon", "lat"] } else { ["x", "y"] };
        let coordinate = |name| self.scalar(options.required(name)?, &format!("a point's `{name}`"));
        let place =
            [coordinate(east)?, if self.space == Space::Line { Expression::Constant(0.0) } else { coordinate(north)? }];
        Ok(Placement { place, in_degrees, domain: None })
    }

    fn east_and_north(&self, parts: [Expression; 2]) -> Result<[Expression; 2]> {
        use Binary::{Add, Multiply, Subtract};
        let turned = |part| field_names(part).into_iter().find(|name| self.grid_relative.contains(name));
        let angle = match parts.each_ref().map(turned) {
            [None, None] => return Ok(parts),
            [Some(name), Some(_)] => unbound(format!("{TURN_OF}{name}")),
            [Some(name), None] | [None, Some(name)] => {
                return Err(Diagnostic::input(format!("`{name}` is along its file's grid, but the other part is not"))
                    .hint("both parts are needed to turn a wind to east and north; take them from the same product"));
            }
        };
        let part = |axis: usize, function| {
            Expression::binary(Multiply, parts[axis].clone(), Expression::unary(function, angle.clone()))
        };
        Ok([
            Expression::binary(Subtract, part(0, Unary::Cos), part(1, Unary::Sin)),
            Expression::binary(Add, part(0, Unary::Sin), part(1, Unary::Cos)),
        ])
    }

    fn no_function(&self, name: &str) -> Diagnostic {
        let error = Diagnostic::input(format!("there is no function `{name}`"));
        let mut known: Vec<_> = FUNCTIONS.iter().map(|(name, _)| *name).collect();
        known.extend(["min", "max", "vector", "point"]);
        match name {
            "points" => {
                error.hint("a file is read by `data NAME = points(\"FILE\")`, and one place is `point(x = X, y = Y)`")
            }
            MATERN => error.hint("it is a prior: declare `param NAME ~ matern(sd = S, range = R)`, and use that name"),
            "field" | "shapes" | "number" => error.hint(format!("a file is read by `data NAME = {name}(\"FILE\")`")),
            "ln" => error.hint("`log` is the natural logarithm"),
            _ if self.meanings.contains_key(name) => error.hint(format!("to multiply, write `{name} * (...)`")),
            _ => error.suggest(name, "functions", &known),
        }
    }

    /// A scalar or a field. Here and below, `role` says in messages what the formula is for.
    pub fn field(&self, formula: &Formula, role: &str) -> Result<Expression> {
        match self.value(formula)? {
            Value::Number(number) => Ok(number),
            other => Err(mismatch(formula, role, "a number or a field", &other).hint(other.advice())),
        }
    }

    pub fn scalar(&self, formula: &Formula, role: &str) -> Result<Expression> {
        match self.value(formula)? {
            Value::Number(number) if number.is_scalar() => Ok(number),
            field @ Value::Number(_) => Err(mismatch(formula, role, "one number", &field)
                .hint("it cannot vary in space, so it cannot use data or coordinates")),
            other => Err(mismatch(formula, role, "one number", &other).hint(other.advice())),
        }
    }

    /// A scalar, or one that holds groups and so is a scalar for each of their members.
    pub fn of_unknowns(&self, formula: &Formula, role: &str) -> Result<Expression> {
        let is_unknown = |name: &String| matches!(self.meanings.get(name.as_str()), Some(Meaning::UnknownField));
        match self.value(formula)? {
            Value::Number(number) if !number.holds_a_point() && field_names(&number).iter().all(is_unknown) => {
                Ok(number)
            }
            _ => self.scalar(formula, role),
        }
    }

    pub fn constant(&self, formula: &Formula, role: &str) -> Result<f64> {
        self.scalar(formula, role)?.constant().ok_or_else(|| {
            Diagnostic::input(format!("{role} must be a constant, but this depends on a parameter"))
                .at(&formula.span)
                .hint("use numbers, and `let`s that hold numbers")
        })
    }

    pub fn text(&self, formula: &Formula, role: &str) -> Result<String> {
        let in_quotes = || format!("put it in quotes: `\"{}\"`", formula.span.text());
        match (self.value(formula), &formula.kind) {
            (Ok(Value::Text(text)), _) => Ok(text),
            (Ok(other), _) => Err(mismatch(formula, role, "a text", &other).hint(in_quotes())),
            (Err(_), FormulaKind::Name(name)) if !matches!(self.meanings.get(name.as_str()), Some(Meaning::Let(_))) => {
                Err(Diagnostic::input(format!("{role} must be a text")).at(&formula.span).hint(in_quotes()))
            }
            (Err(error), _) => Err(error),
        }
    }

    /// The index of the text among `choices`.
    pub fn choice(&self, formula: &Formula, role: &str, choices: &[&str]) -> Result<usize> {
        let text = self.text(formula, role)?;
        choices.iter().position(|choice| *choice == text).ok_or_else(|| {
            Diagnostic::input(format!("{role} cannot be \"{text}\" here"))
                .at(&formula.span)
                .suggest(&text, "choices", choices)
        })
    }

    pub fn truth(&self, formula: &Formula, role: &str) -> Result<bool> {
        match self.value(formula) {
            Ok(Value::Truth(truth)) => Ok(truth),
            _ => Err(Diagnostic::input(format!("{role} must be `true` or `false`"))
                .at(&formula.span)
                .hint("write it in small letters and without quotes")),
        }
    }

    /// The index of a species.
    pub fn species(&self, name: &Word) -> Result<usize> {
        match self.meanings.get(name.text.as_str()) {
            Some(Meaning::Species(index)) => Ok(*index),
            _ => Err(self.not_among(name, "species", "species", |found| matches!(found, Declaration::Species { .. }))),
        }
    }

    /// Checks that `name` is a data set's.
    pub fn data(&self, name: &Word) -> Result<()> {
        match self.meanings.get(name.text.as_str()) {
            Some(Meaning::Data { .. }) => Ok(()),
            _ if self
                .program
                .names(|found| matches!(found, Declaration::Data { .. }))
                .contains(&name.text.as_str()) =>
            {
                Ok(())
            }
            _ => Err(self.not_among(name, "data set", "data sets", |found| matches!(found, Declaration::Data { .. }))),
        }
    }

    fn not_among(&self, name: &Word, singular: &str, plural: &str, fits: fn(&Declaration) -> bool) -> Diagnostic {
        let error = match self.meanings.contains_key(name.text.as_str()) {
            true => Diagnostic::input(format!("`{}` is not a {singular}", name.text)),
            false => self.undeclared(&name.text),
        };
        error.at(&name.span).suggest(&name.text, plural, &self.program.names(fits))
    }
}

fn unbound(name: String) -> Expression {
    Expression::Field(Arc::new(Field { name, values: Vec::new() }))
}

/// The names of the data sets and coordinates in an expression.
pub(super) fn field_names(expression: &Expression) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    expression.any_operand(&mut |operand| {
        match operand {
            Expression::Field(field) => _ = names.insert(field.name.clone()),
            Expression::Patchwork(patchwork) => names.extend(patchwork.amounts.clone()),
            _ => {}
        }
        false
    });
    names
}

pub(super) fn mismatch(formula: &Formula, role: &str, expected: &str, found: &Value) -> Diagnostic {
    Diagnostic::input(format!("{role} must be {expected}, but this is {}", found.describe())).at(&formula.span)
}

/// A formula that has to be just a name, such as the species of a law.
pub(super) fn bare_name(formula: &Formula, role: &str, hint: &str) -> Result<Word> {
    match &formula.kind {
        FormulaKind::Name(name) => Ok(Word { text: name.clone(), span: formula.span.clone() }),
        _ => Err(Diagnostic::input(format!("{role} must be a name, without quotes or arithmetic"))
            .at(&formula.span)
            .hint(hint)),
    }
}
