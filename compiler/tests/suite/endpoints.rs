//! Endpoints: fusing them, the deadlocks that prevent it, and the round trip through `project` and `extract`.

use crate::format::formatted;
use crate::generator::{self, generate};
use crate::support::{codes, compile, deep, files_below, rendered, report};
use chorgen::project::Project;
use chorgen::sim::{Options, Simulation};
use std::collections::BTreeSet;

const ROLES: &str = "role P {} role Q {} role R {}\n";

fn checked(source: &str) -> Project {
    let (project, compilation) = compile(source);
    assert!(compilation.projection.is_some(), "{source}\n{}", rendered(&compilation.diagnostics, &project.sources));
    project
}

/// The distinct results, or causes of failure, under some seeds.
fn results(source: &str, entry: &str, input: &str, seeds: u64) -> BTreeSet<String> {
    let (project, compilation) = compile(source);
    let projection =
        compilation.projection.unwrap_or_else(|| panic!("{source}\n{}", rendered(&compilation.diagnostics, &project.sources)));
    deep(|| {
        let simulation = Simulation::new(&compilation.program, &projection, entry, input, Options::default()).unwrap();
        (0..seeds).map(|seed| simulation.run(seed).result.unwrap_or_else(|problem| problem.detail)).collect()
    })
}

/// The one result of the entry `e`, which the endpoints and their extraction must share.
fn result(endpoints: &str, input: &str) -> String {
    let source = format!("{ROLES}{endpoints}");
    let extracted = deep(|| checked(&source).extracted());
    assert!(!extracted.contains("endpoint "), "{extracted}");
    let found = results(&source, "e", input, 3);
    assert_eq!(found, results(&extracted, "e", input, 3));
    Vec::from_iter(found).join(" or ")
}

/// The program after `project` and `extract`, and whether each entry that lists its processes was split.
fn round_trip(source: &str) -> (String, bool) {
    let (endpoints, unsplit) = deep(|| checked(source).endpoints());
    (deep(|| checked(&endpoints).extracted()), unsplit.is_empty())
}

/// The paper's running example, with the reviewing service listed.
#[test]
fn the_openid_endpoints_of_the_extraction_paper_fuse() {
    let endpoints = r#"
        protocol OpenId(U, RP, IP) {
            U -> RP: login(String); U -> IP: login(String); U -> IP: password(String);
            choice IP -> U { ok => { IP -> RP[ok]; U -> RP: review(Int); } wrong => { IP -> RP[wrong]; } }
        }
        protocol Review(U, S) { U -> S: stars(Int); }
        endpoint e(u: P, extern rp, extern ip, extern s, password: String) -> Bool {
            start k: OpenId(u, extern rp, extern ip);
            u."ada" -> rp, ip;
            u.password -> ip;
            branch ip -> u {
                ok => { u -> s[review]; start r: Review(u, extern s); u.5 -> s; u.5 -> rp; return u.true; }
                wrong => { u -> s[none]; return u.false; }
            }
        }
        endpoint e(extern u, rp: Q, extern ip, extern s) {
            start k: OpenId(extern u, rp, extern ip);
            u -> rp.login;
            branch ip -> rp { ok => { u -> rp.review; } wrong => {} }
        }
        endpoint e(extern u, extern rp, ip: R, extern s) {
            start k: OpenId(extern u, extern rp, ip);
            u -> ip.login;
            u -> ip.password;
            if ip.(password == login + "!") { ip -> u[ok]; ip -> rp[ok]; } else { ip -> u[wrong]; ip -> rp[wrong]; }
        }
        endpoint e(extern u, extern rp, extern ip, s: R) {
            branch u -> s { review => { start r: Review(extern u, s); u -> s.stars; } none => {} }
        }"#;
    assert_eq!(result(endpoints, r#"{"password": "ada!"}"#), "true");
    assert_eq!(result(endpoints, r#"{"password": "guess"}"#), "false");
}

#[test]
fn loops_of_different_shapes_fuse() {
    let endpoints = "
        endpoint e(p: P, extern q, xs: List<Int>) -> Int {
            for p.x in xs { if p.(x < 0) { break; } p -> q[more]; p.x -> q; }
            p -> q[done];
            q -> p.sum;
            return p.sum;
        }
        endpoint e(extern p, q: Q) {
            q.sum = 0;
            loop { branch p -> q { more => { p -> q.x; q.sum = sum + x; } done => { q.sum -> p; return; } } }
        }";
    assert_eq!(result(endpoints, r#"{"xs": [1, 2, -1, 4]}"#), "3");
}

#[test]
fn both_may_send_before_they_receive() {
    let endpoints = "
        endpoint e(p: P, extern q) -> Int { p.n = 1; p.n -> q; p.n = 100; q -> p.a; q -> p.b; return p.(a + b); }
        endpoint e(extern p, q: Q) { q.10 -> p; p -> q.n; q.n -> p; }";
    assert_eq!(result(endpoints, "{}"), "11");
}

#[test]
fn recursive_procedures_fuse_whatever_they_call_their_processes() {
    let endpoints = "
        proc ask(me: P, extern other, n: Int, sum: Int) -> Int {
            if me.(n == 0) { me -> other[stop]; return me.sum; }
            me -> other[go];
            other -> me.x;
            return ask(me, other, me.(n - 1), me.(sum + x));
        }
        proc answer(me: Q, extern other, x: Int) {
            branch other -> me { stop => {} go => { me.x -> other; answer(me, other, me.(x * 2)); } }
        }
        endpoint e(p: P, extern q) -> Int { return ask(p, q, p.4, p.0); }
        endpoint e(extern p, q: Q) { answer(q, p, q.1); }";
    assert_eq!(result(endpoints, "{}"), "15");
}

#[test]
fn a_deadline_is_the_receivers_choice() {
    let endpoints = "
        endpoint e(p: P, extern q, wait: Duration) -> Int { q -> p.n within wait else { return p.0; } return p.n; }
        endpoint e(extern p, q: Q) { q.sleep(5s); q.7 -> p; }";
    assert_eq!([result(endpoints, r#"{"wait": 1000}"#), result(endpoints, r#"{"wait": 60000}"#)], ["0", "7"]);
}

#[test]
fn a_deadlock_comes_with_the_run_that_reaches_it() {
    let source = "role P {} role Q {}
endpoint e(p: P, extern q, n: Int) {
    p.n -> q;
    if p.(n > 0) { p.n -> q; }
    q -> p.answer;
}
endpoint e(extern p, q: Q) {
    p -> q.a;
    p -> q.b;
    q.(a + b) -> p;
}";
    let shown = report(source);
    for part in ["`p` and `q` wait for ever", "`q` waits for a value from `p`", "1. p.n -> q.a", "2. if p.(n > 0): false"] {
        assert!(shown.contains(part), "{shown}");
    }
    assert_eq!(codes(source), "deadlock@5");
}

#[test]
fn each_kind_of_misfit_is_one_error() {
    for (p, q, wanted) in [
        ("p.1 -> q;", "", "deadlock@2"),
        ("", "p -> q.x;", "deadlock@3"),
        ("p -> q[a];", "branch p -> q { b => {} }", "deadlock@3"),
        ("p -> q[a];", "p -> q.x;", "deadlock@3"),
        ("loop { p.1 -> q; }", "loop { q.1 -> p; }", "deadlock@2"),
        ("p.1 -> ;", "p -> q.x;", "unexpected-token@2"),
    ] {
        let source = format!("{ROLES}endpoint e(p: P, extern q) {{ {p} }}\nendpoint e(extern p, q: Q) {{ {q} }}");
        assert_eq!(codes(&source), wanted, "{source}");
    }
}

/// The results of the entry `e` after the round trip, when `n` is 1 and when it is 0.
fn split_results(items: &str) -> [String; 2] {
    let (back, is_split) = round_trip(&format!("{ROLES}{items}"));
    assert!(is_split, "{back}");
    [r#"{"n": 1}"#, r#"{"n": 0}"#].map(|input| Vec::from_iter(results(&back, "e", input, 3)).join(" or "))
}

#[test]
fn a_message_merges_with_its_twin_that_names_the_session() {
    let items = "
        protocol Talk(A, B) { A -> B: item(Int); choice A -> B { yes => {} no => {} } }
        entry e(q: Q, p: P, n: Int) -> Int {
            q.n -> p.n;
            start k: Talk(p, q);
            if p.(n > 0) { p.1 -> q.x; p -> q[yes] in k; } else { p.2 -> q.x in k; p -> q[no]; q.x = x * 10; }
            return q.x;
        }";
    assert_eq!(split_results(items), ["1", "20"]);
}

#[test]
fn a_selection_inferred_in_a_filling_has_the_callers_names() {
    let items = "
        proc around(a, b) { hole body; }
        entry e(p: P, q: Q, n: Int) -> Int {
            q.x = 0;
            around(p, q) with { body => { if p.(n > 0) { q.x = 1; } else { q.x = 2; } } }
            q.x -> p.x;
            return p.x;
        }";
    assert_eq!(split_results(items), ["1", "2"]);
}

#[test]
fn the_cases_keep_their_results_through_project_and_extract() {
    for (path, text) in files_below("tests/cases", "chor").into_iter().filter(|(_, text)| !text.contains("//~")) {
        let (back, is_split) = round_trip(&text);
        let merges_through_calls = path.ends_with("through_calls.chor");
        assert_eq!(is_split, !merges_through_calls, "whether {path:?} is split");
        for call in text.lines().filter_map(|line| line.strip_prefix("//= ")) {
            let (entry, input) = call.split_once(" => ").unwrap().0.split_once(' ').unwrap();
            assert_eq!(results(&back, entry, input, 1), results(&text, entry, input, 1), "{path:?}:\n{back}");
        }
    }
}

#[test]
fn random_programs_keep_their_results_through_project_and_extract() {
    let mut whole = Vec::new();
    for seed in 0..60 {
        let program = generate(seed, generator::Options { listed_only: true, punctual: false });
        let (back, is_split) = round_trip(&program.source());
        whole.extend((!is_split).then(|| format!("// seed {seed}\n{}", program.items)));
        let seeds = if program.constructs.contains("either") { 64 } else { 2 };
        let before = results(&program.source(), &program.entry, &program.input, seeds);
        assert!(results(&back, &program.entry, &program.input, 2).is_subset(&before), "seed {seed}:\n{back}");
    }
    assert!(whole.is_empty(), "{} stay whole:\n{}", whole.len(), whole.join("\n"));
}

#[test]
fn random_programs_keep_their_meaning_through_fmt() {
    (0..60).for_each(|seed| _ = formatted(&generate(seed, generator::Options::default()).source()));
}
