//! The meaning of a choreography, read top to bottom from its syntax tree.
//!
//! It shares only the parser with the compiler. It assumes nothing of a program, and stops at whatever the language forbids
//! on the path that it takes.

mod calls;
mod endpoints;
mod expr;
mod frames;
mod protocol;
mod sessions;
mod statements;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use chorgen::source::FileId;
use chorgen::syntax::ast::*;
use expr::Value;

/// How many ways through a program are read.
const READINGS: usize = 48;

/// What the outside sends, as in `Simulation::scripted`.
pub type Script = fn(&str, u64) -> u64;

/// What a program can do.
#[derive(Debug, Default)]
pub struct Meaning {
    /// Each result as JSON, with everything that was printed, sorted.
    pub results: BTreeSet<(String, Vec<String>)>,
    pub can_fail: bool,
    pub can_go_on: bool,
    /// Whether it can stay in a loop in which no process acts.
    pub can_idle: bool,
    /// Whether it can do more than is listed, because timing matters or there are too many ways.
    pub is_open: bool,
}

/// A rule of the language that a run breaks, and the offset of the statement.
#[derive(Debug)]
pub struct Broken(pub &'static str, pub usize);

enum Stop {
    Fails,
    GoesOn,
    /// The order of the text does not say what happens.
    Timing,
    Breaks(&'static str),
}

type Outcome<T> = Result<T, Stop>;

fn demand<T>(found: Option<T>, rule: &'static str) -> Outcome<T> {
    found.ok_or(Stop::Breaks(rule))
}

fn require(holds: bool, rule: &'static str) -> Outcome<()> {
    demand(holds.then_some(()), rule)
}

/// Reads the entry, the endpoints, or the `accept` of the channel, called `name`. One that takes more than `fuel` statements goes on.
pub fn meaning(source: &str, name: &str, script: Script, fuel: u64) -> Result<Meaning, Broken> {
    let (file, _) = chorgen::syntax::parse(FileId::default(), source);
    let (mut meaning, mut waiting, mut spent) = (Meaning::default(), vec![Vec::new()], 0);
    for _ in 0..READINGS {
        let Some(choices) = waiting.pop_if(|_| spent < 4 * fuel) else { break };
        let mut reader = Reader { items: &file.items, script: Some(script), fuel, choices, waiting, ..Reader::default() };
        match reader.run(name).and_then(|result| reader.finish_forwarding().map(|()| result)) {
            Ok(result) => {
                reader.printed.sort();
                meaning.results.insert((result, reader.printed));
            }
            Err(Stop::Fails) => meaning.can_fail = true,
            Err(Stop::GoesOn) => {
                meaning.can_go_on = true;
                meaning.can_idle |= reader.idle_for > fuel / 2;
            }
            Err(Stop::Timing) => meaning.is_open = true,
            Err(Stop::Breaks(rule)) => return Err(Broken(rule, reader.offset)),
        }
        (waiting, spent) = (reader.waiting, spent + fuel - reader.fuel);
    }
    meaning.is_open |= !waiting.is_empty();
    Ok(meaning)
}

type Address = usize;
type Variables<'a> = HashMap<&'a str, Value>;

/// One way through a program.
#[derive(Default)]
struct Reader<'a> {
    items: &'a [Item],
    script: Option<Script>,
    fuel: u64,
    /// The fuel spent since a process last acted.
    idle_for: u64,
    offset: usize,
    /// The way to take at each fork, how many forks have been met, and how later readings must begin.
    choices: Vec<usize>,
    forks: usize,
    waiting: Vec<Vec<usize>>,
    /// The sum of all waits so far, in milliseconds. No process can be later than this.
    elapsed: i64,
    printed: Vec<String>,
    processes: Vec<Process>,
    calls: usize,
    depth: usize,
    /// By call and process.
    variables: HashMap<(usize, Address), Variables<'a>>,
    seats: Vec<sessions::Seat<'a>>,
    /// The seats of each session.
    sessions: Vec<Vec<usize>>,
    /// The seats that the project has delegated to outsiders.
    forwarded: Vec<usize>,
    /// The variables of each handle's servers, until it is used up.
    handles: Vec<Option<Vec<Variables<'a>>>>,
    frames: Vec<frames::Frame<'a>>,
    claims: HashSet<i64>,
}

#[derive(Default)]
struct Process {
    is_extern: bool,
    is_server: bool,
    inputs: u64,
}

/// What the names mean at one place.
#[derive(Clone, Default)]
struct Scope<'a> {
    call: usize,
    singles: HashMap<&'a str, Address>,
    lists: HashMap<&'a str, Rc<[Address]>>,
    /// The present members of the loops over lists, outermost first.
    members: Vec<Address>,
    indexes: HashMap<&'a str, i64>,
    sessions: HashMap<&'a str, usize>,
    handles: HashMap<&'a str, usize>,
    frames: HashMap<&'a str, Rc<[usize]>>,
    procedure: Option<&'a Choreography>,
    fillings: HashMap<&'a str, Rc<(&'a Block, Scope<'a>)>>,
}

enum Flow {
    Next,
    Break,
    Continue,
    Return(Vec<Value>),
}

impl<'a> Scope<'a> {
    /// A process, or the members of a list.
    fn all(&self, name: &str) -> Outcome<Rc<[Address]>> {
        demand(self.singles.get(name).map(|one| Rc::from([*one])).or(self.lists.get(name).cloned()), "an unknown process")
    }
}

impl<'a> Reader<'a> {
    fn find<T>(&self, wanted: impl Fn(&'a ItemKind) -> Option<T>) -> Option<T> {
        self.items.iter().find_map(|item| wanted(&item.kind))
    }

    fn run(&mut self, name: &str) -> Outcome<String> {
        let mut scope = Scope::default();
        let accept =
            self.find(|item| if let ItemKind::Accept(it) = item { (it.channel.text == name).then_some(it) } else { None });
        if let Some(accept) = accept {
            self.start(&accept.session, &accept.protocol, &accept.members, &mut scope)?;
            self.block(&accept.block, &scope)?;
            return self.leave(&scope, &Scope::default()).map(|()| "null".into());
        }
        let own =
            |item: &'a Item| if let ItemKind::Endpoint(it) = &item.kind { (it.name.text == name).then_some(it) } else { None };
        let endpoints: Vec<_> = self.items.iter().filter_map(own).collect();
        if !endpoints.is_empty() {
            return self.endpoints(&endpoints);
        }
        let entry = self.find(|item| if let ItemKind::Entry(it) = item { (it.name.text == name).then_some(it) } else { None });
        let entry = demand(entry, "an unknown entry")?;
        for parameter in &entry.parameters {
            scope.singles.insert(&parameter.name.text, self.spawn(false));
        }
        Ok(self.body(entry, &scope)?.first().map_or("null".into(), Value::to_string))
    }

    fn spawn(&mut self, is_extern: bool) -> Address {
        self.processes.push(Process { is_extern, ..Process::default() });
        self.processes.len() - 1
    }

    fn process(&self, name: &Name, scope: &Scope) -> Outcome<Address> {
        let address = *demand(scope.singles.get(name.text.as_str()), "an unknown process")?;
        require(!self.processes[address].is_server, "a server acts").map(|()| address)
    }

    fn assign(&mut self, call: usize, at: Address, variable: &'a Name, value: Value) {
        self.variables.entry((call, at)).or_default().insert(&variable.text, value);
    }

    /// One of `count` ways. Later readings take the others.
    fn fork(&mut self, count: usize) -> usize {
        if self.forks == self.choices.len() {
            self.waiting.extend((1..count).map(|other| [&self.choices[..], &[other]].concat()));
            self.choices.push(0);
        }
        self.forks += 1;
        self.choices[self.forks - 1]
    }

    /// Whether what is sent by the time `sent` comes within a wait of `patience`.
    fn is_in_time(&mut self, sent: i64, patience: i64) -> bool {
        let in_time = sent < patience || self.fork(2) == 0;
        self.elapsed += if in_time { 0 } else { patience.max(1) };
        in_time
    }

    fn spend(&mut self) -> Outcome<()> {
        self.fuel = self.fuel.checked_sub(1).ok_or(Stop::GoesOn)?;
        self.idle_for += 1;
        Ok(())
    }

    fn draw(&self, name: &str, nth: u64) -> u64 {
        self.script.expect("a reading has a script")(name, nth)
    }
}
