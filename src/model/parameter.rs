//! One unknown number.

use super::prior::Prior;
use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    /// That of a member has its label, as in `factor[Kyger Creek]`.
    pub name: String,
    pub member: Option<Member>,
    pub prior: Prior,
    /// The comment at the end of its line.
    pub description: Option<String>,
    pub span: Span,
}

/// A parameter's place in a group.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub group: String,
    pub label: String,
}
