//! The groups among a fit's parameters, and which of their members stand out.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use statrs::statistics::Statistics;

use super::{ParameterSummary, Summary};
use crate::inference::Draws;
use crate::model::{Model, Prior};

/// A group of up to this many members is listed whole. A larger one is a line, and one member fewer than this.
const MOST_LISTED: usize = 4;
const MOST_DRAWS: usize = 400;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Group {
    pub name: String,
    /// The place of its first member among the parameters. The others follow it.
    pub first: usize,
    pub labels: Vec<String>,
    /// For each member, how many posterior sds it lies above its prior's median, if it has an sd.
    pub surprise: Vec<Option<f64>>,
}

impl Group {
    /// Those of a model, before any fit.
    pub fn all(model: &Model) -> Vec<Self> {
        let mut groups: Vec<Self> = Vec::new();
        for (first, member) in
            model.parameters.iter().enumerate().filter_map(|(at, one)| Some((at, one.member.as_ref()?)))
        {
            match groups.last_mut().filter(|group| group.name == member.group) {
                Some(group) => group.labels.push(member.label.clone()),
                None => {
                    let labels = vec![member.label.clone()];
                    groups.push(Self { name: member.group.clone(), first, labels, surprise: Vec::new() });
                }
            }
        }
        groups
    }

    pub fn of_fit(model: &Model, summary: &Summary, draws: &Draws) -> Vec<Self> {
        let mut groups = Self::all(model);
        let count = if groups.is_empty() { 0 } else { draws.len().min(MOST_DRAWS) };
        let points = Vec::from_iter((0..count).map(|index| draws.point(index * draws.len() / count)));
        for group in &mut groups {
            let (mut medians, mut last): (Vec<f64>, Option<&Prior>) = (Vec::new(), None);
            for index in group.members() {
                let prior = model.prior.of(index);
                // Members mostly share their prior, and some medians take a search.
                if last.replace(prior).is_none_or(|last| !last.is_same_as(prior)) {
                    medians = medians_at(prior, &points);
                }
                let fitted = summary.parameters.get(index);
                let draws = points.iter().map(|point| point[index]);
                group.surprise.push(fitted.and_then(|(_, fitted)| surprise(prior, fitted, draws, &medians)));
            }
        }
        groups
    }

    pub fn members(&self) -> Range<usize> {
        self.first..self.first + self.labels.len()
    }

    pub fn is_listed_whole(&self) -> bool {
        self.labels.len() <= MOST_LISTED
    }

    /// What stands for it in a table.
    pub fn heading(&self) -> String {
        format!("{} ({} members)", self.name, self.labels.len())
    }

    /// Its members, those with the largest `size` first.
    pub fn ranked_by(&self, size: impl Fn(usize) -> f64) -> Vec<usize> {
        let mut members = Vec::from_iter(self.members());
        members.sort_by(|&one, &other| size(other).total_cmp(&size(one)));
        members
    }

    pub fn surprise_of(&self, member: usize) -> Option<f64> {
        *self.surprise.get(member - self.first)?
    }

    pub fn most_surprising(&self) -> Vec<usize> {
        self.ranked_by(|member| self.surprise_of(member).map_or(0.0, f64::abs))
    }
}

/// One line of a table of parameters.
#[derive(Clone, Copy)]
pub(crate) enum Line<'a> {
    Parameter(usize),
    Group(&'a Group),
    /// Under its group's line.
    Member(usize),
}

impl<'a> Line<'a> {
    /// The lines for `count` parameters. Of a large group, only the first few that `ranked` gives have one.
    pub fn all(count: usize, groups: &'a [Group], ranked: impl Fn(&Group) -> Vec<usize>) -> Vec<Self> {
        let (mut lines, mut next) = (Vec::new(), 0);
        for group in groups.iter().filter(|group| !group.is_listed_whole()) {
            // The groups of a summary come from a file.
            if group.first < next || group.first.saturating_add(group.labels.len()) > count {
                continue;
            }
            lines.extend((next..group.first).map(Self::Parameter));
            lines.push(Self::Group(group));
            lines.extend(ranked(group).into_iter().take(MOST_LISTED - 1).map(Self::Member));
            next = group.members().end;
        }
        lines.extend((next..count).map(Self::Parameter));
        lines
    }
}

/// A prior's median moves with the parameters that it depends on.
fn medians_at(prior: &Prior, points: &[Vec<f64>]) -> Vec<f64> {
    match prior.dependent_arguments() {
        None => vec![prior.median(); points.len()],
        Some(_) => points.iter().map(|point| prior.given(point).map_or(f64::NAN, |prior| prior.median())).collect(),
    }
}

/// Under a positive prior, draws are compared with the medians as ratios.
fn surprise(
    prior: &Prior,
    fitted: &ParameterSummary,
    draws: impl Iterator<Item = f64>,
    medians: &[f64],
) -> Option<f64> {
    let score = match *fitted {
        ParameterSummary::Maximum { estimate, se, .. } => (estimate - medians.first()?) / se?,
        ParameterSummary::Posterior(_) => {
            let scaled = |value: f64| if prior.support() == (0.0, f64::INFINITY) { value.ln() } else { value };
            let gaps = Vec::from_iter(draws.zip(medians).map(|(draw, &median)| scaled(draw) - scaled(median)));
            (&gaps).mean() / (&gaps).std_dev()
        }
    };
    score.is_finite().then_some(score)
}
