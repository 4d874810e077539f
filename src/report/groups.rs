//! The section of a report on each group of parameters: its members ranked, mapped and listed.

use super::atlas::Atlas;
use super::figure::{ColourScale, Figure, Interval, Map, Spot, ranked_intervals};
use super::page::{Block, Section};
use super::table::member_rows;
use crate::analysis::{Group, ParameterSummary, Summary};
use crate::model::Extent;

const MOST_PLOTTED: usize = 25;
const MOST_LISTED: usize = 500;

impl Atlas<'_> {
    pub fn group_section(&self, summary: &Summary) -> Section {
        let mut blocks = Vec::new();
        for group in &summary.groups {
            let figures = [self.ranked_members(group, summary)].into_iter().chain(self.member_map(group, summary));
            blocks.push(Block::Figures(figures.collect()));
            if !group.is_listed_whole() {
                let (name, count) = (&group.name, group.labels.len());
                let which =
                    if count > MOST_LISTED { format!("{MOST_LISTED} of the {count}") } else { format!("All {count}") };
                blocks.push(Block::Folded {
                    summary: format!("{which} members of {name}, the most surprising first"),
                    blocks: vec![Block::table(member_rows(summary, group, MOST_LISTED))],
                });
            }
        }
        Section::new("Groups", blocks)
    }

    fn extent(&self, member: usize) -> Option<&Extent> {
        self.model.parameters.get(member)?.member.as_ref().map(|member| &member.extent)
    }

    fn ranked_members(&self, group: &Group, summary: &Summary) -> Figure {
        let mut members = group.most_surprising();
        members.truncate(MOST_PLOTTED);
        members.sort_unstable();
        let interval = |member: usize| {
            let parameter = &summary.parameters[member].1;
            let (centre, sd) = parameter.centre_and_spread();
            let reach = if sd.is_finite() { 1.96 * sd } else { 0.0 };
            let [low, high] =
                parameter.marginal().map_or([centre - reach, centre + reach], |own| [own.lower, own.upper]);
            Interval { label: group.labels[member - group.first].clone(), low, centre, high }
        };
        let mut intervals = Vec::from_iter(members.into_iter().map(interval));
        // Repeats have an order of their own, in which a trend shows.
        if !matches!(self.extent(group.first), Some(Extent::Repeat)) {
            intervals.sort_by(|one, other| other.centre.total_cmp(&one.centre));
        }
        let which = match group.labels.len() {
            ..=MOST_PLOTTED => String::new(),
            count => format!("The {MOST_PLOTTED} of {count} that lie farthest from their priors' medians, in sds. "),
        };
        let bars = match summary.parameters[group.first].1 {
            ParameterSummary::Posterior(_) => "Means and 95% intervals.",
            ParameterSummary::Maximum { .. } => "Estimates, and 1.96 standard errors to each side.",
        };
        ranked_intervals(&format!("Members of {}", group.name), &group.name, &intervals).caption(which + bars)
    }

    /// `None` for a group over repeats.
    fn member_map(&self, group: &Group, summary: &Summary) -> Option<Figure> {
        let estimates =
            Vec::from_iter(group.members().map(|member| summary.parameters[member].1.centre_and_spread().0));
        let (mut cells, mut spots) = (Vec::new(), Vec::new());
        for ((member, label), &value) in group.members().zip(&group.labels).zip(&estimates) {
            match self.extent(member)? {
                Extent::Repeat => return None,
                Extent::Points(places) => spots.extend(places.iter().map(|&(position, cell)| Spot {
                    at: self.place(position, cell),
                    value,
                    label: label.clone(),
                })),
                Extent::Cells(own) => {
                    cells.resize(self.model.inputs.domain.cell_count(), f64::NAN);
                    own.iter().for_each(|&cell| cells[cell] = value);
                }
            }
        }
        let prior = self.model.prior.of(group.first);
        let median = prior.given(&summary.estimate()).map_or(f64::NAN, |prior| prior.median());
        let is_between = estimates.iter().any(|value| *value < median) && estimates.iter().any(|value| *value > median);
        let shares_prior = group.members().all(|member| self.model.prior.of(member).is_same_as(prior));
        let (scale, colours) = match is_between && shares_prior {
            true => {
                (ColourScale::diverging_from(median, &estimates), " Red is above the prior's median, and blue below.")
            }
            false => (ColourScale::sequential(&[&estimates]), ""),
        };
        let map = Map { stations: &spots, scale, ..Map::new(&self.chart, &cells, &group.name) };
        Some(
            map.draw(&format!("Map of {}", group.name))
                .caption(format!("Each member's estimate, where it applies.{colours}")),
        )
    }
}
