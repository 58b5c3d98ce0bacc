//! The value of type `Duration`.

use serde::{Deserialize, Deserializer, Serialize, de};

/// Whole milliseconds, from 0 to `i64::MAX`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct Duration(i64);

impl Duration {
    /// A negative number counts as 0.
    pub const fn from_millis(milliseconds: i64) -> Duration {
        Duration(if milliseconds < 0 { 0 } else { milliseconds })
    }

    /// The number of milliseconds.
    pub const fn millis(self) -> i64 {
        self.0
    }

    /// The same length, for timers.
    pub const fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_millis(self.0 as u64)
    }

    pub(super) fn checked(milliseconds: i64) -> Option<Duration> {
        (milliseconds >= 0).then_some(Duration(milliseconds))
    }
}

/// Rounds down.
impl From<std::time::Duration> for Duration {
    fn from(duration: std::time::Duration) -> Duration {
        Duration(duration.as_millis().try_into().unwrap_or(i64::MAX))
    }
}

impl From<Duration> for std::time::Duration {
    fn from(duration: Duration) -> std::time::Duration {
        duration.to_std()
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        deserializer.deserialize_i64(Milliseconds)
    }
}

struct Milliseconds;

impl de::Visitor<'_> for Milliseconds {
    type Value = Duration;

    fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("0 or more milliseconds")
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Duration, E> {
        Duration::checked(number).ok_or_else(|| E::invalid_value(de::Unexpected::Signed(number), &self))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Duration, E> {
        number.try_into().map(Duration).map_err(|_| E::invalid_value(de::Unexpected::Unsigned(number), &self))
    }
}
