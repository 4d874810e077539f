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
    /// The data set or the repeat after `per`.
    pub per: String,
    /// The column after `by`.
    pub by: Option<String>,
    pub extent: Extent,
}

/// Where a member applies, for maps.
#[derive(Clone, Debug)]
pub(crate) enum Extent {
    Repeat,
    /// The position and the cell of each of its distinct places, over all repeats.
    Points(Vec<([f64; 2], usize)>),
    /// In the first repeat.
    Cells(Vec<usize>),
}
