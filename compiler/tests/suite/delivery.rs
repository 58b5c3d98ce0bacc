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
    ];
    for (statements, expected) in table {
        assert_eq!(claims(&statements), expected, "{statements}");
        assert_eq!(["0", "0.5"].map(|loss| always_delivered(&statements, loss)), expected, "{statements}");
    }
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
