//! An observed value so far from all the others that it spoils the fit.

use crate::diagnostic::{Diagnostic, in_words};
use crate::domain::rounded;
use crate::inference::median;
use crate::model::{Model, Observation};

/// A stray lies this many times as far from the median as any of the others.
const APART: f64 = 30.0;

/// From here it is one even if the fit has absorbed it without complaint.
const FAR_APART: f64 = 1e4;

/// Values that the model predicts, such as one beside a source, are no strays. `fitted` runs through all observations.
pub(super) fn warning(model: &Model, mut fitted: &[f64], is_troubled: bool) -> Option<Diagnostic> {
    let mut found = Vec::new();
    for observation in &model.dynamics.observations {
        let fitted = fitted.split_off(..observation.values.len())?;
        let sites = strays(&observation.values, fitted, if is_troubled { APART } else { FAR_APART });
        found.extend(sites.into_iter().map(|site| (observation, site)));
    }
    let describe = |&(observation, site): &(&Observation, usize)| {
        let place = model.inputs_of(observation.species).describe_observed(observation, site);
        format!("`{}` is {} at {place}", observation.data, rounded(observation.values[site], 7))
    };
    let span = &found.first()?.0.span;
    let shown = found.iter().take(3).map(describe).chain(found.iter().skip(3).map(|_| String::new()));
    let message =
        format!("{}, far from all its other values and from the model, which spoils the fit", in_words(shown, 3));
    let hint = "correct the file, or if that is a code for no data, add `missing = NUMBER` to the `data` line";
    Some(Diagnostic::warning(message).at(span).hint(hint))
}

fn strays(values: &[f64], fitted: &[f64], apart: f64) -> Vec<usize> {
    let centre = median(values);
    let distance = |site: usize| (values[site] - centre).abs();
    let mut sites: Vec<usize> = (0..values.len()).collect();
    sites.sort_by(|&one, &other| distance(one).total_cmp(&distance(other)));
    // The others must be the greater part, and enough to show their spread.
    let is_gap =
        |&rank: &usize| distance(sites[rank - 1]) > 0.0 && distance(sites[rank]) > apart * distance(sites[rank - 1]);
    let first = ((values.len() / 2 + 1).max(3)..values.len()).rfind(is_gap).unwrap_or(values.len());
    let mut strays = sites.split_off(first);
    strays.retain(|&site| (values[site] - fitted[site]).abs() > 0.5 * distance(site));
    strays.sort_unstable();
    strays
}
