//! Rough times and sizes, counted from operations so that no choice depends on a clock.

use crate::process::Process;

/// The most unknowns, species times cells, that are treated as a dense matrix.
pub(super) const MOST_DENSE_UNKNOWNS: usize = 3_000;

/// The most observations for which their covariance is formed as a matrix.
pub(super) const MOST_SITES: usize = 5_000;

/// The rough time that dense kernels take for so many floating-point operations.
pub(super) fn seconds_for(operations: f64) -> f64 {
    operations / 2e10
}

/// The rough time to assemble, factorise and solve with one species' operator.
pub(super) fn seconds_for_one_species(process: &Process) -> f64 {
    seconds_for(process.stencil.factoriser().symbolic().operations()) + 1.5e-7 * process.cell_count() as f64 + 2e-6
}

/// The rough time to do so for every species.
pub(super) fn seconds_for_mean(process: &Process) -> f64 {
    let blocks = process.network.blocks.iter().map(|block| (block.species.len() as f64).powf(2.5));
    blocks.sum::<f64>() * seconds_for_one_species(process)
}

/// The rough time to solve with `species` and their smooth noises, for one column among many.
pub(super) fn seconds_for_solve(process: &Process, species: &[usize]) -> f64 {
    let solves: usize = species.iter().map(|&one| 1 + process.noise_terms(one).flat_map(|term| term.1).count()).sum();
    seconds_for(10.0 * (solves * process.stencil.factoriser().symbolic().factor_entries()) as f64)
}

/// The bytes that the factors of one species' operator take.
pub(super) fn bytes_for_one_species(process: &Process) -> f64 {
    process.stencil.factoriser().symbolic().bytes() + 16.0 * process.stencil.pattern.nonzeros() as f64
}

pub(super) fn bytes_for_mean(process: &Process) -> f64 {
    let blocks = process.network.blocks.iter().map(|block| (block.species.len() as f64).powi(2));
    blocks.sum::<f64>() * bytes_for_one_species(process)
}
