//! The simulator as the world outside: outsiders, and requests to inputs.

use std::collections::BTreeSet;

use chorgen::compile::Compilation;
use chorgen::projection::endpoint::{Action, Projection};
use chorgen::sim::{EventKind, Options, Run, Simulation};

use crate::support::{Folder, compile, rendered};

const QUOTE: &str = "role Shop {}
protocol Quote(Buyer, Seller) {
    Buyer -> Seller: item(Int);
    choice Seller -> Buyer { price(Int) => {} sold_out => {} }
}
channel wholesale: Quote;
";

const ASK: &str = "entry run(s: Shop) -> Int {
    start k: Quote(s, extern x) via wholesale;
    s.1 -> x;
    branch x -> s { price(n) => { return s.n; } sold_out => { return s.(-1); } }
}";

#[derive(Default)]
struct Setup {
    script: Option<fn(&str, u64) -> u64>,
    damage: Option<fn(&mut Action)>,
}

/// For each of 40 seeds, what `run` prints and how it ends.
fn outcomes(source: &str, Setup { script, damage }: Setup) -> BTreeSet<String> {
    let (project, Compilation { program, projection, diagnostics, .. }) = compile(source);
    let mut projection: Projection = projection.unwrap_or_else(|| panic!("{}", rendered(&diagnostics, &project.sources)));
    if let Some(damage) = damage {
        projection.routines.iter_mut().flat_map(|routine| &mut routine.nodes).for_each(|node| damage(&mut node.action));
    }
    let options = Options { max_steps: 20_000, ..Options::default() };
    let simulation = Simulation::new(&program, &projection, "run", "{}", options).unwrap();
    let simulation = if let Some(script) = script { simulation.scripted(script) } else { simulation };
    let outcome = |Run { result, trace }| {
        let printed = trace
            .events
            .into_iter()
            .filter_map(|it| if let EventKind::Printed(text) = it.kind { Some(text + " ") } else { None });
        printed.collect::<String>() + &result.unwrap_or_else(|problem| problem.render(&project.sources))
    };
    (0..40).map(|seed| outcome(simulation.run(seed))).collect()
}

fn scripted(source: &str, script: fn(&str, u64) -> u64) -> Vec<String> {
    outcomes(source, Setup { script: Some(script), damage: None }).into_iter().collect()
}

fn silence(action: &mut Action) {
    if matches!(action, Action::Send { to, .. } if to[0].operation.is_some()) {
        *action = Action::Either;
    }
}

#[test]
fn the_seed_decides_what_an_outsider_chooses_and_sends() {
    let results = outcomes(&format!("{QUOTE}{ASK}"), Setup::default());
    assert!(results.contains("-1") && results.len() > 5, "{results:?}");
    assert!(results.iter().all(|result| (-1..100).contains(&result.parse().unwrap())), "{results:?}");
}

#[test]
fn a_script_decides_instead_of_the_seed() {
    assert_eq!(scripted(&format!("{QUOTE}{ASK}"), |name, _| if name == "price" { 142 } else { 0 }), ["42"]);
    assert_eq!(scripted(&format!("{QUOTE}{ASK}"), |_, _| 1), ["-1"]);
}

#[test]
fn an_outsider_makes_up_values_of_any_type() {
    let source = "role Shop {}
        enum Tree { Fork(Tree, Tree), Leaf(Float) }
        struct All { tree: Tree, rest: Map<String, List<Option<(Bool, Bytes)>>>, other: Result<Json, Duration> }
        protocol Tell(Teller, Shop) { Teller -> Shop: all(All); }
        channel tellers: Tell;
        entry run(s: Shop) -> All { start k: Tell(extern x, s) via tellers; x -> s.all; return s.all; }";
    let results = outcomes(source, Setup::default());
    assert!(results.len() > 30 && results.iter().all(|result| result.starts_with(r#"{"tree":{""#)), "{results:?}");
}

#[test]
fn outsiders_act_early_or_late_and_talk_to_each_other() {
    let source = "role Shop {}
        protocol Round(Shop, First, Second) { Shop -> First: go(Int); First -> Second: on(Int); Second -> Shop: back(Int); }
        channel rounds: Round;
        entry run(s: Shop, t: Shop) {
            start k: Round(s, extern x, extern y) via rounds;
            s.1 -> x;
            y -> s._;
            s.print(\"back\");
            for t.n in range(0, 50) { t.n; }
            t.print(\"busy\");
        }";
    assert_eq!(scripted(source, |_, _| 0), ["back busy null", "busy back null"]);
}

#[test]
fn an_outsider_takes_a_party_and_hands_one_over() {
    let source = "role Shop {}
        protocol Tell(Teller, Listener) { Teller -> Listener: number(Int); }
        protocol Swap(Shop, Agent) { Shop -> Agent: ours(Tell@Teller); Agent -> Shop: theirs(Tell@Listener); }
        channel agents: Swap;
        entry run(s: Shop) -> Int {
            start swap: Swap(s, extern x) via agents;
            start ours: Tell(s, new l: Shop);
            s delegates ours to x in swap;
            x -> l.first in ours;
            x delegates theirs: Tell(extern y, s) to s in swap;
            y -> s.second in theirs;
            l.first -> s.first;
            return s.(first + second);
        }";
    assert_eq!(scripted(source, |_, _| 21), ["42"]);
}

#[test]
fn an_outsider_that_is_left_waiting_is_reported() {
    let source = |rest: &str| {
        format!(
            "role Shop {{}} protocol Tell(Shop, Boss) {{ Shop -> Boss: report(Int); }} channel bosses: Tell;
            proc tick(t) {{ t.sleep(1s); tick(t); }}
            entry run(s: Shop, t: Shop) {{ t.1 -> s.n; start k: Tell(s, extern x) via bosses; s.n -> x; {rest} }}"
        )
    };
    for (rest, detail) in
        [("", "the project has ended, and leaves an outsider waiting"), ("tick(t);", "some wait for ever, while others go on")]
    {
        let found = Vec::from_iter(outcomes(&source(rest), Setup { script: None, damage: Some(silence) }));
        let note = "main.chor:1:42: the outsider `Boss` waits for a message from party 1 of a session";
        assert_eq!(found, [format!("deadlock: {detail}\n  {note}")]);
    }
    assert!(outcomes(&source("tick(t);"), Setup::default()).iter().all(|outcome| outcome.contains("has not ended after")));
}

#[test]
fn a_script_sends_requests_to_what_is_claimed() {
    let source = "struct Paid { amount: Int, id: Int } role Shop { input paid(Paid) by id; }
        entry run(s: Shop) -> Paid {
            correlate s.id = 700;
            paid -> s.first within 1s else { s.print(\"none\"); }
            paid -> s.second within 1s;
            return s.second;
        }";
    assert_eq!(scripted(source, |name, nth| if name.is_empty() { nth } else { 5 }), [r#"none {"amount":5,"id":700}"#]);
}

#[test]
fn a_served_channel_can_be_called() {
    let accept = "accept k: Quote(extern b, new s: Shop) via wholesale { b -> s.item; s.(item + 100) -> b[price]; }";
    let folder = Folder::with(&[("main.chor", &format!("{QUOTE}{accept}"))]);
    let run = folder.succeed(&["sim", "main.chor", "--call", "wholesale", "--trace"]);
    assert_eq!(run.stdout, "null\n");
    for part in ["the simulator plays the outsiders", "Buyer -> s: ", "s -> Buyer[price(1"] {
        assert!(run.stderr.contains(part), "{}", run.stderr);
    }
    let misfit = folder.chorgen(&["sim", "main.chor", "--call", "wholesale", "--input", r#"{"n": 1}"#]);
    assert!(misfit.stderr.contains("a channel takes no arguments"), "{}", misfit.stderr);
}
