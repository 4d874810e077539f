//! Does the wind matter? Fits the demo with and without it: `cargo run --release --example wind`

use oumodel::{FitOptions, Model, Result, compare};

fn main() -> Result<()> {
    let demo = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("models/demo");
    let model = Model::compile(demo.join("model.ou"))?;
    let windy = model.fit(&FitOptions::new())?;
    let calm = Model::compile(demo.join("no-wind.ou"))?.fit(&FitOptions::new())?;

    for (name, estimate) in model.parameters().iter().filter_map(|name| Some((name, windy.estimate(name)?))) {
        println!("{name:>8} = {:.3} ± {:.3}", estimate.value, estimate.sd);
    }
    for ranking in compare(&[&windy, &calm])? {
        println!("{:>8} is {:.1} behind in DIC", ranking.model, ranking.delta_dic);
    }
    let dust = windy.predict("dust")?;
    if let Some((amount, [x, y])) =
        dust.explained.iter().zip(&dust.centres).max_by(|one, other| one.0.total_cmp(other.0))
    {
        println!("The quarries add most dust at ({x}, {y}): {amount:.2}");
    }
    Ok(())
}
