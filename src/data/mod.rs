//! Files in and out. Whatever is read comes back lying on the model's domain.

mod classes;
mod codes;
mod columns;
mod date;
mod field;
mod field_data;
mod foreign;
mod graph;
mod headings;
mod lattice;
mod number;
mod outline;
mod places;
mod plausibility;
mod points;
mod projection;
mod raster;
mod request;
mod selection;
mod shapes;
mod summary;
mod table;
mod text;
mod wording;
mod write;
mod yaml;

#[cfg(test)]
mod tests;

pub(crate) use classes::read_classes;
pub(crate) use date::dates_between;
pub(crate) use field::read_field;
pub(crate) use field_data::FieldData;
pub(crate) use foreign::quieten_contained_panics;
pub(crate) use graph::graph_domain;
pub(crate) use number::{Number, read_number};
pub(crate) use places::PlacesFile;
pub(crate) use points::{Point, Points, read_points};
pub(crate) use raster::projection_file;
pub(crate) use request::Request;
pub(crate) use selection::{Choice, Selection};
pub(crate) use shapes::{Shapes, adjacency_domain, mesh_domain, read_shapes};
pub(crate) use summary::DataSummary;
pub(crate) use text::Text;
pub(crate) use write::{
    Layer, Variable, geotiff_bytes, harmless, inference_data_bytes, netcdf_bytes, unique_names, write_cells_csv,
};
pub(crate) use yaml::{Written, parse_yaml, read_yaml, read_yaml_text, write_yaml};
