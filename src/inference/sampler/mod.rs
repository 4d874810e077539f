//! MCMC as a state that is advanced in rounds. Saving it between rounds, and the rounds' length, change no draw.

mod blended;
mod chain;
mod effort;
mod hamiltonian;
mod metropolis;
mod mixture;
mod regression;
mod transport;
mod warmup;

use rand::SeedableRng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::diagnostics::mean_error;
use super::space::Space;
use super::{Draws, Marginal, Mode};
use crate::diagnostic::{Diagnostic, Result};
use blended::Blended;
pub(crate) use chain::Tally;
use chain::{Chain, Random, Surveyor, Walker, log_density_at};
use effort::Effort;
pub(crate) use effort::{HIGHEST_R_HAT, LEAST_EFFECTIVE};
use hamiltonian::Hamiltonian;
use metropolis::Metropolis;
use mixture::MOST_MODES;

/// The counted time of a round for one chain.
const ROUND_SECONDS: f64 = 0.05;

/// How often draws that turn out poor may be given up for more warm-up.
const MOST_RESTARTS: usize = 2;

/// With more parameters outside the linear block than this, independent proposals are not tried.
const MOST_PROPOSED: usize = 24;

/// The algorithm that draws from the posterior.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SamplerKind {
    /// Exact draws of linear coefficients, and fitted proposals or NUTS for the rest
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

/// What moves the parameters outside the linear block.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum KernelName {
    Independence,
    Nuts,
    Metropolis,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Kernel {
    Blended(Blended),
    Hamiltonian(Hamiltonian),
    Metropolis(Metropolis),
}

impl Kernel {
    fn has_scores(&self, space: &Space) -> bool {
        matches!(self, Self::Blended(_)) && !space.linear().is_empty()
    }

    /// The counted seconds of an evaluation, and the evaluations in a step.
    fn work(&self, space: &Space) -> (f64, usize) {
        let (cost, coordinates) = (space.density.cost(), space.density.coordinates());
        match self {
            Self::Blended(_) => (cost.value + space.linear_seconds(), 1),
            Self::Hamiltonian(kernel) => (kernel.seconds(cost) + space.linear_seconds(), 1),
            Self::Metropolis(_) => {
                (cost.value, coordinates.iter().filter(|one| one.costly).count().max(space.dimension() / 4).max(1))
            }
        }
    }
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
    modes: Vec<Mode>,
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
    /// The last stage's visits, and their effective sample size.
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
        let kernel = match plan.kind {
            SamplerKind::Auto if space.nonlinear.len() > MOST_PROPOSED || space.has_funnel() => {
                Kernel::Hamiltonian(Hamiltonian::new(space, modes))
            }
            SamplerKind::Auto => Kernel::Blended(Blended::new(space, modes)),
            SamplerKind::Metropolis => Kernel::Metropolis(Metropolis::new(space, &modes[0])),
        };
        let start =
            |(mode, random): &(&Mode, Random)| Chain::start(space, mode, kernel.has_scores(space), random.clone());
        let started = space.map(&streams.collect::<Vec<_>>(), space.density.cost().value, start);
        let chains = started.into_iter().collect::<Option<Vec<_>>>().filter(|chains| !chains.is_empty());
        let chains = chains.ok_or_else(|| Diagnostic::failure("the chains found no point to start from"))?;
        Ok(Self::warming(space, plan, kernel, &modes[..modes.len().min(MOST_MODES)], chains))
    }

    /// A sampler for a nearly equal density that carries on from this one's positions and proposals.
    /// `None` if a position has no likelihood there. The plan's kind and number of chains must be the same.
    pub fn handed_on(&self, space: &Space, plan: Plan) -> Option<Self> {
        let mut last = self.clone();
        let fits = (plan.kind, plan.chains) == (self.plan.kind, self.plan.chains);
        (fits && last.chains.iter_mut().all(|chain| chain.revisit(space))).then(|| {
            // Its draws count as warm-up, unless the length of that is given.
            last.count_as_warmup(space);
            let (warmed, stages) = if plan.warmup.is_none() { (last.warmed, last.stages.max(1)) } else { (0, 1) };
            let Self { kernel, modes, chains, earlier, .. } = last;
            Self { warmed, stages, earlier, ..Self::warming(space, plan, kernel, &modes, chains) }
        })
    }

    /// Draws as many again from a nearly equal density, with the same proposals. `None` if a position has no
    /// likelihood there.
    pub fn repeated(&self, space: &Space) -> Option<Self> {
        let mut again = Self { marginals: None, ..self.clone() };
        again.begin(Phase::Sampling, self.steps, self.thinning);
        again.chains.iter_mut().all(|chain| chain.revisit(space)).then_some(again)
    }

    fn warming(space: &Space, plan: Plan, kernel: Kernel, modes: &[Mode], chains: Vec<Chain>) -> Self {
        let (seconds, evaluations) = kernel.work(space);
        let effort = Effort::new(seconds, evaluations, plan.chains, plan.goal);
        let mut sampler = Self {
            plan,
            effort,
            kernel,
            modes: modes.to_vec(),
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

    /// The highest point that the chains have met, and by how much its log density exceeds that of every mode.
    pub fn highest(&self, space: &Space, modes: &[Mode]) -> (f64, &[f64]) {
        if !self.kernel.has_scores(space) && !space.density.dependents().is_empty() {
            // Down a funnel the joint density rises above every mode.
            return (f64::NEG_INFINITY, &[]);
        }
        let known = modes
            .iter()
            .map(|mode| log_density_at(space, mode, self.kernel.has_scores(space)))
            .fold(f64::NEG_INFINITY, f64::max);
        let highest = self.chains.iter().map(|chain| &chain.highest).max_by(|one, other| one.0.total_cmp(&other.0));
        highest.map_or((f64::NEG_INFINITY, &[]), |(level, point)| (level - known, point))
    }

    pub fn kernel_name(&self) -> KernelName {
        match self.kernel {
            Kernel::Blended(_) => KernelName::Independence,
            Kernel::Hamiltonian(_) => KernelName::Nuts,
            Kernel::Metropolis(_) => KernelName::Metropolis,
        }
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
        columns.pop();
        if self.phase == Phase::WarmUp {
            columns.iter_mut().for_each(Vec::clear);
        }
        Draws { chains: self.chains.len(), log_likelihood: columns.pop().unwrap_or_default(), columns }
    }

    pub fn marginals(&self) -> Vec<Marginal> {
        self.marginals.clone().unwrap_or_else(|| self.draws().marginals())
    }

    fn width(&self) -> usize {
        self.chains[0].position.point.len() + 2
    }

    fn columns(&self) -> Vec<Vec<f64>> {
        let width = self.width();
        let rows = || self.chains.iter().flat_map(|chain| chain.record.chunks_exact(width));
        (0..width).map(|index| rows().map(|row| row[index]).collect()).collect()
    }

    /// One round, which takes a fraction of a second unless a single evaluation takes longer.
    pub fn advance(&mut self, space: &Space) {
        let (seconds, evaluations) = self.kernel.work(space);
        let steps = ROUND_SECONDS / ((seconds + 2e-6) * evaluations as f64);
        let round = self.done..self.steps.min(self.done + (steps as usize).max(1));
        let (kernel, thinning, adapting) = (&self.kernel, self.thinning, self.phase == Phase::WarmUp);
        let advance = |chain: &mut Chain| {
            space.with_evaluator(|evaluator| {
                let (mut walker, mut proposal) =
                    (Walker { chain, surveyor: Surveyor { space, evaluator }, adapting }, None);
                for step in round.clone() {
                    match kernel {
                        Kernel::Blended(kernel) => kernel.step(&mut walker, &mut proposal),
                        Kernel::Hamiltonian(kernel) => kernel.step(&mut walker),
                        Kernel::Metropolis(kernel) => kernel.step(&mut walker),
                    }
                    if (step + 1) % thinning == 0 {
                        let Chain { position, record, .. } = &mut *walker.chain;
                        record.extend(position.point.iter().chain([&position.log_likelihood, &position.log_density]));
                    }
                }
            });
        };
        if space.density.cost().is_large {
            self.chains.iter_mut().for_each(advance);
        } else {
            self.chains.par_iter_mut().with_max_len(1).for_each(advance);
        }
        self.done = round.end;
        match self.phase {
            Phase::WarmUp if self.done == self.steps => self.end_stage(space),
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

    fn begin_sampling(&mut self, autocorrelation_time: f64) {
        let keeps_every_step = self.plan.kind == SamplerKind::Metropolis && self.plan.draws.is_some();
        let thinning = if keeps_every_step { 1 } else { self.effort.thinning(autocorrelation_time, self.plan.draws) };
        let draws = self.plan.draws.unwrap_or_else(|| self.effort.first_draws(thinning));
        self.earlier = Default::default();
        self.begin(Phase::Sampling, draws * thinning, thinning);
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
            let autocorrelation_time = self.count_as_warmup(space);
            self.restarts += 1;
            self.begin_stage(self.steps / 2, autocorrelation_time);
        } else {
            self.steps = wanted * self.thinning;
        }
    }
}
