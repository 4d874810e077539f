//! How often a model that is right draws a warning.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use rayon::prelude::*;

use crate::support::Sandbox;

#[derive(Clone, Copy)]
enum Prior {
    Normal(f64, f64),
    LogNormal(f64, f64),
    HalfNormal(f64),
    Exponential(f64),
    Uniform(f64, f64),
}
use Prior::{Exponential, HalfNormal, LogNormal, Normal, Uniform};

impl Prior {
    /// The prior as a model writes it, and a draw from it.
    fn draw(self, random: &mut Random) -> (String, f64) {
        let normal: f64 = random.sample(StandardNormal);
        match self {
            Normal(mean, sd) => (format!("normal(mean = {mean}, sd = {sd})"), mean + sd * normal),
            LogNormal(mean, sd) => (format!("log_normal(meanlog = {mean}, sdlog = {sd})"), (mean + sd * normal).exp()),
            HalfNormal(sd) => (format!("half_normal(sd = {sd})"), sd * normal.abs()),
            Exponential(rate) => (format!("exponential(rate = {rate})"), random.sample::<f64, _>(Exp1) / rate),
            Uniform(low, high) => (format!("uniform(lower = {low}, upper = {high})"), random.random_range(low..high)),
        }
    }
}

struct Family {
    name: &'static str,
    domain: &'static str,
    /// None for a map.
    stations: usize,
    priors: &'static [(&'static str, Prior)],
    physics: &'static str,
}

const GRID: &str = "grid(x = 0 .. 12, y = 0 .. 9, nx = 12, ny = 9)";
const MIXING: (&str, Prior) = ("k", LogNormal(0.5, 0.6));
const WIND: (&str, Prior) = ("u", Normal(0.0, 0.5));
const FACTOR: Prior = LogNormal(0.0, 0.5);

const FAMILIES: [Family; 10] = [
    Family {
        name: "map in a wind",
        domain: GRID,
        stations: 0,
        priors: &[MIXING, WIND, ("b", HalfNormal(2.0)), ("s", LogNormal(0.0, 1.0))],
        physics:
            "species c { diffusion(k)\n advection(vector(u, 0.2))\n decay(0.5)\n source(b * plants)\n noise(sd = s) }
            observe seen ~ averaged(c, window = 100)",
    },
    Family {
        name: "stationary map with a trend",
        domain: GRID,
        stations: 0,
        priors: &[MIXING, ("s", HalfNormal(2.0)), ("level", Normal(0.0, 5.0)), ("trend", Uniform(-1.0, 1.0))],
        physics: "species c { diffusion(k)\n decay(1)\n noise(sd = s) }
            observe seen ~ stationary(c, offset = level + trend * x)",
    },
    Family {
        name: "map of a coupled species",
        domain: GRID,
        stations: 0,
        priors: &[MIXING, ("eta", LogNormal(-0.5, 0.7)), ("b", FACTOR), ("variance", Exponential(1.0))],
        physics: "species p { diffusion(0.3)\n source(b * plants) }
            species c { diffusion(k)\n decay(1)\n noise(variance = variance) }
            couple p -> c (rate = eta)
            observe seen ~ averaged(c, window = 50)",
    },
    Family {
        name: "snapshot of a line",
        domain: "grid(x = 0 .. 12, nx = 40)",
        stations: 0,
        priors: &[
            ("k", LogNormal(-1.0, 0.6)),
            ("r", Normal(0.0, 0.3)),
            ("start", Uniform(3.0, 9.0)),
            ("s", HalfNormal(0.3)),
        ],
        physics: "species c { initial(5 * exp(-(x - start)^2))\n diffusion(k)\n decay(r)\n noise(sd = s) }
            observe seen ~ snapshot(c, time = 2)",
    },
    Family {
        name: "map on a graph",
        domain: "graph(\"edges.csv\")",
        stations: 0,
        priors: &[("k", HalfNormal(1.0)), ("s", Exponential(0.5)), ("level", Normal(0.0, 2.0))],
        physics: "species c { diffusion(k)\n decay(1)\n noise(sd = s) }
            observe seen ~ averaged(c, window = 50, offset = level)",
    },
    Family {
        name: "stations in a wind",
        domain: GRID,
        stations: 25,
        priors: &[MIXING, WIND, ("b", FACTOR), ("s", HalfNormal(2.0)), ("tau", HalfNormal(0.3))],
        physics:
            "species c { diffusion(k)\n advection(vector(u, 0))\n decay(0.5)\n source(b * plants)\n noise(sd = s) }
            observe seen ~ averaged(c, window = 50, error_sd = tau)",
    },
    Family {
        name: "stations without noise",
        domain: GRID,
        stations: 15,
        priors: &[MIXING, ("r", LogNormal(-1.0, 0.7)), ("level", Normal(1.0, 1.0)), ("tau", Exponential(4.0))],
        physics: "species c { diffusion(k)\n decay(r)\n source(plants) }
            observe seen ~ averaged(c, window = 1, offset = level, error_sd = tau)",
    },
    Family {
        name: "stations and a factor for each source",
        domain: GRID,
        stations: 20,
        priors: &[
            MIXING,
            ("b0", FACTOR),
            ("b1", FACTOR),
            ("b2", FACTOR),
            ("b3", FACTOR),
            ("b4", FACTOR),
            ("b5", FACTOR),
            ("tau", HalfNormal(0.5)),
        ],
        physics: "species c { diffusion(k)\n advection(vector(0.4, 0.1))\n decay(0.5)\n noise(sd = 1)
                source(b0 * p0 + b1 * p1 + b2 * p2 + b3 * p3 + b4 * p4 + b5 * p5) }
            observe seen ~ averaged(c, window = 50, error_sd = tau)",
    },
    Family {
        name: "stations in a smooth noise",
        domain: GRID,
        stations: 30,
        priors: &[
            ("range", LogNormal(1.2, 0.4)),
            ("s", HalfNormal(2.0)),
            ("b", Normal(1.0, 0.5)),
            ("tau", LogNormal(-1.5, 0.5)),
        ],
        physics: "species c { diffusion(1)\n decay(1)\n source(b * plants)\n noise(sd = s, range = range) }
            observe seen ~ stationary(c, error_sd = tau)",
    },
    Family {
        name: "stations on a mesh",
        domain: "mesh(shore, max_edge = 2)",
        stations: 20,
        priors: &[MIXING, ("b", HalfNormal(2.0)), ("s", LogNormal(0.0, 0.7)), ("tau", HalfNormal(0.3))],
        physics: "data shore = shapes(\"shore.geojson\", crs = \"none\")
            species c { diffusion(k)\n decay(0.4)\n source(b * plants)\n noise(sd = s) }
            observe seen ~ averaged(c, window = 100, error_sd = tau)",
    },
];

const REPLICATES: usize = 20;

/// Writes a model with its sources and stations at random places, and data at values drawn from its priors.
fn simulate(family: &Family, random: &mut Random) -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    let mut table = |count: usize| {
        let row = |index| {
            let [x, y, value] = [0.0..12.0, 0.0..9.0, 5.0..30.0].map(|range| random.random_range::<f64, _>(range));
            format!("{x},{y},{index},{value}\n")
        };
        format!("x,y,plant,value\n{}", (0..count).map(row).collect::<String>())
    };
    sandbox.write("plants.csv", table(6)).write("seen.csv", table(family.stations));
    let edge = |node: usize| format!("{node},{}\n{node},{}\n", (node + 1) % 60, (node + 7) % 60);
    sandbox.write("edges.csv", format!("from,to\n{}", (0..60).map(edge).collect::<String>()));
    sandbox
        .write("shore.geojson", r#"{"type": "Polygon", "coordinates": [[[0, 0], [12, 0], [12, 9], [0, 9], [0, 0]]]}"#);

    let kind = if family.stations == 0 { "field(\"seen.csv\")" } else { "points(\"seen.csv\", value = \"value\")" };
    let plants = "points(\"plants.csv\", value = \"value\")";
    let mut text = format!("domain {}\ndata seen = {kind}\ndata plants = {plants}\n", family.domain);
    text.extend((0..6).map(|index| format!("data p{index} = {plants} where plant = {index}\n")));
    let mut truth = Vec::new();
    for (name, prior) in family.priors {
        let (prior, value) = prior.draw(random);
        text += &format!("param {name} ~ {prior}\n");
        truth.push(format!("{name}={value}"));
    }
    let (truth, seed) = (truth.join(","), random.random::<u32>().to_string());
    sandbox.write("model.ou", text + family.physics);
    sandbox.succeed(&["simulate", "model.ou", "--at", &truth, "--seed", &seed, "--out", "seen.csv", "--force"]);
    (sandbox, truth)
}

/// The opening words of a warning, without its names and numbers.
fn kind(warning: &str) -> String {
    let words = warning.split_whitespace().filter(|word| word.chars().all(char::is_alphabetic) && *word != "and");
    words.take(5).collect::<Vec<_>>().join(" ")
}

#[test]
#[ignore = "fits 200 models twice"]
fn at_most_one_right_model_in_twenty_draws_a_warning() {
    const METHODS: [&str; 2] = ["mcmc", "map"];
    let count = FAMILIES.len() * REPLICATES;
    let fit = |index: usize| {
        let family = &FAMILIES[index % FAMILIES.len()];
        let (sandbox, truth) = simulate(family, &mut Random::seed_from_u64(index as u64));
        METHODS.map(|method| {
            let summary = sandbox.json(&["run", "model.ou", "--method", method, "--threads", "1", "--no-report"]);
            let said = super::warnings(&summary);
            said.lines()
                .for_each(|warning| println!("model {index}, {}, at {truth}, by {method}: {warning}", family.name));
            said.lines().map(kind).collect::<Vec<_>>()
        })
    };
    let outcomes: Vec<_> = (0..count).into_par_iter().with_max_len(1).map(fit).collect();
    let warned = [0, 1].map(|method| {
        let mut kinds = BTreeMap::<_, usize>::new();
        outcomes.iter().flat_map(|outcome| &outcome[method]).for_each(|kind| *kinds.entry(kind).or_default() += 1);
        let warned = outcomes.iter().filter(|outcome| !outcome[method].is_empty()).count();
        println!("by {}, {warned} of {count} models drew a warning: {kinds:#?}", METHODS[method]);
        warned
    });
    assert!(warned.iter().all(|warned| 20 * warned <= count), "{warned:?} of {count}");
}
