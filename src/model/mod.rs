//! From a syntax tree to a checked graph of parameters, species, couplings and observations.
//!
//! `program` merges the files of a variant. `checked` resolves names and types, and folds constants.
//! Only then does `bind` read the data that the result still uses. `repeats` does both for each value of a `repeat`,
//! `numbering` gives them all one list of parameters, and `joining` makes one process of them. `views` does it all again
//! with other observations, for prediction.

mod arguments;
mod bind;
mod binder;
mod checked;
mod datasets;
#[cfg(test)]
mod documented;
mod dynamics;
mod edges;
mod equations;
mod exactness;
mod expression;
#[cfg(test)]
mod fuzz;
mod geometry;
mod grid;
mod groups;
mod inputs;
mod joining;
mod joint_prior;
mod latents;
mod laws;
mod members;
mod misreadings;
mod numbering;
mod observed;
mod ordering;
mod origins;
mod outlets;
mod parameter;
mod prior;
mod program;
mod ranges;
mod repeats;
mod scope;
mod series;
mod sources;
mod terms;
#[cfg(test)]
mod tests;
mod trials;
mod unknowns;
mod upwinding;
mod value;
mod views;
mod weights;

use std::collections::HashMap;
use std::sync::Arc;

use crate::data::Selection;
use crate::diagnostic::{Diagnostic, Result, Severity, quoted_list};
pub(crate) use datasets::{Contents, DataKind, DataSet};
pub(crate) use dynamics::{
    Coupling, Dynamics, Form, Inlet, LatentField, Law, Observation, Species, Term, TermKind, Velocity,
};
pub(crate) use equations::number;
pub(crate) use expression::{Binary, Entry, Expression, Field, Patchwork, Placement, Unary};
pub(crate) use inputs::{DataFile, Inputs};
pub(crate) use joint_prior::JointPrior;
use numbering::Numbering;
pub(crate) use observed::Purpose;
pub(crate) use parameter::{Extent, Parameter};
pub(crate) use prior::Prior;
use program::Program;
use repeats::Turns;
use sources::absolute;
pub(crate) use sources::{HeldData, ModelFile, Overrides, Sources};
use trials::Trials;
pub(crate) use views::Site;
use views::View;
pub(crate) use weights::Weights;

/// A compiled model.
pub(crate) struct Model {
    /// The stem of its file's name.
    pub name: String,
    pub dynamics: Arc<Dynamics>,
    /// In the order of `dynamics.parameter_names`.
    pub parameters: Vec<Parameter>,
    pub prior: JointPrior,
    /// The domain and every declared data set, as the first repeat has them.
    pub inputs: Arc<Inputs>,
    /// The same for each repeat, or once without a `repeat`.
    inputs_by_repeat: Vec<Arc<Inputs>>,
    /// The name of the `repeat`. Its values are in `dynamics`.
    pub repeat: Option<String>,
    /// Its own file, then those that it extends. These and `overrides` have absolute paths, and compile to it again.
    pub files: Vec<ModelFile>,
    pub overrides: Overrides,
    pub data_files: Vec<DataFile>,
    /// About the model. `notes` adds those about the files.
    warnings: Vec<Diagnostic>,
    left_out: Vec<String>,
    /// For each group, the data set that it has its members from.
    grouped_data: HashMap<String, String>,
}

impl Model {
    #[cfg(test)]
    pub fn load(path: &std::path::Path, overrides: &Overrides) -> Result<Self> {
        Self::compile(Sources::Disk(path), overrides, Purpose::Fit)
    }

    pub fn compile(sources: Sources, overrides: &Overrides, purpose: Purpose) -> Result<Self> {
        Self::viewed(sources, overrides, purpose, None)
    }

    fn viewed(sources: Sources, overrides: &Overrides, purpose: Purpose, view: Option<View>) -> Result<Self> {
        let program = Program::load(sources, overrides)?;
        let Turns { name: repeat, all: mut turns, mut notes } = Turns::open(&program, purpose, view)?;
        let Numbering { parameters, prior, left_out, warnings: of_unknowns, groups } =
            Numbering::new(&mut turns, repeat.as_deref())?;
        let (trials, mut repeats, mut warnings) = (Trials::new(&parameters), Vec::new(), Vec::new());
        for (turn, groups) in turns.iter_mut().zip(&groups) {
            let bound = bind::dynamics((&mut turn.checked, &turn.inputs), (&parameters, groups, &trials), purpose);
            let dynamics = bound.map_err(|error| Turns::blame(repeat.as_deref(), turn.label.as_deref(), error))?;
            let found = [misreadings::find(&dynamics, &turn.inputs), std::mem::take(&mut turn.checked.warnings)];
            add_unlike(&mut warnings, found.concat());
            repeats.push((turn.label.clone().unwrap_or_default(), dynamics));
        }
        let mut dynamics = Dynamics::join(repeats)?;
        dynamics.repeats.retain(|_| repeat.is_some());
        // The whole model has had its say, and a view of it may leave parameters unused.
        notes.extend(warnings.into_iter().chain(of_unknowns).filter(|_| view.is_none()));

        let inputs_by_repeat = Vec::from_iter(turns.into_iter().map(|turn| turn.inputs));
        let mut data_files = inputs_by_repeat[0].files();
        for files in inputs_by_repeat[1..].iter().map(|inputs| inputs.files()) {
            data_files.iter_mut().zip(files).for_each(|(file, there)| file.used |= there.used);
        }
        let swaps = overrides.data.iter().map(|(name, path)| (name.clone(), absolute(path)));
        Ok(Self {
            name: program.files[0].path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
            dynamics: Arc::new(dynamics),
            prior,
            parameters,
            data_files,
            inputs: inputs_by_repeat[0].clone(),
            inputs_by_repeat,
            repeat,
            files: program.files.into_iter().map(|file| ModelFile { path: absolute(&file.path), ..file }).collect(),
            overrides: Overrides { data: swaps.collect(), ..overrides.clone() },
            warnings: [program.notes, notes].concat(),
            left_out,
            grouped_data: groups[0].all.iter().map(|group| (group.name.clone(), group.data.clone())).collect(),
        })
    }

    /// The data as the repeat of a species has them.
    pub fn inputs_of(&self, species: usize) -> &Inputs {
        &self.inputs_by_repeat[self.dynamics.repeat_of(species)]
    }

    /// Compiles `text` as if it were the file `model.ou` in `directory`.
    #[cfg(test)]
    pub fn from_text(text: &str, directory: &std::path::Path) -> Result<Self> {
        let file = ModelFile { path: directory.join("model.ou"), text: text.to_owned() };
        Self::compile(Sources::Stored(&[file]), &Overrides::default(), Purpose::Fit)
    }

    /// The same model, with further data sets read from other files, and by other conditions.
    pub fn with_data(
        &self,
        swaps: &[(String, std::path::PathBuf)],
        selections: &[(String, Selection)],
    ) -> Result<Self> {
        let mut overrides = self.overrides.clone();
        overrides.data.extend_from_slice(swaps);
        Self::compile(Sources::Reselected(&self.files, selections), &overrides, Purpose::Fit)
    }

    /// The warnings, and then the notes, about the model and the data that have been read so far.
    pub fn notes(&self) -> Vec<Diagnostic> {
        let mut notes = Vec::new();
        self.inputs_by_repeat.iter().for_each(|inputs| add_unlike(&mut notes, inputs.notes()));
        notes.splice(0..0, self.warnings.iter().cloned());
        // Data sets that are read from one file say the same of it.
        let mut said = std::collections::HashSet::new();
        notes.retain(|note| said.insert(note.sentence()));
        notes.sort_by_key(|note| note.severity() == Severity::Note);
        notes
    }

    pub fn observation_count(&self) -> usize {
        self.dynamics.observations.iter().map(|observation| observation.values.len()).sum()
    }

    pub fn log_prior(&self, point: &[f64]) -> f64 {
        self.prior.log_density(point)
    }

    /// Puts named values in the order of the parameters. Each parameter needs exactly one.
    /// A value for a parameter that this variant leaves out is ignored, so one list serves all variants.
    pub fn point<S: AsRef<str>>(&self, values: &[(S, f64)]) -> Result<Vec<f64>> {
        let names = &self.dynamics.parameter_names;
        let places: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
        let mut point = vec![None; names.len()];
        for (name, value) in values.iter().map(|(name, value)| (name.as_ref(), *value)) {
            match places.get(name) {
                Some(&index) if point[index].replace(value).is_some() => {
                    return Err(Diagnostic::input(format!("`{name}` is given two values")).hint("keep one"));
                }
                None if !self.leaves_out(name) => return Err(self.no_parameter(name)),
                _ => {}
            }
        }
        point.iter().copied().collect::<Option<_>>().ok_or_else(|| {
            const MOST_NAMED: usize = 12;
            let lacking =
                Vec::from_iter(names.iter().zip(&point).filter(|(_, value)| value.is_none()).map(|(name, _)| name));
            let more = lacking.len().checked_sub(MOST_NAMED + 1).map(|more| format!(" and {} more", more + 1));
            let medians = self.parameters.iter().map(|one| format!("{}={}", one.name, number(one.prior.median())));
            let hint = match names.len() {
                ..=MOST_NAMED => format!("the priors' medians are {}", Vec::from_iter(medians).join(",")),
                _ => "`--at-file` reads them from a JSON object of names and values".into(),
            };
            let named = quoted_list(lacking.iter().take(MOST_NAMED)) + &more.unwrap_or_default();
            Diagnostic::input(format!("no value is given for {named}"))
                .hint(format!("every parameter needs one; {hint}"))
        })
    }

    /// Whether a name is that of a parameter or a member that a variant, a skipped repeat or `--set` may have dropped.
    fn leaves_out(&self, name: &str) -> bool {
        let group = name.split_once('[').map(|(group, _)| group);
        let is_set = |name: &str| self.overrides.set.iter().any(|(set, _)| set == name);
        self.left_out.iter().any(|unused| unused == name || Some(unused.as_str()) == group)
            || group.is_some_and(|group| is_set(group) || self.repeat.as_deref().is_some_and(is_set))
    }

    fn no_parameter(&self, name: &str) -> Diagnostic {
        let error = Diagnostic::input(format!("`{name}` is not a parameter of this model"));
        let member = self.parameters.iter().find(|one| one.member.as_ref().is_some_and(|member| member.group == name));
        match member {
            Some(member) => error.hint(format!("it is a group; give each member a value, as in `{}`", member.name)),
            None if self.dynamics.latents.iter().any(|field| field.name == name) => {
                error.hint("it is a latent field, which is integrated out and takes no value")
            }
            None => error.suggest(name, "parameters", &self.dynamics.parameter_names),
        }
    }
}

/// Adds what one more repeat has to say, unless an earlier one said the same but for its numbers.
fn add_unlike(known: &mut Vec<Diagnostic>, more: Vec<Diagnostic>) {
    let gist = |note: &Diagnostic| {
        let words = note.message().split(' ').filter(|word| !word.contains(char::is_numeric)).take(5);
        (note.location().map(|place| place.bytes), String::from_iter(words))
    };
    let said = Vec::from_iter(known.iter().map(gist));
    known.extend(more.into_iter().filter(|note| !said.contains(&gist(note))));
}
