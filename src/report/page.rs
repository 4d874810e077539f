//! A page of sections, rendered as one HTML file that needs no network and runs no script.

use std::collections::HashSet;

use minijinja::{Environment, Value, context};
use serde::{Deserialize, Serialize};

use super::figure::Figure;
use crate::diagnostic::{Diagnostic, Result};

pub(crate) struct Page {
    pub title: String,
    pub subtitle: String,
    pub sections: Vec<Section>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Section {
    pub title: String,
    pub blocks: Vec<Block>,
}

/// All text is plain and is escaped. In prose, what stands between backticks is set as code.
#[derive(Serialize, Deserialize)]
pub(crate) enum Block {
    Verdict {
        tone: Tone,
        headline: String,
        findings: Vec<String>,
    },
    Paragraph(String),
    /// Lines in a fixed-width font.
    Listing(String),
    /// The first cell of a row is its heading, and the others are aligned as numbers.
    Table {
        header: Vec<String>,
        rows: Vec<Vec<String>>,
    },
    /// Maps and other figures that stand two abreast.
    Figures(Vec<Figure>),
    /// Small figures, which stand three abreast.
    Panels(Vec<Figure>),
    /// Blocks that are hidden until the reader opens them.
    Folded {
        summary: String,
        blocks: Vec<Block>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Tone {
    Good,
    Caution,
    Bad,
}

impl Tone {
    pub fn of(is_sound: bool, findings: &[String]) -> Self {
        match (is_sound, findings) {
            (false, _) => Self::Bad,
            (true, []) => Self::Good,
            (true, _) => Self::Caution,
        }
    }
}

impl Section {
    pub fn new(title: impl Into<String>, blocks: Vec<Block>) -> Self {
        Self { title: title.into(), blocks }
    }
}

impl Page {
    pub fn html(&self) -> Result<String> {
        let sections = self.sections.iter().filter(|section| !section.blocks.is_empty());
        let sections = sections.map(|section| {
            context! { title => &section.title, id => slug(&section.title), blocks => values(&section.blocks) }
        });
        let page = context! {
            title => &self.title,
            subtitle => &self.subtitle,
            sections => sections.collect::<Value>(),
            style => Value::from_safe_string(include_str!("templates/style.css").into()),
            version => env!("CARGO_PKG_VERSION"),
        };
        // The name's ending turns on HTML escaping.
        Environment::new()
            .render_named_str("page.html", include_str!("templates/page.html"), page)
            .map_err(|error| Diagnostic::failure(format!("cannot lay out the page: {error}")))
    }

    /// Every figure, with a file name of its own that is made from its title.
    pub fn figure_files(&self) -> Vec<(String, &Figure)> {
        let mut taken = HashSet::new();
        let figures = self.sections.iter().flat_map(|section| &section.blocks).flat_map(Block::figures);
        let named = figures.filter_map(|figure| {
            let stem = slug(&figure.title);
            let mut names =
                (1..).map(|copy| if copy == 1 { format!("{stem}.svg") } else { format!("{stem}-{copy}.svg") });
            names.find(|name| taken.insert(name.clone())).map(|name| (name, figure))
        });
        named.collect()
    }
}

impl Block {
    /// From a header and the rows that follow it.
    pub fn table(mut rows: Vec<Vec<String>>) -> Self {
        Self::Table { header: rows.remove(0), rows }
    }

    fn figures(&self) -> Vec<&Figure> {
        match self {
            Self::Figures(figures) | Self::Panels(figures) => figures.iter().collect(),
            Self::Folded { blocks, .. } => blocks.iter().flat_map(Self::figures).collect(),
            _ => Vec::new(),
        }
    }

    fn value(&self) -> Value {
        let texts = |texts: &[String]| texts.iter().collect::<Value>();
        let drawn = |class: &str, figures: &[Figure]| {
            let figures = figures.iter().map(|figure| {
                context! { title => &figure.title, caption => prose(&figure.caption), svg => Value::from_safe_string(figure.svg()) }
            });
            context! { kind => "figures", class, figures => figures.collect::<Value>() }
        };
        match self {
            Self::Verdict { tone, headline, findings } => context! {
                kind => "verdict",
                tone => format!("{tone:?}").to_lowercase(),
                headline => prose(headline),
                findings => findings.iter().map(|finding| prose(finding)).collect::<Value>(),
            },
            Self::Paragraph(text) => context! { kind => "paragraph", text => prose(text) },
            Self::Listing(text) => context! { kind => "listing", lines => text.lines().collect::<Value>() },
            Self::Table { header, rows } => {
                context! { kind => "table", header => texts(header), rows => rows.iter().map(|row| texts(row)).collect::<Value>() }
            }
            Self::Figures(figures) => drawn("figures", figures),
            Self::Panels(figures) => drawn("figures panels", figures),
            Self::Folded { summary, blocks } => context! { kind => "folded", summary, blocks => values(blocks) },
        }
    }
}

fn values(blocks: &[Block]) -> Value {
    blocks.iter().map(Block::value).collect()
}

/// Pieces that are plain text and code by turns.
fn prose(text: &str) -> Value {
    text.split('`').collect()
}

/// Lower-case letters and digits, with a hyphen for each run of anything else.
fn slug(title: &str) -> String {
    let words = title.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty());
    let slug: String = words.collect::<Vec<_>>().join("-").to_lowercase().chars().take(60).collect();
    if slug.is_empty() { "figure".into() } else { slug }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::figure::trace;

    const HOSTILE: &str = "\"><script>`<img src=x>`{{ 7 * 7 }}../";

    fn hostile_page() -> Page {
        let text = || HOSTILE.to_string();
        let figure = || trace(HOSTILE, &[vec![1.0, 2.0]]).caption(HOSTILE);
        let blocks = vec![
            Block::Verdict { tone: Tone::Bad, headline: text(), findings: vec![text()] },
            Block::Paragraph(text()),
            Block::Table { header: vec![text()], rows: vec![vec![text(), text()]] },
            Block::Figures(vec![figure()]),
            Block::Folded { summary: text(), blocks: vec![Block::Listing(text()), Block::Panels(vec![figure()])] },
        ];
        Page { title: text(), subtitle: text(), sections: vec![Section::new(HOSTILE, blocks)] }
    }

    #[test]
    fn text_stays_text_in_every_block() {
        let html = hostile_page().html().unwrap();
        assert!(!html.contains("<script") && !html.contains("<img"));
        assert!(html.contains("<code>&lt;img src=x&gt;</code>{{ 7 * 7 }}"));
    }

    #[test]
    fn figure_files_have_plain_and_distinct_names() {
        let names: Vec<_> = hostile_page().figure_files().into_iter().map(|(name, _)| name).collect();
        assert_eq!(names, ["trace-of-script-img-src-x-7-7.svg", "trace-of-script-img-src-x-7-7-2.svg"]);
    }
}
