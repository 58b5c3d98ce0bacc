//! Runs processes one at a time, in an order that the seed decides. Time moves only when none can run.

mod actions;
mod control;
mod ending;
mod frames;
mod inputs;
mod messages;
mod outside;
mod process;
mod schedule;
mod sessions;
mod stuck;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::rc::Rc;

use super::data::{Evaluator, Frame, Outcome, Payload, Value};
use super::{Event, EventKind, Problem, ProblemKind, Run, Simulation, Start, Trace};
use crate::model::protocol::Party;
use crate::model::{ChannelId, Program, ProtocolId};
use crate::projection::endpoint::{Node, Projection, RoutineId};
use crate::source::Span;
use messages::{Queue, QueueId};
use process::{Activation, Process, Wait};
use schedule::Schedule;

/// How many processes may live at once.
const PROCESSES: usize = 1_000_000;

struct Machine<'p> {
    program: &'p Program,
    projection: &'p Projection,
    simulation: &'p Simulation<'p>,
    evaluator: Evaluator<'p>,
    schedule: Schedule,
    /// Virtual milliseconds since the run began.
    now: u64,
    timers: BTreeMap<TimerId, Timer>,
    /// By address. A process is absent before its launch, while it takes a turn, and after its end.
    processes: Vec<Option<Box<Process<'p>>>>,
    /// By address.
    launched: Vec<Launched>,
    live: usize,
    /// How many of the live processes are outsiders.
    outsiders: usize,
    /// The sessions and parties that outsiders play.
    played: HashSet<(usize, Party)>,
    /// The servers of the processes that are placed as copies and have not inherited yet.
    origins: HashMap<usize, usize>,
    /// What each server left for its copies.
    servers: HashMap<usize, Vec<Value>>,
    heirs: HashMap<usize, Vec<usize>>,
    queues: HashMap<QueueId, Queue<'p>>,
    queued: usize,
    /// The processes that wait for a receiver to catch up.
    paused: BTreeSet<usize>,
    sessions: usize,
    instances: usize,
    /// The lines that only one end has opened so far, with that end's process and the peer that it expects.
    half_open: HashMap<QueueId, (usize, usize)>,
    /// Who waits at each instance's channels, for each party in order of arrival.
    meetings: HashMap<(usize, ChannelId, Party), VecDeque<usize>>,
    /// For a process and a direction, the frames that only the other end has declared so far.
    undeclared: HashMap<(usize, usize, bool), VecDeque<Rc<Frame>>>,
    claims: BTreeMap<inputs::Claim<'p>, usize>,
    /// Of all processes, oldest first.
    compensations: Vec<ending::Compensation<'p>>,
    result: Option<Vec<Value>>,
    trace: Trace,
}

/// What a process began as.
#[derive(Clone, Copy)]
enum Launched {
    NotYet,
    Routine(RoutineId),
    Outsider(ProtocolId, Party),
}

/// The time, a draw that orders timers of the same time, and a number that makes the key unique.
type TimerId = (u64, u32, u64);

enum Timer {
    Wake(usize),
    Arrival(Rc<Frame>, Payload),
    /// An effect that follows a `sleep` inside an expression.
    Effect(Event),
}

/// What follows an action.
enum Flow {
    /// The successor at this position.
    Next(usize),
    /// The action has changed the stack itself.
    Jumped,
    /// The action is tried again when the process wakes.
    Wait(Wait),
}

pub(super) fn run<'p>(simulation: &'p Simulation<'p>, seed: u64) -> Run {
    let mut machine = Machine::new(simulation, seed);
    let outcome = machine.run_to_end();
    machine.finish(outcome)
}

impl<'p> Machine<'p> {
    fn new(simulation: &'p Simulation<'p>, seed: u64) -> Self {
        let mut schedule = Schedule::new(seed);
        Machine {
            program: simulation.program,
            projection: simulation.projection,
            simulation,
            evaluator: Evaluator::new(
                simulation.program,
                &simulation.stubs,
                schedule.random.u64(..),
                simulation.options.max_steps,
            ),
            schedule,
            now: 0,
            timers: BTreeMap::new(),
            processes: Vec::new(),
            launched: Vec::new(),
            live: 0,
            outsiders: 0,
            played: HashSet::new(),
            origins: HashMap::new(),
            servers: HashMap::new(),
            heirs: HashMap::new(),
            queues: HashMap::new(),
            queued: 0,
            paused: BTreeSet::new(),
            sessions: 0,
            instances: 1,
            half_open: HashMap::new(),
            meetings: HashMap::new(),
            undeclared: HashMap::new(),
            claims: BTreeMap::new(),
            compensations: Vec::new(),
            result: None,
            trace: Trace::default(),
        }
    }

    /// Runs until something goes wrong or nothing more can happen.
    fn run_to_end(&mut self) -> Outcome<()> {
        match &self.simulation.start {
            Start::Entry(routine, arguments) => {
                let root = self.place(1, Span::default())?.start;
                self.launch(root, 0, *routine, arguments.clone());
            }
            Start::Request(id) => {
                let (channel, session) = (&self.program.channels[*id], self.new_session());
                self.serve_request(session, &channel.name, channel.protocol, &[], channel.span)?;
            }
        }
        while self.live > 0 {
            if let Some(address) = self.schedule.next() {
                self.turn(address)?;
            } else if self.timers.is_empty() {
                break;
            } else if let Some(sender) = self.paused.first().copied() {
                // The language promises that sending does not wait, so a pause must not take time.
                self.release(sender);
            } else {
                self.fire_timer();
            }
        }
        Ok(())
    }

    fn turn(&mut self, address: usize) -> Outcome<()> {
        let mut process = self.processes[address].take().expect("only a live process is ready");
        for _ in 0..self.schedule.turn_length() {
            let wait = match self.step(&mut process) {
                Ok(wait) => wait,
                Err(problem) => {
                    self.processes[address] = Some(process);
                    return Err(Box::new(Problem { process: address, ..*problem }));
                }
            };
            if wait.is_some() {
                process.waiting = wait;
                break;
            }
            if process.has_ended() {
                self.live -= 1;
                self.release_claims(&process);
                return Ok(());
            }
        }
        if process.waiting.is_none() {
            self.schedule.ready(address, process.is_late());
        }
        self.processes[address] = Some(process);
        Ok(())
    }

    /// Performs the process's next action, or says what it must wait for.
    fn step(&mut self, process: &mut Process<'p>) -> Outcome<Option<Wait>> {
        if let Some(wait) = self.flush(process)? {
            return Ok(Some(wait));
        }
        let Some(node) = process.stack.last().map(Activation::node) else { return self.step_outside(process) };
        let Some(operands) = self.operands(process, node)? else { return Ok(Some(Wait::Time)) };
        match self.perform(process, node, &operands)? {
            Flow::Wait(wait) => {
                process.operands = Some(Ok(operands));
                return Ok(Some(wait));
            }
            Flow::Next(successor) => process.top().go(successor),
            Flow::Jumped => {}
        }
        if let Some(timer) = process.timer.take() {
            self.timers.remove(&timer);
        }
        self.flush(process)
    }

    /// Evaluates the action's expressions, once. They touch nothing but the process, so if they sleep, it is enough
    /// to hold back their outcome and their effects for that long.
    fn operands(&mut self, process: &mut Process<'p>, node: &'p Node) -> Outcome<Option<Vec<Value>>> {
        if let Some(operands) = process.operands.take() {
            if std::mem::take(&mut process.asleep) {
                process.timer = None;
            }
            return operands.map(Some);
        }
        self.evaluator.count_steps(1, node.span)?;
        (self.evaluator.process, self.evaluator.now) = (process.address, self.now);
        let variables = &mut process.top().variables;
        let operands: Outcome<Vec<_>> =
            actions::expressions(&node.action).into_iter().map(|expr| self.evaluator.evaluate(expr, variables)).collect();
        for effect in std::mem::take(&mut self.evaluator.effects) {
            if effect.time == self.now {
                self.trace.record(effect);
            } else {
                self.set_timer(effect.time, Timer::Effect(effect));
            }
        }
        if self.evaluator.now == self.now {
            return operands.map(Some);
        }
        process.timer = Some(self.set_timer(self.evaluator.now, Timer::Wake(process.address)));
        (process.operands, process.asleep) = (Some(operands), true);
        Ok(None)
    }

    /// Gives `count` processes their addresses.
    fn place(&mut self, count: usize, span: Span) -> Outcome<std::ops::Range<usize>> {
        if count > PROCESSES.saturating_sub(self.live) {
            return Err(Problem::new(ProblemKind::Limit, span, format!("more than {PROCESSES} processes would live at once")));
        }
        let first = self.processes.len();
        self.processes.resize_with(first + count, || None);
        self.launched.resize(first + count, Launched::NotYet);
        Ok(first..first + count)
    }

    fn launch(&mut self, address: usize, instance: usize, routine: RoutineId, arguments: Vec<Value>) {
        let activation = Activation::new(&self.projection.routines[routine], arguments);
        self.processes[address] = Some(Box::new(Process::new(address, instance, activation)));
        self.launched[address] = Launched::Routine(routine);
        self.live += 1;
        self.schedule.ready(address, false);
    }

    /// Lets a process try its action again, if it waits for this.
    fn wake(&mut self, address: usize, reason: Wait) {
        if let Some(process) = &mut self.processes[address]
            && process.waiting.take_if(|wait| *wait == reason).is_some()
        {
            self.schedule.ready(address, process.is_late());
        }
    }

    fn set_timer(&mut self, time: u64, timer: Timer) -> TimerId {
        // Effects keep their order, and come before the end of the sleep that they are part of.
        let draw = if matches!(timer, Timer::Effect(_)) { 0 } else { self.schedule.random.u32(1..) };
        let id = (time, draw, self.schedule.serial());
        self.timers.insert(id, timer);
        id
    }

    fn fire_timer(&mut self) {
        let Some(((time, ..), timer)) = self.timers.pop_first() else { return };
        self.now = time;
        match timer {
            Timer::Wake(address) => {
                if let Some(reason) = self.processes[address].as_ref().and_then(|process| process.waiting) {
                    self.wake(address, reason);
                }
            }
            Timer::Arrival(frame, payload) => self.arrive(&frame, payload),
            Timer::Effect(event) => drop(self.trace.record(event)),
        }
    }

    /// Whether the present action has waited for this many milliseconds. The first call starts the wait.
    fn has_waited(&mut self, process: &mut Process<'p>, milliseconds: i64) -> bool {
        if let Some(timer) = process.timer {
            return !self.timers.contains_key(&timer);
        }
        let time = self.now.saturating_add(milliseconds.max(0).unsigned_abs());
        process.timer = Some(self.set_timer(time, Timer::Wake(process.address)));
        false
    }

    /// Records an event if messages are traced.
    fn note(&mut self, process: usize, span: Span, kind: impl FnOnce() -> EventKind) -> Option<usize> {
        if !self.simulation.options.trace {
            return None;
        }
        self.trace.record(Event { time: self.now, process, span, kind: kind() })
    }
}
