//! Signs that a model runs, but is not the one that its author meant. They show once the data are in it.

use super::scope::field_names;
use super::{Contents, DataKind, Dynamics, Expression, Inputs, TermKind};
use crate::data::Points;
use crate::diagnostic::{Diagnostic, Span, in_words, listed};

/// Points that are named one by one.
const MOST_NAMED: usize = 6;

/// One of each kind, the weightiest first.
pub(super) fn find(dynamics: &Dynamics, inputs: &Inputs) -> Vec<Diagnostic> {
    let upwinding = dynamics.has_fixed_transport().then(|| dynamics.upwinding(&[])).flatten();
    let found = [
        points_as_rates(dynamics, inputs),
        pooled_times(dynamics, inputs),
        on_held_vertices(dynamics, inputs),
        upwinding,
    ];
    found.into_iter().flatten().collect()
}

/// The `points` in an expression, with their names.
fn points_in<'a>(expression: &Expression, inputs: &'a Inputs) -> Vec<(String, &'a Points)> {
    let of_name = |name: String| {
        inputs.set(&name).ok().filter(|set| set.kind == DataKind::Points)?;
        if let Ok(Contents::Points(points)) = inputs.contents(&name) { Some((name, points)) } else { None }
    };
    field_names(expression).into_iter().filter_map(of_name).collect()
}

fn points_as_rates(dynamics: &Dynamics, inputs: &Inputs) -> Option<Diagnostic> {
    let mut uses: Vec<(&Expression, &str, &Span)> = Vec::new();
    for (_, term) in dynamics.terms() {
        let role = match term.kind {
            TermKind::Advection { .. } => "a wind",
            TermKind::Diffusion { .. } => "a rate of diffusion",
            TermKind::Decay(_) => "a rate of decay",
            _ => continue,
        };
        uses.extend(term.kind.coefficients().iter().map(|coefficient| (coefficient, role, &term.span)));
        uses.extend(term.kind.outside().map(|outside| (outside, "a value beyond the edge", &term.span)));
    }
    for coupling in &dynamics.couplings {
        uses.push((&coupling.rate, "a coupling's rate", &coupling.span));
        uses.push((&coupling.yield_factor, "a coupling's yield", &coupling.span));
    }
    // One row for each node of unit volume is what `field` would give.
    let is_field = |points: &Points| {
        let density = points.density(&inputs.domain);
        points.points.len() == density.len() && points.points.iter().all(|point| density[point.cell] == point.value)
    };
    let (mut names, mut roles, mut first) = (Vec::new(), Vec::new(), None);
    for (expression, role, span) in uses {
        for (name, _) in points_in(expression, inputs).into_iter().filter(|(_, points)| !is_field(points)) {
            first.get_or_insert(span);
            names.extend((!names.contains(&name)).then_some(name));
            roles.extend((!roles.contains(&role)).then_some(role));
        }
    }
    let message = format!(
        "the `points` {} are used as {}, but points are amounts: they are summed in each cell, divided by its size, \
         and zero in every other cell",
        listed(&names),
        in_words(roles.into_iter().map(String::from), usize::MAX)
    );
    Some(Diagnostic::warning(message).at(first?).hint(
        "if they are readings, interpolate them to a map and read that with `field`, or put their mean in a `let`",
    ))
}

/// A model has one time, so rows of several times are replicates of one map, or amounts that add up.
fn pooled_times(dynamics: &Dynamics, inputs: &Inputs) -> Option<Diagnostic> {
    let stations = dynamics.observations.iter().filter_map(|seen| Some((seen.data.clone(), inputs.stations(seen)?.0)));
    let mut uses: Vec<_> = stations.map(|(name, points)| (name, points, true)).collect();
    let of_couplings = dynamics.couplings.iter().flat_map(|coupling| [&coupling.rate, &coupling.yield_factor]);
    let of_terms = dynamics.terms().flat_map(|(_, term)| term.kind.coefficients().iter().chain(term.kind.outside()));
    for expression in of_terms.chain(of_couplings) {
        uses.extend(points_in(expression, inputs).into_iter().map(|(name, points)| (name, points, false)));
    }
    let mut pooled: Vec<(String, bool, String)> = Vec::new();
    for (name, points, is_observed) in uses {
        let Some(dated) = points.dated.as_ref().filter(|_| pooled.iter().all(|(known, ..)| *known != name)) else {
            continue;
        };
        // A period that was asked for may be one survey, or the months of one year's emissions.
        let is_doubtful = if is_observed { dated.recurs || !dated.chosen } else { dated.recurs && !dated.chosen };
        let fate = if is_observed { "taken as observations of one map" } else { "added up as if they held at once" };
        let (count, column, first, last) = (dated.count, &dated.column, &dated.first, &dated.last);
        let fact =
            format!("the rows of `{name}` have {count} values of `{column}`, from {first} to {last}, but are {fate}");
        pooled.push((name, is_doubtful, fact));
    }
    let is_doubtful = pooled.iter().any(|&(_, is_doubtful, _)| is_doubtful);
    pooled.retain(|one| one.1 == is_doubtful);
    let set = inputs.set(&pooled.first()?.0).ok()?;
    let Ok(Contents::Points(Points { dated: Some(dated), .. })) = inputs.contents(&set.name) else { return None };
    let message = match pooled.len() {
        1 => pooled[0].2.clone(),
        _ => format!("{}; the like goes for {}", pooled[0].2, listed(pooled[1..].iter().map(|(name, ..)| name))),
    };
    let remark = if is_doubtful { Diagnostic::warning } else { Diagnostic::note };
    Some(remark(message).at(&set.span).hint(format!(
        "choose one time, as in `where {} = \"{}\"`, or give each place one row with its mean over the period",
        dated.column, dated.first
    )))
}

fn on_held_vertices(dynamics: &Dynamics, inputs: &Inputs) -> Option<Diagnostic> {
    let (mut faults, mut first) = (Vec::new(), None);
    let mut report = |[noun, effect]: [&str; 2], name: &str, points: &Points, indices: Vec<usize>, span: &Span| {
        let label = |&index: &usize| match points.has_labels() {
            true => format!("`{}` ({})", points.label(index), points.place(index)),
            false => points.label(index),
        };
        let (verb, ending) = if indices.len() == 1 { ("is", "") } else { ("are", "s") };
        let labels = in_words(indices.iter().map(label), MOST_NAMED);
        let fault = format!("the {noun}{ending} {labels} of `{name}` {verb} {effect}");
        if !indices.is_empty() && !faults.contains(&fault) {
            faults.push(fault);
            first.get_or_insert_with(|| span.clone());
        }
    };
    let held: Vec<_> = (0..dynamics.species.len()).map(|species| dynamics.held(species)).collect();
    let is_held =
        |species: usize, points: &Points, index: usize| held[species].contains(&(points.points[index].cell as u32));
    for (species, term) in dynamics.terms() {
        let (TermKind::Source(amount) | TermKind::Initial(amount)) = &term.kind else { continue };
        for (name, points) in points_in(amount, inputs) {
            let is_lost = |&index: &usize| points.points[index].value != 0.0 && is_held(species, points, index);
            let lost = (0..points.points.len()).filter(is_lost).collect();
            report(["source", "without any effect"], &name, points, lost, &term.span);
        }
    }
    for observation in &dynamics.observations {
        let Some((points, mut indices)) = inputs.stations(observation) else { continue };
        indices.retain(|&index| is_held(observation.species, points, index));
        let effect = dynamics
            .held_value(observation.species)
            .map_or("predicted to see nothing", |_| "predicted to see only the value `outside`");
        report(["station", effect], &observation.data, points, indices, &observation.span);
    }
    let value = if (0..held.len()).any(|species| dynamics.held_value(species).is_some()) { "fixed" } else { "at zero" };
    let message =
        format!("some points fall on vertices that the absorbing edge holds {value}: {}", faults.join(", and "));
    Some(
        Diagnostic::warning(message)
            .at(&first?)
            .hint("each point goes to its nearest vertex; make `max_edge` smaller than their distance from the edge"),
    )
}
