use super::*;
use crate::description::{Channel, Role};
use std::time::Duration;

static PROJECT: Project = Project {
    name: "shop",
    version: "0.1.0",
    roles: &[Role { name: "BookStore", variable: "BOOK_STORE", port: 7101, replicas: 1 }],
    roots: &[],
    channels: &[Channel { name: "tv", variable: "TV", urls: &["http://seller:7100/"], served_by: &[] }],
    limits: Limits::DEFAULT,
    origins: &[],
    hosts: &[],
};

fn with_flags(flags: &[&str]) -> Result<Settings, String> {
    let mut values = Values::from([("CHORGEN_LIMIT_GRACE".into(), "1s".into()), ("CHORGEN_TOKEN".into(), String::new())]);
    read_flags(&PROJECT, flags.iter().map(|flag| flag.to_string()), &mut values)?;
    Settings::new(&PROJECT, 0, &values)
}

#[test]
fn the_defaults_come_from_the_manifest() {
    let settings = with_flags(&[]).unwrap();
    assert_eq!(settings.listen.to_string(), "127.0.0.1:7101");
    assert_eq!(settings.peers, [["http://127.0.0.1:7101"]]);
    assert_eq!(settings.channels[0].urls, ["http://seller:7100"]);
    assert!(settings.token.is_none());
}

#[test]
fn a_flag_wins_over_its_variable() {
    let settings = with_flags(&["--limit-grace=2m", "--peer-book-store", "http://a:1, http://b:2/x/"]).unwrap();
    assert_eq!(settings.limits.grace, Duration::from_secs(120));
    assert_eq!(settings.peers, [["http://a:1", "http://b:2/x"]]);
}

#[test]
fn every_limit_can_be_set() {
    for key in limits::KEYS {
        let mut limits = Limits::DEFAULT;
        limits.set(key, "7").or_else(|_| limits.set(key, "7ms")).unwrap();
        assert_ne!(limits, Limits::DEFAULT, "{key}");
    }
}

#[test]
fn only_the_grace_may_be_zero() {
    assert!(with_flags(&["--limit-grace=0s"]).unwrap().limits.grace.is_zero());
    assert!(with_flags(&["--limit-peer-timeout=0s"]).is_err());
}

#[test]
fn a_wrong_setting_is_named() {
    for (flag, wanted) in [
        ("--listen=7100", "CHORGEN_LISTEN must be host:port"),
        ("--peer-book-store=store:7100", "CHORGEN_PEER_BOOK_STORE needs a URL"),
        ("--channel-tv=,", "CHORGEN_CHANNEL_TV has no URL"),
        ("--limit-body-bytes=0", "CHORGEN_LIMIT_BODY_BYTES must be a positive size"),
        ("--limit-deadline=5", "CHORGEN_LIMIT_DEADLINE must be a positive duration"),
        ("--log=inof", "CHORGEN_LOG must be a level"),
        ("--log-format=xml", "CHORGEN_LOG_FORMAT must be"),
        ("--lisen=x", "there is no flag --lisen"),
        ("--token", "--token needs a value"),
    ] {
        let error = with_flags(&[flag]).unwrap_err();
        assert!(error.starts_with(wanted), "{flag}: {error}");
    }
}

#[test]
fn listening_beyond_loopback_needs_a_token_which_is_never_shown() {
    assert!(with_flags(&["--listen=0.0.0.0:1"]).unwrap_err().contains("set CHORGEN_TOKEN"));
    let settings = with_flags(&["--listen=0.0.0.0:1", "--token=sesame"]).unwrap();
    assert!(!format!("{settings:?}").contains("sesame"));
    let token = settings.token.unwrap();
    assert!(token.matches(b"sesame") && !token.matches(b"sesam"));
}

#[test]
fn a_setting_needs_its_feature() {
    for (flag, built) in [
        ("--store=postgres://localhost/shop", cfg!(feature = "store")),
        ("--otlp=http://localhost:4318", cfg!(feature = "otlp")),
        ("--tls-ca=ca.pem", cfg!(feature = "tls")),
        ("--channel-tv=https://seller", cfg!(feature = "tls")),
    ] {
        assert_eq!(with_flags(&[flag]).is_err_and(|error| error.contains("was built without")), !built, "{flag}");
    }
}

#[test]
fn a_misspelt_variable_is_noticed() {
    let names =
        ["CHORGEN_API_TOKN", "CHORGEN_API_TOKEN", "CHORGEN_PEER_BOOK_STORE", "CHORGEN_PEER_BOOKSTORE", "CHORGEN_CACHE", "PATH"];
    assert_eq!(unknown_variables(&PROJECT, names.map(String::from).into_iter()), ["CHORGEN_API_TOKN", "CHORGEN_PEER_BOOKSTORE"]);
}
