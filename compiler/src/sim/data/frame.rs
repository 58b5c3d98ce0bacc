//! The state of one frame. Its two ends share it, and each reads only its own part.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::Value;

#[derive(Debug)]
pub struct Frame {
    pub from: usize,
    pub to: usize,
    sent: Cell<bool>,
    delivered: RefCell<Option<Payload>>,
    received: Cell<bool>,
}

#[derive(Clone, Debug)]
pub enum Payload {
    Value(Value),
    Label(String),
}

impl Frame {
    pub fn new(from: usize, to: usize) -> Rc<Self> {
        Rc::new(Frame { from, to, sent: Cell::new(false), delivered: RefCell::new(None), received: Cell::new(false) })
    }

    pub fn mark_sent(&self) {
        self.sent.set(true);
    }

    /// A frame is one message: the first attempt to arrive counts.
    pub fn deliver(&self, payload: Payload) {
        self.delivered.borrow_mut().get_or_insert(payload);
    }

    pub fn has_arrived(&self) -> bool {
        self.delivered.borrow().is_some()
    }

    /// One attempt to receive. Once one has succeeded, every later one does, with the same value.
    pub fn receive(&self) -> Option<Value> {
        let payload = self.delivered.borrow().clone()?;
        self.received.set(true);
        match payload {
            Payload::Value(value) => Some(value),
            Payload::Label(_) => None,
        }
    }

    pub(super) fn was_sent(&self) -> bool {
        self.sent.get()
    }

    pub(super) fn has_received(&self, label: Option<&str>) -> bool {
        let is_label = |label: &str| matches!(&*self.delivered.borrow(), Some(Payload::Label(own)) if own == label);
        self.received.get() && label.is_none_or(is_label)
    }
}
