//! The names that a statement can use.

use super::protocols::Step;

#[derive(Clone, Default)]
pub struct Scope {
    pub processes: Vec<(String, Kind)>,
    /// What has been assigned somewhere above, at a process or a list.
    pub variables: Vec<(String, &'static str)>,
    pub indexes: Vec<String>,
    pub sessions: Vec<Session>,
    pub frames: Vec<Frame>,
    pub handles: Vec<Handle>,
    /// The process that received last. It is likely to act next.
    pub latest: Option<String>,
    /// Where the body's result is.
    pub result: Option<String>,
    pub depth: usize,
    pub in_loop: bool,
    pub in_procedure: bool,
    pub in_filling: bool,
}

#[derive(Clone, PartialEq)]
pub enum Kind {
    Single,
    List,
    Member(String),
    Extern,
}

#[derive(Clone, Default)]
pub struct Session {
    pub name: String,
    /// `_` if it is inferred.
    pub protocol: String,
    pub parties: usize,
    /// By party. There are none after a link.
    pub holders: Vec<String>,
    /// What this block has said in it. Its protocol is written from that.
    pub steps: Vec<Step>,
    /// Whether this block may add to it.
    pub is_open: bool,
    /// The messages that are still due, if the protocol was written beforehand.
    pub due: Option<Vec<(usize, usize)>>,
}

#[derive(Clone)]
pub struct Frame {
    /// The sender and the receiver, each a process or a list.
    pub ends: [String; 2],
    /// The name of each end that is in scope.
    pub names: [Option<String>; 2],
    pub has_labels: bool,
}

#[derive(Clone)]
pub struct Handle {
    pub name: String,
    pub holder: String,
    pub protocol: String,
    pub messages: Vec<(usize, usize)>,
}

impl Scope {
    pub fn nested(&self) -> Scope {
        let mut inner = Scope { depth: self.depth + 1, handles: Vec::new(), ..self.clone() };
        inner.sessions.iter_mut().for_each(|session| session.steps.clear());
        inner.sessions.iter_mut().for_each(|session| session.is_open &= session.due.is_none());
        inner
    }

    pub fn kind(&self, name: &str) -> Option<&Kind> {
        self.processes.iter().rev().find(|(own, _)| own == name).map(|(_, kind)| kind)
    }

    pub fn is_extern(&self, name: &str) -> bool {
        self.kind(name) == Some(&Kind::Extern)
    }

    pub fn named(&self, wanted: impl Fn(&Kind) -> bool) -> Vec<String> {
        self.processes.iter().filter(|(_, kind)| wanted(kind)).map(|(name, _)| name.clone()).collect()
    }

    pub fn actors(&self) -> Vec<String> {
        self.named(|kind| matches!(kind, Kind::Single | Kind::Member(_)))
    }

    pub fn lists(&self) -> Vec<String> {
        self.named(|kind| *kind == Kind::List)
    }

    pub fn member_of(&self, list: &str) -> Option<String> {
        self.named(|kind| matches!(kind, Kind::Member(own) if own == list)).pop()
    }

    /// Where a process's variables live.
    pub fn owner(&self, name: &str) -> String {
        if let Some(Kind::Member(list)) = self.kind(name) { list.clone() } else { name.to_owned() }
    }

    /// The positions of the sessions whose protocols can still grow.
    pub fn growing(&self) -> Vec<usize> {
        let grows = |session: &Session| session.is_open && session.due.is_none() && !session.holders.is_empty();
        (0..self.sessions.len()).filter(|position| grows(&self.sessions[*position])).collect()
    }
}

impl Session {
    pub fn party(&self, process: &str) -> Option<usize> {
        self.holders.iter().position(|holder| holder == process)
    }
}
