//! `where` on the dimensions of an array.

use super::file::File;
use super::ioapi;
use super::steps::{Steps, unknown_clock};
use super::variable::{Dimension, Storage, Variable};
use crate::data::{DataSummary, Request, Selection};
use crate::diagnostic::{Diagnostic, Result};

/// The most steps along one dimension, and in one mean.
const MOST_STEPS: usize = 2_000_000;

/// A dimension that is not x or y, or a coordinate with a single value and no dimension.
struct Extra<'a> {
    position: Option<usize>,
    dimension: Dimension,
    /// The variables that describe its steps, the chief one first.
    coordinates: Vec<&'a Variable>,
}

fn is_time(variable: &Variable) -> bool {
    variable.text("units").is_some_and(|units| units.contains(" since "))
        || variable.text("axis").as_deref() == Some("T")
}

impl<'a> Extra<'a> {
    fn all(file: &'a File, variable: &Variable, spatial: &[Option<usize>]) -> Vec<Self> {
        let (others, mut extras) = (file.around(variable), Vec::new());
        for (position, dimension) in
            variable.dimensions.iter().enumerate().filter(|(at, _)| !spatial.contains(&Some(*at)))
        {
            let describes = |other: &&Variable| {
                let most = if other.storage == Storage::Text { 2 } else { usize::from(other.is_numeric()) };
                other.dimensions.first() == Some(dimension) && other.dimensions.len() <= most
            };
            let mut coordinates: Vec<_> = others.iter().copied().filter(describes).collect();
            coordinates
                .sort_by_key(|other| (!other.short_name().eq_ignore_ascii_case(&dimension.name), !is_time(other)));
            extras.push(Self { position: Some(position), dimension: dimension.clone(), coordinates });
        }
        for other in others.into_iter().filter(|other| other.dimensions.is_empty() && other.is_numeric()) {
            let dimension = Dimension { name: other.short_name().into(), length: 1 };
            let is_coordinate = variable.lists("coordinates", other) || is_time(other);
            extras.extend(is_coordinate.then(|| Self { position: None, dimension, coordinates: vec![other] }));
        }
        extras
    }

    fn chief(&self) -> Option<&'a Variable> {
        let is_chief = |it: &&Variable| {
            it.short_name().eq_ignore_ascii_case(&self.dimension.name) || is_time(it) || it.storage == Storage::Text
        };
        self.coordinates.iter().copied().find(is_chief)
    }

    fn is_time(&self) -> bool {
        self.chief().map_or(self.dimension.name == ioapi::STEPS, is_time)
    }

    /// The coordinate that a selection's name means, if it means this dimension.
    fn named(&self, name: &str) -> Option<Option<&'a Variable>> {
        let own = self.coordinates.iter().copied().find(|other| other.short_name().eq_ignore_ascii_case(name));
        own.map(Some).or_else(|| self.dimension.name.eq_ignore_ascii_case(name).then(|| self.chief()))
    }
}

/// The indices that the request chooses along each dimension but the spatial ones, by position.
pub(super) fn choose(
    file: &File,
    variable: &Variable,
    spatial: &[Option<usize>],
    request: &Request,
    summary: &mut DataSummary,
) -> Result<Vec<(usize, Vec<usize>)>> {
    let (extras, place) = (Extra::all(file, variable, spatial), format!("`{}` in `{}`", variable.name, file.name));
    if let Some(Extra { dimension, .. }) =
        extras.iter().find(|extra| !(1..=MOST_STEPS).contains(&extra.dimension.length))
    {
        let Dimension { name, length } = dimension;
        return Err(Diagnostic::input(format!(
            "{place} has {length} steps of `{name}`; it may have 1 to {MOST_STEPS}"
        )));
    }
    let mut chosen: Vec<Option<Vec<usize>>> = vec![None; extras.len()];
    for selection in &request.selections {
        let (which, coordinate) = find(&extras, selection, &place)?;
        let length = extras[which].dimension.length;
        let steps = Steps::read(file, variable, coordinate, &extras[which].dimension, &mut summary.notes)?;
        let unknown = coordinate.and_then(unknown_clock).filter(|_| !selection.choice.is_all());
        let mut indices = chosen[which].take().unwrap_or_else(|| (0..length).collect());
        indices.retain(|&index| steps.accepts(index, &selection.choice));
        summary.say(match indices[..] {
            [] => {
                let cause = unknown.map(|cause| format!(": {cause}")).unwrap_or_default();
                let fault = Diagnostic::absence(format!("{place} has no step with {selection}{cause}"));
                return Err(selection.blame(fault.hint(format!("its values are {}", steps.listing(length)))));
            }
            [only] => format!("at {} = {}", selection.name, steps.show(only)),
            [first, .., last] => {
                format!(
                    "the mean of {} steps of {}, {} to {}",
                    indices.len(),
                    selection.name,
                    steps.show(first),
                    steps.show(last)
                )
            }
        });
        summary.notes.extend(unknown.map(|cause| Diagnostic::warning(format!("in `{}`, {cause}", file.name))));
        if steps.are_unequal(&indices) {
            let note = format!("the steps of {place} differ in length by their bounds, and count alike in their mean");
            summary.notes.push(Diagnostic::note(note));
        }
        chosen[which] = Some(indices);
    }
    if chosen.iter().flatten().map(Vec::len).fold(1, usize::saturating_mul) > MOST_STEPS {
        return Err(Diagnostic::input(format!("more than the limit of {MOST_STEPS} steps of {place} are selected")));
    }
    let settle = |(extra, indices): (&Extra, Option<Vec<usize>>)| match (extra.position?, indices) {
        (position, Some(indices)) => Some(Ok((position, indices))),
        (position, None) if extra.dimension.length == 1 => Some(Ok((position, vec![0]))),
        _ => Some(
            Steps::read(file, variable, extra.chief(), &extra.dimension, &mut Vec::new())
                .and_then(|steps| Err(unselected(extra, &steps, &place))),
        ),
    };
    extras.iter().zip(chosen).filter_map(settle).collect()
}

/// `time` means the dimension of dates, whatever the file calls it.
fn find<'a>(extras: &[Extra<'a>], selection: &Selection, place: &str) -> Result<(usize, Option<&'a Variable>)> {
    let name = &selection.name;
    let by_name = extras.iter().enumerate().find_map(|(which, extra)| Some((which, extra.named(name)?)));
    let dated = extras.iter().enumerate().find(|(_, extra)| name.eq_ignore_ascii_case("time") && extra.is_time());
    by_name.or(dated.map(|(which, extra)| (which, extra.chief()))).ok_or_else(|| {
        let names: Vec<_> = extras.iter().map(|extra| &extra.dimension.name).collect();
        let fault = Diagnostic::input(format!("{place} has no dimension `{name}` to select by"));
        selection.blame(fault.suggest(name, "dimensions to select by", &names))
    })
}

fn unselected(extra: &Extra, steps: &Steps, place: &str) -> Diagnostic {
    let Dimension { name, length } = &extra.dimension;
    Diagnostic::input(format!("{place} has {length} steps of `{name}`, and none is selected"))
        .hint(format!("its values are {}", steps.listing(*length)))
        .hint(format!("add where {name} = {}, or where {name} = \"all\" for their mean", steps.show(0)))
}
