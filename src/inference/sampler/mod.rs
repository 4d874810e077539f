//! MCMC as a state that is advanced in rounds. Saving it between rounds, and the rounds' length, change no draw.

mod blended;
mod chain;
mod effort;
mod metropolis;
mod mixture;
mod regression;
mod transport;

use rand::SeedableRng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::diagnostics::{mean_effective_size, mean_error};
use super::space::Space;
use super::{Draws, Marginal, Mode};
use crate::diagnostic::{Diagnostic, Result};
use blended::Blended;
pub(crate) use chain::Tally;
use chain::{Chain, Walker};
use effort::Effort;
pub(crate) use effort::HIGHEST_R_HAT;
use metropolis::Metropolis;
use mixture::Visit;

type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// The counted time of a round for one chain.
const ROUND_SECONDS: f64 = 0.05;

/// The most places that one stage of warm-up records, in all chains together.
const MOST_RECORDED: usize = 6000;

/// How often draws that turn out poor may be given up for more warm-up.
const MOST_RESTARTS: usize = 2;

/// The algorithm that draws from the posterior.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SamplerKind {
    /// Independence and block proposals, fitted to the posterior in warm-up
    #[default]
    Auto,
    /// One parameter at a time, as in the paper; slow on ridges
    Metropolis,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub kind: SamplerKind,
    pub chains: usize,
    /// For each chain. Those that are not given are chosen as the run goes.
    pub draws: Option<usize>,
    pub warmup: Option<usize>,
    /// The bulk effective sample size to aim for, if not the usual one for the density's cost.
    pub goal: Option<f64>,
    pub seed: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Kernel {
    Blended(Blended),
    Metropolis(Metropolis),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Phase {
    WarmUp,
    Sampling,
    Finished,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sampler {
    plan: Plan,
    effort: Effort,
    kernel: Kernel,
    chains: Vec<Chain>,
    phase: Phase,
    /// The steps a chain in this stage of warm-up or of sampling, and how many of them are done.
    steps: usize,
    done: usize,
    /// The steps for each that is recorded.
    thinning: usize,
    /// The steps a chain, and the stages, of finished warm-up.
    warmed: usize,
    stages: usize,
    restarts: usize,
    /// The last stage's records, and the independent draws that they are worth.
    earlier: (Vec<f64>, f64),
    /// Kept from the last look at the draws, so that they are not summarised twice.
    #[serde(skip)]
    marginals: Option<Vec<Marginal>>,
}

impl Sampler {
    /// `modes` come with the most massive first. Chains start at each in turn that has a fair share.
    pub fn new(space: &Space, modes: &[Mode], plan: Plan) -> Result<Self> {
        let fair = Mode::shares(modes).iter().filter(|&&share| share > 0.01).count().max(1);
        let mut random = Random::seed_from_u64(plan.seed);
        let streams = modes.iter().take(fair).cycle().take(plan.chains).map(|mode| {
            random.jump();
            (mode, random.clone())
        });
        let started = streams.collect::<Vec<_>>().into_par_iter().map(|(mode, one)| Chain::start(space, mode, one));
        let chains = started.collect::<Option<Vec<_>>>().filter(|chains| !chains.is_empty());
        let chains = chains.ok_or_else(|| Diagnostic::failure("the chains found no point to start from"))?;
        let kernel = match plan.kind {
            SamplerKind::Auto => Kernel::Blended(Blended::new(space, modes)),
            SamplerKind::Metropolis => Kernel::Metropolis(Metropolis::new(space, &modes[0])),
        };
        Ok(Self::warming(space, plan, kernel, chains))
    }

    /// A sampler for a nearly equal density that carries on from this one's positions and proposals.
    /// `None` if a position has no likelihood there. The plan's kind and number of chains must be the same.
    pub fn handed_on(&self, space: &Space, plan: Plan) -> Option<Self> {
        let mut chains = self.chains.clone();
        let fits = (plan.kind, plan.chains) == (self.plan.kind, self.plan.chains);
        (fits && chains.par_iter_mut().all(|chain| chain.revisit(space)))
            .then(|| Self { stages: 1, ..Self::warming(space, plan, self.kernel.clone(), chains) })
    }

    fn warming(space: &Space, plan: Plan, kernel: Kernel, chains: Vec<Chain>) -> Self {
        let effort = Effort::new(space.density.cost(), evaluations_a_step(space, &plan), plan.chains, plan.goal);
        let mut sampler = Self {
            plan,
            effort,
            kernel,
            chains,
            phase: Phase::WarmUp,
            steps: 0,
            done: 0,
            thinning: 1,
            warmed: 0,
            stages: 0,
            restarts: 0,
            earlier: (Vec::new(), 0.0),
            marginals: None,
        };
        sampler.begin_stage(effort.first_stage(), 1.0);
        sampler
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    /// The steps a chain that are done in this phase, and those foreseen so far.
    pub fn progress(&self) -> (usize, usize) {
        let before = if self.phase == Phase::WarmUp { self.warmed } else { 0 };
        (before + self.done, before + self.steps)
    }

    pub fn warmup_steps(&self) -> usize {
        self.warmed
    }

    pub fn steps_a_draw(&self) -> usize {
        self.thinning
    }

    /// Of the kept draws' proposals.
    pub fn tally(&self) -> Tally {
        self.chains.iter().fold(Tally::default(), |sum, chain| sum.add(&chain.tally))
    }

    /// Those kept so far.
    pub fn draws(&self) -> Draws {
        let mut columns = self.columns();
        if self.phase == Phase::WarmUp {
            columns.iter_mut().for_each(Vec::clear);
        }
        Draws { chains: self.chains.len(), log_likelihood: columns.pop().unwrap_or_default(), columns }
    }

    pub fn marginals(&self) -> Vec<Marginal> {
        self.marginals.clone().unwrap_or_else(|| self.draws().marginals())
    }

    fn width(&self) -> usize {
        self.chains[0].position.place.len() + 1
    }

    fn columns(&self) -> Vec<Vec<f64>> {
        let width = self.width();
        let rows = || self.chains.iter().flat_map(|chain| chain.record.chunks_exact(width));
        (0..width).map(|index| rows().map(|row| row[index]).collect()).collect()
    }

    /// One round, which takes a fraction of a second unless a single evaluation takes longer.
    pub fn advance(&mut self, space: &Space) {
        let seconds = (space.density.cost() + 2e-6) * evaluations_a_step(space, &self.plan) as f64;
        let round = self.done..self.steps.min(self.done + ((ROUND_SECONDS / seconds) as usize).max(1));
        let (kernel, thinning, adapting) = (&self.kernel, self.thinning, self.phase == Phase::WarmUp);
        self.chains.par_iter_mut().with_max_len(1).for_each(|chain| {
            space.with_evaluator(|evaluator| {
                let (mut walker, mut proposal) = (Walker { chain, space, evaluator, adapting }, None);
                for step in round.clone() {
                    match kernel {
                        Kernel::Blended(kernel) => kernel.step(&mut walker, &mut proposal),
                        Kernel::Metropolis(kernel) => kernel.step(&mut walker),
                    }
                    if (step + 1) % thinning == 0 {
                        let Chain { position, record, .. } = &mut *walker.chain;
                        record.extend(if adapting { &position.place } else { &position.point });
                        record.push(if adapting { position.height } else { position.log_likelihood });
                    }
                }
            });
        });
        self.done = round.end;
        match self.phase {
            Phase::WarmUp if self.done == self.steps => self.end_stage(),
            Phase::Sampling if self.done == self.steps => self.judge_draws(space),
            _ => {}
        }
    }

    fn begin(&mut self, phase: Phase, steps: usize, thinning: usize) {
        (self.phase, self.steps, self.done, self.thinning) = (phase, steps, 0, thinning);
        for chain in &mut self.chains {
            (chain.record, chain.tally) = Default::default();
        }
    }

    /// Begins a stage of warm-up, or sampling if the warm-up that was asked for is over.
    fn begin_stage(&mut self, steps: usize, slowness: f64) {
        let steps = match self.plan.warmup.map(|all| all.saturating_sub(self.warmed)) {
            Some(0) => return self.begin_sampling(slowness),
            Some(left) if left < 2 * steps => left,
            _ => steps,
        };
        self.begin(Phase::WarmUp, steps, (steps * self.chains.len()).div_ceil(MOST_RECORDED).min(steps));
    }

    fn begin_sampling(&mut self, slowness: f64) {
        let keeps_every_step = self.plan.kind == SamplerKind::Metropolis && self.plan.draws.is_some();
        let thinning = if keeps_every_step { 1 } else { self.effort.thinning(slowness, self.plan.draws) };
        let draws = self.plan.draws.unwrap_or_else(|| self.effort.first_draws(thinning));
        self.earlier = Default::default();
        self.begin(Phase::Sampling, draws * thinning, thinning);
    }

    fn end_stage(&mut self) {
        (self.warmed, self.stages) = (self.warmed + self.steps, self.stages + 1);
        let slowness = self.learn();
        if self.plan.warmup.is_none() && self.stages > 1 && self.effort.has_warmed_up(self.warmed, slowness) {
            self.begin_sampling(slowness);
        } else {
            self.begin_stage(self.steps + self.steps * 3 / 4, slowness);
        }
    }

    /// Fits the proposal to the records of this stage and the last. Returns the steps for one independent draw.
    fn learn(&mut self) -> f64 {
        let (width, chains) = (self.width(), self.chains.len());
        let size = |column: &Vec<f64>| mean_effective_size(column, chains).unwrap_or(1.0);
        let mut sizes: Vec<f64> = self.columns()[..width - 1].iter().map(size).collect();
        sizes.sort_by(f64::total_cmp);
        let slowness = (self.steps * chains) as f64 / sizes[0];
        let Kernel::Blended(kernel) = &mut self.kernel else { return slowness };

        let records: Vec<f64> = self.chains.iter().flat_map(|chain| &chain.record).copied().collect();
        let worth = sizes[sizes.len() / 2];
        let rows: Vec<&[f64]> = records.chunks_exact(width).chain(self.earlier.0.chunks_exact(width)).collect();
        let visits = rows.chunk_by(|one, other| one == other).map(|stay| Visit {
            place: &stay[0][..width - 1],
            height: stay[0][width - 1],
            stay: stay.len() as f64,
        });
        // Effective sizes are those of means, and understate what slow chains tell of the shape.
        kernel.adapt(&visits.collect::<Vec<_>>(), 1.5 * (worth + self.earlier.1), slowness, self.stages > 1);
        self.earlier = (records, worth);
        slowness
    }

    /// Finishes, extends the run, or goes back to warm-up if the chains have met what the proposal did not foresee.
    fn judge_draws(&mut self, space: &Space) {
        let (kept, draws) = (self.draws(), self.steps / self.thinning);
        let marginals = kept.marginals();
        let of_parameters = self.effort.shortfall(&marginals);
        let error = mean_error(&kept.log_likelihood, kept.chains).unwrap_or(0.0);
        let shortfall = of_parameters.max(self.effort.deviance_shortfall(error, kept.len()));
        let wanted = self.effort.draws(draws as f64 * (1.08 * shortfall).min(3.0), self.thinning);
        let may_restart = self.plan.kind == SamplerKind::Auto
            && self.plan.warmup.is_none()
            && self.restarts < MOST_RESTARTS
            && (((self.warmed + self.steps) * self.chains.len()) as f64) < 0.5 * self.effort.most_steps;
        if self.plan.draws.is_some() || shortfall <= 1.0 || wanted <= draws {
            (self.phase, self.marginals) = (Phase::Finished, Some(marginals));
        } else if of_parameters > 2.5 && may_restart {
            self.count_as_warmup(space);
        } else {
            self.steps = wanted * self.thinning;
        }
    }

    fn count_as_warmup(&mut self, space: &Space) {
        let width = self.width();
        let stride = (self.steps / self.thinning * self.chains.len()).div_ceil(MOST_RECORDED);
        for chain in &mut self.chains {
            let rows = chain.record.chunks_exact(width).step_by(stride).flat_map(|row| {
                let (point, mut place) = (&row[..width - 1], space.place(&row[..width - 1]));
                place.push(row[width - 1] + space.log_prior(point) + space.log_jacobian(&place));
                place
            });
            chain.record = rows.collect();
        }
        (self.warmed, self.restarts) = (self.warmed + self.steps, self.restarts + 1);
        let slowness = self.learn();
        self.begin_stage(self.steps / 2, slowness);
    }
}

fn evaluations_a_step(space: &Space, plan: &Plan) -> usize {
    let costly = space.density.coordinates().iter().filter(|coordinate| coordinate.costly).count();
    if plan.kind == SamplerKind::Auto { 1 } else { costly.max(space.dimension() / 4).max(1) }
}
