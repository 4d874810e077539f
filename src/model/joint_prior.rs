//! The prior of all parameters together, as named blocks of them.

use std::ops::Range;

use super::prior::Prior;

/// Parameters that are declared together. Its members are independent given the prior's arguments.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub members: Range<usize>,
    pub prior: Prior,
}

/// Everything that needs a prior asks here, and gives the whole point, so that one block may depend on another.
#[derive(Clone, Debug)]
pub(crate) struct JointPrior {
    /// Their members follow one another from the first parameter to the last.
    blocks: Vec<Block>,
}

impl JointPrior {
    /// From each block's prior and its number of members.
    pub fn new(blocks: impl IntoIterator<Item = (Prior, usize)>) -> Self {
        let mut first = 0;
        let block = |(prior, count)| {
            first += count;
            Block { members: first - count..first, prior }
        };
        Self { blocks: blocks.into_iter().map(block).collect() }
    }

    /// The prior of one parameter.
    pub fn of(&self, parameter: usize) -> &Prior {
        &self.blocks[self.blocks.partition_point(|block| block.members.end <= parameter)].prior
    }

    fn members<'a>(&'a self, point: &'a [f64]) -> impl Iterator<Item = (&'a Prior, f64)> {
        self.blocks.iter().flat_map(|block| point[block.members.clone()].iter().map(|&value| (&block.prior, value)))
    }

    pub fn log_density(&self, point: &[f64]) -> f64 {
        self.members(point).fold(0.0, |sum, (prior, value)| sum + prior.log_density(value))
    }

    pub fn gradient(&self, point: &[f64]) -> Vec<f64> {
        self.members(point).map(|(prior, value)| prior.slope(value)).collect()
    }
}
