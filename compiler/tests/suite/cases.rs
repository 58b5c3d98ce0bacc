//! The programs under `tests/cases`, through the checker and the simulator.
//!
//! A case states what it expects in comments. `//= ENTRY INPUT => OUTPUT` is a call and its result. `//~ KIND` is an error
//! of that kind on that line, and `//~ KIND anywhere` on any line. There must be no other error. `//? KIND` is a warning.

use crate::support::{Folder, compile, files_below, rendered};
use serde_json::Value;

#[test]
fn each_case_has_just_the_errors_that_it_states() {
    let mut faults = Vec::new();
    for (path, text) in files_below("tests/cases", "chor") {
        let stated = |(line, text): (usize, &str)| {
            let mut words = text.split_once("//~ ")?.1.split(' ');
            Some((Value::from(words.next()?), (words.next() != Some("anywhere")).then_some(line)))
        };
        let wanted: Vec<(Value, Option<usize>)> = (1..).zip(text.lines()).filter_map(stated).collect();
        let (project, compilation) = compile(&text);
        let errors = compilation.diagnostics.iter().filter(|diagnostic| diagnostic.is_error());
        let found: Vec<(Value, usize)> =
            errors.map(|error| (serde_json::json!(error.kind), project.sources.line_and_column(error.span).0)).collect();
        let fits = |(kind, line): &(Value, Option<usize>), error: &(Value, usize)| {
            *kind == error.0 && line.is_none_or(|line| line == error.1)
        };
        let complete = wanted.iter().all(|want| found.iter().any(|error| fits(want, error)));
        let exact = found.iter().all(|error| wanted.iter().any(|want| fits(want, error)));
        let warns =
            |kind: &str| compilation.diagnostics.iter().any(|found| !found.is_error() && serde_json::json!(found.kind) == kind);
        let warned = text.lines().filter_map(|line| line.strip_prefix("//? ")).all(warns);
        if !complete || !exact || !warned || compilation.projection.is_some() != wanted.is_empty() {
            faults.push(format!(
                "{}: wanted {wanted:?}\n{}",
                path.display(),
                rendered(&compilation.diagnostics, &project.sources)
            ));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn each_call_has_its_stated_result_under_several_schedules() {
    let mut faults = Vec::new();
    for (path, text) in files_below("tests/cases", "chor") {
        let folder = Folder::with(&[("chorgen.toml", "[project]\nname = \"case\"\n"), ("src/main.chor", &text)]);
        for line in text.lines().filter_map(|line| line.strip_prefix("//= ")) {
            let (call, result) = line.rsplit_once(" => ").unwrap();
            let (entry, input) = call.split_once(' ').unwrap();
            let run = folder.chorgen(&["sim", "--call", entry, "--input", input, "--runs", "5"]);
            if serde_json::from_str::<Value>(&run.stdout).ok() != Some(serde_json::from_str(result).unwrap())
                || run.status != Some(0)
            {
                faults.push(format!("{}: {line}\n{}{}", path.display(), run.stdout, run.stderr));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
