//! Drawing data from a model, or from a fit's posterior predictive.

mod destination;
mod drawn;

use std::fmt;
use std::path::PathBuf;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::{Fit, Model, ModelSource, Monitor};
use crate::diagnostic::Result;
use crate::model::Purpose;
use drawn::DrawnSet;

/// How to simulate, and where the data go.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulationOptions {
    /// The same seed gives the same data.
    pub seed: u64,
    /// A file to write: CSV, or `.nc` or `.tif` for a field on a grid. With several `observe`s, a folder.
    pub out: Option<PathBuf>,
    /// Overwrites the model's own observed file, instead of keeping it as `FILE.1`.
    pub force: bool,
}

impl Default for SimulationOptions {
    fn default() -> Self {
        Self { seed: 1, out: None, force: false }
    }
}

/// Simulated data. Its JSON is that of `oumodel simulate`, and its text names the files that were written.
#[derive(Clone, Debug)]
pub struct Simulation {
    model: Model,
    seed: u64,
    point: Vec<f64>,
    /// Of all observations, on the model's scale.
    drawn: Vec<f64>,
    /// Each data set's name, and its values on the scale of its file.
    sets: Vec<(String, Vec<f64>)>,
    /// One for each set, or none.
    paths: Vec<PathBuf>,
}

impl ModelSource {
    /// Draws data at the given values of the parameters. A field is drawn at every cell, and its file need not exist.
    /// Points are drawn at the places in their file.
    ///
    /// ```
    /// use oumodel::{Data, ModelSource, Overrides, SimulationOptions};
    ///
    /// let demo = ModelSource::file("models/demo/model.ou");
    /// let at = [("mixing", 4.0), ("speed", 1.5), ("share", 0.6), ("sigma", 1.0)];
    /// let fake = Data::bytes("fake.csv", demo.simulate(&at, &SimulationOptions::default(), &())?.csv()?);
    /// let model = demo.with(Overrides::new().data_in_memory("measured", &fake)).compile(&())?;
    /// assert_eq!(model.observations(), 30 * 20);
    /// # Ok::<(), oumodel::Diagnostic>(())
    /// ```
    ///
    /// # Errors
    /// The model has a fault or no law at these values, or the data cannot be written where they should go.
    pub fn simulate(
        &self,
        at: &[(&str, f64)],
        options: &SimulationOptions,
        monitor: &dyn Monitor,
    ) -> Result<Simulation> {
        let model = Model::new(self.compile_for(Purpose::Simulate)?);
        monitor.tell(&model.diagnostics());
        let point = model.checked_point(at, monitor)?;
        Simulation::new(model, |_| point, options, monitor)
    }
}

impl Fit {
    /// Draws data at the places that were fitted, with one posterior draw of the parameters.
    ///
    /// # Errors
    /// The data cannot be written where they should go.
    pub fn simulate(&self, options: &SimulationOptions, monitor: &dyn Monitor) -> Result<Simulation> {
        let point = |random: &mut Xoshiro256PlusPlus| self.draws.point(random.random_range(0..self.draws.len()));
        Simulation::new(self.model.clone(), point, options, monitor)
    }
}

impl Simulation {
    fn new(
        model: Model,
        point: impl FnOnce(&mut Xoshiro256PlusPlus) -> Vec<f64>,
        options: &SimulationOptions,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(options.seed);
        let (point, compiled) = (point(random), &model.compiled);
        let paths = options.out.as_ref().map_or(Ok(Vec::new()), |out| destination::paths(out, compiled))?;
        let drawn = model.likelihood()?.at(&point)?.draw_observations(random)?;
        let sets = DrawnSet::split(compiled, &drawn)?;
        for (set, path) in sets.iter().zip(&paths) {
            destination::write(path, &set.file(path)?, compiled, options.force, monitor)?;
            monitor.tell(&set.doubt(path));
        }
        let sets = sets.into_iter().map(|set| (set.name().to_owned(), set.values())).collect();
        Ok(Self { model, seed: options.seed, point, drawn, sets, paths })
    }

    /// The values of an observed data set, with any `transform` undone.
    pub fn values(&self, data: &str) -> Option<&[f64]> {
        self.sets.iter().find(|(name, _)| name == data).map(|(_, values)| &values[..])
    }

    /// The one observed data set, as a table that its `data` line reads.
    ///
    /// # Errors
    /// The model observes several.
    pub fn csv(&self) -> Result<Vec<u8>> {
        match &DrawnSet::split(&self.model.compiled, &self.drawn)?[..] {
            [only] => only.csv(),
            several => Err(destination::need_a_file_each(several.len())),
        }
    }
}

impl Serialize for Simulation {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let values = self.point.iter().copied().map(Value::from);
        let at: Map<_, _> = self.model.parameters().iter().cloned().zip(values).collect();
        let data = self.sets.iter().enumerate().map(|(index, (name, values))| match self.paths.get(index) {
            Some(path) => json!({ "name": name, "observations": values.len(), "file": path.to_string_lossy() }),
            None => json!({ "name": name, "observations": values.len(), "values": values }),
        });
        json!({ "seed": self.seed, "at": at, "data": data.collect::<Vec<_>>() }).serialize(serializer)
    }
}

impl fmt::Display for Simulation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.sets.iter().zip(&self.paths).try_for_each(|((name, values), path)| {
            writeln!(formatter, "Wrote {} simulated values of `{name}` to {}", values.len(), path.display())
        })
    }
}
