//! Where a page and its figures go.

use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};

use super::output::Output;
use crate::{Report, Result};

/// The options of a command whose page belongs to no run.
#[derive(Args)]
pub(super) struct PageArguments {
    /// The page to write, or a folder for it [default: in runs/]
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::AnyPath)]
    out: Option<PathBuf>,
    /// Write no page
    #[arg(long, conflicts_with = "figures")]
    no_report: bool,
    /// Also save the page's figures in this folder, as SVG
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    figures: Option<PathBuf>,
}

impl PageArguments {
    /// Makes and saves the page, unless none is wanted. `stem` names it in a folder.
    pub fn save(&self, stem: &str, output: &Output, page: impl FnOnce() -> Result<Report>) -> Result<()> {
        if self.no_report {
            return Ok(());
        }
        let out = self.out.as_deref().unwrap_or(Path::new("runs"));
        let is_page = out.extension().is_some_and(|extension| extension == "html" || extension == "htm");
        let path = if is_page { out.to_owned() } else { out.join(format!("{stem}.html")) };
        page()?.save(&path, self.figures.as_deref())?;
        output.wrote(&path);
        Ok(())
    }
}
