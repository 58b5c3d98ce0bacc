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

/// `q` and `r` count the same labels in rounds of different lengths, so the fused cycles have several ways in.
#[test]
fn loops_that_drift_apart_fuse() {
    let offer = |to, a: &str, b: &str| format!("branch p -> {to} {{ a => {{ {a} }} b => {{ {b} }} stop => {{ return; }} }}");
    let second = offer("q", "", "continue;");
    let (q, r) = (offer("q", &second, &second) + &offer("q", "", ""), offer("r", "", &offer("r", "", "")));
    let endpoints = format!(
        "endpoint e(p: P, extern q, extern r, n: Int) -> Int {{
            p.i = 0;
            loop {{
                p.i = i + 1;
                match p.(n - i) {{
                    3 => {{ p -> q[a]; p -> r[a]; }}
                    0 => {{ p -> q[stop]; p -> r[stop]; return p.i; }}
                    _ => {{ p -> q[b]; p -> r[b]; }}
                }}
            }}
        }}
        endpoint e(extern p, q: Q, extern r) {{ loop {{ {q} }} }}
        endpoint e(extern p, extern q, r: R) {{ loop {{ {r} }} }}"
    );
    assert_eq!(result(&endpoints, r#"{"n": 9}"#), "9");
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

/// The result of `e`, given the statements of `p` and of `q`, and further items.
fn pair(p: &str, q: &str, items: &str) -> String {
    let endpoints = format!("{items} endpoint e(p: P, extern q) -> Int {{ {p} }} endpoint e(extern p, q: Q) {{ {q} }}");
    assert_eq!(codes(&format!("{ROLES}{endpoints}")), "", "{endpoints}");
    result(&endpoints, "{}")
}

#[test]
fn a_send_is_on_time_whatever_its_sender_does_next() {
    let items = "
        fn rest(time: Duration) { sleep(time); }
        proc nap(me) { me.sleep(9s); }";
    let pauses = ["", "X.sleep(5s);", "X.rest(20s);", "nap(X);"];
    for (at_p, at_q) in pauses.iter().flat_map(|at_p| pauses.map(|at_q| (at_p.replace('X', "p"), at_q.replace('X', "q")))) {
        let p = format!("p.1 -> q; {at_p} q -> p.b within 1s else {{ p.b = 200; }} q -> p.a; return p.(a + b);");
        let q = format!("q.2 -> p; {at_q} p -> q.a within 1s else {{ q.a = 100; }} q.a -> p;");
        assert_eq!(pair(&p, &q, items), "3", "{p}\n{q}");
    }
}

#[test]
fn a_late_sender_is_late_and_delays_no_one_else() {
    let p = "p.sleep(30s); p.1 -> q; p.sleep(5s); q -> p.b within 1s else { p.b = 200; } q -> p.a; return p.(a + b);";
    let q = "q.2 -> p; q.sleep(5s); p -> q.a within 1s else { q.a = 100; } q.a -> p;";
    assert_eq!(pair(p, q, ""), "102");
}

#[test]
fn sends_are_on_time_in_loops_and_in_procedures() {
    let items = "
        proc swap(me, extern other, pause: Duration) -> Int {
            me.1 -> other;
            me.sleep(pause);
            other -> me.x within 10s else { return me.100; }
            return me.x;
        }";
    let p = "p.sum = 0; for p.i in range(0, 3) { p -> q[more]; p.x = swap(p, q, p.1s); p.sum = sum + x; q -> p._; }
             p -> q[done]; q -> p.theirs; return p.(sum + theirs);";
    let q = "q.sum = 0; loop { branch p -> q {
                 more => { q.x = swap(q, p, q.1m); q.sum = sum + x; q.() -> p; }
                 done => { q.sum -> p; return; } } }";
    assert_eq!(pair(p, q, items), "6");
}

#[test]
fn in_a_ring_no_send_waits_for_a_third_process() {
    let endpoints = "
        endpoint e(p: P, extern q, extern r) -> Int { p.1 -> q; r -> p.c; q -> p.a; return p.(a + c); }
        endpoint e(extern p, q: Q, extern r) { q -> r[go]; p -> q.a within 1s else { q.a = 100; } q.a -> p; }
        endpoint e(extern p, extern q, r: R) { r.sleep(5s); r.2 -> p; branch q -> r { go => {} } }";
    assert_eq!(result(endpoints, "{}"), "3");
}

#[test]
fn frames_are_declared_in_any_order() {
    let (there, back) = ("frame there: p -> q (Int);", "frame back: q -> p (Int);");
    let p = format!("{there} try p.n -> there; {back} try back -> p.n within 5s;");
    let q = format!("{back} {there} q.n = 0; try there -> q.n within 1s; try q.(n + 1) -> back;");
    assert_eq!(pair(&format!("p.n = 4; {p} return p.n;"), &q, ""), "5");
    let p = format!("p.n = 4; for p.i in range(0, 3) {{ p -> q[more]; {p} }} p -> q[done]; return p.n;");
    assert_eq!(pair(&p, &format!("loop {{ branch p -> q {{ more => {{ {q} }} done => {{ break; }} }} }}"), ""), "7");
}

#[test]
fn a_label_takes_its_value_from_the_send() {
    let offer = "branch q -> p { half(n) => { return p.n; } odd(why) => { return p.len(why); } zero => { return p.0; } }";
    for (n, wanted) in [(8, "4"), (3, "2")] {
        let q = "p -> q.n[try_it]; if q.(n % 2 == 0) { q.(n / 2) -> p[half]; } else { q.\"no\" -> p[odd]; }";
        assert_eq!(pair(&format!("p.{n} -> q[try_it]; {offer}"), q, ""), wanted);
    }
    for pause in ["0s", "5s"] {
        let p = "p.1 -> q[one]; p.sleep(PAUSE); branch q -> p { two(b) => { q -> p.a; return p.(a + b); } }";
        let q = "q.2 -> p[two]; q.sleep(PAUSE); p -> q.a[one]; q.a -> p;";
        assert_eq!(pair(&p.replace("PAUSE", pause), &q.replace("PAUSE", pause), ""), "3");
    }
}

#[test]
fn calls_need_not_match() {
    let items = "
        struct Point { n: Int }
        proc tell<T>(me, extern other, n: T) { me.n -> other; }
        proc hear(me, extern other) -> Int { other -> me.n; return me.(match Some(Point { n }) { Some(at) => at.n, None => 0 }); }";
    let ask = "proc ask(me, extern other, n: Int) -> Int { tell(me, other, me.(n + 1)); return hear(me, other); }";
    let twice = "proc twice(me, extern other) { other -> me.n; me.(2 * n) -> other; other -> me.n; me.(3 * n) -> other; }";
    let look = "proc look(me, f: Recv<Int> @ me, extern other) {
        me.n = 0; try f -> me.n within 1s; if me.received(f) { me.n = n + 1; } me.n -> other;
    }";
    let p = "p.n = 1000; p.a = ask(p, q, p.1); p.b = ask(p, q, p.a); return p.(n + b);";
    assert_eq!(pair(p, "twice(q, p);", &[items, ask, twice].concat()), "1015");
    assert_eq!(pair(p, "p -> q.n; q.n -> p; q.m = hear(q, p); tell(q, p, q.(n * m));", &[items, ask].concat()), "1006");
    assert_eq!(
        pair("p.4 -> q; p.a = hear(p, q); q -> p.b; return p.(a + b);", "tell(q, p, q.1); p -> q.n; q.n -> p;", items),
        "5"
    );
    assert_eq!(
        pair("frame g: p -> q (Int); try p.1 -> g; q -> p.n; return p.n;", "frame g: p -> q (Int); look(q, g, p);", look),
        "2"
    );
}

#[test]
fn a_recursion_by_tail_calls_fits_a_loop() {
    let items = "
        proc ask(me, extern other, n: Int, sum: Int) -> Int {
            if me.(n == 0) { me -> other[stop]; return me.sum; }
            me -> other[go];
            other -> me.x;
            return ask(me, other, me.(n - 1), me.(sum + n * x));
        }";
    let mutual = "
        proc odd(me, extern other) { branch other -> me { stop => {} go => { me.1 -> other; even(me, other); } } }
        proc even(me, extern other) { branch other -> me { stop => {} go => { me.10 -> other; odd(me, other); } } }";
    let looping = "loop { branch p -> q { stop => { break; } go => { q.2 -> p; } } }";
    assert_eq!(pair("return ask(p, q, p.3, p.0);", looping, items), "12");
    let p = "p.sum = 0; for p.i in range(0, 3) { p -> q[go]; q -> p.x; p.sum = sum + x; } p -> q[stop]; return p.sum;";
    assert_eq!(pair(p, "odd(q, p);", mutual), "12");
}

#[test]
fn a_recursion_fuses_inside_a_call_at_one_end_and_past_a_message_in_flight() {
    let items = "
        proc count(me, extern other, n: Int) { if me.(n == 0) { me -> other[stop]; } else { me -> other[go]; count(me, other, me.(n - 1)); me.n -> other; } }
        proc add(me, extern other) -> Int {
            branch other -> me { stop => { return me.0; } go => { me.sum = add(me, other); other -> me.n; return me.(sum + n); } }
        }";
    let three = "proc three(me, extern other) { count(me, other, me.3); }";
    assert_eq!(pair("return add(p, q);", "three(q, p);", &[items, three].concat()), "6");
    assert_eq!(
        pair("p.10 -> q; p.a = add(p, q); q -> p.b; return p.(a + b);", "count(q, p, q.3); p -> q.n; q.n -> p;", items),
        "16"
    );
}

#[test]
fn endpoints_pass_a_list_of_named_processes_alike() {
    let endpoints = |list: &str| {
        format!(
            "proc greet(p, ws: [_], n: Int) {{ for w, i in ws {{ p.n -> w.n; w.print(str(n + i)); }} }}
             endpoint e(p: P, extern q, extern r) -> Int {{ greet(p, [q, r], p.1); r -> p.n; return p.n; }}
             endpoint e(extern p, q: Q, extern r) {{ greet(p, [q, r], p); }}
             endpoint e(extern p, extern q, r: R) {{ greet(p, {list}, p); r.7 -> p; }}"
        )
    };
    assert_eq!(result(&endpoints("[q, r]"), "{}"), "7");
    assert_eq!(codes(&format!("{ROLES}{}", endpoints("[r, q]"))), "endpoint-call@3");
}

#[test]
fn what_a_procedure_hides_is_still_refused() {
    for (body, wanted) in [("other -> me.n;", "deadlock@2"), ("me.secret -> other;", "unknown-variable@2")] {
        let endpoints = "endpoint e(p: P, extern q) { p.secret = 1; f(p, q); } endpoint e(extern p, q: Q) { p -> q.x; }";
        let source = format!("{ROLES}proc f(me, extern other) {{ {body} }}\n{endpoints}");
        assert_eq!(codes(&source), wanted, "{source}");
    }
}

#[test]
fn the_copies_of_a_call_with_fillings_check_when_printed() {
    let items = "
        protocol Talk(A, B) { A -> B: item(Int); }
        proc around(a: Q) { a spawns b: Q; a.1 -> b._; hole body; }";
    let p = "start k: Talk(p, extern q);
             if p.(random(2) == 0) { p.1 -> q; q -> p.a in direct; return p.a; } else { p.2 -> q; q -> p.b in direct; return p.(b - 1); }";
    let q = "start k: Talk(extern p, q); p -> q.n; around(q) with { body => { q.n = n + 10; } } q.n -> p in direct;";
    assert_eq!(pair(p, q, items), "11");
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
        ("p -> q[a];", "branch p -> q { a(x) => {} }", "deadlock@3"),
        ("p.1 -> q[a];", "branch p -> q { a => {} }", "deadlock@3"),
        ("p.1 -> q[a];", "p -> q.x;", "deadlock@3"),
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
fn tests_of_different_labels_are_split_with_their_merged_else() {
    let items = "
        entry e(p: P, q: Q, n: Int) -> Int {
            frame f: p -> q;
            q.x = 0;
            if p.(n > 0 || sent(f)) {
                try p -> f[up];
                try f -> q within 5s;
                if q.received(f, up) { q.x = 1; } else { q.x = 3; }
            } else {
                try p -> f[down];
                try f -> q within 5s;
                if q.received(f, down) { q.x = 2; } else { q.x = 3; }
            }
            q.x -> p.x;
            return p.x;
        }";
    assert_eq!(split_results(items), ["1", "2"]);
}

#[test]
fn branches_that_merge_only_under_other_names_stay_whole() {
    let branch = |frame| format!("{{ frame {frame}: p -> q (Int); try p.n -> {frame}; try {frame} -> q.x within 1s; }}");
    let entry =
        |other| format!("{ROLES}entry e(p: P, q: Q, n: Int) {{ q.x = 0; if p.(n > 0) {} else {} }}", branch("f"), branch(other));
    assert_eq!(["f", "g"].map(|other| round_trip(&entry(other)).1), [true, false]);
}

#[test]
fn the_cases_keep_their_results_through_project_and_extract() {
    for (path, text) in files_below("tests/cases", "chor").into_iter().filter(|(_, text)| !text.contains("//~")) {
        let (back, is_split) = round_trip(&text);
        let merges_through_calls = path.ends_with("through_calls.chor") || path.ends_with("label_tests_that_merge.chor");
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
    for seed in (0..60).chain([229]) {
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
