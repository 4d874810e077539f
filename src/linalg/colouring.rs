//! Sorts items at the nodes of a graph into a given number of colours, so that those of one colour lie far apart.

use std::collections::VecDeque;

use super::Pattern;

/// Each item in turn takes the colour whose nearest holder is the most edges away. `nodes` has the node of each item.
pub(crate) fn spread_colours(graph: &Pattern, nodes: &[usize], count: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..nodes.len()).collect();
    order.sort_by_key(|&item| nodes[item]);
    let (mut colours, mut uses) = (vec![0; nodes.len()], vec![0_usize; count]);
    let mut colours_at: Vec<Vec<u32>> = vec![Vec::new(); graph.size()];
    // The last item whose search reached each node and met each colour.
    let (mut reached, mut met) = (vec![usize::MAX; graph.size()], vec![usize::MAX; count]);
    let mut queue = VecDeque::new();
    for (turn, &item) in order.iter().enumerate() {
        let mut unmet = if turn < count { 0 } else { count };
        let mut reach = |node: usize, queue: &mut VecDeque<usize>, unmet: &mut usize| {
            if std::mem::replace(&mut reached[node], item) != item {
                queue.push_back(node);
                for &colour in &colours_at[node] {
                    if *unmet > 1 && std::mem::replace(&mut met[colour as usize], item) != item {
                        *unmet -= 1;
                    }
                }
            }
        };
        queue.clear();
        reach(nodes[item], &mut queue, &mut unmet);
        'search: while let Some(node) = queue.pop_front() {
            for &neighbour in graph.neighbours(node) {
                if unmet <= 1 {
                    break 'search;
                }
                reach(neighbour as usize, &mut queue, &mut unmet);
            }
        }
        let colour = (0..count).filter(|&colour| met[colour] != item).min_by_key(|&colour| uses[colour]).unwrap_or(0);
        colours_at[nodes[item]].push(colour as u32);
        (colours[item], uses[colour]) = (colour, uses[colour] + 1);
    }
    colours
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_of_one_colour_keep_apart_on_a_grid() {
        let (width, height) = (50_usize, 30);
        let across = (0..width * height).filter(|cell| cell % width > 0).map(|cell| (cell, cell - 1));
        let pairs = across.chain((width..width * height).map(|cell| (cell, cell - width)));
        let graph = Pattern::from_pairs(width * height, pairs.map(|(one, other)| (one as u32, other as u32)));
        let nodes = Vec::from_iter(0..width * height);
        for (count, least) in [(12, 3), (48, 7), (1500, usize::MAX)] {
            let colours = spread_colours(&graph, &nodes, count);
            for (one, other) in nodes.iter().flat_map(|&one| (0..one).map(move |other| (one, other))) {
                let distance = (one % width).abs_diff(other % width) + (one / width).abs_diff(other / width);
                assert!(colours[one] != colours[other] || distance >= least, "{count} colours: {distance} apart");
            }
        }
    }
}
