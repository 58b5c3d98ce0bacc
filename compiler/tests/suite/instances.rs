//! `chorgen instances`, against stand-ins for roles. `run.rs` has it with real ones.

use crate::support::{Folder, Run};
use serde_json::{Value, json};
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};

const ID: &str = "0123456789abcdef0123456789abcdef";

/// A server on loopback that gives the answers in turn, and then the last again.
struct StandIn {
    port: u16,
    url: String,
    heard: Receiver<String>,
}

impl StandIn {
    fn new(answers: &[(u16, Value)]) -> StandIn {
        let (listener, (tell, heard), answers) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel(), answers.to_vec());
        let port = listener.local_addr().unwrap().port();
        std::thread::spawn(move || {
            for (turn, mut stream) in listener.incoming().flatten().enumerate() {
                let head: Vec<_> =
                    BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
                let token = head.iter().find_map(|line| line.strip_prefix("authorization: Bearer ")).unwrap_or("none");
                tell.send(head[0].replace("HTTP/1.1", token)).unwrap();
                let (status, body) = &answers[turn.min(answers.len() - 1)];
                write!(stream, "HTTP/1.1 {status} \r\nlocation: /elsewhere\r\nconnection: close\r\n\r\n{body}").unwrap();
            }
        });
        StandIn { port, url: format!("http://127.0.0.1:{port}"), heard }
    }

    /// The method, the target and the token of each request since the last look.
    fn heard(&self) -> Vec<String> {
        self.heard.try_iter().collect()
    }
}

fn instances(folder: &Folder, arguments: &str) -> Run {
    let output = folder.command(&["instances"]).args(arguments.split_whitespace()).env("CHORGEN_TOKEN", "mine").output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

fn page(id: &str, since: u64, next: Value) -> (u16, Value) {
    let instance = json!({"id": id, "entry": "order", "version": "00ff", "state": "waiting", "since": since, "durable": true});
    let version = json!({"entry": "order", "version": "00ff", "instances": 2, "runnable": false});
    (200, json!({"role": "Shop", "instances": [instance], "next": next, "versions": [version]}))
}

#[test]
fn the_list_follows_pages_up_to_its_limit_and_counts_versions() {
    let (folder, pages) =
        (Folder::with(&[]), [page("a", 951_868_799_999, json!("a")), page("b", 1_767_225_600_000, Value::Null)]);
    let role = StandIn::new(&pages);
    let listed = instances(&folder, &format!("--url {}/base/ --entry a&b --state waiting --all", role.url));
    let expected = "
  ID  ENTRY  VERSION  STATE    SINCE                     REASON
  a   order  00ff     waiting  2000-02-29T23:59:59.999Z
  b   order  00ff     waiting  2026-01-01T00:00:00.000Z

  ENTRY  VERSION  INSTANCES  RUNNABLE
  order  00ff     2          no
";
    assert_eq!(listed.stdout, format!("Shop at {}/base{expected}", role.url), "{listed:?}");
    let asked = |after| format!("GET /base/-/instances?entry=a%26b&state=waiting&{after}limit=1000 mine");
    assert_eq!(role.heard(), [asked(""), asked("after=a&")]);

    let role = StandIn::new(&pages[..1]);
    let first = instances(&folder, &format!("--url {} --limit 1", role.url));
    assert!(first.status == Some(0) && first.stderr.contains("--after a\n"), "{first:?}");
    assert_eq!(role.heard(), ["GET /-/instances?limit=1 mine"]);
    assert!(instances(&folder, &format!("--url {} --all", role.url)).stderr.contains("repeats a page"));
}

#[test]
fn each_subcommand_takes_the_url_on_either_side() {
    let (folder, role) = (Folder::with(&[]), StandIn::new(&[(202, json!({}))]));
    for (verb, kind, id) in
        [("cancel", "instances", ID), ("resume", "instances", ID), ("kill", "instances", ID), ("forget", "partitions", &ID[..16])]
    {
        for line in [format!("--url {} {verb} {id}", role.url), format!("{verb} {id} --url {}", role.url)] {
            assert_eq!(instances(&folder, &line).status, Some(0), "{line}");
            assert_eq!(role.heard(), [format!("POST /-/{kind}/{id}/{verb} mine")]);
        }
    }
    for wrong in ["kill ..", "show", "--state asleep", "--limit 0", &format!("forget {ID}"), &format!("--entry order kill {ID}")]
    {
        assert_eq!(instances(&folder, &format!("--url {} {wrong}", role.url)).status, Some(2), "{wrong}");
    }
    for wrong in ["", &format!("--url localhost:{}", role.port), &format!("--url http://me:secret@127.0.0.1:{}", role.port)] {
        assert_eq!(instances(&folder, wrong).status, Some(2), "{wrong}");
    }
    assert!(role.heard().is_empty());
}

#[test]
fn no_answer_steers_the_terminal_or_moves_the_token() {
    let (folder, text) = (Folder::with(&[]), "\u{1b}]0;x\u{7}\r\u{9b}2J\u{202e}é");
    let step = json!({"step": text, "time": u64::MAX, "source": text, "value": text});
    let process = json!({"process": text, "waits_for": text, "source": text, "history": [step]});
    let one =
        json!({"id": text, "entry": text, "version": text, "state": text, "since": 0, "reason": text, "processes": [process]});
    let version = json!({"entry": text, "version": text, "instances": 1, "runnable": true});
    let cases = [
        ("--limit 1".into(), 200, json!({"role": text, "instances": [one], "next": text, "versions": [version]})),
        (format!("show {ID} --values"), 200, one),
        (format!("cancel {ID}"), 409, json!({"detail": text})),
        (format!("cancel {ID}"), 307, json!({"detail": text})),
        (String::new(), 200, json!({"role": "Shop", "instances": text})),
    ];
    for (position, (arguments, status, answer)) in cases.into_iter().enumerate() {
        let role = StandIn::new(&[(status, answer)]);
        let run = instances(&folder, &format!("--url {} {arguments}", role.url));
        let all = format!("{}{}", run.stdout, run.stderr);
        assert!(
            all.contains(r"\u{1b}]0;x\u{7}\r\u{9b}2J\u{202e}é") && !all.contains(['\u{1b}', '\r', '\u{9b}', '\u{202e}']),
            "{all}"
        );
        assert_eq!((run.status, role.heard().len()), (Some(i32::from(position > 1)), 1), "{run:?}");
    }
}

#[test]
fn the_token_of_a_run_goes_only_to_its_roles_while_it_lasts() {
    let [first, second, other] = [404, 202, 202].map(|status| StandIn::new(&[(status, json!({}))]));
    let run = json!({"token": "made-up", "roles": [["A", first.port], ["B", second.port]]});
    let folder = Folder::with(&[("chorgen.toml", ""), (".chorgen/run.json", &run.to_string())]);
    let running = File::open(folder.path(".chorgen/run.json")).unwrap();
    running.lock_shared().unwrap();
    let kill = |url: &str| instances(&folder, &format!("kill {ID} {url}")).status;
    let sent = |token| [format!("POST /-/instances/{ID}/kill {token}")];

    assert_eq!(kill(""), Some(0));
    assert_eq!([first.heard(), second.heard()], [sent("made-up"), sent("made-up")]);
    assert_eq!((kill(&format!("--url http://localhost:{}", first.port)), first.heard()), (Some(1), sent("made-up").into()));
    assert_eq!((kill(&format!("--url {}", other.url)), other.heard()), (Some(0), sent("mine").into()));

    running.unlock().unwrap();
    assert_eq!(kill(""), Some(2));
    assert_eq!((kill(&format!("--url {}", second.url)), second.heard()), (Some(0), sent("mine").into()));
}
