//! The value of type `Map<K, V>`.

use std::collections::{BTreeMap, btree_map};
use std::ops::{Deref, DerefMut};

use serde::ser::{Error, SerializeMap};
use serde::{Deserialize, Serialize, Serializer};

use crate::json;

/// A map in the order of its keys. It has all the methods of a [`BTreeMap`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(transparent, bound = "K: Deserialize<'de> + Ord, V: Deserialize<'de>")]
pub struct Map<K, V>(pub BTreeMap<K, V>);

impl<K, V> Map<K, V> {
    /// An empty map.
    pub const fn new() -> Self {
        Map(BTreeMap::new())
    }
}

impl<K, V> Default for Map<K, V> {
    fn default() -> Self {
        Map::new()
    }
}

impl<K, V> Deref for Map<K, V> {
    type Target = BTreeMap<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K, V> DerefMut for Map<K, V> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<K, V, T> From<T> for Map<K, V>
where
    BTreeMap<K, V>: From<T>,
{
    fn from(source: T) -> Self {
        Map(source.into())
    }
}

impl<K: Ord, V> FromIterator<(K, V)> for Map<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Map(pairs.into_iter().collect())
    }
}

impl<K, V> IntoIterator for Map<K, V> {
    type Item = (K, V);
    type IntoIter = btree_map::IntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<K: Serialize, V: Serialize> Serialize for Map<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return self.0.serialize(serializer);
        }
        let mut object = serializer.serialize_map(Some(self.len()))?;
        for (key, value) in &self.0 {
            object.serialize_entry(&json::key(key).map_err(Error::custom)?, value)?;
        }
        object.end()
    }
}
