//! Figures from plain numbers. Each is one SVG that needs no other file, so it can sit in a page or be saved.

mod agreement;
mod axis;
mod colour;
mod colour_bar;
mod geometry;
mod graph_layout;
mod map;
mod posterior;
mod profile;
mod ranking;
mod raster;
mod svg;

pub(crate) use agreement::{coverage_curves, observed_against_predicted};
pub(crate) use colour::ColourScale;
pub(crate) use geometry::{BaseMap, Cells};
pub(crate) use graph_layout::lay_out_graph;
pub(crate) use map::{Arrow, Map, Spot};
pub(crate) use posterior::{Belief, PriorCurve, pair, prior_and_posterior, trace};
pub(crate) use ranking::{Interval, rank_histogram, ranked_intervals};

/// A picture with its words.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Figure {
    pub title: String,
    pub caption: String,
    drawing: svg::Svg,
}

impl Figure {
    fn new(title: &str, drawing: svg::Svg) -> Self {
        Self { title: title.into(), caption: String::new(), drawing }
    }

    pub fn caption(mut self, caption: impl Into<String>) -> Self {
        self.caption = caption.into();
        self
    }

    /// The SVG document. Its title and caption are its accessible name and description.
    pub fn svg(&self) -> String {
        self.drawing.document(&self.title, &self.caption)
    }
}

/// The least and the greatest of the finite values, if there are any.
fn finite_range(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|value| [value, value]).reduce(|[low, high], [value, _]| [low.min(value), high.max(value)])
}

/// A range that an axis can span: `range` itself, unless it is absent or a single value.
fn spannable(range: Option<[f64; 2]>) -> [f64; 2] {
    let [low, high] = range.unwrap_or([0.0, 1.0]).map(|end| end.clamp(-1e300, 1e300));
    let size = low.abs().max(high.abs());
    if size < 1e-290 {
        [-1.0, 1.0]
    } else if high - low > 1e-11 * size {
        [low, high]
    } else {
        [low - 0.05 * size, high + 0.05 * size]
    }
}

/// A range for an axis that holds all of `values`, with a little room at each end.
fn padded_range(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    let [low, high] = spannable(finite_range(values));
    let room = 0.05 * (high - low);
    [low - room, high + room]
}
