//! From text to a syntax tree, by the grammar in `grammar/ou.pest`.

mod brackets;
mod errors;
mod grammar;
mod parser;
#[cfg(test)]
mod tests;
mod tree;

pub(crate) use errors::GROUP_FORM;
pub(crate) use parser::{MOST_OPERATORS, parse, parse_expression};
pub(crate) use tree::{
    Argument, Call, Condition, Declaration, Formula, FormulaKind, Grouping, Key, Operator, Statement, Word,
};
