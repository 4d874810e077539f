//! The one type for errors and warnings: a message, the place it points to, and hints.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

/// The result of anything that can fail with a [`Diagnostic`].
pub type Result<T> = std::result::Result<T, Diagnostic>;

/// A text that messages can point into.
#[derive(Debug)]
pub(crate) struct Source {
    /// The path as it is shown to the user.
    pub name: String,
    pub text: String,
}

/// A stretch of a [`Source`], in bytes.
#[derive(Clone)]
pub(crate) struct Span {
    pub source: Arc<Source>,
    pub range: Range<usize>,
}

impl Span {
    /// The range, made safe to slice the text with.
    fn clamped(&self) -> Range<usize> {
        let text = &self.source.text;
        let end = text.ceil_char_boundary(self.range.end);
        text.floor_char_boundary(self.range.start).min(end)..end
    }

    pub fn text(&self) -> &str {
        &self.source.text[self.clamped()]
    }

    /// The line on which the span starts, from 1.
    pub fn line(&self) -> usize {
        1 + self.source.text[..self.clamped().start].matches('\n').count()
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.source.name, self.line())
    }
}

/// Who has to act on a diagnostic. It decides the exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// A fault in the model, the data or the arguments.
    Input,
    /// Any other failure: a full disk, an interruption.
    Failure,
    /// A reason to doubt a result.
    Warning,
    /// Something that was assumed or done, and is worth knowing.
    Note,
}

/// The stretch of a text that a [`Diagnostic`] points to.
///
/// ```
/// let error = oumodel::ModelSource::text("domain gird(x = 0 .. 1)", "slip.ou").check(&()).err().unwrap();
/// let place = error.location().unwrap();
/// assert_eq!((error.severity(), place.line, &place.text[place.bytes]), (oumodel::Severity::Input, 1, "gird"));
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Location<'a> {
    /// The file's name, as messages show it.
    pub file: &'a str,
    /// All of it, without a byte-order mark and with `\n` ending its lines.
    pub text: &'a str,
    /// The stretch, in bytes of `text`.
    pub bytes: Range<usize>,
    /// The line on which it starts, from 1.
    pub line: usize,
}

/// An error, a warning or a note. Its `Display` shows the cause, the source with a caret, and hints.
#[derive(Clone)]
pub struct Diagnostic(Box<Parts>);

#[derive(Clone)]
struct Parts {
    severity: Severity,
    message: String,
    span: Option<Span>,
    related: Vec<(Span, String)>,
    hints: Vec<String>,
    is_absence: bool,
}

impl Diagnostic {
    fn new(severity: Severity, message: String) -> Self {
        Self(Box::new(Parts {
            severity,
            message,
            span: None,
            related: Vec::new(),
            hints: Vec::new(),
            is_absence: false,
        }))
    }

    /// A fault in the model, the data or the arguments.
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(Severity::Input, message.into())
    }

    /// A fault only in that a file holds nothing of what was asked for.
    pub(crate) fn absence(message: impl Into<String>) -> Self {
        let mut fault = Self::input(message);
        fault.0.is_absence = true;
        fault
    }

    pub(crate) fn is_absence(&self) -> bool {
        self.0.is_absence
    }

    /// A failure that is not the input's fault.
    pub(crate) fn failure(message: impl Into<String>) -> Self {
        Self::new(Severity::Failure, message.into())
    }

    pub(crate) fn warning(message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, message.into())
    }

    pub(crate) fn note(message: impl Into<String>) -> Self {
        Self::new(Severity::Note, message.into())
    }

    /// Points at `span`, unless a nearer place is already known.
    pub(crate) fn at(mut self, span: &Span) -> Self {
        self.0.span.get_or_insert_with(|| span.clone());
        self
    }

    /// Shows a second place, such as an earlier declaration.
    pub(crate) fn related(mut self, span: &Span, label: impl Into<String>) -> Self {
        self.0.related.push((span.clone(), label.into()));
        self
    }

    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hints.push(hint.into());
        self
    }

    /// Hints at the candidate that `name` is a slip for, or else lists the candidates as `plural`.
    pub(crate) fn suggest<S: AsRef<str>>(self, name: &str, plural: &str, candidates: &[S]) -> Self {
        const MOST_LISTED: usize = 20;
        if let Some(near) = closest(name, candidates) {
            return self.hint(format!("did you mean `{near}`?"));
        }
        if candidates.is_empty() {
            return self.hint(format!("there are no {plural}"));
        }
        let more = if candidates.len() > MOST_LISTED { ", ..." } else { "" };
        let listed = quoted_list(candidates.iter().take(MOST_LISTED));
        self.hint(format!("the {plural} are {listed}{more}"))
    }

    /// Whether it is an error, a warning or a note.
    pub fn severity(&self) -> Severity {
        self.0.severity
    }

    /// Where its caret points, if it has one.
    pub fn location(&self) -> Option<Location<'_>> {
        let span = self.0.span.as_ref()?;
        Some(Location { file: &span.source.name, text: &span.source.text, bytes: span.clamped(), line: span.line() })
    }

    /// The cause, without the source or the hints.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What the user could do about it.
    pub fn hints(&self) -> &[String] {
        &self.0.hints
    }

    /// The cause and the hints on one line, for JSON and reports.
    pub(crate) fn sentence(&self) -> String {
        let parts = std::iter::once(&self.0.message).chain(&self.0.hints);
        parts.map(String::as_str).collect::<Vec<_>>().join("; ")
    }

    pub(crate) fn render(&self, colour: bool) -> String {
        let level = match self.0.severity {
            Severity::Input | Severity::Failure => Level::ERROR,
            Severity::Warning => Level::WARNING,
            Severity::Note => Level::NOTE,
        };
        fn snippet(span: &Span) -> Snippet<'_, annotate_snippets::Annotation<'_>> {
            Snippet::source(&span.source.text).path(&span.source.name)
        }
        let mut group = Group::with_title(level.primary_title(&self.0.message));
        if let Some(span) = &self.0.span {
            group = group.element(snippet(span).annotation(AnnotationKind::Primary.span(span.clamped())));
        }
        for (span, label) in &self.0.related {
            let annotation = AnnotationKind::Context.span(span.clamped()).label(label);
            group = group.element(snippet(span).annotation(annotation));
        }
        for hint in &self.0.hints {
            group = group.element(Level::HELP.with_name("hint").message(hint));
        }
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.render(false))
    }
}

impl fmt::Debug for Diagnostic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl std::error::Error for Diagnostic {}

/// Why a point has no likelihood. Samplers reject the point and count the cause.
#[derive(Clone, Debug)]
pub(crate) struct Rejection {
    pub cause: Cause,
    pub diagnostic: Diagnostic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    /// A coefficient is out of range, such as a negative variance.
    Invalid,
    /// The process has no stationary law.
    Unstable,
    /// The process is stable, but the stationary stand-in's precision is not positive definite.
    Indefinite,
    /// The arithmetic overflowed or lost all its digits.
    Numerical,
}

impl From<Rejection> for Diagnostic {
    fn from(rejection: Rejection) -> Self {
        rejection.diagnostic
    }
}

/// The candidate that `name` is most likely a slip for.
pub(crate) fn closest<'a, S: AsRef<str>>(name: &str, candidates: &'a [S]) -> Option<&'a str> {
    let name = name.to_lowercase();
    let length = name.chars().count();
    let allowed = (length / 3).max(1).min(length.saturating_sub(1));
    candidates
        .iter()
        .map(|candidate| candidate.as_ref())
        .filter(|candidate| candidate.chars().count().abs_diff(length) <= allowed)
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// Names in backticks, joined by commas.
pub(crate) fn quoted_list<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    let quoted: Vec<_> = names.into_iter().map(|name| format!("`{}`", name.as_ref())).collect();
    quoted.join(", ")
}

const MOST_NAMED: usize = 30;

/// Names in backticks, as in a sentence.
pub(crate) fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    in_words(names.into_iter().map(|name| format!("`{}`", name.as_ref())), MOST_NAMED)
}

/// The same for parameters, with many members of one group counted and not named.
pub(crate) fn listed_by_group<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    const MOST_MEMBERS: usize = 4;
    let group_of = |name: &&'a String| name.split_once('[').map(|(group, _)| group);
    let names = Vec::from_iter(names);
    let describe = |(index, name): (usize, &&'a String)| {
        let count = |names: &[&'a String]| names.iter().filter(|other| group_of(other) == group_of(name)).count();
        match group_of(name).filter(|_| count(&names) > MOST_MEMBERS) {
            Some(group) => (count(&names[..index]) == 0).then(|| format!("{} members of `{group}`", count(&names))),
            None => Some(format!("`{name}`")),
        }
    };
    in_words(names.iter().enumerate().filter_map(describe), MOST_NAMED)
}

/// Parts joined by commas and a last "and". Those beyond `most` are counted.
pub(crate) fn in_words(parts: impl IntoIterator<Item = String>, most: usize) -> String {
    let mut parts = parts.into_iter();
    let mut shown: Vec<_> = parts.by_ref().take(most).collect();
    let last = match parts.count() {
        0 => shown.pop().unwrap_or_default(),
        more => format!("{more} more"),
    };
    if shown.is_empty() { last } else { format!("{} and {last}", shown.join(", ")) }
}
