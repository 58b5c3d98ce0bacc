//! What a number's digits mean: exactly, and as a `Float`.

/// A number as JSON writes it.
#[derive(Clone, Copy)]
pub(super) struct Number<'a> {
    pub text: &'a str,
    /// Whether it has neither a fraction nor an exponent.
    pub plain: bool,
}

/// A magnitude: the digits, without zeros at either end, times a power of ten.
#[derive(PartialEq)]
struct Decimal {
    digits: String,
    power: i64,
}

impl Decimal {
    fn of(text: &str) -> Decimal {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all = [whole, fraction].concat();
        let digits = all.trim_start_matches(['-', '0']).trim_end_matches('0').to_owned();
        let zeros = all.len() - all.trim_end_matches('0').len();
        let exponent = exponent.parse().unwrap_or(if exponent.starts_with('-') { i64::MIN } else { i64::MAX });
        let power = if digits.is_empty() { 0 } else { exponent.saturating_add(zeros as i64 - fraction.len() as i64) };
        Decimal { digits, power }
    }
}

impl Number<'_> {
    /// Its exact value, if that is whole. JSON has one kind of number, so `5.0` and `1e3` are.
    pub fn whole(self) -> Option<i128> {
        if self.plain {
            return self.text.parse().ok();
        }
        let Decimal { digits, power } = Decimal::of(self.text);
        let digits: i128 = if digits.is_empty() { 0 } else { digits.parse().ok()? };
        let magnitude = digits.checked_mul(10i128.checked_pow(power.try_into().ok()?)?)?;
        Some(if self.text.starts_with('-') { -magnitude } else { magnitude })
    }

    /// Whether a `Json` value holds it as an integer: of 64 bits, signed or not. `-0` is none, and so keeps its sign.
    #[inline]
    pub fn is_integer(self) -> bool {
        self.plain && self.text != "-0" && (self.text.parse::<i64>().is_ok() || self.text.parse::<u64>().is_ok())
    }

    #[inline]
    pub fn nearest(self) -> Option<f64> {
        self.text.parse().ok().filter(|float: &f64| float.is_finite())
    }

    /// The `Float` that is written back as this same number.
    #[inline]
    fn unchanged(self) -> Option<f64> {
        // Any 15 digits survive, and the sixteenth character is a point or an `e`.
        self.nearest().filter(|&float| (self.text.len() <= 16 && float.is_normal()) || self.is_written_for(float))
    }

    /// The `Float` that it stands for without loss: its digits are what some program writes for that `Float`. Some write 17, as
    /// in `0.10000000000000001`, and they round ties differently.
    /// An integer is taken at its word, so the `Float` must have its every digit.
    #[inline]
    pub fn float(self) -> Option<f64> {
        let spells = |float: &f64| {
            [format!("{float:e}"), format!("{float:.15e}"), format!("{float:.16e}")].iter().any(|text| self.equals(text))
        };
        match self.plain {
            true => self.unchanged().filter(|float| format!("{float:.0}") == self.text),
            false => self.unchanged().or_else(|| self.nearest().filter(spells)),
        }
    }

    fn is_written_for(self, float: f64) -> bool {
        let mut buffer = std::io::Cursor::new([0; 32]);
        serde_json::to_writer(&mut buffer, &float).is_ok()
            && str::from_utf8(&buffer.get_ref()[..buffer.position() as usize]).is_ok_and(|written| self.equals(written))
    }

    fn equals(self, other: &str) -> bool {
        self.text == other || Decimal::of(self.text) == Decimal::of(other)
    }
}
