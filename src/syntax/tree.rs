//! The syntax tree: what a file says, before any name means anything.

use std::fmt;

use crate::diagnostic::Span;

/// A name, or a text without its quotes.
#[derive(Clone, Debug)]
pub(crate) struct Word {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Statement {
    pub declaration: Declaration,
    /// The keyword and what it names, which is always on one line.
    pub head: Span,
    /// The comment after the declaration, on the same line.
    pub comment: Option<String>,
}

#[derive(Clone, Debug)]
pub(crate) enum Declaration {
    Domain(Call),
    Data {
        name: Word,
        reader: Call,
        conditions: Vec<Condition>,
    },
    Param {
        name: Word,
        prior: Call,
        grouping: Option<Grouping>,
    },
    Repeat {
        name: Word,
        values: Formula,
    },
    Let {
        name: Word,
        value: Formula,
    },
    Species {
        name: Word,
        terms: Vec<Call>,
    },
    /// The options are held as a call of `couple`.
    Couple {
        from: Word,
        to: Word,
        options: Call,
    },
    Observe {
        data: Word,
        law: Call,
    },
    Extends(Word),
    Remove(Key),
}

/// What a declaration is known by, when a variant replaces or removes it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Key {
    Domain,
    Name(String),
    Couple(String, String),
    Observe(String),
}

impl Declaration {
    /// `extends` and `remove` declare nothing, and have no key.
    pub fn key(&self) -> Option<Key> {
        match self {
            Self::Domain(_) => Some(Key::Domain),
            Self::Couple { from, to, .. } => Some(Key::Couple(from.text.clone(), to.text.clone())),
            Self::Observe { data, .. } => Some(Key::Observe(data.text.clone())),
            _ => self.name().map(|name| Key::Name(name.text.clone())),
        }
    }

    /// The name that it declares.
    pub fn name(&self) -> Option<&Word> {
        match self {
            Self::Data { name, .. }
            | Self::Param { name, .. }
            | Self::Let { name, .. }
            | Self::Repeat { name, .. }
            | Self::Species { name, .. } => Some(name),
            _ => None,
        }
    }

    /// The data set that it observes.
    pub fn observed(&self) -> Option<&str> {
        if let Self::Observe { data, .. } = self { Some(&data.text) } else { None }
    }

    /// The names that the value of a `let`, a `repeat`, a data set or the domain depends on.
    pub fn names_used(&self) -> Vec<(&str, &Span)> {
        fn arguments(call: &Call) -> impl Iterator<Item = &Formula> {
            call.arguments.iter().map(|argument| &argument.value)
        }
        let formulas: Vec<&Formula> = match self {
            Self::Let { value, .. } | Self::Repeat { values: value, .. } => vec![value],
            Self::Data { reader, conditions, .. } => {
                arguments(reader).chain(conditions.iter().map(|one| &one.value)).collect()
            }
            Self::Domain(call) => arguments(call).collect(),
            _ => Vec::new(),
        };
        let mut names = Vec::new();
        formulas.into_iter().for_each(|formula| formula.for_each_name(&mut |name, span| names.push((name, span))));
        names
    }
}

impl fmt::Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Domain => write!(formatter, "domain"),
            Self::Name(name) => write!(formatter, "{name}"),
            Self::Couple(from, to) => write!(formatter, "{from} -> {to}"),
            Self::Observe(data) => write!(formatter, "observe {data}"),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub function: Word,
    pub arguments: Vec<Argument>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Argument {
    pub name: Option<Word>,
    pub value: Formula,
}

/// `per THING by "COLUMN"`
#[derive(Clone, Debug)]
pub(crate) struct Grouping {
    pub per: Word,
    pub by: Option<Word>,
}

/// One `column = value` of a `where`.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub column: Word,
    pub value: Formula,
}

/// An expression as it was written.
#[derive(Clone, Debug)]
pub(crate) struct Formula {
    pub kind: FormulaKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum FormulaKind {
    Number(f64),
    Text(String),
    Name(String),
    Call(Box<Call>),
    Negate(Box<Formula>),
    Binary(Operator, Box<Formula>, Box<Formula>),
    Range(Box<Formula>, Box<Formula>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

impl Formula {
    /// Calls `visit` on every name used as a value, from left to right.
    pub fn for_each_name<'a>(&'a self, visit: &mut impl FnMut(&'a str, &'a Span)) {
        match &self.kind {
            FormulaKind::Number(_) | FormulaKind::Text(_) => {}
            FormulaKind::Name(name) => visit(name, &self.span),
            FormulaKind::Call(call) => call.arguments.iter().for_each(|argument| argument.value.for_each_name(visit)),
            FormulaKind::Negate(operand) => operand.for_each_name(visit),
            FormulaKind::Binary(_, left, right) | FormulaKind::Range(left, right) => {
                left.for_each_name(visit);
                right.for_each_name(visit);
            }
        }
    }
}
