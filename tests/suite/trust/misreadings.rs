//! Models that run, but are not what their authors meant.

use super::{lines, warnings};
use crate::support::{Sandbox, assert_contains, number};

const SQUARE: &str = "grid(x = 0 .. 6, y = 0 .. 6, nx = 6, ny = 6)";

fn sandbox(domain: &str, data: &str, terms: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("shore.geojson", r#"{"type": "Polygon", "coordinates": [[[0, 0], [6, 0], [6, 6], [0, 6], [0, 0]]]}"#);
    sandbox.write("sites.csv", "name,x,y,value\nShore,0.1,3,0.2\nMiddle,3,3,0.9\nEast,4.2,2.6,0.5\n");
    let years = "x,y,year,value\n1,1,2010,1\n1,1,2011,2\n4,4,2010,3\n4,4,2011,4\n";
    let model = format!(
        "domain {domain}\ndata shore = shapes(\"shore.geojson\", crs = \"none\")
        data sites = points(\"sites.csv\", label = \"name\")\n{data}\nparam tau ~ half_normal(sd = 2)
        species c {{ decay(1)\n {terms} }}\nobserve seen ~ averaged(c, window = 100, error_sd = tau)"
    );
    sandbox.write("years.csv", years).write("model.ou", model);
    sandbox
}

const SEEN: &str = "data seen = points(\"sites.csv\", label = \"name\")";

/// The warnings of `check`, which must also head those of a fit.
fn known_before_fitting(sandbox: &Sandbox) -> String {
    let checked = sandbox.succeed(&["check", "model.ou"]).stderr;
    let said = warnings(&sandbox.json(&["run", "model.ou", "--method", "map", "--no-report"]));
    let known: Vec<_> = checked.lines().filter_map(|line| line.strip_prefix("warning: ")).collect();
    assert!(known.iter().zip(said.lines().chain([""])).all(|(known, said)| said.starts_with(known)), "{checked}{said}");
    known.join("\n")
}

#[test]
fn points_as_a_wind_or_a_rate_draw_one_warning() {
    let said = |terms| known_before_fitting(&sandbox(SQUARE, SEEN, terms));
    assert_contains(&said("diffusion(5)\n advection(vector(sites, 0))"), "`sites` are used as a wind,");
    let both = said("diffusion(1 + sites)\n decay(sites)");
    assert!(both.contains("a rate of diffusion and a rate of decay") && both.lines().count() == 1, "{both}");
    assert_eq!(said("source(sites)"), "");
}

#[test]
fn rows_of_several_times_draw_a_warning_until_one_is_chosen() {
    let said = |data: &str, terms| known_before_fitting(&sandbox(SQUARE, data, terms));
    let [seen, plants] =
        ["seen", "plants"].map(|name| format!("data {name} = points(\"years.csv\", value = \"value\")"));
    assert_contains(
        &said(&seen, ""),
        "2 values of `year`, from 2010 to 2011, but are taken as observations of one map",
    );
    assert_contains(&said(&format!("{SEEN}\n{plants}"), "source(plants)"), "added up");
    assert_eq!(said(&format!("{seen} where year = 2011"), ""), "");
    assert_eq!(said(&format!("{SEEN}\n{plants} where year = 2010 .. 2011"), "source(plants)"), "");
}

#[test]
fn sources_and_stations_on_held_vertices_are_named() {
    let said = |domain, boundary| {
        let terms = format!("diffusion(1, boundary = \"{boundary}\")\n source(sites)");
        known_before_fitting(&sandbox(domain, SEEN, &terms))
    };
    let coarse = said("mesh(shore, max_edge = 1)", "absorbing");
    assert_contains(&coarse, "the source `Shore` (`sites.csv`, row 2) of `sites`");
    assert_contains(&coarse, "the station `Shore` (`sites.csv`, row 2) of `seen`");
    assert_eq!(said("mesh(shore, max_edge = 1)", "closed") + &said(SQUARE, "absorbing"), "");
}

#[test]
fn upwinding_that_outweighs_the_diffusion_draws_a_warning() {
    let said = |domain, terms| known_before_fitting(&sandbox(domain, SEEN, terms));
    assert_contains(&said(SQUARE, "diffusion(1)\n advection(vector(0, -3))"), "a diffusion of about 1.5 to `c`");
    assert_contains(&said("mesh(shore, max_edge = 1)", "diffusion(0.3)\n advection(vector(2, 2))"), "upwinding adds");
    assert_eq!(said(SQUARE, "diffusion(1)\n advection(vector(1.8, 0))"), "");

    for (prior, is_warned) in [("-3", true), ("1", false)] {
        let data = format!("{SEEN}\nparam k ~ log_normal(meanlog = {prior}, sdlog = 0.3)");
        let sandbox = sandbox(SQUARE, &data, "diffusion(k)\n advection(vector(1, 0))\n source(sites)");
        assert_eq!(known_before_fitting(&sandbox), "");
        let said = warnings(&sandbox.json(&["run", "model.ou", "--no-report"]));
        assert_eq!(said.contains("upwinding adds a diffusion of about 0.5"), is_warned, "{said}");
    }
}

#[test]
fn a_window_that_is_short_for_the_wind_draws_a_warning() {
    let sandbox = Sandbox::new();
    let model = "domain grid(x = 0 .. 100, nx = 100)\ndata seen = field(\"seen.csv\")\nparam s ~ half_normal(sd = 5)
        species c { diffusion(1)\n advection(vector(10))\n decay(0.01)\n noise(sd = s) }
        observe seen ~ averaged(c, window = 5)";
    sandbox.write("model.ou", model).succeed(&["simulate", "model.ou", "--at", "s=1", "--out", "seen.csv"]);
    let summary = sandbox.json(&["run", "model.ou", "--method", "map", "--no-report"]);
    // Dense algebra gives 48% for the total, and the slowest mode has under 7%.
    assert!((number(&summary["approximation"]["variance_error"]) - 0.48).abs() < 0.01, "{summary}");
    assert!(warnings(&summary).contains("long-window form") && !lines(&summary, "notes").contains("long-window"));
}
