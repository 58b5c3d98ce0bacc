//! JSON's grammar (RFC 8259). It knows no types.

use std::borrow::Cow;

use super::invalid::{Error, Invalid, Read};
use super::number::Number;

pub(super) struct Scanner<'a> {
    text: &'a str,
    at: usize,
    /// The last string that had escapes, without them.
    unescaped: String,
    /// The brackets that [`Scanner::skip`] is yet to meet.
    ends: Vec<u8>,
    /// Whether `Some(x)` is written `[x]`.
    pub lists_somes: bool,
}

/// What a string holds.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Text<'a> {
    Unicode(Cow<'a, str>),
    /// Half a surrogate pair is valid JSON, but no text. This is the string as it is written.
    Broken(&'a str),
}

impl<'a> Text<'a> {
    #[inline]
    pub fn unicode(self) -> Read<Cow<'a, str>> {
        match self {
            Text::Unicode(text) => Ok(text),
            Text::Broken(_) => Err(Error::new("the string has half of a surrogate pair, so it is not Unicode text")),
        }
    }
}

impl<'a> Scanner<'a> {
    /// `read` must take all of the text.
    #[inline]
    pub fn read_all<T>(text: &'a [u8], read: impl FnOnce(&mut Self) -> Read<T>) -> Result<T, Invalid> {
        let text = str::from_utf8(text).map_err(|error| Invalid::new("", format!("not valid JSON: {error}")))?;
        let mut scanner = Scanner { text, at: 0, unescaped: String::new(), ends: Vec::new(), lists_somes: false };
        let value = read(&mut scanner).map_err(Error::finish)?;
        if scanner.peek().is_some() { Err(scanner.expected("the end").finish()) } else { Ok(value) }
    }

    #[cold]
    pub fn expected(&self, what: &str) -> Error {
        let before = &self.text.as_bytes()[..self.at];
        let line = 1 + memchr::memchr_iter(b'\n', before).count();
        let column = before.len() + 1 - memchr::memrchr(b'\n', before).map_or(0, |end| end + 1);
        let end = if self.at == self.text.len() { ", where the text ends" } else { "" };
        Error::new(format!("not valid JSON: expected {what} at line {line} column {column}{end}"))
    }

    #[inline]
    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    #[inline]
    fn step_over(&mut self, byte: u8) -> bool {
        let found = self.byte() == Some(byte);
        self.at += usize::from(found);
        found
    }

    /// The first byte of the next token.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match self.byte() {
                Some(b' ' | b'\n' | b'\r' | b'\t') => self.at += 1,
                other => return other,
            }
        }
    }

    /// Takes `word` if it comes next.
    #[inline]
    pub fn take(&mut self, word: &str) -> bool {
        let found = self.peek().is_some() && self.text.as_bytes()[self.at..].starts_with(word.as_bytes());
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// Takes a bracket, a comma or a colon if it comes next.
    #[inline]
    pub fn sign(&mut self, sign: u8) -> bool {
        self.peek().is_some() && self.step_over(sign)
    }

    /// Moves to the next part of a list or an object that has had `taken`, or past its `end`.
    #[inline]
    pub fn has_next(&mut self, taken: usize, end: u8) -> Read<bool> {
        match self.peek() {
            Some(b',') if taken > 0 => self.at += 1,
            Some(byte) if byte == end => {
                self.at += 1;
                return Ok(false);
            }
            _ if taken > 0 => return Err(self.expected(if end == b']' { "`,` or `]`" } else { "`,` or `}`" })),
            _ => {}
        }
        Ok(true)
    }

    /// A member's name, and its colon.
    #[inline]
    pub fn name(&mut self) -> Read<Text<'a>> {
        if self.peek() != Some(b'"') {
            return Err(self.expected("a name in quotes"));
        }
        let name = self.string()?;
        if self.sign(b':') { Ok(name) } else { Err(self.expected("`:`")) }
    }

    /// The string whose quote has been peeked at.
    #[inline]
    pub fn string(&mut self) -> Read<Text<'a>> {
        let start = self.at;
        self.at += 1;
        let plain = self.plain_characters();
        if self.step_over(b'"') { Ok(Text::Unicode(plain.into())) } else { self.escaped(start, plain) }
    }

    /// Goes up to a quote, a backslash or a control character, eight bytes at a time.
    #[inline]
    fn plain_characters(&mut self) -> &'a str {
        const ONES: u64 = u64::MAX / 255;
        let below = |word: u64, bound: u8| word.wrapping_sub(ONES * u64::from(bound)) & !word & (ONES << 7);
        let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        let (text, start) = (self.text, self.at);
        let mut end = start;
        for chunk in text.as_bytes()[start..].as_chunks().0 {
            let word = u64::from_le_bytes(*chunk);
            let stops = below(word, b' ') | equal(word, b'"') | equal(word, b'\\');
            end += stops.trailing_zeros() as usize / 8;
            if stops != 0 {
                break;
            }
        }
        while !matches!(text.as_bytes().get(end), None | Some(..b' ' | b'"' | b'\\')) {
            end += 1;
        }
        self.at = end;
        &text[start..end]
    }

    fn escaped(&mut self, start: usize, mut plain: &'a str) -> Read<Text<'a>> {
        let mut broken = false;
        self.unescaped.clear();
        while self.step_over(b'\\') {
            self.unescaped.push_str(plain);
            match self.escape()? {
                Some(letter) => self.unescaped.push(letter),
                None => broken = true,
            }
            plain = self.plain_characters();
        }
        if !self.step_over(b'"') {
            return Err(self.expected("`\"`, or a character that is no control character"));
        }
        let text = || Text::Unicode([&self.unescaped, plain].concat().into());
        Ok(if broken { Text::Broken(&self.text[start..self.at]) } else { text() })
    }

    /// What follows a backslash. It is `None` for half a surrogate pair.
    fn escape(&mut self) -> Read<Option<char>> {
        let letter = match self.byte() {
            Some(same @ (b'"' | b'\\' | b'/')) => same.into(),
            Some(b'b') => '\x08',
            Some(b'f') => '\x0c',
            Some(b'n') => '\n',
            Some(b'r') => '\r',
            Some(b't') => '\t',
            _ => return self.code_point(),
        };
        self.at += 1;
        Ok(Some(letter))
    }

    fn code_point(&mut self) -> Read<Option<char>> {
        let unit = |prefix: &[u8], at: usize| {
            let digits = self.text.as_bytes()[at..].strip_prefix(prefix)?.first_chunk::<4>()?;
            digits.iter().try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)?))
        };
        let first = unit(b"u", self.at).ok_or_else(|| self.expected("an escape"))?;
        let second = if (0xD800..0xDC00).contains(&first) { unit(b"\\u", self.at + 5) } else { None };
        let (code, length) = match second {
            Some(second @ 0xDC00..0xE000) => (0x10000 + ((first - 0xD800) << 10) + (second - 0xDC00), 11),
            _ => (first, 5),
        };
        self.at += length;
        Ok(char::from_u32(code))
    }

    /// The next number, if there is one and it is the usual kind: at most 18 digits, and nothing else.
    #[inline]
    pub fn small_integer(&mut self) -> Option<i64> {
        let negative = self.peek()? == b'-';
        let (bytes, start) = (self.text.as_bytes(), self.at + usize::from(negative));
        let (mut end, mut value) = (start, 0i64);
        while let Some(digit @ b'0'..=b'9') = bytes.get(end) {
            (end, value) = (end + 1, value.wrapping_mul(10).wrapping_add((digit - b'0').into()));
        }
        let usual = matches!(bytes[start..end], [b'1'..=b'9', ..] if end - start <= 18) || bytes[self.at..end] == *b"0";
        if !usual || matches!(bytes.get(end), Some(b'.' | b'e' | b'E')) {
            return None;
        }
        self.at = end;
        Some(if negative { -value } else { value })
    }

    /// The number whose first byte has been peeked at.
    #[inline]
    pub fn number(&mut self) -> Read<Number<'a>> {
        let start = self.at;
        self.step_over(b'-');
        if !self.step_over(b'0') {
            self.digits()?;
        }
        let whole = self.at;
        if self.step_over(b'.') {
            self.digits()?;
        }
        if self.step_over(b'e') || self.step_over(b'E') {
            let _signed = self.step_over(b'+') || self.step_over(b'-');
            self.digits()?;
        }
        Ok(Number { text: &self.text[start..self.at], plain: self.at == whole })
    }

    #[inline]
    fn digits(&mut self) -> Read<()> {
        let count = self.text.as_bytes()[self.at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += count;
        if count == 0 { Err(self.expected("a digit")) } else { Ok(()) }
    }

    /// Goes past any value, however deep, and gives it as it is written.
    pub fn skip(&mut self) -> Read<&'a str> {
        self.peek();
        let start = self.at;
        self.ends.clear();
        loop {
            let mut taken = 1;
            match self.peek() {
                Some(b'"') => _ = self.string()?,
                Some(b'-' | b'0'..=b'9') => _ = self.number()?,
                Some(open @ (b'[' | b'{')) => {
                    self.ends.push(if open == b'[' { b']' } else { b'}' });
                    (self.at, taken) = (self.at + 1, 0);
                }
                _ if self.take("null") || self.take("true") || self.take("false") => {}
                _ => return Err(self.expected("a value")),
            }
            while let Some(&end) = self.ends.last()
                && !self.has_next(taken, end)?
            {
                self.ends.pop();
                taken = 1;
            }
            match self.ends.last() {
                None => return Ok(&self.text[start..self.at]),
                Some(b'}') => _ = self.name()?,
                Some(_) => {}
            }
        }
    }
}
