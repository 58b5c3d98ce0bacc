//! An entry's fingerprint differs whenever two versions could misread each other, and stays where they cannot.

mod mixture;
mod mutants;
mod sockets;

use std::collections::BTreeSet;

use chorgen::emit::fingerprint::Fingerprints;

use crate::support::{compile, rendered};

fn fingerprints(source: &str) -> [u64; ENTRIES.len()] {
    let (project, compilation) = compile(source);
    let projection = compilation.projection.unwrap_or_else(|| panic!("{}", rendered(&compilation.diagnostics, &project.sources)));
    let roots = Fingerprints::new(&compilation.program, &projection).roots;
    ENTRIES.map(|entry| roots.iter().find(|root| root.name == entry).unwrap().fingerprint)
}

const SOURCE: &str = "
    struct Point { x: Int, y: Int }
    enum Size { Small, Large }
    const RATE: Int = 100;
    fn cents(n: Int) -> Int { n * RATE }
    protocol Deal(Buyer, Seller) { Buyer -> Seller: offer(Int); }
    channel market: Deal;
    channel fair: Deal;
    role Front {}
    role Back { fn transfer(from: Int, to: Int) -> Int; }
    proc double(p, n: Int) -> Int { p spawns w: Back; p.n -> w.n; hole h; w.(2 * n) -> p.twice; return p.twice; }

    entry sign(f: Front, b: Back, n: Int) { if f.(n < 0) { b.\"minus\" -> f.word; } else { b.\"plus\" -> f.word; } }
    entry told(f: Front, b: Back, n: Int) { if f.(n < 1) { f -> b[low]; b.1 -> f.z; } else { f -> b[high]; b.2 -> f.z; } }
    entry subtract(f: Front, b: Back, x: Int, y: Int) -> Int { f.x -> b.x; f.y -> b.y; b.(x - y) -> f.rest; return f.rest; }
    entry price(f: Front, b: Back, n: Int) { f.cents(n) -> b.amount; b.(amount / RATE) -> f.euros; }
    entry data(f: Front, b: Back, at: Point, size: Size) { f.(at, size) -> b.both; b.(both.0.x) -> f.left; }
    entry meet(f: Front, b: Back) { start k: Deal(f, b) via market; f.5 -> b.bid; }
    entry lossy(f: Front, b: Back) { frame one: b -> f (Int); frame two: b -> f (Int); try b.1 -> one; try b.2 -> two; }
    entry pay(f: Front, b: Back) { f.3 -> b.payer; f.4 -> b.payee; b.transfer(payer, payee); }
    entry twice(f: Front, n: Int) -> Int { return double(f, f.n); }
    proc work(p, q, r) { p.1 -> q._; if p.true { r.1 -> q._; } }
    entry worked(f: Front, b: Back, c: Back) { work(f, b, c); }
    proc ask(p) { p spawns w: Front; }
    entry asked(f: Front, b: Back) { ask(b); }
    entry filled(f: Front, n: Int) { f.m = double(f, f.n) with { h => { f spawns v: Back; v.print(1); } } }
";
const ENTRIES: [&str; 12] =
    ["sign", "told", "subtract", "price", "data", "meet", "lossy", "pay", "twice", "filled", "worked", "asked"];

/// The entries whose fingerprints change with these replacements.
fn changed(edits: &[(&str, &str)]) -> Vec<&'static str> {
    let edit = |source: String, &(old, new): &(&str, &str)| {
        assert!(source.contains(old), "{old}");
        source.replace(old, new)
    };
    let (before, after) = (fingerprints(SOURCE), fingerprints(&edits.iter().fold(SOURCE.to_owned(), edit)));
    (0..ENTRIES.len()).filter(|&at| before[at] != after[at]).map(|at| ENTRIES[at]).collect()
}

#[test]
fn what_could_be_misread_changes_the_fingerprint() {
    let swapped = [("n < 0", "n >= 0"), ("{ b.\"minus\"", "{  b.\"plus\""), ("else { b.\"plus\"", "else { b.\"minus\"")];
    assert_eq!(changed(&swapped), ["sign"]);
    assert_eq!(changed(&[("[low]; b.1", "[high];  b.1"), ("[high]; b.2", "[low]; b.2")]), ["told"]);
    assert_eq!(changed(&[("f.x -> b.x; f.y -> b.y;", "f.y -> b.y; f.x -> b.x;")]), ["subtract"]);
    assert_eq!(changed(&[("Int = 100", "Int = 1000")]), ["price"]);
    assert_eq!(changed(&[("f.cents(n)", "f.n"), ("amount / RATE", "amount")]), ["price"]);
    assert_eq!(changed(&[("x: Int, y: Int }", "y: Int, x: Int }")]), ["data"]);
    assert_eq!(changed(&[("Small, Large", "Large, Small")]), ["data"]);
    assert_eq!(changed(&[("via market", "via fair")]), ["meet"]);
    assert_eq!(changed(&[("Deal(Buyer, Seller)", "Deal(Seller, Buyer)"), ("Deal(f, b)", "Deal(b, f)")]), ["meet"]);
    assert_eq!(changed(&[("one: b -> f (Int); frame two", "two: b -> f (Int); frame one")]), ["lossy"]);
    assert_eq!(changed(&[("ask(b);", "ask(b); ask(f);")]), ["asked"]);
    assert_eq!(changed(&[("2 * n", "3 * n")]), ["twice", "filled"]);
}

#[test]
fn a_change_that_may_go_with_one_in_another_roles_rust_changes_the_fingerprint() {
    assert_eq!(changed(&[("f.3 -> b.payer", "f.300 -> b.payer")]), ["pay"]);
    assert_eq!(changed(&[("from: Int, to: Int", "to: Int, from: Int")]), ["pay"]);
    assert_eq!(changed(&[("transfer", "refund")]), ["pay"]);
}

#[test]
fn what_cannot_be_misread_keeps_the_fingerprint() {
    let (first, filled) =
        ("struct Point", "(f: Front, n: Int) { f.m = double(f, f.n) with { h => { f spawns v: Back; v.print(1); } } }");
    for edits in [
        &[("; ", "; // why\n\n")][..],
        &[("amount", "sum"), ("cents", "hundredths"), ("RATE", "SCALE"), ("Point", "Place"), ("Deal", "Bargain")],
        &[("f.rest;", "f.difference;"), ("return f.difference", "return f.(abs(difference))")],
        &[("entry twice(f: Front, n: Int)", "entry twice(f: Front, n: Int, more: Bool)")],
        &[("n * RATE", "RATE * n")],
        &[("n < 1) { f -> b[low]; b.1", "n >= 1) { f -> b[high];  b.2"), ("else { f -> b[high]; b.2", "else { f -> b[low]; b.1")],
        &[(first, "role Other {} entry added(o: Other, b: Back) { b.x = double(b, b.1); o.x = double(o, o.1); } struct Point")],
        &[(first, &format!("entry added{filled} struct Point"))],
        &[(first, "entry relayed(f: Front, b: Back) { b spawns c: Back; work(f, b, c); } struct Point")],
        &[(first, "proc unused(f: Front, b: Back) { b spawns c: Back; work(f, b, c); } struct Point")],
        &[(first, "enum First { A } fn first() {} const FIRST: Int = 1; channel early: Deal; struct Point")],
    ] {
        assert_eq!(changed(edits), [""; 0], "{edits:?}");
    }
}

#[test]
fn equal_code_in_two_places_is_launched_by_two_ids() {
    let spawn = "{ p spawns w: A; w.1 -> p.x; }";
    let call = format!("work(p) with {{ h => {spawn} }}");
    let (_, compilation) = compile(&format!(
        "role A {{}} proc work(p) {{ hole h; }} entry one(p: A) {{ {call} {call} either p {spawn} or {spawn} }}"
    ));
    let ids = Fingerprints::new(&compilation.program, compilation.projection.as_ref().unwrap()).ids;
    assert_eq!((ids.len(), ids.values().collect::<BTreeSet<_>>().len()), (4, 4));
}
