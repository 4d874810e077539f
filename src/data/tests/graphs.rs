use std::path::Path;

use super::*;

pub(super) const EDGES: &str = "from,to,weight,flow\na,b,2,1.5\nb,a,2,0.5\nc,b,1,-3\n";
pub(super) const NODES: &str = "id,x,y,volume,outflow\na,0,0,1,\nb,1,0,2,0\nc,1,2,4,3\n";
pub(super) const NEIGHBOURS: &str = "0 4 tracts id\n0 1\n1\n1 2\n0 2\n2 1\n1\n3 0\n\n";

/// Without its notes.
pub(super) fn graph_domain(edges: &Path, nodes: Option<&Path>) -> Result<Domain> {
    super::graph_domain(&super::Request::new(edges), nodes.map(super::Request::new).as_ref(), &mut Vec::new())
}

fn graph(edges: &str, nodes: &str) -> Result<Domain> {
    let folder = Folder::new();
    graph_domain(&folder.save("edges.csv", edges).path, Some(&folder.save("nodes.csv", nodes).path))
}

#[test]
fn a_pair_listed_both_ways_diffuses_once_and_carries_both_flows() {
    let river = graph(EDGES, NODES).unwrap();
    let faces: Vec<_> = river.faces.iter().map(|face| (face.from, face.to, face.conductance, face.flow)).collect();
    assert_eq!(faces, [(0, 1, 2.0, 1.5), (1, 0, 0.0, 0.5), (2, 1, 1.0, -3.0)]);
    assert_eq!(river.rim.iter().map(|face| (face.cell, face.flow)).collect::<Vec<_>>(), [(2, 3.0)]);
    assert_eq!(river.volumes, [1.0, 2.0, 4.0]);
}

#[test]
fn faults_in_a_graph_name_their_row() {
    assert_refused(graph(&EDGES.replace("b,a,2", "b,a,3"), NODES), "row 3: the weight 3 differs");
    assert_refused(graph(&EDGES.replace("b,a", "a,b"), NODES), "row 3: the edge repeats row 2");
    assert_refused(graph(&EDGES.replace("c,b", "d,b"), NODES), "row 4, column `from`: `d` is not a node");
    assert_refused(graph(EDGES, &NODES.replace("1,2,4", "1,2,0")), "row 4, column `volume`");
    assert_refused(graph(EDGES, &NODES.replace("c,", "a,")), "also the id in row 2");
}

#[test]
fn data_join_by_id_or_by_the_nearest_node() {
    let (folder, river) = (Folder::new(), graph(EDGES, NODES).unwrap());
    let field = read_field(&folder.save("f.csv", "ID,v\nc,3\na,1\nz,9\n"), &river).unwrap();
    assert_close(&field.values, &[1.0, NA, 3.0], 0.0);
    assert_noted(&field.summary, "1 of 3 rows");
    let points = read_points(&folder.save("p.csv", "id,x,y,v\n7,0.8,0.4,1\n8,0.9,1.5,8\n9,50,50,1\n"), &river).unwrap();
    assert_eq!(points.density(&river), [0.0, 0.5, 2.0]);
    let values = [0.1, NA, 1e-300];
    assert_close(&read_field(&folder.save("f.csv", cells_csv(&river, &values)), &river).unwrap().values, &values, 0.0);
}

#[test]
fn ids_match_however_a_program_spelled_the_number() {
    let folder = Folder::new();
    let edges = folder.save("edges.csv", "from,to\n1e+05,7.0\n7,100000\n7,2E5\n200000,7\n");
    let domain = graph_domain(&edges.path, None).unwrap();
    assert_eq!((domain.cell_count(), domain.faces.len()), (4, 3));
    let field = read_field(&folder.save("f.csv", "id,v\n100000,1\n007,2\n2e+05,4\n"), &domain).unwrap();
    assert_close(&field.values, &[1.0, 2.0, NA, 4.0], 0.0);
    assert_eq!(graph("from,to\n01,001\n", "id\n01\n001\n").unwrap().as_graph().unwrap().node("1"), None);
}

#[test]
fn neighbour_files_number_their_nodes_like_rows() {
    let folder = Folder::new();
    let read = |text: &str| graph_domain(&folder.save("tracts.gal", text).path, None);
    let tracts = read(NEIGHBOURS).unwrap();
    assert_eq!((tracts.cell_count(), tracts.faces.len()), (4, 2));
    assert_eq!(read_field(&folder.save("f.csv", "cases\n5\n6\n7\n8\n"), &tracts).unwrap().values, [5.0, 6.0, 7.0, 8.0]);
    assert_eq!(read_points(&folder.save("f.csv", "cases\n5\n6\n7\n8\n"), &tracts).unwrap().points[2].cell, 2);
    assert_refused(read_field(&folder.save("f.csv", "cases\n5\n6\n7\n"), &tracts), "no column `id`");
    assert_refused(read(&NEIGHBOURS.replace("0 2", "0")), "line 4");
    assert_refused(read(&NEIGHBOURS.replace("0 4", "0 5")), "promises 5 nodes");
}
