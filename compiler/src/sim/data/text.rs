//! Immutable bytes to which a loop can append in linear time.

use std::cell::{Ref, RefCell};
use std::cmp::Ordering;
use std::rc::Rc;

use chorgen_values::{Json, json};

/// The first `length` bytes of a buffer that only ever grows.
#[derive(Clone, Debug)]
pub struct Text {
    buffer: Rc<RefCell<Vec<u8>>>,
    length: usize,
    /// Whether it is a `Json` value, which can equal one with another text.
    is_json: bool,
}

impl Text {
    pub(super) fn new(bytes: Vec<u8>) -> Self {
        Text { length: bytes.len(), buffer: Rc::new(RefCell::new(bytes)), is_json: false }
    }

    pub(super) fn of_json(json: &Json) -> Self {
        Text { is_json: true, ..Text::new(json.to_string().into()) }
    }

    pub(super) fn json(&self) -> Json {
        json::parse(&self.bytes()).expect("a Json value reads back")
    }

    pub(super) fn compare(&self, other: &Text) -> Ordering {
        let order = self.bytes().cmp(&other.bytes());
        if order.is_ne() && self.is_json && self.json() == other.json() { Ordering::Equal } else { order }
    }

    pub(super) fn bytes(&self) -> Ref<'_, [u8]> {
        Ref::map(self.buffer.borrow(), |buffer| &buffer[..self.length])
    }

    /// Shares the buffer if no other text has grown it yet.
    pub(super) fn join(&self, other: &Text) -> Text {
        if self.length < self.buffer.borrow().len() || Rc::ptr_eq(&self.buffer, &other.buffer) {
            return Text::new([&*self.bytes(), &*other.bytes()].concat());
        }
        self.buffer.borrow_mut().extend_from_slice(&other.bytes());
        Text { buffer: self.buffer.clone(), length: self.length + other.length, is_json: false }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joining_changes_no_other_text() {
        let text = |text: &str| Text::new(text.into());
        let start = text("a");
        let (first, second) = (start.join(&text("b")), start.join(&text("c")));
        let doubled = first.join(&first);
        assert_eq!([&start, &first, &second, &doubled].map(|text| text.bytes().to_vec()), [&b"a"[..], b"ab", b"ac", b"abab"]);
    }
}
