//! The value of type `Channel<P>`.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock};

/// A place at which sessions start.
///
/// Its text, which is also its JSON form, is the name of one of the project's channels, or URLs such as
/// `http://seller:7100/-/channels/electronics`, separated by commas.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel(Cow<'static, str>);

/// The addresses of named channels. A name means nothing to an outsider, and `Serialize` has no service to ask.
static PUBLISHED: RwLock<BTreeMap<&str, String>> = RwLock::new(BTreeMap::new());

impl Channel {
    /// One of the project's channels.
    pub const fn named(name: &'static str) -> Channel {
        Channel(Cow::Borrowed(name))
    }

    /// The channel's name or URLs.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn publish(name: &'static str, address: String) {
        PUBLISHED.write().unwrap_or_else(PoisonError::into_inner).insert(name, address);
    }
}

impl From<String> for Channel {
    fn from(text: String) -> Channel {
        Channel(Cow::Owned(text))
    }
}

impl From<&str> for Channel {
    fn from(text: &str) -> Channel {
        text.to_owned().into()
    }
}

impl std::fmt::Display for Channel {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl Serialize for Channel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // What a process keeps for itself stays as it was.
        if super::owner::with_owner(|_, _| ()).is_ok() {
            return serializer.serialize_str(self.as_str());
        }
        let published = PUBLISHED.read().unwrap_or_else(PoisonError::into_inner);
        serializer.serialize_str(published.get(self.as_str()).map_or(self.as_str(), String::as_str))
    }
}

impl<'de> Deserialize<'de> for Channel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Channel, D::Error> {
        String::deserialize(deserializer).map(Channel::from)
    }
}
