//! A quadratic model of a surface, by finite differences along steps that are fitted to its curvature.

use crate::inference::matrix::{
    Cholesky, Matrix, absolute, combine, diagonal, dot, moved, norm, scaled, square, times,
};

/// The steps before any curvature is known, and the longest ever taken.
const FIRST_STEP: f64 = 3e-3;
const LONGEST_STEP: f64 = 0.03;

/// The second difference that steps aim for: far above rounding, and a small part of a standard deviation.
const AIMED_DIFFERENCE: f64 = 4e-3;

/// A place on a surface, with what was found out there.
#[derive(Clone, Debug, Default)]
pub(super) struct Spot {
    pub place: Vec<f64>,
    /// Minus infinity where the place is rejected.
    pub height: f64,
    /// On a profile, the best place for the parameters that are maximised out, and the curvature in them.
    pub inner: Vec<f64>,
    pub inner_model: Option<Box<Quadratic>>,
}

impl Spot {
    /// A place that is yet to be evaluated, with this spot's inner solution as a hint.
    fn at(&self, place: Vec<f64>) -> Self {
        Self { place, ..self.clone() }
    }
}

pub(super) trait Surface {
    /// Evaluates each spot's place, taking the rest of it as a hint. `near` is a spot that is known already.
    fn evaluate(&self, spots: Vec<Spot>, near: &Spot) -> Vec<Spot>;

    /// Whether to save evaluations at the price of more iterations.
    fn is_costly(&self) -> bool {
        false
    }

    fn evaluate_one(&self, spot: Spot, near: &Spot) -> Spot {
        self.evaluate(vec![spot], near).pop().unwrap_or_else(|| near.clone())
    }
}

/// Derivatives are with respect to multiples of `steps`, which keeps them well conditioned on any ridge.
#[derive(Clone, Debug)]
pub(super) struct Quadratic {
    steps: Matrix,
    gradient: Vec<f64>,
    /// Minus the Hessian.
    curvature: Matrix,
    /// How the inner solution moves with each step.
    drift: Matrix,
}

/// A move that a model proposes.
pub(super) struct Move {
    /// In multiples of the model's steps.
    pub multiples: Vec<f64>,
    pub length: f64,
    pub gain: f64,
    /// Whether it goes to the model's own maximum.
    pub is_newton: bool,
}

impl Quadratic {
    pub fn first_steps(size: usize) -> Matrix {
        diagonal(size, |_| FIRST_STEP)
    }

    /// Steps that suit a Gaussian with this covariance.
    pub fn steps_for(covariance: &Matrix) -> Matrix {
        let (size, factor) = (covariance.len(), Cholesky::of_covariance(covariance));
        let steps = square(size, |step, index| factor.0[index].get(step).copied().unwrap_or(0.0));
        Self { steps, gradient: Vec::new(), curvature: diagonal(size, |_| 1.0), drift: Vec::new() }.next_steps(0.0)
    }

    /// Takes `n (n + 3) / 2` evaluations, and more beside rejected places.
    pub fn measure(surface: &dyn Surface, centre: &Spot, mut steps: Matrix, earlier: Option<&Self>) -> Self {
        let size = steps.len();
        let hinted = |offset: &[f64]| match earlier {
            Some(model) => model.spot(centre, &model.multiples(offset)),
            None => centre.at(moved(&centre.place, 1.0, offset)),
        };
        let pairs: Vec<_> = (0..size).flat_map(|row| (0..row).map(move |column| (row, column))).collect();
        let corners = |steps: &Matrix| -> Vec<Spot> {
            pairs.iter().map(|&(row, column)| hinted(&moved(&steps[row], 1.0, &steps[column]))).collect()
        };
        let sides = steps.iter().flat_map(|step| [hinted(step), hinted(&scaled(step, -1.0))]);
        let mut sides = surface.evaluate(sides.chain(corners(&steps)).collect(), centre);
        let mut far = sides.split_off(2 * size);
        let mut changed = false;
        for (step, sides) in steps.iter_mut().zip(sides.as_chunks_mut::<2>().0) {
            changed |= mend(surface, centre, step, sides);
        }
        if changed {
            far = surface.evaluate(corners(&steps), centre);
        }

        let rise = |spot: &Spot| spot.height - centre.height;
        let or_zero = |value: f64| if value.is_finite() { value } else { 0.0 };
        let sides = sides.as_chunks::<2>().0;
        let mut curvature = diagonal(size, |index| or_zero(-rise(&sides[index][0]) - rise(&sides[index][1])));
        for (&(row, column), corner) in pairs.iter().zip(&far) {
            curvature[row][column] = or_zero(rise(&sides[row][0]) + rise(&sides[column][0]) - rise(corner));
            curvature[column][row] = curvature[row][column];
        }
        let gradient = sides.iter().map(|[ahead, behind]| or_zero((ahead.height - behind.height) / 2.0)).collect();
        let drift = sides.iter().map(|[ahead, behind]| scaled(&moved(&ahead.inner, -1.0, &behind.inner), 0.5));
        Self { steps, gradient, curvature, drift: drift.collect() }
    }

    /// The model at `centre`, reached by `multiples`, from `n` evaluations and the BFGS formula.
    pub fn updated(&self, surface: &dyn Surface, centre: &Spot, multiples: &[f64]) -> Option<Self> {
        let size = self.steps.len();
        let ahead = diagonal(size, |_| 1.0).iter().map(|unit| self.spot(centre, unit)).collect();
        let ahead = surface.evaluate(ahead, centre);
        let slope = |index: usize| ahead[index].height - centre.height + self.curvature[index][index] / 2.0;
        let gradient: Vec<f64> = (0..size).map(slope).collect();
        let (change, expected) = (moved(&self.gradient, -1.0, &gradient), times(&self.curvature, multiples));
        let (seen, foreseen) = (dot(&change, multiples), dot(&expected, multiples));
        (seen.is_finite() && seen > 0.0 && foreseen > 0.0).then(|| Self {
            curvature: square(size, |row, column| {
                self.curvature[row][column] + change[row] * change[column] / seen
                    - expected[row] * expected[column] / foreseen
            }),
            gradient,
            steps: self.steps.clone(),
            drift: ahead.iter().map(|spot| moved(&spot.inner, -1.0, &centre.inner)).collect(),
        })
    }

    /// The spot that lies `multiples` of the steps from `centre`, not yet evaluated.
    pub fn spot(&self, centre: &Spot, multiples: &[f64]) -> Spot {
        Spot {
            inner: moved(&centre.inner, 1.0, &combine(&self.drift, multiples)),
            ..centre.at(moved(&centre.place, 1.0, &combine(&self.steps, multiples)))
        }
    }

    /// The multiples of the steps that add up to `offset`.
    fn multiples(&self, offset: &[f64]) -> Vec<f64> {
        let overlaps = self.plus_lengths(&diagonal(offset.len(), |_| 0.0), 1.0);
        Cholesky::new(&overlaps).map_or_else(|| vec![0.0; offset.len()], |one| one.solve(&times(&self.steps, offset)))
    }

    /// `matrix` plus `weight` times the quadratic form that gives a move's squared length.
    fn plus_lengths(&self, matrix: &Matrix, weight: f64) -> Matrix {
        square(matrix.len(), |row, column| matrix[row][column] + weight * dot(&self.steps[row], &self.steps[column]))
    }

    /// Steps along which the curvature is about equal and uncorrelated, for a surface of this height.
    pub fn next_steps(&self, height: f64) -> Matrix {
        let aim = AIMED_DIFFERENCE.max(1e-9 * height.abs());
        let metric = self.plus_lengths(&absolute(&self.curvature), aim / LONGEST_STEP.powi(2));
        match Cholesky::new(&metric) {
            Some(factor) => factor.forward_rows(&self.steps).iter().map(|step| scaled(step, aim.sqrt())).collect(),
            None => Self::first_steps(self.steps.len()),
        }
    }

    fn damped(&self, damping: f64) -> Option<Move> {
        let multiples = Cholesky::new(&self.plus_lengths(&self.curvature, damping))?.solve(&self.gradient);
        let gain = dot(&self.gradient, &multiples) - dot(&times(&self.curvature, &multiples), &multiples) / 2.0;
        let length = norm(&combine(&self.steps, &multiples));
        (gain.is_finite() && length.is_finite()).then_some(Move { multiples, length, gain, is_newton: damping == 0.0 })
    }

    /// The move to the model's maximum, if it has one.
    pub fn newton(&self) -> Option<Move> {
        self.damped(0.0)
    }

    /// The best move that is no longer than `radius`.
    pub fn best_within(&self, radius: f64) -> Option<Move> {
        if let Some(newton) = self.newton().filter(|newton| newton.length <= radius) {
            return Some(newton);
        }
        let (mut low, mut high, mut best) = (-25.0, 100.0, None);
        for _ in 0..24 {
            let middle: f64 = (low + high) / 2.0;
            match self.damped(middle.exp()).filter(|candidate| candidate.length <= radius) {
                Some(candidate) if candidate.length > 0.9 * radius => return Some(candidate),
                Some(candidate) => (high, best) = (middle, Some(candidate)),
                None => low = middle,
            }
        }
        best
    }

    /// Rows `r` such that the sum of `r r'` is the inverse curvature, each followed by the inner solution's drift.
    /// Directions that are flat or curve upward get a moderate width.
    pub fn spread(&self) -> Matrix {
        let widest: f64 = if self.newton().is_some() { 100.0 } else { 1.0 };
        let factor = Cholesky::of_covariance(&self.plus_lengths(&absolute(&self.curvature), widest.powi(-2)));
        let rows = self.steps.iter().zip(&self.drift).map(|(step, drift)| [step.as_slice(), drift].concat());
        factor.forward_rows(&rows.collect())
    }
}

/// Shortens a step that leaves the surface or overshoots wildly. Returns whether it changed.
fn mend(surface: &dyn Surface, centre: &Spot, step: &mut Vec<f64>, sides: &mut [Spot; 2]) -> bool {
    let along = |step: &[f64], multiple: f64| centre.at(moved(&centre.place, multiple, step));
    for attempt in 0..8 {
        let difference = 2.0 * centre.height - sides[0].height - sides[1].height;
        if difference.abs() < 1e3 + 1e-3 * centre.height.abs() {
            return attempt > 0;
        }
        if let (2.., [true, false] | [false, true]) = (attempt, sides.each_ref().map(|side| side.height.is_finite())) {
            // Against a wall: continue the parabola through the open side.
            let open = usize::from(sides[1].height.is_finite());
            *step = scaled(step, if open == 0 { 1.0 } else { -1.0 });
            sides.swap(0, open);
            let further = surface.evaluate_one(along(step, 2.0), centre);
            let height = 3.0 * (centre.height - sides[0].height) + further.height;
            sides[1] = Spot { height, inner: moved(&scaled(&centre.inner, 2.0), -1.0, &sides[0].inner), ..further };
            return true;
        }
        *step = scaled(step, 0.1);
        let again = surface.evaluate(vec![along(step, 1.0), along(step, -1.0)], centre);
        sides.iter_mut().zip(again).for_each(|(side, again)| *side = again);
    }
    true
}
