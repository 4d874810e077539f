//! The members of a group, and where each of them applies.

use std::collections::HashMap;

use super::datasets::{Contents, DataKind};
use super::inputs::Inputs;
use crate::data::{self, Request};
use crate::diagnostic::{Diagnostic, Result};
use crate::domain::rounded;
use crate::syntax::Word;

/// The labels of a group's members, over all repeats, in the order in which they are met.
#[derive(Default)]
pub(super) struct Roll {
    pub labels: Vec<String>,
    places: HashMap<String, usize>,
    /// Regions that lie outside the domain.
    pub left_out: Vec<String>,
    pub notes: Vec<Diagnostic>,
}

/// Where the members apply in one repeat.
#[derive(Clone)]
pub(super) enum Members {
    /// The member of each point, by its row of the table.
    Rows(HashMap<usize, usize>),
    /// The member of each cell, unless its class is missing.
    Cells(Vec<Option<usize>>),
}

impl Roll {
    pub fn member(&mut self, label: String) -> usize {
        *self.places.entry(label).or_insert_with_key(|label| {
            self.labels.push(label.clone());
            self.labels.len() - 1
        })
    }

    /// Reads the members that a data set has in one repeat.
    pub fn call(&mut self, inputs: &Inputs, name: &Word, by: Option<&Word>) -> Result<Members> {
        let (set, domain) = (inputs.set(&name.text)?, &inputs.domain);
        let blame = |error: Diagnostic| error.at(by.map_or(&set.span, |by| &by.span));
        match inputs.contents(&name.text)? {
            Contents::Points(points) => {
                let labels = points.group_labels(by.map(|by| by.text.as_str())).map_err(blame)?;
                let rows = points.points.iter().zip(labels).map(|(point, label)| (point.row, self.member(label)));
                Ok(Members::Rows(rows.collect()))
            }
            _ if set.kind == DataKind::Shapes => {
                let label = by.map(|by| by.text.clone()).or_else(|| set.request.label.clone());
                let shapes = data::read_shapes(&Request { label, ..set.request.clone() }).map_err(blame)?;
                let (owners, note) = shapes.partition(domain).map_err(blame)?;
                self.notes.extend(note.map(|note| note.at(&name.span)));
                let mut owns = vec![false; shapes.regions.len()];
                owners.iter().for_each(|&region| owns[region] = true);
                let mut members = Vec::new();
                for (index, region) in shapes.regions.iter().enumerate() {
                    let is_inside = owns[index] || shapes.touches(index, domain);
                    self.left_out.extend((!is_inside).then(|| region.name.clone()));
                    members.push(is_inside.then(|| self.member(region.name.clone())));
                }
                Ok(Members::Cells(owners.into_iter().map(|region| members[region]).collect()))
            }
            _ => {
                let classes = data::read_classes(&set.request, domain).map_err(blame)?;
                let mut distinct = Vec::from_iter(classes.iter().copied().filter(|class| !class.is_nan()));
                distinct.sort_by(f64::total_cmp);
                distinct.dedup();
                let label =
                    |class: f64| if class.fract() == 0.0 { (class + 0.0).to_string() } else { rounded(class, 7) };
                let members = Vec::from_iter(distinct.iter().map(|&class| self.member(label(class))));
                let member =
                    |class: f64| (!class.is_nan()).then(|| members[distinct.partition_point(|&one| one < class)]);
                Ok(Members::Cells(classes.into_iter().map(member).collect()))
            }
        }
    }
}

impl Members {
    /// `row` is that of a point in the group's own table.
    pub fn at(&self, cell: usize, row: Option<usize>) -> Option<usize> {
        match self {
            Self::Rows(members) => members.get(&row?).copied(),
            Self::Cells(members) => members[cell],
        }
    }
}
