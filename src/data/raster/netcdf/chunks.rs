//! Datasets of HDF5 that may grow to a fixed size. Their chunks are numbered as if they had reached it, and
//! `hdf5-reader` numbers them by the present size, so they are gathered here.

use std::ops::Range;

use hdf5_reader::error::Result;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{ByteOrder, Datatype, FilterRegistry, Hdf5File, chunk_index, filters, fixed_array};

pub(super) const MOST_BYTES_AT_ONCE: usize = 1 << 30;

pub(super) struct Chunks<'a> {
    file: &'a Hdf5File,
    index_address: u64,
    /// The chunks follow each other, with no index.
    is_implicit: bool,
    shape: Vec<u32>,
    full_size: Vec<u64>,
    filters: Vec<FilterDescription>,
    kind: Datatype,
    fill: Option<Vec<u8>>,
}

fn invalid(cause: &str) -> hdf5_reader::error::Error {
    std::io::Error::other(cause).into()
}

impl<'a> Chunks<'a> {
    /// `None` for a dataset that `hdf5-reader` reads rightly.
    pub fn of(file: &'a Hdf5File, name: &str) -> Option<Self> {
        let dataset = file.dataset(name).ok()?;
        let full_size = dataset.max_dims().filter(|most| most.get(1..) != dataset.shape().get(1..))?.to_vec();
        let (mut index, mut filters) = (None, Vec::new());
        for message in &file.get_or_parse_header(dataset.address()).ok()?.messages {
            match message {
                HdfMessage::FilterPipeline(pipeline) => filters.clone_from(&pipeline.filters),
                HdfMessage::DataLayout(message) => {
                    if let DataLayout::Chunked { address, chunk_indexing: Some(indexing), .. } = &message.layout
                        && matches!(indexing, ChunkIndexing::Implicit | ChunkIndexing::FixedArray { .. })
                    {
                        index = Some((*address, matches!(indexing, ChunkIndexing::Implicit)));
                    }
                }
                _ => {}
            }
        }
        let (index_address, is_implicit) = index.filter(|&(address, _)| address != u64::MAX)?;
        let (kind, fill) = (dataset.dtype().clone(), dataset.fill_value().and_then(|fill| fill.value.clone()));
        Some(Self { file, index_address, is_implicit, shape: dataset.chunks()?, full_size, filters, kind, fill })
    }

    /// The bytes in a number, their order, and whether it is a signed integer, an unsigned one, or neither.
    fn layout(&self) -> Result<(usize, ByteOrder, Option<bool>)> {
        match self.kind {
            Datatype::FixedPoint { size: size @ 1..=8, signed, byte_order } => {
                Ok((size.into(), byte_order, Some(signed)))
            }
            Datatype::FloatingPoint { size: size @ (4 | 8), byte_order } => Ok((size.into(), byte_order, None)),
            _ => Err(invalid("its type of number is not read")),
        }
    }

    pub fn window(&self, ranges: &[Range<usize>], registry: &FilterRegistry) -> Result<Vec<f64>> {
        let (size, order, signed) = self.layout()?;
        let number = |bytes: &[u8]| {
            let join = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
            let bits =
                if order == ByteOrder::BigEndian { bytes.iter().fold(0, join) } else { bytes.iter().rfold(0, join) };
            match (signed, 64 - 8 * size) {
                (Some(true), spare) => ((bits << spare) as i64 >> spare) as f64,
                (Some(false), _) => bits as f64,
                (None, 0) => f64::from_bits(bits),
                (None, _) => f32::from_bits(bits as u32).into(),
            }
        };
        let shape: Vec<_> = self.shape.iter().map(|&length| length as usize).collect();
        let chunk_bytes = shape.iter().fold(size, |bytes, &length| bytes.saturating_mul(length));
        if shape.len() != ranges.len() || !(1..=MOST_BYTES_AT_ONCE).contains(&chunk_bytes) {
            return Err(invalid("its chunks have an impossible size"));
        }
        let [first, last]: [Vec<_>; 2] = [false, true].map(|is_last| {
            let end = |range: &Range<usize>| if is_last { range.end.saturating_sub(1) } else { range.start };
            ranges.iter().zip(&shape).map(|(range, length)| (end(range) / length) as u64).collect()
        });
        let Self { file, index_address: address, full_size, .. } = self;
        let (storage, block, bounds) = (file.storage(), file.superblock(), Some((&first[..], &last[..])));
        let entries = match self.is_implicit {
            true => chunk_index::collect_implicit_chunk_entries(
                *address,
                full_size,
                &self.shape,
                size,
                bounds,
                storage.len(),
            ),
            false => fixed_array::collect_fixed_array_chunk_entries_storage(
                storage,
                *address,
                block.offset_size,
                block.length_size,
                full_size,
                &self.shape,
                bounds,
            ),
        };
        let blank = self.fill.as_deref().filter(|fill| fill.len() == size).map_or(0.0, number);
        let mut values = vec![blank; ranges.iter().map(Range::len).product()];
        for entry in entries? {
            let packed =
                storage.read_range(entry.address, if entry.size > 0 { entry.size as usize } else { chunk_bytes })?;
            let (mask, most) = (entry.filter_mask, Some(chunk_bytes + 1));
            let bytes =
                filters::apply_pipeline_with_limit(packed.as_ref(), &self.filters, mask, size, Some(registry), most)?;
            if bytes.len() != chunk_bytes {
                return Err(invalid("one of its chunks has the wrong size"));
            }
            // Where each value that is wanted lies in the chunk, and where in the window.
            let mut places = vec![(0, 0)];
            for ((range, &length), &offset) in ranges.iter().zip(&shape).zip(&entry.offsets) {
                let (offset, outer) = (offset as usize, std::mem::take(&mut places));
                for (own, wanted) in outer {
                    let shared = range.start.max(offset)..range.end.min(offset + length);
                    places
                        .extend(shared.map(|at| (own * length + at - offset, wanted * range.len() + at - range.start)));
                }
            }
            places.into_iter().for_each(|(own, wanted)| values[wanted] = number(&bytes[own * size..][..size]));
        }
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use hdf5_reader::checksum::jenkins_lookup3;

    use super::*;

    fn wide(numbers: &[u64]) -> Vec<u8> {
        numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
    }

    fn sealed(parts: &[&[u8]]) -> Vec<u8> {
        let bytes = parts.concat();
        [&bytes[..], &jenkins_lookup3(&bytes).to_le_bytes()].concat()
    }

    fn header(messages: &[(u8, Vec<u8>)]) -> Vec<u8> {
        let framed = |(kind, data): &(u8, Vec<u8>)| [&[*kind, data.len() as u8, 0, 0], &data[..]].concat();
        let body: Vec<_> = messages.iter().flat_map(framed).collect();
        sealed(&[b"OHDR\x02\x00", &[body.len() as u8], &body])
    }

    /// The bytes 1 to 16 as `v`, of 4 x 4 that may grow to 4 x 8, in chunks of 2 x 2 under a fixed array.
    fn growing() -> Vec<u8> {
        const NONE: u64 = u64::MAX;
        let [root, dataset, array, block, data] = [100, 200, 400, 500, 600];
        let space = [&[2, 2, 1, 1], &wide(&[4, 4, 4, 8])[..]].concat();
        let layout = [&[4, 2, 0, 3, 1, 2, 2, 1, 3, 10], &wide(&[array])[..]].concat();
        let chunks = wide(&[array, data, data + 4, NONE, NONE, data + 8, data + 12, NONE, NONE]);
        let parts = [
            (0, sealed(&[b"\x89HDF\r\n\x1a\n\x03\x08\x08\x00", &wide(&[0, NONE, data + 16, root])])),
            (root, header(&[(6, [&b"\x01\x00\x01v"[..], &wide(&[dataset])].concat())])),
            (dataset, header(&[(1, space), (3, vec![0x10, 0, 0, 0, 1, 0, 0, 0, 0, 0, 8, 0]), (8, layout)])),
            (array, sealed(&[b"FAHD\x00\x00\x08\x0a", &wide(&[8, block])])),
            (block, sealed(&[b"FADB\x00\x00", &chunks])),
            (data, vec![1, 2, 5, 6, 3, 4, 7, 8, 9, 10, 13, 14, 11, 12, 15, 16]),
        ];
        parts.into_iter().fold(Vec::new(), |mut file, (address, bytes)| {
            file.resize(address as usize, 0);
            [file, bytes].concat()
        })
    }

    #[test]
    fn chunks_are_numbered_by_the_size_that_a_dataset_may_grow_to() {
        let file = Hdf5File::from_vec(growing()).unwrap();
        let window = Chunks::of(&file, "v").unwrap().window(&[1..4, 1..3], &FilterRegistry::new()).unwrap();
        assert_eq!(window, [6.0, 7.0, 10.0, 11.0, 14.0, 15.0]);
    }
}
