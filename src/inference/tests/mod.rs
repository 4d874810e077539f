//! Searches and samplers on densities whose answers are known.

use statrs::distribution::{Continuous, ContinuousCDF, Normal};

use super::*;
use crate::diagnostic::{Cause, Diagnostic, Rejection};
use crate::linalg::LeastSquares;

/// A likelihood under independent normal priors, which are folded where `positive`.
#[derive(Clone)]
struct Known {
    coordinates: Vec<Coordinate>,
    prior_sd: f64,
    seconds: f64,
    likelihood: fn(&[f64]) -> f64,
    guess: fn(&[f64]) -> Option<f64>,
}

impl Known {
    fn new(positive: &[bool], prior_sd: f64, likelihood: fn(&[f64]) -> f64) -> Self {
        let coordinate = |(index, &positive): (usize, &bool)| {
            let lower = if positive { 0.0 } else { f64::NEG_INFINITY };
            Coordinate {
                name: format!("p{index}"),
                lower,
                upper: f64::INFINITY,
                costly: true,
                moves_covariance: true,
                linear: false,
            }
        };
        Self {
            coordinates: positive.iter().enumerate().map(coordinate).collect(),
            prior_sd,
            seconds: 1e-5,
            likelihood,
            guess: |_| None,
        }
    }

    fn start(&self, kind: SamplerKind, seed: u64) -> Sampler {
        let space = Space::new(self);
        let plan = Plan { kind, chains: 4, draws: None, warmup: None, goal: None, seed };
        Sampler::new(&space, &Search::complete(&space, seed).unwrap(), plan).unwrap()
    }

    fn sample(&self, kind: SamplerKind) -> Sampler {
        let mut sampler = self.start(kind, 1);
        finish(&mut sampler, &Space::new(self));
        sampler
    }
}

fn finish(sampler: &mut Sampler, space: &Space) {
    while sampler.phase() != Phase::Finished {
        sampler.advance(space);
    }
}

impl Density for Known {
    fn coordinates(&self) -> &[Coordinate] {
        &self.coordinates
    }

    fn log_prior(&self, point: &[f64]) -> f64 {
        (0..point.len()).map(|parameter| self.log_prior_of(parameter, point)).sum()
    }

    fn log_prior_gradient(&self, point: &[f64], _: &[f64]) -> Vec<f64> {
        point.iter().map(|value| -value / self.prior_sd.powi(2)).collect()
    }

    fn quadratic_prior(&self, _: usize, _: &[f64]) -> [f64; 2] {
        [self.prior_sd.powi(-2), 0.0]
    }

    fn log_prior_of(&self, parameter: usize, point: &[f64]) -> f64 {
        let value = point[parameter];
        let allowed = value >= self.coordinates[parameter].lower;
        if allowed { Normal::new(0.0, self.prior_sd).unwrap().ln_pdf(value) } else { f64::NEG_INFINITY }
    }

    fn prior_quantile(&self, parameter: usize, probability: f64) -> f64 {
        let folded = self.coordinates[parameter].lower == 0.0;
        Normal::new(0.0, self.prior_sd).unwrap().inverse_cdf(if folded { 0.5 + probability / 2.0 } else { probability })
    }

    fn evaluator(&self) -> Box<dyn Evaluator + '_> {
        Box::new(self.clone())
    }

    fn cost(&self) -> Cost {
        Cost { value: self.seconds, cheap: 1e-6, gradient: self.seconds, is_large: false }
    }
}

impl Evaluator for Known {
    fn log_likelihood(&mut self, point: &[f64]) -> Result<f64, Rejection> {
        let rejection = || Rejection { cause: Cause::Indefinite, diagnostic: Diagnostic::input("no likelihood") };
        Some((self.likelihood)(point)).filter(|value| !value.is_nan()).ok_or_else(rejection)
    }

    fn least_squares(&mut self, point: &[f64]) -> Result<LeastSquares, Rejection> {
        self.log_likelihood(point).map(constant)
    }

    fn gradient(&mut self, point: &[f64], _: faer::MatRef<f64>, _: Wanted) -> Result<Vec<f64>, Rejection> {
        let slope = |index: usize| {
            let (mut moved, step) = (point.to_vec(), 1e-6 * point[index].abs().max(1e-3));
            let [ahead, behind] = [step, -step].map(|step| {
                moved[index] = point[index] + step;
                self.log_likelihood(&moved)
            });
            Ok((ahead? - behind?) / (2.0 * step))
        };
        (0..point.len()).map(slope).collect()
    }

    fn guess(&mut self, point: &[f64]) -> Option<LeastSquares> {
        (self.guess)(point).map(constant)
    }
}

fn constant(constant: f64) -> LeastSquares {
    LeastSquares { constant, terms: Vec::new(), ceiling: f64::INFINITY }
}

#[track_caller]
fn assert_moments(marginal: &Marginal, mean: f64, sd: f64) {
    assert!((marginal.mean - mean).abs() < 4.0 * marginal.mcse.unwrap(), "{marginal:?}");
    assert!((marginal.sd / sd - 1.0).abs() < 0.08, "{marginal:?}");
    assert!(marginal.r_hat.unwrap() < 1.01 && marginal.ess_bulk.unwrap() >= 4000.0, "{marginal:?}");
}

#[test]
fn follows_a_narrow_curved_ridge() {
    let ridge = |point: &[f64]| -0.5 * (point[0].powi(2) + ((point[1] - point[0].powi(2)) / 0.05).powi(2));
    let marginals = Known::new(&[false; 2], 1e3, ridge).sample(SamplerKind::Auto).marginals();
    assert_moments(&marginals[0], 0.0, 1.0);
    assert_moments(&marginals[1], 1.0, 2.0_f64.sqrt());
}

#[test]
fn gives_distant_modes_their_weights() {
    let two = |point: &[f64]| {
        let [one, other] = [(-30.0, 0.5, 0.25_f64), (30.0, 2.0, 0.75)]
            .map(|(centre, sd, weight)| weight.ln() + Normal::new(centre, sd).unwrap().ln_pdf(point[0]));
        one.max(other) + (-(one - other).abs()).exp().ln_1p()
    };
    let draws = Known::new(&[false], 1e3, two).sample(SamplerKind::Auto).draws();
    let share = draws.columns[0].iter().filter(|&&value| value < 0.0).count() as f64 / draws.len() as f64;
    assert!((share - 0.25).abs() < 0.025, "{share}");
}

#[test]
fn probes_find_a_mode_that_the_first_climb_misses() {
    let two = |point: &[f64]| {
        let hill = |centre: f64, height: f64| height - 0.5 * ((point[0].ln() - centre) / 0.3).powi(2);
        hill(4.0, 0.0).max(hill(8.0, 25.0)) - 0.5 * ((point[1] - 1.0) / 0.1).powi(2)
    };
    let known = Known { seconds: 1.0, ..Known::new(&[true; 2], 500.0, two) };
    for seed in 0..20 {
        let modes = Search::complete(&Space::new(&known), seed).unwrap();
        assert_eq!(modes.len(), 2, "seed {seed}");
    }
}

#[test]
fn a_poor_guess_leaves_the_posterior_unchanged() {
    let mut known = Known::new(&[false], 1e3, |point| -0.5 * point[0].powi(2));
    known.guess = |point| (point[0] > 0.5).then(|| 1.0 - 0.3 * point[0].powi(2));
    assert_moments(&known.sample(SamplerKind::Auto).marginals()[0], 0.0, 1.0);
}

#[test]
fn the_gibbs_step_respects_the_prior_and_its_bound() {
    // With the prior, a half-normal of scale 1 / sqrt(2).
    let mut known = Known::new(&[true], 1.0, |point| -0.5 * point[0].powi(2));
    known.coordinates[0].linear = true;
    let mean = std::f64::consts::PI.sqrt().recip();
    assert_moments(&known.sample(SamplerKind::Metropolis).marginals()[0], mean, (0.5 - mean * mean).sqrt());
}

#[test]
fn points_without_a_likelihood_are_counted_and_reported() {
    let known = Known::new(&[false], 1.0, |point| if point[0] > 1.0 { f64::NAN } else { 0.0 });
    let sampler = known.sample(SamplerKind::Auto);
    assert!(sampler.draws().columns[0].iter().all(|&value| value <= 1.0));
    assert!(rejection_warnings(&sampler.tally())[0].message().contains("indefinite"));
}

#[test]
fn saving_and_restoring_after_every_round_changes_no_draw() {
    let known = Known::new(&[true, false], 3.0, |point| -0.5 * (point[1] - point[0]).powi(2));
    let space = Space::new(&known);
    let (mut straight, mut restored) = (known.start(SamplerKind::Auto, 7), known.start(SamplerKind::Auto, 7));
    finish(&mut straight, &space);
    while restored.phase() != Phase::Finished {
        restored.advance(&space);
        restored = serde_json::from_str(&serde_json::to_string(&restored).unwrap()).unwrap();
    }
    assert!(straight.draws() == restored.draws());
}

#[test]
fn the_maximum_has_no_jacobian_and_may_lie_on_a_bound() {
    let known = Known::new(&[true; 2], 1e4, |point| -0.5 * ((point[0] - 2.0) / 0.7).powi(2) - 3.0 * point[1]);
    let space = Space::new(&known);
    let maximum = maximise(&space, &Search::complete(&space, 1).unwrap()).unwrap();
    assert!((maximum.point[0] - 2.0).abs() < 1e-3 && (maximum.standard_errors[0] - 0.7).abs() < 1e-2, "{maximum:?}");
    assert_eq!((maximum.point[1], &maximum.on_bound[..]), (0.0, &[false, true][..]));
    assert!(maximum.doubt.is_none());
}

#[test]
fn chains_that_disagree_draw_a_warning() {
    let values: Vec<f64> = (0..4000).map(|draw| (f64::from(draw) * 12.9898).sin() + f64::from(draw / 3000)).collect();
    let warnings = convergence_warnings(&["apart".into()], &[Marginal::of(&values, 4)], SamplerKind::Auto);
    assert!(warnings[0].message().contains("not converged") && warnings[0].message().contains("`apart`"));
}
