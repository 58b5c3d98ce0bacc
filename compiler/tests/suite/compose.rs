//! `chorgen compose`

use crate::support::{Folder, Run};

const BUYER: &str = include_str!("../cases/partial/buyer.chor");
const SELLER: &str = include_str!("../cases/partial/seller.chor");

fn compose(sources: &[&str]) -> Run {
    let (folder, names) = (Folder::with(&[]), ["first", "second", "third"]);
    for (name, source) in names.iter().zip(sources) {
        folder.write(&format!("{name}/chorgen.toml"), format!("[project]\nname = \"{name}\"\n"));
        folder.write(&format!("{name}/src/main.chor"), source);
    }
    folder.chorgen(&[&["compose"], &names[..sources.len()]].concat())
}

fn refusal(sources: &[&str]) -> String {
    let run = compose(sources);
    assert_eq!(run.status, Some(1), "{}", run.stderr);
    run.stderr
}

/// The seller, serving only the members that stay `new`.
fn seller_with(members: &str, body: &str) -> String {
    format!("{}accept k: Purchase({members}) via electronics {{ {body} }}", SELLER.split_once("accept k").unwrap().0)
}

#[test]
fn the_buyer_fits_the_seller_although_they_divide_the_protocol_differently() {
    let run = compose(&[BUYER, SELLER]);
    assert_eq!(run.status, Some(0), "{}", run.stderr);
    assert!(run.stderr.contains("warning[not-served]") && run.stderr.contains("groceries"), "{}", run.stderr);
}

#[test]
fn the_step_that_differs_is_named() {
    let error = refusal(&[BUYER, &SELLER.replace("days(Int)", "days(String)").replace("t.len(address)", "t.address")]);
    assert!(error.contains("step 5 is `Transport -> Buyer: days(Int)` here, but `Transport -> Buyer: days(String)`"), "{error}");
    let error = refusal(&[BUYER, &SELLER.replace("quit", "leave")]);
    assert!(error.contains("step 3 is `Buyer -> Transport[ok | quit]` here"), "{error}");
}

#[test]
fn the_field_that_differs_is_named() {
    let shared = "struct Ask { tag: Int, car: List<Car> } protocol P(A, B) { A -> B: ask(Ask); } channel c: P; role R {}";
    let asker =
        format!("{shared} struct Car {{ seats: Int }} entry e(a: R, x: Ask) {{ start k: P(a, extern b) via c; a.x -> b; }}");
    for (car, path) in [("seats: Int, roof: Bool", "`car.roof`"), ("seats: String", "`car.seats`")] {
        let server = format!("{shared} struct Car {{ {car} }} accept k: P(extern a, new b: R) via c {{ a -> b._; }}");
        let error = refusal(&[&asker, &server]);
        assert!(error.contains(&format!("what it carries differs at {path}")), "{error}");
    }
}

#[test]
fn labels_differ_by_their_values_and_their_receivers() {
    let project = |choice: &str, item: &str, code: &str| {
        format!("struct Item {{ {item} }} protocol P(A, B, C) {{ choice A {{ {choice} }} }} channel c: P; role R {{}} {code}")
    };
    let (to_b, to_c) = ("B[take(Item)] => { A -> C[rest]; }", "C[take(Int)] => { A -> B[rest]; }");
    let asker = "entry e(a: R) { start k: P(a, extern b, extern d) via c; a.1 -> d[take]; a -> b[rest]; }";
    let asker = project(&format!("{to_b} {to_c}"), "n: Int", asker);
    let server = |choice: String, item: &str| {
        let serve = |members: &str, own: &str| {
            format!("accept k: P(extern a, {members}) via c {{ branch a -> {own} {{ take(x) => {{}} rest => {{}} }} }}")
        };
        project(&choice, item, &(serve("new b: R, extern d", "b") + &serve("extern b, new d: R", "d")))
    };
    let run = compose(&[&asker, &server(format!("{to_c} {to_b}"), "n: Int")]);
    assert_eq!(run.status, Some(0), "{}", run.stderr);
    assert!(refusal(&[&asker, &server(format!("{to_b} {to_c}"), "n: Bool")]).contains("what it carries differs at `n`"));
    assert!(refusal(&[&asker, &server(format!("{to_b} {}", to_c.replace("Int", "Bool")), "n: Int")]).contains("step 1 is"));
}

#[test]
fn a_party_that_one_project_starts_is_served_by_no_other() {
    let contract = "protocol P(A, B) { A -> B: ask(Int); } channel c: P; role R {}";
    let own = format!("{contract} proc ask(a: R) {{ start k: P(a, new b: R) via c; a.1 -> b._; }} entry e(a: R) {{ ask(a); }}");
    let rival = format!("{contract} accept k: P(extern a, new b: R) via c {{ a -> b._; }}");
    for pair in [[&*own, &rival], [&rival, &own]] {
        assert_eq!(refusal(&pair).matches("error[served-twice]").count(), 1);
    }
    let twice = compose(&[&own, &own]);
    assert!(twice.status == Some(0) && twice.stderr.contains("warning[served-twice]"), "{}", twice.stderr);
    let client = format!("{contract} accept k: P(new a: R, extern b) via c {{ a.1 -> b; }}");
    assert_eq!(compose(&[&own, &client]).status, Some(0));
}

#[test]
fn served_parties_can_be_split_but_each_is_served_exactly_once() {
    let catalog = seller_with("extern b, new c: Catalog, extern t", "b -> c._; c.1 -> b;");
    let transport =
        seller_with("extern b, extern c, new t: Transport", "branch b -> t { ok => { b -> t._; t.1 -> b; } quit => {} }");
    assert_eq!(compose(&[BUYER, &catalog, &transport]).status, Some(0));
    assert!(refusal(&[BUYER, &catalog]).contains("none of these projects serves `Transport` on `electronics`"));
    assert!(refusal(&[BUYER, SELLER, &catalog]).contains("both `third` and `second` play `Catalog`"));
    assert!(refusal(&[BUYER]).contains("error[not-served]"));
}
