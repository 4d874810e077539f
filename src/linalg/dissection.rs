//! Nested dissection: cut the graph in two, number the cut last, and repeat on both sides.
//!
//! Each vertex has a level along a few directions, and knows the highest level that its neighbours reach. The cut
//! above a level holds the vertices at or below it that reach beyond it, so one histogram prices every cut.

use std::ops::Range;

use super::Pattern;

/// Two diagonals and two axes.
const DIRECTIONS: usize = 4;
/// A diagonal cut of a five-point grid is no shorter than a straight one, but leaves parts with shorter cuts.
const HANDICAPS: [f32; DIRECTIONS] = [1.0, 1.0, 1.3, 1.3];
/// Parts this small end up in one front, whatever their order.
const LEAF: usize = 6;
/// The least share of a part on either side of a cut, which also bounds the depth of the dissection.
const BALANCE: f32 = 0.28;
/// Levels for each typical distance between neighbours.
const RESOLUTION: f64 = 256.0;

#[derive(Clone, Copy, Default)]
struct Vertex {
    index: u32,
    level: [i32; DIRECTIONS],
    reach: [i32; DIRECTIONS],
}

#[derive(Clone, Copy)]
struct Cut {
    direction: usize,
    /// The highest level on the near side.
    level: i32,
    cost: f32,
}

/// The unknowns in the order of their elimination.
pub(super) fn order(pattern: &Pattern, places: Option<&[[f64; 2]]>) -> Vec<u32> {
    let size = pattern.size();
    let placed = places.and_then(|places| placed_vertices(pattern, places));
    let mut parts = vec![(0..size, placed.is_some())];
    let unplaced = || (0..size as u32).map(|index| Vertex { index, ..Vertex::default() }).collect();
    let mut vertices = placed.unwrap_or_else(unplaced);
    let mut cutter = Cutter { pattern, histogram: Vec::new(), marks: vec![0; size], mark: 0, depths: vec![0; size] };
    while let Some((range, mut placed)) = parts.pop() {
        if range.len() <= LEAF {
            continue;
        }
        let part = &mut vertices[range.clone()];
        let mut cut = if placed { cutter.best_cut(part, 0..DIRECTIONS) } else { None };
        if cut.is_none() && (!placed || part.len() > 4 * LEAF) {
            placed = false;
            cutter.level_by_distance(part);
            cut = cutter.best_cut(part, 0..1);
        }
        if let Some(cut) = cut {
            let (near, far) = cutter.split(part, cut);
            parts.push((range.start..range.start + near, placed));
            parts.push((range.start + near..range.start + near + far, placed));
        }
    }
    vertices.iter().map(|vertex| vertex.index).collect()
}

/// Levels from coordinates, scaled so that the diagonals are those of the cells, however oblong these are.
fn placed_vertices(pattern: &Pattern, places: &[[f64; 2]]) -> Option<Vec<Vertex>> {
    if places.len() != pattern.size() || !places.as_flattened().iter().all(|x| x.is_finite()) {
        return None;
    }
    let origin = *places.first()?;
    let scales = [0, 1].map(|axis| {
        let extent = places.iter().map(|place| (place[axis] - origin[axis]).abs()).fold(0.0, f64::max);
        (RESOLUTION / typical_step(pattern, places, axis)).min(f64::from(1 << 27) / extent).min(f64::MAX)
    });
    let level = |place: &[f64; 2]| {
        let [x, y] = [0, 1].map(|axis| ((place[axis] - origin[axis]) * scales[axis]).round() as i32);
        [x + y, x - y, x, y]
    };
    let levels: Vec<_> = places.iter().map(level).collect();
    let vertex = |(index, &level): (usize, &[i32; DIRECTIONS])| {
        let reach =
            pattern.neighbours(index).iter().fold(level, |reach, &other| highest(reach, levels[other as usize]));
        Vertex { index: index as u32, level, reach }
    };
    Some(levels.iter().enumerate().map(vertex).collect())
}

/// The median distance along an axis between neighbours that differ on it, from a sample.
fn typical_step(pattern: &Pattern, places: &[[f64; 2]], axis: usize) -> f64 {
    let steps_from = |index: usize| {
        pattern.neighbours(index).iter().map(move |&other| (places[other as usize][axis] - places[index][axis]).abs())
    };
    let sample = (0..places.len()).step_by(1 + places.len() / 500);
    let mut steps: Vec<f64> = sample.flat_map(steps_from).filter(|&step| step > 0.0).collect();
    if steps.is_empty() {
        return f64::INFINITY;
    }
    let middle = steps.len() / 2;
    *steps.select_nth_unstable_by(middle, f64::total_cmp).1
}

#[inline(always)]
fn highest(a: [i32; DIRECTIONS], b: [i32; DIRECTIONS]) -> [i32; DIRECTIONS] {
    std::array::from_fn(|direction| a[direction].max(b[direction]))
}

struct Cutter<'a> {
    pattern: &'a Pattern,
    /// For each band of levels, the vertices that lie in it and those whose reach ends in it.
    histogram: Vec<[u32; 2]>,
    /// A set of vertices is those that bear the same mark, so that none has to be cleared.
    marks: Vec<u32>,
    mark: u32,
    depths: Vec<i32>,
}

impl Cutter<'_> {
    fn best_cut(&mut self, part: &[Vertex], directions: Range<usize>) -> Option<Cut> {
        directions.filter_map(|direction| self.best_cut_along(part, direction)).min_by(|a, b| a.cost.total_cmp(&b.cost))
    }

    /// The cut with the fewest vertices for each pair that it separates.
    fn best_cut_along(&mut self, part: &[Vertex], direction: usize) -> Option<Cut> {
        let levels = part.iter().map(|vertex| vertex.level[direction]);
        let (low, high) = levels.fold((i32::MAX, i32::MIN), |(low, high), level| (low.min(level), high.max(level)));
        let shift = ((high - low) as usize / (3 * part.len().isqrt())).checked_ilog2().unwrap_or(0);
        let band = |level: i32| ((level.min(high) - low) >> shift) as usize;
        self.histogram.clear();
        self.histogram.resize(band(high) + 1, [0; 2]);
        for vertex in part {
            self.histogram[band(vertex.level[direction])][0] += 1;
            self.histogram[band(vertex.reach[direction])][1] += 1;
        }
        let total = part.len() as f32;
        let (mut below, mut near, mut best) = (0, 0, None::<Cut>);
        for (band, &[lying, ending]) in (1..).zip(&self.histogram) {
            below += lying;
            near += ending;
            let (cut, near, far) = ((below - near) as f32, near as f32, total - below as f32);
            if near.min(far) >= BALANCE * total {
                let cost = HANDICAPS[direction] * (cut + 0.1) / (near * far);
                if best.is_none_or(|best| cost < best.cost) {
                    best = Some(Cut { direction, level: low + (band << shift) - 1, cost });
                }
            }
        }
        best
    }

    /// Arranges a part as its near side, its far side and the cut, and returns the sizes of the sides.
    fn split(&mut self, part: &mut [Vertex], cut: Cut) -> (usize, usize) {
        let far = move_to_front(part, |vertex| vertex.level[cut.direction] > cut.level);
        let (far_side, rest) = part.split_at_mut(far);
        let beyond = self.mark_all(far_side);
        // A vertex may reach only into an earlier cut, and is then not needed in this one.
        let near = move_to_front(rest, |vertex| {
            vertex.reach[cut.direction] <= cut.level
                || self
                    .pattern
                    .neighbours(vertex.index as usize)
                    .iter()
                    .all(|&other| self.marks[other as usize] != beyond)
        });
        // Neighbours along the cut stay together, so that the fronts below add to runs of adjacent rows.
        rest[near..].sort_unstable_by_key(|vertex| (vertex.level[cut.direction ^ 1], vertex.index));
        (far, near)
    }

    fn mark_all(&mut self, part: &[Vertex]) -> u32 {
        self.mark += 1;
        for vertex in part {
            self.marks[vertex.index as usize] = self.mark;
        }
        self.mark
    }

    /// Sets the first direction to the distance from an outlying vertex, one connected piece after another.
    fn level_by_distance(&mut self, part: &mut [Vertex]) {
        let first_sweep = self.sweep(part, part.iter().map(|vertex| vertex.index));
        self.sweep(part, first_sweep.into_iter().rev());
        for vertex in part {
            let inside = self.pattern.neighbours(vertex.index as usize).iter().map(|&other| other as usize);
            let reach = inside.filter(|&other| self.marks[other] == self.mark).map(|other| self.depths[other]).max();
            vertex.level[0] = self.depths[vertex.index as usize];
            vertex.reach[0] = reach.unwrap_or(vertex.level[0]);
        }
    }

    /// Searches a part breadth first from each seed not yet met, and returns its vertices in the order met.
    fn sweep(&mut self, part: &[Vertex], seeds: impl Iterator<Item = u32>) -> Vec<u32> {
        let waiting = self.mark_all(part);
        self.mark += 1;
        let (mut queue, mut done, mut depth) = (Vec::with_capacity(part.len()), 0, 0);
        for seed in seeds {
            let mut candidates = std::slice::from_ref(&seed);
            loop {
                for &vertex in candidates {
                    if self.marks[vertex as usize] == waiting {
                        self.marks[vertex as usize] = self.mark;
                        self.depths[vertex as usize] = depth;
                        queue.push(vertex);
                    }
                }
                let Some(&next) = queue.get(done) else { break };
                done += 1;
                depth = self.depths[next as usize] + 1;
                candidates = self.pattern.neighbours(next as usize);
            }
        }
        queue
    }
}

/// Moves the vertices that pass a test to the front, and counts them.
fn move_to_front(part: &mut [Vertex], test: impl Fn(&Vertex) -> bool) -> usize {
    let mut count = 0;
    for index in 0..part.len() {
        if test(&part[index]) {
            part.swap(count, index);
            count += 1;
        }
    }
    count
}
