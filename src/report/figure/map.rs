//! A field on its domain, with sources, stations and wind on top.

use super::Figure;
use super::axis::{FOOT, Frame};
use super::colour::ColourScale;
use super::geometry::{BaseMap, Cells, WIDTH};
use super::svg::{Anchor, Area, CONTRAST, INK, MUTED, Path, Svg, shortened, text_width};
use crate::report::number::number;

/// Only the largest sources, and only so many stations, are drawn.
const MOST_SPOTS: usize = 1500;
const LARGEST_RADIUS: f64 = 10.0;
const LONGEST_ARROW: f64 = 22.0;
const KEY_HEIGHT: f64 = 26.0;

/// A source or a station.
#[derive(Clone, Debug)]
pub(crate) struct Spot {
    pub at: [f64; 2],
    pub value: f64,
    pub label: String,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrow {
    pub at: [f64; 2],
    pub velocity: [f64; 2],
}

/// One picture of a domain. On a line it is a profile.
pub(crate) struct Map<'a> {
    pub chart: &'a BaseMap,
    /// One for each cell, and NaN where missing. Empty to show only the domain.
    pub values: &'a [f64],
    pub scale: ColourScale,
    /// The quantity and its unit.
    pub label: &'a str,
    /// Dots, coloured on the same scale.
    pub stations: &'a [Spot],
    /// Circles, with areas in proportion to their values.
    pub sources: &'a [Spot],
    pub source_label: &'a str,
    /// How many of the largest sources have their names written beside them.
    pub named_sources: usize,
    pub arrows: &'a [Arrow],
    pub arrow_label: &'a str,
}

impl<'a> Map<'a> {
    pub fn new(chart: &'a BaseMap, values: &'a [f64], label: &'a str) -> Self {
        Self {
            chart,
            values,
            scale: ColourScale::sequential(&[values]),
            label,
            stations: &[],
            sources: &[],
            source_label: "",
            named_sources: 0,
            arrows: &[],
            arrow_label: "",
        }
    }

    pub fn draw(&self, title: &str) -> Figure {
        let (mut svg, frame) = match &self.chart.geometry {
            Cells::Line { x, centres, cell_length } => self.draw_profile(*x, centres, *cell_length),
            _ => self.draw_surface(),
        };
        self.draw_sources(&mut svg, &frame);
        Figure::new(title, svg)
    }

    fn draw_surface(&self) -> (Svg, Frame) {
        let frame = self.chart.frame();
        let bar_top = frame.area.bottom() + if self.chart.axes.is_some() { FOOT + 4.0 } else { 12.0 };
        let mut svg = Svg::new(WIDTH, bar_top);
        let blank = if self.values.is_empty() { vec![f64::NAN; self.chart.cell_count()] } else { Vec::new() };
        let filled = !self.values.is_empty() && !matches!(self.chart.geometry, Cells::Graph { .. });
        let line_colour = if filled && !self.scale.diverging { "white" } else { INK };
        self.chart.paint(&mut svg, &frame, if blank.is_empty() { self.values } else { &blank }, &self.scale);
        svg.clipped(frame.area, |svg| self.chart.draw_outlines(svg, &frame, line_colour));
        if let Some([x, y]) = &self.chart.axes {
            svg.rectangle(frame.area, &format!(r#"fill="none" stroke="{MUTED}" stroke-width=".8""#));
            frame.draw_x_axis(&mut svg, x);
            frame.draw_y_axis(&mut svg, y);
        }
        let radius = if self.stations.len() > 400 { 2.5 } else { 4.0 };
        for station in self.shown_stations() {
            let style = format!(r#"{} stroke="{INK}" stroke-width=".6""#, self.scale.fill(station.value));
            svg.circle(frame.pixel(station.at), radius, &style, &station.tooltip());
        }
        let bar = Area { left: 70.0, top: bar_top, width: WIDTH - 120.0, height: 10.0 };
        if !(self.values.is_empty() && self.stations.is_empty()) {
            svg.height += bar.height + FOOT;
            self.scale.draw_bar(&mut svg, bar, self.label);
        }
        self.draw_arrows(&mut svg, &frame);
        if self.values.iter().any(|value| !value.is_finite()) {
            let [x, y] = add_key(&mut svg, "no value");
            svg.rectangle(Area { left: x - 7.0, top: y - 5.0, width: 14.0, height: 10.0 }, &self.scale.fill(f64::NAN));
        }
        (svg, frame)
    }

    pub(super) fn shown_stations(&self) -> impl Iterator<Item = &Spot> {
        self.stations.iter().step_by(self.stations.len().div_ceil(MOST_SPOTS).max(1))
    }

    fn draw_sources(&self, svg: &mut Svg, frame: &Frame) {
        let mut sources: Vec<&Spot> = self.sources.iter().filter(|source| source.value.is_normal()).collect();
        sources.sort_by(|a, b| b.value.abs().total_cmp(&a.value.abs()));
        sources.truncate(MOST_SPOTS);
        let Some(largest) = sources.first().map(|source| source.value.abs()) else { return };
        let on_line = matches!(self.chart.geometry, Cells::Line { .. });
        let circle = |source: &Spot| {
            let centre = frame.pixel([source.at[0], if on_line { frame.y[0] } else { source.at[1] }]);
            let lift = if on_line { LARGEST_RADIUS + 1.0 } else { 0.0 };
            ([centre[0], centre[1] - lift], (LARGEST_RADIUS * (source.value.abs() / largest).sqrt()).max(1.2))
        };
        let style = format!(r#"fill="{CONTRAST}" fill-opacity=".7" stroke="white" stroke-width=".7""#);
        for source in &sources {
            let (centre, radius) = circle(source);
            svg.circle(centre, radius, &style, &source.tooltip());
        }
        let named = sources.iter().take(self.named_sources).map(|source| (circle(source), source.label.as_str()));
        draw_names(svg, frame.area, &named.collect::<Vec<_>>());
        let key = add_key(svg, &format!("{}: {}", self.source_label, number(largest)));
        svg.circle(key, LARGEST_RADIUS, &style, "");
    }

    fn draw_arrows(&self, svg: &mut Svg, frame: &Frame) {
        let speed = |arrow: &Arrow| arrow.velocity[0].hypot(arrow.velocity[1]);
        let arrows = spread_out(self.arrows, frame);
        let fastest = arrows.iter().map(speed).fold(0.0, f64::max);
        if !fastest.is_normal() {
            return;
        }
        let mut path = Path::default();
        for arrow in arrows {
            let [east, north] = arrow.velocity.map(|part| part / fastest * LONGEST_ARROW);
            add_arrow(&mut path, frame.pixel(arrow.at), [east, -north]);
        }
        add_arrow(&mut path, add_key(svg, &format!("{}: {}", self.arrow_label, number(fastest))), [LONGEST_ARROW, 0.0]);
        svg.stroke(&path, "white", 2.6, 0.8);
        svg.stroke(&path, INK, 1.0, 1.0);
    }
}

impl Spot {
    pub(super) fn tooltip(&self) -> String {
        match self.label.as_str() {
            "" => number(self.value),
            label => format!("{}: {}", shortened(label, 600.0), number(self.value)),
        }
    }
}

/// Adds a line of legend under the drawing, and returns the place for its symbol.
fn add_key(svg: &mut Svg, text: &str) -> [f64; 2] {
    let y = svg.height + KEY_HEIGHT / 2.0 - 2.0;
    svg.height += KEY_HEIGHT;
    svg.text([98.0, y], Anchor::Start, MUTED, &shortened(text, WIDTH - 102.0));
    [80.0, y]
}

/// The arrow nearest to each point of a lattice on the page.
fn spread_out(arrows: &[Arrow], frame: &Frame) -> Vec<Arrow> {
    let Area { left, top, width, height } = frame.area;
    let [columns, rows] = [width, height].map(|length| (length / (LONGEST_ARROW + 4.0)).floor().max(1.0));
    let mut nearest: Vec<Option<(f64, Arrow)>> = vec![None; (columns * rows) as usize];
    for arrow in arrows.iter().filter(|arrow| arrow.velocity.iter().all(|part| part.is_finite())) {
        let [x, y] = frame.pixel(arrow.at);
        let (column, row) = ((x - left) / width * columns, (y - top) / height * rows);
        let distance = (column.fract() - 0.5).abs() + (row.fract() - 0.5).abs();
        if let Some(best) = nearest.get_mut(row as usize * columns as usize + column as usize)
            && best.is_none_or(|(least, _)| distance < least)
        {
            *best = Some((distance, *arrow));
        }
    }
    nearest.into_iter().flatten().map(|(_, arrow)| arrow).collect()
}

fn add_arrow(path: &mut Path, [x, y]: [f64; 2], [across, down]: [f64; 2]) {
    let tip = [x + across / 2.0, y + down / 2.0];
    let head = (4.5 / across.hypot(down)).min(0.5);
    let barb = |side: f64| [tip[0] - head * (across + side * down), tip[1] - head * (down - side * across)];
    path.line([[x - across / 2.0, y - down / 2.0], tip]);
    path.line([barb(0.5), tip, barb(-0.5)]);
}

/// Writes each name beside its circle, on the first side where it stays in the frame and covers nothing.
fn draw_names(svg: &mut Svg, frame: Area, circles: &[(([f64; 2], f64), &str)]) {
    const HEIGHT: f64 = 15.0;
    let square = |([x, y], radius): ([f64; 2], f64)| Area {
        left: x - radius,
        top: y - radius,
        width: 2.0 * radius,
        height: 2.0 * radius,
    };
    let mut taken: Vec<Area> = circles.iter().map(|(circle, _)| square(*circle)).collect();
    for &(([x, y], radius), name) in circles {
        let name = shortened(name, 130.0);
        let (width, gap) = (text_width(&name), radius + 2.0);
        let centred = (x - width / 2.0).min(frame.right() - width - 1.0).max(frame.left + 1.0);
        let level = y - HEIGHT / 2.0;
        let (above, below) = (y - gap - HEIGHT, y + gap);
        let sides = [
            [x + gap, level],
            [x - gap - width, level],
            [centred, above],
            [centred, below],
            [x - width, above],
            [x - width, below],
        ];
        let free = sides.into_iter().map(|[left, top]| Area { left, top, width, height: HEIGHT }).find(|area| {
            let inside = frame.holds([area.left, area.top]) && frame.holds([area.right(), area.bottom()]);
            inside && !taken.iter().any(|other| other.overlaps(area))
        });
        if let Some(area) = free {
            svg.haloed_text([area.left, area.top + HEIGHT / 2.0], &name);
            taken.push(area);
        }
    }
}
