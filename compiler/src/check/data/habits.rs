//! Help for names that other languages have, and this one spells differently.

pub(super) fn type_help(written: &str) -> Option<String> {
    let ours = match written {
        "i8" | "i16" | "i32" | "i64" | "i128" | "isize" | "u8" | "u16" | "u32" | "u64" | "u128" | "usize" | "Integer" => "Int",
        "f32" | "f64" | "Double" | "Number" => "Float",
        "str" | "char" | "Text" => "String",
        "Boolean" | "boolean" => "Bool",
        "Vec" | "VecDeque" | "Array" => "List<T>",
        "HashMap" | "BTreeMap" | "Dict" => "Map<K, V>",
        "HashSet" | "BTreeSet" | "Set" => "Map<T, ()>",
        "Box" | "Rc" | "Arc" => return Some("write the type itself: it needs no pointer, even in a recursive type".into()),
        _ => return None,
    };
    Some(format!("write `{ours}`"))
}
