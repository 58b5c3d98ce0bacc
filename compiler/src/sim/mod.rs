//! The simulator: runs a program's projected routines under a seeded scheduler, on a virtual clock.

pub mod data;
mod machine;
mod problem;
mod trace;

pub use problem::{Problem, ProblemKind};
pub use trace::{Content, Event, EventKind, Fate, Participant, Trace};

use crate::model::{BodyId, ChannelId, Program};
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

/// One call of an entry, or one request to a channel, ready to run under any seed.
pub struct Simulation<'p> {
    program: &'p Program,
    projection: &'p Projection,
    start: Start,
    stubs: Stubs,
    options: Options,
    script: Option<fn(&str, u64) -> u64>,
}

enum Start {
    Entry(RoutineId, Vec<Value>),
    /// Outsiders ask for a session.
    Request(ChannelId),
}

/// What one seed gave.
#[derive(Clone, Debug)]
pub struct Run {
    /// The entry's result as JSON.
    pub result: Result<String, Problem>,
    pub trace: Trace,
}

impl<'p> Simulation<'p> {
    /// `input` is a JSON object with the entry's arguments. If there is no such entry, `entry` may name a channel that an
    /// `accept` serves.
    pub fn new(
        program: &'p Program,
        projection: &'p Projection,
        entry: &str,
        input: &str,
        options: Options,
    ) -> Result<Self, SetupError> {
        let served = projection.accepts.iter().find(|accept| program.channels[accept.channel].name == entry);
        let misfit = |cause| SetupError::Input { entry: entry.to_owned(), cause };
        let start = match (find_entry(program, projection, entry), served) {
            (Ok((body, root)), _) => Start::Entry(root, data::arguments(program, body, input).map_err(misfit)?),
            (Err(_), Some(accept)) if input.split_whitespace().collect::<String>() == "{}" => Start::Request(accept.channel),
            (Err(_), Some(_)) => return Err(misfit("a channel takes no arguments".to_owned())),
            (Err(error), None) => return Err(error),
        };
        let stubs = Stubs::new(program, &options.stubs).map_err(SetupError::Stub)?;
        Ok(Simulation { program, projection, start, stubs, options, script: None })
    }

    /// Makes the outside do the same under every seed, and lets requests come to inputs.
    ///
    /// `script(name, n)` gives the number from which an outsider's `n`th message is made, or the request for a process's `n`th
    /// wait at an input. An `Int` is that number modulo 100. With an empty name it decides: an outsider takes the number
    /// modulo the count of its labels, in alphabetical order, and a wait with a deadline gets its request if the number is odd.
    pub fn scripted(self, script: fn(&str, u64) -> u64) -> Self {
        Simulation { script: Some(script), ..self }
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
    let mut hint =
        if names.is_empty() { "this project has none".to_owned() } else { format!("there are `{}`", names.join("`, `")) };
    if let Some(accept) = projection.accepts.first() {
        hint += &format!("; a served channel, such as `{}`, can be called too", program.channels[accept.channel].name);
    }
    Err(SetupError::NoSuchEntry { name: name.to_owned(), hint })
}
