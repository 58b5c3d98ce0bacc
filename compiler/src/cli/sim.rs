//! `chorgen sim`

use super::diagram::Format;
use super::report::{self, Checked};
use super::{Failure, Outcome, output};
use crate::sim::{EventKind, Options, Simulation, Trace};
use crate::source::Sources;
use std::collections::HashSet;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder or a .chor file [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR|FILE")]
    path: Option<PathBuf>,
    /// The entry to call, or a served channel at which an outsider asks for a session
    #[arg(long, value_name = "ENTRY")]
    call: String,
    /// Its arguments, as a JSON object
    #[arg(long, value_name = "JSON", default_value = "{}")]
    input: String,
    /// Decides the schedule, each `either`, `random`, what outsiders send and what is lost; further runs take the next seeds
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Run this many times, and print each distinct result once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    runs: u64,
    /// The probability that an attempt to send a frame is lost
    #[arg(long, value_name = "P", default_value_t = 0.0, value_parser = probability, allow_negative_numbers = true)]
    loss: f64,
    /// The result of a Rust function, named `function` or `Role.function`
    #[arg(long = "stub", value_name = "FN=JSON", value_parser = stub)]
    stubs: Vec<(String, String)>,
    /// Print every message on standard error
    #[arg(long)]
    trace: bool,
    /// Draw the last run into this file: as SVG if its name ends in .svg, and else in Mermaid
    #[arg(long, value_name = "FILE")]
    diagram: Option<PathBuf>,
    /// Give up on a run after this many steps
    #[arg(long, value_name = "N", default_value_t = Options::default().max_steps)]
    max_steps: u64,
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|number| (0.0..=1.0).contains(number)).ok_or("expected a number from 0 to 1")
}

fn stub(text: &str) -> Result<(String, String), &'static str> {
    let (function, json) = text.split_once('=').ok_or("expected a function and its result, such as `price=40`")?;
    Ok((function.trim().to_owned(), json.to_owned()))
}

pub fn run(Arguments { path, call, input, seed, runs, loss, stubs, trace, diagram, max_steps }: Arguments) -> Outcome {
    let Checked { project, program, projection, .. } = report::without_versions(path.as_deref())?;
    let simulation = Simulation::new(
        &program,
        &projection,
        &call,
        &input,
        Options { loss, stubs, trace: trace || diagram.is_some(), max_steps },
    )?;
    let (mut results, mut has_played) = (HashSet::new(), false);
    for (seed, is_last) in (0..runs).map(|run| (seed.wrapping_add(run), run + 1 == runs)) {
        let run = simulation.run(seed);
        if let Some(file) = diagram.as_ref().filter(|_| is_last || run.result.is_err()) {
            let format = if file.extension().is_some_and(|ending| ending == "svg") { Format::Svg } else { Format::Mermaid };
            std::fs::write(file, format.draw(&crate::diagram::of_trace(&run.trace)))
                .map_err(|error| format!("cannot write {}: {error}", file.display()))?;
        }
        if !has_played && run.trace.participants.iter().any(|participant| participant.role == "extern") {
            has_played = true;
            output::note("the simulator plays the outsiders, and makes up what they send");
        }
        if trace && runs > 1 {
            output::note(format_args!("seed {seed}"));
        }
        if trace || runs == 1 || run.result.is_err() {
            show(&run.trace, &project.sources, trace);
        }
        match run.result {
            Ok(result) if results.insert(result.clone()) => output::print_line(result)?,
            Ok(_) => {}
            Err(problem) => {
                let problem = problem.render(&project.sources);
                return Err(Failure::Message(format!("{problem}\nwith seed {seed}; `--seed {seed} --trace` shows this run")));
            }
        }
    }
    Ok(())
}

/// Shows every event, or else only what is printed and the compensations.
fn show(trace: &Trace, sources: &Sources, everything: bool) {
    let mut failed = false;
    for event in &trace.events {
        failed |= event.kind == EventKind::Compensating;
        if everything || failed || matches!(event.kind, EventKind::Printed(_)) {
            output::note(trace.render(event, sources));
        }
    }
    if everything && trace.omitted > 0 {
        output::note(format_args!("{} later events were not kept", trace.omitted));
    }
}
