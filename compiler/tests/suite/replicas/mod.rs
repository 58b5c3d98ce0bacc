//! The runtime under simulation: generated roles as several replicas in one thread, with seeded faults.

mod durable;

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::emitted::workspace::{Program, Workspace};
use crate::evidence::{Behaviour, behaviours, seeds};
use crate::generator::{Generated, Options, PRELUDE, generate};

const SEEDS: u64 = 48;
const WEATHERS: [&str; 4] = ["Calm", "Cuts", "Crashes", "Repeats"];
/// Of the programs with frames, and of those without.
const PROGRAMS: usize = 4;

struct Call {
    entry: String,
    input: String,
    /// The answers that the reference allows, if nothing is lost.
    allowed: Vec<Value>,
    has_frames: bool,
}

fn has_frames(program: &Generated) -> bool {
    program.items.contains("frame ")
}

fn random_programs() -> (String, Vec<Call>) {
    let all = || (100..).map(|seed| generate(seed, Options { punctual: true, ..Options::default() }));
    let programs: Vec<_> =
        all().filter(has_frames).take(PROGRAMS).chain(all().filter(|it| !has_frames(it)).take(PROGRAMS)).collect();
    let answer = |behaviour| match behaviour {
        Behaviour::Result(result, _) => serde_json::from_str(&result).unwrap(),
        Behaviour::Failure(role, detail, _) => json!({"Err": ["Failed", role, detail]}),
    };
    let call = |program: &Generated| Call {
        entry: program.entry.clone(),
        input: program.input.clone(),
        allowed: behaviours(&program.source(), &program.entry, &program.input).unwrap().into_iter().map(answer).collect(),
        has_frames: has_frames(program),
    };
    (programs.iter().fold(PRELUDE.to_owned(), |source, program| source + &program.items), programs.iter().map(call).collect())
}

fn traffic() -> Vec<Call> {
    let call = |entry: &str, input: Value, result| Call {
        entry: entry.into(),
        input: input.to_string(),
        allowed: vec![result],
        has_frames: false,
    };
    let flood = |pieces, doublings| call("flood", json!({"pieces": pieces, "doublings": doublings}), Value::from_iter(0..pieces));
    vec![flood(40, 11), flood(3, 15), flood(40, 0), call("late", json!({}), json!(2))]
}

/// A call may end otherwise than the reference says only through a loss that the weather can cause.
fn is_right(call: &Call, answer: &Value, weather: &str, seconds: u64) -> bool {
    let seen = answer["Ok"].as_str().map_or(answer.clone(), |result| serde_json::from_str(result).unwrap());
    let is_loss = ["Lost", "Unavailable", "Refused"].iter().any(|cause| answer["Err"][0] == *cause);
    // Even in calm weather an attempt can be lost, when two replicas dial each other at once. Its receiver then waits a minute.
    let may_differ = match weather {
        "Calm" | "Cuts" => call.has_frames && seconds >= 60 && !is_loss,
        _ => call.has_frames || is_loss,
    };
    !answer.is_null() && (may_differ || call.allowed.contains(&seen))
}

#[test]
fn replicas_give_the_right_answers_under_seeded_faults_and_a_seed_repeats() {
    let (source, random) = random_programs();
    let sources = [("random", source), ("traffic", include_str!("traffic.chor").to_owned())];
    let programs = sources.map(|(name, source)| Program { name: name.into(), source, rust: String::new() });
    let workspace = Workspace::with_runner("replicas", &programs, include_str!("runner.rs.in"), &["simulation"]);

    let calls = BTreeMap::from([("random", random), ("traffic", traffic())]);
    let mut runs: Vec<_> =
        seeds(SEEDS).flat_map(|seed| calls.keys().map(move |name| (*name, WEATHERS[seed as usize % 4], seed))).collect();
    let repeated = runs.len().min(8);
    runs.extend_from_within(..repeated);
    let inputs = |name| calls[name].iter().map(|call| (&call.entry, &call.input)).collect::<Vec<_>>();
    workspace.write(
        "calls.json",
        &json!(runs.iter().map(|(name, weather, seed)| (name, inputs(name), weather, seed)).collect::<Vec<_>>()).to_string(),
    );
    workspace.cargo(&["run", "--quiet"]);
    let reports: Vec<Value> = serde_json::from_str(&workspace.read("reports.json")).unwrap();

    let mut faults = Vec::new();
    for ((name, weather, seed), report) in runs.iter().zip(&reports) {
        let wrong = calls[name]
            .iter()
            .zip(report["answers"].as_array().unwrap())
            .filter(|(call, answer)| !is_right(call, answer, weather, report["seconds"].as_u64().unwrap()));
        faults
            .extend(wrong.map(|(call, answer)| format!("seed {seed}, {weather}: {} {} gives {answer}", call.entry, call.input)));
        faults.extend(
            (report["leftovers"] != 0).then(|| format!("seed {seed}, {weather}: {name} leaves {} entries", report["leftovers"])),
        );
    }
    assert!(faults.is_empty(), "{} faults in {} runs:\n{}", faults.len(), runs.len(), faults.join("\n"));
    assert_eq!(reports[..repeated], reports[runs.len() - repeated..], "a seed does not repeat");
    for fault in ["reconnections", "restarts", "repeats", "full_queues"] {
        let total: u64 = reports.iter().map(|report| report[fault].as_u64().unwrap()).sum();
        println!("{fault}: {total}");
        assert!(total > 0 || runs.len() < SEEDS as usize, "no run has {fault}");
    }
}
