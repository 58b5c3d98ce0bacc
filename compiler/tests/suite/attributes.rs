//! Attributes: their errors and their layout, and that every tool keeps them on their items.

use crate::assist::fixed;
use crate::format::formatted;
use crate::support::{Folder, codes, compile, deep, report};
use chorgen::model::{BodyId, Program};

fn durable_in(program: &Program) -> Vec<String> {
    let bodies = program.bodies.iter().enumerate().filter(|(at, _)| program.is_durable(BodyId(*at)));
    bodies.map(|(_, body)| body.name.clone()).collect()
}

/// The names of the durable entries, and of the channels of the durable `accept`s.
fn durable(source: &str) -> Vec<String> {
    assert_eq!(report(source), "", "{source}");
    durable_in(&compile(source).1.program)
}

const MIXED: &str = "role A {} role B {}
protocol Ask(Client, Server) { Client -> Server: n(Int); }
channel asks: Ask;
proc tell(a: A, b: B) { a.1 -> b._; }
entry plain(a: A, b: B) { tell(a, b); }
#[durable] entry lasting(a: A, b: B) { tell(a, b); }
entry later(a: A) {}
# [ durable ] accept k: Ask(extern c, new s: A) via asks { c -> s._; }
";

#[test]
fn the_attribute_marks_the_next_root_and_the_manifest_marks_all() {
    assert_eq!(durable(MIXED), ["lasting", "asks"]);
    let folder = Folder::with(&[("chorgen.toml", "[project]\nname = \"x\"\ndurable = true"), ("src/main.chor", MIXED)]);
    assert_eq!(durable_in(&folder.compile("").1.program), ["plain", "lasting", "later", "asks"]);
}

#[test]
fn a_wrong_attribute_is_one_error_and_its_item_is_still_checked() {
    let entry = "entry e(a: A) { a.x = 1; }";
    for (items, wanted) in [
        (format!("#[durabel] {entry}"), "unknown-attribute@2"),
        (format!("#[route(POST \"/orders\", status = 201, 2s)] {entry}"), "unknown-attribute@2"),
        (format!("#[durable]\n#[durable] {entry}"), "repeated-attribute@3"),
        (format!("#[durable(true)] {entry}"), "attribute-settings@2"),
        (format!("#[durable()] {entry}"), "unexpected-token@2"),
        (format!("#[durable = true] {entry}"), "unexpected-token@2"),
        (format!("#[] {entry}"), "unexpected-token@2"),
        (format!("#[durable\n{entry}"), "unexpected-token@3"),
        (format!("{entry}\n#[durable]"), "misplaced-attribute@3"),
        ("#[durable] proc p(a: A) { a.x = 1; }".into(), "misplaced-attribute@2"),
        ("#[durable] struct S { n: Int }".into(), "misplaced-attribute@2"),
        ("struct S { #[durable] n: Int } fn f(s: S) -> Int { s.n }".into(), "misplaced-attribute@2"),
        ("enum E { #[status(409)] Gone } const G: E = E::Gone;".into(), "unknown-attribute@2"),
        ("role R { #[durable] fn f(); fn g(); }".into(), "misplaced-attribute@2"),
        ("role R { fn f(); #[durable] }".into(), "misplaced-attribute@2"),
        ("fn f(#[body] n: Int) -> Int { n }".into(), "unknown-attribute@2"),
        ("entry e(a: A, #[durable] n: Int) { a.x = n; }".into(), "misplaced-attribute@2"),
        ("entry e(a: A) { #[durable] a.x = 1; a.y = x; }".into(), "misplaced-attribute@2"),
        ("#[nothing] entry e(a: A) {\na.x = y; }".into(), "unknown-attribute@2 unknown-variable@3"),
        (format!("proc p(a: A) {{\n#[durable] {entry}"), "unclosed-brace@2"),
        (format!("const N: Int = 1\n#[durable] {entry}"), "missing-semicolon@2"),
        (format!("# a comment\n{entry}"), "stray-character@2"),
    ] {
        assert_eq!(codes(&format!("role A {{}}\n{items}")), wanted, "{items}");
    }
}

#[test]
fn an_unknown_attribute_names_the_nearest_known_one() {
    assert!(report("#[durabel] role A {}").contains("did you mean `durable`?"));
    assert!(report("#[retry(times = 5)] role A {}").contains("the nearest known attribute is `durable`"));
}

#[test]
fn every_beginning_of_a_source_with_attributes_is_read_to_its_end() {
    let source = "role A { #[x(a = [1], B \"c\")] fn f(#[y] n: Int); } #[durable] #[z(] entry e(a: A) { #[ a.f(1); }";
    for end in source.match_indices(['[', '(']).map(|(at, _)| at + 1) {
        assert_ne!(codes(&source[..end]), "", "{}", &source[..end]);
    }
    assert_eq!(codes(&"#[durable]".repeat(50_000)).split(' ').count(), 100);
}

#[test]
fn an_attribute_has_its_own_line_and_comments_keep_their_places() {
    let source = "role A {}
/// Before.
# [durable]entry one(a: A) {}
// A note.
#[durable] // Why.

/// After.
entry two(a: A) {}
#[/* inside */ durable]


entry three(a: A) {}";
    let wanted = "role A {}

/// Before.
#[durable]
entry one(a: A) {}

// A note.
#[durable] // Why.
/// After.
entry two(a: A) {}

#[/* inside */ durable]
entry three(a: A) {}
";
    assert_eq!(formatted(source), wanted);
    let docs: Vec<_> = compile(source).1.program.bodies.into_iter().map(|body| body.doc).collect();
    assert_eq!(docs, ["Before.", "After.", ""]);
}

#[test]
fn project_and_extract_keep_durability() {
    let source = MIXED.replace("#[durable] entry", "/// Lasts.\n#[durable] entry");
    let endpoints = deep(|| compile(&source).0.endpoints().0);
    assert!(endpoints.contains("/// Lasts.\n#[durable]\nendpoint lasting(a: A, extern b)"), "{endpoints}");
    assert_eq!(durable(&endpoints), ["lasting", "asks"]);
    let extracted = deep(|| compile(&endpoints).0.extracted());
    assert!(extracted.contains("/// Lasts.\n#[durable]\nentry lasting("), "{extracted}");
    assert_eq!(durable(&extracted), ["lasting", "asks"]);
}

#[test]
fn one_durable_endpoint_makes_its_entry_durable() {
    for (first, second) in [("", "#[durable]"), ("#[durable]", ""), ("#[durable]", "#[durable]")] {
        let source = format!(
            "role A {{}} role B {{}}
            proc give(a: A, extern b) {{ a.1 -> b; }} proc take(extern a, b: B) {{ a -> b._; }}
            {first} endpoint e(a: A, extern b) {{ give(a, b); }}
            {second} endpoint e(extern a, b: B) {{ take(a, b); }}
            entry next(a: A) {{}}"
        );
        assert_eq!(durable(&source), ["e"]);
        assert_eq!(durable(&deep(|| compile(&source).0.extracted())), ["e"]);
    }
}

#[test]
fn fix_writes_a_protocol_above_the_attributes() {
    let text = fixed("role A {}\n\n/// Lasts.\n#[durable]\nentry e(a: A, b: A) {\n    start k: _(a, b);\n    a.1 -> b._;\n}\n");
    assert!(text.contains("protocol ") && text.contains("}\n\n/// Lasts.\n#[durable]\nentry e("), "{text}");
}
