//! Checked choreographies.

use super::protocol::{Party, StateId};
use super::{BodyId, ChannelId, Expr, InputId, Pattern, ProcessId, ProtocolId, RoleId, SessionId, Type, VarId};
use crate::source::Span;

/// An entry, an `accept`, or a procedure. A procedure stands once as written, and once for each way in which it is
/// called: its roles, type arguments, servers and fillings.
#[derive(Clone, Debug)]
pub struct Body {
    pub name: String,
    pub doc: String,
    pub span: Span,
    pub kind: BodyKind,
    /// Whether an entry or an `accept` reaches it. Then every role and type is known.
    pub concrete: bool,
    pub processes: Vec<Process>,
    /// The first `listed` processes are the parameters. The first of an entry or an `accept` is its root.
    pub listed: usize,
    /// Values, lines, frames' ends and servers. The caller's variables that a filling uses are passed here too.
    pub parameters: Vec<Parameter>,
    /// Its session parameters.
    pub sessions: Vec<SessionId>,
    /// The declared results, then the variables that a filling uses.
    pub results: Vec<(ProcessId, Type)>,
    /// The variables by which one process names another in a `FrameOf`. No statement assigns them.
    pub addresses: Vec<(ProcessId, ProcessId, VarId)>,
    /// The text of each filling, with its caller's names for the processes.
    pub fillings: Vec<(Span, Vec<(ProcessId, String)>)>,
    /// Every path through it ends in a `Return` or a `Halt`.
    pub block: Block,
}

impl Body {
    /// What the text at `place` calls the process.
    pub fn name_at(&self, process: ProcessId, place: Span) -> &str {
        let around = self.fillings.iter().filter(|(text, _)| text.contains(place));
        let innermost = around.min_by_key(|(text, _)| text.range().len());
        let renamed = innermost.and_then(|(_, names)| names.iter().find(|(named, _)| *named == process));
        renamed.map_or(&self.processes[process.0].name, |(_, name)| name)
    }

    /// The list of a member, and otherwise the process itself: where its variables live.
    pub fn owner(&self, process: ProcessId) -> ProcessId {
        owner(&self.processes, process)
    }

    /// The members of a list of named processes, and otherwise the process or list itself.
    pub fn named(&self, process: ProcessId) -> Vec<ProcessId> {
        let link = |list: ProcessId| match self.processes[list].kind {
            ProcessKind::Named { first, rest } => (first, rest),
            _ => (list, None),
        };
        std::iter::successors(Some(link(process)), |(_, rest)| rest.map(link)).map(|(member, _)| member).collect()
    }
}

pub fn owner(processes: &[Process], process: ProcessId) -> ProcessId {
    match processes[process.0].kind {
        ProcessKind::Member(list) => list,
        _ => process,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BodyKind {
    Entry,
    /// Its first statement is the `Start` of the served session.
    Accept(ChannelId),
    Procedure,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub at: ProcessId,
    pub variable: VarId,
    pub doc: String,
}

#[derive(Clone, Debug)]
pub struct Process {
    pub name: String,
    pub span: Span,
    /// `None` for an `extern`, and for any role in a body that is not concrete.
    pub role: Option<RoleId>,
    pub kind: ProcessKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ProcessKind {
    Single,
    /// Each member has its own copy of the variables that live at the list.
    List,
    /// The `w` of `for w in ws`. It shares the list's variables.
    Member(ProcessId),
    Extern,
    /// `[a, b]` as an argument: its first member, and the list of the others. It never acts, and its members can differ in role.
    Named {
        first: ProcessId,
        rest: Option<ProcessId>,
    },
}

#[derive(Clone, Debug)]
pub struct Block {
    pub span: Span,
    pub statements: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub span: Span,
    pub kind: StatementKind,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    /// An `extern` sends no expression. With `otherwise` there is one receiver.
    Send {
        from: ProcessId,
        value: Option<Expr>,
        ty: Type,
        to: Vec<Delivery>,
        otherwise: Option<Block>,
    },
    /// A list is told member by member; inside a `for` over it, all but the present member are.
    Select {
        from: ProcessId,
        label: String,
        to: Vec<(ProcessId, Route)>,
    },
    /// A label and its value, in one message.
    SelectWith {
        from: ProcessId,
        label: String,
        value: Expr,
        to: Vec<Delivery>,
    },
    /// Begins an arm of a `Branch` whose label carries a value.
    Carried {
        at: ProcessId,
        ty: Type,
        variable: Option<VarId>,
    },
    Assign {
        at: ProcessId,
        variable: Option<VarId>,
        value: Expr,
    },
    Call(Call),
    /// A hole with its filling in place.
    Hole(Block),
    If {
        choice: Choice,
        condition: Expr,
        then: Block,
        otherwise: Block,
    },
    Match {
        choice: Choice,
        value: Expr,
        arms: Vec<(Pattern, Block)>,
    },
    Either {
        choice: Choice,
        branches: Vec<Block>,
    },
    While {
        choice: Choice,
        condition: Expr,
        body: Block,
    },
    Loop(Block),
    ForValues {
        choice: Choice,
        variable: Option<VarId>,
        values: Expr,
        body: Block,
    },
    /// Each process that reads the index has its own variable for it.
    ForProcesses {
        list: ProcessId,
        member: ProcessId,
        indexes: Vec<(ProcessId, VarId)>,
        body: Block,
    },
    Break,
    Continue,
    /// One value for each of the body's results.
    Return(Vec<Expr>),
    /// A child that is a list has a count.
    Spawn {
        parent: ProcessId,
        children: Vec<(ProcessId, Option<Expr>)>,
    },
    Introduce {
        by: ProcessId,
        first: ProcessId,
        second: ProcessId,
    },
    Start(Start),
    Delegate(Delegation),
    Branch {
        from: ProcessId,
        choice: Choice,
        route: Route,
        arms: Vec<(String, Block)>,
    },
    /// Each end is a variable of its process.
    Frame {
        from: (ProcessId, VarId),
        to: (ProcessId, VarId),
    },
    TrySend {
        at: ProcessId,
        frame: Expr,
        value: Expr,
    },
    TrySelect {
        at: ProcessId,
        frame: Expr,
        label: String,
    },
    TryReceive {
        at: ProcessId,
        frame: Expr,
        variable: Option<VarId>,
        within: Option<Expr>,
    },
    Serve {
        holder: ProcessId,
        servers: Vec<Served>,
    },
    /// `clone` copies each handle. `kill` leaves no statement.
    Clone {
        holder: ProcessId,
        handles: Vec<(VarId, VarId)>,
    },
    /// `by` leaves two sessions, and the messages on its two lines pass from each to the other.
    Link {
        by: ProcessId,
        ends: [Part; 2],
    },
    /// Assigns the variable, and claims its value for the field of the same name.
    Correlate {
        at: ProcessId,
        variable: VarId,
        value: Expr,
    },
    Input {
        input: InputId,
        to: Delivery,
        otherwise: Option<Block>,
    },
    Undo {
        at: ProcessId,
        value: Expr,
    },
    /// Ends a path on which a process has called `fail`. No process goes on from here.
    Halt,
    /// Stands before a choice: from here on in the text, these pairs of processes share one.
    Sharing(Vec<(ProcessId, ProcessId)>),
}

/// The process that decides, and where.
#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub at: ProcessId,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Delivery {
    pub process: ProcessId,
    pub variable: Option<VarId>,
    pub route: Route,
    /// Evaluated at the receiver.
    pub within: Option<Expr>,
}

#[derive(Clone, Debug)]
pub enum Route {
    Direct,
    Session {
        session: SessionId,
        /// The protocol's name for this message. Only a session with outsiders needs it at run time.
        operation: Option<String>,
        /// The sender's line and the receiver's. An `extern` has none.
        lines: (Option<VarId>, Option<VarId>),
    },
}

#[derive(Clone, Debug)]
pub struct Call {
    pub body: BodyId,
    /// One for each of the callee's listed processes. If a list is empty, or has no such member, nothing is called.
    pub processes: Vec<ProcessArgument>,
    /// One for each of the callee's parameters.
    pub arguments: Vec<Expr>,
    /// One for each of the callee's session parameters.
    pub sessions: Vec<SessionId>,
    /// One for each of the callee's results.
    pub results: Vec<Option<VarId>>,
}

/// `p`, `ws`, `tail(ws)`, `head(tail(ws))` and so on. A list of named processes has just the members that are passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProcessArgument {
    pub process: ProcessId,
    pub tails: usize,
    pub head: bool,
}

impl ProcessArgument {
    pub fn is_whole(&self) -> bool {
        self.tails == 0 && !self.head
    }
}

impl Start {
    /// The members that were running before the start, with their parties.
    pub fn running(&self) -> impl Iterator<Item = (Party, ProcessId)> {
        let running = |(_, member): &(Party, &Member)| matches!(member.kind, MemberKind::Running);
        self.members.iter().enumerate().filter(running).map(|(party, member)| (party, member.process))
    }

    /// The process that starts the new members and invites the running ones.
    pub(crate) fn leader(&self) -> Option<ProcessId> {
        if let Via::Holder(holder) = self.via { Some(holder) } else { self.running().next().map(|(_, first)| first) }
    }

    /// The channel at which the running members wait for each other. One alone meets no one.
    pub fn meeting_place(&self) -> Option<ChannelId> {
        match self.via {
            _ if self.running().count() < 2 => None,
            Via::Channel(channel) | Via::Request(Expr { kind: super::ExprKind::Channel(channel), .. }) => Some(channel),
            _ => None,
        }
    }

    /// The members that this project plays, with their parties.
    pub fn internal(&self) -> impl Iterator<Item = (Party, &Member)> {
        self.members.iter().enumerate().filter(|(_, member)| !matches!(member.kind, MemberKind::Extern))
    }
}

#[derive(Clone, Debug)]
pub struct Start {
    pub session: SessionId,
    /// One for each party.
    pub members: Vec<Member>,
    pub via: Via,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub process: ProcessId,
    pub kind: MemberKind,
    /// Its line to each party that it talks to. An `extern` has none.
    pub lines: Vec<(Party, VarId)>,
}

#[derive(Clone, Debug)]
pub enum MemberKind {
    Running,
    New,
    /// A new copy of a server: the holder's handle, and a variable for each of the server's.
    Copy(VarId, Vec<VarId>),
    Extern,
}

#[derive(Clone, Debug)]
pub enum Via {
    /// The first running member invites the others.
    Invitation,
    /// The running members meet at the channel.
    Channel(ChannelId),
    /// The first running member asks outsiders for the session, at the channel that this evaluates to.
    Request(Expr),
    /// Outsiders have asked for the session. The first member that is not `extern` counts as running.
    Accept(ChannelId),
    /// The holder of a server, which is no member, starts its copies and invites their client.
    Holder(ProcessId),
}

#[derive(Clone, Debug)]
pub struct Delegation {
    pub session: SessionId,
    pub from: ProcessId,
    pub to: ProcessId,
    pub route: Route,
    /// The `Rest@Party` of the carrier's step.
    pub rest: (ProtocolId, Party),
    /// The giver's lines and the taker's, one for each party of `Rest` that `Party` talks to. An `extern` has none.
    pub given: Vec<(Party, VarId)>,
    pub taken: Vec<(Party, VarId)>,
    /// `Rest` projected on `Party`.
    pub remains: StateId,
}

/// What one party of a binary session still has to do on its line.
#[derive(Clone, Debug)]
pub struct Part {
    pub line: VarId,
    pub party: Party,
    pub remains: StateId,
}

#[derive(Clone, Debug)]
pub struct Served {
    pub process: ProcessId,
    /// The holder's handle to it.
    pub handle: VarId,
    pub variables: Vec<VarId>,
}
