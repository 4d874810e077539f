//! Positions for the nodes of a graph that has no coordinates.

use std::collections::VecDeque;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// About how many pairs of nodes are held at their distances.
const PAIRS: usize = 100_000;
const SWEEPS: i32 = 30;

/// Places nodes so that distances on the page follow the number of edges between them.
///
/// This is stochastic descent on the stress of the edges and of the paths to some of the nodes.
pub(crate) fn lay_out_graph(count: usize, edges: &[[usize; 2]]) -> Vec<[f64; 2]> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut pairs = distances(count, edges);
    pairs.shuffle(&mut rng);
    let longest = pairs.iter().map(|pair| pair.1).fold(1.0, f64::max);
    let mut nodes: Vec<[f64; 2]> = (0..count).map(|_| [rng.random(), rng.random()]).collect();
    for sweep in 0..SWEEPS {
        let step = longest.powi(2) * (0.05 / longest.powi(2)).powf(f64::from(sweep) / f64::from(SWEEPS - 1));
        for &([a, b], wanted) in &pairs {
            let apart = [nodes[a][0] - nodes[b][0], nodes[a][1] - nodes[b][1]];
            let length = (apart[0].powi(2) + apart[1].powi(2)).sqrt().max(1e-9);
            let pull = (step / wanted.powi(2)).min(1.0) * (length - wanted) / (2.0 * length);
            for (axis, apart) in apart.into_iter().enumerate() {
                nodes[a][axis] -= pull * apart;
                nodes[b][axis] += pull * apart;
            }
        }
    }
    turn_lengthwise(&nodes)
}

/// Pairs of nodes and the distance that each should keep. Unconnected parts stand a little apart.
fn distances(count: usize, edges: &[[usize; 2]]) -> Vec<([usize; 2], f64)> {
    let mut neighbours = vec![Vec::new(); count];
    for &[a, b] in edges {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let pivots = (PAIRS / count.max(1)).max(4).min(count);
    let mut pairs: Vec<_> = edges.iter().map(|edge| (*edge, 1.0)).collect();
    for pivot in (0..pivots).map(|index| index * count / pivots) {
        let mut hops = vec![f64::INFINITY; count];
        hops[pivot] = 0.0;
        let mut queue = VecDeque::from([pivot]);
        while let Some(node) = queue.pop_front() {
            for &next in &neighbours[node] {
                if hops[next].is_infinite() {
                    hops[next] = hops[node] + 1.0;
                    queue.push_back(next);
                }
            }
        }
        pairs
            .extend(hops.into_iter().enumerate().filter(|pair| pair.1 > 1.0).map(|(node, hops)| ([pivot, node], hops)));
    }
    let longest = pairs.iter().map(|pair| pair.1).filter(|hops| hops.is_finite()).fold(1.0, f64::max);
    pairs.into_iter().map(|(pair, hops)| (pair, hops.min(longest + 1.0))).collect()
}

/// Centres the nodes and turns their longest direction across the page.
fn turn_lengthwise(nodes: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let centre = [0, 1].map(|axis| nodes.iter().map(|node| node[axis]).sum::<f64>() / nodes.len() as f64);
    let centred = || nodes.iter().map(|node| [node[0] - centre[0], node[1] - centre[1]]);
    let cross: f64 = centred().map(|[x, y]| 2.0 * x * y).sum();
    let (sine, cosine) = (cross.atan2(centred().map(|[x, y]| x * x - y * y).sum()) / 2.0).sin_cos();
    centred().map(|[x, y]| [cosine * x + sine * y, cosine * y - sine * x]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_is_stretched_across_the_page() {
        let edges: Vec<_> = (0..19).map(|node| [node, node + 1]).collect();
        let nodes = lay_out_graph(20, &edges);
        assert!((nodes[0][0] - nodes[19][0]).abs() > 18.0);
    }

    #[test]
    fn nodes_without_edges_do_not_coincide() {
        let nodes = lay_out_graph(5, &[[0, 1]]);
        for (index, a) in nodes.iter().enumerate() {
            assert!(nodes[..index].iter().all(|b| (a[0] - b[0]).hypot(a[1] - b[1]) > 0.5));
        }
    }
}
