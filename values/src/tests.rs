use serde::Serialize;
use serde::de::DeserializeOwned;

use super::arithmetic::*;
use super::builtins::*;
use super::*;

fn reads_back<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(value: T, json: &str) {
    assert_eq!(serde_json::to_string(&value).unwrap(), json);
    assert_eq!(serde_json::from_str::<T>(json).unwrap(), value);
    assert_eq!(json::write(&value).unwrap(), json);
    assert_eq!(json::parse::<T>(json.as_bytes()).unwrap(), value);
}

#[test]
fn values_have_their_documented_json_form() {
    reads_back(Bytes::from("hi"), r#""aGk=""#);
    reads_back(Duration::from_millis(250), "250");
    reads_back(Json(serde_json::json!({"a": [1.5]})), r#"{"a":[1.5]}"#);
    reads_back(Map::from([(-1, true), (10, false)]), r#"{"-1":true,"10":false}"#);
    reads_back(Map::from([("\"".to_string(), ())]), r#"{"\"":null}"#);
    reads_back(Map::from([(Duration::from_millis(5), Map::from([(Bytes::from("hi"), 1)]))]), r#"{"5":{"aGk=":1}}"#);
    assert_eq!(show(&Map::from([((1, "a"), 2)])).ok().unwrap(), r#"{"[1,\"a\"]":2}"#);
    assert!(serde_json::from_str::<Duration>("-1").is_err() && serde_json::from_str::<Bytes>(r#""a""#).is_err());
}

#[test]
fn arithmetic_fails_at_the_edges_of_each_type() {
    let second = Duration::from_millis(1000);
    assert_eq!((divide(-7, 2).ok(), remainder(-7, 2).ok()), (Some(-3), Some(-1)));
    assert_eq!((truncate(i64::MIN as f64).ok(), truncate(i64::MAX as f64).ok()), (Some(i64::MIN), None));
    assert!([add(i64::MAX, 1), divide(i64::MIN, -1), remainder(1, 0), abs(i64::MIN)].iter().all(Result::is_err));
    assert!([multiply(f64::MAX, 2.0), divide(0.0, 0.0), parse_float("inf")].iter().all(Result::is_err));
    assert!([subtract(Duration::default(), second), scale(second, -1), split(second, 0)].iter().all(Result::is_err));
}

#[test]
fn bytes_that_nothing_shares_grow_in_place() {
    let (mut all, mut moves) = (Bytes::default(), 0);
    for _ in 0..10_000 {
        let before = all.as_ptr();
        all += &Bytes::from("abc");
        moves += usize::from(all.as_ptr() != before);
    }
    assert!(all.len() == 30_000 && moves < 40, "{moves} moves");
}

#[cfg(feature = "recursion")]
#[test]
fn a_long_chain_is_compared_sent_and_dropped_without_overflowing_the_stack() {
    #[derive(Clone, Debug, PartialEq, Serialize, serde::Deserialize)]
    struct Chain(Option<Boxed<Chain>>);
    let chain = |length: usize| (0..length).fold(Chain(None), |rest, _| Chain(Some(rest.into())));
    assert!(chain(100_000) == chain(100_000));
    assert!(show(&chain(recursion::DEPTH)).is_ok() && show(&chain(recursion::DEPTH + 1)).is_err());
    assert!(postcard::from_bytes::<Chain>(&vec![1; 1_000_000]).is_err());
}
