//! From a syntax tree to a checked graph of parameters, species, couplings and observations.
//!
//! `program` merges the files of a variant. `checked` resolves names and types, and folds constants.
//! Only then does `bind` read the data that the result still uses.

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
mod inputs;
mod joint_prior;
mod laws;
mod misreadings;
mod observed;
mod ordering;
mod origins;
mod outlets;
mod parameter;
mod prior;
mod program;
mod ranges;
mod scope;
mod sources;
mod terms;
#[cfg(test)]
mod tests;
mod trials;
mod upwinding;
mod value;
mod weights;

use std::sync::Arc;

use crate::data::Selection;
use crate::diagnostic::{Diagnostic, Result, Severity, quoted_list};
use checked::Checked;
pub(crate) use datasets::{Contents, DataKind, DataSet};
pub(crate) use dynamics::{Coupling, Dynamics, Form, Law, Observation, Species, Term, TermKind, Velocity};
pub(crate) use equations::number;
pub(crate) use expression::{Binary, Expression, Field, Unary};
use geometry::Geometry;
pub(crate) use inputs::{DataFile, Inputs};
pub(crate) use joint_prior::JointPrior;
pub(crate) use observed::Purpose;
pub(crate) use parameter::Parameter;
pub(crate) use prior::Prior;
use program::Program;
use scope::Scope;
use sources::absolute;
pub(crate) use sources::{HeldData, ModelFile, Overrides, Sources};
pub(crate) use weights::Weights;

/// A compiled model.
pub(crate) struct Model {
    /// The stem of its file's name.
    pub name: String,
    pub dynamics: Arc<Dynamics>,
    /// In the order of `dynamics.parameter_names`.
    pub parameters: Vec<Parameter>,
    pub prior: JointPrior,
    /// The domain and every declared data set.
    pub inputs: Inputs,
    /// Its own file, then those that it extends. These and `overrides` have absolute paths, and compile to it again.
    pub files: Vec<ModelFile>,
    pub overrides: Overrides,
    pub data_files: Vec<DataFile>,
    /// About the model. `notes` adds those about the files.
    warnings: Vec<Diagnostic>,
    left_out: Vec<String>,
}

/// Everything that can be checked without reading data.
fn check(program: &Program, grid_relative: &[String]) -> Result<(Geometry, Vec<DataSet>, Checked)> {
    let scope = Scope::new(program, geometry::space(program)?, grid_relative)?;
    let sets = DataSet::check_all(&scope)?;
    let geometry = Geometry::check(&scope, &sets)?;
    let checked = Checked::new(&scope, &sets)?;
    Ok((geometry, sets, checked))
}

impl Model {
    #[cfg(test)]
    pub fn load(path: &std::path::Path, overrides: &Overrides) -> Result<Self> {
        Self::compile(Sources::Disk(path), overrides, Purpose::Fit)
    }

    pub fn compile(sources: Sources, overrides: &Overrides, purpose: Purpose) -> Result<Self> {
        let program = Program::load(sources, overrides)?;
        let (geometry, mut sets, mut checked) = check(&program, &[])?;
        for set in sets.iter_mut().filter(|set| purpose == Purpose::Simulate && set.kind == DataKind::Points) {
            set.request.places_only = checked.only_observes(&set.name);
        }

        let inputs = Inputs::open(geometry, sets)?;
        let mut grid_relative = Vec::new();
        for name in checked.data_in_velocities().into_iter().filter(|name| inputs.set(name).is_ok()) {
            grid_relative.extend(binder::turn(&inputs, &name)?.map(|_| name));
        }
        if !grid_relative.is_empty() {
            // Only the files could tell that some `vector` has to turn its parts.
            (_, _, checked) = check(&program, &grid_relative)?;
        }
        let dynamics = Arc::new(bind::dynamics(&mut checked, &inputs, purpose)?);
        let warnings = [misreadings::find(&dynamics, &inputs), checked.warnings].concat();

        let swaps = overrides.data.iter().map(|(name, path)| (name.clone(), absolute(path)));
        Ok(Self {
            name: program.files[0].path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
            dynamics,
            prior: JointPrior::new(checked.parameters.iter().map(|parameter| (parameter.prior.clone(), 1))),
            parameters: checked.parameters,
            data_files: inputs.files(),
            inputs,
            files: program.files.into_iter().map(|file| ModelFile { path: absolute(&file.path), ..file }).collect(),
            overrides: Overrides { data: swaps.collect(), ..overrides.clone() },
            warnings: [program.notes, warnings].concat(),
            left_out: checked.left_out,
        })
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
        let mut notes = [self.warnings.clone(), self.inputs.notes()].concat();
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
        let mut point = vec![None; names.len()];
        for (name, value) in values.iter().map(|(name, value)| (name.as_ref(), *value)) {
            match names.iter().position(|known| known == name) {
                Some(index) if point[index].replace(value).is_some() => {
                    return Err(Diagnostic::input(format!("`{name}` is given two values")).hint("keep one"));
                }
                None if !self.left_out.iter().any(|unused| unused == name) => {
                    let error = Diagnostic::input(format!("`{name}` is not a parameter of this model"));
                    return Err(error.suggest(name, "parameters", names));
                }
                _ => {}
            }
        }
        point.iter().copied().collect::<Option<_>>().ok_or_else(|| {
            let lacking = names.iter().zip(&point).filter(|(_, value)| value.is_none()).map(|(name, _)| name);
            let example: Vec<_> =
                self.parameters.iter().map(|one| format!("{}={}", one.name, number(one.prior.median()))).collect();
            Diagnostic::input(format!("no value is given for {}", quoted_list(lacking)))
                .hint(format!("every parameter needs one; the priors' medians are {}", example.join(",")))
        })
    }
}
