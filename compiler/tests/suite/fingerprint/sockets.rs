//! A rolling upgrade of real binaries: one role is of the old version, and the other of the new.

use serde_json::json;

use crate::open_systems::deployment::{Built, post};
use crate::support::Folder;

const ROLES: [&str; 2] = ["Front", "Back"];

const COMMON: &str = "
    role Front {}
    role Back {}
    proc double(p, n: Int) -> Int { p spawns w: Back; p.n -> w.n; w.(2 * n) -> p.twice; return p.twice; }
    entry unchanged(f: Front, n: Int) -> Int { return double(f, f.n); }";

const OLD: &str = "
    entry sign(f: Front, b: Back, n: Int) -> Int { if f.(n < 0) { b.0 -> f.x; } else { b.1 -> f.x; } return f.x; }
    entry subtract(f: Front, b: Back, n: Int) -> Int { f.n -> b.x; f.3 -> b.y; b.(x - y) -> f.x; return f.x; }
    entry price(f: Front, b: Back, n: Int) -> Int { f.(n * 100) -> b.cents; b.(cents / 100) -> f.x; return f.x; }
    entry shown(f: Front, b: Back, n: Int) -> Int { f.n -> b.n; b.(n + 1) -> f.x; return f.x; }";

const NEW: &str = "
    entry added(b: Back, n: Int) -> Int { return double(b, b.n); }
    entry sign(f: Front, b: Back, n: Int) -> Int { if f.(n >= 0) { b.1 -> f.x; } else { b.0 -> f.x; } return f.x; }
    entry subtract(f: Front, b: Back, n: Int) -> Int { f.3 -> b.y; f.n -> b.x; b.(x - y) -> f.x; return f.x; }
    entry price(f: Front, b: Back, n: Int) -> Int { f.n -> b.euros; b.euros -> f.x; return f.x; }
    entry shown(f: Front, b: Back, n: Int) -> Int { f.n -> b.given; b.(given + 1) -> f.x; return f.(-x); }";

#[test]
fn roles_of_two_versions_give_one_versions_answer_or_503() {
    let runtime = toml::Value::from(concat!(env!("CARGO_MANIFEST_DIR"), "/../runtime"));
    let kept = Folder::with(&[]);
    let binary = |version: usize, role: &str| kept.path(&format!("{role}{version}"));
    let built = [(0, OLD), (1, NEW)].map(|(version, entries)| {
        let built = Built::new("upgraded", &ROLES, &format!("runtime.path = {runtime}"), &format!("{entries}{COMMON}"));
        ROLES.iter().for_each(|role| _ = std::fs::copy(built.binary(role), binary(version, role)).unwrap());
        built
    });
    for (front, back) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let deployment = built[front].start_from(|role| binary(if role == "Front" { front } else { back }, role), &[]);
        let call = |entry: &str| match post(&deployment.url("Front", entry), json!({"n": 10})) {
            (200, result) => Ok(result.as_i64().unwrap()),
            (status, _) => Err(status),
        };
        assert_eq!(["/unchanged", "/shown"].map(call), [Ok(20), Ok([11, -11][front])]);
        let changed = if front == back { [Ok(1), Ok(7), Ok(10)] } else { [Err(503); 3] };
        assert_eq!(["/sign", "/subtract", "/price"].map(call), changed);
    }
}
