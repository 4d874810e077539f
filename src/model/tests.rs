use std::fs;
use std::path::Path;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use tempfile::TempDir;

use super::*;

pub(super) const BASE: &str = r#"
domain grid(x = 0 .. 4, y = 0 .. 1, nx = 2, ny = 2)
data seen = field("map.csv", value = "seen")
data u = field("wind.csv")
data plants = points("sites.csv", value = "tons") where year = year
param gamma ~ half_normal(sd = 1)  # mixing
param alpha ~ half_normal(sd = 2)
param eta ~ exponential(rate = 3)
let year = 2011
let wind = vector(u, 0)
species z {
    advection(alpha * wind)
    source(plants)
}
species c {
    diffusion(gamma)
    decay(2)
    noise(sd = 3)
}
couple z -> c (rate = eta)
observe seen ~ averaged(c, window = 1)
"#;

pub(super) fn folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in [
        ("base.ou", BASE),
        ("map.csv", "x,y,seen,cover\n1,0.25,1,10\n3,0.25,NA,NA\n1,0.75,3,30\n3,0.75,4,40\n"),
        ("wind.csv", "x,y,u\n1,0.25,1\n3,0.25,1\n1,0.75,2\n3,0.75,2\n"),
        (
            "sites.csv",
            "x,y,year,tons,level,height\n1,0.1,2011,5,1,7\n9,9,2011,1,2,8\n1,0.2,2011,2,,9\n3,0.9,2012,4,4,6\n",
        ),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

fn variant(text: &str) -> Result<Model> {
    let folder = folder();
    let path = folder.path().join("variant.ou");
    fs::write(&path, format!("extends \"base.ou\"\n{text}")).unwrap();
    Model::load(&path, &Overrides::default())
}

#[track_caller]
fn assert_refused(outcome: Result<Model>, cause: &str) {
    let error = outcome.err().expect("it compiled");
    assert!(error.message().contains(cause), "{error}");
}

fn used_files(model: &Model) -> Vec<&str> {
    model.data_files.iter().filter(|file| file.used).map(|file| file.name.as_str()).collect()
}

#[test]
fn a_model_compiles_to_its_equations_and_data() {
    let model = variant("").unwrap();
    let expected = [
        "d z/dt = - div(vector(alpha * u, 0) * z) + plants - eta * z",
        "d c/dt = div(gamma * grad c) - 2 * c + eta * z + noise(variance 9)",
        "seen = (c averaged over a time of 1)",
    ];
    assert_eq!(model.dynamics.equations(), expected);
    assert_eq!((model.name.as_str(), model.parameters[0].description.as_deref()), ("variant", Some("mixing")));
    assert_eq!(model.inputs.on_cells("plants").unwrap().values, [7.0, 0.0, 0.0, 0.0]);
    let observation = &model.dynamics.observations[0];
    assert_eq!((&observation.weights.main_cells(), &observation.values), (&vec![0, 2, 3], &vec![1.0, 3.0, 4.0]));
}

#[test]
fn pinning_a_parameter_to_zero_removes_its_term_and_its_data() {
    let model = variant("let alpha = 0\ndata u = field(\"absent.csv\")").unwrap();
    assert_eq!(model.dynamics.parameter_names, ["gamma", "eta"]);
    assert_eq!(model.dynamics.equations()[0], "d z/dt = plants - eta * z");
    assert_eq!(used_files(&model), ["seen", "plants"]);
}

#[test]
fn a_species_takes_its_couplings_and_idle_parameters_with_it() {
    let model = variant("remove z\nremove u").unwrap();
    assert_eq!(model.dynamics.parameter_names, ["gamma"]);
    assert!(model.dynamics.couplings.is_empty() && model.notes().is_empty());
    assert_eq!(model.point(&[("eta", 2.0), ("gamma", 1.0)]).unwrap(), [1.0]);
    assert!(model.point(&[("gamma", 1.0), ("gama", 1.0)]).is_err() && model.point(&[("eta", 1.0)]).is_err());
}

#[test]
fn an_unused_parameter_of_the_file_itself_stays_with_a_warning() {
    let model = variant("param spare ~ normal(mean = 0, sd = 1)").unwrap();
    assert_eq!(model.dynamics.parameter_names, ["gamma", "alpha", "eta", "spare"]);
    assert!(model.notes()[0].message().contains("`spare`"));
}

#[test]
fn likely_oversights_draw_a_warning() {
    for (text, cause) in [
        ("remove z -> c", "neither observed nor coupled"),
        ("data seen = field(\"map.csv\", value = \"seen\", fill = 0)", "count as observations"),
        ("species z { initial(1) }", "`initial` has no effect"),
    ] {
        assert!(variant(text).unwrap().notes()[0].message().contains(cause), "{text}");
    }
}

#[test]
fn a_wind_along_its_own_grid_is_turned_to_east_and_north() {
    let text = BASE.replace("vector(u, 0)", "vector(u, 2 * u) + vector(10, 0)");
    let file = [ModelFile { path: "model.ou".into(), text }];
    let program = Program::load(Sources::Stored(&file), &Overrides::default()).unwrap();
    let (_, _, checked) = check(&program, &["u".to_owned()]).unwrap();
    let velocity = checked.species[0].terms[0].kind.coefficients().iter().map(|part| {
        let value = |name: &str| if name == "u" { 1.0 } else { std::f64::consts::FRAC_PI_2 };
        let field = |name: &str| Ok(Arc::new(Field { name: name.to_owned(), values: vec![value(name)] }));
        binder::substitute(part, field).unwrap().value_at(&[1.0; 3], 0).round()
    });
    // The grid's x axis points north, and its y axis west.
    assert_eq!(velocity.collect::<Vec<_>>(), [8.0, 1.0]);
}

#[test]
fn declared_names_shadow_built_in_ones() {
    let model = variant("let pi = 3\nparam x ~ normal(mean = 0, sd = 1)\nspecies y { decay(pi * x) }").unwrap();
    assert_eq!(model.dynamics.equations()[2], "d y/dt = - 3 * x * y");
}

#[test]
fn overrides_apply_and_stored_texts_compile_again() {
    let folder = folder();
    let calm = folder.path().join("calm.csv");
    fs::write(&calm, "x,y,u\n1,0.25,0\n3,0.25,0\n1,0.75,0\n3,0.75,5\n").unwrap();
    let set = vec![("year".into(), "2011 + 1".into()), ("gamma".into(), "0.5".into())];
    let first = Model::load(
        &folder.path().join("base.ou"),
        &Overrides { data: vec![("u".into(), calm)], set, held: Vec::new() },
    )
    .unwrap();
    fs::remove_file(folder.path().join("base.ou")).unwrap();
    let again = Model::compile(Sources::Stored(&first.files), &first.overrides, Purpose::Fit).unwrap();
    for model in [first, again] {
        assert_eq!(model.dynamics.parameter_names, ["alpha", "eta"]);
        assert_eq!(model.inputs.on_cells("plants").unwrap().values, [0.0, 0.0, 0.0, 4.0]);
        assert_eq!(model.inputs.on_cells("u").unwrap().values, [0.0, 0.0, 0.0, 5.0]);
    }
}

#[test]
fn files_are_found_beside_the_model_that_names_them() {
    let folder = folder();
    fs::create_dir(folder.path().join("sub")).unwrap();
    fs::write(folder.path().join("sub/own.csv"), "x,y,tons\n3,0.1,6\n").unwrap();
    fs::write(folder.path().join("sub/v.ou"), "\u{feff}extends “../base.ou”\r\ndata plants = points(\"own.csv\")")
        .unwrap();
    let model = Model::load(&folder.path().join("sub/v.ou"), &Overrides::default()).unwrap();
    assert_eq!(model.inputs.on_cells("plants").unwrap().values, [0.0, 6.0, 0.0, 0.0]);
}

#[test]
fn offsets_line_up_with_the_observed_rows() {
    let text = r#"
        data seen = points("sites.csv", value = "level")
        data height = points("sites.csv", value = "height")
        data cover = field("map.csv", value = "cover")
        observe seen ~ averaged(c, window = 1, offset = height + cover, error_sd = x)"#;
    let model = variant(text).unwrap();
    let observation = &model.dynamics.observations[0];
    assert_eq!((&observation.weights.main_cells(), &observation.values), (&vec![0, 3], &vec![1.0, 4.0]));
    assert_eq!(observation.offset.values(&[], 2), [17.0, 46.0]);
    assert_eq!(observation.error_sd.as_ref().unwrap().values(&[], 2), [1.0, 3.0]);
    assert!(observation.offset_on_cells.is_none());
}

#[test]
fn names_are_checked_before_any_file_is_read() {
    assert_refused(
        Model::from_text(&BASE.replace("decay(2)", "decay(b)"), Path::new("nowhere")),
        "`b` is not declared",
    );
}

#[test]
fn what_the_mathematics_rules_out_is_refused() {
    let both = "observe u ~ averaged(z, window = 1)\nspecies z { noise(sd = 1) }\nspecies c { decay(1) }";
    assert_refused(variant(both), "only 4 are random");
    assert_refused(variant("observe u ~ averaged(c, window = 1)"), "observe the same cell");
    assert_refused(variant("domain grid(x = 0 .. 4, y = 0 .. 1, nx = 4, ny = 4)"), "coarser");
    assert_refused(variant("observe seen ~ snapshot(c, time = -1)"), "must be positive");
}

#[test]
fn lets_cannot_blow_up_or_overflow_the_stack() {
    let chain = |count: usize, step: &str| {
        let steps =
            (0..count).map(|index| format!("let a{index} = {}\n", step.replace('@', &format!("a{}", index + 1))));
        variant(&format!("let alpha = a0\n{}let a{count} = gamma", steps.collect::<String>()))
    };
    assert_refused(chain(200, "@ + @"), "too large");
    assert_refused(chain(1900, "sin(@)"), "too large");
    assert_refused(chain(5000, "@"), "at most");
    assert!(chain(1900, "@").is_ok() && chain(390, "sin(@)").is_ok());
}

#[test]
fn endless_and_overlong_chains_of_files_are_refused() {
    let folder = folder();
    let path = |index: usize| folder.path().join(format!("{index}.ou"));
    (0..40).for_each(|index| fs::write(path(index), format!("extends \"./{}.ou\"", (index + 1).min(39))).unwrap());
    assert_refused(Model::load(&path(0), &Overrides::default()), "more than 32");
    assert_refused(Model::load(&path(35), &Overrides::default()), "extending itself");
    assert_refused(variant(&"#".repeat(2 << 20)), "too large");
}

fn prior(text: &str) -> prior::Prior {
    variant(&format!("param gamma ~ {text}")).unwrap().parameters[0].prior.clone()
}

#[test]
fn each_prior_has_the_density_and_quantile_that_scipy_gives() {
    // The log density at 0.7, and the quantile at 0.9.
    for (text, log_density, quantile) in [
        ("normal(mean = 1, sd = 2)", -1.6233357138, 3.5631031311),
        ("half_normal(sd = 2)", -0.9801885332, 3.2897072539),
        ("log_normal(meanlog = 1, sdlog = 0.5)", -3.5502502157, 5.1591703556),
        ("exponential(rate = 3)", -1.0013877113, 0.7675283643),
        ("gamma(shape = 2, rate = 3)", -0.2594503666, 1.2965733900),
        ("inverse_gamma(shape = 3, scale = 2)", -0.0441487203, 1.8147744501),
        ("uniform(lower = -1, upper = 2)", -1.0986122887, 1.7000000000),
        ("beta(a = 2, b = 3)", -0.2797139028, 0.6795394163),
        ("half_cauchy(scale = 2)", -1.2602882265, 12.6275030294),
        ("student_t(df = 4, location = 1, scale = 2)", -1.6879995305, 4.0664125481),
    ] {
        let prior = prior(text);
        assert_eq!(prior.to_string(), text);
        assert!((prior.log_density(0.7) - log_density).abs() < 1e-9, "{text}");
        assert!((prior.quantile(0.9) - quantile).abs() < 1e-8, "{text}");
        assert_eq!(prior.log_density(prior.support().0 - 1.0), f64::NEG_INFINITY);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let below = (0..2000).filter(|_| prior.sample(&mut random) < quantile).count();
        assert!(below.abs_diff(1800) < 50, "{text}: {below}");
    }
}

#[test]
fn vague_priors_have_finite_ordered_quantiles() {
    for text in [
        "gamma(shape = 0.001, rate = 0.001)",
        "inverse_gamma(shape = 0.001, scale = 0.001)",
        "gamma(shape = 1e6, rate = 1e-9)",
        "beta(a = 0.01, b = 0.01)",
        "student_t(df = 0.01, location = 0, scale = 1e9)",
        "log_normal(meanlog = 0, sdlog = 1000)",
        "half_cauchy(scale = 1e300)",
    ] {
        let prior = prior(text);
        let quantiles = [0.0, 1e-9, 0.025, 0.5, 0.975, 1.0].map(|probability| prior.quantile(probability));
        let (lower, upper) = prior.support();
        assert!(quantiles.is_sorted() && lower < quantiles[0] && quantiles[5] < upper, "{text}: {quantiles:?}");
    }
    assert!((prior("gamma(shape = 0.001, rate = 0.001)").median() / 5.244206408e-299 - 1.0).abs() < 1e-6);
    assert_eq!(prior("student_t(df = 3, location = 2, scale = 1)").median(), 2.0);
}

/// All that can be checked without reading data, for the first repeat.
pub(super) fn check(
    program: &Program,
    grid_relative: &[String],
) -> Result<(geometry::Geometry, Vec<DataSet>, checked::Checked)> {
    let scope = scope::Scope::new(program, geometry::space(program)?, grid_relative, 0)?;
    let sets = DataSet::check_all(&scope)?;
    let (geometry, checked) = (geometry::Geometry::check(&scope, &sets)?, checked::Checked::new(&scope, &sets)?);
    Ok((geometry, sets, checked))
}
