//! The rules that keep sessions from deadlock, each through calls, loops and outsiders. The cases have the plain forms.

use crate::support::{Folder, codes};

/// The codes that `body` gets after `prelude`, without their lines.
fn found(prelude: &str, body: &str) -> String {
    let found = codes(&format!("role R {{}}\n{prelude}\n{body}"));
    found.split(' ').map(|code| code.split('@').next().unwrap()).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn each(prelude: &str, cases: &[(&str, &str)]) {
    let wrong: Vec<String> = cases
        .iter()
        .map(|(body, wanted)| (body, wanted, found(prelude, body)))
        .filter(|(_, wanted, found)| found != *wanted)
        .map(|(body, wanted, found)| format!("{body}\n  wanted `{wanted}`, found `{found}`"))
        .collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

const RELAYS: &str = "
    protocol Ask(A, X) { A -> X: question(Int); }
    protocol Answer(X, B) { X -> B: answer(Int); }
    protocol Relay(A, X, B) { Ask(A, X); Answer(X, B); }
    protocol Backwards(A, X, B) { Answer(X, B); Ask(A, X); }
    protocol Far(A, X, Y, B) { Ask(A, X); X -> Y: hop(Int); Answer(Y, B); }
    protocol Apart(A, X, Y, B) { Ask(A, X); Answer(Y, B); }
    protocol Rounds(A, X, B) { Relay(A, X, B); Rounds(A, X, B); }
    protocol Pick(A, X, B) { Ask(A, X); choice X -> B { yes(Int) => {} no => {} } }
    protocol Job(P, X) { P -> X: job(Relay@X); }
    channel relays: Relay; channel far: Far; channel apart: Apart; channel rounds: Rounds; channel picks: Pick; channel jobs: Job;
    channel others: Relay;
    proc ask(a, extern x, k: Ask(a, x)) { a.1 -> x; }
    proc hear(extern x, b, k: Answer(x, b)) { x -> b._; }
    proc tell(p, q) { p.1 -> q._; }
";

#[test]
fn own_parties_do_not_wait_for_each_other_through_an_outsider() {
    let entry = |start: &str, rest: &str| format!("entry run(a: R, b: R, c: R) {{ start k: {start}; {rest} }}");
    let relay = |rest: &str| entry("Relay(a, extern x, b) via relays", rest);
    let backwards = "proc both(a, extern x, b, k: Backwards(a, x, b)) { x -> b.n; b.n -> a.n in direct; a.n -> x; }";
    let delegated = "entry run(a: R, b: R, c: R) {
        start k: Relay(a, c, b); start j: Job(c, extern x) via jobs; c delegates k to x in j;
        x -> b.n; b.n -> a.n in direct; a.n -> x in k; }";
    let cases = [
        (relay("a.1 -> x; x -> b.n; b.n -> a._ in direct;"), ""),
        (relay("x -> b._; a.1 -> x;"), "early-receive"),
        (relay("x -> b.n; a.1 -> x; b.n -> a._ in direct;"), "early-receive"),
        (relay("x -> b.n; b.n -> c.n; c.n -> a.n; a.n -> x;"), "outsider-deadlock"),
        (relay("hear(x, b, k); tell(b, a); ask(a, x, k);"), "outsider-deadlock"),
        (relay("ask(a, x, k); hear(x, b, k); tell(b, a);"), ""),
        (relay("x -> b.n; if b.(n > 0) { c.1 -> a.n; } else { c.2 -> a.n; } a.n -> x;"), "outsider-deadlock"),
        (format!("{backwards} {}", relay("both(a, x, b, k);")), "outsider-deadlock"),
        (entry("Far(a, extern x, extern y, b) via far", "y -> b._; b -> a[go] in direct; a.1 -> x;"), "outsider-deadlock"),
        (entry("Apart(a, extern x, extern y, b) via apart", "y -> b._; b -> a[go] in direct; a.1 -> x;"), ""),
        (entry("Rounds(a, extern x, b) via rounds", "loop { a.1 -> x; x -> b._; b -> a[go] in direct; }"), ""),
        (entry("Rounds(a, extern x, b) via rounds", "loop { x -> b._; b -> a[go] in direct; a.1 -> x; }"), "outsider-deadlock"),
        (
            entry(
                "Pick(a, extern x, b) via picks",
                "branch x -> b { yes(n) => { b -> a[yes] in direct; } no => { b -> a[no] in direct; } } a.1 -> x;",
            ),
            "outsider-deadlock outsider-deadlock",
        ),
        (relay("x -> b.n; b.n -> a._ in direct within 1s else {} a.1 -> x;"), "early-receive"),
        (relay("start j: Relay(b, extern y, a) via others; x -> b._; y -> a._; a.1 -> x; b.1 -> y;"), "outsider-deadlock"),
        (delegated.into(), "outsider-deadlock"),
    ];
    each(RELAYS, &cases.each_ref().map(|(body, wanted)| (body.as_str(), *wanted)));
}

const ENDLESS: &str = "
    protocol Ticks(C, L) { C -> L: tick(Int); Ticks(C, L); }
    protocol Watch(C, L, K, B) { K -> B: report(Int); Ticks(C, L); }
    protocol Once(C, L) { C -> L: once(Int); }
    protocol More(C, L) { choice C -> L { more => { More(C, L); } stop => {} } }
    channel once: Once;
    proc tick(c, l, k: Ticks(c, l)) { c.1 -> l._; tick(c, l, k); }
";

#[test]
fn what_never_ends_leaves_out_no_step() {
    each(
        ENDLESS,
        &[
            ("entry run(c: R, l: R, k: R, b: R) { start s: Watch(c, l, k, b); tick(c, l, s); }", "unfinished-session"),
            ("entry run(c: R, l: R, k: R, b: R) { start s: Watch(c, l, k, b); k.1 -> b._; loop { c.1 -> l._; } }", ""),
            ("entry run(c: R, l: R, k: R, b: R) { start s: Watch(c, l, k, b); loop { tick(c, l, s); } }", "loop-changes-session"),
            ("proc f(c, l, k, b, s: Watch(c, l, k, b)) { c.1 -> l._; f(c, l, k, b, s); }", "step-left-out"),
            (
                "proc f(c, l, k, b, s: Watch(c, l, k, b)) { c.1 -> l._; g(k, b, c, l, s); }
                 proc g(k, b, c, l, s: Watch(c, l, k, b)) { f(c, l, k, b, s); }",
                "step-left-out step-left-out",
            ),
            ("proc f(c, l, s: Ticks(c, l)) { g(l, c, s); } proc g(l, c, s: Ticks(c, l)) { c.1 -> l._; f(c, l, s); }", ""),
            ("proc f(c, extern l, s: Once(c, l)) { c.sleep(1s); f(c, l, s); }", "step-left-out"),
            ("proc f(c, extern l, s: Once(c, l)) { if c.(random(2) == 0) { f(c, l, s); } else { c.1 -> l; } }", ""),
            ("entry run(c: R) { start s: Once(c, extern l) via once; loop { c.sleep(1s); } }", "step-left-out"),
            ("entry run(c: R) { start s: Once(c, extern l) via once; loop { if c.true { c.1 -> l; return; } } }", ""),
            ("entry run(c: R) { start s: Once(c, extern l) via once; loop { c.fail(\"no\"); } }", ""),
            ("entry run(c: R, l: R) { start s: More(c, l); loop { c -> l[more]; } }", ""),
        ],
    );
}

const DESK: &str = "
    protocol Hand(G, T) { G -> T: value(Int); }
    protocol Pass(A, X, C) { A -> X: give(Int); X -> C: take(Int); }
    protocol Late(A, X, C) { X -> C: take(Int); A -> X: give(Int); }
    channel desk: Hand; channel passes: Pass; channel late: Late;
    proc meet(a, b) { start k: Hand(a, b) via desk; a.1 -> b._; }
    proc spin(t) { loop { t.sleep(1s); } }
    proc tell_and_spin(a, c, t) { a.1 -> c._; spin(t); }
    proc keep_meeting(a, b) { meet(a, b); keep_meeting(a, b); }
    proc pass(a, extern x, c, k: Pass(a, x, c)) { a.1 -> x; x -> c._; }
    proc tell_all(a, ws: [_]) { for w in ws { a.1 -> w._; } }
";

#[test]
fn marks_pass_only_where_one_start_must_follow_the_other() {
    let entry = |before: &str, between: &str| {
        format!("entry run(a: R, b: R, c: R, t: R) {{ {before} meet(a, b); {between} meet(c, b); }}")
    };
    let (pass, late) = ("start k: Pass(a, extern x, c) via passes;", "start k: Late(a, extern x, c) via late;");
    let cases = [
        (entry("", "spin(t);"), "racing-starts"),
        (entry("", "tell_and_spin(a, c, t);"), ""),
        (entry("", "a.1 -> c._; keep_meeting(a, b);"), "racing-starts"),
        (entry("", "a.1 -> c._[go];"), ""),
        (entry("", "tell_all(a, [c, t]);"), ""),
        (entry(pass, "a.1 -> x; x -> c._;"), ""),
        (entry(pass, "pass(a, x, c, k);"), ""),
        (entry(late, "a.1 -> x; x -> c._;"), "racing-starts"),
        (entry(late, "pass(a, x, c, k);"), "racing-starts"),
    ];
    each(DESK, &cases.each_ref().map(|(body, wanted)| (body.as_str(), *wanted)));
}

const MOVES: &str = "
    protocol Tell(C, S) { S -> C: number(Int); }
    protocol Errand(B, H) { B -> H: job(Tell@C); }
    protocol Pairs(A, B, C, D) { Tell(A, B); Tell(C, D); }
    proc give(c, s, h, k: Tell(c, s), e: Errand(c, h)) { c delegates k to h in e; s.1 -> h._; }
    proc give_again(h, c, s, e: Errand(c, h), k: Tell(c, s)) { give(c, s, h, k, e); }
    proc both(a, b, c, d, one: Tell(a, b), other: Tell(c, d)) { b.1 -> a._; d.1 -> c._; }
";

#[test]
fn a_call_takes_just_the_parties_that_it_moves() {
    let entry = |rest: &str| {
        format!(
            "entry run(c: R, s: R, h: R, d: R) {{ start k: _(c, s, d); start e: Errand(c, h); give_again(h, c, s, e, k); {rest} }}"
        )
    };
    let cases = [
        (entry("s.2 -> c._ in k;"), "session-moved"),
        (entry("s.2 -> d._ in k;"), ""),
        (entry("s.2 -> c._;"), ""),
        ("entry run(a: R, b: R, c: R, d: R) { start k: Pairs(a, b, c, d); both(a, b, c, d, k, k); }".into(), "session-twice"),
    ];
    each(MOVES, &cases.each_ref().map(|(body, wanted)| (body.as_str(), *wanted)));
}

#[test]
fn a_protocol_is_warned_of_what_it_never_does() {
    let ticks = "protocol Ticks(A, B) { A -> B: tick(Int); Ticks(A, B); }";
    each(
        ticks,
        &[
            (
                "protocol P(A, B) { choice A -> B { x => { Ticks(A, B); } y => { Ticks(B, A); } } A -> B[end]; }",
                "unreachable-step",
            ),
            ("protocol P(A, B) { choice A -> B { x => { Ticks(A, B); } y => {} } A -> B[end]; }", ""),
            ("protocol P(A, B, C) { choice A -> B { x => { Ticks(A, B); } y => {} } A -> C[end]; }", "party-left-waiting"),
            ("protocol P(A, B, C) { choice A { B[x] => { Ticks(A, B); } C[y] => { A -> B[z]; } } }", "party-left-waiting"),
            ("protocol P(A, B, C) { choice A -> B { x => { P(A, B, C); } y => { A -> C[end]; } } }", ""),
            ("protocol P(A, B, C) { A -> C[go]; Ticks(A, B); }", ""),
            ("protocol P(A, B, C) { Ticks(A, B); }", "idle-party"),
        ],
    );
}

#[test]
fn a_label_has_a_value_just_where_its_protocol_gives_it_one() {
    let prelude = "protocol P(A, B) { choice A -> B { some(Int) => {} none => {} } } channel c: P;";
    let serve = |arms: &str| format!("accept k: P(extern a, new b: R) via c {{ branch a -> b {{ {arms} }} }}");
    let send = |statement: &str| format!("entry run(a: R, b: R) {{ start k: P(a, b); {statement} }}");
    let cases = [
        (send("a.1 -> b.n[some];"), ""),
        (send("a.true -> b.n[some];"), "type-mismatch"),
        (send("a.1 -> b.n[none];"), "label-value"),
        (send("a.1 -> b.n;"), "unexpected-message"),
        (send("a.1 -> b[some];"), "missing-place"),
        (serve("some => {} none => {}"), "label-value"),
        (serve("some(n) => {} none(m) => {}"), "label-value"),
        (serve("some(_) => {} nnoe => {}"), "missing-branch"),
        ("protocol Q(A, B, C) { choice A { B[x] => {} C[x] => {} B[x(Int)] => {} } }".into(), "repeated-label"),
        ("protocol Q(A, B) { choice A { B[x] => {} A[y] => {} } }".into(), "party-twice"),
    ];
    each(prelude, &cases.each_ref().map(|(body, wanted)| (body.as_str(), *wanted)));
}

/// Were `c` to return from the call that fails, `d` would take its text for the number that was left out.
#[test]
fn a_call_that_fails_keeps_those_who_owe_it_a_step() {
    let fail = "a.sleep(1s); a.fail(\"out of stock\");";
    for body in [fail.to_owned(), format!("if a.false {{ c.1 -> d._; }} else {{ {fail} }}")] {
        let source = format!(
            "role R {{}} protocol First(C, D) {{ C -> D: number(Int); }} protocol Both(C, D) {{ First(C, D); C -> D: text(String); }}
            proc give_up(a, c, d, k: First(c, d)) {{ {body} }}
            entry run(a: R, c: R, d: R) {{ start k: Both(c, d); give_up(a, c, d, k); c.\"too far\" -> d.text; d.print(text); }}"
        );
        let run = Folder::with(&[("main.chor", &source)]).chorgen(&["sim", "main.chor", "--call", "run", "--trace"]);
        assert!(run.stderr.contains("out of stock") && !run.stderr.contains(": \"too far"), "{}", run.stderr);
    }
}

#[test]
fn a_process_that_an_endless_call_does_not_need_goes_on() {
    for body in ["loop { a.sleep(1s); }", "a.sleep(1s); spin(a, c, d);"] {
        let source = format!(
            "role R {{}} proc spin(a, c, d) {{ {body} }}
            entry run(c: R) {{ c spawns a: R; a spawns d: R; spin(a, c, d); c.fail(\"it went on\"); }}"
        );
        let run = Folder::with(&[("main.chor", &source)]).chorgen(&["sim", "main.chor", "--call", "run", "--max-steps", "2000"]);
        assert!(run.stderr.contains("it went on"), "{}", run.stderr);
    }
}
