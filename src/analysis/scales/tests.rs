//! Scales against closed forms.

use std::f64::consts::PI;
use std::fs;

use super::*;
use crate::model::Model;

const PLANE: &str = "grid(x = 0 .. 20, y = 0 .. 15, nx = 41, ny = 41)";
const LINE: &str = "grid(x = 0 .. 40, nx = 400)";
const AVERAGED: &str = "averaged(c, window = 5";

/// Over the priors, of a model with one station.
fn scales(domain: &str, declarations: &str, law: &str) -> Scales {
    let directory = tempfile::tempdir().unwrap();
    let chain: String = (0..40).map(|node| format!("{node},{},2,3\n", node + 1)).collect();
    let nodes: String = (0..=40).map(|node| format!("{node},4\n")).collect();
    let files = [
        (
            "seen.csv",
            if domain.contains("ny =") || domain.contains("mesh") { "x,y,value\n1,1,0\n" } else { "x,value\n1,0\n" }
                .into(),
        ),
        ("node.csv", "id,value\n1,0\n".into()),
        ("edges.csv", format!("from,to,weight,flow\n{chain}")),
        ("nodes.csv", format!("id,volume\n{nodes}")),
        ("shore.json", r#"{"type":"Polygon","coordinates":[[[0,0],[20,0],[20,15],[0,15],[0,0]]]}"#.into()),
    ];
    files.iter().for_each(|(name, text): &(_, String)| fs::write(directory.path().join(name), text).unwrap());
    let seen = if domain.contains("graph") { "node" } else { "seen" };
    let text = format!(
        "domain {domain}\ndata shore = shapes('shore.json', crs = 'none')\ndata seen = points('{seen}.csv', value = 'value')
        {}\nobserve seen ~ {law}, error_sd = 1)",
        declarations.replace(';', "\n")
    );
    let model = Model::from_text(&text, directory.path()).unwrap_or_else(|error| panic!("{error}"));
    let likelihood = Likelihood::plan(model.dynamics.clone()).unwrap();
    Scales::new(&likelihood, &Belief::of_priors(&model, &likelihood), Effort { seconds: 0.01, longest: 1.0 })
}

#[track_caller]
fn assert_scale(scales: &Scales, name: &str, expected: f64, share: f64) {
    let (species, quantity) = name.split_once(' ').unwrap();
    let found = scales.get(species, quantity).unwrap_or_else(|| panic!("no {name} in {scales:?}")).estimate.0;
    assert!(found == expected || (found / expected - 1.0).abs() <= share, "{name} is {found}, and not {expected}");
}

#[test]
fn rates_are_averaged_over_the_domain_and_summed_over_terms() {
    let declarations =
        "species a { diffusion(1 + x / 10); decay(y / 15); advection(vector(1, 4)); advection(vector(2, 0)) }
        species c { diffusion(8, along = 'x'); diffusion(1); decay(4) }
        couple a -> c (rate = 1.5); couple c -> a (rate = 0.1, consume = false)";
    let scales = scales(PLANE, declarations, AVERAGED);
    let expected = [
        ("a lifetime", 0.5),
        ("a spread", 2_f64.sqrt()),
        ("a drift", 2.5),
        ("c lifetime", 0.25),
        ("c spread_along_x", 4.5_f64.sqrt()),
        ("c spread_along_y", 0.5_f64.sqrt()),
    ];
    expected.into_iter().for_each(|(name, value)| assert_scale(&scales, name, value, 1e-12));
    assert_eq!(scales.values.len(), expected.len());
}

#[test]
fn a_species_that_only_the_edge_removes_lives_until_it_gets_there() {
    let absorbed = scales(LINE, "species c { diffusion(2, boundary = 'absorbing') }", AVERAGED);
    assert_scale(&absorbed, "c lifetime", 40.0 * 40.0 / (12.0 * 2.0), 1e-4);
    for form in ["flux", "tracer"] {
        let blown = scales(LINE, &format!("species c {{ advection(vector(-4), form = '{form}') }}"), AVERAGED);
        assert_scale(&blown, "c lifetime", 5.0, 0.003);
        assert_scale(&blown, "c drift", 20.0, 0.003);
    }
}

#[test]
fn what_grows_or_is_never_lost_travels_until_the_snapshot() {
    for (loss, lifetime, age) in
        [(-0.25, f64::INFINITY, 3.0), (0.0, f64::INFINITY, 3.0), (0.1, 10.0, 3.0), (2.0, 0.5, 0.5)]
    {
        let scales = scales(LINE, &format!("species c {{ diffusion(2); decay({loss}) }}"), "snapshot(c, time = 3");
        assert_scale(&scales, "c lifetime", lifetime, 1e-12);
        assert_scale(&scales, "c spread", f64::sqrt(4.0 * age), 1e-12);
        assert_eq!(scales.get("c", "growth_time").map(|time| time.estimate.0), (loss < 0.0).then_some(4.0));
        let again: Scales = serde_json::from_value(serde_json::to_value(&scales).unwrap()).unwrap();
        assert_scale(&again, "c lifetime", lifetime, 1e-12);
    }
}

#[test]
fn a_chain_of_nodes_is_a_line_that_is_measured_in_edges() {
    let terms = |transport: &str| format!("species c {{ {transport}; decay(0.5); noise(sd = 1) }}");
    let chain =
        scales("graph('edges.csv', nodes = 'nodes.csv')", &terms("diffusion(3); advection(2 * flow)"), AVERAGED);
    assert_eq!(chain.length_unit, "edges");
    assert_scale(&chain, "c spread", f64::sqrt(2.0 * 1.5 * 2.0), 0.02);
    assert_scale(&chain, "c drift", 1.5 * 2.0, 0.02);
    assert!((2.0..12.0).contains(&chain.get("c", "noise_range").unwrap().estimate.0), "{chain:?}");
}

#[test]
fn a_long_average_is_a_matern_field_in_the_lengths_of_every_domain() {
    let degree = PI * 6371.0088 / 180.0;
    let domains = [
        (PLANE, 1.0),
        ("grid(x = 0 .. 20, y = 0 .. 15, nx = 41, ny = 41, periodic = 'xy')", 1.0),
        ("mesh(shore, max_edge = 0.7)", 1.0),
        ("grid(x = 0 .. 2, y = 0 .. 9, nx = 41, ny = 41, units = 'cells')", 2.2),
        ("grid(lon = 0 .. 2, lat = 0 .. 2, nx = 41, ny = 41)", degree / 10.0),
    ];
    for (domain, unit) in domains {
        let rate = 4.0 * unit * unit;
        let scales =
            scales(domain, &format!("species c {{ diffusion({rate}); decay(2); noise(variance = 3) }}"), AVERAGED);
        assert_scale(&scales, "c noise_range", f64::sqrt(8.0 * rate / 2.0), 0.04);
        assert_scale(&scales, "c noise_sd", f64::sqrt(3.0 / (5.0 * 4.0 * PI * rate * 2.0)), 0.04);
    }
}

#[test]
fn the_noise_follows_the_law_and_reaches_other_species() {
    let stationary = scales(LINE, "species c { diffusion(8); decay(2); noise(variance = 3) }", "stationary(c");
    assert_scale(&stationary, "c noise_sd", f64::sqrt(3.0 / (4.0 * 4.0)), 0.001);
    assert_scale(&stationary, "c noise_range", -2.0 * 0.14_f64.ln(), 0.001);

    let smooth = scales(LINE, "species c { noise(variance = 3, range = 5) }", "snapshot(c, time = 2");
    assert_scale(&smooth, "c noise_sd", 6_f64.sqrt(), 0.002);
    assert_scale(&smooth, "c noise_range", 5.0, 0.002);

    // The noise leaves out the middle, and nothing mixes the cells.
    let fed = "species c { noise(variance = min(max(abs(x - 20) - 5, 0) * 99, 3)) }; species d { decay(4) }; couple c -> d (rate = 2)";
    let fed = scales(LINE, fed, AVERAGED);
    assert_scale(&fed, "c noise_sd", f64::sqrt(3.0 / (0.1 * 5.0)) / 2.0, 1e-9);
    assert_scale(&fed, "d noise_sd", f64::sqrt(3.0 / (0.1 * 5.0)) / 4.0, 1e-9);
    assert_scale(&fed, "d noise_range", 0.0, 0.0);

    let mixed = scales(LINE, "species c { diffusion(1e5); decay(1); noise(sd = 1) }", AVERAGED);
    assert_scale(&mixed, "c noise_range", f64::INFINITY, 0.0);
}

#[test]
fn a_breath_of_wind_changes_the_route_and_not_the_noise() {
    for law in ["stationary(c", "snapshot(c, time = 0.7", "averaged(c, window = 0.5, exact = true"] {
        let [calm, windy] = [0.0, 1e-7].map(|speed| {
            let transport = format!("diffusion(2); advection(vector({speed}, 0))");
            let species = format!("species a {{ {transport}; noise(sd = 1) }}; species c {{ {transport}; decay(2) }}");
            scales(PLANE, &format!("{species}; couple a -> c (rate = 1)"), law)
        });
        for (species, quantity) in ["a", "c"].into_iter().flat_map(|one| [(one, "noise_sd"), (one, "noise_range")]) {
            let expected = calm.get(species, quantity).unwrap().estimate.0;
            assert_scale(&windy, &format!("{species} {quantity}"), expected, 1e-5);
        }
    }
}

#[test]
fn intervals_follow_the_priors_and_skip_values_without_a_law() {
    let declarations = "param loss ~ uniform(lower = -1, upper = 3); species c { decay(loss); noise(sd = 1) }";
    let scales = scales("grid(x = 0 .. 4, nx = 4)", declarations, AVERAGED);
    let [low, high] = scales.get("c", "lifetime").unwrap().interval.unwrap().map(|end| end.0);
    assert!((low - 1.0 / 2.9).abs() < 1e-3 && high == f64::INFINITY, "{low} to {high}");
    assert_scale(&scales, "c lifetime", 1.0, 0.002);
    assert_scale(&scales, "c noise_sd", 1.0 / (1.5 * 5_f64.sqrt()), 0.05);
    assert!(scales.notes.iter().any(|note| note.contains("the model has no law")), "{scales:?}");
}

#[test]
fn the_number_of_points_follows_the_counted_cost() {
    assert_eq!([1e-6, 3e-3 * 0.999, 0.1, 2.0].map(|seconds| Effort::QUICK.count(seconds)), [1000, 100, 1, 0]);
    assert_eq!(Effort::FULL.count(2.0), 40);
}
