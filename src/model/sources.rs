//! What a model is compiled from: its `.ou` files, and the overrides.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::data::{Request, Selection, Text};
use crate::diagnostic::{Diagnostic, Result, Source};
use crate::syntax::{self, Declaration, Statement, Word};

const LARGEST_FILE: usize = 1 << 20;
const LONGEST_CHAIN: usize = 32;
const NOT_A_MODEL: &str = "a model is a short `.ou` text, which names its data by `data NAME = field(\"FILE\")`";

/// One `.ou` file. Data files are looked for relative to its path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ModelFile {
    pub path: PathBuf,
    pub text: String,
}

/// `--data NAME=FILE` and `--set NAME=VALUE`. Of two for one name, the later counts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Overrides {
    pub data: Vec<(String, PathBuf)>,
    pub set: Vec<(String, String)>,
    /// One at most for each name. A file in `data` overrules it.
    #[serde(skip)]
    pub held: Vec<HeldData>,
}

impl Overrides {
    /// The names of the data sets that are read from elsewhere.
    pub fn swapped(&self) -> impl Iterator<Item = &str> {
        self.data.iter().map(|(name, _)| name.as_str()).chain(self.held.iter().map(|held| held.name.as_str()))
    }

    /// These, and then some more that overrule them.
    pub fn then(&self, later: &Self) -> Self {
        let stays = |name: &str| later.swapped().all(|swapped| swapped != name);
        Self {
            data: self.data.iter().filter(|(name, _)| stays(name)).chain(&later.data).cloned().collect(),
            set: [&self.set[..], &later.set].concat(),
            held: self.held.iter().filter(|held| stays(&held.name)).chain(&later.held).cloned().collect(),
        }
    }
}

/// The contents of a file, in memory.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct HeldData {
    /// That of a data set, or `domain edges` or `domain nodes`.
    pub name: String,
    /// What messages call it. Its ending may tell the format.
    pub label: PathBuf,
    pub bytes: Arc<[u8]>,
}

impl HeldData {
    pub fn request(&self) -> Request {
        Request { held: Some(self.bytes.clone()), ..Request::new(&self.label) }
    }
}

/// Where the texts come from.
#[derive(Clone, Copy)]
pub(crate) enum Sources<'a> {
    /// The path of the model's own file.
    Disk(&'a Path),
    /// The same, with the text that the file is taken to have.
    Text(&'a Path, &'a str),
    /// The model's own file, then the one that it extends, and so on: `Model::files`.
    Stored(&'a [ModelFile]),
    /// The same, with conditions that join the `where` of the named data sets, or replace those on the same column.
    Reselected(&'a [ModelFile], &'a [(String, Selection)]),
}

pub(super) struct ParsedFile {
    pub file: ModelFile,
    pub statements: Vec<Statement>,
    /// A note if its encoding had to be guessed.
    pub guess: Option<Diagnostic>,
}

impl Sources<'_> {
    /// The model's own file, then each that is extended.
    pub(super) fn parse_chain(self) -> Result<Vec<ParsedFile>> {
        let first = match self {
            Self::Disk(path) => read(path)?,
            Self::Text(path, text) => taken(path, Text::decode(text.into(), &path.display().to_string(), None)?)?,
            Self::Stored(files) | Self::Reselected(files, _) => stored(files, 0)?,
        };
        let mut chain = vec![parse(first)?];
        while let Some((child, name)) = chain.last().and_then(|last| Some((&last.file, parent(last).transpose()?))) {
            let name = name?;
            if chain.len() == LONGEST_CHAIN {
                return Err(Diagnostic::input(format!("more than {LONGEST_CHAIN} files extend one another"))
                    .at(&name.span)
                    .hint("let the variants extend one common file"));
            }
            let file = match self {
                Self::Disk(_) | Self::Text(..) => read_parent(&directory(&child.path).join(&name.text), &chain),
                Self::Stored(files) | Self::Reselected(files, _) => stored(files, chain.len()),
            };
            chain.push(parse(file.map_err(|error| error.at(&name.span))?)?);
        }
        Ok(chain)
    }
}

pub(super) fn directory(file: &Path) -> &Path {
    file.parent().unwrap_or(Path::new(""))
}

/// A path that still holds from another working directory.
pub(super) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// A file, and a note if its encoding had to be guessed.
type Read = (ModelFile, Option<Diagnostic>);

fn stored(files: &[ModelFile], index: usize) -> Result<Read> {
    let missing = || Diagnostic::input("the stored model lacks one of its files").hint("fit the model again");
    files.get(index).map(|file| (file.clone(), None)).ok_or_else(missing)
}

fn parent(child: &ParsedFile) -> Result<Option<&Word>> {
    let mut names = child.statements.iter().filter_map(|statement| match &statement.declaration {
        Declaration::Extends(name) => Some(name),
        _ => None,
    });
    match (names.next(), names.next()) {
        (Some(first), Some(second)) => Err(Diagnostic::input("a file can extend only one other")
            .at(&second.span)
            .related(&first.span, "it extends this one already")
            .hint("let one of the two extend the other")),
        (first, _) => Ok(first),
    }
}

fn read_parent(path: &Path, chain: &[ParsedFile]) -> Result<Read> {
    let file = read(path)?;
    let identity = path.canonicalize().ok();
    if identity.is_some() && chain.iter().any(|child| child.file.path.canonicalize().ok() == identity) {
        return Err(Diagnostic::input(format!("`{}` ends up extending itself", path.display()))
            .hint("the file that the variants start from has no `extends`"));
    }
    Ok(file)
}

fn read(path: &Path) -> Result<Read> {
    let shown = path.display();
    if path.is_dir() {
        return Err(Diagnostic::input(format!("`{shown}` is a folder, not a model")).hint("name a `.ou` file"));
    }
    match path.metadata() {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Err(not_found(path)),
        Ok(metadata) if metadata.len() > LARGEST_FILE as u64 => return Err(too_large(path)),
        _ => {}
    }
    taken(path, Text::read(path)?)
}

fn taken(path: &Path, Text { text, guess }: Text) -> Result<Read> {
    if text.len() > LARGEST_FILE {
        Err(too_large(path))
    } else {
        Ok((ModelFile { path: path.to_owned(), text }, guess))
    }
}

fn too_large(path: &Path) -> Diagnostic {
    Diagnostic::input(format!("`{}` is over 1 MiB, too large for a model", path.display())).hint(NOT_A_MODEL)
}

fn not_found(path: &Path) -> Diagnostic {
    let folder = absolute(path);
    let entries = directory(&folder).read_dir().into_iter().flatten().flatten();
    let mut models: Vec<_> =
        entries.filter_map(|entry| entry.file_name().into_string().ok()).filter(|name| name.ends_with(".ou")).collect();
    models.sort();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    Diagnostic::input(format!("there is no file `{}`", path.display())).suggest(&name, "models in that folder", &models)
}

fn parse((file, guess): Read) -> Result<ParsedFile> {
    let source = Arc::new(Source { name: file.path.display().to_string(), text: file.text.clone() });
    let is_model = file.path.extension().is_some_and(|extension| extension == "ou");
    let statements = syntax::parse(&source).map_err(|error| if is_model { error } else { error.hint(NOT_A_MODEL) })?;
    Ok(ParsedFile { statements, file, guess })
}
