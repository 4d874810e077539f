//! How a data set was read, over all repeats.

use crate::diagnostic::{Result, in_words};
use crate::domain::rounded;
use crate::model::{Contents, Model};

/// The lines of the first repeat that has it, and then what all of them hold, if they differ.
pub(crate) fn reading_lines(model: &Model, data: &str) -> Result<Vec<String>> {
    let (dynamics, mut read, mut absent) = (&model.dynamics, Vec::new(), Vec::new());
    for repeat in 0..dynamics.repeat_count() {
        match model.inputs_of(dynamics.species_of(repeat).start).contents(data) {
            Ok(contents) => read.push((repeat, contents)),
            Err(error) if error.is_absence() => absent.push(repeat),
            Err(error) => return Err(error),
        }
    }
    let Some(&(repeat, first)) = read.first() else { return Ok(model.inputs.contents(data)?.summary().lines()) };
    let mut lines = first.summary().lines();
    let varies = !absent.is_empty() || read.iter().any(|(_, contents)| !std::ptr::eq(*contents, first));
    let Some(name) = model.repeat.as_ref().filter(|_| varies) else { return Ok(lines) };
    lines.iter_mut().for_each(|line| line.insert_str(0, "  "));
    lines.insert(0, format!("for {name} = {}:", dynamics.repeats[repeat]));
    let (mut counts, mut range) = ([usize::MAX, 0], [f64::INFINITY, f64::NEG_INFINITY]);
    for (_, contents) in &read {
        let mut values = match contents {
            Contents::Field(field) => field.values.clone(),
            Contents::Points(points) => points.points.iter().map(|point| point.value).collect(),
            Contents::Number(number) => vec![number.value],
            Contents::Shapes(shapes) => vec![0.0; shapes.regions.len()],
        };
        values.retain(|value| !value.is_nan());
        counts = [counts[0].min(values.len()), counts[1].max(values.len())];
        range = values.iter().fold(range, |[low, high], &value| [low.min(value), high.max(value)]);
    }
    let count = if counts[0] == counts[1] { counts[0].to_string() } else { format!("{} to {}", counts[0], counts[1]) };
    let range = format!("{} to {}", rounded(range[0], 4), rounded(range[1], 4));
    let held = match first {
        Contents::Number(_) => format!("from {range}"),
        Contents::Shapes(_) => format!("{count} shapes each"),
        _ if counts[1] == 0 => "no values".into(),
        _ => format!("{count} values each, from {range}"),
    };
    lines.extend((read.len() > 1).then(|| format!("over {} repeats: {held}", read.len())));
    let absent = Vec::from_iter(absent.into_iter().map(|repeat| dynamics.repeats[repeat].clone()));
    lines.extend((!absent.is_empty()).then(|| format!("nothing for {name} = {}", in_words(absent, 8))));
    Ok(lines)
}
