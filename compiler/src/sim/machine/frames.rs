//! Frames, and a network that drops, repeats and reorders their attempts (Omission Failures in Choreographic
//! Programming: rules CFrame, CSend, CLoss, CDel and CRecv).

use std::rc::Rc;

use super::process::{Process, Wait};
use super::{Flow, Machine, Timer};
use crate::model::{Handle, Type, VarId};
use crate::sim::data::{Frame, Payload, Value, to_json};
use crate::sim::{Content, EventKind, Fate};
use crate::source::Span;

/// The longest time, in milliseconds, for which the network holds an attempt back.
const LONGEST_DELAY: u64 = 20;

impl<'p> Machine<'p> {
    pub(super) fn declare_frame(&mut self, process: &mut Process<'p>, end: VarId, with: &Value) {
        let Type::Handle(Handle::Frame(kind) | Handle::Frames(kind)) = &self.program.variables[end].ty else {
            unreachable!("a frame's variable has a frame's type")
        };
        let (me, sends) = (process.address, kind.sends);
        let value = match with {
            Value::Peer(peer) => Value::Frame(self.next_frame(me, *peer, sends)),
            peers => {
                Value::Frames(Rc::new(peers.addresses().iter().map(|&peer| (peer, self.next_frame(me, peer, sends))).collect()))
            }
        };
        process.assign(end, value);
    }

    /// The two ends pair their frames by counting them, and never tell each other.
    fn next_frame(&mut self, me: usize, peer: usize, sends: bool) -> Rc<Frame> {
        if let Some(waiting) = self.undeclared.get_mut(&(me, peer, sends))
            && let Some(frame) = waiting.pop_front()
        {
            if waiting.is_empty() {
                self.undeclared.remove(&(me, peer, sends));
            }
            return frame;
        }
        let frame = if sends { Frame::new(me, peer) } else { Frame::new(peer, me) };
        self.undeclared.entry((peer, me, !sends)).or_default().push_back(frame.clone());
        frame
    }

    pub(super) fn attempt(&mut self, frame: &Rc<Frame>, payload: Payload, ty: &Type, span: Span) {
        let (loss, program) = (self.simulation.options.loss, self.program);
        let fate = if self.schedule.chance(loss) {
            Fate::Lost
        } else if self.schedule.chance(loss / 2.0) {
            if self.schedule.random.bool() { Fate::Delayed } else { Fate::Repeated }
        } else {
            Fate::Delivered
        };
        self.note(frame.from, span, || {
            let content = match &payload {
                Payload::Value(value) => Content::Value(to_json(program, value, ty)),
                Payload::Label(label) => Content::Label(label.clone()),
            };
            EventKind::Attempt { to: frame.to, content, fate }
        });
        frame.mark_sent();
        if let Fate::Delayed | Fate::Repeated = fate {
            let time = self.now.saturating_add(self.schedule.random.u64(1..=LONGEST_DELAY));
            self.set_timer(time, Timer::Arrival(frame.clone(), payload.clone()));
        }
        if let Fate::Delivered | Fate::Repeated = fate {
            self.arrive(frame, payload);
        }
    }

    pub(super) fn arrive(&mut self, frame: &Frame, payload: Payload) {
        frame.deliver(payload);
        self.wake(frame.to, Wait::Frame);
    }

    pub(super) fn try_receive(&mut self, process: &mut Process<'p>, variable: Option<VarId>, operands: &[Value]) -> Flow {
        // Without `within`, an attempt that finds nothing has failed. It takes a millisecond, or a loop that polls
        // would stop the clock.
        let failed = operands.len() == 1 && process.timer.is_some();
        let frame = operands[0].frame();
        if frame.has_arrived() && !failed {
            frame.receive().into_iter().for_each(|value| process.assign(variable, value));
        } else if !self.has_waited(process, operands.get(1).map_or(1, Value::int)) {
            return Flow::Wait(Wait::Frame);
        }
        Flow::Next(0)
    }
}
