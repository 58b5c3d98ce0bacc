//! Generated services agree with the reference. Many random programs make one project, which is built once.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Stdio};
use std::time::Duration;

use serde_json::{Value, json};

use super::{Behaviour, behaviours, seeds};
use crate::generator::{Generated, Options, PRELUDE, ROLES, generate};
use crate::support::{Folder, shared_target};

const PROGRAMS: u64 = 30;
const CALLS: usize = 4;

/// `chorgen run` takes its roles with it, however it ends.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

/// Builds and starts the roles, and returns their ports.
fn start(folder: &Folder) -> (Running, [u16; 3]) {
    let command = |verb| {
        let mut command = folder.command(&[verb]);
        command.env("CARGO_TARGET_DIR", shared_target()).env("CHORGEN_LOG", "error");
        command
    };
    let manifest = "[project]\nname = \"random\"\n";
    folder.write("chorgen.toml", manifest);
    let built = command("build").output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));

    let ports = ROLES.map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).map(|listener| listener.local_addr().unwrap().port());
    let tables: Vec<_> = ROLES.iter().zip(ports).map(|(role, port)| format!("[roles.{role}]\nport = {port}\n")).collect();
    folder.write("chorgen.toml", format!("{manifest}{}", tables.concat()));
    let mut running = Running(command("run").stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let mut lines = BufReader::new(running.0.stdout.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains("curl")), "the roles did not start");
    (running, ports)
}

/// What a caller sees of a behaviour.
fn answer(behaviour: &Behaviour) -> (u16, Value) {
    match behaviour {
        Behaviour::Result(result, _) => (200, serde_json::from_str(result).unwrap()),
        Behaviour::Failure(role, detail, _) => (500, json!([role, detail])),
    }
}

fn call(client: &reqwest::blocking::Client, port: u16, program: &Generated) -> Result<(u16, Value), reqwest::Error> {
    let response = client.post(format!("http://127.0.0.1:{port}/{}", program.entry)).body(program.input.clone()).send()?;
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
    let (_running, ports) = start(&folder);

    let client = reqwest::blocking::Client::builder().no_proxy().timeout(Duration::from_secs(90)).build().unwrap();
    let mut faults = Vec::new();
    for program in &programs {
        let expected: Vec<_> =
            behaviours(&program.source(), &program.entry, &program.input).unwrap().iter().map(answer).collect();
        // The calls overlap, so that instances which are not kept apart would show.
        let answers: Vec<_> = std::thread::scope(|scope| {
            let calls: Vec<_> = (0..CALLS).map(|_| scope.spawn(|| call(&client, ports[program.root], program))).collect();
            calls.into_iter().map(|call| call.join().unwrap()).collect()
        });
        let wrong = answers.into_iter().find(|found| !found.as_ref().is_ok_and(|found| expected.contains(found)));
        faults.extend(wrong.map(|found| format!("{} gives {found:?}, and the reference {expected:?}", program.entry)));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
