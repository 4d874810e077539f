//! Every route that applies to a random model must agree with the dense reference.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use faer::{Col, Mat, MatRef};

use super::build::{averaged, coupling, decay, diffusion, model, noise, observation, rectangle, wind};
use super::random::{random_model, random_repeats};
use super::reference::{Reference, inverse};
use crate::diagnostic::Cause;
use crate::law::latent::Normals;
use crate::law::routes::{MatrixFree, Planning, Problem, Route, routes};
use crate::law::sites::error_variances;
use crate::law::{ExactEvaluator, Fields, Gaussian, Likelihood, Linear, SufficientStatistics};
use crate::model::{Dynamics, Expression, Law};
use crate::process::System;

/// Beyond this condition number of the observations' covariance, the reference has too few digits to judge by.
const WORST_CONDITION: f64 = 1e6;
const TOLERANCE: f64 = 1e-8;

/// The route that estimates ends its iterations far sooner than an exact one could.
const TOLERANCE_OF_ESTIMATE: f64 = 1e-6;

/// One route at one point.
struct Trial<'a> {
    label: String,
    likelihood: &'a Likelihood,
    gaussian: Gaussian<'a>,
    reference: &'a Reference,
}

fn flat(fields: &Fields) -> Col<f64> {
    fields.iter().flatten().copied().collect()
}

/// The matrix of a function that is linear in the normal numbers that it asks for.
fn loadings(apply: impl Fn(Normals) -> Col<f64>) -> Mat<f64> {
    let with_one_at = |wanted: usize| {
        let mut asked = 0;
        let column = apply(&mut || {
            asked += 1;
            f64::from(asked == wanted)
        });
        (column, asked)
    };
    let (zeros, count) = with_one_at(0);
    let columns: Vec<_> = (1..=count).map(|wanted| with_one_at(wanted).0).collect();
    Mat::from_fn(zeros.nrows(), count, |row, column| columns[column][row])
}

impl Trial<'_> {
    #[track_caller]
    fn assert_close(&self, what: &str, found: MatRef<f64>, expected: MatRef<f64>) {
        self.assert_within(self.tolerance(), what, found, expected);
    }

    fn tolerance(&self) -> f64 {
        if self.likelihood.probes().is_some() { TOLERANCE_OF_ESTIMATE } else { TOLERANCE }
    }

    #[track_caller]
    fn assert_within(&self, tolerance: f64, what: &str, found: MatRef<f64>, expected: MatRef<f64>) {
        let (error, size) = ((found - expected).norm_l2(), expected.norm_l2());
        assert!(error <= tolerance * (size + 1e-3), "{}: the {what} is off by {error:e} in {size:e}", self.label);
    }

    /// Leaves out the species that the route does not follow.
    fn covered(&self, mut rows: Mat<f64>) -> Mat<f64> {
        let cells = self.likelihood.process.cell_count();
        (0..self.reference.mean.nrows())
            .filter(|row| !self.gaussian.covers(row / cells))
            .for_each(|row| rows.row_mut(row).fill(0.0));
        rows
    }

    fn check_gradient(&self, statistics: &SufficientStatistics, point: &[f64], expected: &Col<f64>) {
        let (_, found) = statistics.value_and_gradient(point).unwrap();
        let error = (faer::ColRef::from_slice(&found) - expected).norm_l2();
        let allowed = 100.0 * self.tolerance() * (expected.norm_l2() + self.reference.log_likelihood().abs());
        assert!(error <= allowed, "{}: the gradient is {found:?}, and not {expected:?}", self.label);
    }

    fn check_mean(&self) {
        let (reference, cells) = (self.reference, self.likelihood.process.cell_count());
        self.assert_close("mean", flat(self.gaussian.mean()).as_mat(), reference.mean.as_mat());
        let weights: Vec<f64> = (0..reference.mean.nrows()).map(|index| (index as f64).cos()).collect();
        let weights: Fields = weights.chunks(cells).map(<[f64]>::to_vec).collect();
        let gradient = self.gaussian.mean_gradient(weights.clone()).unwrap();
        for (found, response) in [(gradient.sources, &reference.of_sources), (gradient.initial, &reference.of_initial)]
        {
            self.assert_close("gradient", flat(&found).as_mat(), (response.transpose() * flat(&weights)).as_mat());
        }
    }

    fn check_conditionals(&self) {
        let (reference, precision) = (self.reference, inverse(&self.reference.observed));
        let solved = &precision * &reference.residuals;
        let mut expected = &reference.cross * &solved;
        expected.iter_mut().zip(reference.mean.iter()).for_each(|(change, mean)| *change += mean);
        let [found, expected] = [flat(&self.gaussian.conditional_mean().unwrap()), expected]
            .map(|mean| self.covered(mean.as_mat().to_owned()));
        self.assert_close("conditional mean", found.as_ref(), expected.as_ref());

        let weights = self.covered(Mat::from_fn(reference.mean.nrows(), 1, |row, _| (row as f64).sin()));
        let fields = weights.col_as_slice(0).chunks(self.likelihood.process.cell_count()).map(<[f64]>::to_vec);
        let found = Mat::full(1, 1, self.gaussian.variance_of(fields.collect()).unwrap());
        self.assert_close(
            "variance",
            found.as_ref(),
            (weights.transpose() * &reference.whole_covariance * &weights).as_ref(),
        );

        let density =
            |site: usize| 0.5 * ((precision[(site, site)] / TAU).ln() - solved[site].powi(2) / precision[(site, site)]);
        let found: Col<f64> = self.gaussian.leave_one_out().unwrap().into_iter().collect();
        // Sparse routes find these by giving exact observations a small error, and so does a preconditioner.
        let is_sparse = self.likelihood.route().name == "sparse" || self.likelihood.probes().is_some();
        let tolerance = if is_sparse { 100.0 * self.tolerance() } else { TOLERANCE };
        self.assert_within(
            tolerance,
            "leave-one-out density",
            found.as_mat(),
            Col::from_fn(solved.nrows(), density).as_mat(),
        );
    }

    fn check_draws(&self) {
        let (process, solution) = (&self.likelihood.process, &self.gaussian.solution);
        let root = self.covered(loadings(|normals| {
            let mut fields = solution.state.draw(normals).unwrap().into_fields();
            for (species, field) in fields.iter_mut().enumerate() {
                process.held(species).iter().for_each(|&cell| field[cell as usize] = 0.0);
            }
            flat(&fields)
        }));
        let expected = self.covered(self.covered(self.reference.covariance.clone()).transpose().to_owned());
        self.assert_close("covariance of draws", (&root * root.transpose()).as_ref(), expected.as_ref());

        let count = self.reference.residuals.nrows();
        let of_data = self.reference.observed.llt(faer::Side::Lower).unwrap();
        let root = loadings(|normals| {
            let residual = of_data.L() * Mat::from_fn(count, 1, |_, _| normals());
            solution.covariance.whiten(residual.col_as_slice(0), normals).unwrap().into_iter().collect()
        });
        self.assert_close(
            "whitened covariance",
            (&root * root.transpose()).as_ref(),
            Mat::identity(count, count).as_ref(),
        );
    }
}

/// By central differences.
fn reference_gradient(dynamics: &Dynamics, point: &[f64]) -> Col<f64> {
    const STEP: f64 = 1e-5;
    Col::from_fn(point.len(), |index| {
        let at = |steps: f64| {
            let mut moved = point.to_vec();
            moved[index] += steps * STEP;
            Reference::new(dynamics, &moved).unwrap().log_likelihood()
        };
        (at(1.0) - at(-1.0)) / (2.0 * STEP)
    })
}

/// The model once with each of its routes, leaving out those that pass this point on.
fn single_routes(whole: &Likelihood, point: &[f64]) -> Vec<Likelihood> {
    let problem = Problem { process: &whole.process, sites: &whole.sites };
    let mut routes = routes(&problem, Planning::Exact).unwrap();
    // With a probe for each site, the estimate has no random error.
    routes.extend(MatrixFree::plan_estimate(&problem, usize::MAX).filter(|_| whole.dynamics().repeat_count() == 1));
    let system = Arc::new(System::new(whole.process.clone(), point));
    let errors = error_variances(&whole.dynamics().observations, point).unwrap();
    let passes_on = |route: &dyn Route| match route.latent(&system) {
        Ok(Some(latent)) => matches!(latent.conditioning.condition(&errors), Ok(None)),
        other => other.is_ok(),
    };
    let taking = routes.into_iter().filter(|route| !passes_on(route.as_ref()));
    taking.map(|route| Likelihood { routes: Arc::new(vec![route]), ..whole.clone() }).collect()
}

fn law_name(dynamics: &Dynamics) -> &'static str {
    match dynamics.law {
        Law::Snapshot { .. } => "snapshot",
        Law::Stationary { exact: true } => "stationary",
        Law::Stationary { exact: false } => "stand-in",
        Law::Averaged { exact: true, .. } => "exact average",
        Law::Averaged { exact: false, .. } => "long window",
    }
}

/// Checks one model, and returns what became of it on each route.
fn check(seed: u64, (dynamics, point): (Dynamics, Vec<f64>)) -> Vec<String> {
    let (reference, law) = (Reference::new(&dynamics, &point), law_name(&dynamics));
    let condition_of = |reference: &Reference| {
        let spectrum = reference.observed_spectrum();
        spectrum[spectrum.len() - 1].max(1e-6) / spectrum[0].max(0.0)
    };
    let condition = reference.as_ref().map_or(1.0, condition_of);
    // A latent field adds to a density, and cannot make one.
    let without_latents = Dynamics { latents: Vec::new(), ..dynamics.clone() };
    let whole = match Likelihood::plan(Arc::new(dynamics)) {
        Ok(whole) => whole,
        Err(refusal) => {
            let lacks_density = Reference::new(&without_latents, &point).map_or(true, |own| condition_of(&own) > 1e12);
            let founded = law == "stand-in" || lacks_density;
            assert!(founded, "seed {seed} has a density, but was refused: {refusal:?}");
            return vec!["refused".into()];
        }
    };
    let (routes, slopes) = (single_routes(&whole, &point), OnceCell::new());
    assert!(!routes.is_empty(), "seed {seed}: no route takes the point");
    let check_route = |likelihood: &Likelihood| {
        let (route, statistics) = (likelihood.route(), SufficientStatistics::new(likelihood));
        let label = format!("seed {seed}, {law}, {}", route.detail);
        let values = [
            likelihood.log_likelihood(&point),
            ExactEvaluator::new(&statistics, &Linear::default()).log_likelihood(&point),
        ];
        let values = values.map(|value| value.map_err(|rejection| rejection.cause));
        match &reference {
            Err(cause) => {
                // A model can be unstable and have a singular covariance too.
                let fits =
                    |value: &Result<f64, Cause>| value.is_err_and(|found| found == *cause || found == Cause::Numerical);
                assert!(values.iter().all(fits), "{label}: {values:?} where {cause:?} is due");
                format!("{cause:?}")
            }
            Ok(_) if condition > 1e15 => {
                assert_eq!(values, [Err(Cause::Numerical); 2], "{label}");
                "singular".into()
            }
            Ok(_) if condition > WORST_CONDITION => "ill-conditioned".into(),
            Ok(reference) => {
                let values =
                    Col::from_fn(2, |index| values[index].unwrap_or_else(|cause| panic!("{label}: {cause:?}")));
                let trial = Trial { label, likelihood, gaussian: likelihood.at(&point).unwrap(), reference };
                trial.assert_close(
                    "log-likelihood",
                    values.as_mat(),
                    Col::full(2, reference.log_likelihood()).as_mat(),
                );
                trial.check_gradient(
                    &statistics,
                    &point,
                    slopes.get_or_init(|| reference_gradient(whole.dynamics(), &point)),
                );
                trial.check_mean();
                trial.check_conditionals();
                // That takes a draw for each normal number, and this route asks for a field of them at each step.
                if route.name != "matrix-free" || seed.is_multiple_of(5) {
                    trial.check_draws();
                }
                format!("{law}: {}", if likelihood.probes().is_some() { "estimate" } else { route.name })
            }
        }
    };
    routes.iter().map(check_route).collect()
}

fn tally(seeds: Range<u64>, make: fn(u64) -> (Dynamics, Vec<f64>)) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    seeds.flat_map(|seed| check(seed, make(seed))).for_each(|outcome| *counts.entry(outcome).or_default() += 1);
    counts
}

#[test]
fn every_route_agrees_with_the_dense_reference() {
    let counts = tally(0..800, random_model);
    let exact_laws = ["snapshot", "stationary", "exact average", "long window"];
    let general_routes = ["dense", "cosine transform", "matrix-free", "estimate"];
    let general = exact_laws.iter().flat_map(|law| general_routes.map(|route| format!("{law}: {route}")));
    for law in exact_laws {
        let [estimated, dense] = ["estimate", "dense"].map(|route| counts[&format!("{law}: {route}")]);
        assert!(10 * estimated > 9 * dense, "too many points are passed on: {counts:#?}");
    }
    let special =
        ["stationary: sparse", "stand-in: sparse", "long window: sparse", "long window: low rank", "Unstable"];
    for outcome in general.chain(special.map(String::from)) {
        assert!(counts.get(&outcome).is_some_and(|&count| count >= 5), "too few cases of `{outcome}`: {counts:#?}");
    }
}

#[test]
fn repeats_groups_points_and_latent_fields_agree_with_the_dense_reference() {
    let joined = |seed| {
        let (repeats, point) = random_repeats(seed);
        let whole = Dynamics::join(repeats.iter().map(|own| (String::new(), own.clone())).collect()).unwrap();
        let value =
            |dynamics: &Dynamics| Reference::new(dynamics, &point).ok().map(|reference| reference.log_likelihood());
        let sum = repeats.iter().map(value).sum::<Option<f64>>().filter(|sum| sum.abs() < 1e4);
        if let Some(sum) = sum.filter(|_| whole.has_independent_repeats()) {
            let (joined, law) = (value(&whole).unwrap(), law_name(&whole));
            assert!((joined - sum).abs() < 1e-5 * (1.0 + sum.abs()), "seed {seed}, {law}: {joined} for {sum}");
        }
        (whole, point)
    };
    let counts = tally(1000..1200, joined);
    for law in ["snapshot", "stationary", "exact average", "long window"] {
        let checked: usize =
            counts.iter().filter(|(outcome, _)| outcome.starts_with(law)).map(|(_, count)| count).sum();
        assert!(checked >= 10, "too few cases of `{law}`: {counts:#?}");
    }
}

#[test]
fn a_model_without_sources_must_be_stable_too() {
    let dynamics = model(rectangle([3.0, 2.0], 3, 2), vec![vec![wind(0.1, 0.0), decay(-1.0)]], averaged(1.0, false));
    let statistics = SufficientStatistics::new(&Likelihood::plan(Arc::new(dynamics)).unwrap());
    assert_eq!(
        ExactEvaluator::new(&statistics, &Linear::default()).log_likelihood(&[]).unwrap_err().cause,
        Cause::Unstable
    );
}

#[test]
fn one_noise_cannot_explain_two_species_seen_without_error() {
    for transport in [diffusion(0.7), wind(0.9, 0.0)] {
        let species = vec![vec![transport.clone(), noise(1.3)], vec![transport, decay(0.3)]];
        let mut dynamics = model(rectangle([3.0, 2.0], 3, 2), species, averaged(1.0, false));
        dynamics.couplings.push(coupling(0, 1, Expression::Constant(0.7)));
        dynamics.observations.push(observation(0, (0..6).collect(), None));
        for likelihood in single_routes(&Likelihood::plan(Arc::new(dynamics)).unwrap(), &[]) {
            assert_eq!(likelihood.log_likelihood(&[]).unwrap_err().cause, Cause::Numerical);
        }
    }
}
