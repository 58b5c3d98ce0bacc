//! The claims of delivery analysis, against the simulator.

use crate::support::{Folder, codes, compile};

const RECEIVE: &str = "while q.(!received(f)) { try f -> q within 10ms; }";

/// A program that returns whether `q` has received `f`.
fn program(statements: &str) -> String {
    format!(
        "role R {{}}
         proc insist(p, q, out: Send<Int> @ p, into: Recv<Int> @ q) {{
             try p.1 -> out;
             try into -> q within 10ms;
             if q.received(into) {{ q -> p[got]; }} else {{ q -> p[again]; insist(p, q, out, into); }}
         }}
         entry run(q: R, p: R) -> Bool {{ frame f: p -> q (Int); {statements} return q.received(f); }}"
    )
}

/// Whether `f` is said to be delivered exactly once, without omissions and with them.
fn claims(statements: &str) -> [bool; 2] {
    let (_, compilation) = compile(&program(statements));
    assert!(compilation.projection.is_some(), "{statements}: {:?}", compilation.diagnostics);
    [false, true].map(|lossy| compilation.deliveries[0].doubt(lossy).is_none())
}

/// Whether every simulated run ends with `f` received.
fn always_delivered(statements: &str, loss: &str) -> bool {
    let folder = Folder::with(&[("main.chor", &program(statements))]);
    let run = folder.chorgen(&["sim", "main.chor", "--call", "run", "--runs", "60", "--loss", loss, "--max-steps", "20000"]);
    run.status == Some(0) && run.stdout == "true\n"
}

#[test]
fn exactly_once_is_claimed_just_where_the_simulator_always_delivers() {
    let acknowledged = format!(
        "frame ack: q -> p (());
         while p.(!received(ack)) {{ try p.1 -> f; try ack -> p within 10ms; }}
         {RECEIVE}
         for q.n in range(0, 40) {{ try q.() -> ack; }}"
    );
    let retry = "while p.(!received(ack)) { try p.1 -> f; try ack -> p within 10ms; }";
    let (ack, answer) = ("frame ack: q -> p (());", "for q.n in range(0, 40) { try q.() -> ack; }");
    let in_step = "loop { try p.1 -> f; try f -> q within 10ms; if q.received(f) { q -> p[got]; break; } q -> p[again]; }";
    let table = [
        ("p.sleep(2s); try p.1 -> f; try f -> q within 1s;".to_string(), [false, false]),
        (format!("try p.1 -> f; {RECEIVE}"), [true, false]),
        (format!("either p {{ try p.1 -> f; }} or {{}} {RECEIVE}"), [false, false]),
        (format!("{RECEIVE} q.1 -> p._; try p.1 -> f;"), [false, false]),
        (format!("while p.(!sent(f)) {{ try p.1 -> f; }} {RECEIVE}"), [true, false]),
        ("try p.1 -> f; while q.(!received(f) && random(2) == 0) { try f -> q; }".to_string(), [false, false]),
        (in_step.to_string(), [true, true]),
        ("insist(p, q, f, f);".to_string(), [true, true]),
        (acknowledged, [true, true]),
        (format!("{ack} either p {{ {retry} }} or {{ {retry} }} {RECEIVE} {answer}"), [true, true]),
    ];
    for (statements, expected) in table {
        assert_eq!(claims(&statements), expected, "{statements}");
        assert_eq!(["0", "0.5"].map(|loss| always_delivered(&statements, loss)), expected, "{statements}");
    }
}

#[test]
fn exactly_once_is_not_claimed_where_some_run_never_delivers() {
    let retry = "while p.(!received(ack)) { try p.1 -> f; try ack -> p within 10ms; }";
    let (ack, answer) = ("frame ack: q -> p (());", "for q.n in range(0, 40) { try q.() -> ack; }");
    let table = [
        (format!("{ack} try p.1 -> f; either p {{ {retry} }} or {{}} {RECEIVE} {answer}"), [true, false]),
        (format!("{ack} p.sleep(1s); try q.() -> ack; {retry} {RECEIVE} {answer}"), [false, false]),
        (format!("{ack} {retry} p.1 -> q._; {RECEIVE} {answer}"), [false, false]),
        (format!("try p.1 -> f; for p.n in range(0, 2) {{ try p.1 -> f; }} {RECEIVE}"), [true, false]),
        ("p.sleep(2s); try p.1 -> f; try f -> q within 1s; if q.(!received(f)) { q.fail(\"no\"); }".to_owned(), [false, false]),
        ("p.sleep(2s); try p.1 -> f; try f -> q; while q.(!received(f)) { q.sleep(1s); }".to_owned(), [false, false]),
    ];
    for (statements, expected) in table {
        assert_eq!(claims(&statements), expected, "{statements}");
        assert!(!always_delivered(&statements, "0.5"), "{statements}");
    }
}

/// Whether the frame `f` of these items is said to be delivered exactly once under loss.
fn survives_loss(items: &str) -> bool {
    let wait = "proc wait(w, m: Recv<Int> @ w) { while w.(!received(m)) { try m -> w within 1s; } }";
    let (_, compilation) = compile(&format!("role R {{}} {wait} {items}"));
    assert!(compilation.projection.is_some(), "{items}: {:?}", compilation.diagnostics);
    compilation.deliveries.iter().find(|delivery| delivery.name == "f").unwrap().doubt(true).is_none()
}

#[test]
fn only_an_answer_to_this_very_frame_acknowledges_it() {
    let exchange = "frame f: p -> q (Int); while p.(!received(ack)) { try p.1 -> f; try ack -> p within 1s; } wait(q, f);";
    let survives = |statements: String| survives_loss(&format!("entry e(p: R, q: R, r: R) {{ {statements} }}"));
    assert!(survives(format!("frame ack: q -> p (()); {exchange} try q.() -> ack;")));
    assert!(!survives(format!("frame ack: q -> p (()); try q.() -> ack; {exchange} try q.() -> ack;")));
    assert!(!survives(format!("frame ack: r -> p (()); {exchange} try r.() -> ack;")));
    assert!(!survives(format!("frame ack: q -> p (()); for p.i in [1, 2] {{ {exchange} try q.() -> ack; }}")));
}

#[test]
fn a_loop_over_members_repeats_no_attempt() {
    let over = |round: &str| {
        survives_loss(&format!(
            "entry e(p: R) {{ p spawns ws: [R; 3]; frame f: p -> ws (Int); frame ack: ws -> p (()); for w in ws {{ {round} }} }}"
        ))
    };
    assert!(!over("try p.1 -> f; wait(w, f);"));
    assert!(over("while p.(!received(ack)) { try p.1 -> f; try ack -> p within 1s; } wait(w, f); try w.() -> ack;"));
}

#[test]
fn a_recursion_gives_only_what_all_its_ends_give() {
    let items = "
        proc odd(q, m: Recv<Int> @ q) { if q.(random(2) == 0) { even(q, m); } }
        proc even(q, m: Recv<Int> @ q) { try m -> q; odd(q, m); }
        entry e(p: R, q: R) { frame f: p -> q (Int); try p.1 -> f; odd(q, f); even(q, f); }";
    let (_, compilation) = compile(&format!("role R {{}} {items}"));
    assert_eq!(compilation.deliveries[0].doubt(false), Some("the receiver may stop trying before it arrives"));
}

#[test]
fn a_frame_that_is_never_sent_or_never_received_gets_a_warning() {
    assert_eq!(codes(&program("try p.1 -> f;")), "unused-frame@7");
    assert_eq!(codes(&program("try f -> q;")), "unused-frame@7");
    assert_eq!(codes(&program("insist(p, q, f, f);")), "");
}

#[test]
fn infer_prints_both_claims() {
    let printed =
        Folder::with(&[("main.chor", &program(&format!("try p.1 -> f; {RECEIVE}")))]).succeed(&["infer", "main.chor"]).stdout;
    let claims = "frame f: p -> q\n//   if no attempt is lost: exactly once\n//   if some are, but not all: at most once, since";
    assert!(printed.contains(claims), "{printed}");
}
