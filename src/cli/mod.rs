//! The command line: a file for each subcommand, each with its `Arguments` and its `run`. They parse, call the
//! public interface, and print.

mod calibrate;
mod check;
mod compare;
mod completions;
mod data;
mod eval;
mod export;
mod fields;
mod fit_arguments;
mod init;
mod model_arguments;
mod output;
mod pages;
mod predict;
mod report;
mod run;
mod scenario;
mod simulate;
mod summary;
mod validate;
mod watch;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::Severity;
use output::Output;

const EXAMPLES: &str = "\
Examples:
  oumodel init demo                    Write a working example to edit
  oumodel check demo/model.ou          See the equations, and the data as they were read
  oumodel run demo/model.ou            Fit it, and write a report
  oumodel compare a.ou b.ou            Rank variants
  oumodel help run                     The options of one command

Exit status: 0 done; 2 a fault in the model, the data or the arguments;
3 not converged, with --strict; 1 anything else.";

/// Fit mechanistic models of spatial data, declared as physics in a .ou file
#[derive(Parser)]
#[command(name = "oumodel", version, after_help = EXAMPLES, max_term_width = 120)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON value
    #[arg(long, global = true, display_order = 900)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Arguments),
    Check(check::Arguments),
    Data(data::Arguments),
    Eval(eval::Arguments),
    Run(run::Arguments),
    Summary(summary::Arguments),
    Compare(compare::Arguments),
    Validate(validate::Arguments),
    Calibrate(calibrate::Arguments),
    Predict(predict::Arguments),
    Scenario(scenario::Arguments),
    Fields(fields::Arguments),
    Report(report::Arguments),
    Export(export::Arguments),
    Simulate(simulate::Arguments),
    Completions(completions::Arguments),
}

/// Runs the `oumodel` command with the arguments of this process.
pub fn command_line() -> ExitCode {
    let CommandLine { command, json } = CommandLine::parse();
    let output = &Output { json };
    crate::data::quieten_contained_panics();
    // A write beyond a limit on file size should fail with its cause, not kill the process.
    #[cfg(unix)]
    // SAFETY: ignoring a signal runs no code of ours.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
    let outcome = match command {
        Command::Init(arguments) => init::run(&arguments, output),
        Command::Check(arguments) => check::run(&arguments, output),
        Command::Data(arguments) => data::run(&arguments, output),
        Command::Eval(arguments) => eval::run(&arguments, output),
        Command::Run(arguments) => run::run(&arguments, output),
        Command::Summary(arguments) => summary::run(&arguments, output),
        Command::Compare(arguments) => compare::run(&arguments, output),
        Command::Validate(arguments) => validate::run(&arguments, output),
        Command::Calibrate(arguments) => calibrate::run(&arguments, output),
        Command::Predict(arguments) => predict::run(&arguments, output),
        Command::Scenario(arguments) => scenario::run(&arguments, output),
        Command::Fields(arguments) => fields::run(&arguments, output),
        Command::Report(arguments) => report::run(&arguments, output),
        Command::Export(arguments) => export::run(&arguments, output),
        Command::Simulate(arguments) => simulate::run(&arguments, output),
        Command::Completions(arguments) => completions::run(&arguments, CommandLine::command(), output),
    };
    outcome.unwrap_or_else(|error| {
        output.tell(&error);
        ExitCode::from(if error.severity() == Severity::Input { 2 } else { 1 })
    })
}
