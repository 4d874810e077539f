//! Builds a fast likelihood where the posterior lies, and holds it to the exact one.

mod regions;

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::target::{Beyond, Target};
use crate::inference::{Density, Draws, Mode, Plan, Sampler, SamplerKind, Space};
use crate::law::{FastForm, Region};

/// The largest error in log-likelihood with which draws are kept.
const LARGEST_ERROR: f64 = 0.01;

/// The error aimed for at a region's test points, which leaves room for draws that go further.
const TOLERANCE: f64 = 0.004;

/// More draws than this share outside the region mean that it was drawn wrongly.
const LARGEST_SHARE_OUTSIDE: f64 = 0.01;

const LEAST_CHECKED: usize = 10;
const MOST_PILOTS: usize = 6;
const MOST_REFINEMENTS: usize = 2;

/// The effective sample size of a pilot run.
const PILOT_GOAL: f64 = 350.0;

/// All that is needed to build the same fast likelihood again, as a resumed run must.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Recipe {
    regions: Vec<Region>,
    /// How often a run's draws have failed the check.
    refinements: usize,
}

/// A posterior with a fast likelihood inside its region and the exact one outside.
pub(crate) struct Acceleration {
    pub recipe: Recipe,
    pub target: Target,
    form: Arc<FastForm>,
}

/// What a run records of its fast likelihood.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FastCheck {
    /// The draws at which it was compared with the exact likelihood.
    pub checked_draws: usize,
    /// In log-likelihood.
    pub largest_error: f64,
    /// The share of the draws that lay outside its region, and so have exact likelihoods.
    pub share_exact: f64,
    pub interpolation_nodes: usize,
    pub basis_vectors: usize,
    pub refinements: usize,
}

impl FastCheck {
    /// If not, the draws must be given up.
    pub fn passes(&self) -> bool {
        self.largest_error <= LARGEST_ERROR && self.share_exact <= LARGEST_SHARE_OUTSIDE
    }
}

/// The exact evaluations that building may take: a part of what sampling without it would.
fn allowance(exact: &Target, plan: &Plan) -> usize {
    let usual = if exact.cost() < 1e-3 { 4_000 } else { 1_500 };
    plan.draws.map_or(usual, |draws| usual.min(draws.saturating_mul(plan.chains).saturating_add(200)))
}

impl Acceleration {
    /// A fast likelihood for the posterior around `modes`, and the pilot run that confirmed its region.
    ///
    /// `None` if the model does not suit one, would gain little, or `keep_going` says to stop.
    pub fn find(exact: &Target, modes: &[Mode], plan: &Plan, keep_going: &dyn Fn() -> bool) -> Option<(Self, Sampler)> {
        let mut allowance = allowance(exact, plan);
        let mut recipe = Recipe { regions: regions::around_modes(&Space::new(exact), modes), refinements: 0 };
        let plan = Plan { kind: SamplerKind::Auto, draws: None, warmup: None, goal: Some(PILOT_GOAL), ..*plan };
        let mut last: Option<Sampler> = None;
        for _ in 0..MOST_PILOTS {
            let built = Self::build(exact, recipe, &mut allowance)?;
            let target = exact.with_fast_form(built.form.clone(), Beyond::Extrapolation);
            let space = Space::new(&target);
            let carried_on = last.and_then(|pilot| pilot.handed_on(&space, plan.clone()));
            let mut pilot = carried_on.or_else(|| Sampler::new(&space, modes, plan.clone()).ok())?;
            while pilot.phase() != crate::inference::Phase::Finished {
                keep_going().then(|| pilot.advance(&space))?;
            }
            let draws: Vec<_> = pilot.draws().points().collect();
            if regions::hold(exact.coordinates(), &built.recipe.regions, &draws) {
                return Some((built, pilot));
            }
            let regions = regions::around_draws(exact.coordinates(), &built.recipe.regions, &draws, false);
            (recipe, last) = (Recipe { regions, refinements: 0 }, Some(pilot));
        }
        None
    }

    /// The fast likelihood that a recipe gave before.
    pub fn rebuild(exact: &Target, recipe: Recipe) -> Option<Self> {
        Self::build(exact, recipe, &mut { usize::MAX })
    }

    /// A wider and more accurate one, after `draws` have failed the check. `None` means: use the exact likelihood.
    pub fn refine(&self, exact: &Target, draws: &Draws, plan: &Plan) -> Option<Self> {
        let refinements = Some(self.recipe.refinements + 1).filter(|&count| count <= MOST_REFINEMENTS)?;
        let points: Vec<_> = draws.points().collect();
        let mut regions = regions::around_draws(exact.coordinates(), &self.recipe.regions, &points, true);
        let checked = self.draws_to_check(draws).into_iter().map(|draw| draws.point(draw));
        if let [region] = &mut regions[..] {
            region.points.extend(checked);
        }
        // A posterior that is hard to cover is also slow to sample exactly, so more is worth spending.
        Self::build(exact, Recipe { regions, refinements }, &mut (2 * allowance(exact, plan)))
    }

    fn build(exact: &Target, recipe: Recipe, allowance: &mut usize) -> Option<Self> {
        const LEAST_GAIN: f64 = 3.0;
        const LEAST_SECONDS: f64 = 2e-5;
        if exact.cost() < LEAST_SECONDS {
            return None;
        }
        let floors: Vec<f64> = exact.coordinates().iter().map(|coordinate| coordinate.lower).collect();
        let tolerance = TOLERANCE / (1 + recipe.refinements) as f64;
        let form = Arc::new(FastForm::build(&exact.separation, &recipe.regions, &floors, tolerance, allowance)?);
        let target = exact.with_fast_form(form.clone(), Beyond::Exact);
        (LEAST_GAIN * form.seconds() < exact.cost()).then_some(Self { recipe, target, form })
    }

    /// Compares the log-likelihoods of some of a run's draws with exact ones.
    pub fn check(&self, draws: &Draws) -> FastCheck {
        let checked = self.draws_to_check(draws);
        let error = |&draw: &usize| {
            let exact = self.target.separation.likelihood().log_likelihood(&draws.point(draw));
            exact.map_or(f64::MAX, |exact| (exact - draws.log_likelihood[draw]).abs())
        };
        let outside = draws.points().filter(|point| !self.form.covers(point)).count();
        FastCheck {
            checked_draws: checked.len(),
            largest_error: checked.par_iter().with_max_len(1).map(error).reduce(|| 0.0, f64::max),
            share_exact: outside as f64 / draws.len().max(1) as f64,
            interpolation_nodes: self.form.node_count(),
            basis_vectors: self.form.basis_size(),
            refinements: self.recipe.refinements,
        }
    }

    /// Among the draws that the fast form served: the extremes of the log-likelihood and of each costly parameter,
    /// then those of the other parameters and evenly spaced ones as far as they are needed.
    fn draws_to_check(&self, draws: &Draws) -> Vec<usize> {
        let inside: Vec<usize> = (0..draws.len()).filter(|&draw| self.form.covers(&draws.point(draw))).collect();
        let extremes = |column: &Vec<f64>| {
            let order = |one: &&usize, other: &&usize| column[**one].total_cmp(&column[**other]);
            [inside.iter().min_by(order), inside.iter().max_by(order)].into_iter().flatten().copied()
        };
        let columns = |costly: bool| {
            let all = draws.columns.iter().zip(self.target.coordinates());
            all.filter(move |(_, coordinate)| coordinate.costly == costly).map(|(column, _)| column)
        };
        let mut chosen: std::collections::BTreeSet<usize> =
            columns(true).chain([&draws.log_likelihood]).flat_map(extremes).collect();
        let spaced = inside.iter().copied().step_by((inside.len() / LEAST_CHECKED).max(1));
        for draw in columns(false).flat_map(extremes).chain(spaced) {
            if chosen.len() < LEAST_CHECKED {
                chosen.insert(draw);
            }
        }
        chosen.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::inference::{Phase, find_modes};
    use crate::law::Likelihood;
    use crate::model::{Model, Overrides};

    fn sample(target: &Target, modes: &[Mode], plan: &Plan) -> Draws {
        let space = Space::new(target);
        let mut sampler = Sampler::new(&space, modes, plan.clone()).unwrap();
        while sampler.phase() != Phase::Finished {
            sampler.advance(&space);
        }
        sampler.draws()
    }

    #[test]
    fn a_faulty_form_fails_its_check_and_is_refined() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("models/demo/model.ou");
        let model = Model::load(&path, &Overrides::default()).unwrap();
        let likelihood = Likelihood::plan(model.dynamics.clone()).unwrap();
        let exact = Target::new(&model, &likelihood);
        let modes = find_modes(&Space::new(&exact), 1, 1).unwrap();
        let plan =
            Plan { kind: SamplerKind::Auto, chains: 2, draws: Some(400), warmup: Some(200), goal: None, seed: 1 };
        let sound = regions::around_modes(&Space::new(&exact), &modes);

        // Tested at its centre alone, an interpolant stops far too soon.
        let mut careless = sound.clone();
        careless[0].points.truncate(1);
        let mut narrow = sound;
        for (range, centre) in narrow[0].ranges.iter_mut().zip(&modes[0].point) {
            *range = range.map(|end| centre + 0.3 * (end - centre));
        }
        for (regions, is_narrow) in [(careless, false), (narrow, true)] {
            let faulty = Acceleration::rebuild(&exact, Recipe { regions, refinements: 0 }).unwrap();
            let draws = sample(&faulty.target, &modes, &plan);
            let check = faulty.check(&draws);
            assert!(if is_narrow { check.share_exact > 0.05 } else { check.largest_error > 0.01 }, "{check:?}");
            assert!(!check.passes());
            for draw in (0..draws.len()).filter(|&draw| !faulty.form.covers(&draws.point(draw))).take(5) {
                let exactly = likelihood.log_likelihood(&draws.point(draw)).unwrap();
                assert!((draws.log_likelihood[draw] - exactly).abs() < 1e-6);
            }
            let refined = faulty.refine(&exact, &draws, &plan).unwrap();
            assert!(refined.check(&sample(&refined.target, &modes, &plan)).passes());
        }
    }
}
