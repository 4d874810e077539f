//! The noise as a push on the state: products with `Q`, draws, and derivatives.

use crate::law::latent::{Normals, Outcome};
use crate::linalg::dot;
use crate::process::{Adjoint, Stack, System, add_multiple};

/// `Q columns`
pub(in crate::law) fn times_noise(system: &System, mut columns: Stack) -> Outcome<Stack> {
    for species in 0..system.process.species_count() {
        let mut own = columns.take(species);
        let noises = if own.is_empty() { &[] } else { system.noises(species)? };
        for (index, noise) in noises.iter().enumerate() {
            let mut values = if index + 1 < noises.len() { own.clone() } else { std::mem::take(&mut own) };
            noise.colour_transposed(&mut values);
            noise.colour(&mut values);
            columns.add_part(species, values);
        }
    }
    Ok(columns)
}

/// One column with the covariance `Q` on `species`.
pub(in crate::law) fn draw_noise(system: &System, species: &[usize], normals: Normals) -> Outcome<Stack> {
    let mut push = system.process.zeros(1);
    for &member in species {
        for noise in system.noises(member)? {
            let mut values: Vec<f64> = (0..system.process.cell_count()).map(|_| normals()).collect();
            noise.colour(&mut values);
            push.add_part(member, values);
        }
    }
    Ok(push)
}

/// Differentiates the trace of `columns' Q weighted` by the noise, and returns `Q weighted`.
/// Over all such calls, `columns * weighted'` must add up to a symmetric matrix.
pub(in crate::law) fn pull_back_noise(columns: &Stack, weighted: Stack, adjoint: &mut Adjoint) -> Outcome<Stack> {
    let (system, cells) = (adjoint.system, adjoint.system.process.cell_count());
    let mut forcing = system.process.zeros(weighted.columns());
    for species in (0..system.process.species_count()).filter(|&species| !columns.is_zero(species)) {
        for (index, noise) in system.noises(species)?.iter().enumerate() {
            let (own, of_noise) = (columns.part(species), adjoint.noise(species, index));
            let mut pushes = weighted.part(species).to_vec();
            if let Some(smoother) = &noise.smoother {
                let mut loadings = own.to_vec();
                for values in [&mut pushes, &mut loadings] {
                    noise.colour_transposed(values);
                    values
                        .iter_mut()
                        .zip(smoother.root_volumes.iter().cycle())
                        .for_each(|(value, root)| *value *= root);
                }
                smoother.solve(&mut pushes);
                of_noise.kappa_squared -= 2.0 * dot(&loadings, &pushes);
            }
            let mut products = vec![0.0; cells];
            for (own, pushes) in own.chunks_exact(cells).zip(pushes.chunks_exact_mut(cells)) {
                for (((product, own), push), amplitude) in
                    products.iter_mut().zip(own).zip(pushes).zip(&noise.amplitude)
                {
                    *product += own * *push;
                    *push *= if noise.smoother.is_some() { *amplitude } else { amplitude * amplitude };
                }
            }
            for ((slope, product), amplitude) in of_noise.variances.iter_mut().zip(products).zip(&noise.amplitude) {
                *slope += if noise.smoother.is_some() { product / amplitude } else { product };
            }
            add_multiple(forcing.part_mut(species), 1.0, &pushes);
        }
    }
    Ok(forcing)
}
