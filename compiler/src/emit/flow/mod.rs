//! Records how one Rust function reads and writes its variables, to learn where a value can move and where a `let` goes.
//!
//! The record has the same paths as rustc's own view of the function, or more. So rustc accepts what follows from it.

mod declare;
mod live;

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use crate::model::VarId;

/// An event's position. Events are recorded in the order of the text.
pub type Site = usize;

/// A variable, or a field of one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub variable: VarId,
    pub path: Vec<usize>,
}

impl Place {
    pub fn whole(variable: VarId) -> Place {
        Place { variable, path: vec![] }
    }

    pub fn overlaps(&self, other: &Place) -> bool {
        self.variable == other.variable && overlap(&self.path, &other.path)
    }
}

fn overlap(first: &[usize], second: &[usize]) -> bool {
    first.iter().zip(second).all(|(first, second)| first == second)
}

struct Event {
    previous: Vec<Site>,
    /// The innermost statement around it.
    statement: usize,
}

struct Statement {
    start: Site,
    end: Site,
    block: usize,
    /// The statement that holds its block.
    parent: usize,
    depth: usize,
}

/// One variable's events.
#[derive(Clone, Default)]
struct Uses {
    reads: Vec<(Site, Vec<usize>)>,
    /// In ascending order.
    writes: Vec<Site>,
    /// The reads that change it in place, as those of an iterator do.
    changes: Vec<Site>,
}

/// Where a round saves the variables that the loop changes, or a replay restores them.
struct Checkpoint {
    site: Site,
    /// The loop's events, from its head.
    within: Range<Site>,
}

/// What a write turns into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Write {
    /// Nothing reads the value.
    Discard,
    Declare {
        mutable: bool,
    },
    Assign,
}

#[derive(Default)]
pub struct Facts {
    /// The reads after which nothing needs the place's value.
    pub last: HashSet<Site>,
    pub writes: HashMap<Site, Write>,
    /// The variables to declare before a statement, by its first site, and whether each is mutable.
    pub declarations: HashMap<Site, Vec<(VarId, bool)>>,
    /// The variables that some path reads before it writes them.
    pub free: Vec<VarId>,
    /// For each checkpoint, the variables that are live there and that an earlier round may have changed.
    pub checkpoints: HashMap<Site, Vec<VarId>>,
}

pub struct Flow {
    events: Vec<Event>,
    statements: Vec<Statement>,
    variables: BTreeMap<VarId, Uses>,
    checkpoints: Vec<Checkpoint>,
    /// The events that lead to the next one. There are none after a jump.
    ends: Vec<Site>,
    statement: usize,
    block: usize,
    blocks: usize,
}

impl Flow {
    pub fn new() -> Flow {
        let whole = Statement { start: 0, end: Site::MAX, block: 0, parent: 0, depth: 0 };
        let events = vec![Event { previous: vec![], statement: 0 }];
        Flow {
            events,
            statements: vec![whole],
            variables: BTreeMap::new(),
            checkpoints: vec![],
            ends: vec![0],
            statement: 0,
            block: 1,
            blocks: 2,
        }
    }

    /// An event that does nothing, for paths to part or meet at.
    pub fn mark(&mut self) -> Site {
        let site = self.events.len();
        self.events.push(Event { previous: std::mem::replace(&mut self.ends, vec![site]), statement: self.statement });
        site
    }

    pub fn read(&mut self, place: Place) -> Site {
        let site = self.mark();
        self.read_at(site, place);
        site
    }

    /// Turns an earlier mark into a read.
    pub fn read_at(&mut self, site: Site, place: Place) {
        self.variables.entry(place.variable).or_default().reads.push((site, place.path));
    }

    pub fn change(&mut self, variable: VarId) {
        let site = self.read(Place::whole(variable));
        self.variables.entry(variable).or_default().changes.push(site);
    }

    /// Turns the mark at `site` into the checkpoint of the loop that began at `head` and ends here.
    pub fn checkpoint(&mut self, head: Site, site: Site) {
        self.checkpoints.push(Checkpoint { site, within: head..self.events.len() });
    }

    pub fn write(&mut self, variable: VarId) -> Site {
        let site = self.mark();
        self.variables.entry(variable).or_default().writes.push(site);
        site
    }

    /// How many reads and writes of the variable there are so far.
    pub fn uses(&self, variable: VarId) -> (usize, usize) {
        self.variables.get(&variable).map_or((0, 0), |uses| (uses.reads.len(), uses.writes.len()))
    }

    /// Ends the present paths, and returns them to be joined elsewhere.
    pub fn leave(&mut self) -> Vec<Site> {
        std::mem::take(&mut self.ends)
    }

    pub fn join(&mut self, ends: impl IntoIterator<Item = Site>) {
        self.ends.extend(ends);
    }

    pub fn jump_back(&mut self, head: Site) {
        let ends = self.leave();
        self.events[head].previous.extend(ends);
    }

    /// Returns the statement's first site.
    pub fn open_statement(&mut self) -> Site {
        let (parent, start) = (self.statement, self.events.len());
        self.statements.push(Statement {
            start,
            end: start,
            block: self.block,
            parent,
            depth: self.statements[parent].depth + 1,
        });
        self.statement = self.statements.len() - 1;
        self.mark()
    }

    pub fn close_statement(&mut self) {
        let statement = &mut self.statements[self.statement];
        statement.end = self.events.len();
        (self.block, self.statement) = (statement.block, statement.parent);
    }

    /// The statements that follow, up to the end of the present one, stand between new braces.
    pub fn open_block(&mut self) {
        self.block = self.blocks;
        self.blocks += 1;
    }

    pub fn facts(&self) -> Facts {
        let mut facts = Facts::default();
        let mut liveness = live::Liveness::new(self);
        let mut declarer = declare::Declarer::new(self);
        for (&variable, uses) in &self.variables {
            // A checkpoint needs all of the value, and may replace it.
            let mut uses = Cow::Borrowed(uses);
            for site in liveness.keepers(&uses) {
                facts.checkpoints.entry(site).or_default().push(variable);
                uses.to_mut().reads.push((site, vec![]));
                uses.to_mut().changes.push(site);
            }
            let uses = &*uses;
            liveness.find_last_reads(uses, &mut facts.last);
            let webs = liveness.webs(uses);
            if webs.free {
                facts.free.push(variable);
            }
            declarer.declare(variable, uses, webs.groups, &mut facts);
        }
        facts
    }

    fn successors(&self) -> Vec<Vec<Site>> {
        let mut next = vec![vec![]; self.events.len()];
        for (site, event) in self.events.iter().enumerate() {
            event.previous.iter().for_each(|&previous| next[previous].push(site));
        }
        next
    }
}

/// A set of sites that is emptied in constant time.
struct Visited {
    rounds: Vec<u32>,
    round: u32,
}

impl Visited {
    fn new(flow: &Flow) -> Visited {
        Visited { rounds: vec![0; flow.events.len()], round: 1 }
    }

    fn clear(&mut self) {
        self.round += 1;
    }

    fn contains(&self, site: Site) -> bool {
        self.rounds[site] == self.round
    }

    fn insert(&mut self, site: Site) -> bool {
        std::mem::replace(&mut self.rounds[site], self.round) != self.round
    }
}
