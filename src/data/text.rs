//! From bytes on disk to clean text, however it was saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use crate::diagnostic::{Diagnostic, Result, closest};
use crate::memory;

/// The most bytes in a file that is read whole, after any unpacking.
pub(super) const MOST_BYTES: u64 = 1 << 30;
pub(super) const GZIP: &[u8] = b"\x1f\x8b";

/// The text of a file, without a byte-order mark and with `\n` ending its lines.
pub(super) fn read_text(path: &Path) -> Result<String> {
    Text::read(path).map(|read| read.text)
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
    let file = open(path)?;
    let size = file.metadata().map_or(0, |about| about.len());
    read_whole(path, file, size)
}

/// The same, of `size` bytes that are called `path`.
pub(super) fn read_whole(path: &Path, mut file: impl Read, size: u64) -> Result<Vec<u8>> {
    let too_large = || {
        Diagnostic::input(format!(
            "`{}` holds more than the limit of 1 GiB for a file that is read whole",
            path.display()
        ))
        .hint("keep only the rows that are needed, or save a raster as NetCDF or GeoTIFF, which are read in parts")
    };
    if size > MOST_BYTES {
        return Err(too_large());
    }
    memory::require(size as f64, &format!("reading `{}`", path.display()))?;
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
    memory::require(size as f64, &format!("unpacking `{}`", path.display()))?;
    let mut unpacked = Vec::with_capacity(size as usize);
    MultiGzDecoder::new(&bytes[..]).read_to_end(&mut unpacked).map_err(damaged)?;
    Ok(unpacked)
}

pub(super) fn decode(bytes: Vec<u8>, file: &str) -> Result<String> {
    Text::decode(bytes, file, None).map(|decoded| decoded.text)
}

/// A text, and a note if its encoding had to be guessed.
pub(crate) struct Text {
    pub text: String,
    pub guess: Option<Diagnostic>,
}

impl Text {
    pub fn read(path: &Path) -> Result<Self> {
        Self::decode(read_bytes(path)?, &path.display().to_string(), None)
    }

    /// A byte-order mark outranks the `declared` encoding.
    pub fn decode(bytes: Vec<u8>, file: &str, declared: Option<&str>) -> Result<Self> {
        let declared = declared.map(encoding_named).transpose()?;
        let known = Encoding::for_bom(&bytes).map(|(marked, _)| marked).or(declared).or_else(|| wide_encoding(&bytes));
        let require = |bytes: usize| memory::require(bytes as f64, &format!("decoding `{file}`"));
        let mut guess = None;
        let mut text = match known.filter(|&known| known != UTF_8 || declared == Some(UTF_8)) {
            Some(encoding) => {
                require(3 * bytes.len())?;
                let (text, is_faulty) = encoding.decode_without_bom_handling(&bytes);
                if is_faulty && declared.is_some() {
                    let line = 1 + text.chars().take_while(|&c| c != '\u{fffd}').filter(|&c| c == '\n').count();
                    let message = format!("`{file}`, line {line}: the text is not in {}", encoding.name());
                    return Err(Diagnostic::input(message).hint("name its true encoding, or save it as UTF-8"));
                }
                text.into_owned()
            }
            None => String::from_utf8(bytes).or_else(|error| {
                require(2 * error.as_bytes().len())?;
                let sound = &error.as_bytes()[..error.utf8_error().valid_up_to()];
                let line = 1 + sound.iter().filter(|&&byte| byte == b'\n').count();
                guess = Some(guessed(file, &format!("line {line}")));
                Ok::<_, Diagnostic>(decode_mixed(error.as_bytes()))
            })?,
        };
        text.truncate(text.trim_end_matches(['\0', '\x1a']).len());
        if let Some(zero) = text.find('\0') {
            let line = 1 + text[..zero].matches('\n').count();
            let message = format!("`{file}` is not a text file, or is in an encoding that is not read");
            return Err(Diagnostic::input(message).hint(format!("line {line} has a zero byte; save it as UTF-8 text")));
        }
        for (odd, plain) in [("\u{feff}", ""), ("\r\n", "\n"), ("\r", "\n")] {
            if text.contains(odd) {
                require(text.len())?;
                text = text.replace(odd, plain);
            }
        }
        Ok(Self { text, guess })
    }
}

/// The note that `decode_mixed` was used, first at `place`.
pub(super) fn guessed(file: &str, place: &str) -> Diagnostic {
    Diagnostic::note(format!("`{file}` has text that is not UTF-8, first in {place}, which is read as windows-1252"))
        .hint("if names look wrong, save it as UTF-8; a `data` line also takes an encoding, as in encoding = \"gbk\"")
}

/// By its name on the web, or by the number of its Windows code page.
pub(super) fn encoding_named(name: &str) -> Result<&'static Encoding> {
    let page = || name.trim().trim_start_matches(|letter: char| !letter.is_ascii_digit()).parse().ok();
    Encoding::for_label_no_replacement(name.replace('_', "-").replace("latin-", "latin").as_bytes())
        .or_else(|| codepage::to_encoding_no_replacement(page()?))
        .ok_or_else(|| {
            Diagnostic::input(format!("the encoding \"{}\" is not known", super::wording::excerpt(name.trim())))
                .hint("write a name such as \"utf-8\", \"windows-1251\", \"iso-8859-2\", \"gbk\" or \"shift_jis\"")
        })
}

/// UTF-8 as far as it goes, and windows-1252 between, since files get joined and edited in both.
pub(super) fn decode_mixed(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}

/// Without a byte-order mark, UTF-16 shows by the zero in every other byte.
fn wide_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(512)];
    let zeros = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(offset, _)| zeros(offset) > start.len() / 3)
        .map(|(_, wide)| wide)
}
