//! Puts a feature's rings in order: across the antimeridian, and holes within their polygons.

use super::Region;
use crate::data::wording::counted;
use crate::diagnostic::Diagnostic;
use crate::domain::{Bounds, Polygon, nearest_turn};

type Ring = Vec<[f64; 2]>;

/// The most degrees of longitude in a side that is taken the short way round.
const LONGEST_CROSSING: f64 = 90.0;

/// By the standards, a side from 178 to -178 runs the long way round, which is seldom what was meant.
/// This chooses for each ring, and remembers the features for which it had to.
pub(super) struct Unwrapper {
    in_degrees: bool,
    has_loose_rings: bool,
    /// The features with such a side that was taken the long way, and those where it was taken the short way.
    features: [Vec<usize>; 2],
}

impl Unwrapper {
    pub fn new(in_degrees: bool, has_loose_rings: bool) -> Self {
        Self { in_degrees, has_loose_rings, features: Default::default() }
    }

    pub fn arrange(&mut self, region: &mut Region) {
        for polygon in region.polygons.iter_mut().filter(|_| self.in_degrees) {
            let mut is_short = false;
            for (index, ring) in polygon.rings.iter_mut().enumerate() {
                let is_clockwise = self.has_loose_rings != (index > 0);
                let Some(short) = short_way(ring, is_clockwise, is_short) else { continue };
                self.features[usize::from(short.is_some())].push(region.feature);
                is_short |= short.is_some();
                *ring = short.unwrap_or(std::mem::take(ring));
            }
        }
        if self.has_loose_rings {
            region.polygons = nested(region.polygons.drain(..).flat_map(|all| all.rings).collect(), self.in_degrees);
        }
        for polygon in region.polygons.iter_mut().filter(|_| self.in_degrees) {
            let middle = |ring: &Ring| Bounds::around(ring.iter().copied()).middle()[0];
            let outer = middle(&polygon.rings[0]);
            for hole in &mut polygon.rings[1..] {
                let turns = ((nearest_turn(middle(hole), outer) - middle(hole)) / 360.0).round();
                hole.iter_mut().for_each(|point| point[0] += 360.0 * turns);
            }
        }
    }

    pub fn warnings(mut self, file: &str) -> Vec<Diagnostic> {
        let ways = [
            (
                "the long way, as the standard has it",
                "to cross at 180 degrees, write longitudes past it, such as 182 for -178",
            ),
            ("the short way, across the antimeridian", "if the long way is meant, add a corner halfway along the side"),
        ];
        let warning = |(features, (way, hint)): (&mut Vec<usize>, (&str, &str))| {
            features.dedup();
            let (first, count) = (features.first()?, counted(features.len(), "feature"));
            let message = format!(
                "`{file}` has {count} with a side whose ends are over 180 degrees of longitude apart, \
                 first feature {first}; it is taken {way}"
            );
            Some(Diagnostic::warning(message).hint(hint))
        };
        self.features.iter_mut().zip(ways).filter_map(warning).collect()
    }
}

/// `None` if no side is in doubt. Otherwise the ring with those sides taken the short way, if that is what it shows:
/// they are then no longer than its other sides, or make it run the way round that the format asks for.
fn short_way(ring: &Ring, is_clockwise: bool, is_expected: bool) -> Option<Option<Ring>> {
    let mut corners = ring.clone();
    corners.dedup();
    corners.pop_if(|last| *last == ring[0]);
    let count = corners.len();
    let step = |side: usize| corners[(side + 1) % count][0] - corners[side % count][0];
    let is_whole_turn = |side: usize| (step(side).abs() - 360.0).abs() < 1e-6;
    // A side from -180 to 180 bounds a band or a cap, unless the ring just passes through there.
    let passes = |side: usize| step(side + count - 1) * step(side + 1) > 0.0;
    let is_jump = |&side: &usize| step(side).abs() > 180.0 + 1e-6 && (!is_whole_turn(side) || passes(side));
    let (jumps, others): (Vec<_>, Vec<_>) = (0..count).partition(is_jump);
    let turns = |side: usize| -(step(side) / 360.0).round();
    let net: f64 = jumps.iter().map(|&side| turns(side)).sum();
    if jumps.iter().all(|&side| is_whole_turn(side) && net != 0.0) {
        return None;
    }
    let (mut short, mut shift) = (Vec::new(), 0.0);
    for (side, &[x, y]) in corners.iter().enumerate() {
        short.push([x + shift, y]);
        shift += if is_jump(&side) { 360.0 * turns(side) } else { 0.0 };
    }
    if net != 0.0 {
        // It goes round a pole, and is closed over the nearer one.
        let ([x, y], pole) = (short[0], 90f64.copysign(short.iter().map(|point| point[1]).sum()));
        short.extend([[x + shift, y], [x + shift, pole], [x, pole]]);
    }
    let crossing = jumps.iter().map(|&side| (step(side) + 360.0 * turns(side)).abs()).fold(0.0, f64::max);
    let usual = others.iter().map(|&side| step(side).abs()).fold(0.0, f64::max);
    // A box from -179.9 to 179.9 is the world, and not a sliver, whichever way it runs.
    let [width, height] = Bounds::around(short.iter().copied()).size();
    let runs_so = net == 0.0 && (Polygon::signed_area(&short) < 0.0) == is_clockwise && width > height / 4.0;
    let is_short =
        net.abs() <= 1.0 && crossing <= LONGEST_CROSSING && (is_expected || crossing <= 2.0 * usual || runs_so);
    Some(is_short.then_some(short))
}

/// Polygons from loose rings. Writers often get the direction of a ring wrong, so a hole is known by lying in another.
fn nested(mut rings: Vec<Ring>, wraps: bool) -> Vec<Polygon> {
    rings.sort_by_cached_key(|ring| std::cmp::Reverse(Polygon::signed_area(ring).abs().to_bits()));
    let rings: Vec<_> = rings.into_iter().map(|ring| Polygon { rings: vec![ring] }).collect();
    // A hole may touch its polygon, so it is judged by a point well within it.
    let probes = rings.iter().map(|ring| Polygon::middle_of(std::slice::from_ref(ring), false));
    let mut parents = vec![None; rings.len()];
    for (ring, members) in Polygon::members(rings.chunks(1), probes, wraps).into_iter().enumerate() {
        members.into_iter().filter(|&member| member > ring).for_each(|member| parents[member] = Some(ring));
    }
    let (mut polygons, mut starts) = (Vec::<Polygon>::new(), vec![None::<usize>; rings.len()]);
    for (index, ring) in rings.into_iter().enumerate() {
        match parents[index].and_then(|parent| starts[parent]) {
            Some(polygon) => polygons[polygon].rings.extend(ring.rings),
            None => {
                starts[index] = Some(polygons.len());
                polygons.push(ring);
            }
        }
    }
    polygons
}
