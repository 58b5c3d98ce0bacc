//! What happened in a run, as data.

use crate::source::{Sources, Span};

/// A trace keeps this many events, and counts the rest.
pub(super) const EVENTS: usize = 1_000_000;

#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// Every process of the run, the root first. Events name processes by their positions here.
    pub participants: Vec<Participant>,
    /// In the order in which they happened.
    pub events: Vec<Event>,
    /// How many later events were not kept.
    pub omitted: u64,
}

#[derive(Clone, Debug)]
pub struct Participant {
    /// Unique in the run: the second process called `w` is `w#2`.
    pub name: String,
    /// `extern` for an outsider, which has the name of its party.
    pub role: String,
}

#[derive(Clone, Debug)]
pub struct Event {
    /// Virtual milliseconds since the run began.
    pub time: u64,
    pub process: usize,
    pub span: Span,
    pub kind: EventKind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum EventKind {
    Started {
        child: usize,
    },
    /// Stands where it was sent. `to` is the process that took it, which a delegation can change on the way.
    Message {
        to: Option<usize>,
        content: Content,
        fate: Fate,
    },
    /// One attempt to send a frame.
    Attempt {
        to: usize,
        content: Content,
        fate: Fate,
    },
    DeadlinePassed,
    Printed(String),
    /// A Rust function was called, with these arguments as JSON, and its stub answered.
    Called {
        function: String,
        arguments: Vec<String>,
    },
    /// The compensation that was registered at the event's span begins.
    Compensating,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// As JSON.
    Value(String),
    /// If it carries a value, with that as JSON in parentheses.
    Label(String),
    Delegation,
    /// What connects processes: addresses, or a session's identity.
    Addresses,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Delivered,
    /// The run ended before anyone took it.
    Pending,
    /// It came after its deadline, and was dropped.
    Late,
    Lost,
    Delayed,
    Repeated,
}

impl Trace {
    /// Returns the event's position, if it is kept.
    pub(super) fn record(&mut self, event: Event) -> Option<usize> {
        if self.events.len() == EVENTS {
            self.omitted += 1;
            return None;
        }
        self.events.push(event);
        Some(self.events.len() - 1)
    }

    /// One line: the time, what happened, and where.
    pub fn render(&self, event: &Event, sources: &Sources) -> String {
        let name = |process: usize| self.participants[process].name.as_str();
        let subject = name(event.process);
        let text = match &event.kind {
            EventKind::Started { child } => format!("{subject} starts {}: {}", name(*child), self.participants[*child].role),
            EventKind::Message { to, content, fate } => format!("{subject} -> {}{content}{fate}", to.map_or("?", name)),
            EventKind::Attempt { to, content, fate } => format!("try {subject} -> {}{content}{fate}", name(*to)),
            EventKind::DeadlinePassed => format!("{subject} stops waiting"),
            EventKind::Printed(text) => format!("{subject} prints {text}"),
            EventKind::Called { function, arguments } => format!("{subject} calls {function}({})", arguments.join(", ")),
            EventKind::Compensating => format!("{subject} runs a compensation"),
        };
        format!("{:>6} ms  {text}  ({})", event.time, sources.position(event.span))
    }
}

impl std::fmt::Display for Content {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Content::Value(json) => write!(formatter, ": {json}"),
            Content::Label(label) => write!(formatter, "[{label}]"),
            Content::Delegation => formatter.write_str(" delegates"),
            Content::Addresses => formatter.write_str(" connects"),
        }
    }
}

impl std::fmt::Display for Fate {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Fate::Delivered => "",
            Fate::Pending => ", never taken",
            Fate::Late => ", late",
            Fate::Lost => ", lost",
            Fate::Delayed => ", delayed",
            Fate::Repeated => ", repeated",
        })
    }
}
