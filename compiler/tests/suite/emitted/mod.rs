//! The generated Rust: it builds, passes clippy, and gives the stated answers over real sockets.
//!
//! `//= ENTRY INPUT => OUTPUT` states a result. `//x ENTRY INPUT => DETAIL @ CODE` states a failure, and the code at its position.

mod diffs;
mod durable;
mod text;
pub mod workspace;

use std::fs;
use std::sync::LazyLock;

use serde_json::Value;

use crate::support::files_below;
use workspace::{Program, Workspace};

static PROGRAMS: LazyLock<Vec<Program>> = LazyLock::new(|| {
    let files = ["tests/cases", "tests/emitted"].into_iter().flat_map(|folder| files_below(folder, "chor"));
    // The papers' examples run in the simulator only, which halves the time that this takes.
    let files = files.filter(|(path, _)| !path.iter().any(|part| part == "papers"));
    let programs = files.filter(|(_, source)| !source.contains("//~")).map(|(path, source)| Program {
        name: format!("case_{}", path.file_stem().unwrap().to_str().unwrap()),
        rust: fs::read_to_string(path.with_extension("rs")).unwrap_or_default(),
        source,
    });
    programs.chain([Program { name: "long".into(), rust: String::new(), source: long(30) }]).collect()
});

/// An entry that is cut into pieces, with variables that live across the cuts. It returns early at `stop`.
fn long(rounds: usize) -> String {
    let round = |n| {
        format!(
            "for a.item in [1, 2] {{ a.item -> b.item; b.total = total + item; }}
            b.total -> a.total within 1h else {{ return a.0; }}
            match a.(if stop == {n} {{ Some(total) }} else {{ None }}) {{ Some(found) => {{ return a.found; }} None => {{}} }}\n"
        )
    };
    let (body, whole): (String, _) = ((1..=rounds).map(round).collect(), 3 * rounds + 1000);
    format!(
        "//= go {{\"stop\": 20}} => 60\n//= go {{\"stop\": 0}} => {whole}\nrole A {{}} role B {{}}
        entry go(a: A, b: B, stop: Int) -> Int {{ a.kept = [1000]; b.total = 0; {body} return a.(total + kept[0]); }}"
    )
}

static WORKSPACE: LazyLock<Workspace> = LazyLock::new(|| Workspace::new("emitted-cases", &PROGRAMS));

/// Whether `problem` has the detail, and a position at which the code stands.
fn fails_as_stated(source: &str, problem: &Value, stated: &str) -> Option<bool> {
    let (detail, code) = stated.split_once(" @ ")?;
    let mut position = problem["source"].as_str()?.rsplit(':').map(|number| number.parse::<usize>().ok());
    let (column, line) = (position.next()??, position.next()??);
    let found: String = source.lines().nth(line - 1)?.chars().skip(column - 1).collect();
    Some(problem["detail"].as_str()?.contains(detail) && found.starts_with(code))
}

#[test]
fn the_services_answer_as_their_programs_state() {
    assert_stated_answers(&WORKSPACE, &PROGRAMS);
}

fn assert_stated_answers(workspace: &Workspace, programs: &[Program]) {
    let (mut calls, mut expected) = (vec![], vec![]);
    for program in programs {
        for line in program.source.lines().filter(|line| line.starts_with("//= ") || line.starts_with("//x ")) {
            let (call, outcome) = line[4..].split_once(" => ").unwrap();
            let (entry, input) = call.split_once(' ').unwrap();
            calls.push((program.name.as_str(), entry, serde_json::from_str(input).unwrap()));
            expected.push((program, line, outcome));
        }
    }
    let answers = workspace.call(&calls);
    assert_eq!(answers.len(), calls.len());
    let wrong = expected.iter().zip(&answers).filter(|((program, line, outcome), answer)| match answer {
        Ok(result) => line.starts_with("//x") || *result != serde_json::from_str::<Value>(outcome).unwrap(),
        Err(problem) => line.starts_with("//=") || fails_as_stated(&program.source, problem, outcome) != Some(true),
    });
    let wrong: String = wrong
        .map(|((program, line, _), answer)| format!("{}: {line}\n    {}\n", program.name, serde_json::json!(answer)))
        .collect();
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
#[ignore = "it takes two minutes; .ci/run runs it"]
fn the_generated_crates_pass_clippy_and_have_no_doctest() {
    WORKSPACE.cargo(&["clippy", "--quiet", "--workspace", "--keep-going", "--", "-D", "warnings"]);
    assert!(WORKSPACE.cargo(&["test", "--doc", "--package", "case_names-types-2"]).contains("running 0 tests"));
}
