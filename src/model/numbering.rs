//! Makes one list of parameters from the unknowns of all repeats, with a parameter for each member of a group.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::groups::{Group, Groups};
use super::members::{Members, Roll};
use super::parameter::{Extent, Member, Parameter};
use super::prior::{Prior, WrittenPrior};
use super::repeats::Turn;
use super::scope::field_names;
use super::unknowns::{Belief, Per, Unknown, unknowns_in};
use super::{Contents, DataSet, Expression, JointPrior};
use crate::diagnostic::{Diagnostic, Result, listed};

const MOST_PARAMETERS: usize = 20_000;

pub(super) struct Numbering {
    pub parameters: Vec<Parameter>,
    pub prior: JointPrior,
    /// Inherited parameters that nothing uses, and members that lie outside the domain.
    pub left_out: Vec<String>,
    pub warnings: Vec<Diagnostic>,
    /// For each turn.
    pub groups: Vec<Groups>,
}

impl Numbering {
    pub fn new(turns: &mut [Turn], repeat: Option<&str>) -> Result<Self> {
        let (order, unused) = in_order(turns)?;
        let (turns, declared) = (&*turns, &turns[0].checked.unknowns);
        let mut groups = vec![Groups { places: vec![None; declared.len()], all: Vec::new() }; turns.len()];
        let (mut members, mut left_out, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
        for (index, unknown) in declared.iter().enumerate() {
            if !order.contains(&index) || unknown.is_latent() {
                left_out.extend((!unknown.is_latent()).then(|| unknown.name.clone()));
                continue;
            }
            let (first, mut roll) = (members.len(), Roll::default());
            for (turn, groups) in turns.iter().zip(&mut groups) {
                match &unknown.form()?.1 {
                    None => groups.places[index] = Some(first),
                    Some(Per::Repeat) => {
                        groups.places[index] = Some(first + roll.member(turn.label.clone().unwrap_or_default()));
                    }
                    Some(Per::Data { name, by }) => {
                        let members = roll.call(&turn.inputs, name, by.as_ref())?;
                        groups.all.push(Group { name: unknown.name.clone(), data: name.text.clone(), first, members });
                    }
                }
            }
            let (per, by) = match &unknown.form()?.1 {
                Some(Per::Data { name, by }) => (name.text.as_str(), by.as_ref().map(|by| by.text.clone())),
                _ => (repeat.unwrap_or_default(), None),
            };
            let extents = extents(turns, &groups, &unknown.name, roll.labels.len())?;
            let member = |(label, extent)| {
                (
                    index,
                    Some(Member { group: unknown.name.clone(), label, per: per.to_owned(), by: by.clone(), extent }),
                )
            };
            members.extend(roll.labels.into_iter().zip(extents).map(member));
            members.extend(unknown.form()?.1.is_none().then_some((index, None)));
            left_out.extend(roll.left_out.iter().map(|label| format!("{}[{label}]", unknown.name)));
            warnings.extend(roll.notes.into_iter().next());
            if members.len() > MOST_PARAMETERS {
                return Err(Diagnostic::input(format!("a model has at most {MOST_PARAMETERS} parameters"))
                    .at(&unknown.span)
                    .hint("group the members with `by`, or use a `matern` field"));
            }
        }
        let (priors, order) = priors(turns, &groups, &members, &order)?;
        let parameter = |((index, member), prior): ((usize, Option<Member>), &Prior)| {
            let Unknown { name, description, span, .. } = &declared[index];
            let name = member.as_ref().map_or_else(|| name.clone(), |member| format!("{name}[{}]", member.label));
            Parameter { name, member, prior: prior.clone(), description: description.clone(), span: span.clone() }
        };
        let parameters = members.into_iter().zip(&priors).map(parameter).collect();
        warnings.extend(unused_warning(&Vec::from_iter(unused.into_iter().map(|index| &declared[index]))));
        warnings.extend(repeat.and_then(|repeat| copies_warning(turns, repeat)));
        Ok(Self { parameters, prior: JointPrior::new(priors, order), left_out, warnings, groups })
    }
}

/// Where each of the `count` members of a group applies.
fn extents(turns: &[Turn], groups: &[Groups], name: &str, count: usize) -> Result<Vec<Extent>> {
    let Some(first) = groups[0].named(name) else { return Ok(vec![Extent::Repeat; count]) };
    if let Members::Cells(owners) = &first.members {
        let mut cells = vec![Vec::new(); count];
        owners.iter().enumerate().for_each(|(cell, owner)| owner.iter().for_each(|&member| cells[member].push(cell)));
        return Ok(cells.into_iter().map(Extent::Cells).collect());
    }
    let (mut places, mut met) = (vec![Vec::new(); count], BTreeSet::new());
    for (turn, group) in turns.iter().zip(groups).filter_map(|(turn, groups)| Some((turn, groups.named(name)?))) {
        let Contents::Points(points) = turn.inputs.contents(&group.data)? else { continue };
        for point in &points.points {
            let member = group.members.at(point.cell, Some(point.row));
            if let Some(member) =
                member.filter(|&member| met.insert((member, point.cell, point.position.map(f64::to_bits))))
            {
                places[member].push((point.position, point.cell));
            }
        }
    }
    Ok(places.into_iter().map(Extent::Points).collect())
}

/// The unknowns that stay, each after those that its prior uses, and those of them that nothing uses.
fn in_order(turns: &mut [Turn]) -> Result<(Vec<usize>, Vec<usize>)> {
    let mut used = BTreeSet::from_iter(turns.iter_mut().flat_map(|turn| turn.checked.unknowns_used()));
    let declared = &turns[0].checked.unknowns;
    let uses = |index: usize| -> BTreeSet<usize> {
        let arguments = turns.iter().flat_map(|turn| turn.checked.unknowns[index].arguments());
        arguments.flat_map(|argument| unknowns_in(argument, declared)).collect()
    };
    let uses: Vec<_> = (0..declared.len()).map(uses).collect();
    let mut waiting =
        Vec::from_iter((0..declared.len()).filter(|index| used.contains(index) || !declared[*index].inherited));
    let mut kept = BTreeSet::new();
    while let Some(index) = waiting.pop() {
        if kept.insert(index) {
            turns.iter().try_for_each(|turn| turn.checked.unknowns[index].form().map(drop))?;
            used.extend(&uses[index]);
            waiting.extend(&uses[index]);
        }
    }
    let (unused, mut order) = (Vec::from_iter(&kept - &used), Vec::new());
    while let Some(&first) = kept.first() {
        let ready = Vec::from_iter(kept.iter().copied().filter(|&index| uses[index].is_disjoint(&kept)));
        if ready.is_empty() {
            let onward = |index: &usize| uses[*index].intersection(&kept).next().copied();
            let within = std::iter::successors(Some(first), onward).nth(kept.len()).unwrap_or(first);
            return Err(Diagnostic::input(format!("the prior of `{}` depends on itself", declared[within].name))
                .at(&declared[within].span)
                .hint("a prior's arguments may use other parameters, but not in a cycle"));
        }
        kept.retain(|index| !ready.contains(index));
        order.extend(ready);
    }
    Ok((order, unused))
}

/// The prior of each parameter, and an order in which each comes after those that it depends on.
fn priors(
    turns: &[Turn],
    groups: &[Groups],
    members: &[(usize, Option<Member>)],
    order: &[usize],
) -> Result<(Vec<Prior>, Vec<usize>)> {
    let mut written: Vec<Option<WrittenPrior>> = vec![None; members.len()];
    for (turn, groups) in turns.iter().zip(groups) {
        for (index, unknown) in turn.checked.unknowns.iter().enumerate().filter(|(index, _)| order.contains(index)) {
            let (Belief::Prior(prior), _) = unknown.form()? else { continue };
            let prior = prior.with(|argument| groups.renumbered(argument));
            for (parameter, cell, row) in places(turn, groups, (index, unknown), &prior)? {
                let own = prior.try_with(|argument| groups.at(argument, &unknown.name, cell, row))?;
                if written[parameter].get_or_insert_with(|| own.clone()).arguments != own.arguments {
                    return Err(Diagnostic::input(format!("`{}` would have several priors at once", unknown.name))
                        .at(&prior.span)
                        .hint("its arguments change between repeats or rows; give it `per` the same, or use single numbers"));
                }
            }
        }
    }
    let mut sequence = Vec::from_iter(0..members.len());
    sequence.sort_by_cached_key(|&parameter| order.iter().position(|&index| index == members[parameter].0));
    let (mut medians, mut priors) = (vec![0.0; members.len()], vec![None; members.len()]);
    for &parameter in &sequence {
        // A region that holds no cell has no place at which its prior could differ from the others'.
        let sibling = || {
            (0..members.len())
                .filter(|&other| members[other].0 == members[parameter].0)
                .find_map(|other| written[other].as_ref())
        };
        let Some(own) = written[parameter].as_ref().or_else(sibling) else {
            let unknown = &turns[0].checked.unknowns[members[parameter].0];
            return Err(
                Diagnostic::input(format!("no member of `{}` applies anywhere", unknown.name)).at(&unknown.span)
            );
        };
        let prior = own.typical(&medians)?;
        (medians[parameter], priors[parameter]) = (prior.median(), Some(prior));
    }
    Ok((priors.into_iter().flatten().collect(), sequence))
}

/// Each parameter of an unknown in one repeat, with a cell and a row where it applies: all of those, if its prior has
/// groups among its arguments.
fn places(
    turn: &Turn,
    groups: &Groups,
    (index, unknown): (usize, &Unknown),
    prior: &WrittenPrior,
) -> Result<Vec<(usize, usize, Option<usize>)>> {
    let Some(group) = groups.named(&unknown.name) else {
        return Ok(Vec::from_iter(groups.places[index].map(|parameter| (parameter, 0, None))));
    };
    let mut places: Vec<(usize, Option<usize>)> = match (&group.members, turn.inputs.contents(&group.data)?) {
        (Members::Rows(_), Contents::Points(points)) => {
            points.points.iter().map(|one| (one.cell, Some(one.row))).collect()
        }
        _ => (0..turn.inputs.domain.cell_count()).map(|cell| (cell, None)).collect(),
    };
    if prior.arguments.iter().all(|argument: &Expression| field_names(argument).is_empty()) {
        let mut met = BTreeSet::new();
        places.retain(|&(cell, row)| met.insert(group.members.at(cell, row)));
    }
    let with_parameter = |(cell, row)| Some((group.first + group.members.at(cell, row)?, cell, row));
    Ok(places.into_iter().filter_map(with_parameter).collect())
}

/// Data that do not depend on the repeat are observed once in each.
fn copies_warning(turns: &[Turn], repeat: &str) -> Option<Diagnostic> {
    let [first, second, ..] = turns else { return None };
    let mut sets = first.checked.observes.iter().filter_map(|seen| first.inputs.set(&seen.data).ok());
    let is_shared =
        |set: &&DataSet| second.inputs.set(&set.name).is_ok_and(|other| Arc::ptr_eq(&set.contents, &other.contents));
    let (DataSet { name, span, .. }, count) = (sets.find(is_shared)?, turns.len());
    let message = format!("`{name}` is the same in all {count} repeats, so each of its values counts {count} times");
    Some(
        Diagnostic::warning(message)
            .at(span)
            .hint(format!("choose each repeat's rows, as in `where {repeat} = {repeat}`")),
    )
}

fn unused_warning(unused: &[&Unknown]) -> Option<Diagnostic> {
    let (noun, hint) = match unused.len() {
        1 => ("parameter", "its posterior will be its prior; use it or delete it"),
        _ => ("parameters", "their posteriors will be their priors; use them or delete them"),
    };
    let names = listed(unused.iter().map(|unknown| &unknown.name));
    Some(Diagnostic::warning(format!("nothing uses the {noun} {names}")).at(&unused.first()?.span).hint(hint))
}
