//! JSON as it is written: services give the right value, and the simulator gives the same answer or the same refusal.

use std::sync::LazyLock;

use chorgen::sim::{Options, SetupError, Simulation};
use fastrand::Rng;
use serde_json::{Value, json};

use super::deployment::{Built, Deployment, eventually, get, post_async};
use crate::support::{compile, deep};

const PROGRAM: &str = concat!(include_str!("patch.chor"), include_str!("values.chor"));

static VALUES: LazyLock<Built> = LazyLock::new(|| Built::new("open-values", &["Desk", "Back"], "", PROGRAM));
static RECORD: LazyLock<Built> = LazyLock::new(|| {
    Built::new("open-record", &["Record"], "", concat!(include_str!("patch.chor"), include_str!("record.chor")))
});

/// The status, with the text of the result or else the problem's detail. An empty key is none.
fn send(url: &str, key: &str, body: &str) -> (u16, String) {
    static CLIENT: LazyLock<reqwest::blocking::Client> =
        LazyLock::new(|| reqwest::blocking::Client::builder().no_proxy().build().unwrap());
    let response = CLIENT.post(url).header("idempotency-key", key).body(body.to_owned()).send().unwrap();
    let (status, text) = (response.status().as_u16(), response.text().unwrap());
    let detail = || serde_json::from_str::<Value>(&text).unwrap()["detail"].as_str().unwrap().to_owned();
    (status, if status < 400 { text } else { detail() })
}

/// Makes each call in both ways, and gives the outcomes.
fn alike(desk: &Deployment, calls: &[(&str, String)]) -> Vec<(u16, String)> {
    deep(|| {
        let (_, compiled) = compile(PROGRAM);
        let outcome = |(position, (entry, body)): (usize, &(&str, String))| {
            let simulation =
                Simulation::new(&compiled.program, compiled.projection.as_ref().unwrap(), entry, body, Options::default());
            let simulated = match simulation.map(|simulation| simulation.run(1).result) {
                Ok(Ok(result)) => (200, result),
                Ok(Err(problem)) => (500, problem.detail),
                Err(SetupError::Input { cause, .. }) => (400, cause),
                Err(other) => panic!("{other}"),
            };
            let url = desk.url("Desk", &format!("/{entry}"));
            assert_eq!(send(&url, "", body), simulated, "{entry} {body}");
            // A digest meets a fault of syntax before the type meets another.
            let keyed = send(&url, &position.to_string(), body);
            assert!(
                keyed == simulated || (simulated.0 == 400 && keyed.1.contains("not valid JSON")),
                "{entry} {body}: {keyed:?}"
            );
            simulated
        };
        calls.iter().enumerate().map(outcome).collect()
    })
}

#[test]
fn each_awkward_body_has_its_right_value() {
    let cases = [
        ("whole", r#"{"v": 5.0}"#, 200, "5"),
        ("whole", r#"{"v": 1e3}"#, 200, "1000"),
        ("whole", r#"{"v": -0}"#, 200, "0"),
        ("whole", r#"{"v": 9007199254740993e0}"#, 200, "9007199254740993"),
        ("whole", r#"{"v": 1.0000000000000000001e0}"#, 400, "`v`: invalid type"),
        ("whole", r#"{"v": 1, "a": "\ud83d", "\ud83d": 1e999}"#, 200, "1"),
        ("whole", "", 400, "`v`: missing field"),
        ("beside", r#"{"n": 5.0, "x": -0.0, "j": [1.0, 1e3]}"#, 200, r#""[-0.0,[1.0,1000.0]]""#),
        ("any", r#"{"v": 18446744073709551615}"#, 200, r#"[18446744073709551615,"18446744073709551615"]"#),
        ("any", r#"{"v": 18446744073709551617}"#, 400, "`v`: invalid value"),
        ("any", r#"{"v": {"$serde_json::private::RawValue": "[1]"}}"#, 200, r#"[{"$serde_json::private::RawValue":"[1]"},"#),
        ("any", r#"{"v": {"$serde_json::private::RawValue": 1}}"#, 200, r#"[{"$serde_json::private::RawValue":1},"#),
        ("any", r#"{"v": {"$serde_json::private::Number": "1"}}"#, 200, r#"[{"$serde_json::private::Number":"1"},"#),
        ("equal", r#"{"v": [[0.0], [-0.0]]}"#, 200, "[true,true]"),
        ("points", r#"{"v": [[1, 2]]}"#, 400, "`v[0]`: invalid type: a list, expected an object"),
        ("equal", r#"{"v": [1, 2, 3]}"#, 400, "`v`: invalid length, expected a list of 2 items"),
        ("real", r#"{"v": 1e999}"#, 400, "`v`: invalid value"),
        ("maps", r#"{"v": {"one": {}}}"#, 400, "`v`: invalid value: key \"one\""),
        ("shape", r#"{"v": 1}"#, 400, "`v`: invalid type"),
    ];
    let outcomes = alike(&VALUES.start(&[]), &cases.map(|(entry, body, ..)| (entry, body.to_owned())));
    for ((_, body, status, right), (found, text)) in cases.into_iter().zip(outcomes) {
        let whole = status == 200 && !right.ends_with(',');
        assert!(found == status && if whole { text == right } else { text.starts_with(right) }, "{body}: {found} {text}");
    }
}

/// Each capital stands for one of its spellings. The last ones are wrong, or are so for most types.
const SPELLINGS: [(char, &str); 9] = [
    (
        'I',
        "0 1 2 3 4 5 6 -1 -0 5.0 1e3 20E-1 9007199254740993e0 9223372036854775807 -9223372036854775808 9223372036854775808 0.5",
    ),
    ('F', "I 0.0 -0.0 1.0 0.1 0.10000000000000001 1e308 5e-324 1e-999 0.1234567890123456789012 18446744073709551617 1e999"),
    ('S', r#""" "12" "-1e3" "größe" "\u0031" "\ud83d\ude00\n" "aGk=" "$serde_json::private::RawValue" "\ud83d""#),
    ('J', "F F S null true [] {} [J] [J,J] {S:J} {S:J,S:J}"),
    ('P', r#"{"x":I} {"y":F,"x":I} {"x":I,"y":null,S:J} {"\u0078":I} {"x":I,"x":I} {} [I,F]"#),
    ('H', r#""Dot" {"Dot":null} {"Circle":F} {"Box":[I,I]} {"Group":[H,H]} {"Group":[]} "Circle" {"Box":[I]} {"Dot":J,S:J} S"#),
    ('K', r#""0" "1" "7" "250" "\u0031" "-1" "I""#),
    ('M', r#"{} {"Left":{"true":{K:null,K:false}}} {"Right":{"false":{K:true}},"Left":{}} {"Left":{S:{}}} {S:{}}"#),
    ('X', r#"{"Ok":H} {"Ok":H} {"Ok":H} {"Err":null} "Ok""#),
];

fn spell(random: &mut Rng, pattern: &str) -> String {
    let mut letters = pattern.chars().peekable();
    let mut text = String::new();
    while let Some(letter) = letters.next() {
        let alone = !letters.peek().is_some_and(|next| next.is_alphanumeric());
        match SPELLINGS.iter().find(|(capital, _)| alone && *capital == letter) {
            Some((_, all)) => {
                let chosen = if random.u8(..40) == 0 { "J" } else { random.choice(all.split(' ').collect::<Vec<_>>()).unwrap() };
                text += &spell(random, chosen);
            }
            None => text.push(letter),
        }
    }
    text
}

#[test]
fn the_simulator_and_the_services_agree_on_random_bodies() {
    let entries = [
        ("whole", "F"),
        ("real", "F"),
        ("any", "J"),
        ("texts", r#"[S, "aGk="]"#),
        ("texts", "[S, S]"),
        ("points", "[P, P]"),
        ("shape", "X"),
        ("maps", "{K: M, K: M}"),
        ("equal", "[F, F]"),
        ("compute", "[I, I, I, F, S]"),
        ("compute", "[I, I, 250, F, S]"),
    ];
    let mut random = Rng::with_seed(11);
    let mut call = |(entry, value): &(&'static str, &str)| {
        let mut body = spell(&mut random, &format!(r#"{{S: J, "v": {value}}}"#));
        let at = random.usize(..body.len() * 10);
        if at < body.len() && body.is_char_boundary(at) {
            body.remove(at);
        }
        (*entry, body)
    };
    let calls: Vec<_> = entries.iter().cycle().take(1100).map(&mut call).collect();
    let outcomes = alike(&VALUES.start(&[]), &calls);
    let counts = [200, 400, 500].map(|status| outcomes.iter().filter(|outcome| outcome.0 == status).count());
    assert!(counts.iter().all(|&count| count > 20), "{counts:?}");
}

#[test]
fn a_key_that_comes_again_with_another_number_is_refused() {
    let desk = VALUES.start(&[]);
    let call = |body| send(&desk.url("Desk", "/whole"), "once", body);
    assert_eq!(call(r#"{"v": 9007199254740992.0, "a": 1}"#), (200, "9007199254740992".into()));
    assert_eq!(call(r#"{"a":1,"v":9007199254740992.0}"#).0, 200);
    assert_eq!(call(r#"{"v": 9007199254740993.0, "a": 1}"#).0, 422);
}

#[test]
fn an_input_reaches_its_claim_as_it_was_written() {
    let desk = VALUES.start(&[]);
    let result = post_async(&desk.url("Desk", "/collect"), json!({"id": 9007199254740993i64}));
    let pay = |order| {
        let body = format!(r#"{{"order": {order}, "x": -0.0, "j": [1.0], "a": "\ud83d", "b": 1e999}}"#);
        send(&desk.url("Desk", "/paid"), "", &body).0
    };
    assert_eq!([pay("9007199254740992e0"), pay("1.5")], [404, 400]);
    eventually(|| (pay("9007199254740993e0") == 202).then_some(()));
    assert_eq!(get(&desk.url("Desk", &result)), (200, json!(r#"{"order":9007199254740993,"x":-0.0,"j":[1.0]}"#)));
}

#[test]
fn some_of_none_reaches_another_project_and_a_plain_client_sees_null() {
    let record = RECORD.start(&[]);
    let desk = VALUES.start(&[("CHANNEL_RECORDS", &record.url("Record", ""))]);
    assert_eq!(send(&desk.url("Desk", "/patch"), "", ""), (200, "true".into()));

    let echo = |members: &str| {
        let url = super::open(&record, "Record", "records")["parties"]["Record"].as_str().unwrap().to_owned();
        let (status, detail) = send(&url, "", &format!(r#"{{"seq": 0.0, "op": "change", {members}}}"#));
        if status == 202 { get(&format!("{url}?seq=0")).1 } else { json!(detail) }
    };
    assert_eq!(
        echo(r#""value": [null, [null], 9007199254740993e0]"#),
        json!({"seq": 0, "op": "seen", "value": [null, [null], 9007199254740993i64]})
    );
    assert_eq!(
        echo(r#""value": [null, [], 1], "exact": [[null], [], 1]"#),
        json!({"seq": 0, "op": "seen", "value": [null, [], 1], "exact": [[null], [], 1]})
    );
    assert!(echo(r#""value": [1, [], 1], "exact": [1, [], 1]"#).as_str().unwrap().contains("a list of 1 item"));
}
