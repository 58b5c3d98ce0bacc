//! What diagnostics advise for the mistakes that newcomers make, and where they point.

use crate::support::{codes, report};

const ROLES: &str = "role A {}\nrole B {}\n";

#[test]
fn a_habit_from_rust_gets_the_form_that_this_language_has() {
    for (items, advice) in [
        ("entry e(a: A, x: i64) {}", "write `Int`"),
        ("entry e(a: A, x: Vec<Int>) {}", "write `List<T>`"),
        ("struct Tree { left: Option<Box<Tree>> }", "needs no pointer"),
        ("entry e(a: A, x: Int) { a.x += 1; }", "there is no `+=`"),
        ("fn f(x: Int) -> Int { x *= 2; x }", "there is no `*=`"),
        ("entry e(a: A, b: B, x: Int) { b.y = a.x + 1; }", "send the value first: `a.… -> b.…;`"),
        ("entry e(a: A, x: Int) { a.y = a.x + 1; }", "leave out `a.`"),
    ] {
        let shown = report(&format!("{ROLES}{items}"));
        assert!(shown.contains(advice), "{shown}");
    }
}

#[test]
fn an_error_for_one_type_argument_shows_the_call() {
    let call = "entry e(a: A) { a.y = twice(a, a.true); }";
    let shown = report(&format!("{ROLES}proc twice<T>(p, x: T) -> T {{ return p.(x + x); }}\n{call}"));
    assert!(shown.contains("in this call `T` is `Bool`"), "{shown}");
    let shown = report(&format!("{ROLES}proc twice<T>(p, x: T) -> T {{ return p.lost; }}\n{call}"));
    assert!(shown.contains("unknown-variable") && !shown.contains("in this call"), "{shown}");
}

#[test]
fn an_error_that_a_filling_causes_in_a_library_is_at_the_filling() {
    let source = format!(
        "{ROLES}use std::lossy::deliver;
        entry e(a: A, b: B) {{ deliver(a, b, a.1, a.1s, b.2s) with {{
            missed => {{ b.1 -> a.x; }}
        }} }}"
    );
    assert_eq!(codes(&source), "uninformed-process@5");
    assert!(report(&source).contains("only `q` can act in this filling"), "{}", report(&source));
}

#[test]
fn swapped_members_of_a_session_are_named() {
    let shown = report(&format!(
        "{ROLES}protocol P(X, Y) {{ X -> Y: m(Int); }}
        proc f(p, q, k: P(p, q)) {{ p.1 -> q.x; }}
        entry e(a: A, b: B) {{ start k: P(a, b); f(b, a, k); }}"
    ));
    assert!(shown.contains("the call makes `b` the party `X`, but in `k` it is `Y`"), "{shown}");
}
