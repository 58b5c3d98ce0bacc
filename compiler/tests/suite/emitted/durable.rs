//! The code of durable roots: what checkpoints keep, the numbers that journals store, and that it runs.

use serde_json::Value;

use super::text::generated;
use super::workspace::{Program, Workspace};
use super::{PROGRAMS, assert_stated_answers, long};
use crate::assist::fixed;
use crate::support::{Folder, compile};

/// `source` with `#[durable]` on each entry, endpoint and `accept`. No line moves, nor anything in a body's later lines.
fn all_durable(source: &str) -> String {
    use chorgen::syntax::ast::ItemKind::{Accept, Endpoint, Entry};
    let (project, mut text) = (compile(source).0, source.to_owned());
    let roots = project.packages[0].files[0].items.iter().filter(|item| matches!(item.kind, Entry(_) | Endpoint(_) | Accept(_)));
    roots.rev().for_each(|item| text.insert_str(item.span.start as usize, "#[durable] "));
    text
}

/// For each checkpoint in the role's functions whose names begin with `function`, the variables that it keeps.
fn kept(source: &str, role: &str, function: &str) -> Vec<String> {
    let routines = &generated(&all_durable(source))[&format!("roles/{role}/src/routines.rs")];
    let own = routines.split("fn ").filter(|text| text.starts_with(function));
    let checkpoints = own.flat_map(|text| text.split(".is_due()").skip(1)).map(|rest| rest.split(".end()").next().unwrap());
    let names =
        |text: &str| text.split("(&mut ").skip(1).map(|rest| rest.split(')').next().unwrap()).collect::<Vec<_>>().join(" ");
    checkpoints.map(names).collect()
}

fn kept_in(body: &str) -> Vec<String> {
    kept(&format!("role A {{}} role B {{}} entry e(a: A, b: B, n: Int) -> Int {{ {body} }}"), "a", "e_a")
}

#[test]
fn a_checkpoint_keeps_what_is_live_and_changed() {
    let source = include_str!("../../emitted/checkpoints.chor");
    for (role, function, wanted) in [
        ("a", "counted_a", &[""][..]),
        ("b", "counted_b", &["total"]),
        ("a", "nested_a", &["seen last", "seen"]),
        ("a", "fields_a", &["pair"]),
        ("a", "tested_a", &["n", "n"]),
        ("a", "called_a", &["n"]),
        ("a", "down_a", &["n done"]),
        ("a", "left_a", &[""]),
    ] {
        assert_eq!(kept(source, role, function), wanted, "{function}");
    }
    let tried = "frame f: b -> a (Int); try b.1 -> f; a.got = 0; while a.(n > 0) { try f -> a.got; a.n = n - 1; } return a.got;";
    assert_eq!(kept_in(tried), ["n got"]);
    let matched = "a.x = 0; while a.(x < n) { match a.Some(x + 1) { Some(x) => {} None => {} } } return a.n;";
    assert_eq!(kept_in(matched), ["x"]);
    let set_in_an_expression = "a.x = 0; while a.(x < n) { a.(if n > 0 { x = x + 1; }); } return a.n;";
    assert_eq!(kept_in(set_in_an_expression), ["x"]);
}

#[test]
fn a_cut_changes_no_checkpoint() {
    let after = |count: usize| {
        let sends = "a.n -> b._;".repeat(count);
        kept_in(&format!("a.x = 0; while a.(n > 0) {{ a.x = n; a.n = n - 1; }} {sends} a.x = 1; return a.x;"))
    };
    assert_eq!([after(1), after(200)], [["n"], ["n"]]);
    let repeating = |count: usize| {
        let body = format!("if a.(n == 0) {{ return; }} {} p(a, b, a.(n - 1));", "a.n -> b._;".repeat(count));
        let source = format!("role A {{}} proc p(a: A, b: A, n: Int) {{ {body} }} entry e(a: A, b: A) {{ p(a, b, a.3); }}");
        kept(&source, "a", "p_a")
    };
    assert_eq!([repeating(1), repeating(200)], [["n"], ["n"]]);
    assert_eq!(kept(&long(30), "b", "go_b"), ["total"; 30]);
}

const ORDER: &str = "
    struct Line { item: String, count: Int }
    struct Payment { id: String }
    const FEE: Int = 5;
    fn total(line: Line) -> Int { line.count + FEE }
    fn first(n: Int) { print(n); }
    fn second(n: Int) { print(n + 1); }
    role Shop { input paid(Payment) by id; }
    role Bank { fn charge(amount: Int) -> Bool; }
    proc ping(s: Shop, b: Bank, n: Int) { if s.(n > 0) { s.n -> b._; pong(s, b, s.(n - 1)); } }
    proc pong(s: Shop, b: Bank, n: Int) { b.0 -> s._; ping(s, b, s.n); }
    #[durable] entry order(s: Shop, b: Bank, id: String, line: Line) {
        s.amount = total(line);
        undo s.first(amount);
        undo s.second(amount);
        start k: _(s, b);
        s.amount -> b.amount in k;
        b.charge(amount);
        correlate s.id = id;
        paid -> s._;
    }
    #[durable] entry rally(s: Shop, b: Bank) { ping(s, b, s.3); }";

/// The rows of the shop's `ids.rs` that journals store.
fn stored(source: &str) -> Vec<String> {
    let ids = &generated(source)["roles/shop/src/ids.rs"];
    let rows = ids.lines().filter_map(|line| line.strip_prefix("pub const ")).filter(|row| !row.contains("FINGERPRINT"));
    rows.map(|row| row.replace(": u64 =", "").replace(';', "")).collect()
}

/// Journals hold these. A change here strands every instance that an earlier build has left.
#[test]
fn the_stored_numbers_never_change() {
    assert_eq!(
        stored(ORDER),
        [
            "ORDER_VERSION 0x4243555dcea8f759",
            "RALLY_VERSION 0x7bce8b582b9f6deb",
            "PING_S 0xf0e065585a9ebf2b",
            "PONG_S 0xad3a0a8cc5226a13",
            "ORDER_B 0xa995cd969bf815b1",
            "UNDO_ORDER_S 0x455ebb0d1b64a4e1",
            "UNDO_ORDER_S_2 0x455ebc0d1b64a694",
            "RALLY_B 0x93e2d61e372bfa6c"
        ]
    );
}

#[test]
fn the_stored_numbers_ignore_what_is_not_the_roots_code() {
    let numbers = |source: &str| {
        let mut numbers: Vec<_> = stored(source).iter().map(|row| row.split(' ').nth(1).unwrap().to_owned()).collect();
        numbers.sort();
        numbers
    };
    let moved = format!("// A comment.\n\nstruct Other {{}} fn unused() {{}} {}", ORDER.replace("; ", ";\n"));
    let renamed = ORDER.replace("s.amount", "s.sum").replace("first(amount", "first(sum").replace("second(amount", "second(sum");
    let renamed = renamed.replace("ping", "order_s").replace("first", "undo").replace("Line", "Row");
    for same in [moved, renamed, fixed(ORDER)] {
        assert_eq!(numbers(&same), numbers(ORDER), "{same}");
    }
    let beside = numbers(&format!("entry other(s: Shop, b: Bank) {{ pong(s, b, s.1); undo s.first(1); }} {ORDER}"));
    assert!(numbers(ORDER).iter().all(|number| beside.contains(number)), "{beside:?}");
}

#[test]
fn a_version_changes_with_anything_that_its_root_can_reach() {
    let versions = |source: &str| [0, 1].map(|at| stored(source)[at].clone());
    let [order, rally] = versions(ORDER);
    for (old, new) in [
        ("Int = 5", "Int = 6"),
        ("count + FEE", "count - FEE"),
        ("print(n + 1)", "print(n + 2)"),
        ("item: String, count", "name: String, count"),
        ("Payment { id: String }", "Payment { id: String, tip: Int }"),
        ("-> Bool;", "-> Int;"),
        ("charge(amount: Int)", "charge(cents: Int)"),
        ("b.charge(amount)", "b.charge(amount + 1)"),
        ("line: Line) {\n        s.amount = total(line)", "row: Line) {\n        s.amount = total(row)"),
    ] {
        let [changed, same] = versions(&ORDER.replacen(old, new, 1));
        assert!(changed != order && same == rally, "{new}");
    }
}

#[test]
fn another_entry_keeps_its_code_when_one_that_shares_its_procedures_becomes_durable() {
    let source = "role A {} role B {}
        proc work(a: A, value: Json) { a spawns w: B; undo a.print(value); for a.i in [1, 2] { a.i -> w._; } }
        entry plain(a: A, value: Json) { work(a, a.value); }
        entry lasting(a: A, value: Json) { work(a, a.value); }";
    let (before, after) = (generated(source), generated(&source.replace("entry lasting", "#[durable] entry lasting")));
    let fingerprint = |ids: &str| ids.lines().find(|row| row.contains("PLAIN_FINGERPRINT")).unwrap().to_owned();
    assert_eq!(fingerprint(&before["roles/a/src/ids.rs"]), fingerprint(&after["roles/a/src/ids.rs"]));
    let routines = &after["roles/a/src/routines.rs"];
    assert_eq!(["for i in", ".rounds()", ".undo(", ".undo_with("].map(|code| routines.matches(code).count()), [2, 1, 1, 1]);
    assert!(before.values().all(|text| !text.contains("rounds") && !text.to_lowercase().contains("durable")));
}

#[test]
fn a_service_is_told_its_durable_roots_and_the_manifests_settings() {
    let manifest = "[project]\nname = \"x\"\nruntime = \"1\"\ndurable_headers = [\"X-Tenant\"]\n\
        [limits]\nretention = \"2d\"\nstored_bytes = 10_000_000_000";
    let source = "role A {} role B {} protocol Ask(Client, Server) { Client -> Server: n(Int); } channel asks: Ask;
        entry plain(b: B) {}
        #[durable] accept k: Ask(extern c, new s: A) via asks { c -> s._; }";
    let folder = Folder::with(&[("chorgen.toml", manifest), ("src/main.chor", source)]);
    folder.succeed(&["generate"]);
    let (a, b) = (folder.read("generated/roles/a/src/lib.rs"), folder.read("generated/roles/b/src/lib.rs"));
    let calls = [".durable(1, ids::ASKS_VERSION)", ".durable_headers(&[\"x-tenant\"])", ".protocols(&[&types::description::ASK_"];
    assert!(calls.iter().all(|call| a.contains(call) && !b.contains(call)), "{a}");
    let description = folder.read("generated/types/src/description.rs");
    assert!(description.contains("from_millis(172800000)") && description.contains("stored_bytes: Some(10000000000)"));
}

#[test]
fn the_openapi_document_has_a_durable_entrys_answers() {
    let files = generated("role A {} entry plain(a: A) {} #[durable] entry lasting(a: A) {}");
    let document: Value = serde_json::from_str(&files["roles/a/src/openapi.json"]).unwrap();
    let [plain, lasting] = ["/plain", "/lasting"].map(|path| &document["paths"][path]["post"]["responses"]);
    assert!(["200", "202", "409", "500"].iter().all(|status| lasting[status]["headers"]["Chorgen-Instance"].is_object()));
    assert!(lasting["202"]["description"].as_str().unwrap().contains("Without `Prefer`"));
    assert!(plain["409"].is_null() && plain["200"]["headers"].is_null());
    assert!(document["paths"]["/-/results/{id}"]["get"]["responses"]["409"].is_object());
}

/// Between them they have every construct. All programs would take several minutes more.
const SAMPLE: &str = "long checkpoints control failures names argument_changed_by_local_code claims_together moved_and_linked \
    label_with_a_value two_buyers delegation stream leaving_early parts_of_a_list frame_over_a_list_with_head_and_tail \
    two_phase_commit read_again gateway price_list holes merge_sort mutual_recursion assigned_before_a_cut buyer seller";

#[test]
fn durable_services_answer_as_their_programs_state() {
    let is_chosen = |program: &&Program| SAMPLE.split(' ').any(|name| name == program.name.trim_start_matches("case_"));
    let durable = |Program { name, source, rust }: &Program| Program {
        name: name.clone(),
        source: all_durable(source),
        rust: rust.clone(),
    };
    let programs: Vec<_> = PROGRAMS.iter().filter(is_chosen).map(durable).collect();
    assert_eq!(programs.len(), SAMPLE.split(' ').count());
    assert_stated_answers(&Workspace::with_runner("durable-cases", &programs, include_str!("crashing.rs.in"), &[]), &programs);
}
