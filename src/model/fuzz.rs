//! Feeds the compiler seeded mutations of sound models. `OUMODEL_FUZZ_SECONDS` makes it go on for that long.

use std::panic::catch_unwind;
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::tests::{BASE, folder};
use super::*;

const SEEDS: [&str; 9] = [
    BASE,
    r#"extends "base.ou"
       domain grid(lon = 0 .. 4, lat = 0 .. 1, nx = 2, ny = 2, periodic = "x")
       data u = field("wind.csv", crs = "EPSG:4326")
       param eta ~ log_normal(meanlog = 0, sdlog = 1)
       let wind = vector(u * cos(lat), sin(lon))"#,
    r#"domain grid(x = 0 .. 4, nx = 3, crs = "none")
       data seen = points("sites.csv", value = "level", x = "x")
       param tau ~ half_cauchy(scale = 1)
       species c { advection(vector(min(x, 2)), boundary = "open") }
       observe seen ~ stationary(c, error_sd = tau)"#,
    r#"extends "base.ou"
       remove z -> c
       remove observe seen
       data seen = points("sites.csv", value = "level", label = "year", missing = -9) where year = 2011 .. 2012
       data height = points("sites.csv", value = "height", transform = "log", fill = 0)
       param age ~ student_t(df = 4, location = 1, scale = sqrt(2))
       species z { initial(exp(-((x - 1)^2 + y^2) / 2)) }
       couple z -> c (rate = max(eta, 1), yield = 0.5, consume = false)
       observe seen ~ snapshot(c, time = abs(age), offset = log(height), error_sd = alpha)"#,
    r#"extends "base.ou"
       domain grid(x = 0 .. 4, y = 0 .. 1, nx = 2, ny = 2, mask = cover, periodic = "xy", units = "cells")
       data cover = field("map.csv", value = "cover", x = "x", y = "y")
       param eta ~ inverse_gamma(shape = 3, scale = 2)
       param alpha ~ beta(a = 2, b = 3)
       species c {
           diffusion(gamma * cover, boundary = "absorbing")
           advection(-wind / 2 + vector(1, y), boundary = "closed")
           noise(variance = cover, range = pi)
       }
       observe seen ~ stationary(c, exact = false)"#,
    r#"domain graph("edges.csv")
       data seen = field("nodes.csv", value = "seen")
       param rate ~ uniform(lower = 0, upper = 2)
       species c { advection(rate * flow) }
       observe seen ~ averaged(c, window = 2, exact = true, error_sd = 1)"#,
    r#"domain mesh(pond, max_edge = 2)
       data pond = shapes("pond.geojson", crs = "none")
       data seen = points("sites.csv", value = "level")
       param rate ~ gamma(shape = 2, rate = 1)
       species c { decay(rate * (1 + x)) }
       observe seen ~ stationary(c, error_sd = 1)"#,
    r#"domain grid(x = 0 .. 4, y = 0 .. 1, nx = 2, ny = 2)
       repeat year = 2011 .. 2012
       data seen = points("sites.csv", value = "level") where year = year
       data lift = number("sites.csv", value = "level") where year = year
       data stacks = points("sites.csv", value = "tons", label = "year")
       param spread ~ half_normal(sd = 1)
       param factor ~ log_normal(meanlog = 0, sdlog = spread) per stacks by "year"
       param level ~ normal(mean = lift, sd = 1) per year
       param hidden ~ matern(sd = spread, range = 2) per year
       species c { decay(1)
           source(factor * stacks * (1 + hidden) + point(x = spread, y = 0.5)) }
       observe seen ~ averaged(c, window = 2, offset = level + hidden, error_sd = 1)"#,
    r#"extends "base.ou"
       repeat month = "2011-11" .. "2012-01"
       data pond = shapes("pond.geojson", crs = "none")
       data cover = field("map.csv", value = "cover", fill = 1)
       param eta ~ gamma(shape = 2, rate = 3) per cover
       param alpha ~ half_normal(sd = 1) per pond
       param gamma ~ half_normal(sd = 1) per month"#,
];

const ODD_TOKENS: [&str; 20] = [
    "0", "-1", "1e308", "1e-320", "0.5", "\"\"", "lon", "lat", "true", "−", "“", "σ²", "\u{feff}", "\0", "\r", "\t",
    "#", "..", "->", "\u{301}",
];

/// Words, quoted texts and single marks, each with the spaces after it.
fn tokens(text: &str) -> Vec<&str> {
    let mut rest = text;
    let next = || {
        let length = match rest.chars().next()? {
            '"' => rest[1..].find('"')? + 2,
            first => rest
                .find(|next: char| !next.is_alphanumeric() && next != '_')
                .unwrap_or(rest.len())
                .max(first.len_utf8()),
        };
        let token;
        (token, rest) = rest.split_at(rest.len() - rest[length..].trim_start_matches(' ').len());
        Some(token)
    };
    std::iter::from_fn(next).collect()
}

fn mutant(seed: u64, pool: &[&str], lines: &[&str]) -> String {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let class =
        |token: &str| token.chars().next().map(|first| (first.is_alphabetic(), first.is_numeric(), first == '"'));
    let mut text = tokens(SEEDS.choose(random).unwrap());
    for _ in 0..*[1, 1, 1, 2, 2, 5].choose(random).unwrap() {
        let at = random.random_range(0..text.len());
        match random.random_range(0..8) {
            0 => _ = text.remove(at),
            1 => text.insert(at, pool.choose(random).unwrap()),
            2 => text.extend(["\n", lines.choose(random).unwrap()]),
            // A token of the same class gets past the parser.
            _ => {
                text[at] = pool
                    .choose_iter(random)
                    .unwrap()
                    .take(99)
                    .find(|token| class(token) == class(text[at]))
                    .unwrap_or(&"")
            }
        }
    }
    text.concat()
}

#[test]
fn no_mutant_panics_and_each_refusal_has_a_hint() {
    let folder = folder();
    let pond = r#"{"type": "Polygon", "coordinates": [[[0, 0], [4, 0], [4, 1], [0, 1], [0, 0]]]}"#;
    for (name, text) in
        [("edges.csv", "from,to,flow\n0,1,2\n"), ("nodes.csv", "id,seen\n0,1\n1,2\n"), ("pond.geojson", pond)]
    {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let compile = |text: &str| {
        let path = folder.path().join("mutant.ou");
        std::fs::write(&path, text).unwrap();
        let model = Model::load(&path, &Overrides::default())?;
        Ok((model.dynamics.equations(), model.log_prior(&vec![0.5; model.parameters.len()]))) as Result<_>
    };
    SEEDS.into_iter().for_each(|seed| _ = compile(seed).unwrap());
    let seconds = std::env::var("OUMODEL_FUZZ_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let end = Instant::now() + Duration::from_secs(seconds);
    let pool: Vec<_> = SEEDS.into_iter().flat_map(tokens).chain(ODD_TOKENS.repeat(5)).collect();
    let lines: Vec<_> = SEEDS.iter().flat_map(|seed| seed.split_inclusive('\n')).collect();
    let mut outcomes = [0, 0];
    for seed in (0..).take_while(|&seed| seed < 2000 || Instant::now() < end) {
        let text = mutant(seed, &pool, &lines);
        let outcome = catch_unwind(|| compile(&text).map_err(|error| error.to_string()));
        let outcome = outcome.unwrap_or_else(|_| panic!("mutant {seed} panicked:\n{text}"));
        outcomes[usize::from(outcome.is_err())] += 1;
        if let Err(message) = outcome {
            assert!(message.contains("= hint: "), "mutant {seed}:\n{text}\n{message}");
        }
    }
    println!("{} mutants compiled, and {} were refused", outcomes[0], outcomes[1]);
    assert!(outcomes.iter().all(|&count| count > 50), "{outcomes:?}");
}
