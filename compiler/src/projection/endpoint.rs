//! The projected program. The Rust emitter and the simulator consume this, and neither rejects it.
//!
//! A routine is a graph of actions in which every variable is assigned on every path before it is read.

use indexmap::IndexSet;

use crate::model::protocol::Party;
use crate::model::{BodyId, ChannelId, Expr, InputId, Pattern, ProtocolId, RoleId, Type, VarId, id};
use crate::source::Span;

id!(RoutineId => Routine);
id!(NodeId => Node);

#[derive(Clone, Debug, Default)]
pub struct Projection {
    pub routines: Vec<Routine>,
    /// Each entry's root. It takes the entry's arguments, starts the other processes, and has no result or one.
    pub entries: Vec<(BodyId, RoutineId)>,
    pub accepts: Vec<Accept>,
    /// The selections that the compiler added.
    pub selections: Vec<InferredSelection>,
}

/// The root of an `accept`. It takes one line for each of `lines`, and hands the other served parties theirs.
#[derive(Clone, Debug)]
pub struct Accept {
    pub body: BodyId,
    pub channel: ChannelId,
    pub routine: RoutineId,
    /// Each served party with each `extern` one.
    pub lines: Vec<(Party, Party)>,
}

/// One process's part in one body.
#[derive(Clone, Debug)]
pub struct Routine {
    pub body: BodyId,
    /// The process's name in that body. The pair need not be unique.
    pub process: String,
    pub role: RoleId,
    pub span: Span,
    pub kind: RoutineKind,
    pub parameters: Vec<VarId>,
    pub results: Vec<Type>,
    /// The first is where it starts. All are reachable. The graph can have cycles with several ways in.
    pub nodes: Vec<Node>,
}

impl Routine {
    /// Its nodes, in an order that follows from the graph alone and not from how they are numbered.
    pub(crate) fn walk(&self) -> IndexSet<NodeId> {
        let (mut order, mut done) = (IndexSet::from([NodeId(0)]), 0);
        while let Some(&node) = order.get_index(done) {
            order.extend(self.nodes[node].successors());
            done += 1;
        }
        order
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoutineKind {
    /// The root of an entry or an `accept`.
    Root,
    /// The whole life of a process that a `Launch` starts. It has no results.
    Launched,
    /// The target of a `Call` or a `TailCall`, always from the same role.
    Called,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub span: Span,
    pub action: Action,
    /// One successor, unless the action says otherwise.
    pub next: Vec<NodeId>,
}

impl Node {
    /// A label travels by its name, so the order of an offer's labels does not count.
    pub(crate) fn successors(&self) -> Vec<NodeId> {
        let mut edges: Vec<usize> = (0..self.next.len()).collect();
        if let Action::Offer { labels, .. } = &self.action {
            edges.sort_by_key(|&edge| &labels[edge]);
        }
        edges.into_iter().map(|edge| self.next[edge]).collect()
    }
}

/// Where messages go to or come from. Each `Peer` and each `Line` has its own queue, in order.
#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    /// A `Peer` or a `Line`; for sending also `Peers`, which means each of them.
    pub via: Expr,
    /// The message's name, if the line may lead to an outsider.
    pub operation: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Assign {
        variable: Option<VarId>,
        value: Expr,
    },
    /// Evaluates `value` once. It is data, or a `Peer`, `Peers` or `Session`, or a tuple of those.
    Send {
        value: Expr,
        to: Vec<Port>,
    },
    /// With `within`, a second successor is taken when time runs out, and the late message is dropped. Without a second
    /// successor the instance fails.
    Receive {
        from: Port,
        ty: Type,
        variable: Option<VarId>,
        within: Option<Expr>,
    },
    Select {
        to: Port,
        label: String,
    },
    /// Evaluates `value` once, and sends it with the label in one message.
    SelectWith {
        to: Vec<Port>,
        label: String,
        value: Expr,
    },
    /// Takes the value that came with the label of the latest `Offer`.
    Carried {
        ty: Type,
        variable: Option<VarId>,
    },
    /// One successor for each label.
    Offer {
        from: Port,
        labels: Vec<String>,
    },

    /// The successors are `then` and `else`.
    If {
        condition: Expr,
    },
    /// One successor for each pattern.
    Match {
        value: Expr,
        patterns: Vec<Pattern>,
    },
    /// Takes any successor, at random.
    Either,
    /// Begins a `for` over a list or `Peers`.
    Iterate {
        iterator: VarId,
        over: Expr,
    },
    /// The successors are for another item and for the end.
    Next {
        iterator: VarId,
        item: Option<VarId>,
    },
    /// No successor: a loop in which this process has nothing more to do. It waits until the instance fails.
    Idle,

    Call {
        routine: RoutineId,
        arguments: Vec<Expr>,
        results: Vec<Option<VarId>>,
    },
    /// No successor. The callee's results are this routine's, and this routine's memory is released first.
    TailCall {
        routine: RoutineId,
        arguments: Vec<Expr>,
    },
    /// No successor.
    Return(Vec<Expr>),

    /// Gives a process, or a list of them, its address. Nothing is sent before the `Launch`, which always follows.
    Place {
        peer: VarId,
        at: Placement,
    },
    /// Starts the placed process. For `Peers` it starts each, with the member's position as an extra first argument.
    /// An argument is a `Line` only for a process placed `Here`.
    Launch {
        peer: Expr,
        routine: RoutineId,
        arguments: Vec<Expr>,
    },
    NewSession {
        session: VarId,
    },
    /// Makes the line of party `own` to party `other`, which `peer` plays at the start. Nothing is sent.
    OpenLine {
        line: VarId,
        session: Expr,
        own: Party,
        other: Party,
        peer: Expr,
    },
    /// Waits at the channel, within the instance, for the other running parties, and learns their addresses.
    Meet {
        channel: ChannelId,
        own: Party,
        others: Vec<(Party, VarId)>,
    },
    /// Hands lines to another process of this project, with whatever is in flight on them. Their far ends are not told.
    Delegate {
        lines: Vec<VarId>,
        to: Port,
    },
    /// Takes the lines of a `Delegate`.
    Adopt {
        lines: Vec<VarId>,
        from: Port,
    },

    /// Asks outsiders for a session of `protocol`, and gets a line for each of our parties with each of theirs.
    Request {
        channel: Expr,
        protocol: ProtocolId,
        lines: Vec<(Party, Party, VarId)>,
    },
    /// Invites the outsider at `to` to play `party` of a new run of `protocol`. We get each other party's line to it.
    Expose {
        protocol: ProtocolId,
        party: Party,
        lines: Vec<(Party, VarId)>,
        to: Port,
    },
    /// The other side of an `Expose`: we play `party`, and get its line to each other party.
    Enter {
        protocol: ProtocolId,
        party: Party,
        lines: Vec<(Party, VarId)>,
        from: Port,
    },

    /// Makes this end of the next frame, in its direction, with a `Peer`; or of one with each of `Peers`.
    Frame {
        end: VarId,
        with: Expr,
    },
    TrySend {
        frame: Expr,
        value: Expr,
    },
    TrySelect {
        frame: Expr,
        label: String,
    },
    /// The variable has a value already, and keeps it if the attempt fails.
    TryReceive {
        frame: Expr,
        variable: Option<VarId>,
        within: Option<Expr>,
    },

    /// Leaves these values in this binary for the copies of this process.
    Serve {
        values: Vec<Expr>,
    },
    /// Makes a handle to the server that `peer` is or will become.
    Hold {
        server: VarId,
        peer: Expr,
    },
    /// In a process placed as a `Copy`: waits for the server's values and takes them.
    Inherit {
        variables: Vec<VarId>,
    },

    /// Gives the field a value. A correlation set of the role is claimed once all its fields have one.
    /// Consecutive statements claim together, up to one that names a field again.
    Correlate {
        field: String,
        value: Expr,
    },
    /// Like `Receive`, except that a request that comes late stays in the queue.
    Input {
        input: InputId,
        variable: Option<VarId>,
        within: Option<Expr>,
    },
    /// Registers a compensation over the present values of its variables.
    Undo {
        value: Expr,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Placement {
    /// At any replica of the role.
    Role(RoleId),
    /// This many. A negative count fails the instance.
    Many(RoleId, Expr),
    /// Beside the server that this handle names.
    Copy(Expr),
    /// In this binary.
    Here,
}

/// `from -> to[label];` at the start of one branch of a choice.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct InferredSelection {
    /// The statement that makes the choice. If it is a selection instead, `from` passes that label on right after it.
    pub statement: Span,
    /// In the order of the source. A loop's are its body and its end, a deadline's are in time and late, and a call's
    /// with a list are made and skipped.
    pub branch: usize,
    pub from: String,
    pub to: String,
    pub label: String,
}
