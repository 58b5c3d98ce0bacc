//! One text for all bodies that differ only in spacing, escapes and the order of members. It builds no tree.
//!
//! Stores hold digests of this text, so it must never change.

use serde::Serialize;

use super::invalid::{Invalid, Read};
use super::number::Number;
use super::scanner::{Scanner, Text};

/// How a number that is no integer of 64 bits is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbers {
    /// As its nearest `Float`. A store may hold such digests, from services that took no others.
    Rounded,
    /// The same, except that one which is huge, or which rounding changes, keeps its digits.
    Exact,
}

/// From here on, not every integer is a `Float`.
const HUGE: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// The text's depth must be known to be within a limit.
pub fn canonical(text: &[u8], numbers: Numbers) -> Result<Vec<u8>, Invalid> {
    let mut writer = Canonical { written: Vec::with_capacity(text.len()), numbers };
    Scanner::read_all(text, |scanner| writer.value(scanner))?;
    Ok(writer.written)
}

struct Canonical {
    written: Vec<u8>,
    numbers: Numbers,
}

impl Canonical {
    fn value(&mut self, scanner: &mut Scanner<'_>) -> Read<()> {
        match scanner.peek() {
            _ if scanner.sign(b'[') => self.list(scanner)?,
            _ if scanner.sign(b'{') => self.object(scanner)?,
            Some(b'"') => self.text(&scanner.string()?),
            Some(b'-' | b'0'..=b'9') => self.number(scanner.number()?),
            _ => self.written.extend(scanner.skip()?.as_bytes()),
        }
        Ok(())
    }

    fn scalar(&mut self, value: impl Serialize) {
        serde_json::to_writer(&mut self.written, &value).expect("memory takes any text or number");
    }

    fn text(&mut self, text: &Text<'_>) {
        match text {
            Text::Unicode(text) => self.scalar(text),
            Text::Broken(written) => self.written.extend(written.as_bytes()),
        }
    }

    fn number(&mut self, number: Number<'_>) {
        if number.is_integer() {
            return self.written.extend(number.text.as_bytes());
        }
        let float = match self.numbers {
            Numbers::Rounded => number.nearest(),
            Numbers::Exact => number.float().filter(|float| float.abs() < HUGE),
        };
        match float {
            Some(float) => self.scalar(float),
            // The mark keeps it apart from every rounded text.
            None => self.written.extend(b"=".iter().chain(number.text.as_bytes())),
        }
    }

    fn list(&mut self, scanner: &mut Scanner<'_>) -> Read<()> {
        let mut taken = 0;
        self.written.push(b'[');
        while scanner.has_next(taken, b']')? {
            self.written.extend((taken > 0).then_some(b','));
            self.value(scanner)?;
            taken += 1;
        }
        self.written.push(b']');
        Ok(())
    }

    fn object(&mut self, scanner: &mut Scanner<'_>) -> Read<()> {
        self.written.push(b'{');
        let (first, mut members) = (self.written.len(), Vec::new());
        while scanner.has_next(members.len(), b'}')? {
            self.written.extend((!members.is_empty()).then_some(b','));
            let (name, start) = (scanner.name()?, self.written.len() - first);
            self.text(&name);
            self.written.push(b':');
            self.value(scanner)?;
            members.push((name, start..self.written.len() - first));
        }
        if !members.is_sorted_by(|(one, _), (next, _)| one < next) {
            // Of two members with one name, the last counts.
            members.reverse();
            members.sort_by(|(one, _), (other, _)| one.cmp(other));
            members.dedup_by(|(one, _), (other, _)| one == other);
            let unsorted = self.written.split_off(first);
            for (position, (_, member)) in members.into_iter().enumerate() {
                self.written.extend((position > 0).then_some(b','));
                self.written.extend(&unsorted[member]);
            }
        }
        self.written.push(b'}');
        Ok(())
    }
}
