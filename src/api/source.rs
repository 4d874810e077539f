//! A model before it is compiled.

use std::path::{Path, PathBuf};

use super::{Layer, Layers, Model, Monitor, Overrides};
use crate::diagnostic::Result;
use crate::model::{self, Contents, Inputs, Purpose, Sources};

/// A model's file or text, with any changes. Work that does not need the observed values starts here.
///
/// ```
/// use oumodel::ModelSource;
///
/// let calm = ModelSource::text("extends \"model.ou\"\nlet speed = 0", "models/demo/calm.ou").compile(&())?;
/// assert_eq!((calm.name(), calm.parameters().len()), ("calm", 3));
/// # Ok::<(), oumodel::Diagnostic>(())
/// ```
#[derive(Clone, Debug)]
pub struct ModelSource {
    path: PathBuf,
    text: Option<String>,
    overrides: Overrides,
}

impl ModelSource {
    /// A `.ou` file.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), text: None, overrides: Overrides::new() }
    }

    /// A text, as if it were the file `path`. That need not exist: it gives the model its name, and the folder in
    /// which its data and any file that it extends are found.
    pub fn text(text: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        Self { text: Some(text.into()), ..Self::file(path) }
    }

    /// The same, with these changes in place of any others.
    #[must_use]
    pub fn with(self, overrides: Overrides) -> Self {
        Self { overrides, ..self }
    }

    /// Compiles the model and reads its data. The monitor hears of its warnings and notes.
    ///
    /// # Errors
    /// A fault in the model or its data, or a change to a name that the model does not have.
    pub fn compile(&self, monitor: &dyn Monitor) -> Result<Model> {
        let model = self.compile_for(Purpose::Fit)?;
        monitor.tell(&model.notes());
        let model = Model::new(model);
        model.likelihood()?;
        Ok(model)
    }

    /// One data set as it lies on the domain, as the layer `value`. Only the `domain` and the `data` are compiled.
    /// Points are summed in each cell and divided by its volume, and shapes give 1 inside and 0 outside.
    ///
    /// # Errors
    /// There is no such data set, or it or the domain has a fault.
    pub fn data(&self, name: &str, monitor: &dyn Monitor) -> Result<Layers> {
        let inputs = Inputs::load(self.sources(), &self.overrides.0)?;
        let values = match inputs.contents(name)? {
            Contents::Shapes(shapes) => shapes.mask(&inputs.domain)?.into_iter().map(f64::from).collect(),
            _ => inputs.on_cells(name)?.values.clone(),
        };
        monitor.tell(&inputs.notes());
        Ok(Layers::new(&inputs.domain, vec![Layer { name: "value".to_owned(), units: None, values }]))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn compile_for(&self, purpose: Purpose) -> Result<model::Model> {
        model::Model::compile(self.sources(), &self.overrides.0, purpose)
    }

    fn sources(&self) -> Sources<'_> {
        self.text.as_ref().map_or(Sources::Disk(&self.path), |text| Sources::Text(&self.path, text))
    }
}

impl Model {
    /// Compiles a `.ou` file and reads its data.
    ///
    /// # Errors
    /// A fault in the model or its data. The error's `Display` shows the place.
    pub fn compile(path: impl AsRef<Path>) -> Result<Self> {
        Self::compile_with(path, &Overrides::new())
    }

    /// Compiles a `.ou` file with some changes.
    ///
    /// # Errors
    /// As [`Model::compile`], and for a name that the model does not have.
    pub fn compile_with(path: impl AsRef<Path>, overrides: &Overrides) -> Result<Self> {
        ModelSource::file(path.as_ref()).with(overrides.clone()).compile(&())
    }
}
