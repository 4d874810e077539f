//! A small SVG writer. All text passes through [`escape`] here and nowhere else.

use std::fmt::Write;

pub(super) const FONT_SIZE: f64 = 12.0;
pub(super) const INK: &str = "#1f2933";
pub(super) const MUTED: &str = "#5c6773";
pub(super) const RULE: &str = "#e1e5ea";
pub(super) const ACCENT: &str = "#2166ac";
pub(super) const CONTRAST: &str = "#d9480f";

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Svg {
    pub width: f64,
    pub height: f64,
    body: String,
}

#[derive(Clone, Copy)]
pub(super) enum Anchor {
    Start,
    Middle,
    End,
}

/// A rectangle in pixels, with y downward.
#[derive(Clone, Copy, Debug)]
pub(super) struct Area {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Area {
    pub fn right(&self) -> f64 {
        self.left + self.width
    }

    pub fn bottom(&self) -> f64 {
        self.top + self.height
    }

    pub fn holds(&self, [x, y]: [f64; 2]) -> bool {
        (self.left..=self.right()).contains(&x) && (self.top..=self.bottom()).contains(&y)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.left < other.right() && other.left < self.right() && self.top < other.bottom() && other.top < self.bottom()
    }

    fn attributes(&self) -> String {
        format!(r#"x="{:.1}" y="{:.1}" width="{:.1}" height="{:.1}""#, self.left, self.top, self.width, self.height)
    }
}

/// The data of a `<path>`. A point that is not finite lifts the pen.
#[derive(Default)]
pub(super) struct Path(String);

impl Path {
    pub fn through(points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        let mut path = Self::default();
        path.line(points);
        path
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = [f64; 2]>) {
        let mut pen_down = false;
        for [x, y] in points {
            let drawable = x.is_finite() && y.is_finite();
            if drawable {
                let _ = write!(self.0, "{}{x:.1} {y:.1}", if pen_down { ' ' } else { 'M' });
            }
            pen_down = drawable;
        }
    }

    /// A stroke of no length, which its round cap shows as a dot.
    pub fn dot(&mut self, point: [f64; 2]) {
        self.line([point, point]);
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }
}

impl Svg {
    pub fn new(width: f64, height: f64) -> Self {
        Self { width, height, body: String::new() }
    }

    /// `style` is written as it is, so it must never hold the user's text. The same goes for the other shapes.
    pub fn rectangle(&mut self, area: Area, style: &str) {
        let _ = write!(self.body, "<rect {} {style}/>", area.attributes());
    }

    pub fn circle(&mut self, [x, y]: [f64; 2], radius: f64, style: &str, tooltip: &str) {
        if !(x.is_finite() && y.is_finite() && radius.is_finite()) {
            return;
        }
        let _ = write!(self.body, r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" {style}"#);
        let _ = match tooltip {
            "" => write!(self.body, "/>"),
            _ => write!(self.body, "><title>{}</title></circle>", escape(tooltip)),
        };
    }

    pub fn path(&mut self, path: &Path, style: &str) {
        if !path.0.is_empty() {
            let _ = write!(self.body, r#"<path d="{}" {style}/>"#, path.0);
        }
    }

    pub fn stroke(&mut self, path: &Path, colour: &str, width: f64, opacity: f64) {
        self.path(path, &format!(r#"fill="none" stroke="{colour}" stroke-width="{width}" stroke-opacity="{opacity}""#));
    }

    pub fn segment(&mut self, from: [f64; 2], to: [f64; 2], colour: &str, width: f64) {
        self.stroke(&Path::through([from, to]), colour, width, 1.0);
    }

    /// Text whose middle height is at `y`.
    pub fn text(&mut self, at: [f64; 2], anchor: Anchor, colour: &str, text: &str) {
        self.styled_text(at, anchor, &format!(r#"fill="{colour}""#), text);
    }

    /// Text with a white edge, which can be read over a map.
    pub fn haloed_text(&mut self, at: [f64; 2], text: &str) {
        let style = format!(r#"fill="{INK}" stroke="white" stroke-width="3" paint-order="stroke""#);
        self.styled_text(at, Anchor::Start, &style, text);
    }

    /// Text that reads upward, centred on a point.
    pub fn upright_text(&mut self, [x, y]: [f64; 2], text: &str) {
        let style = format!(r#"fill="{INK}" transform="rotate(-90 {x:.1} {y:.1})""#);
        self.styled_text([x, y], Anchor::Middle, &style, text);
    }

    fn styled_text(&mut self, [x, y]: [f64; 2], anchor: Anchor, style: &str, text: &str) {
        let anchor = match anchor {
            Anchor::Start => "start",
            Anchor::Middle => "middle",
            Anchor::End => "end",
        };
        if !text.is_empty() {
            let (y, text) = (y + 0.35 * FONT_SIZE, escape(text));
            let _ = write!(self.body, r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" {style}>{text}</text>"#);
        }
    }

    /// Stretches an image over `area` without blurring its pixels.
    pub fn image(&mut self, area: Area, uri: &str) {
        let place = area.attributes();
        let style = r#"preserveAspectRatio="none" style="image-rendering:pixelated""#;
        let _ = write!(self.body, r#"<image {place} {style} href="{uri}"/>"#);
    }

    /// Clips by a nested viewport, which needs no id that could clash with another figure's on a page.
    pub fn clipped(&mut self, area: Area, draw: impl FnOnce(&mut Self)) {
        let Area { left, top, width, height } = area;
        let _ = write!(self.body, r#"<svg {} viewBox="{left:.1} {top:.1} {width:.1} {height:.1}">"#, area.attributes());
        draw(self);
        self.body.push_str("</svg>");
    }

    pub fn document(&self, title: &str, description: &str) -> String {
        let (width, height) = (self.width.ceil(), self.height.ceil());
        let (title, description) = (escape(title), escape(description));
        format!(
            concat!(
                r#"<svg xmlns="http://www.w3.org/2000/svg" width="{0}" height="{1}" viewBox="0 0 {0} {1}" role="img" "#,
                r#"aria-label="{2}" font-family="Helvetica, Arial, sans-serif" font-size="{3}" "#,
                r#"stroke-linecap="round" stroke-linejoin="round"><title>{2}</title><desc>{4}</desc>"#,
                r#"<rect width="{0}" height="{1}" fill="white"/>{5}</svg>"#
            ),
            width, height, title, FONT_SIZE, description, self.body
        )
    }
}

/// Text as XML character data or an attribute's value. Characters that XML forbids become spaces.
fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\u{fffe}' | '\u{ffff}' => escaped.push(' '),
            _ if character.is_control() => escaped.push(' '),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// A slight overestimate of the width of `text`, since the reader's font is not known.
pub(super) fn text_width(text: &str) -> f64 {
    let ems = text.chars().map(|character| match character {
        ' ' | '.' | ',' | ':' | ';' | '\'' | '(' | ')' | '/' | 'i' | 'j' | 'l' | 'I' | 'f' | 't' | 'r' => 0.36,
        'm' | 'w' | 'M' | 'W' | '%' => 0.95,
        '@' | '\u{2e80}'.. => 1.1,
        _ if character.is_uppercase() || character == '&' => 0.75,
        _ => 0.6,
    });
    ems.sum::<f64>() * FONT_SIZE
}

/// `text`, cut short with an ellipsis if it is wider than `width`.
pub(super) fn shortened(text: &str, width: f64) -> String {
    if text_width(text) <= width {
        return text.into();
    }
    let mut used = FONT_SIZE;
    let fitting = text.chars().take_while(|character| {
        used += text_width(character.encode_utf8(&mut [0; 4]));
        used <= width
    });
    format!("{}…", fitting.collect::<String>().trim_end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_become_markup() {
        let hostile = "</text><script>alert(\"&\")</script>\u{0}";
        let mut svg = Svg::new(10.0, 10.0);
        svg.text([0.0, 0.0], Anchor::Start, INK, hostile);
        svg.circle([1.0, 1.0], 1.0, "", hostile);
        let document = svg.document(hostile, hostile);
        assert!(!document.contains("<script") && !document.contains('\u{0}'));
        assert_eq!(document.matches("&lt;script&gt;alert(&quot;&amp;&quot;)").count(), 5);
    }

    #[test]
    fn a_gap_lifts_the_pen() {
        let path = Path::through([[0.0, 0.0], [1.0, 1.0], [2.0, f64::NAN], [3.0, 3.0]]);
        assert_eq!(path.0, "M0.0 0.0 1.0 1.0M3.0 3.0");
    }

    #[test]
    fn long_labels_are_cut_to_fit() {
        assert_eq!(shortened("short", 100.0), "short");
        let cut = shortened(&"发电厂".repeat(20), 100.0);
        assert!(cut.ends_with('…') && text_width(&cut) <= 100.0);
    }
}
