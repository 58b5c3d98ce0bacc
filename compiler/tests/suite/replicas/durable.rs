//! Durable instances under simulation, with power cuts and disks that forget what they have not synced.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{Call, random_programs};
use crate::emitted::workspace::{Program, Workspace};
use crate::evidence::seeds;

const SEEDS: u64 = 60;
/// Each sync that is left out must show within this many seeds.
const SEEDS_TO_NOTICE: u64 = 200;
const ORDERS: [(&str, bool); 4] = [("a", false), ("b", true), ("c", false), ("d", true)];

const METHODS: &str = "
    impl stock::Stock for Logic {
        async fn effect(&self, context: &Context, step: String, id: String, detail: String) -> Result<i64> {
            crate::effect(context, step, id, detail).await
        }
    }
    impl bank::Bank for Logic {
        async fn effect(&self, context: &Context, step: String, id: String, detail: String) -> Result<i64> {
            crate::effect(context, step, id, detail).await
        }
    }";

fn order_run(skipped: &Value, seed: u64) -> Value {
    let orders = ORDERS.map(|(id, doomed)| ("order", json!({"id": id, "doomed": doomed})));
    let others =
        [("invoice", json!({"id": "i"})), ("tally", json!({"rounds": 14})), ("lottery", json!({})), ("lottery", json!({}))];
    let calls: Vec<_> = orders.into_iter().chain(others).map(|(entry, arguments)| (entry, arguments.to_string())).collect();
    json!(["orders", calls, [["paid", r#"order_id = "i""#, r#"{"order_id": "i", "amount": 21}"#]], skipped, seed])
}

/// What was lost or doubled in a run of `orders.chor`.
fn audit(report: &Value) -> Vec<String> {
    let (answers, mut faults) = (&report[0]["answers"], Vec::new());
    let mut expect = |holds: bool, fault: &str| faults.extend((!holds).then(|| format!("{fault}: {report}")));
    let effects: Vec<[String; 4]> = serde_json::from_value(report[1].clone()).unwrap();
    let mut calls = BTreeMap::<_, Vec<_>>::new();
    for (number, [id, step, key, detail]) in effects.iter().enumerate() {
        calls.entry((&**id, &**step)).or_default().push((key, detail, number.to_string()));
    }
    expect(calls.values().flatten().map(|call| call.0).collect::<BTreeSet<_>>().len() == calls.len(), "a step has two keys");
    expect(calls.values().all(|all| all.iter().all(|call| call.1 == all[0].1)), "a step ran with other arguments");
    for (position, (id, doomed)) in ORDERS.into_iter().enumerate() {
        let last = |step| calls.get(&(id, step)).and_then(|all| all.last());
        let (Some(reserve), Some(charge)) = (last("reserve"), last("charge")) else {
            expect(false, "an order has lost a step");
            continue;
        };
        expect(*charge.1 == reserve.2, "a reservation ran again after its result was sent");
        expect((last("release").is_some(), last("refund").is_some()) == (doomed, doomed), "the wrong orders are undone");
        let wanted = if doomed { json!({"Err": ["Failed", "Shop", "no carrier"]}) } else { json!({"Ok": charge.2}) };
        expect(answers[position] == wanted, "an order has the wrong answer");
    }
    expect(answers[4]["Ok"] == "42" && answers[5]["Ok"] == "true", "an input or a message is lost or doubled");
    expect(answers[6]["Ok"].is_string() && answers[7]["Ok"].is_string(), "a call or its outcome is lost");
    faults
}

/// A crash may lose an attempt on a frame, and nothing else.
fn is_right(call: &Call, answer: &Value) -> bool {
    let seen = answer["Ok"].as_str().map_or(answer.clone(), |result| serde_json::from_str(result).unwrap());
    let is_loss = ["Lost", "Unavailable", "Broken"].iter().any(|cause| answer["Err"][0] == *cause);
    !answer.is_null() && !is_loss && (call.has_frames || call.allowed.contains(&seen))
}

fn simulate(workspace: &Workspace, runs: &[Value]) -> Vec<Value> {
    workspace.write("calls.json", &json!(runs).to_string());
    workspace.cargo(&["run", "--quiet"]);
    serde_json::from_str(&workspace.read("reports.json")).unwrap()
}

#[test]
fn power_cuts_lose_and_double_nothing_and_every_sync_is_needed() {
    let (source, calls) = random_programs();
    let programs = [
        ("drawn", source.replace("\nentry ", "\n#[durable]\nentry "), ""),
        ("orders", include_str!("orders.chor").into(), METHODS),
    ];
    let programs = programs.map(|(name, source, rust)| Program { name: name.into(), source, rust: rust.into() });
    let workspace = Workspace::with_runner("crashes", &programs, include_str!("durable_runner.rs.in"), &["simulation"]);

    // Two seeds in three go to the orders, whose faults are easier to see.
    let inputs: Vec<_> = calls.iter().map(|call| (&call.entry, &call.input)).collect();
    let run = |seed| if seed / 3 % 3 == 0 { json!(["drawn", inputs, [], null, seed]) } else { order_run(&Value::Null, seed) };
    let mut runs: Vec<_> = seeds(SEEDS).map(run).collect();
    let repeated = runs.len().min(6);
    runs.extend_from_within(..repeated);
    let (reports, mut faults) = (simulate(&workspace, &runs), Vec::new());
    for (run, report) in runs.iter().zip(&reports) {
        let mut found = if run[0] == "orders" { audit(report) } else { Vec::new() };
        let answers = calls.iter().zip(report[0]["answers"].as_array().unwrap()).filter(|_| run[0] == "drawn");
        found.extend(
            answers
                .filter(|(call, answer)| !is_right(call, answer))
                .map(|(call, answer)| format!("{} gives {answer}", call.entry)),
        );
        found.extend((report[0]["leftovers"] != 0).then(|| format!("{} entries are left", report[0]["leftovers"])));
        faults.extend(found.into_iter().map(|fault| format!("seed {}: {fault}", run[4])));
    }
    assert!(faults.is_empty(), "{} faults in {} runs:\n{}", faults.len(), runs.len(), faults[..faults.len().min(12)].join("\n"));
    assert_eq!(reports[..repeated], reports[runs.len() - repeated..], "a seed does not repeat");
    for fault in ["restarts", "forgotten_writes", "outages"] {
        let total: u64 = reports.iter().map(|report| report[0][fault].as_u64().unwrap()).sum();
        println!("{fault}: {total}");
        assert!(total > 0 || runs.len() < SEEDS as usize, "no run has {fault}");
    }

    let before = ["Messages", "Acknowledgements", "Acceptances", "Outcomes", "Methods"].map(|what| json!({"Before": what}));
    for skipped in before.into_iter().chain([json!("Disk")]) {
        let first = (0..SEEDS_TO_NOTICE).find(|seed| !audit(&simulate(&workspace, &[order_run(&skipped, *seed)])[0]).is_empty());
        println!("without the sync {skipped}, the first seed that fails is {first:?}");
        assert!(first.is_some(), "nothing goes wrong without the sync {skipped}");
    }
}
