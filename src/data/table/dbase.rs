//! The attributes of a shapefile, in a `.dbf`. Its cells are text of fixed width, and are kept as they are spelled,
//! so that one odd field does not spoil the others.

use encoding_rs::Encoding;

use super::{Mark, Table};
use crate::data::Request;
use crate::data::foreign::damaged;
use crate::data::text::{decode_mixed, encoding_named, guessed, read_text};
use crate::diagnostic::Result;
use crate::memory;

/// The language drivers that stand for one Windows code page. Those for western Europe are left out:
/// programs write them by default, whatever the text is in.
const DRIVERS: [(u8, u16); 17] = [
    (0x13, 932),
    (0x26, 866),
    (0x4d, 936),
    (0x4e, 949),
    (0x4f, 950),
    (0x50, 874),
    (0x65, 866),
    (0x78, 950),
    (0x79, 949),
    (0x7a, 936),
    (0x7b, 932),
    (0x7c, 874),
    (0xc8, 1250),
    (0xc9, 1251),
    (0xca, 1254),
    (0xcb, 1253),
    (0xcc, 1257),
];

/// The encoding that a `.cpg` file names, as in `UTF-8`, `ANSI 1251` or `88591`.
pub(in crate::data) fn code_page(text: &str) -> String {
    let name = text.trim().trim_start_matches("ISO").trim_start_matches([' ', '-']);
    name.strip_prefix("8859").map_or(name.into(), |part| format!("iso-8859-{}", part.trim_start_matches(['-', '_'])))
}

/// For a `.dbf` that is read on its own: the request's encoding, or that of a `.cpg` beside it.
pub(super) fn declared_encoding(request: &Request) -> Result<Option<String>> {
    let beside = ["cpg", "CPG"]
        .into_iter()
        .filter_map(|ending| Some(request.on_disk()?.with_extension(ending)))
        .find(|path| path.is_file());
    let page = beside.map(|path| read_text(&path)).transpose()?.map(|text| code_page(&text));
    Ok(request.encoding.clone().or(page.filter(|page| !page.is_empty())))
}

/// The records that are not deleted, each with its number from 1 as its line, and the number of all records.
pub(in crate::data) fn read(bytes: &[u8], file: &str, declared: Option<&str>) -> Result<(Table, usize)> {
    let fault = |cause: &str| damaged(file, "table", cause);
    let head = bytes.first_chunk::<32>().ok_or_else(|| fault("it has no header"))?;
    let count = u32::from_le_bytes([head[4], head[5], head[6], head[7]]) as usize;
    let [start, length] = [8, 10].map(|at| usize::from(u16::from_le_bytes([head[at], head[at + 1]])));
    let records = bytes.get(start..start + count * length).ok_or_else(|| fault("it lacks some of its records"))?;
    let fields = bytes.get(32..start).unwrap_or_default().chunks_exact(32).take_while(|field| field[0] != b'\r');
    let fields: Vec<_> = fields.map(|field| (&field[..11], field[11], usize::from(field[16]))).collect();
    if fields.iter().any(|&(.., width)| width == 0)
        || fields.iter().map(|&(.., width)| width).sum::<usize>() + 1 != length
    {
        return Err(fault("its fields do not fit its records"));
    }
    memory::require((2 * bytes.len() + 8 * count * fields.len()) as f64, &format!("the table `{file}`"))?;
    let driver =
        DRIVERS.iter().find(|&&(driver, _)| driver == head[29]).and_then(|&(_, page)| codepage::to_encoding(page));
    let encoding: Option<&Encoding> = declared.map(encoding_named).transpose()?.or(driver);
    let mut first_guess = None;
    let mut decode = |bytes: &[u8], record: usize| {
        let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
        let text = match (encoding, str::from_utf8(bytes)) {
            (Some(encoding), _) => encoding.decode_without_bom_handling(bytes).0.into_owned(),
            (None, Ok(text)) => text.into(),
            (None, Err(_)) => {
                first_guess.get_or_insert(record);
                decode_mixed(bytes)
            }
        };
        text.trim().to_owned()
    };
    let mut table = Table::new(file, fields.iter().map(|(name, ..)| decode(name, 1)).collect());
    for (record, number) in records.chunks_exact(length).zip(1..).filter(|(record, _)| record[0] != b'*') {
        let mut rest = &record[1..];
        let cells = fields.iter().map(|&(_, kind, width)| {
            cell(kind, rest.split_off(..width).unwrap_or_default(), |bytes| decode(bytes, number))
        });
        table.push_typed(number, &cells.collect::<Vec<_>>())?;
    }
    table.notes.extend(first_guess.map(|record| guessed(file, &format!("record {record}"))));
    Ok((table, count))
}

fn cell(kind: u8, bytes: &[u8], mut decode: impl FnMut(&[u8]) -> String) -> (String, Mark) {
    if !b"CNFDL".contains(&kind) {
        return (format!("a field of the type {}, which is not read", kind.escape_ascii()), Mark::default());
    }
    let text = decode(bytes);
    match kind {
        // Stars, zeros and a question mark are how each type says that it has no value.
        b'N' | b'F' if text.starts_with('*') => Default::default(),
        b'N' | b'F' => text.parse::<f64>().map_or((text.clone(), Mark::default()), |number| {
            (if text.contains(['.', 'e', 'E']) { number.to_string() } else { text.clone() }, Mark::typed(true))
        }),
        b'D' if text == "00000000" => Default::default(),
        b'D' if text.len() == 8 && text.is_ascii() => {
            (format!("{}-{}-{}", &text[..4], &text[4..6], &text[6..]), Mark::default())
        }
        b'L' if ["T", "t", "Y", "y"].contains(&text.as_str()) => ("true".into(), Mark::default()),
        b'L' if ["F", "f", "N", "n"].contains(&text.as_str()) => ("false".into(), Mark::default()),
        b'L' => Default::default(),
        _ => (text, Mark::default()),
    }
}
