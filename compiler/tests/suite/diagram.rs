//! `chorgen diagram` and `chorgen sim --diagram`

use crate::support::{Folder, compile, files_below};
use chorgen::diagram::{self, Diagram};
use chorgen::model::ProtocolId;

fn draw(source: &str, arguments: &[&str]) -> String {
    Folder::with(&[("main.chor", source)]).succeed(&[&["diagram", "main.chor"], arguments].concat()).stdout
}

#[test]
fn a_protocol_is_a_sequence_and_a_party_a_state_machine() {
    let source = include_str!("../cases/sessions/stream.chor");
    let sequence = "sequenceDiagram
    participant p0 as Source
    participant p1 as Sink
    Note over p0: point 1
    p0->>p1: chunk(Int)
    alt again
        p0->>p1: [again]
        Note over p0: go on from point 1
    else done
        p0->>p1: [done]
    end
";
    assert_eq!(draw(source, &["--protocol", "Chunks"]), sequence);
    let machine = draw(source, &["--protocol", "Chunks", "--party", "Sink"]);
    assert!(
        machine.contains("n0 -->|\"chunk(Int) from Source\"| n1") && machine.contains("n1 -->|\"[again] from Source\"| n0"),
        "{machine}"
    );
}

#[test]
fn the_topology_has_the_role_of_each_named_member() {
    let source = "role P {} role A {} role B {}
        proc tell(p, ws: [_]) { for w in ws { p.1 -> w._; } }
        proc pass_on(p, ws: [_]) { tell(p, ws); }
        entry run(p: P, a: A, b: B) { pass_on(p, [a, b]); }";
    assert_eq!(draw(source, &[]).matches("tell").count(), 2);
}

#[test]
fn users_text_stays_text() {
    let source = "role R {} entry run(end: R, q: R) { end.\"</text>; #1 & %%\" -> q._; }";
    assert!(draw(source, &["--entry", "run"]).contains("p0->>p1: #34;#60;/text#62;#59; #35;1 #38; #37;#37;#34;"));
    assert!(draw(source, &["--entry", "run", "--format", "svg"]).contains(">\"&lt;/text&gt;; #1 &amp; %%\"</text>"));
}

#[test]
fn a_simulated_run_can_be_drawn() {
    let folder = Folder::with(&[("main.chor", include_str!("../cases/core/checkout.chor"))]);
    folder.succeed(&["sim", "main.chor", "--call", "checkout", "--input", r#"{"item": "book"}"#, "--diagram", "run.mmd"]);
    assert!(folder.read("run.mmd").contains("p1->>p2: 400"), "{}", folder.read("run.mmd"));
}

/// The left, top, right and bottom of the picture, then of each label's box.
fn boxes(diagram: &Diagram) -> Vec<[usize; 4]> {
    let number = |line: &str, name: &str| {
        line.split_once(&format!(" {name}=\"")).map_or(0, |(_, rest)| rest.split('"').next().unwrap().parse().unwrap())
    };
    let corners = |line: &str| {
        [
            number(line, "x"),
            number(line, "y"),
            number(line, "x") + number(line, "width"),
            number(line, "y") + number(line, "height"),
        ]
    };
    diagram.svg().lines().filter(|line| line.starts_with("<rect")).map(corners).collect()
}

#[test]
fn no_label_overlaps_another_or_leaves_the_picture() {
    let long = format!(
        "role R {{}} entry run(p: R, q: R, r: R) {{ while p.({0} > 1) {{ p.{0} = 1; p.{0} -> r._, q._; }} }}",
        "x".repeat(150)
    );
    let long = long.replacen("while", &format!("p.{} = 0; while", "x".repeat(150)), 1);
    for source in
        files_below("tests/cases", "chor").into_iter().map(|(_, text)| text).filter(|text| !text.contains("//~")).chain([long])
    {
        let (project, compilation) = compile(&source);
        let program = &compilation.program;
        let mut diagrams = vec![diagram::of_topology(program)];
        diagrams.extend(program.bodies.iter().map(|body| diagram::of_body(program, body, &project.sources)));
        for (id, protocol) in program.protocols.iter().enumerate().filter(|(_, protocol)| !protocol.parties.is_empty()) {
            diagrams.push(diagram::of_protocol(program, ProtocolId(id)));
            diagrams.extend((0..protocol.parties.len()).filter_map(|party| diagram::of_party(program, ProtocolId(id), party)));
        }
        for boxes in diagrams.iter().map(boxes) {
            for (position, a) in boxes.iter().enumerate().skip(1) {
                assert!(a[2] <= boxes[0][2] && a[3] <= boxes[0][3], "{a:?} leaves the picture of\n{source}");
                assert!(
                    boxes[1..position].iter().all(|b| a[2] <= b[0] || b[2] <= a[0] || a[3] <= b[1] || b[3] <= a[1]),
                    "{a:?} overlaps in\n{source}"
                );
            }
        }
    }
}
