//! Which changes of a type old versions follow.

use super::{SOURCE, assert_fails, frozen};

const GIVEN: &str = "role Shop { fn take(x: T); fn make() -> T; }
#[durable]
entry go(s: Shop) { s.take(make()); }";

#[test]
fn a_method_is_kept_just_if_a_value_would_lose_what_is_needed() {
    for (old, new, kept) in [
        ("struct T { a: Int, b: Bool }", "struct T { b: Bool, a: Int }", ""),
        ("struct T { a: Int }", "struct T { a: Int, b: Option<Int> }", ""),
        ("struct T { a: Int }", "struct T { a: Int, b: Int }", "take"),
        ("struct T { a: Int, b: Int }", "struct T { a: Int }", "make"),
        ("struct T { a: Int }", "struct T { a: Option<Int> }", "make"),
        ("struct T { a: Option<Int> }", "struct T { b: Option<Int> }", "take make"),
        ("struct T { a: Int }", "struct T { a: Float }", "take make"),
        ("struct T { a: Json }", "struct T { a: Option<Json> }", "take make"),
        ("enum T { A, B(Int) }", "enum T { C, B(Int), A }", "make"),
        ("enum T { A(Int) }", "enum T { A(Int, Int) }", "take make"),
        ("enum T { A }", "struct T { a: Int }", "take make"),
        ("struct T { a: List<T> }", "struct T { a: List<T>, b: Option<T> }", ""),
        (
            "struct K { a: Int } struct T { m: Map<K, Int> }",
            "struct K { a: Int, b: Option<Int> } struct T { m: Map<K, Int> }",
            "take make",
        ),
    ] {
        let folder = frozen(&format!("{old}\n{GIVEN}"));
        folder.write(SOURCE, format!("{new}\n{GIVEN}"));
        let said = folder.succeed(&["generate"]).stderr;
        let found: Vec<_> = ["take", "make"].into_iter().filter(|name| said.contains(&format!("`Shop::{name}_v1`"))).collect();
        assert_eq!(found.join(" "), kept, "{old} to {new}: {said}");
    }
}

const INVOICE: &str = "enum Way { Card, Cash }
struct Payment { order: String, way: Way }
struct Receipt { way: Option<Way> }
protocol Ask(Client, Server) { Client -> Server: ask(Int); }
channel desk: Ask;
role Shop { input paid(Payment) by order; }
#[durable]
entry invoice(s: Shop, id: String) -> Receipt {
    correlate s.order = id;
    paid -> s._;
    start k: Ask(s, extern server) via desk;
    s.1 -> server;
    return s.(Receipt { way: None });
}";

#[test]
fn a_break_in_a_route_is_an_error() {
    for (edits, message) in [
        (&[("Card, Cash", "Card, Cash, Gold")][..], "cannot take today's `paid`: `Way::Gold` would have no variant"),
        (&[("String, way: Way", "String")], "`Payment.way` would have no value"),
        (&[("by order", "by number"), ("s.order", "s.number")], "the fields after `by` differ"),
        (&[("input paid", "input settled"), ("paid ->", "settled ->")], "the input `paid` is gone"),
        (&[("channel desk", "channel counter"), ("via desk", "via counter")], "the channel `desk` is gone"),
        (&[("id: String", "key: String"), ("= id", "= key")], "arguments: the parameter `id` would have no value"),
        (&[("-> Receipt", "-> Int"), ("(Receipt { way: None })", "1")], "result: it would go from `Receipt` to `Int`"),
        (&[("String, way: Way", "String, way: Way, tip: Int"), ("id: String", "id: String, note: String")], ""),
        (&[("Option<Way> }", "Option<Way>, at: Option<Int> }"), ("way: None", "way: None, at: None")], ""),
        (&[("entry invoice(s: Shop, id: String", "entry bill(s: Shop, n: Int"), ("= id", "= str(n)")], ""),
    ] {
        let folder = frozen(INVOICE);
        edits.iter().for_each(|(old, new)| folder.replace(SOURCE, old, new));
        if message.is_empty() {
            assert!(!folder.succeed(&["check"]).stderr.contains("warning"));
        } else {
            assert_fails(&folder.chorgen(&["check"]), message);
        }
    }
}
