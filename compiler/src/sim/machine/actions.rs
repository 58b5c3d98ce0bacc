//! For each action, which expressions it evaluates and what it does with their values.

use super::messages::Body;
use super::process::{Process, Wait};
use super::{Flow, Machine};
use crate::model::Expr;
use crate::projection::endpoint::{Action, Node, Placement};
use crate::sim::data::{Outcome, Payload, Value, iterated};

/// In the order of evaluation, which is also that of the operands in [`Machine::perform`].
pub(super) fn expressions(action: &Action) -> Vec<&Expr> {
    match action {
        Action::Assign { value: only, .. }
        | Action::If { condition: only }
        | Action::Match { value: only, .. }
        | Action::Place { at: Placement::Many(_, only) | Placement::Copy(only), .. }
        | Action::Request { channel: only, .. }
        | Action::Frame { with: only, .. }
        | Action::TrySelect { frame: only, .. }
        | Action::Hold { peer: only, .. }
        | Action::Correlate { value: only, .. } => vec![only],
        Action::Iterate { over, .. } => iterated(over).iter().collect(),
        Action::Send { value, to } | Action::SelectWith { value, to, .. } => {
            std::iter::once(value).chain(to.iter().map(|port| &port.via)).collect()
        }
        Action::Receive { from, within, .. } => std::iter::once(&from.via).chain(within).collect(),
        Action::Select { to: port, .. }
        | Action::Offer { from: port, .. }
        | Action::Delegate { to: port, .. }
        | Action::Adopt { from: port, .. }
        | Action::Expose { to: port, .. }
        | Action::Enter { from: port, .. } => vec![&port.via],
        Action::Call { arguments: all, .. }
        | Action::TailCall { arguments: all, .. }
        | Action::Return(all)
        | Action::Serve { values: all } => all.iter().collect(),
        Action::Launch { peer, arguments, .. } => std::iter::once(peer).chain(arguments).collect(),
        Action::OpenLine { session: first, peer: second, .. } | Action::TrySend { frame: first, value: second } => {
            vec![first, second]
        }
        Action::TryReceive { frame, within, .. } => std::iter::once(frame).chain(within).collect(),
        Action::Input { within, .. } => within.iter().collect(),
        Action::Either
        | Action::Carried { .. }
        | Action::Next { .. }
        | Action::Idle
        | Action::Place { .. }
        | Action::NewSession { .. }
        | Action::Meet { .. }
        | Action::Inherit { .. }
        | Action::Undo { .. } => Vec::new(),
    }
}

impl<'p> Machine<'p> {
    pub(super) fn perform(&mut self, process: &mut Process<'p>, node: &'p Node, operands: &[Value]) -> Outcome<Flow> {
        let span = node.span;
        match &node.action {
            Action::Assign { variable, .. } => process.assign(*variable, operands[0].clone()),
            Action::Send { value, .. } => {
                for port in &operands[1..] {
                    process.post(port, Body::Value(operands[0].clone(), &value.ty), span);
                }
            }
            Action::Receive { ty, variable, .. } => return self.receive(process, node, operands, ty, *variable),
            Action::Select { label, .. } => process.post(&operands[0], Body::Label(label), span),
            Action::SelectWith { label, value, .. } => {
                for port in &operands[1..] {
                    process.post(port, Body::LabelWith(label, operands[0].clone(), &value.ty), span);
                }
            }
            Action::Carried { ty, variable } => return self.carried(process, span, ty, *variable),
            Action::Offer { labels, .. } => return self.offer(process, span, &operands[0], labels),

            Action::If { .. } => return Ok(Flow::Next(usize::from(!operands[0].bool()))),
            Action::Match { patterns, .. } => return Ok(Flow::Next(process.top().variables.first_match(patterns, &operands[0]))),
            Action::Either => return Ok(Flow::Next(self.schedule.pick(node.next.len()))),
            Action::Iterate { iterator, .. } => process.assign(*iterator, Value::iterator(operands)),
            Action::Next { iterator, item } => return Ok(process.next_item(*iterator, *item)),
            Action::Idle => return Ok(Flow::Wait(Wait::Forever)),

            Action::Call { routine, .. } => return process.call(&self.projection.routines[*routine], operands, span),
            Action::TailCall { routine, .. } => {
                process.stack.pop();
                return process.call(&self.projection.routines[*routine], operands, span);
            }
            Action::Return(_) => return Ok(self.leave(process, operands)),
            Action::Place { peer, at } => self.place_peer(process, *peer, at, operands)?,
            Action::Launch { routine, .. } => self.launch_peers(process, *routine, operands, span),

            Action::NewSession { session } => process.assign(*session, Value::Session(self.new_session())),
            Action::OpenLine { line, own, other, .. } => {
                let opened = self.open_line(process.address, (*own, *other), operands, span)?;
                process.assign(*line, opened);
            }
            Action::Meet { channel, own, others } => return Ok(self.meet(process, *channel, *own, others)),
            Action::Delegate { lines, .. } => {
                let lines = lines.iter().map(|line| process.top().variables.read(*line, self.program, span));
                let lines = lines.collect::<Outcome<_>>()?;
                process.post(&operands[0], Body::Lines(lines), span);
            }
            Action::Adopt { lines, .. } => return self.adopt(process, span, &operands[0], lines),
            Action::Request { protocol, lines, .. } => self.request(process, span, &operands[0], *protocol, lines)?,
            Action::Expose { party, lines, .. } => self.expose(process, span, &operands[0], *party, lines),
            Action::Enter { party, lines, .. } => return self.enter(process, span, &operands[0], *party, lines),

            Action::Frame { end, .. } => self.declare_frame(process, *end, &operands[0]),
            Action::TrySend { value, .. } => {
                self.attempt(operands[0].frame(), Payload::Value(operands[1].clone()), &value.ty, span);
            }
            Action::TrySelect { label, frame } => {
                self.attempt(operands[0].frame(), Payload::Label(label.clone()), &frame.ty, span)
            }
            Action::TryReceive { variable, .. } => return Ok(self.try_receive(process, *variable, operands)),

            Action::Serve { .. } => self.serve(process.address, operands),
            Action::Hold { server, .. } => process.assign(*server, operands[0].clone()),
            Action::Inherit { variables } => return Ok(self.inherit(process, variables)),

            Action::Correlate { field, .. } => self.correlate(process, field, &operands[0], span)?,
            Action::Input { input, variable, .. } => return self.input(process, node, (*input, *variable), operands.first()),
            Action::Undo { value } => self.register(process, value),
        }
        Ok(Flow::Next(0))
    }
}
