//! Loops, calls, new processes and servers.

use super::process::{Activation, Process, Wait};
use super::{Flow, Machine};
use crate::model::VarId;
use crate::projection::endpoint::{Action, Placement, Routine, RoutineId};
use crate::sim::EventKind;
use crate::sim::data::{CALL_DEPTH, Outcome, Peers, Value, failure, too_deep};
use crate::source::Span;

impl<'p> Process<'p> {
    pub(super) fn next_item(&mut self, iterator: VarId, variable: Option<VarId>) -> Flow {
        let Some(item) = self.top().variables.advance(iterator) else { return Flow::Next(1) };
        self.assign(variable, item);
        Flow::Next(0)
    }

    pub(super) fn call(&mut self, routine: &'p Routine, arguments: &[Value], span: Span) -> Outcome<Flow> {
        if self.stack.len() > CALL_DEPTH {
            return Err(too_deep(span));
        }
        self.stack.push(Activation::new(routine, arguments.to_vec()));
        Ok(Flow::Jumped)
    }
}

impl<'p> Machine<'p> {
    pub(super) fn leave(&mut self, process: &mut Process<'p>, values: &[Value]) -> Flow {
        process.stack.pop();
        let Some(Action::Call { results, .. }) = process.stack.last().map(|caller| &caller.node().action) else {
            if process.address == 0 {
                self.result = Some(values.to_vec());
            }
            return Flow::Jumped;
        };
        for (variable, value) in results.iter().zip(values) {
            process.assign(*variable, value.clone());
        }
        Flow::Next(0)
    }

    pub(super) fn place_peer(
        &mut self,
        process: &mut Process<'p>,
        peer: VarId,
        at: &Placement,
        operands: &[Value],
    ) -> Outcome<()> {
        let span = process.top().node().span;
        let placed = if let Placement::Many(..) = at {
            let count = operands[0].int();
            let count = usize::try_from(count).map_err(|_| failure(span, format!("cannot spawn {count} processes")))?;
            Value::Peers(Peers::new(self.place(count, span)?))
        } else {
            Value::Peer(self.place(1, span)?.start)
        };
        if let Placement::Copy(_) = at {
            self.origins.insert(placed.peer(), operands[0].peer());
        }
        process.assign(peer, placed);
        Ok(())
    }

    pub(super) fn launch_peers(&mut self, parent: &Process<'p>, routine: RoutineId, operands: &[Value], span: Span) {
        for (position, &child) in (0..).zip(operands[0].addresses()) {
            let position = matches!(operands[0], Value::Peers(_)).then_some(Value::Int(position));
            self.launch(child, parent.instance, routine, position.into_iter().chain(operands[1..].iter().cloned()).collect());
            self.note(parent.address, span, || EventKind::Started { child });
        }
    }

    pub(super) fn serve(&mut self, server: usize, values: &[Value]) {
        self.servers.insert(server, values.to_vec());
        for heir in self.heirs.remove(&server).unwrap_or_default() {
            self.wake(heir, Wait::Server(server));
        }
    }

    pub(super) fn inherit(&mut self, process: &mut Process<'p>, variables: &[VarId]) -> Flow {
        let server = self.origins[&process.address];
        let Some(values) = self.servers.get(&server) else {
            self.heirs.entry(server).or_default().push(process.address);
            return Flow::Wait(Wait::Server(server));
        };
        for (variable, value) in variables.iter().zip(values) {
            process.assign(*variable, value.clone());
        }
        self.origins.remove(&process.address);
        Flow::Next(0)
    }
}
