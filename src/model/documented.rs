//! Compiles every `ou` block of the README and the docs.
//!
//! A block is compiled as if it were a file in `models/`. One that has neither `extends` nor both a `domain` and an
//! `observe` is a fragment, and extends `sulfate.ou`. After the fence's `ou`, `extends=FILE` names another base, and
//! `file=NAME.ou` saves the block for later ones on its page. Data files need not exist, but are read if all do.

use std::fs;
use std::path::{Path, PathBuf};

use super::*;

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

fn copy_tree(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for path in entries(from) {
        let target = to.join(path.file_name().unwrap());
        if path.is_dir() { copy_tree(&path, &target) } else { _ = fs::copy(&path, target).unwrap() }
    }
}

/// The rest of each opening fence, and the text under it.
fn blocks(page: &str) -> Vec<(&str, String)> {
    let mut lines = page.lines();
    let mut blocks = Vec::new();
    let is_options = |rest: &&str| rest.is_empty() || rest.starts_with(' ');
    while let Some(options) = lines.find_map(|line| line.trim().strip_prefix("```ou").filter(is_options)) {
        blocks.push((options, lines.by_ref().take_while(|line| line.trim() != "```").collect::<Vec<_>>().join("\n")));
    }
    blocks
}

fn compile_block(options: &str, text: &str, folder: &Path) -> Result<()> {
    let option = |name| options.split(' ').find_map(|option| option.strip_prefix(name));
    let has = |keyword| text.lines().any(|line| line.trim_start().starts_with(keyword));
    let is_whole = has("extends ") || (has("domain ") && has("observe "));
    let base = option("extends=").or((!is_whole).then_some("sulfate.ou"));
    let path = folder.join(option("file=").unwrap_or("block.ou"));
    fs::write(&path, format!("{text}\n{}", base.map(|base| format!("extends \"{base}\"")).unwrap_or_default()))
        .unwrap();
    let (geometry, sets, _) = super::tests::check(&Program::load(Sources::Disk(&path), &Overrides::default())?, &[])?;
    let mut files =
        sets.iter().map(|set| &set.request.path).chain(geometry.files().into_iter().map(|(_, table)| &table.path));
    if files.all(|file| file.exists()) {
        Model::load(&path, &Overrides::default())?;
    }
    Ok(())
}

#[test]
fn every_model_in_the_docs_compiles() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = ["", "docs", "models"].into_iter().flat_map(|folder| entries(&root.join(folder)).collect::<Vec<_>>());
    let mut count = 0;
    for page in pages.filter(|path| path.extension().is_some_and(|extension| extension == "md")) {
        let folder = tempfile::tempdir().unwrap();
        copy_tree(&root.join("models"), folder.path());
        for (options, text) in blocks(&fs::read_to_string(&page).unwrap()) {
            compile_block(options, &text, folder.path()).unwrap_or_else(|error| panic!("{}:\n{error}", page.display()));
            count += 1;
        }
    }
    assert!(count >= 5, "only {count} blocks were found");
}
