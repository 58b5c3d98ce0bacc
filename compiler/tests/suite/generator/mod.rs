//! Writes random well-typed programs. Each ends, and has one result for each way through its `either`s.
//!
//! The generator keeps its own account of who knows whom and who must be told of a choice, and shares no code with the
//! checker. It writes one statement on a line.

mod choices;
mod data;
pub mod free;
mod lists;
mod loops;
mod messages;
mod procedures;
mod scope;
mod servers;
mod sessions;
mod unreliable;

use std::collections::BTreeSet;

use data::{INT, TYPES};
use scope::Scope;

/// The types, roles, functions and procedures that every program relies on.
pub const PRELUDE: &str = include_str!("prelude.chor");
pub const ROLES: [&str; 3] = ["Front", "Std", "Option2"];

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The entry lists all its processes: nothing is spawned, `new` or served.
    pub listed_only: bool,
    /// No message misses its deadline, so the result does not depend on the speed of a real machine.
    pub punctual: bool,
}

#[derive(Clone, Debug)]
pub struct Generated {
    /// Its items' names hold the seed, so that many programs fit in one project after one [`PRELUDE`].
    pub items: String,
    pub entry: String,
    /// The entry's arguments as JSON.
    pub input: String,
    /// The names of the constructs that it uses.
    pub constructs: BTreeSet<&'static str>,
}

impl Generated {
    /// A whole program.
    pub fn source(&self) -> String {
        format!("{PRELUDE}\n{}", self.items)
    }
}

pub fn generate(seed: u64, options: Options) -> Generated {
    let mut random = fastrand::Rng::with_seed(seed);
    // Leaving out some constructs makes the others meet more often (Groce et al., Swarm Testing).
    let weights = CONSTRUCTS.iter().map(|&(_, weight, _)| weight * random.u32(..4).min(2)).collect();
    let generator = Generator {
        budget: random.u32(4..36),
        eithers: 2,
        may_fail: random.u32(..4) == 0,
        random,
        options,
        seed,
        weights,
        items: Vec::new(),
        lines: Vec::new(),
        scope: Scope::default(),
        protocols: Vec::new(),
        closed: BTreeSet::new(),
        procedures: Vec::new(),
        has_hole: false,
        serial: 0,
        constructs: BTreeSet::new(),
    };
    generator.program()
}

/// Writes a construct, or writes nothing and returns `None` if it does not fit here.
type Construct = fn(&mut Generator) -> Option<()>;

const CONSTRUCTS: &[(&str, u32, Construct)] = &[
    ("message", 8, Generator::message),
    ("assignment", 2, Generator::assignment),
    ("print", 1, Generator::print),
    ("spawn", 3, Generator::spawn),
    ("introduction", 4, Generator::introduction),
    ("if", 5, Generator::conditional),
    ("match", 3, Generator::matching),
    ("either", 1, Generator::either),
    ("merging", 2, Generator::merging),
    ("while or for", 4, Generator::repetition),
    ("loop", 2, Generator::endless_loop),
    ("procedure", 4, Generator::new_procedure),
    ("second call", 4, Generator::second_call),
    ("generic call", 1, Generator::generic_call),
    ("hole", 8, Generator::hole),
    ("list", 2, Generator::spawn_list),
    ("for over a list", 8, Generator::for_members),
    ("call with a list", 4, Generator::call_with_list),
    ("frames over a list", 2, Generator::list_frames),
    ("session", 4, Generator::session),
    ("session message", 12, Generator::session_message),
    ("delegation", 8, Generator::delegation),
    ("link", 1, Generator::link),
    ("two starts on a channel", 1, Generator::ordered_starts),
    ("merged service", 1, Generator::merged_service),
    ("server", 1, Generator::server),
    ("copy of a server", 8, Generator::use_clone),
    ("frame", 1, Generator::frame),
    ("frame of labels", 1, Generator::label_frame),
    ("deadline", 2, Generator::deadline),
    ("undo", 2, Generator::undo),
    ("fail", 3, Generator::fail),
];

struct Generator {
    random: fastrand::Rng,
    options: Options,
    seed: u64,
    weights: Vec<u32>,
    /// How many more constructs the program may have.
    budget: u32,
    /// How many more `either`s: the reference tries every combination.
    eithers: u32,
    /// A program fails in one place at most, so that the cause does not depend on the schedule.
    may_fail: bool,
    items: Vec<String>,
    /// The body that is being written, without indentation.
    lines: Vec<String>,
    scope: Scope,
    protocols: Vec<sessions::Protocol>,
    /// The sessions that must stay at their ends, because some path has left their block.
    closed: BTreeSet<String>,
    procedures: Vec<procedures::Signature>,
    /// Whether the procedure that is being written has a hole.
    has_hole: bool,
    serial: u32,
    constructs: BTreeSet<&'static str>,
}

impl Generator {
    fn program(mut self) -> Generated {
        let entry = format!("run_{}", self.seed);
        let mut parameters = Vec::new();
        self.scope.names_from = self.below(100);
        for _ in 0..2 + self.below(3) {
            let role = self.role();
            let process = self.scope.add(Some(role), None);
            (0..process).for_each(|other| self.scope.connect(process, other));
            parameters.push(format!("{}: {role}", self.name(process)));
        }
        self.scope.listed = parameters.len();
        let mut input = Vec::new();
        for ty in BTreeSet::from([INT, self.ty(), self.ty()]) {
            let variable = self.declare(0, ty);
            parameters.push(format!("{variable}: {}", TYPES[ty].syntax));
            input.push(format!("\"{variable}\": {}", TYPES[ty].json));
        }
        let result = self.ty();
        self.scope.results = Some(scope::Results::Entry(result));
        self.line(format!("/// Random program {}.", self.seed));
        self.line(format!("entry {entry}({}) -> (Int, {}) {{", parameters.join(", "), TYPES[result].syntax));
        (0..self.scope.listed).for_each(|process| self.begin_digest(process));
        while self.budget > 0 {
            self.statement();
        }
        self.gather(1);
        self.write_return();
        self.line("}");
        let protocols = self.protocols.iter().filter_map(sessions::Protocol::text);
        let items: Vec<_> = protocols.chain(self.items).chain([indent(&self.lines)]).collect();
        Generated { items: items.join("\n"), entry, input: format!("{{{}}}", input.join(", ")), constructs: self.constructs }
    }

    fn statement(&mut self) {
        self.budget = self.budget.saturating_sub(1);
        for _ in 0..20 {
            let mut draw = self.random.u32(..self.weights.iter().sum::<u32>().max(1));
            let chosen = self.weights.iter().position(|&weight| draw.checked_sub(weight).map(|rest| draw = rest).is_none());
            let (name, _, construct) = CONSTRUCTS[chosen.unwrap_or(0)];
            if construct(self).is_some() {
                self.constructs.insert(name);
                return;
            }
        }
    }

    fn statements(&mut self) {
        for _ in 0..self.below(5) {
            if self.budget > 0 {
                self.statement();
            }
        }
    }

    /// Whether there is room for another level of blocks.
    fn may_nest(&self) -> Option<()> {
        (self.scope.depth < 4 && self.budget > 0).then_some(())
    }

    fn line(&mut self, line: impl Into<String>) {
        self.lines.push(line.into());
    }

    fn uses(&mut self, construct: &'static str) {
        self.constructs.insert(construct);
    }

    /// A name that nothing else in any program has.
    fn item_name(&mut self, stem: &str) -> String {
        let stem = format!("{stem}{}x", self.seed);
        self.local_name(&stem)
    }

    fn local_name(&mut self, stem: &str) -> String {
        self.serial += 1;
        format!("{stem}{}", self.serial)
    }

    fn name(&self, process: usize) -> String {
        self.scope.name(process)
    }

    fn role(&mut self) -> &'static str {
        ROLES[self.below(ROLES.len())]
    }

    fn below(&mut self, bound: usize) -> usize {
        self.random.u32(..bound as u32) as usize
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    fn pick<T>(&mut self, options: impl IntoIterator<Item = T>) -> Option<T> {
        let mut options: Vec<_> = options.into_iter().collect();
        (!options.is_empty()).then(|| options.swap_remove(self.below(options.len())))
    }

    /// At most `count` of the options, in any order.
    fn several<T>(&mut self, mut options: Vec<T>, count: usize) -> Vec<T> {
        (0..count.min(options.len())).map(|_| options.swap_remove(self.below(options.len()))).collect()
    }
}

fn indent(lines: &[String]) -> String {
    let (mut text, mut depth) = (String::new(), 0);
    for line in lines {
        depth -= usize::from(line.starts_with('}'));
        text += &format!("{}{line}\n", "    ".repeat(depth));
        depth += usize::from(line.ends_with('{'));
    }
    text
}
