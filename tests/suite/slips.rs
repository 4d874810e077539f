//! The message for each ordinary slip. A snapshot shows the source above what the command says about it.

use crate::support::Sandbox;

/// A sound model, which each slip spoils in one place.
const MODEL: &str = r#"domain grid(x = 0 .. 3, y = 0 .. 2, nx = 3, ny = 2)
data seen = field("map.csv", value = "seen")
data plants = points("plants.csv", value = "tons")
param gamma ~ half_normal(sd = 10)
let delta = 2
species c {
    diffusion(gamma)
    decay(delta)
    source(plants)
    noise(variance = 1)
}
observe seen ~ averaged(c, window = 1)
"#;

pub fn sound_model() -> Sandbox {
    let sandbox = Sandbox::new();
    let map = "x,y,seen,cover,holed\n0.5,0.5,1,1,1\n1.5,0.5,2,0,1\n2.5,0.5,3,2,\n0.5,1.5,4,3,1\n1.5,1.5,5,1,1\n2.5,1.5,6,1,1\n";
    sandbox.write("model.ou", MODEL).write("map.csv", map);
    sandbox.write("plants.csv", "x,y,tons,height\n0.2,0.2,10,3\n0.4,0.4,5,\n2.5,1.5,7,1\n");
    sandbox.write("edges.csv", "from,to\n0,1\n1,2\n").write("nodes.csv", "id,seen\n0,1\n1,3\n2,2\n");
    sandbox
}

fn snapshot(name: &str, source: &str) {
    let message = sound_model().write("slip.ou", source).refused(&["check", "slip.ou"]);
    assert!(message.contains("= hint: "), "{message}");
    insta::with_settings!({ prepend_module_to_snapshot => false, snapshot_path => "slips", omit_expression => true }, {
        insta::assert_snapshot!(name, format!("{}\n\n{message}", source.trim_end()));
    });
}

/// Each case replaces a part of the sound model.
macro_rules! slips {
    ($($name:ident: $sound:literal => $slip:literal,)*) => {$(
        #[test]
        fn $name() {
            assert!(MODEL.contains($sound));
            snapshot(stringify!($name), &MODEL.replacen($sound, $slip, 1));
        }
    )*};
}

/// Each case extends the sound model.
macro_rules! variants {
    ($($name:ident: $slip:literal,)*) => {$(
        #[test]
        fn $name() {
            snapshot(stringify!($name), concat!("extends \"model.ou\"\n", $slip));
        }
    )*};
}

slips! {
    misspelt_keyword: "param" => "parameter",
    missing_keyword: "let delta" => "delta",
    unclosed_bracket: "diffusion(gamma)" => "diffusion(gamma",
    unclosed_block: "}" => "",
    unclosed_quote: "\"seen\")" => "\"seen)",
    extra_bracket: "decay(delta)" => "decay(delta))",
    missing_comma: "nx = 3," => "nx = 3",
    equals_for_tilde: "gamma ~" => "gamma =",
    missing_operator: "decay(delta)" => "decay(2 delta)",
    missing_operand: "decay(delta)" => "decay(delta *)",
    operator_starts_line: "delta = 2" => "delta = 2\n    + 1",
    double_star: "delta = 2" => "delta = 2 ** 3",
    decimal_comma: "delta = 2" => "delta = 2,5",
    thousands_comma: "sd = 10" => "sd = 10,000",
    semicolon: "delta = 2" => "delta = 2;",
    slash_comment: "let delta" => "// deposition\nlet delta",
    colon_range: "0 .. 3" => "0:3",
    terms_added: "(gamma)\n    decay" => "(gamma) + decay",
    let_in_a_species: "    decay" => "    let rate = 2\n    decay",
    superscript_power: "decay(delta)" => "decay(delta²)",
    unquoted_file: "\"plants.csv\"" => "plants.csv",
    absent_file: "plants.csv" => "data/sources.csv",
    unquoted_column: "\"tons\"" => "tons",
    misspelt_name: "decay(delta)" => "decay(detla)",
    undeclared_name: "decay(delta)" => "decay(kappa)",
    misspelt_term: "diffusion" => "difusion",
    misspelt_prior: "half_normal" => "halfnormal",
    misspelt_law: "averaged" => "average",
    misspelt_option: "window" => "windw",
    misspelt_choice: "(gamma)" => "(gamma, boundary = \"absorbent\")",
    unknown_axis: "(gamma)" => "(gamma, along = \"z\")",
    unquoted_axis: "(gamma)" => "(gamma, along = x)",
    unknown_form: "decay(delta)" => "advection(vector(1, 0), form = \"advective\")",
    outside_of_closed_diffusion: "(gamma)" => "(gamma, outside = 1)",
    outside_of_closed_advection: "decay(delta)" => "advection(vector(1, 0), boundary = \"closed\", outside = 1)",
    unknown_function: "delta = 2" => "delta = ln(2)",
    unnamed_prior_argument: "sd = 10" => "10",
    scale_for_rate: "half_normal(sd = 10)" => "gamma(shape = 2, scale = 1)",
    negative_prior_sd: "sd = 10" => "sd = -10",
    reversed_uniform: "half_normal(sd = 10)" => "uniform(lower = 5, upper = 1)",
    named_first_argument: "decay(delta)" => "decay(rate = delta)",
    missing_window: ", window = 1" => "",
    variance_and_sd: "variance = 1" => "variance = 1, sd = 1",
    declared_twice: "let delta = 2" => "let delta = 2\nlet gamma = 1",
    cycle_of_lets: "delta = 2" => "delta = 1 / lifetime\nlet lifetime = 1 / delta",
    species_in_expression: "decay(delta)" => "decay(delta * c)",
    speed_for_velocity: "decay(delta)" => "advection(delta)",
    velocity_for_rate: "decay(delta)" => "decay(vector(1, 0))",
    field_for_scalar: "window = 1" => "window = x",
    divided_by_zero: "delta = 2" => "delta = 1 / (2 - 2)",
    negative_diffusion: "(gamma)" => "(-1)",
    negative_variance_in_places: "variance = 1" => "variance = x - 1",
    nothing_random: "    noise(variance = 1)\n" => "",
    reversed_extent: "0 .. 3" => "3 .. 0",
    cell_size_for_count: "nx = 3" => "nx = 0.5",
    no_domain: "domain" => "# domain",
    no_observe: "observe" => "# observe",
    data_and_species_swapped: "seen ~ averaged(c" => "c ~ averaged(seen",
}

variants! {
    second_extends: "extends \"model.ou\"",
    remove_misspelt: "remove plant",
    removed_but_used: "remove delta",
    bound_with_parameter: "param delta ~ uniform(lower = 0, upper = gamma)",
    coupled_to_itself: "couple c -> c (rate = 1)",
    coupling_without_rate: "species d { decay(1) }\ncouple c -> d",
    two_laws: "observe plants ~ stationary(c, error_sd = 1)",
    two_windows: "observe plants ~ averaged(c, window = 2, error_sd = 1)",
    two_stations_in_a_cell: "remove observe seen\nobserve plants ~ averaged(c, window = 1)",
    log_of_a_zero_cell: "data cover = field(\"map.csv\", value = \"cover\")\nlet delta = gamma * log(cover)",
    missing_coefficient: "data delta = field(\"map.csv\", value = \"holed\")",
    missing_source: "data plants = points(\"plants.csv\", value = \"height\")",
    points_offset_for_a_field: "observe seen ~ averaged(c, window = 1, offset = plants)",
    axis_on_a_graph: "domain graph(\"edges.csv\")\ndata seen = field(\"nodes.csv\")\nspecies c { diffusion(1, along = \"x\")\n noise(sd = 1) }",
    second_axis_on_a_line: "domain grid(x = 0 .. 3, nx = 3)\nspecies c { diffusion(1, along = \"y\") }",
    outside_of_a_graph: "domain graph(\"edges.csv\")\nspecies c { advection(flow, outside = 1) }",
    outside_of_a_periodic_axis: "domain grid(x = 0 .. 3, y = 0 .. 2, nx = 3, ny = 2, periodic = \"x\")\nspecies c {\n    diffusion(1, along = \"x\", boundary = \"absorbing\", outside = 1)\n    noise(sd = 1)\n}",
    tracer_that_nothing_renews: "species c {\n    advection(vector(x - 1.5, 0), form = \"tracer\")\n    decay(max(y - 1, 0))\n    noise(sd = 1)\n}",
    loop_for_repeat: "for year = 2003 .. 2005",
    list_of_repeats: "repeat year = 2003, 2005",
    dash_in_a_repeat: "repeat year = 2003-2005",
    unquoted_months: "repeat month = 2011-01 .. 2011-12",
    two_repeats: "repeat year = 2003 .. 2005\nrepeat run = 1 .. 3",
    group_before_its_prior: "param f per plants ~ normal(mean = 1, sd = 1)",
    group_as_an_argument: "param f ~ normal(mean = 1, sd = 1, per = plants)",
    quoted_group: "param f ~ normal(mean = 1, sd = 1) per \"plants\"",
    group_per_a_column: "param f ~ normal(mean = 1, sd = 1) per height",
    row_without_a_group: "param f ~ normal(mean = 1, sd = 1) per plants by \"height\"",
    indexed_group: "param f ~ normal(mean = 1, sd = 1) per plants\nlet delta = f[1]",
    group_without_its_points: "param delta ~ half_normal(sd = 1) per plants",
    prior_of_itself: "param delta ~ normal(mean = delta, sd = 1)",
    signed_sd: "param a ~ normal(mean = 0, sd = 1)\nparam delta ~ half_normal(sd = a)",
    matern_as_a_function: "let plants = matern(sd = 1, range = 2)",
    latent_field_under_a_function: "param h ~ matern(sd = 1, range = 2)\nlet plants = exp(h)",
    latent_field_in_a_rate: "param delta ~ matern(sd = 1, range = 2)",
    points_for_point: "let plants = points(x = 1, y = 1)",
    point_outside: "let plants = point(x = 9, y = 1)",
    observed_number: "data seen = number(\"plants.csv\", value = \"tons\")",
    matern_on_a_graph: "domain graph(\"edges.csv\")\nspecies c { noise(sd = 1, range = 2) }",
}
