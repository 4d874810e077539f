//! The declarations in force, once `extends`, `remove` and the overrides have been applied.

use std::path::PathBuf;
use std::sync::Arc;

use super::sources::{ModelFile, Overrides, ParsedFile, Sources, directory};
use crate::data::{Choice, Request, Selection};
use crate::diagnostic::{Diagnostic, Result, Source, Span};
use crate::syntax::{self, Condition, Declaration, Formula, FormulaKind, Key, Statement, Word};

/// Declarations and terms together.
const MOST_DECLARATIONS: usize = 2000;

/// What a graph's two files are called, beside the data sets.
pub(super) const GRAPH_FILES: [&str; 2] = ["domain edges", "domain nodes"];

#[derive(Default)]
pub(super) struct Program {
    /// The model's own file first.
    pub files: Vec<ModelFile>,
    /// In the order of first declaration.
    pub entries: Vec<Entry>,
    /// Where each removal was asked for.
    pub removed: Vec<(Key, Span)>,
    /// About the encodings of its files.
    pub notes: Vec<Diagnostic>,
    /// Those of `GRAPH_FILES` that are in memory.
    pub graph_tables: [Option<Request>; 2],
}

pub(super) struct Entry {
    pub key: Key,
    pub statement: Statement,
    pub inherited: bool,
    /// What the file names in it are relative to.
    pub directory: PathBuf,
    /// The file, or the data in memory, that an override puts in place of the declared file.
    pub swapped: Option<Request>,
}

impl Program {
    pub fn load(sources: Sources, overrides: &Overrides) -> Result<Self> {
        let mut program = Self::default();
        for parsed in sources.parse_chain()?.into_iter().rev() {
            program.extend(parsed)?;
        }
        for (name, value) in &overrides.set {
            program.set(name, value)?;
        }
        for held in &overrides.held {
            match GRAPH_FILES.iter().position(|name| *name == held.name) {
                Some(index) => program.graph_tables[index] = Some(held.request()),
                None => program.swap(&held.name, held.request())?,
            }
        }
        for (name, path) in &overrides.data {
            program.swap(name, Request::new(path))?;
        }
        if let Sources::Reselected(_, selections) = sources {
            selections.iter().try_for_each(|(name, selection)| program.reselect(name, selection))?;
        }
        let mut repeats =
            program.entries.iter().filter(|entry| matches!(entry.statement.declaration, Declaration::Repeat { .. }));
        if let Some((first, second)) = repeats.next().zip(repeats.next()) {
            return Err(Diagnostic::input("a model has at most one `repeat`")
                .at(&second.statement.head)
                .related(&first.statement.head, "it has this one")
                .hint("number the combinations in a column of the data, and repeat over that"));
        }
        Ok(program)
    }

    /// The name of its `repeat`.
    pub fn repeat(&self) -> Option<&Word> {
        self.declarations().find(|(_, found)| matches!(found, Declaration::Repeat { .. }))?.1.name()
    }

    pub fn declarations(&self) -> impl Iterator<Item = (&Entry, &Declaration)> {
        self.entries.iter().map(|entry| (entry, &entry.statement.declaration))
    }

    /// The declared names for which `wanted` holds.
    pub fn names(&self, wanted: impl Fn(&Declaration) -> bool) -> Vec<&str> {
        let declarations = self.declarations().filter(|(_, declaration)| wanted(declaration));
        declarations.filter_map(|(_, declaration)| Some(declaration.name()?.text.as_str())).collect()
    }

    /// An error about something that the model lacks, which has no place to point to.
    pub fn lacks(&self, what: &str) -> Diagnostic {
        Diagnostic::input(format!("`{}` has no {what}", self.files[0].path.display()))
    }

    fn position(&self, key: &Key) -> Option<usize> {
        self.entries.iter().position(|entry| entry.key == *key)
    }

    fn extend(&mut self, ParsedFile { file, statements, guess }: ParsedFile) -> Result<()> {
        self.notes.extend(guess);
        self.check_count(&statements)?;
        self.remove(&statements)?;
        self.entries.iter_mut().for_each(|entry| entry.inherited = true);
        for statement in statements {
            let Some(key) = statement.declaration.key() else { continue };
            let directory = directory(&file.path).to_owned();
            let entry = Entry { key, statement, inherited: false, directory, swapped: None };
            match self.position(&entry.key) {
                Some(index) if self.entries[index].inherited => self.entries[index] = entry,
                Some(index) => return Err(declared_twice(&self.entries[index], &entry)),
                None => self.entries.push(entry),
            }
        }
        self.files.insert(0, file);
        Ok(())
    }

    fn check_count(&self, statements: &[Statement]) -> Result<()> {
        let mut count = 0;
        for statement in self.entries.iter().map(|entry| &entry.statement).chain(statements) {
            count += 1;
            if let Declaration::Species { terms, .. } = &statement.declaration {
                count += terms.len();
            }
            if count > MOST_DECLARATIONS {
                return Err(Diagnostic::input(format!(
                    "a model has at most {MOST_DECLARATIONS} declarations and terms"
                ))
                .at(&statement.head)
                .hint("put many sources in one `points` file, and many values in one `field`"));
            }
        }
        Ok(())
    }

    fn remove(&mut self, statements: &[Statement]) -> Result<()> {
        let mut keys = Vec::new();
        for statement in statements {
            let Declaration::Remove(key) = &statement.declaration else { continue };
            if self.position(key).is_none() {
                return Err(self.nothing_to_remove(key).at(&statement.head));
            }
            keys.push(key);
            self.removed.push((key.clone(), statement.head.clone()));
        }
        let is_removed = |name: &String| keys.contains(&&Key::Name(name.clone()));
        self.entries.retain(|entry| match &entry.key {
            Key::Couple(from, to) if is_removed(from) || is_removed(to) => false,
            key => !keys.contains(&key),
        });
        Ok(())
    }

    fn nothing_to_remove(&self, key: &Key) -> Diagnostic {
        let error = Diagnostic::input(format!("there is no inherited `{key}` to remove"));
        if self.files.is_empty() {
            return error.hint("`remove` drops a declaration that came by `extends`, and this file extends nothing");
        }
        let same_kind = |entry: &&Entry| std::mem::discriminant(&entry.key) == std::mem::discriminant(key);
        let candidates: Vec<_> = self.entries.iter().filter(same_kind).map(|entry| entry.key.to_string()).collect();
        error.suggest(&key.to_string(), "inherited ones", &candidates)
    }

    fn set(&mut self, name: &str, text: &str) -> Result<()> {
        let settable = |declaration: &_| {
            matches!(declaration, Declaration::Let { .. } | Declaration::Param { .. } | Declaration::Repeat { .. })
        };
        let entry = self.overridden("--set", name, "constants and parameters", settable)?;
        let source = Arc::new(Source { name: format!("--set {name}"), text: text.to_owned() });
        if let Declaration::Repeat { values, .. } = &mut entry.statement.declaration {
            *values = repeat_values(&source)?;
            return Ok(());
        }
        let was_text = matches!(
            &entry.statement.declaration,
            Declaration::Let { value: Formula { kind: FormulaKind::Text(_), .. }, .. }
        );
        // The shell has taken the quotes from `--set fuel="Coal"`.
        let value = if was_text && !text.starts_with(['"', '\'']) {
            Formula { kind: FormulaKind::Text(text.to_owned()), span: Span { source, range: 0..text.len() } }
        } else {
            syntax::parse_expression(&source)?
        };
        if let Some(name) = entry.statement.declaration.name().cloned() {
            entry.statement.declaration = Declaration::Let { name, value };
            entry.inherited = false;
        }
        Ok(())
    }

    fn swap(&mut self, name: &str, file: Request) -> Result<()> {
        let is_data = |declaration: &_| matches!(declaration, Declaration::Data { .. });
        self.overridden("--data", name, "data sets", is_data)?.swapped = Some(file);
        Ok(())
    }

    fn reselect(&mut self, name: &str, selection: &Selection) -> Result<()> {
        let text = selection.to_string();
        let span = Span { range: 0..text.len(), source: Arc::new(Source { name: "where".into(), text }) };
        let formula = |kind| Formula { kind, span: span.clone() };
        let range = |low, high| FormulaKind::Range(Box::new(formula(low)), Box::new(formula(high)));
        let value = formula(match selection.choice.clone() {
            Choice::Number(number) => FormulaKind::Number(number),
            Choice::Text(text) => FormulaKind::Text(text),
            Choice::NumberRange(low, high) => range(FormulaKind::Number(low), FormulaKind::Number(high)),
            Choice::TextRange(low, high) => range(FormulaKind::Text(low), FormulaKind::Text(high)),
        });
        let is_data = |declaration: &_| matches!(declaration, Declaration::Data { .. });
        let entry = self.overridden("where", name, "data sets", is_data)?;
        if let Declaration::Data { conditions, .. } = &mut entry.statement.declaration {
            conditions.retain(|condition| !selection.is_on(&condition.column.text));
            conditions.push(Condition { column: Word { text: selection.name.clone(), span }, value });
        }
        Ok(())
    }

    /// The entry that `flag` names, which must be one of the `plural` for which `fits` holds.
    fn overridden(
        &mut self,
        flag: &str,
        name: &str,
        plural: &str,
        fits: fn(&Declaration) -> bool,
    ) -> Result<&mut Entry> {
        let error = Diagnostic::input(format!("`{flag}` names `{name}`, which is not among the model's {plural}"));
        match self.position(&Key::Name(name.to_owned())) {
            Some(index) if fits(&self.entries[index].statement.declaration) => Ok(&mut self.entries[index]),
            Some(index) => Err(error
                .related(&self.entries[index].statement.head, "it is declared here")
                .hint("`--data NAME=FILE` swaps a file; `--set NAME=VALUE` replaces a `let` or pins a parameter")),
            None => Err(error.suggest(name, plural, &self.names(fits))),
        }
    }
}

/// One value or a range. Dates need no quotes, which the shell would take.
fn repeat_values(source: &Arc<Source>) -> Result<Formula> {
    let is_date = |text: &str| text.trim().starts_with(char::is_numeric) && text.trim().get(4..5) == Some("-");
    if !is_date(&source.text) {
        return syntax::parse_expression(source);
    }
    let formula = |kind| Formula { kind, span: Span { source: source.clone(), range: 0..source.text.len() } };
    let date = |text: &str| formula(FormulaKind::Text(text.trim().to_owned()));
    Ok(match source.text.split_once("..") {
        Some((first, last)) => formula(FormulaKind::Range(Box::new(date(first)), Box::new(date(last)))),
        None => date(&source.text),
    })
}

fn declared_twice(first: &Entry, second: &Entry) -> Diagnostic {
    let hint = match second.key {
        Key::Domain => "a model has one domain",
        Key::Name(_) => "give one of them another name; only a file that `extends` this one may declare it again",
        Key::Couple(..) => "add the two rates in one `couple`",
        Key::Observe(_) => "each data set is observed once",
    };
    Diagnostic::input(format!("`{}` is declared twice", second.key))
        .at(&second.statement.head)
        .related(&first.statement.head, "first declared here")
        .hint(hint)
}
