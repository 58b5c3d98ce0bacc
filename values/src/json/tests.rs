use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

use super::*;
use crate::{Duration, Json, Map};

#[derive(Debug, Deserialize, PartialEq)]
struct Order {
    items: Vec<Item>,
}

#[derive(Debug, Deserialize, PartialEq)]
struct Item {
    price: i64,
}

fn read<T: DeserializeOwned>(text: &str) -> Result<T, Invalid> {
    parse(text.as_bytes())
}

#[test]
fn an_error_names_the_field() {
    let field = |text: &str| read::<Order>(text).unwrap_err().field;
    assert_eq!(field(r#"{"items": [{"price": 1}, {"price": "2"}]}"#), "items[1].price");
    assert_eq!(field(r#"{"items": [{}]}"#), "items[0].price");
    assert_eq!(field("{}"), "items");
    assert_eq!(field(r#"{"items": []} x"#), "");
}

#[test]
fn an_error_speaks_of_json_and_not_of_rust() {
    assert!(read::<i64>("true").unwrap_err().reason.ends_with("expected a 64-bit integer"));
    assert!(read::<Duration>(r#""5s""#).unwrap_err().reason.ends_with("milliseconds"));
    assert!(read::<Result<i64, ()>>(r#""Ok""#).unwrap_err().reason.contains("written as an object"));
}

#[test]
fn a_list_is_no_struct_at_any_depth() {
    assert_eq!(read::<Order>(r#"{"items": [[1]]}"#).unwrap_err().field, "items[0]");
    type Nested = (Option<Result<Item, ()>>,);
    assert_eq!(read::<Nested>(r#"[{"Ok": {"price": 1}}]"#), Ok((Some(Ok(Item { price: 1 })),)));
    assert_eq!(read::<Nested>(r#"[{"Ok": [1]}]"#).unwrap_err().field, "[0].Ok");
}

#[test]
fn an_error_does_not_repeat_a_long_value() {
    assert!(read::<Order>(&format!(r#"{{"items": "{}"}}"#, "é".repeat(10_000))).unwrap_err().reason.len() < 1000);
}

#[test]
fn an_int_is_exact_however_it_is_spelt() {
    let found = read("[5.0, -0, -0.00, 1.5e3, 9007199254740993e0, 0e99999999999999999999, 100E-2, -9.223372036854775808e+18]");
    assert_eq!(found, Ok(vec![5, 0, 0, 1500, 9007199254740993, 0, 1, i64::MIN]));
    let wrong = "5.5 1e-1 1e19 5. 05.0 05 - 1e-999 1e99999999999999999999 9223372036854775808 1.0000000000000000001e0";
    wrong.split(' ').for_each(|text| assert!(read::<i64>(text).is_err(), "{text}"));
    for key in ["1.0", "01", "+1", "-0", " 1", ""] {
        assert!(read::<Map<i64, ()>>(&format!(r#"{{"{key}": null}}"#)).is_err(), "{key}");
    }
}

#[test]
fn a_json_value_keeps_each_number_or_is_refused() {
    let again = |text: &str| read::<Json>(text).ok().map(|json| write(&json).unwrap());
    for same in ["18446744073709551615", "-9223372036854775808", "-0.0", "0.30000000000000004", "5e-324"] {
        assert_eq!(again(same).as_deref(), Some(same));
    }
    for (text, float) in
        [("1e3", 1e3), ("100000000000000000000", 1e20), ("0.10000000000000001", 0.1), ("2.5000000000000000000", 2.5)]
    {
        assert_eq!(read(text), Ok(Json(float.into())));
    }
    let lost = "18446744073709551616 -9223372036854775809 9007199254740993.0 0.12345678901234567890123 1e-999 1e999 3e-324";
    lost.split(' ').for_each(|text| assert_eq!(again(text), None, "{text}"));
}

#[test]
fn a_float_that_is_not_finite_is_not_written() {
    assert_eq!(write(&[Some((1, f64::NAN))]), Err("NaN is no Float".into()));
}

#[test]
fn a_message_tells_each_some_from_none() {
    type Patch = (Vec<Option<Option<i64>>>, Option<()>, Option<Json>);
    let patch: Patch = (vec![None, Some(None), Some(Some(1))], Some(()), Some(Json::default()));
    let text = write_message(&patch).unwrap();
    assert_eq!(text, r#"[[null,null,1],null,null],"exact":[[null,[null],[[1]]],[null],[null]]"#);
    assert_eq!(parse_message(text.as_bytes()), Ok(patch));
    assert_eq!(write_message(&(Some(vec![None::<i64>]), ())).unwrap(), "[[null],null]");
}

#[test]
fn a_member_is_set_and_nothing_else_changes() {
    let set = |text: &str| parse::<Raw<'_>>(text.as_bytes()).unwrap().with_member("a", &1.into());
    assert_eq!(set(r#" {"b": 1e999, "\u0061": [2] } "#).unwrap(), r#"{"b": 1e999, "\u0061": 1 }"#);
    assert_eq!([set("{ }"), set(r#"{"b":2}"#), set("[]")], [Some(r#"{"a":1 }"#.into()), Some(r#"{"a":1,"b":2}"#.into()), None]);
}

#[test]
fn different_numbers_have_different_canonical_texts() {
    let numbers = "9007199254740992.0 9007199254740993.0 18446744073709551616 18446744073709551617 0.0 1e-999 1e999 2e999";
    let texts: std::collections::BTreeSet<_> =
        numbers.split(' ').map(|text| canonical(text.as_bytes(), Numbers::Exact).unwrap()).collect();
    assert_eq!(texts.len(), 8);
}

#[test]
fn brackets_in_strings_do_not_count_as_depth() {
    assert!(within_depth(br#"[["[[[\"[[[", []], []]"#, 3));
    assert!(!within_depth(br#"["\\", [[[]]]]"#, 3));
}

fn any_text(random: &mut fastrand::Rng, depth: usize) -> String {
    let string = |random: &mut fastrand::Rng| {
        let pieces =
            ["a", "b", "é", "😀", "eight ch", "\x7f", r"\n", r"\/", r#"\""#, r"\\", r"\u0061", r"\u0000", r"\uD83D\ude00"];
        format!("\"{}\"", (0..random.usize(..4)).map(|_| pieces[random.usize(..pieces.len())]).collect::<String>())
    };
    let count = random.usize(..4);
    match random.usize(..if depth == 0 { 5 } else { 9 }) {
        0 => ["null", "true", "false", "0", "-0", "1.50", "2E+3"][random.usize(..7)].into(),
        1 => (random.i64(..) >> random.u32(..64)).to_string(),
        2 => format!("{:e}", f64::from_bits(random.u64(..f64::INFINITY.to_bits()))),
        3 => format!("{:.16e}", random.f64()),
        4 => string(random),
        5 | 6 => format!("[{}]", (0..count).map(|_| any_text(random, depth - 1)).collect::<Vec<_>>().join(" ,")),
        _ => {
            let members = (0..count).map(|_| format!("{} :\n{}", string(random), any_text(random, depth - 1)));
            format!("{{{} }}", members.collect::<Vec<_>>().join(","))
        }
    }
}

/// Stored digests are of the text that serde_json writes for its own tree.
#[test]
fn the_reader_and_the_canonical_text_agree_with_serde_json() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let text = any_text(&mut random, 3);
        let tree: Value = serde_json::from_str(&text).unwrap();
        assert_eq!(canonical(text.as_bytes(), Numbers::Rounded).unwrap(), tree.to_string().as_bytes(), "{text}");
        assert_eq!(read(&text), Ok(Json(tree)), "{text}");

        let (mut damaged, signs) = (text.into_bytes(), b"\"\\,:[]{}0-+.eu \n\x1f");
        let at = random.usize(..damaged.len());
        damaged.splice(at..at + random.usize(..2), random.bool().then(|| signs[random.usize(..signs.len())]));
        let valid = str::from_utf8(&damaged).is_ok() && serde_json::from_slice::<IgnoredAny>(&damaged).is_ok();
        let shown = String::from_utf8_lossy(&damaged);
        assert_eq!(
            (parse::<IgnoredAny>(&damaged).is_ok(), canonical(&damaged, Numbers::Exact).is_ok()),
            (valid, valid),
            "{shown}"
        );
        match parse::<Json>(&damaged) {
            Ok(Json(tree)) => assert_eq!(serde_json::from_slice::<Value>(&damaged).ok(), Some(tree), "{shown}"),
            Err(invalid) => assert!(!(valid && invalid.reason.contains("valid JSON")), "{shown}"),
        }
    }
}
