//! A graph that is made from shapes.

use serde_json::json;

use crate::support::{Sandbox, assert_contains, number};

const MODEL: &str = r#"domain graph(districts)
data districts = shapes("districts.geojson", label = "code", crs = "none")
data seen = field("seen.csv")
data plants = points("plants.csv")
param gamma ~ half_normal(sd = 3)
species c {
    diffusion(gamma)
    decay(1)
    source(plants)
    noise(sd = 1)
}
observe seen ~ stationary(c)
"#;

#[test]
fn it_is_the_graph_of_its_borders_in_every_command() {
    let sandbox = Sandbox::new();
    let district = |(code, [x, y]): (&str, [i32; 2])| {
        let ring = [[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]];
        json!({"properties": {"code": code}, "geometry": {"type": "Polygon", "coordinates": [ring]}})
    };
    let features = [("a", [0, 0]), ("b", [1, 0]), ("c", [0, 1]), ("d", [1, 1])].map(district);
    sandbox.write("districts.geojson", json!({ "features": features }).to_string()).write("model.ou", MODEL);
    sandbox.write("seen.csv", "id,v\nd,1\nc,2\nb,1.5\na,4\n").write("plants.csv", "x,y,tons\n0.9,0.9,8\n");
    sandbox.write("edges.csv", "from,to\na,b\na,c\nb,d\nc,d\n").write("at-nodes.csv", "id,tons\na,8\n");
    sandbox.write(
        "listed.ou",
        "extends \"model.ou\"\ndomain graph(\"edges.csv\")\ndata plants = points(\"at-nodes.csv\")",
    );
    let [own, listed] = ["model.ou", "listed.ou"]
        .map(|model| number(&sandbox.json(&["eval", model, "--at", "gamma=1"])["log_likelihood"]));
    assert!((own - listed).abs() < 1e-12, "{own} against {listed}");
    assert_contains(
        &sandbox.succeed(&["data", "model.ou", "seen"]).stdout,
        "id,x,y,value\na,0.5,0.5,4\nb,1.5,0.5,1.5\n",
    );

    sandbox.succeed(&["run", "model.ou", "--method", "map"]);
    assert_contains(&sandbox.read("runs/model/report.html"), "data:image/png");
    sandbox.succeed(&["scenario", "runs/model", "--each", "plants", "--regions", "districts", "--no-report"]);
    let regions = sandbox.read("runs/model/scenarios/regions.csv");
    let reductions = regions.lines().skip(1).map(|row| row.split(',').nth(2).unwrap().parse::<f64>().unwrap());
    assert!((reductions.sum::<f64>() - 8.0).abs() < 1e-9, "{regions}");
    sandbox.write("districts.geojson", json!({ "features": features[..3] }).to_string());
    assert_contains(&sandbox.refused(&["fields", "runs/model"]), "districts");
}
