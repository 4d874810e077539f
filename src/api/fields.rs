//! The posterior on every cell.

use std::path::PathBuf;

use super::options::check_range;
use super::{Fit, Layer, Layers, Monitor};
use crate::analysis::{Budget, PosteriorFields, PredictiveDraw};
use crate::diagnostic::{Diagnostic, Result};
use crate::model::Model;
use crate::report::unit;

const BUDGET: Budget = Budget { seconds: 6.0, fewest: 20, most: 400 };

/// The most values in all predictive draws together.
const MOST_PREDICTED: usize = 200_000_000;

/// How many draws the fields are made from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FieldOptions {
    /// How many predictive draws to give; 3 by default.
    pub predictive: usize,
    /// How many posterior draws to use; by default their cost decides.
    pub draws: Option<usize>,
}

impl Default for FieldOptions {
    fn default() -> Self {
        Self { predictive: 3, draws: None }
    }
}

/// A fit's maps.
#[derive(Clone)]
pub struct Fields<'a> {
    /// Each species' and latent field's mean and sd, then each data set's fitted values, residuals and predictive draws.
    pub maps: Layers,
    /// How many draws of the parameters were used.
    pub parameter_draws: usize,
    /// How many draws of the state were used.
    pub state_draws: usize,
    fit: &'a Fit,
}

impl Fields<'_> {
    /// Writes `fields.*` in the run's folder, in each format that suits the domain. Gives their paths.
    ///
    /// # Errors
    /// The fit has no folder, or a file cannot be written.
    pub fn save(&self) -> Result<Vec<PathBuf>> {
        self.maps.save_all(&self.fit.in_folder("fields")?)
    }
}

/// A species in every cell, given the data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The cells' centres, in the domain's coordinates.
    pub centres: Vec<[f64; 2]>,
    /// The posterior mean, without any offset.
    pub mean: Vec<f64>,
    /// The posterior sd.
    pub sd: Vec<f64>,
    /// The part of the mean that the sources and the initial state explain.
    pub explained: Vec<f64>,
}

impl Fit {
    /// Every map of the fit, under the names that `oumodel fields` gives them.
    ///
    /// ```
    /// use oumodel::{FieldOptions, FitOptions, Model};
    ///
    /// let fit = Model::compile("models/demo/model.ou")?.fit(&FitOptions::new().map())?;
    /// let maps = fit.fields(&FieldOptions::default(), &())?.maps;
    /// assert_eq!(maps.get("measured_residual").unwrap().values.len(), maps.centres().len());
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// Too many draws are asked for, or the model has no law at one of them.
    pub fn fields(&self, options: &FieldOptions, monitor: &dyn Monitor) -> Result<Fields<'_>> {
        check_range("predictive", Some(options.predictive), 0..=1000)?;
        check_range("draws", options.draws, 2..=100_000)?;
        let (model, posterior) = (&self.model.compiled, self.posterior()?);
        if options.predictive * model.inputs.domain.cell_count() > MOST_PREDICTED {
            return Err(Diagnostic::input(format!("so many predictive draws have more than {MOST_PREDICTED} values")));
        }
        let fields = monitor.during("Computing the fields", || posterior.fields(BUDGET.unless(options.draws)))?;
        let (parameter_draws, state_draws) = (fields.parameter_draws, fields.state_draws);
        for (species, own) in model.dynamics.species[model.dynamics.species_of(0)].iter().zip(&fields.species) {
            if own.mean.iter().any(|value| value.is_nan()) {
                let name = &species.name;
                let note =
                    format!("this law does not follow noise into `{name}`, so only its explained part is written");
                monitor.tell([&Diagnostic::note(note)]);
            }
        }
        let mut layers = layers(model, fields, posterior.predictions(options.predictive)?);
        layers.retain(|Layer { name, .. }| {
            !(posterior.is_point() && (name.ends_with("_explained_sd") || name.ends_with("_fitted_sd")))
        });
        Ok(Fields { maps: Layers::new(&model.inputs.domain, layers), parameter_draws, state_draws, fit: self })
    }

    /// The posterior of a species in every cell, observed or not. With a `repeat`, name one, as in `so4[2005]`.
    ///
    /// ```
    /// use oumodel::{FitOptions, Model};
    ///
    /// let fit = Model::compile("models/demo/model.ou")?.fit(&FitOptions::new().map())?;
    /// let dust = fit.predict("dust")?;
    /// assert_eq!(dust.mean.len(), 30 * 20);
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// The model has no such species, or its law does not follow noise into it.
    pub fn predict(&self, species: &str) -> Result<Prediction> {
        let dynamics = &self.model.compiled.dynamics;
        let names = Vec::from_iter((0..dynamics.species.len()).map(|species| dynamics.species_label(species)));
        let unknown = || {
            Diagnostic::input(format!("`{species}` is not a species of this model")).suggest(species, "species", &names)
        };
        let index = names.iter().position(|name| name == species).ok_or_else(unknown)?;
        let fields = self.posterior()?.fields(Budget { seconds: 4.0, fewest: 8, ..BUDGET })?.species.swap_remove(index);
        if fields.mean.iter().any(|value| value.is_nan()) {
            return Err(Diagnostic::input(format!(
                "`{species}` has no bearing on the data, and this law leaves its noise out"
            )));
        }
        Ok(Prediction {
            centres: dynamics.domain.centres.clone(),
            mean: fields.mean,
            sd: fields.sd,
            explained: fields.explained,
        })
    }
}

fn layers(model: &Model, fields: PosteriorFields, mut predictions: Vec<Vec<PredictiveDraw>>) -> Vec<Layer> {
    let (dynamics, cells) = (&model.dynamics, model.inputs.domain.cell_count());
    let layer =
        |name, data: Option<&str>, values| Layer { name, units: data.and_then(|data| unit(model, data)), values };
    let named =
        |name: &str, repeat: Option<usize>, part: &str| match repeat.and_then(|repeat| dynamics.repeats.get(repeat)) {
            Some(label) => format!("{name}_{}_{part}", label.replace(|letter: char| !letter.is_alphanumeric(), "_")),
            None => format!("{name}_{part}"),
        };
    let mut layers = Vec::new();
    for (index, (species, own)) in dynamics.species.iter().zip(fields.species).enumerate() {
        let data = dynamics.observations.iter().find(|seen| seen.species == index).map(|seen| seen.data.as_str());
        let parts =
            [("mean", own.mean), ("sd", own.sd), ("explained", own.explained), ("explained_sd", own.explained_sd)];
        layers
            .extend(parts.map(|(part, values)| {
                layer(named(&species.name, Some(dynamics.repeat_of(index)), part), data, values)
            }));
    }
    for (field, own) in dynamics.latents.iter().zip(fields.latents) {
        layers.extend(
            [("mean", own.mean), ("sd", own.sd)]
                .map(|(part, values)| layer(named(&field.name, field.repeat, part), None, values)),
        );
    }
    for (index, (seen, fitted)) in dynamics.observations.iter().zip(fields.observed).enumerate() {
        let mut add = |part: &str, values: Option<Vec<f64>>| {
            layers.extend(values.map(|values| {
                layer(named(&seen.data, Some(dynamics.repeat_of(seen.species)), part), Some(seen.data.as_str()), values)
            }));
        };
        add("observed", Some(seen.on_cells(&seen.values, cells)));
        add("fitted", fitted.mean);
        add("fitted_sd", fitted.sd);
        add("residual", Some(seen.on_cells(&fitted.residuals, cells)));
        for (number, prediction) in predictions.iter_mut().map(|all| &mut all[index]).enumerate() {
            let mut values = seen.on_cells(&prediction.at_sites, cells);
            let elsewhere = values.iter_mut().zip(prediction.on_cells.take().unwrap_or_default());
            elsewhere.filter(|(value, _)| value.is_nan()).for_each(|(value, drawn)| *value = drawn);
            add(&format!("predictive_{}", number + 1), Some(values));
        }
    }
    layers
}
