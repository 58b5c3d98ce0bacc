//! `std::lossy` under loss, in the simulator.

use crate::support::{Folder, rendered};
use chorgen::sim::{EventKind, Options, Simulation};
use serde_json::{Value, json};

/// The result of each run. No selection is inferred, and the library must send nothing but frames.
fn results(entry: &str, input: Value, loss: f64, runs: u64) -> Vec<Value> {
    let manifest = "[project]\nname = \"lossy\"\nselections = \"explicit\"\n";
    let folder = Folder::with(&[("chorgen.toml", manifest), ("src/main.chor", include_str!("lossy.chor"))]);
    let (project, compilation) = folder.compile(".");
    assert_eq!(rendered(&compilation.diagnostics, &project.sources), "");
    let (projection, options) = (compilation.projection.unwrap(), Options { loss, trace: true, ..Options::default() });
    let simulation = Simulation::new(&compilation.program, &projection, entry, &input.to_string(), options).unwrap();
    let result = |seed| {
        let run = simulation.run(seed);
        for event in run.trace.events.iter().filter(|event| matches!(event.kind, EventKind::Message { .. })) {
            let line = run.trace.render(event, &project.sources);
            assert!(!line.contains("std/lossy.chor"), "a reliable message: {line}");
        }
        serde_json::from_str(&run.result.unwrap_or_else(|problem| panic!("seed {seed}: {problem:?}"))).unwrap()
    };
    (0..runs).map(result).collect()
}

fn count(results: &[Value], wanted: Value) -> usize {
    results.iter().filter(|result| **result == wanted).count()
}

#[test]
fn one_transmission_arrives_whole_or_not_at_all() {
    let results = results("once", json!({}), 0.5, 200);
    let (arrived, lost) = (count(&results, json!("hello")), count(&results, json!(null)));
    assert_eq!(arrived + lost, 200);
    assert!((70..130).contains(&lost), "{lost}");
}

#[test]
fn an_acknowledged_value_has_arrived_and_compensations_run_otherwise() {
    let results = results("acknowledged", json!({"patience": 100}), 0.7, 300);
    let outcomes = [
        json!([true, "hello", []]),
        json!([false, "hello", ["unacknowledged"]]),
        json!([false, null, ["unacknowledged", "missed"]]),
    ];
    let counts = outcomes.map(|outcome| count(&results, outcome));
    assert!(counts.iter().sum::<usize>() == 300 && !counts.contains(&0), "{counts:?}");
}

#[test]
fn patience_overcomes_heavy_loss() {
    let results = results("acknowledged", json!({"patience": 10_000}), 0.7, 300);
    assert!(results.iter().all(|result| result[1] == "hello"));
    assert!(results.iter().filter(|result| result[0] == true).count() > 270);
}

#[test]
fn scatter_and_gather_keep_each_value_with_its_member() {
    let input = json!({"xs": [1, 2, 3, 4, 5]});
    assert_eq!(count(&results("squares", input, 0.7, 100), json!([1, 4, 9, 16, 25])), 100);
}

#[test]
fn every_procedure_ends_when_nothing_arrives() {
    assert_eq!(results("once", json!({}), 1.0, 1), [json!(null)]);
    assert_eq!(results("acknowledged", json!({"patience": 10_000}), 1.0, 1)[0][0], false);
    assert_eq!(results("squares", json!({"xs": [1, 2]}), 1.0, 1), [json!([-1, -1])]);
    assert_eq!(results("commit", json!({"votes": [true, true], "patience": 1000}), 1.0, 1), [json!([false, [null, null]])]);
}

/// How many runs commit, and how many leave a member in doubt. Every member that hears a decision hears the coordinator's.
fn commits_and_doubts(votes: [bool; 3], patience: u64) -> (usize, usize) {
    let results = results("commit", json!({"votes": votes, "patience": patience}), 0.7, 1000);
    let heard = |result: &Value| result[1].as_array().unwrap().clone();
    for (seed, result) in results.iter().enumerate() {
        assert!(heard(result).iter().all(|decision| decision.is_null() || *decision == result[0]), "seed {seed}: {result}");
    }
    let doubts = results.iter().filter(|result| heard(result).contains(&Value::Null)).count();
    (results.iter().filter(|result| result[0] == true).count(), doubts)
}

#[test]
fn two_phase_commit_keeps_agreement_in_a_thousand_runs_at_seventy_percent_loss() {
    assert_eq!(commits_and_doubts([true; 3], 10_000), (1000, 0));
    assert_eq!(commits_and_doubts([true, false, true], 10_000), (0, 0));
}

#[test]
fn two_phase_commit_keeps_agreement_when_votes_and_decisions_are_missed() {
    let (commits, doubts) = commits_and_doubts([true; 3], 100);
    assert!((100..900).contains(&commits) && doubts > 100, "{commits} commits, {doubts} with doubt");
}
