//! Evidence that projection is right: the reference interpreter, the simulator and generated services agree on random
//! programs and on their mutants, and whatever is accepted of free programs does what its text says.
//! `docs/internals/evidence.md` has the method.

mod free;
mod mutants;
mod random;
mod reader;
mod reference;
mod services;
mod shrink;

use std::collections::BTreeSet;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use chorgen::compile::Compilation;
use chorgen::project::Project;
use chorgen::sim::{EventKind, Options, ProblemKind, Run, Simulation};

use crate::support::{compile, deep, rendered};
pub use reference::Behaviour;

#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// The first error's code, and all errors as the user reads them.
    Rejected(&'static str, String),
    /// The compiler or the simulator panicked.
    Crashed(String),
    /// The reference interpreter gave up.
    Endless(String),
    /// A schedule deadlocks, or gives what the choreography cannot.
    Disagrees(String),
}

impl Fault {
    fn name(&self) -> &'static str {
        match self {
            Fault::Rejected(code, _) => code,
            Fault::Crashed(_) => "panic",
            Fault::Endless(_) => "no end",
            Fault::Disagrees(_) => "disagreement",
        }
    }

    fn text(&self) -> &str {
        let (Fault::Rejected(_, text) | Fault::Crashed(text) | Fault::Endless(text) | Fault::Disagrees(text)) = self;
        text
    }
}

fn checked(source: &str) -> Result<(Project, Compilation), Fault> {
    let (project, compilation) = compile(source);
    let errors: Vec<_> = compilation.diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).cloned().collect();
    match errors.first() {
        Some(first) => Err(Fault::Rejected(first.code, rendered(&errors, &project.sources))),
        None => Ok((project, compilation)),
    }
}

/// Everything that the choreography can do.
pub fn behaviours(source: &str, entry: &str, input: &str) -> Result<BTreeSet<Behaviour>, String> {
    let (_, compilation) = checked(source).map_err(|fault| fault.text().to_owned())?;
    deep(|| reference::interpret(&compilation.program, entry, input))
}

/// Whether the program compiles, and its projection does under each schedule what its choreography can do.
pub fn agrees(source: &str, entry: &str, input: &str, schedules: u64) -> Result<(), Fault> {
    let compare = || {
        let (project, Compilation { program, projection, .. }) = checked(source)?;
        let projection = projection.expect("a program without errors has a projection");
        deep(|| {
            let expected = reference::interpret(&program, entry, input).map_err(Fault::Endless)?;
            let options = Options { max_steps: 20_000_000, ..Options::default() };
            let simulation = Simulation::new(&program, &projection, entry, input, options).unwrap();
            (0..schedules).try_for_each(|seed| match observe(simulation.run(seed), &project) {
                Ok(found) if expected.contains(&found) => Ok(()),
                Ok(found) => Err(Fault::Disagrees(format!("schedule {seed} gives {found:?}, and the reference {expected:?}"))),
                Err(problem) => Err(Fault::Disagrees(format!("schedule {seed}: {problem}"))),
            })
        })
    };
    catch_unwind(AssertUnwindSafe(compare))
        .unwrap_or_else(|panic| Err(Fault::Crashed(panic.downcast_ref::<String>().cloned().unwrap_or_default())))
}

fn observe(Run { result, trace }: Run, project: &Project) -> Result<Behaviour, String> {
    match result {
        Ok(json) => {
            let mut printed = reference::printed(&trace.events);
            printed.sort();
            Ok(Behaviour::Result(json, printed))
        }
        Err(problem) if problem.kind == ProblemKind::Failure => {
            let own = trace.events.iter().filter(|event| event.process == problem.process);
            let compensations = reference::printed(own.skip_while(|event| event.kind != EventKind::Compensating));
            Ok(Behaviour::Failure(problem.role, problem.detail, compensations))
        }
        Err(problem) => Err(problem.render(&project.sources)),
    }
}

/// The seeds to try: `count` of them, unless `CHORGEN_PROGRAMS` has another count or a range such as `500..600`.
pub fn seeds(count: u64) -> Range<u64> {
    let Ok(text) = std::env::var("CHORGEN_PROGRAMS") else { return 0..count };
    let (from, to) = text.split_once("..").unwrap_or(("0", &text));
    let number = |text: &str| text.parse().expect("CHORGEN_PROGRAMS is a count, or a range such as 500..600");
    number(from)..number(to)
}
