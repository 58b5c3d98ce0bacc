//! Builds a project, and runs its roles as separate processes on loopback.

use crate::support::{Folder, shared_target};
use heck::{ToKebabCase, ToShoutySnakeCase};
use serde_json::Value;
use std::fs::File;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::time::Duration;

/// A built project. Its name must be unique among the tests, which share a target folder.
pub struct Built {
    name: &'static str,
    roles: &'static [&'static str],
}

impl Built {
    pub fn new(name: &'static str, roles: &'static [&'static str], manifest: &str, program: &str) -> Built {
        let manifest = format!("[project]\nname = \"{name}\"\n{manifest}");
        Folder::with(&[("chorgen.toml", &manifest), ("src/main.chor", program)]).succeed(&["build"]);
        Built { name, roles }
    }

    pub fn binary(&self, role: &str) -> PathBuf {
        shared_target().join("debug").join(format!("{}-{}", self.name, role.to_kebab_case()))
    }

    /// Starts every role. A setting's name has no prefix.
    pub fn start(&self, settings: &[(&str, &str)]) -> Deployment {
        self.start_from(|role| self.binary(role), settings)
    }

    /// The same, with each role's binary from elsewhere.
    pub fn start_from(&self, binary: impl Fn(&str) -> PathBuf, settings: &[(&str, &str)]) -> Deployment {
        let listeners: Vec<_> = self.roles.iter().map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let addresses: Vec<_> = listeners.into_iter().map(|listener| listener.local_addr().unwrap().to_string()).collect();
        let mut deployment = Deployment { logs: Folder::with(&[]), roles: Vec::new() };
        for (role, address) in self.roles.iter().zip(&addresses) {
            let mut command = Command::new(binary(role));
            for (peer, address) in self.roles.iter().zip(&addresses) {
                command.env(format!("CHORGEN_PEER_{}", peer.to_shouty_snake_case()), format!("http://{address}"));
            }
            command.envs(settings.iter().map(|(name, value)| (format!("CHORGEN_{name}"), value)));
            command.env("CHORGEN_LISTEN", address).env("CHORGEN_EXIT_WITH_STDIN", "1");
            let child = command.stdin(Stdio::piped()).stderr(File::create(deployment.logs.path(role)).unwrap()).spawn().unwrap();
            deployment.roles.push(Running { role, url: format!("http://{address}"), child });
        }
        for role in self.roles {
            eventually(|| deployment.log(role).contains("listening").then_some(()));
        }
        deployment
    }
}

struct Running {
    role: &'static str,
    url: String,
    child: Child,
}

pub struct Deployment {
    logs: Folder,
    roles: Vec<Running>,
}

impl Deployment {
    fn position(&self, role: &str) -> usize {
        self.roles.iter().position(|running| running.role == role).unwrap()
    }

    pub fn url(&self, role: &str, path: &str) -> String {
        format!("{}{path}", self.roles[self.position(role)].url)
    }

    pub fn log(&self, role: &str) -> String {
        self.logs.read(role)
    }

    pub fn child(&mut self, role: &str) -> &mut Child {
        let position = self.position(role);
        &mut self.roles[position].child
    }

    pub fn exit(&mut self, role: &str) -> ExitStatus {
        eventually(|| self.child(role).try_wait().unwrap())
    }

    pub fn wait_for_metric(&self, role: &str, name: &str, value: usize) {
        let line = format!("chorgen_{name}{{role=\"{role}\"}} {value}\n");
        eventually(|| CLIENT.get(self.url(role, "/-/metrics")).send().unwrap().text().unwrap().contains(&line).then_some(()));
    }
}

impl Drop for Deployment {
    fn drop(&mut self) {
        for Running { role, child, .. } in &mut self.roles {
            let _ = child.kill().and_then(|()| child.wait());
            if std::thread::panicking() {
                eprintln!("--- {role}\n{}", self.logs.read(role));
            }
        }
    }
}

pub fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    for _ in 0..3000 {
        if let Some(found) = look() {
            return found;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    panic!("it never happened");
}

static CLIENT: LazyLock<reqwest::blocking::Client> =
    LazyLock::new(|| reqwest::blocking::Client::builder().no_proxy().timeout(Duration::from_secs(120)).build().unwrap());

fn send(request: reqwest::blocking::RequestBuilder) -> (u16, Value) {
    let response = request.send().unwrap();
    (response.status().as_u16(), serde_json::from_slice(&response.bytes().unwrap()).unwrap_or_default())
}

pub fn post(url: &str, body: Value) -> (u16, Value) {
    send(CLIENT.post(url).body(body.to_string()))
}

/// Starts a call without waiting for it, and gives the path of its result.
pub fn post_async(url: &str, body: Value) -> String {
    send(CLIENT.post(url).header("prefer", "respond-async").body(body.to_string())).1["location"].as_str().unwrap().to_owned()
}

/// Asks again while the answer is that there is none yet.
pub fn get(url: &str) -> (u16, Value) {
    eventually(|| Some(send(CLIENT.get(url))).filter(|(status, _)| ![202, 204].contains(status)))
}
