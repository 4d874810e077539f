//! Refuses observations without measurement error that have no joint density.

use std::collections::HashMap;

use super::laws::random_species;
use super::ranges::Places;
use super::trials::Trials;
use super::{Dynamics, Inputs, Law, Observation, TermKind};
use crate::diagnostic::{Diagnostic, Result};

/// One value of an `observe`.
type Site<'a> = (&'a Observation, usize);

pub(super) fn check(dynamics: &Dynamics, inputs: &Inputs, trials: &Trials) -> Result<()> {
    let mut exact: Vec<Site> = Vec::new();
    for observation in &dynamics.observations {
        let count = observation.values.len();
        let zeros = observation.error_sd.as_ref().map_or_else(|| vec![true; count], |sd| trials.zeros(sd, count));
        exact.extend((0..count).filter(|&site| zeros[site]).map(|site| (observation, site)));
    }
    check_each_is_random(&exact, dynamics, inputs)?;
    check_one_a_cell(&exact, inputs)?;
    check_enough_noise(&exact, dynamics, inputs, trials)
}

fn remedy(observation: &Observation) -> &'static str {
    if observation.error_sd.is_some() { "make `error_sd` positive there" } else { "add `error_sd = ...`" }
}

fn check_each_is_random(exact: &[Site], dynamics: &Dynamics, inputs: &Inputs) -> Result<()> {
    let random = random_species(&dynamics.species, &dynamics.couplings);
    let held: Vec<_> = (0..random.len()).map(|species| dynamics.held(species)).collect();
    for &(observation, site) in exact {
        let name = &dynamics.species[observation.species].name;
        let cause = if !random[observation.species] {
            format!("nothing in `{name}` is random")
        } else if held[observation.species].contains(&(observation.weights.main_cell(site) as u32)) {
            let value = dynamics.held_value(observation.species).map_or("zero", |_| "its value `outside`");
            format!("the absorbing edge holds `{name}` at exactly {value} there")
        } else {
            continue;
        };
        let place = inputs.describe_observed(observation, site);
        return Err(Diagnostic::input(format!("the value at {place} has no measurement error, but {cause}"))
            .at(&observation.span)
            .hint(format!("{}, so that it can differ from the model's mean", remedy(observation))));
    }
    Ok(())
}

fn check_one_a_cell(exact: &[Site], inputs: &Inputs) -> Result<()> {
    let mut seen: HashMap<usize, Vec<Option<u32>>> = HashMap::new();
    for (index, &(observation, site)) in exact.iter().enumerate() {
        let cell = observation.weights.main_cell(site);
        let seen = seen.entry(observation.species).or_insert_with(|| vec![None; inputs.domain.cell_count()]);
        let Some(earlier) = seen[cell].replace(index as u32) else { continue };
        let (earlier, earlier_site) = exact[earlier as usize];
        let who = match [&earlier.data, &observation.data] {
            [one, other] if one == other => format!("two rows of `{one}`"),
            [one, other] => format!("`{one}` and `{other}`"),
        };
        return Err(Diagnostic::input(format!(
            "{who} observe the same cell, at {}, without measurement error: {} and {}",
            inputs.domain.describe_cell(cell),
            inputs.describe_observed(earlier, earlier_site),
            inputs.describe_observed(observation, site)
        ))
        .at(&observation.span)
        .hint(format!("a cell has one value; {} so that its observations can differ", remedy(observation))));
    }
    Ok(())
}

/// Over a long window, the state has no more freedom than its noise has.
fn check_enough_noise(exact: &[Site], dynamics: &Dynamics, inputs: &Inputs, trials: &Trials) -> Result<()> {
    let (Some((last, _)), Law::Averaged { exact: false, .. }) = (exact.last(), &dynamics.law) else { return Ok(()) };
    let (count, cells) = (exact.len(), dynamics.domain.cell_count());
    let (mut shocks, mut first_quiet) = (0, None);
    for species in &dynamics.species {
        let mut quiet = vec![true; cells];
        let mut noises = Vec::new();
        for term in &species.terms {
            let TermKind::Noise { variance, .. } = &term.kind else { continue };
            quiet.iter_mut().zip(trials.zeros(variance, cells)).for_each(|(quiet, is_zero)| *quiet &= is_zero);
            noises.push((variance, &term.span));
        }
        shocks += quiet.iter().filter(|&&is_quiet| !is_quiet).count();
        if let Some(&noise) = noises.first().filter(|_| quiet.contains(&true)) {
            first_quiet.get_or_insert((noise, quiet));
        }
    }
    if count <= shocks {
        return Ok(());
    }
    let message = format!("{count} values are observed without error, but only {shocks} are random");
    let Some(((variance, span), quiet)) = first_quiet else {
        return Err(Diagnostic::input(message)
            .at(&last.span)
            .hint("over a long window, a species without noise of its own is fixed by those that feed it")
            .hint("add `error_sd = ...` here, or `noise` to each observed species"));
    };
    let place = Places::Cells(inputs).blame(variance, |cell| quiet[cell]).map(|(_, place)| place);
    Err(Diagnostic::input(format!("{message}: the noise is zero{}", place.unwrap_or_default()))
        .at(span)
        .hint("make the noise positive there, or add `error_sd = ...` to the `observe`"))
}
