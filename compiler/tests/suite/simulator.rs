//! The simulator's own behaviour: data, time, failure, loss, limits and the command line.

use std::collections::BTreeSet;

use chorgen::compile::Compilation;
use chorgen::projection::endpoint::{Action, Projection};
use chorgen::sim::{Content, EventKind, Fate, Options, Run, Simulation};
use chorgen::source::Sources;

use crate::support::{Folder, compile, files_below, rendered};

const ROLES: &str = "role A {} role B {}\n";

/// Runs `entry` under each seed, after `damage` has had its way with the projection.
fn runs_of(source: &str, call: (&str, &str), options: Options, seeds: u64, damage: fn(&mut Projection)) -> (Vec<Run>, Sources) {
    let (project, Compilation { program, projection, diagnostics, .. }) = compile(source);
    let mut projection = projection.unwrap_or_else(|| panic!("{}", rendered(&diagnostics, &project.sources)));
    damage(&mut projection);
    let simulation = Simulation::new(&program, &projection, call.0, call.1, options).unwrap();
    ((0..seeds).map(|seed| simulation.run(seed)).collect(), project.sources)
}

fn distinct((runs, sources): (Vec<Run>, Sources)) -> Vec<String> {
    let outcomes = runs.into_iter().map(|run| run.result.unwrap_or_else(|problem| problem.render(&sources)));
    outcomes.collect::<BTreeSet<_>>().into_iter().collect()
}

/// The distinct results and problems of the entry `run`, whose text begins on line 2.
fn outcomes_with(source: &str, options: Options, seeds: u64) -> Vec<String> {
    distinct(runs_of(&format!("{ROLES}{source}"), ("run", "{}"), options, seeds, |_| {}))
}

fn outcomes(source: &str) -> Vec<String> {
    outcomes_with(source, Options::default(), 40)
}

fn once(source: &str) -> String {
    outcomes_with(source, Options::default(), 1).remove(0)
}

fn case(name: &str) -> String {
    files_below("tests/cases", "chor").into_iter().find(|(path, _)| path.ends_with(name)).unwrap().1
}

#[test]
fn expressions_have_the_values_of_the_manual() {
    let table = [
        ("(-7 / 2, -7 % 2, 7.5 % 2.0, 3 * 2s, 5s / 2)", "[-3,-1,1.5,6000,2500]"),
        (r#"(len("größe"), slice("größe", 2, 4), bytes("hi")[1], bytes("hi"))"#, r#"[5,"öß",105,"aGk="]"#),
        (r#"(int("-3"), int(-2.9), int(true), int(1m), float("1e3"))"#, "[-3,-2,1,60000,1000.0]"),
        ("sorted([Some(2), None, Some(-1)])", "[null,-1,2]"),
        ("(slice(range(0, 500), 498, 500), [1] + [2, 3], [1, 2] + [3], sum([1.5, 2.0]))", "[[498,499],[1,2,3],[1,2,3],3.5]"),
        (r#"insert(insert(map(), (2, "b"), ()), (1, "a"), ())"#, r#"{"[1,\"a\"]":null,"[2,\"b\"]":null}"#),
        (r#"(contains("abc", "bc"), contains([1], 2), false && 1 / 0 == 0, "é" > "z")"#, "[true,false,false,true]"),
    ];
    for (expression, json) in table {
        let result = once(&format!("entry run(a: A) -> String {{ return a.str({expression}); }}"));
        assert_eq!(serde_json::from_str::<String>(&result).unwrap_or(result), json, "{expression}");
    }
}

#[test]
fn a_failing_expression_names_its_role_place_and_cause() {
    let table = [
        ("9223372036854775807 + 1", "overflow in `+`"),
        ("1s - 2s", "overflow in `-`"),
        ("1.0e308 * 10.0", "overflow in `*`"),
        ("1 % 0", "division by zero"),
        ("[1][-1]", "index -1 is out of range for length 1"),
        (r#"slice("é", 0, 2)"#, "slice from 0 to 2 is out of range for length 1"),
        (r#"int("x")"#, r#""x" is no Int"#),
    ];
    for (expression, cause) in table {
        let outcome = once(&format!("entry run(a: A, b: B) {{ b.x =\n{expression}; }}"));
        assert_eq!(outcome, format!("the instance failed in B at main.chor:3:1: {cause}"));
    }
}

#[test]
fn json_goes_in_and_out_as_serde_has_it() {
    let source = "role A {}
        enum Shape { Dot, Circle(Float), Box(Int, Int) }
        struct Item { z: Shape, a: Option<Bytes>, sizes: Map<Int, Result<Duration, Json>> }
        entry run(a: A, items: List<Item>) -> List<Item> { return a.items; }";
    let (_, Compilation { program, projection, .. }) = compile(source);
    let projection = projection.unwrap();
    let echo = |items: &str| match Simulation::new(
        &program,
        &projection,
        "run",
        &format!(r#"{{"items": [{items}]}}"#),
        Options::default(),
    ) {
        Ok(simulation) => simulation.run(0).result.unwrap(),
        Err(error) => error.to_string(),
    };
    assert_eq!(
        echo(r#"{"sizes": {"10": {"Ok": 5}, "9": {"Err": {"k": [1.0]}}}, "z": {"Circle": 2}, "other": 1}"#),
        r#"[{"z":{"Circle":2.0},"a":null,"sizes":{"9":{"Err":{"k":[1.0]}},"10":{"Ok":5}}}]"#
    );
    assert_eq!(echo(r#"{"z": {"Box": [1, 2]}, "a": "aGk=", "sizes": {}}"#), r#"[{"z":{"Box":[1,2]},"a":"aGk=","sizes":{}}]"#);
    for (items, complaint) in [
        (r#"{"z": "Dot"}"#, "`items[0].sizes`: missing field `sizes`"),
        (r#"{"z": "Line"}"#, "`items[0].z`: unknown variant `Line`"),
        (r#"{"z": {"Box": [1, 1.5]}}"#, "`items[0].z.Box[1]`: invalid type"),
        (r#"{"z": {"Box": [1, 2, 3]}}"#, "expected a list of 2 items"),
        (r#"{"a": "?"}"#, "`items[0].a`: expected base64"),
        (r#"{"sizes": {"1": {"Ok": -1}}}"#, "expected 0 or more milliseconds"),
        ("{", "not valid JSON"),
    ] {
        assert!(echo(items).contains(complaint), "{}", echo(items));
    }
}

/// If one of these copied its collection, the test would take hours.
#[test]
fn collections_grow_in_a_loop_without_being_copied() {
    let source = r#"entry run(a: A) -> List<Int> {
        a.xs: List<Int> = []; a.ys = xs; a.m = map(); a.s = "";
        for a.i in range(0, 100000) { a.xs = push(xs, i); a.ys = [i] + ys; a.m = insert(m, i, i); a.s = s + "0123456789"; }
        return a.[len(xs), ys[0], len(m), len(s)];
    }"#;
    assert_eq!(once(source), "[100000,99999,100000,1000000]");
}

#[test]
fn calls_nest_100_000_deep_and_fail_past_the_limit() {
    let procedure = "proc down(a, b, n: Int) -> Int {
        if a.(n == 0) { return a.0; }
        a.n -> b._;
        a.below = down(a, b, a.(n - 1));
        return a.(below + 1);
    }";
    let call = |depth: i64| once(&format!("{procedure} entry run(a: A, b: B) -> Int {{ return down(a, b, a.({depth})); }}"));
    assert_eq!(call(100_000), "100000");
    assert!(call(-1).ends_with("calls are nested more than 200000 deep"));

    let function = "enum Chain { End, Link(Chain) } fn build(n: Int) -> Chain { if n == 0 { Chain::End } else { Chain::Link(build(n - 1)) } }";
    let call = |depth: i64| once(&format!("{function} entry run(a: A) -> Bool {{ a.x = build({depth}); return a.(x == x); }}"));
    assert_eq!(call(100_000), "true");
    assert!(call(-1).ends_with("calls are nested more than 200000 deep"));
}

#[test]
fn tail_calls_do_not_count_as_depth() {
    let source = "proc down(a, n: Int) -> Int { if a.(n == 0) { return a.7; } return down(a, a.(n - 1)); }
        entry run(a: A) -> Int { return down(a, a.210000); }";
    assert_eq!(once(source), "7");
}

#[test]
fn a_run_that_does_not_end_meets_the_step_limit() {
    let options = Options { max_steps: 10_000, ..Options::default() };
    for endless in ["loop { a.1 -> b._; }", "a.spin();", "loop { a.sleep(1d); }"] {
        let source = format!("fn spin() {{ while true {{}} }} entry run(a: A, b: B) {{ {endless} }}");
        assert!(outcomes_with(&source, options.clone(), 1)[0].contains("has not ended after 10000 steps"), "{endless}");
    }
}

#[test]
fn time_passes_only_when_nothing_can_run() {
    let source = "entry run(a: A, b: B) -> Int {
        a.begun = now();
        b.sleep(2h);
        a.sleep(1h);
        b.() -> a._;
        for b.i in range(0, 100) { b.i -> a._ within 0ms; }
        return a.(now() - begun);
    }";
    assert_eq!(outcomes(source), ["7200000"]);
}

#[test]
fn an_endless_talk_between_outsiders_does_not_stop_the_clock() {
    let source = "protocol Talk(X, Y) { X -> Y: word(Int); Talk(X, Y); }
        protocol Meet(X, Y, Z) { Z -> X: go(Int); Talk(X, Y); }
        channel hall: Meet;
        entry run(a: A) -> Int { start k: Meet(extern x, extern y, a) via hall; a.1 -> x; a.sleep(2s); return a.7; }";
    assert_eq!(outcomes_with(source, Options { max_steps: 100_000, ..Options::default() }, 8), ["7"]);
}

#[test]
fn a_late_message_is_dropped_and_the_next_is_not() {
    let source = "entry run(a: A, b: B) -> (Int, Int) {
        b.sleep(2s);
        b.1 -> a.x within 1s else { a.x = 0; }
        b.2 -> a.y;
        return a.(x, y);
    }";
    assert_eq!(outcomes(source), ["[0,2]"]);
    let failed = outcomes("entry run(a: A, b: B) { b.sleep(2s); b.1 -> a._ within 1s; }");
    assert!(matches!(&failed[..], [only] if only.contains("failed in A") && only.ends_with("within 1000 ms")), "{failed:?}");
}

#[test]
fn a_slow_receiver_never_makes_a_sender_late() {
    let source = "entry run(a: A, slow: B, c: B) { slow.sleep(1h); a.1 -> slow._; a.2 -> c._ within 1s; }";
    assert_eq!(outcomes(source), ["null"]);
}

#[test]
fn loops_that_poll_let_time_pass() {
    let source = "entry run(a: A, b: B) -> Int {
        frame f: b -> a (Int);
        b.sleep(1s);
        try b.5 -> f;
        a.x = 0;
        while a.(!received(f)) { try f -> a.x; }
        a.until = now() + 3;
        while a.(now() < until) {}
        return a.x;
    }";
    assert_eq!(outcomes_with(source, Options::default(), 4), ["5"]);
}

#[test]
fn every_process_compensates_newest_first_even_after_its_end() {
    let source = format!(
        r#"{ROLES}entry run(a: A, b: B) {{
            b.x = 1; undo b.print(x);
            b.x = 2; undo b.print(1 / (x - 2)); undo b.print(x);
            b.() -> a._;
            undo a.print("a");
            a.sleep(1s);
            a.fail("no seats");
        }}"#
    );
    let (runs, sources) = runs_of(&source, ("run", "{}"), Options::default(), 10, |_| {});
    for Run { result, trace } in runs {
        let printed =
            trace.events.iter().filter_map(|event| if let EventKind::Printed(text) = &event.kind { Some(text) } else { None });
        assert_eq!(printed.collect::<Vec<_>>(), ["a", "2", "1"]);
        let problem = result.unwrap_err().render(&sources);
        assert!(
            problem.contains(": no seats\n") && problem.ends_with("a compensation of `b` failed: division by zero"),
            "{problem}"
        );
    }
}

#[test]
fn an_input_never_arrives_but_claims_still_clash() {
    let shop = "struct Paid { id: Int } role Shop { input paid(Paid) by id; }";
    let waits = once(&format!("{shop} entry run(s: Shop) {{ correlate s.id = 1; paid -> s._; }}"));
    assert!(waits.contains("no input ever arrives") && waits.ends_with("`s` waits for the input `paid`"), "{waits}");
    let clash = "entry run(s: Shop, t: Shop) { correlate s.id = 1; s.1 -> t.n; correlate t.id = n; t.() -> s._; }";
    assert!(once(&format!("{shop} {clash}")).contains("already claimed"));
}

fn actions(projection: &mut Projection) -> impl Iterator<Item = &mut Action> {
    projection.routines.iter_mut().flat_map(|routine| &mut routine.nodes).map(|node| &mut node.action)
}

#[test]
fn a_wrong_projection_shows_as_a_deadlock_or_as_messages_left() {
    let source = format!("{ROLES}entry run(a: A, b: B) {{\na.1 -> b._;\n}}");
    let damaged = |damage| distinct(runs_of(&source, ("run", "{}"), Options::default(), 40, damage));
    let silent = damaged(|projection| {
        actions(projection).filter(|action| matches!(action, Action::Send { .. })).for_each(|action| *action = Action::Either);
    });
    assert_eq!(silent, ["deadlock: no process can go on\n  main.chor:3:1: `b` waits for a message from `a`, which has ended"]);

    let deaf = damaged(|projection| {
        actions(projection).filter(|action| matches!(action, Action::Receive { .. })).for_each(|action| *action = Action::Either);
    });
    assert_eq!(deaf.len(), 2, "{deaf:?}");
    assert!(deaf[0].contains("sends wait for their receivers") && deaf[0].contains("`a` waits to hand a message to `b`"));
    assert!(deaf[1].ends_with("no one took this from `a`: 1"));
}

#[test]
fn a_race_at_a_channel_would_show() {
    let source = format!(
        "{ROLES}protocol Hand(G, T) {{ G -> T: value(Int); }} channel one: Hand; channel two: Hand;
        entry run(a: A, b: B, c: A, d: B) -> Int {{
            start k: Hand(a, b) via one; a.1 -> b.n;
            start l: Hand(c, d) via two; c.2 -> d._;
            b.n -> a.n in direct;
            return a.n;
        }}"
    );
    let on_one_channel = |projection: &mut Projection| {
        for action in actions(projection) {
            if let Action::Meet { channel, .. } = action {
                channel.0 = 0;
            }
        }
    };
    assert_eq!(distinct(runs_of(&source, ("run", "{}"), Options::default(), 60, |_| {})), ["1"]);
    assert!(distinct(runs_of(&source, ("run", "{}"), Options::default(), 60, on_one_channel)).len() > 1);
}

#[test]
fn loss_drops_repeats_and_reorders_attempts() {
    let source = format!(
        "{ROLES}entry run(a: A, b: B) -> Int {{
            frame f: b -> a (Int);
            try b.1 -> f;
            try b.2 -> f;
            a.x = 0;
            try f -> a.x within 1s;
            return a.x;
        }}"
    );
    let at = |loss| runs_of(&source, ("run", "{}"), Options { loss, trace: true, ..Options::default() }, 200, |_| {});
    assert_eq!([0.0, 0.5, 1.0].map(|loss| distinct(at(loss)).join(" ")), ["1", "0 1 2", "0"]);
    let fates = |run: &Run| -> Vec<_> {
        let fate = |kind: &EventKind| if let EventKind::Attempt { fate, .. } = kind { Some(*fate) } else { None };
        run.trace.events.iter().filter_map(|event| fate(&event.kind)).collect()
    };
    let (runs, _) = at(0.5);
    assert!(runs.iter().any(|run| fates(run).contains(&Fate::Repeated)));
    assert!(runs.iter().any(|run| fates(run) == [Fate::Delayed, Fate::Delivered] && run.result.as_deref().ok() == Some("2")));
}

#[test]
fn two_phase_commit_keeps_agreement_at_70_percent_loss() {
    let results = |votes: &str| {
        let (input, options) = (format!(r#"{{"votes": {votes}}}"#), Options { loss: 0.7, ..Options::default() });
        distinct(runs_of(&case("two_phase_commit.chor"), ("commit", &input), options, 1000, |_| {}))
    };
    let decisions = |result: &String| -> BTreeSet<bool> {
        serde_json::from_str::<Vec<Option<bool>>>(result).unwrap().into_iter().flatten().collect()
    };
    let (willing, vetoed) = (results("[true, true, true]"), results("[true, false, true]"));
    assert!(willing.iter().all(|result| decisions(result).len() <= 1), "{willing:?}");
    assert!(vetoed.iter().all(|result| !decisions(result).contains(&true)), "{vetoed:?}");
    for seen in ["true", "false", "null"] {
        assert!(willing.iter().any(|result| result.contains(seen)), "no store ever ends with {seen}");
    }
}

#[test]
fn the_trace_names_the_process_that_took_a_delegated_message() {
    let source = format!(
        "{ROLES}protocol Ping(P, Q) {{ Q -> P: ping(Int); }} protocol Hand(G, T) {{ G -> T: work(Ping@P); }}
        entry run(a: A) {{
            start k: Ping(a, new b: B);
            start hand: Hand(a, new c: B);
            a delegates k to c in hand;
            b.7 -> c._ in k;
        }}"
    );
    for Run { trace, .. } in runs_of(&source, ("run", "{}"), Options { trace: true, ..Options::default() }, 20, |_| {}).0 {
        let name = |process: usize| trace.participants[process].name.as_str();
        let values = trace.events.iter().filter_map(|event| match &event.kind {
            EventKind::Message { to, content: Content::Value(json), .. } => {
                Some((name(event.process), to.map(name), json.as_str()))
            }
            _ => None,
        });
        assert_eq!(values.collect::<Vec<_>>(), [("b", Some("c"), "7")]);
    }
}

fn shop() -> Folder {
    let source = r#"role A { fn price() -> String; }
role B { fn price(item: String) -> Int; }
entry buy(a: A, b: B, item: String) -> Int {
    a.item -> b.item;
    b.price(item) -> a.price;
    either a { return a.price; } or { return a.(100 / price); }
}"#;
    Folder::with(&[("chorgen.toml", "[project]\nname = \"shop\"\n"), ("src/main.chor", source)])
}

fn buy(folder: &Folder, more: &[&str]) -> crate::support::Run {
    folder.chorgen(&[&["sim", "--call", "buy", "--input", r#"{"item": "tea"}"#], more].concat())
}

#[test]
fn the_command_prints_each_distinct_result_once() {
    let run = buy(&shop(), &["--stub", "B.price=5", "--stub", "price=9", "--runs", "30"]);
    let mut lines: Vec<_> = run.stdout.lines().collect();
    lines.sort();
    assert_eq!((run.status, lines, run.stderr.as_str()), (Some(0), vec!["20", "5"], ""));
}

#[test]
fn a_failure_names_a_seed_that_repeats_it() {
    let folder = shop();
    let failed = buy(&folder, &["--stub", "price=0", "--runs", "30"]);
    assert!(failed.status == Some(1) && failed.stderr.contains("failed in A at src/main.chor:6:"), "{failed:?}");
    let seed = failed.stderr.split("with seed ").nth(1).unwrap().split(';').next().unwrap();
    let traced = buy(&folder, &["--stub", "price=0", "--seed", seed, "--trace"]);
    for line in
        ["a starts b: B", r#"a -> b: "tea"  (src/main.chor:4:5)"#, r#"b calls price("tea")"#, "b -> a: 0", "division by zero"]
    {
        assert!(traced.stderr.contains(line), "{traced:?}");
    }
    assert_eq!(traced.stdout, "");
}

#[test]
fn what_cannot_be_simulated_is_refused_with_its_cause() {
    let folder = shop();
    for (more, status, cause) in [
        (&[][..], 1, "give its result with `--stub B.price=JSON`"),
        (&["--stub", "B.price=true"], 1, "the stub does not fit the result of `B.price`"),
        (&["--stub", "price=\"high\""], 1, "the stub does not fit the result of `B.price`"),
        (&["--stub", "prise=1"], 1, "did you mean `price`?"),
        (&["--stub", "price"], 2, "such as `price=40`"),
        (&["--loss", "70"], 2, "from 0 to 1"),
        (&["--runs", "0"], 2, "--runs"),
    ] {
        let run = buy(&folder, more);
        assert!(run.status == Some(status) && run.stderr.contains(cause), "{more:?}: {run:?}");
    }
    assert!(folder.chorgen(&["sim", "--call", "sell"]).stderr.contains("there is no entry `sell`; there are `buy`"));
    assert!(folder.chorgen(&["sim", "--call", "buy"]).stderr.contains("missing field `item`"));
}
