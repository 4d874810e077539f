//! A fit's draws and data, for ArviZ.

use std::path::{Path, PathBuf};

use super::Fit;
use crate::data::{Variable, inference_data_bytes};
use crate::diagnostic::Result;
use crate::run::replace_file;

impl Fit {
    /// Writes the draws as NetCDF for ArviZ, to `file` or else to `posterior.nc` in the run's folder. Gives the path.
    ///
    /// # Errors
    /// There is neither a file nor a folder, or it cannot be written.
    pub fn export(&self, file: Option<&Path>) -> Result<PathBuf> {
        let (model, draws) = (&self.model.compiled, &self.draws);
        let posterior =
            model.parameters.iter().zip(&draws.columns).map(|(parameter, values)| match &parameter.member {
                Some(member) => {
                    (&*member.group, &values[..], Some((&**member.by.as_ref().unwrap_or(&member.per), &*member.label)))
                }
                None => (&*parameter.name, &values[..], None),
            });
        let log_posterior: Vec<f64> =
            draws.points().zip(&draws.log_likelihood).map(|(point, value)| value + model.log_prior(&point)).collect();
        // ArviZ would take a statistic called `log_likelihood` for that of single observations.
        let statistics =
            [Variable::single("lp", &log_posterior), Variable::single("total_log_likelihood", &draws.log_likelihood)];
        let observed = model.dynamics.observations.iter().map(|seen| {
            let label = model.dynamics.repeats.get(model.dynamics.repeat_of(seen.species));
            (&*seen.data, &seen.values[..], model.repeat.as_deref().zip(label.map(String::as_str)))
        });
        let drawn = [("posterior", &gathered(posterior)[..]), ("sample_stats", &statistics)];
        let bytes = inference_data_bytes(draws.chains, &drawn, &gathered(observed))?;
        let path = file.map_or_else(|| self.in_folder("posterior.nc"), |file| Ok(file.to_owned()))?;
        replace_file(&path, |out| out.write_all(&bytes)).map(|()| path)
    }
}

/// Columns of one name make one variable. Each of several comes with what tells them apart, and its own label.
fn gathered<'a>(columns: impl Iterator<Item = (&'a str, &'a [f64], Option<(&'a str, &'a str)>)>) -> Vec<Variable<'a>> {
    let mut variables: Vec<Variable> = Vec::new();
    for (name, values, label) in columns {
        let place = variables.iter().rposition(|variable| variable.name == name).unwrap_or_else(|| {
            variables.push(Variable { name, columns: Vec::new(), labels: None });
            variables.len() - 1
        });
        variables[place].columns.push(values);
        if let Some((axis, label)) = label {
            variables[place].labels.get_or_insert((axis, Vec::new())).1.push(label);
        }
    }
    variables
}
