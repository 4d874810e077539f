//! The parser that pest makes of the grammar, with its `Rule`.

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/ou.pest"]
pub(super) struct Grammar;
