//! Runs the sampler to its end, on a fast likelihood for as long as that holds up.

use serde::{Deserialize, Serialize};

use super::{Observer, Settings, State};
use crate::analysis::{Acceleration, FastCheck, Recipe, Target};
use crate::diagnostic::{Diagnostic, Result};
use crate::inference::{Mode, Phase, Plan, Sampler, Space};

/// The fewest draws a chain that are worth a summary after an interruption.
const LEAST_KEPT: usize = 4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Chains {
    /// `None` for the exact likelihood.
    recipe: Option<Recipe>,
    /// Whether a fast likelihood was tried and failed its check.
    pub(super) fell_back: bool,
    pub sampler: Sampler,
}

pub(super) struct Sampled {
    pub chains: Chains,
    pub target: Target,
    pub check: Option<FastCheck>,
}

pub(super) fn sample(
    exact: &Target,
    state: &mut State,
    settings: &Settings,
    observer: &dyn Observer,
) -> Result<Sampled> {
    let plan = settings.plan();
    let (mut chains, mut acceleration) = match state.chains.take() {
        Some(chains) => {
            let rebuilt =
                chains.recipe.clone().map(|recipe| Acceleration::rebuild(exact, recipe).ok_or_else(not_rebuilt));
            (chains, rebuilt.transpose()?)
        }
        None => {
            observer.stage("Preparing the fast likelihood");
            let keep_going = || !observer.is_interrupted();
            let found = if settings.exact { None } else { Acceleration::find(exact, &state.modes, &plan, &keep_going) };
            if observer.is_interrupted() {
                observer.progress(state)?;
                return Err(interrupted());
            }
            let (acceleration, pilot) = found.unzip();
            (begin(exact, acceleration.as_ref(), pilot.as_ref(), &state.modes, &plan)?, acceleration)
        }
    };
    loop {
        let target = acceleration.as_ref().map_or(exact, |acceleration| &acceleration.target).clone();
        chains = advance(&Space::new(&target), chains, state, observer)?;
        let (draws, finished) = (chains.sampler.draws(), chains.sampler.phase() == Phase::Finished);
        if !finished && draws.per_chain() < LEAST_KEPT {
            return Err(interrupted());
        }
        let check = acceleration.as_ref().map(|acceleration| acceleration.check(&draws));
        let (Some(failed), Some(false)) = (&acceleration, check.as_ref().map(FastCheck::passes)) else {
            return Ok(Sampled { chains, target, check });
        };
        if !finished {
            return Err(interrupted());
        }
        observer.stage("Refining the fast likelihood");
        acceleration = failed.refine(exact, &draws, &plan);
        // Chains that a faulty form may have led astray are no start for the exact one.
        let earlier = acceleration.is_some().then_some(&chains.sampler);
        chains = begin(exact, acceleration.as_ref(), earlier, &state.modes, &plan)?;
        chains.fell_back = acceleration.is_none();
    }
}

fn begin(
    exact: &Target,
    acceleration: Option<&Acceleration>,
    earlier: Option<&Sampler>,
    modes: &[Mode],
    plan: &Plan,
) -> Result<Chains> {
    let space = Space::new(acceleration.map_or(exact, |acceleration| &acceleration.target));
    let carried_on = earlier.and_then(|earlier| earlier.handed_on(&space, plan.clone()));
    let sampler = carried_on.map_or_else(|| Sampler::new(&space, modes, plan.clone()), Ok)?;
    Ok(Chains { recipe: acceleration.map(|acceleration| acceleration.recipe.clone()), fell_back: false, sampler })
}

/// Goes on to the end or an interruption. The observer sees the state after every round.
fn advance(space: &Space, mut chains: Chains, state: &mut State, observer: &dyn Observer) -> Result<Chains> {
    loop {
        let stop = chains.sampler.phase() == Phase::Finished || observer.is_interrupted();
        state.chains = Some(chains);
        observer.progress(state)?;
        chains = state.chains.take().ok_or_else(interrupted)?;
        if stop {
            return Ok(chains);
        }
        chains.sampler.advance(space);
    }
}

fn interrupted() -> Diagnostic {
    Diagnostic::failure("interrupted before there were draws to keep")
}

fn not_rebuilt() -> Diagnostic {
    Diagnostic::failure("the fast likelihood of the interrupted run cannot be built again here")
        .hint("run it afresh, without `--resume`")
}
