//! `chorgen freeze`, and what frozen files add to a workspace.

mod conversion;
mod running;
mod text;

use crate::support::{Folder, Run};
use serde_json::json;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

const MANIFEST: &str = "[project]\nname = \"app\"\n";
const PROGRAM: &str = "role Shop {}
role Bank { fn charge(cents: Int) -> Int; fn rate() -> Int; }
role Clock {}
#[durable]
entry pay(s: Shop, b: Bank, cents: Int) -> Int { s.cents -> b.cents; b.charge(cents + 1) -> s.receipt; return s.receipt; }
entry rate(s: Shop, b: Bank, c: Clock) -> Int { b.rate() -> c.rate; c.(rate * 2) -> s.rate; return s.rate; }
";
const SOURCE: &str = "src/main.chor";

fn project(program: &str) -> Folder {
    Folder::with(&[("chorgen.toml", MANIFEST), (SOURCE, program)])
}

fn frozen(program: &str) -> Folder {
    let folder = project(program);
    folder.succeed(&["freeze"]);
    folder
}

fn names_in(folder: &Folder, path: &str) -> Vec<String> {
    let entries = folder.path(path).read_dir().into_iter().flatten();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn assert_fails(run: &Run, message: &str) {
    assert!(run.status == Some(1) && run.stderr.contains(message), "wanted `{message}`: {run:?}");
}

#[test]
fn freezing_writes_a_file_only_for_a_change_of_code() {
    let folder = project(PROGRAM);
    let run = folder.chorgen(&["freeze", "--check"]);
    assert_fails(&run, "run `chorgen freeze`");
    assert_eq!((run.stdout.as_str(), names_in(&folder, "versions").len()), ("pay is not frozen\n", 0));
    folder.succeed(&["freeze"]);
    folder.replace(SOURCE, "role Shop", "/// The front.\nrole   Shop");
    folder.succeed(&["freeze"]);
    assert_eq!(names_in(&folder, "versions"), ["1.chor"]);

    folder.replace(SOURCE, "rate * 2", "rate * 3");
    folder.succeed(&["freeze", "--check"]);
    folder.succeed(&["freeze"]);
    folder.replace(SOURCE, "cents + 1", "cents + 2");
    assert_fails(&folder.chorgen(&["freeze", "--check"]), "not frozen");
    std::fs::remove_file(folder.path("versions/1.chor")).unwrap();
    folder.succeed(&["freeze"]);
    assert_eq!(names_in(&folder, "versions"), ["2.chor", "3.chor"]);
}

#[test]
fn a_build_holds_each_differing_version_once_and_only_where_it_runs() {
    let folder = frozen(PROGRAM);
    folder.succeed(&["generate"]);
    assert!(!folder.path("generated/versions").exists());
    assert_eq!(folder.read("generated/roles/shop/src/frozen.txt"), folder.read("versions/1.chor"));
    assert!(!folder.path("generated/roles/bank/src/frozen.txt").exists());
    let ids = folder.read("generated/roles/bank/src/ids.rs");

    folder.write("versions/2.chor", folder.read("versions/1.chor"));
    folder.replace(SOURCE, "cents + 1", "cents + 2");
    folder.succeed(&["generate"]);
    folder.succeed(&["generate", "--check"]);
    assert_eq!(names_in(&folder, "generated/versions"), ["2"]);
    assert_eq!(names_in(&folder, "generated/versions/2/roles"), ["bank", "shop"]);
    let held = folder.read("generated/versions/2/roles/bank/src/ids.rs");
    assert!(held.contains("PAY_VERSION") && !held.contains("RATE") && held.lines().all(|line| ids.contains(line)), "{held}");
    assert!(folder.read("generated/versions/2/roles/bank/src/positions.rs").contains("versions/2.chor:"));

    std::fs::remove_dir_all(folder.path("versions")).unwrap();
    folder.succeed(&["generate"]);
    assert!(!folder.path("generated/versions").exists() && !folder.read("Cargo.toml").contains("versions"));
}

#[test]
fn a_removed_entry_keeps_its_journals_its_peers_and_its_methods() {
    let folder = frozen(PROGRAM);
    folder.succeed(&["generate"]);
    let deployed = folder.read("deploy/compose.yaml");
    folder.write(SOURCE, "role Shop {}\nrole Bank {}\nrole Clock {}\n");
    let said = folder.succeed(&["generate"]).stderr;
    assert!(said.contains("`Bank::charge_v1`, because versions/1.chor calls `charge`, and the role has lost"), "{said}");
    assert!(said.contains("add this method:\n    async fn charge_v1(&self, context: &Context, cents: i64)"), "{said}");
    assert_eq!(folder.read("deploy/compose.yaml"), deployed);
    assert!(folder.read("generated/roles/bank/Cargo.toml").contains("\"durable\""));
    folder.succeed(&["fix"]);
    assert!(folder.read("roles/bank/src/lib.rs").contains("async fn rate_v1("));
}

#[test]
fn only_a_durable_version_makes_a_loss_an_error() {
    let folder = frozen(PROGRAM);
    folder.write(SOURCE, PROGRAM.split("entry rate").next().unwrap().replace("role Clock {}", ""));
    assert!(folder.succeed(&["generate"]).stderr.contains("the role `Clock` is gone, but `rate` of versions/1.chor needs it"));
    assert!(!folder.path("generated/versions").exists());
    folder.write(SOURCE, "role Shop {}\nrole Clock {}\nentry one(s: Shop) -> Int { return s.1; }\n");
    let run = folder.chorgen(&["check", "--format", "json"]);
    let first: serde_json::Value = serde_json::from_str(run.stdout.lines().next().unwrap()).unwrap();
    assert_eq!((run.status, &first["kind"], &first["file"]), (Some(1), &json!("version"), &json!("versions/1.chor")));
    assert_fails(&folder.chorgen(&["generate"]), "the role `Bank` is gone");
    folder.succeed(&["sim", "--call", "one"]);
}

#[test]
fn frozen_files_are_no_sources() {
    let folder = Folder::with(&[("chorgen.toml", &format!("{MANIFEST}sources = [\".\"]\n")), ("main.chor", PROGRAM)]);
    folder.succeed(&["freeze"]);
    folder.replace("versions/1.chor", "role Shop", "role   Shop");
    let before = folder.read("versions/1.chor");
    for command in [&["generate"][..], &["fmt"], &["fmt", "versions/1.chor"], &["check"]] {
        folder.succeed(command);
    }
    assert_eq!(folder.read("versions/1.chor"), before);
}

#[test]
fn a_file_that_is_not_as_it_was_written_is_refused() {
    let folder = frozen(PROGRAM);
    let text = folder.read("versions/1.chor");
    for (changed, message) in [
        (text.replace("cents + 1", "cents + 2"), "does not compile to the versions that it states"),
        (text.replace("#[durable]", ""), "does not compile to the versions that it states"),
        (text[..text.len() - 9].to_owned(), "does not compile"),
        (text.replace("frozen 1", "frozen 2"), "has format 2, and this chorgen reads up to format 1"),
        (format!("{text}//: dependency far 7\n"), "no such package"),
        (format!("{text}//: surprise\n"), "has no meaning here"),
        (text.replace("//: package app", ""), "has no meaning here"),
        (format!("{text}{}", "//: package p\n".repeat(5000)), "has 5001 packages"),
        (PROGRAM.to_owned(), "does not begin as a frozen program does"),
        (String::new(), "does not begin as a frozen program does"),
    ] {
        folder.write("versions/1.chor", changed);
        assert_fails(&folder.chorgen(&["freeze", "--check"]), message);
    }
    folder.write("versions/1.chor", b"\x1f\x8b");
    assert_fails(&folder.chorgen(&["check"]), "cannot read `versions/1.chor`: it is compressed");
    folder.write("versions/1.chor", text.replace('\n', "\r\n"));
    folder.write("versions/notes.md", "Retire 1 in May.");
    folder.succeed(&["freeze", "--check"]);
    folder.write("versions/old.chor", text);
    assert_fails(&folder.chorgen(&["check"]), "its name must be a number");
}

/// Runs `freeze --from` against a server that gives these versions to the right token.
fn recover(folder: &Folder, versions: serde_json::Value) -> Run {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, body) = (listener.accept().unwrap().0, json!({ "versions": versions }).to_string());
        let head: Vec<_> = BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        assert!(head[0].starts_with("GET /-/versions ") && head.contains(&"authorization: Bearer secret".into()), "{head:?}");
        write!(stream, "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}", body.len()).unwrap();
    });
    let output = folder.command(&["freeze", "--from", &url]).env("CHORGEN_TOKEN", "secret").output().unwrap();
    Run { status: output.status.code(), stdout: String::new(), stderr: String::from_utf8(output.stderr).unwrap() }
}

#[test]
fn a_recovered_source_must_compile_to_the_version_that_it_claims() {
    let text = frozen(PROGRAM).read("versions/1.chor");
    let version = text.split("//: version pay ").nth(1).unwrap()[..16].to_owned();
    let row = |version: &str, instances: u64, source: &str| json!({ "entry": "pay", "version": version, "instances": instances, "runnable": false, "source": source });
    let folder = project("role Broken {");
    for (row, message) in [
        (row("00000000000000aa", 1, &text), "compiles to another version"),
        (row(&version, 1, &text.replace("cents + 1", "cents + 2")), "does not compile to the versions"),
        (row(&version, 1, &format!("{text}// \u{1b}[2J\n")), "has a control character"),
        (row(&version, 1, "<html>"), "does not begin as"),
        (row(&version, 1, ""), "has no source"),
        (row("../\u{1b}", 1, &text), "../\\u{1b} of `pay`"),
        (json!(7), "did not answer as a role"),
    ] {
        assert_fails(&recover(&folder, json!([row])), message);
    }
    assert_eq!(recover(&folder, json!([row(&version, 0, &text)])).status, Some(0));
    assert!(!folder.path("versions").exists());
    for _ in 0..2 {
        assert_eq!(recover(&folder, json!([row(&version, 2, &text), row(&version, 2, &text)])).status, Some(0));
        assert_eq!((names_in(&folder, "versions"), folder.read("versions/1.chor")), (vec!["1.chor".to_owned()], text.clone()));
    }
}
