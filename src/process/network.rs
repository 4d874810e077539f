//! Which species feed which, and the groups that have to be solved together.

use std::sync::{Arc, OnceLock};

use super::pool::Factoriser;
use super::stencil::Stencil;
use crate::linalg::Pattern;

pub(crate) struct Network {
    /// `reaches[a][b]`: species `a` is `b`, or feeds it through some chain of couplings.
    reaches: Vec<Vec<bool>>,
    /// Upstream blocks come first.
    pub blocks: Vec<Block>,
}

/// One species, or all the species of a cycle.
pub(crate) struct Block {
    pub species: Vec<usize>,
    joint: OnceLock<(Pattern, Arc<Factoriser>)>,
}

impl Network {
    pub fn new(count: usize, links: impl Iterator<Item = (usize, usize)>) -> Self {
        let mut reaches: Vec<Vec<bool>> = (0..count).map(|from| (0..count).map(|to| from == to).collect()).collect();
        links.for_each(|(from, to)| reaches[from][to] = true);
        for via in 0..count {
            let onward = reaches[via].clone();
            for row in reaches.iter_mut().filter(|row| row[via]) {
                row.iter_mut().zip(&onward).for_each(|(reached, onward)| *reached |= onward);
            }
        }
        let cycle_of = |one: usize| (0..count).filter(|&other| reaches[one][other] && reaches[other][one]).collect();
        let mut blocks: Vec<Block> = (0..count)
            .map(|species| (species, Block { species: cycle_of(species), joint: OnceLock::new() }))
            .filter_map(|(species, block)| (block.species[0] == species).then_some(block))
            .collect();
        // A block has more ancestors than any block that feeds it.
        blocks.sort_by_key(|block| reaches.iter().filter(|row| row[block.species[0]]).count());
        Self { reaches, blocks }
    }

    pub fn reaches(&self, from: usize, to: usize) -> bool {
        self.reaches[from][to]
    }

    pub fn in_cycle(&self, species: usize) -> bool {
        self.blocks.iter().any(|block| block.is_cycle() && block.species.contains(&species))
    }

    /// Every species, upstream ones first.
    pub fn in_order(&self) -> impl DoubleEndedIterator<Item = usize> + '_ {
        self.blocks.iter().flat_map(|block| block.species.iter().copied())
    }
}

impl Block {
    pub fn is_cycle(&self) -> bool {
        self.species.len() > 1
    }

    /// The squares of the units in which as much enters each species as leaves it, by Osborne's iteration.
    /// Each link has its two species and the square of its strength.
    pub fn balance(&self, links: Vec<(usize, usize, f64)>) -> Vec<f64> {
        let mut weights = vec![1.0; self.species.iter().max().map_or(0, |last| last + 1)];
        for &species in self.species.iter().cycle().take(20 * self.species.len()) {
            let entering: f64 =
                links.iter().filter(|link| link.1 == species).map(|link| link.2 / weights[link.0]).sum();
            let leaving: f64 = links.iter().filter(|link| link.0 == species).map(|link| link.2 * weights[link.1]).sum();
            weights[species] = Some((leaving / entering).sqrt()).filter(|weight| weight.is_normal()).unwrap_or(1.0);
        }
        self.species.iter().map(|&species| weights[species]).collect()
    }

    /// The pattern of the block's operator, species after species, and its factoriser.
    pub fn structure<'a>(&'a self, stencil: &'a Stencil) -> (&'a Pattern, &'a Factoriser) {
        if !self.is_cycle() {
            return (&stencil.pattern, stencil.factoriser());
        }
        let (pattern, factoriser) = self.joint.get_or_init(|| {
            let (cells, members) = (stencil.pattern.size() as u32, self.species.len() as u32);
            let mut pairs = Vec::new();
            for first in (0..members).map(|member| member * cells) {
                pairs.extend(stencil.domain.faces.iter().map(|face| (first + face.from, first + face.to)));
                pairs.extend((0..first).map(|earlier| (earlier, first + earlier % cells)));
            }
            let pattern = Pattern::from_pairs((cells * members) as usize, pairs);
            let places = stencil.places().map(|places| places.repeat(self.species.len()));
            let factoriser = Factoriser::new(&pattern, places.as_deref());
            (pattern, factoriser)
        });
        (pattern, factoriser)
    }
}
