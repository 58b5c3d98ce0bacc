//! `infer`, `fix` and `scaffold`.

use crate::generator;
use crate::support::{Folder, codes, compile, deep, files_below, rendered, report};
use chorgen::assist::{Scope, fix, inferred, scaffold};
use chorgen::compile::Compilation;
use chorgen::manifest::Selections;
use chorgen::project::Project;
use chorgen::sim::Simulation;
use std::collections::BTreeSet;

const ROLES: &str = "role A {}\nrole B {}\nrole C {}\n";

/// `source` after `fix`. It must leave nothing, check with explicit selections, keep each comment, and be fixed for good.
pub fn fixed(source: &str) -> String {
    deep(|| {
        assert!(compile(source).1.projection.is_some(), "{}", report(source));
        let first = fix(&Project::from_text("main.chor", source), Scope::Everything);
        let text = first.texts.into_values().next().unwrap_or(source.into());
        assert_eq!(first.left, [], "{text}");
        let mut project = Project::from_text("main.chor", &text);
        project.manifest.project.selections = Selections::Explicit;
        let compilation = project.compile();
        assert!(compilation.projection.is_some(), "{text}\n{}", rendered(&compilation.diagnostics, &project.sources));
        assert!(fix(&project, Scope::Everything).texts.is_empty(), "{text}");
        assert_eq!(comments(&text), comments(source));
        text
    })
}

fn comments(source: &str) -> Vec<&str> {
    let project = Project::from_text("main.chor", source);
    project.packages[0].files[0].comments.iter().map(|comment| &source[comment.range()]).collect()
}

/// Lines that begin with `+` are those that `fix` adds, and with `-` those that it removes.
#[track_caller]
fn assert_fix(diff: &str) {
    let side = |other: char| -> String {
        let lines =
            diff.lines().filter(|line| !line.starts_with(other)).map(|line| format!("{}\n", line.get(1..).unwrap_or_default()));
        format!("{ROLES}{}", lines.collect::<String>())
    };
    let actual = fixed(&side('+'));
    assert!(actual == side('-'), "{actual}");
}

#[test]
fn a_loops_end_is_told_after_it_and_comments_stay_with_their_code() {
    assert_fix(
        "
 entry run(a: A, b: B,   n: Int) {
   while a.(n > 0) { // each round
+    a -> b[again];
     // tell b
     a.n -> b._;
     a.n = n - 1;
   } // all done
+  a -> b[done];
 }",
    );
}

#[test]
fn a_missing_else_is_added_and_an_else_if_gets_a_block() {
    assert_fix(
        "
 entry run(a: A, b: B, c: C,   n: Int) {
     a.n -> c.n;
     if a.(n > 0) {
+        a -> b, c[yes];
         a.n -> b._;
-    } else if c.(n < -5) {
-        /* far below */ c.n -> b._;
-    }
+    } else {
+        a -> b, c[no];
+        if c.(n < -5) {
+            c -> b[yes];
+            /* far below */ c.n -> b._;
+        } else {
+            c -> b[no];
+        }
+    }
 }",
    );
}

#[test]
fn every_kind_of_choice_can_be_written() {
    for body in [
        "if a.(n > 0) { a.n -> b._; }",
        "if a.(n > 0) {} else if a.(n < 0) { a.n -> b._; } else if a.(n == 0) { c.1 -> b._; }",
        "match a.Some(n) { Some(m) => { a.m -> b._; } None => {} }",
        "either a { a.n -> b._; } or { b.1 -> c._; } or {}",
        "for a.i in range(0, n) { if a.(i == 3) { break; } a.i -> b._; }",
        "loop { a.n = n - 1; if a.(n < 0) { break; } a.n -> b._; }",
        "while a.(n > 0) { a.n = n - 1; while b.false { b.1 -> c._; } }",
        "a.n -> b.n within 1s else { b.0 -> c._; }",
        "a.n -> b.n within 1s else { b.0 -> a._; return; } b.n -> c._;",
        "a spawns ws: [B; 3]; if a.(n > 0) { for w in ws { a.n -> w._; } }",
        "a spawns ws: [B; 3]; for w, i in ws { if w.(i == 1) { w.i -> a._; } }",
        "b spawns far: C; if a.(n > 0) { b.1 -> far._; }",
        "maybe(a, b, a.n); maybe(b, c, b.1) with { extra => { b.2 -> c._; } }",
    ] {
        let procedures = "proc maybe(p, q, n: Int) { if p.(n > 0) { hole extra; } }";
        fixed(&format!("{ROLES}{procedures}\nentry run(a: A, b: B, c: C, n: Int) {{ {body} }}\n"));
    }
}

#[test]
fn an_inferred_protocol_is_declared_above_the_comments_of_its_user() {
    assert_fix(
        "
+protocol Ask(A, B) {
+    A -> B: n(Int);
+    B -> A: square(Int);
+}
+
 // Squares.
 /// Asks `b`.
 entry ask(a: A,   n: Int) {
-    start k: _(a, new b: B);
+    start k: Ask(a, new b: B);
     a.n -> b.n;
     b.(n * n) -> a.square;
 }",
    );
}

#[test]
fn recursive_shared_and_delegated_protocols_can_be_written() {
    for items in [
        "entry run(a: A, n: Int) { start k: _(a, new b: B); a.1 -> b._; while a.(n > 0) { a -> b[more]; a.n -> b._; a.n = n - 1; } a -> b[done]; }",
        "channel desk: _; entry one(a: A) { start k: _(a, new b: B) via desk; a -> b[x]; } entry two(a: A) { start k: _(a, new b: B) via desk; a -> b[y]; }",
        "struct Run {} entry run(a: A) { start k: _(a, new b: B); a.Run -> b._; start j: _(a, new c: C); c.[1] -> a._; }",
        "entry run(a: A) { start k: _(a, new b: B); start j: _(a, new c: C); a.1 -> b._; a delegates k to c in j; b.2 -> c._; }",
        "proc ask(p) { start k: _(p, new b: B); p.1 -> b._; } entry run(a: A, c: C) { ask(a); ask(c); }",
    ] {
        assert!(!fixed(&format!("{ROLES}{items}\n")).contains(": _"));
    }
}

#[test]
fn what_has_no_one_protocol_is_left_and_reported() {
    let source = format!(
        "{ROLES}proc ask<T>(p, x: T) {{ start k: _(p, new b: B); p.x -> b._; }}
        entry run(a: A, c: C) {{ ask(a, a.1); ask(a, a.true); if a.true {{ a.1 -> c._; }} }}"
    );
    let folder = Folder::with(&[("main.chor", &source)]);
    let run = folder.chorgen(&["fix", "main.chor"]);
    assert!(run.status == Some(1) && run.stderr.contains("main.chor:4:33: no one protocol"), "{run:?}");
    let text = std::fs::read_to_string(folder.path("main.chor")).unwrap();
    assert!(text.contains("start k: _(") && text.contains("a -> c["), "{text}");
}

#[test]
fn fix_mends_an_explicit_project_in_its_own_encoding_and_touches_no_broken_one() {
    let source =
        format!("\u{feff}{ROLES}entry run(a: A, b: B) {{\n\tif a.true {{\n\t\ta.1 -> b._;\n\t}}\n}}\n").replace('\n', "\r\n");
    let folder = Folder::with(&[
        ("chorgen.toml", "[project]\nname = \"shop\"\nselections = \"explicit\"\n"),
        ("src/main.chor", &source),
        ("src/other.chor", "fn f() -> Int { true }"),
    ]);
    let read = || std::fs::read_to_string(folder.path("src/main.chor")).unwrap();
    assert_eq!((folder.chorgen(&["fix"]).status, read()), (Some(1), source));
    folder.write("src/other.chor", "");
    assert_eq!([["check"], ["fix"], ["check"]].map(|command| folder.chorgen(&command).status), [Some(1), Some(0), Some(0)]);
    assert!(read().starts_with('\u{feff}') && read().contains("\t} else {\r\n\t\ta -> b["), "{}", read());
}

#[test]
fn infer_prints_protocols_and_connections() {
    let (project, compilation) = compile(&format!(
        "{ROLES}proc meet(p, q, r) {{ p introduces q, r; q.1 -> r._; }}\nentry ask(a: A) {{ start k: _(a, new b: B); a.1 -> b.n; }}"
    ));
    let expected = "// main.chor:5:28: `_` is `Ask`\nprotocol Ask(A, B) {\n    A -> B: n(Int);\n}\n\n\
        // main.chor:4:6: proc meet(p, q, r)\n//   needs: p <-> q, p <-> r\n//   adds:  q <-> r\n";
    assert_eq!(inferred(&project, &compilation), expected);
}

/// `source` with a scaffold for `protocol`, which must add no warning.
fn scaffolded(source: &str, protocol: &str) -> String {
    let (project, compilation) = compile(source);
    let added = deep(|| scaffold(&project, &compilation.program, protocol)).unwrap_or_else(|error| panic!("{error}\n{source}"));
    let whole = format!("{source}\n{added}");
    assert_eq!(codes(&whole), codes(source), "{whole}");
    whole
}

#[test]
fn every_protocol_of_the_cases_has_a_scaffold() {
    let mut count = 0;
    for (_, source) in files_below("tests/cases", "chor").iter().filter(|(_, source)| !source.contains("//~")) {
        for protocol in compile(source).1.program.protocols.iter().filter(|protocol| !protocol.inferred) {
            scaffolded(source, &protocol.name);
            count += 1;
        }
    }
    assert!(count > 15, "{count}");
}

const AWKWARD_PROTOCOLS: &str = "
    enum Tree { Node(Tree, Tree), Leaf(Int) }
    struct If { tree: Tree, pair: (Float,), result: Result<If, Bytes>, all: Map<Int, Duration> }
    protocol Nothing(Alone) {}
    protocol Words(If, Loop, K) { If -> Loop: k(If); Loop -> K: k(Bool); K -> If: start(()); choice If -> K { only => {} } }
    protocol Blind(A, B, C) { choice A -> B { x => { C -> A: n(Int); } y => { A -> C: n(String); } } }
    protocol Swap(A, B) { choice A -> B { again => { Swap(B, A); } stop => {} } }
    protocol Twice(A, B, C) { Swap(A, B); choice B -> C { x => { Swap(C, B); } y => {} } Blind(C, B, A); }
    protocol Hand(A, B) { A -> B: first(Blind@A); B -> A: second(Swap@A); B -> A[thanks]; }
";

#[test]
fn a_scaffold_copes_with_recursion_delegation_and_parties_that_are_not_told() {
    for protocol in ["Nothing", "Words", "Blind", "Swap", "Twice", "Hand"] {
        scaffolded(AWKWARD_PROTOCOLS, protocol);
    }
    scaffolded("protocol Ever(A, B) { A -> B: tick(Json); B -> A: at(Channel<Ever>); Ever(A, B); }", "Ever");
}

#[test]
fn scaffold_imports_from_a_dependency_and_suggests_a_name() {
    let folder = Folder::with(&[
        ("chorgen.toml", "[project]\nname = \"shop\"\n[dependencies]\nour-terms = { path = \"terms\" }\n"),
        ("src/main.chor", "role Buyer {}\n"),
        ("terms/chorgen.toml", "[project]\nname = \"terms\"\n"),
        ("terms/src/main.chor", "struct Order { n: Int }\nprotocol Buy(Buyer, Seller) { Buyer -> Seller: order(Order); }"),
    ]);
    let expected = "use our_terms::Buy;\nuse our_terms::Order;\n\nrole Seller {}\n\nentry buy(buyer: Buyer) {\n    \
        start k: Buy(buyer, new seller: Seller);\n    buyer.Order { n: 0 } -> seller.order;\n}\n";
    assert_eq!(folder.chorgen(&["scaffold", "Buy"]).stdout, expected);
    let run = folder.chorgen(&["scaffold", "Bye"]);
    assert!(run.status == Some(1) && run.stderr.contains("there is no protocol `Bye`"), "{run:?}");
}

/// Every result that `entry` gives under `runs` seeds. A failure counts as `None`, since `fix` moves its position.
fn results(source: &str, entry: &str, input: &str, runs: u64) -> BTreeSet<Option<String>> {
    let (_, Compilation { program, projection, .. }) = compile(source);
    deep(|| {
        let simulation = Simulation::new(&program, projection.as_ref().unwrap(), entry, input, Default::default()).unwrap();
        (0..runs).map(|seed| simulation.run(seed).result.ok()).collect()
    })
}

#[test]
fn the_cases_give_the_same_results_after_fix() {
    let mut changed = 0;
    for (path, source) in files_below("tests/cases", "chor").iter().filter(|(_, source)| !source.contains("//~")) {
        if let Some((place, _)) = deep(|| fix(&Project::from_text("main.chor", source), Scope::Everything)).left.first() {
            // `fix` leaves the selections that tell a stranger to a list how long it is.
            assert!(source.contains(": ["), "{}: {place}", path.display());
            continue;
        }
        let after = fixed(source);
        for call in source.lines().filter_map(|line| line.strip_prefix("//= ")).filter(|_| after != *source) {
            let (entry, input) = call.split_once(" => ").unwrap().0.split_once(' ').unwrap();
            assert_eq!(results(&after, entry, input, 1), results(source, entry, input, 1), "{}", path.display());
            changed += 1;
        }
    }
    assert!(changed > 10, "{changed}");
}

#[test]
fn random_programs_give_the_same_results_after_fix() {
    let mut changed = 0;
    for seed in 0..60 {
        let generated = generator::generate(seed, Default::default());
        let (source, entry, input) = (generated.source(), &generated.entry, &generated.input);
        let after = fixed(&source);
        // With `either`, a result depends on the seed in another way once there are more messages.
        if after != source && !source.contains("either") {
            assert_eq!(results(&after, entry, input, 3), results(&source, entry, input, 3), "seed {seed}:\n{after}");
            changed += 1;
        }
    }
    assert!(changed > 5, "{changed}");
}

#[test]
fn a_scaffold_runs() {
    for (protocol, entry) in [("Words", "words"), ("Twice", "twice"), ("Hand", "hand")] {
        assert_eq!(results(&scaffolded(AWKWARD_PROTOCOLS, protocol), entry, "{}", 10), [Some("null".into())].into());
    }
}
