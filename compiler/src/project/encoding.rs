//! Bytes to clean text, and back in the form that the file had.

/// How a file stores its text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Form {
    units: Units,
    byte_order_mark: bool,
    crlf: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Units {
    #[default]
    Utf8,
    Utf16Little,
    Utf16Big,
}

/// Why bytes are not text that we read.
#[derive(Debug)]
pub struct Undecodable {
    /// The clean text before the fault.
    pub before: String,
    /// Completes "this file …".
    pub cause: String,
}

/// The text without a byte-order mark, and with `\n` for each line break.
pub fn decode(bytes: &[u8]) -> Result<(String, Form), Undecodable> {
    let units = units(bytes).map_err(|cause| Undecodable { before: String::new(), cause: cause.to_owned() })?;
    let text = match units {
        Units::Utf8 => utf8(bytes),
        Units::Utf16Little => utf16(bytes, u16::from_le_bytes),
        Units::Utf16Big => utf16(bytes, u16::from_be_bytes),
    }?;
    let crlf = text.split_once('\n').is_some_and(|(line, _)| line.ends_with('\r'));
    Ok((clean(&text), Form { units, byte_order_mark: text.starts_with('\u{feff}'), crlf }))
}

pub fn clean(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

impl Form {
    pub fn encode(self, text: &str) -> Vec<u8> {
        let mark = if self.byte_order_mark { "\u{feff}" } else { "" };
        let text = mark.to_owned() + &text.replace('\n', if self.crlf { "\r\n" } else { "\n" });
        match self.units {
            Units::Utf8 => text.into_bytes(),
            Units::Utf16Little => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Units::Utf16Big => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }
}

/// Without a mark, UTF-16 shows in the zero halves of its ASCII characters, of which every source has many.
fn units(bytes: &[u8]) -> Result<Units, &'static str> {
    match bytes {
        [_, _, 0, 0, _, _, 0, 0, ..] | [0, 0, _, _, 0, 0, ..] if bytes.iter().take(8).any(|byte| *byte != 0) => {
            return Err("is in UTF-32");
        }
        [0xff, 0xfe, ..] => return Ok(Units::Utf16Little),
        [0xfe, 0xff, ..] => return Ok(Units::Utf16Big),
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => return Err("is compressed"),
        _ => {}
    }
    let zeros = |first| bytes.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    if even + odd == 0 || ((even + odd) * 8 < bytes.len() && str::from_utf8(bytes).is_ok()) {
        Ok(Units::Utf8)
    } else if odd > 2 * even {
        Ok(Units::Utf16Little)
    } else if even > 2 * odd {
        Ok(Units::Utf16Big)
    } else {
        Err("holds binary data, not text")
    }
}

fn utf8(bytes: &[u8]) -> Result<String, Undecodable> {
    let Some(chunk) = bytes.utf8_chunks().next() else { return Ok(String::new()) };
    let Some(byte) = chunk.invalid().first() else { return Ok(chunk.valid().to_owned()) };
    let cause =
        format!("is not UTF-8: the byte 0x{byte:02X} suggests an older encoding, such as Windows-1252, Latin-1 or Shift JIS");
    Err(Undecodable { before: clean(chunk.valid()), cause })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Undecodable> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    let mut text = String::new();
    let broken = |text: &str, how: &str| Undecodable { before: clean(text), cause: format!("looks like UTF-16, but {how}") };
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| broken(&text, "has half of a surrogate pair"))?);
    }
    if rest.is_empty() { Ok(text) } else { Err(broken(&text, "ends in the middle of a character")) }
}
