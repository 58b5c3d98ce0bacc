//! The simulator: runs a program's projected routines under a seeded scheduler, on a virtual clock.

pub mod data;
mod machine;
mod problem;
mod trace;

pub use problem::{Problem, ProblemKind};
pub use trace::{Content, Event, EventKind, Fate, Participant, Trace};

use crate::model::{BodyId, Program};
use crate::projection::endpoint::{Projection, RoutineId};
use data::{Stubs, Value};

/// What all runs of a [`Simulation`] have in common.
#[derive(Clone, Debug)]
pub struct Options {
    /// The probability, from 0 to 1, that an attempt to send a frame is dropped.
    pub loss: f64,
    /// The results of Rust functions: `function` or `Role.function`, with JSON.
    pub stubs: Vec<(String, String)>,
    /// Whether the trace holds messages. It always holds what is printed, and the compensations.
    pub trace: bool,
    /// A step is one action of a process, one round of a local loop or one call of a function.
    pub max_steps: u64,
}

impl Default for Options {
    fn default() -> Self {
        Options { loss: 0.0, stubs: Vec::new(), trace: false, max_steps: 100_000_000 }
    }
}

/// Why a simulation cannot begin.
#[derive(Clone, Debug, thiserror::Error)]
pub enum SetupError {
    #[error("there is no entry `{name}`; {hint}")]
    NoSuchEntry { name: String, hint: String },
    #[error("the input does not fit `{entry}`: {cause}")]
    Input { entry: String, cause: String },
    #[error("{0}")]
    Stub(String),
}

/// One call of an entry, ready to run under any seed.
pub struct Simulation<'p> {
    program: &'p Program,
    projection: &'p Projection,
    root: RoutineId,
    arguments: Vec<Value>,
    stubs: Stubs,
    options: Options,
}

/// What one seed gave.
#[derive(Clone, Debug)]
pub struct Run {
    /// The entry's result as JSON.
    pub result: Result<String, Problem>,
    pub trace: Trace,
}

impl<'p> Simulation<'p> {
    /// `input` is a JSON object with the entry's arguments.
    pub fn new(
        program: &'p Program,
        projection: &'p Projection,
        entry: &str,
        input: &str,
        options: Options,
    ) -> Result<Self, SetupError> {
        let (body, root) = find_entry(program, projection, entry)?;
        let arguments =
            data::arguments(program, body, input).map_err(|cause| SetupError::Input { entry: entry.to_owned(), cause })?;
        let stubs = Stubs::new(program, &options.stubs).map_err(SetupError::Stub)?;
        Ok(Simulation { program, projection, root, arguments, stubs, options })
    }

    /// The same seed gives the same run.
    pub fn run(&self, seed: u64) -> Run {
        machine::run(self, seed)
    }
}

fn find_entry(program: &Program, projection: &Projection, name: &str) -> Result<(BodyId, RoutineId), SetupError> {
    let names: Vec<_> = projection.entries.iter().map(|(body, _)| program.bodies[*body].name.as_str()).collect();
    if let Some(position) = names.iter().position(|known| *known == name) {
        return Ok(projection.entries[position]);
    }
    let hint = if names.is_empty() { "this project has none".to_owned() } else { format!("there are `{}`", names.join("`, `")) };
    Err(SetupError::NoSuchEntry { name: name.to_owned(), hint })
}
