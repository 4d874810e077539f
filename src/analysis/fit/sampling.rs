//! Runs the search and then the sampler to their ends, on a fast likelihood for as long as that holds up.

use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::analysis::{Acceleration, FastCheck, ProbeCheck, Recipe, Target};
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::{Mode, Phase, Plan, Sampler, Search, Space};
use crate::law::{Likelihood, PROBE_COUNTS};
use crate::model::Model;

/// The fewest draws a chain that are worth a summary after an interruption.
const LEAST_KEPT: usize = 4;

/// Chains that rise this far above every known mode may have found another.
const SURPRISE: f64 = 0.5;

/// How often the search is taken up again from such a point.
const MOST_SURPRISES: usize = 4;

/// A new mode with this share of the mass is worth starting the chains again for.
const NOTABLE_SHARE: f64 = 0.01;

/// A fit in progress. Going on from it gives the same result as never having stopped.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct State {
    pub search: Search,
    pub chains: Option<Chains>,
    /// The points that the chains have handed to the search.
    surprises: usize,
    /// Whether the search is still on the likelihood's guide.
    #[serde(default)]
    is_guided: bool,
    /// How many probes an estimated log-determinant needs.
    #[serde(default)]
    pub(super) probes: Option<ProbeCheck>,
}

/// Follows a fit. It is called from the fit's own thread only.
pub(crate) trait Observer {
    fn stage(&self, _name: &str) {}

    /// An error ends the fit.
    fn progress(&self, _state: &State) -> Result<()> {
        Ok(())
    }

    fn is_interrupted(&self) -> bool {
        false
    }
}

/// Follows nothing.
impl Observer for () {}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Chains {
    /// `None` for the exact likelihood.
    recipe: Option<Recipe>,
    /// Whether a fast likelihood was tried and failed its check.
    pub(super) fell_back: bool,
    pub sampler: Sampler,
    /// How far the chains may rise above the modes before the search looks there.
    tolerated: f64,
}

pub(super) struct Sampled {
    pub chains: Chains,
    pub target: Target,
    pub check: Option<FastCheck>,
}

impl State {
    pub(super) fn new(exact: &Target, seed: u64) -> Self {
        Self {
            search: Search::new(&Space::new(exact), seed),
            chains: None,
            surprises: 0,
            is_guided: false,
            probes: None,
        }
    }

    /// Searches to the end, first on the likelihood's guide if it has one. Also gives the posterior, with as many
    /// probes as it needs.
    pub(super) fn searched(
        (model, likelihood): (&Model, &Likelihood),
        seed: u64,
        resumed: Option<Self>,
        observer: &dyn Observer,
    ) -> Result<(Self, Target)> {
        let target = |check: Option<ProbeCheck>| {
            Target::new(model, &likelihood.with_probes(check.map_or(PROBE_COUNTS[0], |check| check.probes)))
        };
        let mut exact = target(resumed.as_ref().and_then(|state| state.probes));
        let guide = likelihood.guide().map(|guide| Target::new(model, &guide));
        let start = || Self { is_guided: guide.is_some(), ..Self::new(guide.as_ref().unwrap_or(&exact), seed) };
        let mut state = resumed.unwrap_or_else(start);
        if let Some(guide) = guide.filter(|_| state.is_guided) {
            match state.find_modes(&guide, observer) {
                // Only the likelihood itself can say that there is nowhere to start.
                Err(_) if state.search.modes().is_empty() && !observer.is_interrupted() => {
                    state = Self::new(&exact, seed)
                }
                outcome => outcome?,
            }
        }
        if !state.is_guided {
            state.find_modes(&exact, observer)?;
        }
        let mut has_changed = std::mem::take(&mut state.is_guided);
        if likelihood.probes().is_some() && state.probes.is_none() {
            observer.stage("Measuring the error of the log-determinant");
            let check = ProbeCheck::find(likelihood, &exact, &state.search.modes()[0])?;
            has_changed |= check.probes != PROBE_COUNTS[0];
            (state.probes, exact) = (Some(check), target(Some(check)));
        }
        if has_changed {
            state.search.reconsider(&Space::new(&exact));
            state.find_modes(&exact, observer)?;
        }
        Ok((state, exact))
    }

    pub(super) fn find_modes(&mut self, exact: &Target, observer: &dyn Observer) -> Result<()> {
        let space = Space::new(exact);
        observer.stage("Looking for modes");
        while !self.search.is_finished() {
            self.search.advance(&space)?;
            observer.progress(self)?;
            if observer.is_interrupted() {
                return Err(interrupted());
            }
        }
        Ok(())
    }

    pub(super) fn sample(&mut self, exact: &Target, settings: &Settings, observer: &dyn Observer) -> Result<Sampled> {
        let plan = settings.plan();
        let rebuild = |recipe: &Recipe| Acceleration::rebuild(exact, recipe.clone()).ok_or_else(not_rebuilt);
        let mut acceleration =
            self.chains.as_ref().and_then(|chains| chains.recipe.as_ref()).map(rebuild).transpose()?;
        loop {
            let Some(chains) = self.chains.take() else {
                drop(acceleration.take());
                acceleration = self.start_chains(exact, settings, observer)?;
                continue;
            };
            let target = acceleration.as_ref().map_or(exact, |acceleration| &acceleration.target).clone();
            let Some(chains) = self.advance(exact, &Space::new(&target), chains, observer)? else { continue };
            let (draws, finished) = (chains.sampler.draws(), chains.sampler.phase() == Phase::Finished);
            if !finished && draws.per_chain() < LEAST_KEPT {
                return Err(interrupted());
            }
            let check = acceleration.as_ref().map(|acceleration| acceleration.check(exact, &draws));
            let (Some(failed), Some(false)) = (&acceleration, check.as_ref().map(FastCheck::passes)) else {
                return Ok(Sampled { chains, target, check });
            };
            if !finished {
                return Err(interrupted());
            }
            observer.stage("Refining the fast likelihood");
            acceleration = failed.refine(exact, &draws, &plan);
            // Chains that a faulty form may have led astray are no start for the exact one.
            let again = |space: &Space| acceleration.as_ref().and_then(|_| chains.sampler.repeated(space));
            let chains = begin(exact, acceleration.as_ref(), again, &self.search.modes(), &plan)?;
            self.chains = Some(Chains { fell_back: acceleration.is_none(), ..chains });
        }
    }

    fn start_chains(
        &mut self,
        exact: &Target,
        settings: &Settings,
        observer: &dyn Observer,
    ) -> Result<Option<Acceleration>> {
        observer.stage("Preparing the fast likelihood");
        let (plan, modes, keep_going) = (settings.plan(), self.search.modes(), || !observer.is_interrupted());
        let found = if settings.exact { None } else { Acceleration::find(exact, &modes, &plan, &keep_going) };
        if observer.is_interrupted() {
            observer.progress(self)?;
            return Err(interrupted());
        }
        let (acceleration, pilot) = found.unzip();
        let handed_on = |space: &Space| pilot?.handed_on(space, plan.clone());
        self.chains = Some(begin(exact, acceleration.as_ref(), handed_on, &modes, &plan)?);
        Ok(acceleration)
    }

    /// Goes on to the end or an interruption. The observer sees the state after every round.
    /// `None` if the chains have led to a new mode, and must start again.
    fn advance(
        &mut self,
        exact: &Target,
        space: &Space,
        mut chains: Chains,
        observer: &dyn Observer,
    ) -> Result<Option<Chains>> {
        let mut modes = self.search.modes();
        loop {
            let (excess, point) = chains.sampler.highest(space, &modes);
            if excess > chains.tolerated + SURPRISE && self.surprises < MOST_SURPRISES {
                self.surprises += 1;
                if self.look_from(exact, point, &modes)? {
                    return Ok(None);
                }
                modes = self.search.modes();
                chains.tolerated = chains.sampler.highest(space, &modes).0.max(0.0) * 2.0;
            }
            let stop = chains.sampler.phase() == Phase::Finished || observer.is_interrupted();
            self.chains = Some(chains);
            observer.progress(self)?;
            chains = self.chains.take().ok_or_else(interrupted)?;
            if stop {
                return Ok(Some(chains));
            }
            chains.sampler.advance(space);
        }
    }

    /// Searches from a point. Returns whether that found a notable mode besides the `known` ones.
    fn look_from(&mut self, exact: &Target, point: &[f64], known: &[Mode]) -> Result<bool> {
        let space = Space::new(exact);
        self.search.consider(&space, point);
        while !self.search.is_finished() {
            self.search.advance(&space)?;
        }
        let modes = self.search.modes();
        Ok(modes
            .iter()
            .zip(Mode::shares(&modes))
            .any(|(mode, share)| share > NOTABLE_SHARE && !known.iter().any(|one| one.is_same_as(mode))))
    }
}

fn begin(
    exact: &Target,
    acceleration: Option<&Acceleration>,
    carry_on: impl FnOnce(&Space) -> Option<Sampler>,
    modes: &[Mode],
    plan: &Plan,
) -> Result<Chains> {
    let space = Space::new(acceleration.map_or(exact, |acceleration| &acceleration.target));
    let sampler = carry_on(&space).map_or_else(|| Sampler::new(&space, modes, plan.clone()), Ok)?;
    Ok(Chains {
        recipe: acceleration.map(|acceleration| acceleration.recipe.clone()),
        fell_back: false,
        sampler,
        tolerated: 0.0,
    })
}

fn interrupted() -> Diagnostic {
    Diagnostic::failure("interrupted before there were draws to keep")
}

fn not_rebuilt() -> Diagnostic {
    Diagnostic::failure("the fast likelihood of the interrupted run cannot be built again here")
        .hint("run it afresh, without `--resume`")
}
