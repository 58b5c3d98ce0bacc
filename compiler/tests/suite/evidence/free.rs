//! Of programs that combine constructs freely, those that `check` accepts do what their text says.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};

use chorgen::compile::Compilation;
use chorgen::project::Project;
use chorgen::sim::{Options, Problem, ProblemKind, Run, Simulation};

use super::reader::{Broken, Meaning, Script, meaning};
use super::reference::printed;
use super::seeds;
use super::shrink::smallest;
use crate::generator::free::{ENTRY, generate};
use crate::support::deep;

const PROGRAMS: u64 = 400;
/// Where processes meet at a channel, three times as many.
const SCHEDULES: u64 = 3;
/// A program that takes more steps is first taken to be endless.
const STEPS: u64 = 800;
/// One in so many programs goes through the Rust emitter, which takes longer than all else.
const EMITTED: u64 = 25;

/// Two worlds outside.
const SCRIPTS: [Script; 2] = [|name, nth| number((0, name, nth)), |name, nth| number((1, name, nth))];

fn number(key: (u8, &str, u64)) -> u64 {
    let mut hasher = DefaultHasher::new();
    key.hash(&mut hasher);
    hasher.finish()
}

enum Verdict {
    /// With the first error's code.
    Refused(&'static str),
    Sound,
    /// The kind of fault, and the details.
    Unsound(String, String),
}

fn judge(source: &str, emits: bool) -> Verdict {
    let judge = || {
        let project = Project::from_text("main.chor", source);
        let compilation = project.compile();
        match compilation.diagnostics.iter().find(|diagnostic| diagnostic.is_error()) {
            Some(error) => Verdict::Refused(error.code),
            None => examine(source, &project, &compilation, emits)
                .map_or_else(|(kind, text)| Verdict::Unsound(kind, text), |()| Verdict::Sound),
        }
    };
    catch_unwind(AssertUnwindSafe(judge)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().cloned().or(panic.downcast_ref::<&str>().map(|text| text.to_string()));
        let text = text.unwrap_or_default();
        Verdict::Unsound(format!("panic: {}", gist(&text)), text)
    })
}

/// Without what differs from one program to the next.
fn gist(text: &str) -> String {
    text.split('`').step_by(2).collect::<String>().chars().filter(|letter| !letter.is_ascii_digit()).take(70).collect()
}

fn examine(source: &str, project: &Project, compilation: &Compilation, emits: bool) -> Result<(), (String, String)> {
    let Compilation { program, projection, .. } = compilation;
    let projection = projection.as_ref().ok_or(("no projection".into(), "there is no error either".into()))?;
    let has_outside = source.contains("extern ") || source.contains("paid ->");
    for script in &SCRIPTS[..1 + usize::from(has_outside)] {
        let read = |fuel| {
            meaning(source, ENTRY, *script, fuel).map_err(|Broken(rule, offset)| {
                (rule.to_owned(), format!("on line {}", source[..offset].matches('\n').count() + 1))
            })
        };
        let simulate = |max_steps, seed| {
            let options = Options { max_steps, ..Options::default() };
            Simulation::new(program, projection, ENTRY, "{}", options).unwrap().scripted(*script).run(seed)
        };
        let expected = read(STEPS)?;
        for seed in 0..SCHEDULES * if source.contains("via desk") { 3 } else { 1 } {
            let run = simulate(STEPS, seed);
            // The reader stays in a loop in which nobody does anything. It holds up no process.
            if allows(&expected, &run) || expected.can_idle && run.result.is_ok() {
                continue;
            }
            // Either side may have been taken for endless too soon.
            let is_early = run.result.as_ref().map_or_else(|problem| problem.kind == ProblemKind::Limit, |_| expected.can_go_on);
            let effort = if is_early { 100 * STEPS } else { STEPS };
            let (expected, run) = (read(effort)?, simulate(effort, seed));
            if !allows(&expected, &run) {
                return Err(match &run.result {
                    Ok(result) => {
                        ("wrong result".into(), format!("schedule {seed} gives {:?}, not {expected:?}", (result, output(&run))))
                    }
                    Err(problem) => (gist(&problem.detail), format!("schedule {seed}: {}", problem.render(&project.sources))),
                });
            }
        }
    }
    if emits {
        chorgen::emit::emit(program, projection, &project.sources, &project.manifest);
    }
    Ok(())
}

fn output(run: &Run) -> Vec<String> {
    let mut all = printed(&run.trace.events);
    all.sort();
    all
}

/// Processes that an endless or a failing statement does not involve go on, and may fail or be endless themselves.
fn allows(expected: &Meaning, run: &Run) -> bool {
    let is_endless = |problem: &Problem| problem.kind == ProblemKind::Limit || problem.detail.ends_with("a loop that never ends");
    match &run.result {
        Ok(result) => expected.is_open || expected.results.contains(&(result.clone(), output(run))),
        Err(problem) if problem.kind == ProblemKind::Failure || is_endless(problem) => {
            expected.is_open || expected.can_fail || expected.can_go_on
        }
        Err(_) => false,
    }
}

fn shrunk(source: String, kind: &str, emits: bool) -> String {
    let source = smallest(source, |smaller| matches!(judge(smaller, emits), Verdict::Unsound(found, _) if found == kind));
    let Verdict::Unsound(_, text) = judge(&source, emits) else { unreachable!("a verdict is the same each time") };
    format!("// {kind}: {}\n{source}", text.replace('\n', "\n// "))
}

/// Each shows something that one program in many thousands does.
#[test]
fn rare_programs_do_what_their_text_says() {
    for seed in [31_550, 44_560, 45_618, 67_998, 68_390, 84_064, 87_542] {
        let verdict = deep(|| judge(&generate(seed).source, false));
        assert!(matches!(verdict, Verdict::Sound), "seed {seed}");
    }
}

#[test]
fn whatever_is_accepted_does_what_its_text_says() {
    let (mut faults, mut refusals, mut constructs) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new(), BTreeMap::new());
    let (all, mut accepted) = (seeds(PROGRAMS), 0);
    deep(|| {
        for seed in all.clone() {
            let program = generate(seed);
            match judge(&program.source, seed % EMITTED == 0) {
                Verdict::Refused(code) => *refusals.entry(code).or_insert(0) += 1,
                Verdict::Sound => {
                    accepted += 1;
                    program.constructs.iter().for_each(|construct| *constructs.entry(*construct).or_insert(0) += 1);
                }
                Verdict::Unsound(kind, _) => {
                    println!("seed {seed}: {kind}");
                    faults.entry(kind).or_default().push((program.source.len(), seed));
                }
            }
        }
    });
    println!("{accepted} of {} are accepted and sound\nrefused: {refusals:?}\nconstructs: {constructs:?}", all.end - all.start);
    let mut report = String::new();
    for (kind, mut programs) in faults {
        programs.sort();
        let (seeds, seed) = (programs.iter().map(|(_, seed)| *seed).take(20).collect::<Vec<_>>(), programs[0].1);
        let example = deep(|| shrunk(generate(seed).source, &kind, seed % EMITTED == 0));
        report += &format!("\n==== {} programs, the smallest first: {seeds:?}\n{example}", programs.len());
    }
    assert!(report.is_empty(), "{report}");
    if all.end - all.start >= PROGRAMS {
        assert!(accepted * 4 >= all.end - all.start, "too few are accepted");
        assert!(constructs.len() >= 52, "too few constructs are accepted: {constructs:?}");
    }
}
