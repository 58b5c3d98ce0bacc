//! The JSON that the outsiders' protocol exchanges.

use crate::json::Raw;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// For a served party and another party, the URL at which the other one talks to it.
pub(super) type Lines = BTreeMap<String, BTreeMap<String, String>>;

/// A request for a session. A plain client sends none of it.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Opening {
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "not_null")]
    pub fingerprint: Option<String>,
    /// The parties that the requester plays.
    #[serde(rename = "as")]
    pub requesters: Vec<String>,
    /// The parties that no one serves yet. If it is empty, all but the requester's.
    pub wanted: Vec<String>,
    /// The session, if another project has begun it.
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "not_null")]
    pub session: Option<String>,
    /// What those projects offer.
    #[serde(skip_serializing_if = "Lines::is_empty")]
    pub lines: Lines,
}

/// A `null` fingerprint is more likely a client's mistake than a wish to go unchecked.
fn not_null<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    String::deserialize(deserializer).map(Some)
}

#[derive(Serialize, Deserialize)]
pub(super) struct Opened {
    pub session: String,
    /// Each served party's URL for the first requesting party.
    pub parties: BTreeMap<String, String>,
    /// All URLs, if `parties` does not have them all.
    #[serde(default, skip_serializing_if = "Lines::is_empty")]
    pub lines: Lines,
}

#[derive(Deserialize)]
pub(super) struct Message<'a> {
    pub seq: u64,
    pub op: String,
    #[serde(borrow, default)]
    pub value: Option<Raw<'a>>,
    /// See [`crate::json::EXACT`].
    #[serde(borrow, default)]
    pub exact: Option<Raw<'a>>,
}

/// Writes a message around a value that is JSON already.
pub(super) fn message(seq: u64, op: &str, value: Option<&[u8]>) -> bytes::Bytes {
    let head = format!(r#"{{"seq":{seq},"op":{}"#, serde_json::Value::from(op));
    let member: &[u8] = if value.is_some() { br#","value":"# } else { b"" };
    [head.as_bytes(), member, value.unwrap_or_default(), b"}"].concat().into()
}

/// The value of a message that delegates a party.
#[derive(Serialize, Deserialize)]
pub(super) struct Delegation {
    #[serde(default)]
    pub fingerprint: Option<String>,
    pub parties: BTreeMap<String, Place>,
}

/// Where the delegated party talks to another, and how far it has got.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a URL, or an object with `url`, `send` and `receive`")]
pub(super) enum Place {
    Fresh(String),
    Used(Address),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Address {
    pub url: String,
    /// The `seq` of the next message to post.
    #[serde(default)]
    pub send: u32,
    /// The `seq` of the next message to ask for.
    #[serde(default)]
    pub receive: u32,
}

impl From<String> for Address {
    fn from(url: String) -> Address {
        Address { url, send: 0, receive: 0 }
    }
}

impl From<Place> for Address {
    fn from(place: Place) -> Address {
        match place {
            Place::Fresh(url) => url.into(),
            Place::Used(address) => address,
        }
    }
}

/// The JSON of one of these forms, none of which can fail to be written.
pub(super) fn text(form: &impl Serialize) -> bytes::Bytes {
    serde_json::to_vec(form).expect("the forms have only string keys").into()
}
