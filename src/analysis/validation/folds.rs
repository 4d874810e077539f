//! Which values are held out together. It depends on the data and the seed, so that variants get the same folds.

use std::collections::{BTreeSet, HashMap};

use rand::SeedableRng;
use rand::seq::SliceRandom;

use crate::analysis::posterior::Random;
use crate::diagnostic::{Diagnostic, Result};
use crate::law::Likelihood;
use crate::model::{Model, Site};

/// For blocks and stations, unless a number is given.
const USUAL_FOLDS: usize = 5;

/// Up to so many repeats, or values of a column, have a fold each.
const MOST_SINGLE: usize = 10;

/// What a validation holds out together.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HoldOut {
    /// Compact regions with equally many places, in all repeats.
    #[default]
    Blocks,
    /// Stations at random, in all repeats. A station is a label, or else a place.
    Station,
    /// Values of the `repeat`.
    Repeat,
    /// The rows that have the same value in this column.
    Column(String),
}

impl From<&str> for HoldOut {
    /// `blocks`, `station`, `repeat`, or the name of a column. `column:NAME` is a column whatever its name.
    fn from(text: &str) -> Self {
        match text {
            "blocks" | "block" => Self::Blocks,
            "station" | "stations" => Self::Station,
            "repeat" | "repeats" => Self::Repeat,
            _ => Self::Column(text.strip_prefix("column:").unwrap_or(text).to_owned()),
        }
    }
}

impl std::fmt::Display for HoldOut {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Blocks => "blocks",
            Self::Station => "station",
            Self::Repeat => "repeat",
            Self::Column(name) => name,
        })
    }
}

pub(crate) struct Folds {
    pub names: Vec<String>,
    /// For each observation, the fold of each value.
    pub of_values: Vec<Vec<usize>>,
}

impl Folds {
    pub fn new(model: &Model, likelihood: &Likelihood, by: &HoldOut, count: Option<usize>, seed: u64) -> Result<Self> {
        let is_repeat = matches!(by, HoldOut::Column(name) if model.repeat.as_ref() == Some(name));
        let by = if is_repeat { &HoldOut::Repeat } else { by };
        let sites = Vec::from_iter((0..model.dynamics.observations.len()).map(|index| model.sites(index)));
        let keys = sites.iter().enumerate().map(|(index, sites)| keys(model, index, sites, by));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        let mut units = Vec::from_iter(BTreeSet::from_iter(keys.iter().flatten().map(String::as_str)));
        let is_ordered = matches!(by, HoldOut::Repeat | HoldOut::Column(_));
        let count = count.unwrap_or(units.len().min(if is_ordered { MOST_SINGLE } else { USUAL_FOLDS }));
        if count < 2 || count > units.len() {
            let hint = if units.len() < 2 { "choose another `--by`" } else { "ask for fewer `--folds`" };
            let (folds, units) = (count.max(2), units.len());
            let message = format!("{folds} folds by {by} need as many groups of values, but the data have {units}");
            return Err(Diagnostic::input(message).hint(hint));
        }
        match by {
            HoldOut::Station => units.shuffle(&mut Random::seed_from_u64(seed)),
            HoldOut::Blocks => {
                let (chart, all) = (Chart::new(likelihood), keys.iter().flatten().zip(sites.iter().flatten()));
                let places: HashMap<_, _> = all.map(|(key, site)| (key.as_str(), chart.place(site))).collect();
                let sizes = Vec::from_iter((0..count).map(|fold| share(fold, count, units.len()).len()));
                bisect(&mut units, &sizes, &places);
            }
            _ => {
                let number = |unit: &str| unit.parse().unwrap_or(f64::INFINITY);
                units.sort_by(|one, other| number(one).total_cmp(&number(other)));
            }
        }
        let members = |fold| &units[share(fold, count, units.len())];
        let name = |fold: usize| match members(fold) {
            [only] if *by != HoldOut::Blocks => (*only).to_owned(),
            [first, .., last] if is_ordered => format!("{first} .. {last}"),
            _ => (fold + 1).to_string(),
        };
        let folds: HashMap<_, _> =
            (0..count).flat_map(|fold| members(fold).iter().map(move |&one| (one, fold))).collect();
        let of_values = keys.iter().map(|keys| keys.iter().map(|key| folds[key.as_str()]).collect()).collect();
        Ok(Self { names: (0..count).map(name).collect(), of_values })
    }
}

/// The units of one fold.
fn share(fold: usize, folds: usize, units: usize) -> std::ops::Range<usize> {
    fold * units / folds..(fold + 1) * units / folds
}

/// For each value of an observation, a name that it shares with those that are held out with it.
fn keys(model: &Model, observation: usize, sites: &[Site], by: &HoldOut) -> Result<Vec<String>> {
    let (dynamics, seen) = (&model.dynamics, &model.dynamics.observations[observation]);
    let place = |site: &Site| match dynamics.domain.as_graph() {
        Some(graph) => graph.ids[site.cell].clone(),
        None => format!("{}, {}", site.position[0], site.position[1]),
    };
    match (by, sites[0].point) {
        (HoldOut::Station, Some((points, _))) if points.has_labels() => {
            Ok(sites.iter().filter_map(|site| Some(points.label(site.point?.1))).collect())
        }
        (HoldOut::Blocks | HoldOut::Station, _) => Ok(sites.iter().map(place).collect()),
        (HoldOut::Repeat, _) => match dynamics.repeats.get(dynamics.repeat_of(seen.species)) {
            Some(label) => Ok(vec![label.clone(); sites.len()]),
            None => Err(Diagnostic::input("this model has no `repeat` to hold out")
                .hint("hold out `blocks`, each `station`, or the values of a column")),
        },
        (HoldOut::Column(name), Some((points, _))) => {
            let hint = "`--by` takes `blocks`, `station`, `repeat`, or a column of the observed file";
            let labels = points.group_labels(Some(name)).map_err(|error| error.hint(hint))?;
            Ok(sites.iter().filter_map(|site| Some(labels[site.point?.1].clone())).collect())
        }
        (HoldOut::Column(name), None) => {
            Err(Diagnostic::input(format!("`{}` is a field, which has no column `{name}` to hold out by", seen.data))
                .at(&seen.span)
                .hint("hold out `blocks`, each `station`, which here is a cell, or each `repeat`"))
        }
    }
}

/// Two coordinates in which distances are roughly right.
enum Chart {
    /// With the length of a unit of `x`.
    Positions(f64),
    /// On a graph without coordinates: the steps from two nodes that lie far apart.
    Steps([Vec<f64>; 2]),
}

impl Chart {
    fn new(likelihood: &Likelihood) -> Self {
        let domain = &likelihood.dynamics().domain;
        if !domain.coordinate_names().is_empty() {
            let latitude = if domain.crs.is_lon_lat() { domain.bounds().middle()[1] } else { 0.0 };
            return Self::Positions(latitude.to_radians().cos());
        }
        let steps = |origin: usize| {
            let steps = domain.distances_from(origin, &likelihood.process().stencil.pattern);
            Vec::from_iter(steps.into_iter().map(|steps| steps.min(domain.cell_count() as f64)))
        };
        let farthest = |steps: &[f64]| (0..steps.len()).max_by_key(|&node| steps[node] as usize).unwrap_or(0);
        let first = steps(farthest(&steps(0)));
        Self::Steps([steps(farthest(&first)), first])
    }

    fn place(&self, site: &Site) -> [f64; 2] {
        match self {
            Self::Positions(unit) => [unit * site.position[0], site.position[1]],
            Self::Steps(steps) => steps.each_ref().map(|steps| steps[site.cell]),
        }
    }
}

/// Orders the units so that runs of these sizes are compact, by cutting across the longer side again and again.
fn bisect(units: &mut [&str], sizes: &[usize], places: &HashMap<&str, [f64; 2]>) {
    if sizes.len() < 2 {
        return;
    }
    let extent = |axis: usize| {
        let all = units.iter().map(|unit| places[unit][axis]);
        all.clone().fold(f64::MIN, f64::max) - all.fold(f64::MAX, f64::min)
    };
    let axis = usize::from(extent(1) > extent(0));
    units.sort_by(|one, other| {
        let (one, other) = (places[one], places[other]);
        one[axis].total_cmp(&other[axis]).then(one[1 - axis].total_cmp(&other[1 - axis]))
    });
    let (first_sizes, last_sizes) = sizes.split_at(sizes.len() / 2);
    let (first, last) = units.split_at_mut(first_sizes.iter().sum());
    bisect(first, first_sizes, places);
    bisect(last, last_sizes, places);
}
