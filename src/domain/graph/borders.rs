//! Which areas share a border: a stretch of line, and not just a corner.

use std::collections::{BTreeMap, BTreeSet};

use crate::domain::{Bounds, Polygon};

/// How far apart two sides may lie and still be one border, as a share of the smaller area's size.
/// It allows for a corner of one area that was rounded off the other's side.
const SLACK: f64 = 1e-4;

/// How many times that distance a border must be long, unless the two areas have the very same side.
const SHORTEST: f64 = 5.0;

#[derive(Clone, Copy)]
struct Side {
    /// The western end first.
    ends: [[f64; 2]; 2],
    area: u32,
    slack: f64,
}

/// The pairs of neighbours, in order. With `wraps`, x is a longitude.
pub(super) fn neighbours(areas: &[Vec<Polygon>], wraps: bool) -> BTreeSet<[u32; 2]> {
    let mut sides = Vec::new();
    for (polygons, area) in areas.iter().zip(0..) {
        let slack = SLACK * polygons.iter().map(Polygon::area).sum::<f64>().abs().sqrt();
        // Adding zero turns -0 into 0, so that equal sides sort together.
        let ends = polygons.iter().flat_map(Polygon::sides).map(|ends| ends.map(|end| end.map(|part| part + 0.0)));
        let ends =
            ends.filter(|[from, to]| from != to).map(|[from, to]| if from < to { [from, to] } else { [to, from] });
        sides.extend(ends.map(|ends| Side { ends, area, slack }));
    }
    if wraps {
        let seam = Polygon::bounds_of(areas.iter().flatten()).x[0] + 360.0;
        let beyond = sides.iter().filter(|side| side.ends[1][0] + side.slack >= seam);
        let turned: Vec<_> =
            beyond.map(|side| Side { ends: side.ends.map(|[x, y]| [x - 360.0, y]), ..*side }).collect();
        sides.extend(turned);
    }
    sides.sort_unstable_by(|first, second| first.ends.partial_cmp(&second.ends).unwrap_or(std::cmp::Ordering::Equal));
    let pair = |first: &Side, second: &Side| [first.area.min(second.area), first.area.max(second.area)];
    let (mut pairs, mut single) = (BTreeSet::new(), Vec::<&Side>::new());
    for equal in sides.chunk_by(|first, second| first.ends == second.ends) {
        for (index, first) in equal.iter().enumerate() {
            pairs
                .extend(equal[..index].iter().filter(|other| other.area != first.area).map(|other| pair(first, other)));
        }
        single.extend(equal.first().filter(|first| equal.iter().all(|other| other.area == first.area)));
    }
    let mut lengths = BTreeMap::new();
    for (index, first) in single.iter().enumerate() {
        let Bounds { x, y } = Bounds::around(first.ends);
        for second in single[index + 1..].iter().take_while(|second| second.ends[0][0] <= x[1] + first.slack) {
            let [a, b] = second.ends.map(|end| end[1]);
            if second.area != first.area && a.min(b) <= y[1] + first.slack && a.max(b) >= y[0] - first.slack {
                let slack = first.slack.min(second.slack);
                *lengths.entry(pair(first, second)).or_insert(0.0) += shared(first.ends, second.ends, slack) / slack;
            }
        }
    }
    pairs.extend(lengths.into_iter().filter(|&(_, length)| length > SHORTEST).map(|(pair, _)| pair));
    pairs
}

/// The points in the frame of a side: how far along it, and how far to its left. Also its length.
fn beside([from, to]: [[f64; 2]; 2], points: [[f64; 2]; 2]) -> ([[f64; 2]; 2], f64) {
    let length = (to[0] - from[0]).hypot(to[1] - from[1]);
    let [cos, sin] = [0, 1].map(|axis| (to[axis] - from[axis]) / length);
    (
        points.map(|[x, y]| [(x - from[0]) * cos + (y - from[1]) * sin, (y - from[1]) * cos - (x - from[0]) * sin]),
        length,
    )
}

/// The length over which two sides run together. It is infinite if they cross, since their areas then overlap.
fn shared(first: [[f64; 2]; 2], second: [[f64; 2]; 2], slack: f64) -> f64 {
    let ([start, end], length) = beside(first, second);
    let straddles = |[a, b]: [[f64; 2]; 2]| a[1].min(b[1]) < -slack && a[1].max(b[1]) > slack;
    if straddles([start, end]) && straddles(beside(second, first).0) {
        return f64::INFINITY;
    }
    let (low, high) = (start[0].min(end[0]).max(0.0), start[0].max(end[0]).min(length));
    let offset = |along: f64| start[1] + (end[1] - start[1]) * (along - start[0]) / (end[0] - start[0]);
    if low < high && offset(low).abs() <= slack && offset(high).abs() <= slack { high - low } else { 0.0 }
}
