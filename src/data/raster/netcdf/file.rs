//! The variables of a NetCDF file. The only module that uses `netcdf-reader`.

use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::{FilterRegistry, Hdf5File};
use netcdf_reader::{NcFile, NcMetadataMode, NcOpenOptions, NcSliceInfo, NcSliceInfoElem};

use super::Packing;
use super::chunks::{Chunks, MOST_BYTES_AT_ONCE};
use super::role::{bounded_name, role};
use super::variable::{Storage, Variable, collect};
use crate::data::foreign::damaged;
use crate::diagnostic::{Diagnostic, Result};

pub(super) const KIND: &str = "NetCDF file";
/// The most values in a variable of coordinates, which is read whole.
pub(super) const MOST_COORDINATES: usize = 30_000_000;
const ZSTANDARD: u16 = 32015;
/// The numbers of the filters of HDF5 that `hdf5-reader` lacks, as its errors give them.
const UNREAD: [(&str, &str); 6] = [
    ("307", "bzip2"),
    ("32000", "LZF"),
    ("32001", "Blosc"),
    ("32004", "LZ4"),
    ("32008", "bitshuffle"),
    ("32013", "ZFP"),
];

pub(super) struct File {
    pub name: String,
    pub variables: Vec<Variable>,
    /// The file's own attributes, as those of a variable without a name.
    pub globals: Variable,
    reader: NcFile,
    /// The same file, if it is NetCDF 4.
    hdf5: Option<Hdf5File>,
}

fn filters() -> FilterRegistry {
    let mut filters = FilterRegistry::new();
    filters.register(
        ZSTANDARD,
        Box::new(|_, packed, _| {
            let (decoder, mut bytes) = (ruzstd::decoding::StreamingDecoder::new(packed), Vec::new());
            decoder.map_err(std::io::Error::other)?.take(MOST_BYTES_AT_ONCE as u64).read_to_end(&mut bytes)?;
            Ok(bytes)
        }),
    );
    filters
}

fn options() -> NcOpenOptions {
    NcOpenOptions {
        metadata_mode: NcMetadataMode::Lossy,
        filter_registry: Some(filters()),
        max_chunk_bytes: MOST_BYTES_AT_ONCE,
        max_read_bytes: MOST_BYTES_AT_ONCE,
        ..NcOpenOptions::default()
    }
}

impl File {
    pub fn open(path: &Path, unpacked: Option<Vec<u8>>) -> Result<Self> {
        let name = path.display().to_string();
        let (reader, hdf5) = match unpacked.map(Arc::<[u8]>::from) {
            Some(bytes) => (NcFile::from_owner(bytes.clone(), options()), Hdf5File::from_shared_bytes(bytes)),
            None => (NcFile::open_with_options(path, options()), Hdf5File::open(path)),
        };
        let (reader, mut variables) = (reader.map_err(|error| damaged(&name, KIND, error))?, Vec::new());
        let root = reader.root_group().map_err(|error| damaged(&name, KIND, error))?;
        collect(root, "", &mut variables);
        let attributes = root.attributes.clone();
        let globals = Variable { name: String::new(), dimensions: Vec::new(), storage: Storage::Other, attributes };
        Ok(Self { name, variables, globals, reader, hdf5: hdf5.ok() })
    }

    /// The one that an attribute of `variable` names.
    pub fn relative(&self, variable: &Variable, name: &str) -> Option<&Variable> {
        self.around(variable).into_iter().find(|other| other.short_name() == name).or_else(|| self.variable(name))
    }

    /// The variable with the bounds of a coordinate's cells.
    pub fn bounds_of(&self, coordinate: &Variable) -> Option<&Variable> {
        let is_alike = |other: &&Variable| {
            bounded_name(other) == Some(coordinate.short_name())
                && other.dimensions.first() == coordinate.dimensions.first()
        };
        let named = ["bounds", "edges"].iter().find_map(|it| self.relative(coordinate, &coordinate.text(it)?));
        named.or_else(|| self.around(coordinate).into_iter().find(is_alike)).filter(|bounds| bounds.is_numeric())
    }

    /// The two ends of each of `count` cells, unless the variable has another shape.
    pub fn bounds(&self, bounds: &Variable, count: usize) -> Result<Option<Vec<[f64; 2]>>> {
        let lengths: Vec<_> = bounds.dimensions.iter().map(|dimension| dimension.length).collect();
        // How far apart the cells are stored, and the two ends of one.
        let (stride, across) = match lengths[..] {
            [.., cells, 2] if cells == count => (2, 1),
            [2, cells] if cells == count => (1, count),
            [edges] if edges == count + 1 => (1, 1),
            _ => return Ok(None),
        };
        let ends = self.coordinates(bounds, 2)?;
        Ok(Some((0..count).map(|cell| [ends[cell * stride], ends[cell * stride + across]]).collect()))
    }

    /// By its whole name, or failing that in any group and any letter case.
    pub fn variable(&self, name: &str) -> Option<&Variable> {
        let name = name.trim_start_matches('/');
        let alike: Vec<_> =
            self.variables.iter().filter(|variable| variable.short_name().eq_ignore_ascii_case(name)).collect();
        self.variables
            .iter()
            .find(|variable| variable.name == name)
            .or(alike.first().copied().filter(|_| alike.len() == 1))
    }

    /// Those in a variable's own group, then those in the groups around it, then the rest.
    pub fn around(&self, variable: &Variable) -> Vec<&Variable> {
        let mut others: Vec<_> = self.variables.iter().filter(|other| other.name != variable.name).collect();
        others.sort_by_key(|other| {
            std::cmp::Reverse(variable.group().starts_with(other.group()).then(|| other.group().len()))
        });
        others
    }

    /// Whether a variable only describes others.
    pub fn is_auxiliary(&self, variable: &Variable) -> bool {
        let roles = ["coordinates", "bounds", "climatology", "ancillary_variables"];
        role(variable).is_some()
            || matches!(&variable.dimensions[..], [only] if only.name == variable.short_name())
            || self.variables.iter().any(|other| roles.iter().any(|role| other.lists(role, variable)))
    }

    /// The length along one dimension of the chunks in which a variable is stored.
    pub fn chunk_length(&self, variable: &Variable, position: usize) -> Option<usize> {
        let chunks = self.hdf5.as_ref()?.dataset(&variable.name).ok()?.chunks()?;
        chunks.get(position).map(|&length| length as usize)
    }

    pub fn window(&self, variable: &Variable, ranges: &[Range<usize>], packing: &Packing) -> Result<Vec<f64>> {
        let mut values = self.stored(variable, ranges)?;
        packing.unpack(&mut values);
        Ok(values)
    }

    pub fn coordinate_window(&self, variable: &Variable, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        self.window(variable, ranges, &Packing::of_coordinates(variable))
    }

    fn unreadable(&self, variable: &Variable, error: impl std::fmt::Display) -> Diagnostic {
        let cause = error.to_string();
        let numbers: Vec<_> = cause.split(|letter: char| !letter.is_ascii_digit()).collect();
        match UNREAD.iter().find(|(id, _)| cause.contains("filter") && numbers.contains(id)) {
            Some((_, filter)) => Diagnostic::input(format!(
                "`{}` in `{}` is compressed by {filter}, which is not read",
                variable.name, self.name
            ))
            .hint("save it again, as with `nccopy -d 1`"),
            None => damaged(&self.name, KIND, cause),
        }
    }

    /// A window's numbers before they are unpacked.
    pub fn stored(&self, variable: &Variable, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        if let Some(chunks) = self.hdf5.as_ref().and_then(|file| Chunks::of(file, &variable.name)) {
            return chunks.window(ranges, &filters()).map_err(|error| self.unreadable(variable, error));
        }
        let slice =
            |range: &Range<usize>| NcSliceInfoElem::Slice { start: range.start as u64, end: range.end as u64, step: 1 };
        let stored = match ranges {
            [] => self.reader.read_variable_as_f64(&variable.name),
            _ => self.reader.read_variable_slice_as_f64(
                &variable.name,
                &NcSliceInfo { selections: ranges.iter().map(slice).collect() },
            ),
        };
        let stored = stored.map_err(|error| self.unreadable(variable, error))?;
        if stored.len() != ranges.iter().map(Range::len).product::<usize>() {
            return Err(damaged(
                &self.name,
                KIND,
                format!("`{}` has fewer values than its dimensions say", variable.name),
            ));
        }
        Ok(stored.iter().copied().collect())
    }

    /// The values along a variable's last `dimensions`, at the start of any before them.
    pub fn coordinates(&self, variable: &Variable, dimensions: usize) -> Result<Vec<f64>> {
        let leading = variable.dimensions.len().saturating_sub(dimensions);
        let ranges = variable
            .dimensions
            .iter()
            .enumerate()
            .map(|(position, it)| 0..if position < leading { 1 } else { it.length });
        let ranges: Vec<_> = ranges.collect();
        self.check_size(variable, ranges.iter().map(Range::len))?;
        self.coordinate_window(variable, &ranges)
    }

    pub fn labels(&self, variable: &Variable) -> Result<Vec<String>> {
        self.check_size(variable, variable.dimensions.iter().map(|dimension| dimension.length))?;
        self.reader.read_variable_as_strings(&variable.name).map_err(|error| damaged(&self.name, KIND, error))
    }

    pub fn check_size(&self, variable: &Variable, lengths: impl Iterator<Item = usize>) -> Result<()> {
        if lengths.fold(1, usize::saturating_mul) <= MOST_COORDINATES {
            return Ok(());
        }
        let (name, file) = (&variable.name, &self.name);
        Err(Diagnostic::input(format!("`{name}` in `{file}` is above the limit of {MOST_COORDINATES} coordinates")))
    }
}
