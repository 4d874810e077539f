//! The mean of a snapshot on a sparse operator of any size.
//!
//! Arnoldi's iteration on `(A + s)^-1` finds the few directions that outlast the time, however stiff `A` is. The
//! exponential is then that of a small dense matrix.

use std::sync::Arc;

use faer::{Col, ColRef, Mat};

use crate::diagnostic::{Cause, Diagnostic, Rejection};
use crate::law::latent::{Outcome, overflow};
use crate::linalg::{Square, block_triangular, flow};
use crate::process::{Adjoint, Stack, System};

/// The shift `s` times the length of a step. Convergence is not sensitive to it.
const SHIFT: f64 = 20.0;
/// A step that needs more directions is halved.
const MOST_DIRECTIONS: usize = 64;
const MOST_STEPS: usize = 1024;
const DIRECTIONS_PER_CHECK: usize = 4;
/// The change between two checks that counts as converged, relative to the size of each species.
const TOLERANCE: f64 = 1e-11;

/// The solves that one column typically takes.
pub(super) const TYPICAL_SOLVES: f64 = 32.0;

pub(super) struct Transient {
    pub system: Arc<System>,
    pub time: f64,
}

/// What the exponential and its integral make of some columns.
pub(super) struct Carried {
    pub kept: Mat<f64>,
    pub integral: Mat<f64>,
}

impl Transient {
    /// Applies `e^(-A t)` and its integral, or their transposes, to columns over all species.
    pub fn carry(&self, columns: &Mat<f64>, transposed: bool) -> Outcome<Carried> {
        self.in_fewest_steps(|stepper, steps| Stepper { transposed, ..stepper }.repeat(columns, steps))
    }

    /// Adds the derivative by `A` of the sum of `weights * mean`, column by column.
    pub fn differentiate(
        &self,
        sources: &Mat<f64>,
        initial: &Mat<f64>,
        weights: &Mat<f64>,
        adjoint: &mut Adjoint,
    ) -> Outcome<()> {
        for ((sources, initial), weights) in sources.col_iter().zip(initial.col_iter()).zip(weights.col_iter()) {
            *adjoint = self.in_fewest_steps(|stepper, steps| {
                stepper.differentiate([sources, initial, weights], steps, adjoint.clone())
            })?;
        }
        Ok(())
    }

    /// `attempt` gives `None` if some step does not converge.
    fn in_fewest_steps<T>(&self, attempt: impl Fn(Stepper, usize) -> Outcome<Option<T>>) -> Outcome<T> {
        let mut steps = 1;
        while steps <= MOST_STEPS {
            let length = self.time / steps as f64;
            let shifted = &self.system.with_loss(SHIFT / length)?;
            match attempt(Stepper { shifted, length, transposed: false }, steps) {
                Ok(Some(result)) => return Ok(result),
                // Growth can outweigh the shift, but not that of a shorter step.
                Ok(None) | Err(Rejection { cause: Cause::Unstable, .. }) => steps *= 2,
                Err(rejection) => return Err(rejection),
            }
        }
        let diagnostic = Diagnostic::input("the process grows or turns too fast to follow up to the snapshot's time")
            .at(&self.system.process.dynamics.observations[0].span)
            .hint("check the rates, the time and their units");
        Err(Rejection { cause: Cause::Numerical, diagnostic })
    }
}

/// One step from one start, in the few directions that it needs.
struct Step {
    /// The state after the step, and its mean during the step.
    result: Mat<f64>,
    size: f64,
    basis: Mat<f64>,
    /// `A` times the step's length, in the basis.
    operator: Mat<f64>,
}

#[derive(Clone, Copy)]
struct Stepper<'a> {
    shifted: &'a System,
    length: f64,
    transposed: bool,
}

impl Stepper<'_> {
    /// Each step's derivative has low rank: it lies between the bases of the state and of the weights carried back.
    fn differentiate<'s>(
        &self,
        [sources, initial, weights]: [ColRef<f64>; 3],
        steps: usize,
        mut adjoint: Adjoint<'s>,
    ) -> Outcome<Option<Adjoint<'s>>> {
        let process = &self.shifted.process;
        let stack =
            |rows: &Mat<f64>| Stack::from_rows(process, &Vec::from_iter(0..process.species_count()), rows.as_ref());
        let Some(supply) = self.step(sources)? else { return Ok(None) };
        let mut states = vec![initial.to_owned()];
        for index in 1..steps {
            let Some(step) = self.step(states[index - 1].as_ref())? else { return Ok(None) };
            states.push(step.result.col(0) + self.length * supply.result.col(1));
        }
        let mut weights = weights.to_owned();
        for state in states.iter().rev() {
            let (back, forth) =
                (Self { transposed: true, ..*self }.step(weights.as_ref())?, self.step(state.as_ref())?);
            let (Some(back), Some(forth)) = (back, forth) else { return Ok(None) };
            for (step, is_supply) in [(&forth, false), (&supply, true)] {
                if back.size > 0.0 && step.size > 0.0 {
                    let first = |row, column| f64::from((row, column) == (0, 0));
                    let (kept, mean): (Mat<f64>, _) =
                        flow(&block_triangular(&step.operator.transposed(), &back.operator, first), 1.0);
                    let (function, factor) = if is_supply { (mean, self.length) } else { (kept, 1.0) };
                    let left = &back.basis * function.get(step.basis.ncols().., ..step.basis.ncols());
                    adjoint.add_outer_product(
                        factor * self.length * back.size * step.size,
                        &stack(&left),
                        &stack(&step.basis),
                    )?;
                }
            }
            weights = back.result.col(0).to_owned();
        }
        Ok(Some(adjoint))
    }

    fn repeat(&self, columns: &Mat<f64>, steps: usize) -> Outcome<Option<Carried>> {
        let mut carried = Carried { kept: columns.clone(), integral: Mat::zeros(columns.nrows(), columns.ncols()) };
        for (mut kept, mut integral) in carried.kept.col_iter_mut().zip(carried.integral.col_iter_mut()) {
            for _ in 0..steps {
                let Some(step) = self.step(kept.as_ref())? else { return Ok(None) };
                kept.copy_from(step.result.col(0));
                integral += self.length * step.result.col(1);
            }
        }
        Ok(Some(carried))
    }

    fn step(&self, start: ColRef<f64>) -> Outcome<Option<Step>> {
        let size = start.norm_l2();
        if size < f64::MIN_POSITIVE {
            return Ok(Some(Step {
                result: Mat::zeros(start.nrows(), 2),
                size: 0.0,
                basis: Mat::new(),
                operator: Mat::new(),
            }));
        } else if !size.is_finite() {
            return Err(overflow(&self.shifted.process));
        }
        let mut basis = Mat::with_capacity(start.nrows(), MOST_DIRECTIONS.min(start.nrows()));
        let mut projected = Mat::zeros(MOST_DIRECTIONS + 1, MOST_DIRECTIONS);
        let (mut next, mut previous, mut least_sizes) = (start / size, None, Vec::new());
        for count in 1..=MOST_DIRECTIONS {
            basis.resize_with(start.nrows(), count, |row, _| next[row]);
            next = self.resolve(next.as_ref())?;
            if count == 1 {
                least_sizes = self.species_sizes(next.as_ref());
            }
            let whole = next.norm_l2();
            // The second pass restores the orthogonality that rounding took from the first.
            for _ in 0..2 {
                let shares = basis.transpose() * &next;
                next -= &basis * &shares;
                let mut column = projected.col_mut(count - 1).subrows_mut(0, count);
                column += shares;
            }
            let rest = next.norm_l2();
            let exhausted = rest <= f64::EPSILON * whole || count == start.nrows();
            if exhausted || count % DIRECTIONS_PER_CHECK == 0 {
                let (amplitudes, operator) = small_step(&projected.submatrix(0, 0, count, count).to_owned());
                let result = &basis * amplitudes;
                // The stiffness multiplies the rounding error.
                let tolerance = TOLERANCE.max((f64::EPSILON * operator.norm()).min(1e-6));
                let agrees = |previous| self.agree(&result, &previous, &least_sizes, tolerance);
                if exhausted || previous.is_some_and(agrees) {
                    return Ok(result.is_all_finite().then(|| Step { result: size * result, size, basis, operator }));
                }
                previous = Some(result);
            }
            projected[(count, count - 1)] = rest;
            next /= rest;
        }
        Ok(None)
    }

    /// `s (A + s)^-1 state`
    fn resolve(&self, state: ColRef<f64>) -> Outcome<Col<f64>> {
        let process = &self.shifted.process;
        let species: Vec<usize> = (0..process.species_count()).collect();
        let stack = Stack::from_rows(process, &species, state.as_mat());
        let solved = if self.transposed {
            self.shifted.steady_transposed(stack, |_| true)?
        } else {
            self.shifted.steady(stack)?
        };
        Ok(SHIFT / self.length * solved.rows(&species).col(0))
    }

    fn species_sizes(&self, state: ColRef<f64>) -> Vec<f64> {
        let cells = self.shifted.process.cell_count();
        (0..state.nrows()).step_by(cells).map(|first| state.subrows(first, cells).norm_l2()).collect()
    }

    /// Each species is judged on its own scale, since their units are unrelated.
    fn agree(&self, result: &Mat<f64>, previous: &Mat<f64>, least_sizes: &[f64], tolerance: f64) -> bool {
        result.col_iter().zip(previous.col_iter()).all(|(result, previous)| {
            let (changes, sizes) = (self.species_sizes((result - previous).as_ref()), self.species_sizes(result));
            let mut species = changes.iter().zip(sizes).zip(least_sizes);
            species.all(|((change, size), least)| size.is_finite() && *change <= tolerance * size.max(*least))
        })
    }
}

/// The result of a step in the basis, from the projection of `s (A + s)^-1`. Also `A` times the step there.
fn small_step(projected: &Mat<f64>) -> (Mat<f64>, Mat<f64>) {
    let operator = projected.inverted().plus_identity(-1.0).scaled(SHIFT);
    let (kept, mean) = flow(&operator, 1.0);
    (Mat::from_fn(operator.size(), 2, |row, column| [&kept, &mean][column][(row, 0)]), operator)
}
