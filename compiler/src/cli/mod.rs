//! The command line. Each command has a file with its `Arguments` and its `run`.

mod build;
mod check;
mod completions;
mod compose;
mod diagram;
mod explain;
mod extract;
mod fix;
mod fmt;
mod freeze;
mod generate;
mod infer;
mod instances;
mod new;
mod output;
mod project;
mod report;
mod run;
mod scaffold;
mod schema;
mod sim;

use clap::Parser;
use std::process::ExitCode;

/// Compiles a choreography into Rust microservices that cannot deadlock.
#[derive(Parser)]
#[command(name = "chorgen", version)]
enum Command {
    /// Make a project that runs as it is
    New(new::Arguments),
    /// Report the errors in a project or a file
    Check(check::Arguments),
    /// Write the Cargo workspace and deploy/
    Generate(generate::Arguments),
    /// Write the program to versions/, so that later builds can still run its instances
    Freeze(freeze::Arguments),
    /// Generate, then build each role's binary
    Build(build::Arguments),
    /// Build and start every role on this machine
    Run(run::Arguments),
    /// List, show, cancel, resume or kill the instances of running services
    Instances(instances::Arguments),
    /// Run an entry's projected processes under a seeded scheduler, without building anything
    Sim(sim::Arguments),
    /// Print the program with each entry as its endpoints
    Project(project::Arguments),
    /// Print the program with its endpoints fused into entries
    Extract(extract::Arguments),
    /// Check that separate projects fit on their channels
    Compose(compose::Arguments),
    /// Draw the project's roles, an entry, a protocol or a party
    Diagram(diagram::Arguments),
    /// Put the sources into the canonical layout
    Fmt(fmt::Arguments),
    /// Print the inferred protocols, and the connections that each procedure needs and adds
    Infer(infer::Arguments),
    /// Write inferred protocols, selections and missing Rust methods into the sources
    Fix(fix::Arguments),
    /// Print a choreography that implements a protocol
    Scaffold(scaffold::Arguments),
    /// Serve an editor with the Language Server Protocol, on standard input and output
    Lsp {
        /// Accepted because some editors pass it
        #[arg(long, hide = true)]
        stdio: bool,
    },
    /// Explain a diagnostic's code, with a wrong and a right program
    Explain(explain::Arguments),
    /// Print the JSON Schema of chorgen.toml
    Schema,
    /// Print a script that completes chorgen's commands in a shell
    Completions(completions::Arguments),
}

impl Command {
    fn run(self) -> Outcome {
        match self {
            Command::New(arguments) => new::run(arguments),
            Command::Check(arguments) => check::run(arguments),
            Command::Generate(arguments) => generate::run(arguments),
            Command::Freeze(arguments) => freeze::run(arguments),
            Command::Build(arguments) => build::run(arguments),
            Command::Run(arguments) => run::run(arguments),
            Command::Instances(arguments) => instances::run(arguments),
            Command::Sim(arguments) => sim::run(arguments),
            Command::Project(arguments) => project::run(arguments),
            Command::Extract(arguments) => extract::run(arguments),
            Command::Compose(arguments) => compose::run(arguments),
            Command::Diagram(arguments) => diagram::run(arguments),
            Command::Fmt(arguments) => fmt::run(arguments),
            Command::Infer(arguments) => infer::run(arguments),
            Command::Fix(arguments) => fix::run(arguments),
            Command::Scaffold(arguments) => scaffold::run(arguments),
            Command::Lsp { .. } => Ok(crate::lsp::serve()?),
            Command::Explain(arguments) => explain::run(arguments),
            Command::Schema => schema::run(),
            Command::Completions(arguments) => completions::run(arguments),
        }
    }
}

/// Why a command did not succeed. `?` makes a `Message` of anything that can be displayed.
enum Failure {
    /// The user has been told. Exit status 1.
    Reported,
    /// Exit status 1.
    Message(String),
    /// A wrong command line. Exit status 2.
    Usage(String),
}

impl<E: std::fmt::Display> From<E> for Failure {
    fn from(error: E) -> Self {
        Failure::Message(format!("{error:#}"))
    }
}

type Outcome<T = ()> = Result<T, Failure>;

pub fn main() -> ExitCode {
    let command = Command::parse();
    let (message, status) =
        match crate::syntax::limits::with_large_stack(|| command.run()).unwrap_or_else(|error| Err(error.into())) {
            Ok(()) => return ExitCode::SUCCESS,
            Err(Failure::Reported) => return ExitCode::FAILURE,
            Err(Failure::Message(message)) => (message, 1),
            Err(Failure::Usage(message)) => (message, 2),
        };
    output::error(message);
    ExitCode::from(status)
}
