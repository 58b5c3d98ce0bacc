//! Programs that combine constructs freely, valid or not.
//!
//! The writer notes which names are in scope and what it has said in each session, so that most statements are plausible. It
//! knows no rule of paths, marks, connections, ownership or merging, and it slips on purpose. The checker decides.

mod calls;
mod control;
mod endpoints;
mod frames;
mod protocols;
mod scope;
mod sessions;
mod statements;

use std::collections::BTreeSet;

use fastrand::Rng;
use scope::{Kind, Scope};

const PRELUDE: &str = "struct Event { id: Int, n: Int }
role Node { input paid(Event) by id; }
role Other {}
fn mix(a: Int, b: Int) -> Int { (a * 31 + b) % 1000003 }
";

/// A longer program takes longer, and one slip spoils all of it.
const LINES: std::ops::Range<usize> = 20..80;

/// One in so many programs is written as endpoints.
const ENDPOINTS: u64 = 20;

/// The name of the entry, or of the served channel.
pub const ENTRY: &str = "run";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Choices,
    Loops,
    Endless,
    Calls,
    Holes,
    Lists,
    Frames,
    Sessions,
    Outsiders,
    Delegation,
    Links,
    Channels,
    Servers,
    Inputs,
    Time,
    Effects,
}

/// Topics that have much to do with each other. A program takes one such family, and often any other topic besides.
const FAMILIES: [&[Topic]; 12] = {
    use Topic::*;
    [
        &[Choices, Loops, Time, Inputs],
        &[Calls, Lists, Effects],
        &[Calls, Lists, Holes],
        &[Calls, Lists, Frames],
        &[Choices, Lists, Frames],
        &[Sessions, Choices, Loops, Calls, Outsiders],
        &[Sessions, Outsiders],
        &[Sessions, Outsiders, Endless],
        &[Sessions, Calls, Delegation],
        &[Sessions, Choices, Delegation, Links],
        &[Channels, Calls, Endless],
        &[Channels, Servers, Calls, Outsiders, Delegation],
    ]
};

pub struct Free {
    pub source: String,
    pub constructs: BTreeSet<&'static str>,
}

struct Writer {
    /// Decides the form of the text. Branches that are to look alike begin with the same state of it.
    shape: Rng,
    /// Decides labels and some constants, which may then differ.
    detail: Rng,
    /// A few in each program, because a fault needs its constructs close together.
    topics: BTreeSet<Topic>,
    /// In percent.
    slips: u32,
    /// The kind of statement whose expressions have effects.
    effects_in: statements::Site,
    names: usize,
    processes: Vec<String>,
    items: Vec<String>,
    lines: Vec<String>,
    signatures: Vec<calls::Signature>,
    channels: Vec<sessions::Channel>,
    constructs: BTreeSet<&'static str>,
}

pub fn generate(seed: u64) -> Free {
    let mut shape = Rng::with_seed(Rng::with_seed(seed).u64(..));
    let mut topics = BTreeSet::from_iter(FAMILIES[shape.u32(..FAMILIES.len() as u32) as usize].iter().copied());
    let all = FAMILIES.concat();
    while shape.u32(..3) == 0 {
        topics.insert(all[shape.u32(..all.len() as u32) as usize]);
    }
    loop {
        let program = write(shape.fork(), topics.clone(), seed % ENDPOINTS == ENDPOINTS - 1);
        if LINES.contains(&program.source.lines().count()) {
            return program;
        }
    }
}

fn write(mut shape: Rng, topics: BTreeSet<Topic>, as_endpoints: bool) -> Free {
    let mut writer = Writer {
        detail: shape.fork(),
        slips: [0, 3, 8][shape.u32(..3) as usize],
        effects_in: statements::SITES[shape.u32(..3) as usize],
        shape,
        topics,
        names: 0,
        processes: Vec::new(),
        items: Vec::new(),
        lines: Vec::new(),
        signatures: Vec::new(),
        channels: Vec::new(),
        constructs: BTreeSet::new(),
    };
    if as_endpoints {
        writer.endpoints()
    } else {
        writer.root()
    }
    writer.items.append(&mut writer.lines);
    Free { source: format!("{PRELUDE}{}", indented(&writer.items.join("\n"))), constructs: writer.constructs }
}

fn indented(text: &str) -> String {
    let (mut depth, mut all) = (0, String::new());
    for line in text.lines() {
        depth -= usize::from(line.starts_with('}'));
        all += &format!("{}{line}\n", "    ".repeat(depth));
        depth += usize::from(line.ends_with('{'));
    }
    all
}

impl Writer {
    fn root(&mut self) {
        let mut scope = Scope::default();
        if self.has(Topic::Outsiders) && self.chance(25) {
            self.accept(&mut scope);
        } else {
            let count = self.below(3) + if self.has(Topic::Channels) { 3 } else { 1 };
            let names: Vec<_> = (0..count).map(|_| self.process_name("p")).collect();
            let listed: Vec<_> = names.iter().map(|name| format!("{name}: {}", self.role())).collect();
            scope.result = self.chance(70).then(|| names[0].clone());
            self.line(format!("entry {ENTRY}({}){} {{", listed.join(", "), if scope.result.is_some() { " -> Int" } else { "" }));
            names.iter().for_each(|name| self.enter(name, Kind::Single, &mut scope));
        }
        let (size, first) = (3 + self.below(4), self.lines.len());
        self.statements(size, &mut scope);
        self.close(&mut scope, &Scope::default());
        self.result(first, &scope);
        self.line("}");
    }

    fn line(&mut self, line: impl Into<String>) {
        self.lines.push(line.into());
    }

    /// A line that shows a construct.
    fn write(&mut self, construct: &'static str, line: impl Into<String>) {
        self.constructs.insert(construct);
        self.line(line);
    }

    fn has(&self, topic: Topic) -> bool {
        self.topics.contains(&topic)
    }

    fn below(&mut self, count: usize) -> usize {
        self.shape.u32(..count as u32) as usize
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.shape.u32(..100) < percent
    }

    fn slip(&mut self) -> bool {
        self.chance(self.slips)
    }

    fn pick<T: Clone>(&mut self, all: &[T]) -> Option<T> {
        (!all.is_empty()).then(|| all[self.below(all.len())].clone())
    }

    fn shuffle<T>(&mut self, all: &mut [T]) {
        (1..all.len()).for_each(|last| all.swap(last, self.below(last + 1)));
    }

    fn name(&mut self, stem: &str) -> String {
        self.names += 1;
        format!("{stem}{}", self.names)
    }

    fn process_name(&mut self, stem: &str) -> String {
        let name = self.name(stem);
        self.processes.push(name.clone());
        name
    }

    fn role(&mut self) -> &'static str {
        if self.has(Topic::Inputs) || self.chance(60) { "Node" } else { "Other" }
    }
}
