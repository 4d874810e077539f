//! `oumodel completions`

use std::process::ExitCode;

use clap::{Args, Command};
use clap_complete::Shell;

use super::output::Output;
use crate::Result;

const EXAMPLES: &str = "\
Examples:
  oumodel completions bash > ~/.local/share/bash-completion/completions/oumodel
  oumodel completions fish > ~/.config/fish/completions/oumodel.fish";

/// Print a script that completes commands and options in a shell
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    shell: Shell,
}

pub(super) fn run(arguments: &Arguments, mut command: Command, output: &Output) -> Result<ExitCode> {
    // Not straight to standard output, since the generator panics when a write fails.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "oumodel", &mut script);
    let script = String::from_utf8_lossy(&script);
    output.result(&script, || script.to_string())?;
    Ok(ExitCode::SUCCESS)
}
