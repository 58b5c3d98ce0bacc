//! What can be told from the generated text alone: its form, its size, its protocols' fingerprints and its OpenAPI.

use std::collections::BTreeMap;

use chorgen::emit::emit;
use serde_json::{Value, json};

use crate::support::{compile, deep, files_below, rendered};

pub fn generated(source: &str) -> BTreeMap<String, String> {
    let (project, compilation) = compile(source);
    let projection = compilation.projection.unwrap_or_else(|| panic!("{}", rendered(&compilation.diagnostics, &project.sources)));
    let files = deep(|| emit(&compilation.program, &projection, &project.sources, &project.manifest));
    files.into_iter().map(|file| (file.path, file.text)).collect()
}

fn case(name: &str) -> String {
    files_below("tests", "chor").into_iter().find(|(path, _)| path.ends_with(name)).unwrap().1
}

/// The entries' fingerprints, then the protocols'.
fn fingerprints(source: &str) -> Vec<String> {
    let description = &generated(source)["types/src/description.rs"];
    description.split("fingerprint: ").skip(1).map(|rest| rest[..18].to_string()).collect()
}

#[test]
fn generating_twice_gives_the_same_text() {
    for (_, source) in files_below("tests/emitted", "chor") {
        assert_eq!(generated(&source), generated(&source));
    }
}

#[test]
fn a_longer_entry_gets_more_functions_and_not_longer_ones() {
    let longest = |rounds| {
        let routines = &generated(&super::long(rounds))["roles/a/src/routines.rs"];
        routines.split("\npub ").map(|function| function.matches(".await").count()).max().unwrap()
    };
    assert!(longest(300) <= longest(30) + 10, "{} and {}", longest(300), longest(30));
}

#[test]
fn a_role_gets_only_its_own_code() {
    let files = generated(&case("checkout.chor"));
    let holders: Vec<_> = files.iter().filter(|(_, text)| text.contains("fn price")).map(|(path, _)| path).collect();
    assert_eq!(holders, ["roles/inventory/src/local.rs"]);
}

#[test]
fn values_move_or_are_lent_and_are_not_copied() {
    let files = generated(&case("growth.chor"));
    let (local, routines) = (&files["roles/front/src/local.rs"], &files["roles/front/src/routines.rs"]);
    assert!(local.contains("fn last(xs: &[String])") && local.contains("fn with(state: types::State"), "{local}");
    let before_a_clone = [local, routines].into_iter().flat_map(|text| text.split(".clone()"));
    let mut cloned = before_a_clone.filter_map(|code| code.rsplit([' ', '(', '.']).next());
    assert_eq!(cloned.find(|name| ["xs", "ys", "m", "s", "b", "state", "items", "seen"].contains(name)), None);
}

#[test]
fn the_code_grows_in_proportion_and_stays_flat() {
    let routines = |count: usize| {
        let choice = "if p.(n > 0) { p.n -> q.n; } else { q.1 -> p.n; }\nif p.(n == 7) { return p.n; }\n";
        let files = generated(&format!(
            "role P {{}} role Q {{}} entry e(p: P, q: Q, n: Int) -> Int {{\n{} return p.n; }}",
            choice.repeat(count)
        ));
        files["roles/p/src/routines.rs"].clone() + &files["roles/q/src/routines.rs"]
    };
    let (small, large) = (routines(100), routines(1000));
    let [few, many] = [&small, &large].map(|code| code.split_whitespace().map(str::len).sum::<usize>());
    assert!(many < 11 * few, "{few} and {many} bytes without spaces");
    assert!(large.lines().all(|line| line.len() - line.trim_start().len() < 130));
}

#[test]
fn a_protocols_fingerprint_depends_on_its_structure_alone() {
    let (buyer, seller) = (case("cases/partial/buyer.chor"), case("cases/partial/seller.chor"));
    let served = fingerprints(&seller).pop().unwrap();
    assert!(fingerprints(&buyer).contains(&served));
    assert_eq!(fingerprints(&seller.replace("Purchase", "Sale")).pop().unwrap(), served);
    assert_ne!(fingerprints(&seller.replace("days(Int)", "weeks(Int)")).pop().unwrap(), served);
}

#[test]
fn the_openapi_document_has_the_comments_and_the_json_forms() {
    let source = "/// A tree.\nstruct Tree {\n/// Its label.\nlabel: Option<String>, below: List<Tree> } role P {}
        /// Grows it.\nentry grow(p: P, tree: Tree, pair: (Bool, ())) -> Result<Tree, String> { return p.Ok(tree); }";
    let document: Value = serde_json::from_str(&generated(source)["roles/p/src/openapi.json"]).unwrap();
    let (operation, tree) = (&document["paths"]["/grow"]["post"], &document["components"]["schemas"]["Tree"]);
    assert_eq!(operation["description"], "Grows it.");
    assert_eq!(operation["requestBody"]["content"]["application/json"]["schema"]["required"], json!(["tree", "pair"]));
    assert_eq!((&tree["description"], &tree["required"]), (&json!("A tree."), &json!(["below"])));
    assert_eq!(
        tree["properties"]["label"],
        json!({"description": "Its label.", "anyOf": [{"type": "string"}, {"type": "null"}]})
    );
    assert_eq!(tree["properties"]["below"]["items"]["$ref"], "#/components/schemas/Tree");
}
