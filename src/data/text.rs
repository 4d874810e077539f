//! From bytes on disk to clean text, however it was saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use crate::diagnostic::{Diagnostic, Result, closest};

/// The most bytes in a file that is read whole, after any unpacking.
pub(super) const MOST_BYTES: u64 = 1 << 30;
pub(super) const GZIP: &[u8] = b"\x1f\x8b";

/// The text of a file, without a byte-order mark and with `\n` ending its lines.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    decode(read_bytes(path)?, &path.display().to_string())
}

/// Opens a plain file. Anything else, such as a pipe or a device, could block or never end.
pub(super) fn open(path: &Path) -> Result<File> {
    let kind = std::fs::metadata(path).map_err(|error| unreadable(path, &error))?;
    if !kind.is_file() {
        let what = if kind.is_dir() { "a folder" } else { "a pipe or a device" };
        return Err(Diagnostic::input(format!("`{}` is {what}, not a file", path.display())));
    }
    File::open(path).map_err(|error| unreadable(path, &error))
}

pub(super) fn unreadable(path: &Path, error: &io::Error) -> Diagnostic {
    if error.kind() != io::ErrorKind::NotFound {
        return Diagnostic::input(format!("cannot read `{}`: {error}", path.display()));
    }
    let fault = Diagnostic::input(format!("there is no file `{}`", path.display()));
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten().take(10_000);
    let mut names: Vec<_> = entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    names.sort();
    match closest(&path.file_name().unwrap_or_default().to_string_lossy(), &names) {
        Some(near) => fault.hint(format!("did you mean `{near}`?")),
        None => fault,
    }
}

/// All of a file, unpacked if it is gzip.
pub(super) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let too_large = || {
        Diagnostic::input(format!(
            "`{}` holds more than the limit of 1 GiB for a file that is read whole",
            path.display()
        ))
        .hint("keep only the rows that are needed, or save a raster as NetCDF or GeoTIFF, which are read in parts")
    };
    let mut file = open(path)?;
    if file.metadata().is_ok_and(|about| about.len() > MOST_BYTES) {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(|error| unreadable(path, &error))?;
    if !bytes.starts_with(GZIP) {
        return Ok(bytes);
    }
    let damaged = |error| Diagnostic::input(format!("`{}` is a damaged gzip file: {error}", path.display()));
    // Measured first, so that a small file that unpacks without end takes no memory.
    let size = io::copy(&mut MultiGzDecoder::new(&bytes[..]).take(MOST_BYTES + 1), &mut io::sink()).map_err(damaged)?;
    if size > MOST_BYTES {
        return Err(too_large());
    }
    let mut unpacked = Vec::with_capacity(size as usize);
    MultiGzDecoder::new(&bytes[..]).read_to_end(&mut unpacked).map_err(damaged)?;
    Ok(unpacked)
}

pub(super) fn decode(bytes: Vec<u8>, file: &str) -> Result<String> {
    let mut text = match wide_encoding(&bytes) {
        Some(encoding) => encoding.decode_without_bom_handling(&bytes).0.into_owned(),
        None => String::from_utf8(bytes).unwrap_or_else(|error| decode_legacy(error.as_bytes())),
    };
    text.truncate(text.trim_end_matches(['\0', '\x1a']).len());
    if text.contains('\0') {
        return Err(Diagnostic::input(format!("`{file}` is not a text file, or is in an encoding that is not read"))
            .hint("text may be in UTF-8, UTF-16 or windows-1252"));
    }
    if !text.is_ascii() && text.contains('\u{feff}') {
        text = text.replace('\u{feff}', "");
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

/// Line by line, since files get joined from parts in both encodings.
fn decode_legacy(bytes: &[u8]) -> String {
    let lines = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).split_inclusive(|&byte| byte == b'\n');
    lines
        .map(|line| str::from_utf8(line).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(line).0, Into::into))
        .collect()
}

/// UTF-16 shows by its byte-order mark, or else by the zero in every other byte.
fn wide_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(512)];
    let zeros = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match start {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if zeros(1) > start.len() / 3 => Some(UTF_16LE),
        _ if zeros(0) > start.len() / 3 => Some(UTF_16BE),
        _ => None,
    }
}
