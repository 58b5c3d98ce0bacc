//! One statement of a choreography, as one process sees it.

use super::Splitter;
use crate::extract::graph::{Form, Node, StatementGraph, write};
use crate::extract::parts::{bare, empty_block, name, processes, source_mut};
use crate::syntax::ast::{StatementKind as S, *};
use crate::variants::one_of;
use std::collections::HashSet;

pub struct View<'a> {
    pub(super) splitter: &'a Splitter<'a>,
    pub process: &'a Name,
    pub exact: bool,
    /// The process's name, and for a list the names of its members in `for` loops.
    aliases: HashSet<String>,
    /// Every process of the choreography that is not an outsider.
    insiders: HashSet<String>,
    /// The sessions and the servers that the process holds at some time.
    held: HashSet<String>,
}

impl<'a> View<'a> {
    pub fn new(splitter: &'a Splitter<'a>, body: &Choreography, process: &'a Name, exact: bool) -> Self {
        let mut view = View {
            splitter,
            process,
            exact,
            aliases: HashSet::from([process.text.clone()]),
            insiders: HashSet::new(),
            held: HashSet::new(),
        };
        for parameter in &body.parameters {
            if splitter.catalog.is_own_process(parameter) {
                view.insiders.insert(parameter.name.text.clone());
            } else if splitter.keeps(body, parameter, process) {
                view.held.insert(parameter.name.text.clone());
            }
        }
        body.block.each_statement(&mut |statement| view.note(&statement.kind));
        view
    }

    fn note(&mut self, kind: &StatementKind) {
        self.insiders.extend(crate::extract::parts::created(kind).into_iter().map(|(process, _)| process.text.clone()));
        let holds = |name: &Name| self.held.contains(&name.text);
        let held = match kind {
            S::Start { session, members, .. } if members.iter().any(|member| self.is_me(&member.name)) => session,
            S::Delegate { session, to, .. } if self.is_me(to) => session,
            S::Link { first, second, session, .. } if holds(first) || holds(second) => session,
            S::Serve { handle, members, .. } if self.is_me(&members[0]) => handle,
            S::Clone { handle, copy } if holds(handle) => copy,
            S::ForProcesses { member, list, .. } => {
                self.insiders.insert(member.text.clone());
                return self.aliases.extend(self.is_me(list).then(|| member.text.clone()));
            }
            one_of!(S: Send | Select | SelectWith | Assign | Evaluate | Call | Hole | If | Match | Either | While | Loop
                | ForValues | Break | Continue | Return | TailCall | Spawn | Introduce | Start | Delegate | Branch | Frame
                | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => return,
        };
        self.held.insert(held.text.clone());
    }

    pub fn is_me(&self, name: &Name) -> bool {
        self.aliases.contains(&name.text)
    }

    pub fn takes_part(&self, kind: &StatementKind) -> bool {
        match kind {
            S::Link { first, second, .. } => self.held.contains(&first.text) || self.held.contains(&second.text),
            S::Clone { handle, .. } | S::Kill(handle) => self.held.contains(&handle.text),
            S::Return(_) | S::Hole(_) => true,
            one_of!(S: Send | Select | SelectWith | Assign | Evaluate | Call | If | Match | Either | While | Loop
                | ForValues | ForProcesses | Break | Continue | TailCall | Spawn | Introduce | Start | Delegate | Branch
                | Frame | TrySend | TrySelect | TryReceive | Serve | Correlate | Undo
                | Error) => processes(kind).iter().any(|name| self.aliases.contains(name)),
        }
    }

    /// The process's share of a statement in which it takes part, where a `Do` may have several successors.
    pub fn share(&self, node: &Node) -> Option<Node> {
        let mut statement = Statement::clone(&node.statement);
        let mut form = node.form;
        match &mut statement.kind {
            S::Send { from, to, deadline, .. } if self.is_me(&from.name) => {
                to.iter_mut().for_each(|target| target.variable = None);
                // Whether the message comes in time is the receiver's choice, which the sender does not see.
                (*deadline, form) = (None, Form::Do);
            }
            S::Send { from, to, .. } => {
                from.value = None;
                to.retain(|target| self.is_me(&target.name));
            }
            S::SelectWith { from, to, .. } if self.is_me(&from.name) => to.iter_mut().for_each(|target| target.variable = None),
            S::SelectWith { from, to, label, session } => {
                let variable = to.iter().find(|target| self.is_me(&target.name))?.variable.clone();
                let arms = vec![Arm { name: label.clone(), variable, block: empty_block(statement.span) }];
                statement.kind = S::Branch { from: from.name.clone(), to: self.process.clone(), session: session.clone(), arms };
                form = Form::Choose;
            }
            S::Select { from, label, session, .. } if !self.is_me(from) && self.insiders.contains(&from.text) => {
                let arms = vec![Arm { name: label.clone(), variable: None, block: empty_block(statement.span) }];
                statement.kind = S::Branch { from: from.clone(), to: self.process.clone(), session: session.clone(), arms };
                form = Form::Choose;
            }
            S::Start { members, .. } | S::Delegate { declared: Some((_, members)), .. } => {
                let others =
                    members.iter_mut().filter(|member| matches!(member.kind, MemberKind::Running) && !self.is_me(&member.name));
                others.for_each(|member| member.kind = MemberKind::Extern);
            }
            S::Return(values) => values.retain(|value| self.is_me(&value.at)),
            S::Call { bindings, call, fillings } => {
                self.call(bindings, call)?;
                for Arm { block, .. } in fillings {
                    let graph = self.own_graph(&self.splitter.lower(block.clone(), &[]), None)?;
                    *block = write(&graph, block.span, true, self.splitter.catalog).ok()?;
                }
            }
            one_of!(S: Select | Assign | Evaluate | Hole | If | Match | Either | While | Loop | ForValues | ForProcesses
                | Break | Continue | TailCall | Spawn | Introduce | Delegate | Branch | Frame | TrySend | TrySelect
                | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => {}
        }
        Some(Node { next: node.next.clone(), ..Node::new(form, statement) })
    }

    fn call(&self, bindings: &mut Vec<Place>, call: &mut Call) -> Option<()> {
        let splitter = self.splitter;
        if !splitter.divided.contains(call.name.text.as_str()) {
            call.arguments
                .iter_mut()
                .filter_map(source_mut)
                .filter(|source| !self.is_me(&source.name))
                .for_each(|source| source.value = None);
            bindings
                .iter_mut()
                .filter(|place| !self.is_me(&place.at))
                .for_each(|place| place.variable = name("_", place.variable.span));
            return Some(());
        }
        let (_, callee) = splitter.catalog.procs[call.name.text.as_str()];
        let pairs = || callee.parameters.iter().zip(&call.arguments);
        let (own, _) = pairs().find(|(parameter, argument)| {
            splitter.catalog.is_own_process(parameter) && bare(argument).is_some_and(|name| self.is_me(name))
        })?;
        call.arguments = pairs()
            .filter(|(parameter, _)| splitter.keeps(callee, parameter, &own.name))
            .map(|(_, argument)| argument.clone())
            .collect();
        call.name = splitter.part_name(callee, own);
        bindings.retain(|place| self.is_me(&place.at));
        Some(())
    }

    /// Each node of a choreography's graph as the process sees it: its share, or a `Skip` to wherever the others go.
    pub fn nodes(&self, graph: &StatementGraph) -> Option<Vec<Node>> {
        let skip = |node: &Node, next: &[usize]| Some(Node { form: Form::Skip, next: next.to_vec(), ..node.clone() });
        let acts_in = |(first, end): (usize, usize)| {
            graph.nodes[first..end].iter().any(|node| node.form != Form::End && self.takes_part(&node.statement.kind))
        };
        let view = |node: &Node| match (&node.statement.kind, node.form) {
            // A member runs the body once.
            (S::ForProcesses { list, .. }, Form::Enter) if self.is_me(list) => skip(node, &graph.nodes[node.next[0]].next[..1]),
            (S::ForProcesses { list, .. }, _) if self.is_me(list) => skip(node, &node.next[1..]),
            (S::ForProcesses { .. }, _) if node.origin.round.is_some_and(acts_in) => Some(node.clone()),
            (kind, _) if self.takes_part(kind) => self.share(node),
            _ => skip(node, &node.next),
        };
        graph.nodes.iter().map(view).collect()
    }
}
