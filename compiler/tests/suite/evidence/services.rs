//! Generated services agree with the reference. Many random programs make one project, which is built once.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::time::Duration;

use serde_json::{Value, json};

use super::{Behaviour, behaviours, seeds};
use crate::generator::{Generated, Options, PRELUDE, generate};
use crate::support::Folder;

const PROGRAMS: u64 = 12;
const CALLS: usize = 4;

/// `chorgen run` takes its roles with it, however it ends.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

/// Builds and starts the roles, and returns the URL of each of the project's `entries`.
fn start(folder: &Folder, entries: usize) -> (Running, Vec<String>) {
    folder.write("chorgen.toml", "[project]\nname = \"random\"\n");
    let log = File::create(folder.path("log")).unwrap();
    let mut running = Running(folder.command(&["run"]).stdout(Stdio::piped()).stderr(log).spawn().unwrap());
    let lines = BufReader::new(running.0.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
    let url = |line: String| line.split([' ', '\'']).find(|word| word.starts_with("http://")).map(String::from);
    let urls: Vec<String> = lines.filter_map(url).take(entries).collect();
    assert_eq!(urls.len(), entries, "{}", folder.read("log"));
    (running, urls)
}

/// What a caller sees of a behaviour.
fn answer(behaviour: &Behaviour) -> (u16, Value) {
    match behaviour {
        Behaviour::Result(result, _) => (200, serde_json::from_str(result).unwrap()),
        Behaviour::Failure(role, detail, _) => (500, json!([role, detail])),
    }
}

fn call(client: &reqwest::blocking::Client, urls: &[String], program: &Generated) -> Result<(u16, Value), reqwest::Error> {
    let response = client
        .post(urls.iter().find(|url| url.ends_with(&format!("/{}", program.entry))).unwrap())
        .body(program.input.clone())
        .send()?;
    let status = response.status().as_u16();
    let body: Value = serde_json::from_str(&response.text()?).unwrap();
    Ok((status, if status == 200 { body } else { json!([body["role"], body["detail"]]) }))
}

#[test]
fn generated_services_behave_as_their_choreographies() {
    let options = Options { punctual: true, ..Options::default() };
    let programs: Vec<_> = seeds(PROGRAMS).map(|seed| generate(seed, options)).collect();
    let folder = Folder::with(&[("src/prelude.chor", PRELUDE)]);
    programs.iter().for_each(|program| folder.write(&format!("src/{}.chor", program.entry), &program.items));
    let (_running, urls) = start(&folder, programs.len());

    let client = reqwest::blocking::Client::builder().no_proxy().timeout(Duration::from_secs(90)).build().unwrap();
    let mut faults = Vec::new();
    for program in &programs {
        let expected: Vec<_> =
            behaviours(&program.source(), &program.entry, &program.input).unwrap().iter().map(answer).collect();
        // The calls overlap, so that instances which are not kept apart would show.
        let answers: Vec<_> = std::thread::scope(|scope| {
            let calls: Vec<_> = (0..CALLS).map(|_| scope.spawn(|| call(&client, &urls, program))).collect();
            calls.into_iter().map(|call| call.join().unwrap()).collect()
        });
        let wrong = answers.into_iter().find(|found| !found.as_ref().is_ok_and(|found| expected.contains(found)));
        faults.extend(wrong.map(|found| format!("{} gives {found:?}, and the reference {expected:?}", program.entry)));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
