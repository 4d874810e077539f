//! An unknown, as it was declared.

use super::prior::Prior;
use crate::diagnostic::Span;

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub name: String,
    pub prior: Prior,
    /// The comment at the end of its line.
    pub description: Option<String>,
    pub span: Span,
}
