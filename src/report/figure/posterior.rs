//! Pictures of parameters: traces, pairs, and the prior beside the posterior.

use super::axis::{FOOT, Frame};
use super::profile::extremes;
use super::svg::{ACCENT, Anchor, Area, CONTRAST, MUTED, Path, Svg};
use super::{Figure, finite_range, padded_range, spannable};

pub(super) const PANEL: [f64; 2] = [320.0, 190.0];
/// Colours that readers with any common colour blindness can tell apart.
const CHAIN_COLOURS: [&str; 6] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const MOST_TRACE_POINTS: usize = 1600;
const MOST_DOTS: usize = 800;
const BINS: usize = 40;

/// Each chain's draws in order, in its own colour.
pub(crate) fn trace(name: &str, chains: &[Vec<f64>]) -> Figure {
    let mut svg = Svg::new(PANEL[0], PANEL[1]);
    let length = chains.iter().map(Vec::len).max().unwrap_or(0);
    let frame = Frame::filling(&svg, [0.0, length.max(1) as f64], padded_range(chains.iter().flatten().copied()));
    let block = (2 * length * chains.len()).div_ceil(MOST_TRACE_POINTS).max(1);
    for (chain, colour) in chains.iter().zip(CHAIN_COLOURS.iter().cycle()) {
        let points: Vec<_> = chain.iter().enumerate().map(|(index, value)| [index as f64 + 1.0, *value]).collect();
        let path = Path::through(points.chunks(block).flat_map(extremes).map(|point| frame.pixel(point)));
        svg.stroke(&path, colour, 0.6, 0.65);
    }
    frame.draw_x_axis(&mut svg, "draw");
    frame.draw_y_axis(&mut svg, name);
    Figure::new(&format!("Trace of {name}"), svg)
}

/// One quantity against another.
pub(crate) fn pair(names: [&str; 2], values: [&[f64]; 2]) -> Figure {
    let mut svg = Svg::new(PANEL[0], 240.0);
    let [x, y] = values.map(|values| padded_range(values.iter().copied()));
    let frame = Frame::filling(&svg, x, y);
    let points = values[0].iter().zip(values[1]).step_by(values[0].len().div_ceil(MOST_DOTS).max(1));
    // One path is drawn with one opacity, so several let crowded places grow darker.
    let mut layers: [Path; 4] = Default::default();
    points.enumerate().for_each(|(index, (x, y))| layers[index % 4].dot(frame.pixel([*x, *y])));
    layers.iter().for_each(|layer| svg.stroke(layer, ACCENT, 3.0, 0.35));
    frame.draw_x_axis(&mut svg, names[0]);
    frame.draw_y_axis(&mut svg, names[1]);
    Figure::new(&format!("{} against {}", names[1], names[0]), svg)
}

pub(crate) struct PriorCurve<'a> {
    pub log_density: &'a dyn Fn(f64) -> f64,
    /// Its central 95%.
    pub interval: [f64; 2],
    pub support: [f64; 2],
}

/// What a fit knows about a parameter.
pub(crate) enum Belief<'a> {
    Draws(&'a [f64]),
    Normal { mean: f64, sd: f64 },
}

impl Belief<'_> {
    /// Leaves out the far tails, which would squeeze the body into one bin.
    fn range(&self) -> [f64; 2] {
        match *self {
            Self::Draws(draws) => {
                let mut sorted = draws.to_vec();
                sorted.sort_by(f64::total_cmp);
                let skipped = sorted.len() / 500;
                spannable(finite_range(sorted[skipped..sorted.len() - skipped].iter().copied()))
            }
            Self::Normal { mean, sd } => spannable(finite_range([mean, mean - 3.5 * sd, mean + 3.5 * sd])),
        }
    }

    /// The outline of the density over `low..high`, which starts and ends on the axis.
    fn outline(&self, [low, high]: [f64; 2]) -> Vec<[f64; 2]> {
        let top: Vec<[f64; 2]> = match *self {
            Self::Draws(draws) => {
                let width = (high - low) / BINS as f64;
                let mut heights = [0.0; BINS];
                for draw in draws.iter().filter(|draw| (low..=high).contains(draw)) {
                    heights[(((draw - low) / width) as usize).min(BINS - 1)] += 1.0 / (width * draws.len() as f64);
                }
                let step = |(bin, height): (usize, f64)| [bin, bin + 1].map(|edge| [low + edge as f64 * width, height]);
                heights.into_iter().enumerate().flat_map(step).collect()
            }
            Self::Normal { mean, sd } => {
                curve([low, high], |x| (-0.5 * ((x - mean) / sd).powi(2)).exp() / (sd * std::f64::consts::TAU.sqrt()))
            }
        };
        [[low, 0.0]].into_iter().chain(top).chain([[high, 0.0]]).collect()
    }
}

fn curve([low, high]: [f64; 2], height: impl Fn(f64) -> f64) -> Vec<[f64; 2]> {
    (0..120).map(|index| low + (high - low) * (f64::from(index) + 0.5) / 120.0).map(|x| [x, height(x)]).collect()
}

/// The posterior density under the prior's. A prior too low to see is magnified, and the legend says so.
pub(crate) fn prior_and_posterior(name: &str, prior: &PriorCurve, belief: &Belief) -> Figure {
    let within_support =
        |range: [f64; 2]| spannable(Some(range.map(|x| x.max(prior.support[0]).min(prior.support[1]))));
    let [low, high] = within_support(belief.range());
    let both = [low.min(prior.interval[0]), high.max(prior.interval[1])];
    let room = 0.2 * (high - low);
    let x = within_support(if both[1] - both[0] < 3.0 * (high - low) {
        padded_range(both)
    } else {
        [low - room, high + room]
    });

    let outline = belief.outline([low, high]);
    let peak = outline.iter().map(|point| point[1]).fold(f64::MIN_POSITIVE, f64::max);
    let log_prior = curve(x, prior.log_density);
    let log_prior_peak = finite_range(log_prior.iter().map(|point| point[1])).map_or(0.0, |range| range[1]);
    let magnified = log_prior_peak < (0.1 * peak).ln();
    let lift = if magnified { (0.5 * peak).ln() - log_prior_peak } else { 0.0 };

    let mut svg = Svg::new(PANEL[0], PANEL[1]);
    let area = Area { left: 26.0, top: 28.0, width: PANEL[0] - 42.0, height: PANEL[1] - FOOT - 28.0 };
    let frame = Frame { area, x, y: [0.0, 1.05 * (log_prior_peak + lift).exp().clamp(peak, 2.0 * peak)] };
    let filled = format!(r#"fill="{ACCENT}" fill-opacity=".35" stroke="{ACCENT}""#);
    let dashed = format!(r#"fill="none" stroke="{CONTRAST}" stroke-width="1.6" stroke-dasharray="5 4""#);
    svg.path(&Path::through(outline.into_iter().map(|point| frame.pixel(point))), &filled);
    let prior_points = log_prior.into_iter().map(|[x, log]| frame.pixel([x, (log + lift).exp().min(4.0 * peak)]));
    svg.clipped(area, |svg| svg.path(&Path::through(prior_points), &dashed));
    frame.draw_x_axis(&mut svg, name);
    svg.upright_text([11.0, area.top + area.height / 2.0], "density");

    svg.rectangle(Area { left: 26.0, top: 7.0, width: 16.0, height: 10.0 }, &filled);
    let fitted = if matches!(belief, Belief::Draws(_)) { "posterior" } else { "approximation" };
    svg.text([48.0, 12.0], Anchor::Start, MUTED, fitted);
    svg.path(&Path::through([[146.0, 12.0], [169.0, 12.0]]), &dashed);
    svg.text([175.0, 12.0], Anchor::Start, MUTED, if magnified { "prior, magnified" } else { "prior" });
    Figure::new(&format!("Prior and posterior of {name}"), svg)
}
