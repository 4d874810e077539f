//! One draw of all that a scenario takes from the fit: the parameters, and the latent fields given the data.

use std::cell::OnceCell;
use std::sync::Arc;

use rand::RngExt;

use crate::analysis::posterior::Random;
use crate::diagnostic::Result;
use crate::law::{Fields, Gaussian};
use crate::model::{Binary, Dynamics, Expression, Field, Inlet, Term, TermKind};

pub(super) struct Draw<'a> {
    pub gaussian: &'a Gaussian<'a>,
    pub point: &'a [f64],
    /// Empty if no scenario depends on them.
    latents: Fields,
    /// For members that the fit has not met. Without it, they take their priors' medians.
    pub seed: Option<u64>,
    fitted: &'a Dynamics,
    mean: OnceCell<Fields>,
}

impl<'a> Draw<'a> {
    /// With latent fields there are two, which mirror each other, so that their mean is exact. Without `random`
    /// there is one, at the fields' mean.
    pub fn all_at(
        (gaussian, point): (&'a Gaussian<'a>, &'a [f64]),
        fitted: &'a Dynamics,
        with_latents: bool,
        mut random: Option<&mut Random>,
    ) -> Result<Vec<Self>> {
        let mut latents = vec![Fields::new()];
        if with_latents {
            latents[0] = gaussian.conditional_mean()?.split_off(fitted.species.len());
            if let Some(random) = random.as_mut() {
                let drawn = gaussian.conditional_draw(random)?.split_off(fitted.species.len());
                let pairs = latents[0].iter_mut().flatten().zip(drawn.iter().flatten());
                pairs.for_each(|(mean, drawn)| *mean = 2.0 * *mean - drawn);
                latents.push(drawn);
            }
        }
        let draw = |latents| {
            let seed = random.as_mut().map(|random| random.random());
            Self { gaussian, point, latents, seed, fitted, mean: OnceCell::new() }
        };
        Ok(latents.into_iter().map(draw).collect())
    }

    /// What multiplies an expression in a cell: a latent field of the fitted model, or nothing.
    pub fn factor(&self, latent: Option<usize>, cell: usize) -> f64 {
        latent.map_or(1.0, |index| self.latents.get(index).map_or(0.0, |values| values[cell]))
    }

    /// The mean of the fitted world.
    pub fn mean(&self) -> Result<&Fields> {
        if self.latents.is_empty() {
            return Ok(self.gaussian.mean());
        }
        if let Some(mean) = self.mean.get() {
            return Ok(mean);
        }
        let mean = self.gaussian.mean_under(&self.with_latents(self.fitted.clone()))?;
        Ok(self.mean.get_or_init(|| mean))
    }

    /// A world whose sources and initial states hold what its latent fields add.
    pub fn with_latents(&self, mut world: Dynamics) -> Dynamics {
        for field in std::mem::replace(&mut world.latents, self.fitted.latents.clone()) {
            let same =
                self.fitted.latents.iter().position(|own| (&own.name, own.repeat) == (&field.name, field.repeat));
            let Some(values) = same.and_then(|index| self.latents.get(index)) else { continue };
            for (inlet, coefficient) in field.inlets {
                let (species, kind): (_, fn(_) -> _) = match inlet {
                    Inlet::Source(species) => (species, TermKind::Source),
                    Inlet::Initial(species) => (species, TermKind::Initial),
                    Inlet::Offset(_) => continue,
                };
                let mut values = values.clone();
                world.held(species).into_iter().for_each(|cell| values[cell as usize] = 0.0);
                let drawn = Expression::Field(Arc::new(Field { name: field.name.clone(), values }));
                let kind = kind(Expression::binary(Binary::Multiply, coefficient, drawn));
                world.species[species].terms.push(Term { kind, span: field.span.clone() });
            }
        }
        world
    }
}
