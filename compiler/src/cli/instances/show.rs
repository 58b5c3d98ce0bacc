//! `chorgen instances show`

use super::list::Instance;
use super::table::{self, Table};
use crate::cli::{Outcome, output};
use crate::launch::{Operator, printable};
use serde::Deserialize;

#[derive(Deserialize)]
struct Shown {
    #[serde(flatten)]
    instance: Instance,
    #[serde(default)]
    processes: Vec<Process>,
}

#[derive(Deserialize)]
struct Process {
    process: String,
    waits_for: Option<String>,
    source: Option<String>,
    #[serde(default)]
    history: Vec<Step>,
}

#[derive(Deserialize)]
struct Step {
    step: String,
    time: Option<u64>,
    source: Option<String>,
    value: Option<String>,
}

pub fn run(replicas: &[Operator], id: &str, values: bool) -> Outcome {
    let query: &[_] = if values { &[("values", "true")] } else { &[] };
    for (position, answer) in super::ask(replicas, |replica| replica.get(&["instances", id], query)).enumerate() {
        let (replica, Shown { instance, processes }) = answer?;
        output::print_line(format_args!("{}{id} at {}", if position == 0 { "" } else { "\n" }, replica.name))?;
        let facts = [
            ("entry", instance.entry),
            ("version", instance.version),
            ("state", Some(instance.state)),
            ("since", instance.since.map(table::time)),
            ("reason", instance.reason),
        ];
        for (name, fact) in facts {
            fact.map_or(Ok(()), |fact| output::print_line(format_args!("  {name:7}  {}", printable(&fact))))?;
        }
        processes.into_iter().try_for_each(print)?;
    }
    Ok(())
}

fn print(Process { process, waits_for, source, history }: Process) -> Outcome {
    let waiting = waits_for.map(|what| format!(", waiting for {what}")).unwrap_or_default();
    let place = source.map(|source| format!(" at {source}")).unwrap_or_default();
    output::print_line(format_args!("\n  process {}", printable(&format!("{process}{waiting}{place}"))))?;
    let row = |step: Step| [step.time.map(table::time), Some(step.step), step.source, step.value];
    output::print(Table::new(["TIME", "STEP", "SOURCE", "VALUE"]).rows(history.into_iter().map(row)))
}
