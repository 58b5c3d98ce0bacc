//! One replica of each role, running on loopback.

use std::env;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use clap::builder::styling::AnsiColor;

use super::group::Group;
use super::state::{self, Run};
use super::{Built, Error, client};

/// A role's `main` may do slow work before it serves.
const START: Duration = Duration::from_secs(120);
/// How long stopping waits for instances to end.
const DRAIN: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(10);
/// A longer line of a log is cut into several.
const LINE_BYTES: u64 = 1 << 20;
const COLOURS: [AnsiColor; 5] = [AnsiColor::Cyan, AnsiColor::Magenta, AnsiColor::Blue, AnsiColor::Yellow, AnsiColor::Green];

#[derive(Clone)]
pub struct Role {
    pub name: String,
    pub binary: String,
    /// The `<ROLE>` of `CHORGEN_PEER_<ROLE>`.
    pub variable: String,
    /// 0 for any free port.
    pub port: u16,
}

impl Role {
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }
}

/// What the roles are started with, beside their addresses.
pub(crate) struct Settings<'a> {
    /// The filter for their logs, unless the user has set one.
    pub log: &'a str,
    /// Where each role gets a folder for its journal.
    pub journals: Option<PathBuf>,
    /// The project in which `chorgen instances` is to find them.
    pub project: Option<&'a Path>,
}

/// Dropping this stops the roles.
pub struct Services {
    roles: Vec<Role>,
    children: Vec<Child>,
    logs: Vec<JoinHandle<()>>,
    group: Option<Group>,
    announcement: Option<File>,
}

impl Services {
    /// Returns when every role is ready. `log` is the filter for their logs, unless the user has set one.
    pub fn start(roles: &[Role], built: Built, log: &str) -> Result<Services, Error> {
        Services::start_with(roles, built, &Settings { log, journals: None, project: None })
    }

    pub(crate) fn start_with(roles: &[Role], built: Built, settings: &Settings) -> Result<Services, Error> {
        let is_set = |variable: &&str| env::var_os(variable).is_some_and(|value| !value.is_empty());
        if let Some(variable) = ["CHORGEN_TLS_CERT", "CHORGEN_TLS_KEY", "CHORGEN_TLS_CA"].into_iter().find(is_set) {
            return Err(Error::Tls(variable));
        }
        let mut attempts = if roles.iter().any(|role| role.port == 0) { 3 } else { 1 };
        let token = state::new_token()?;
        let mut services = loop {
            attempts -= 1;
            let mut services = Services::spawn(with_ports(roles)?, &built, settings, &token)?;
            match services.wait_until_ready() {
                // Another program can take a free port before the role does.
                Err(Error::Exited { role, .. }) if attempts > 0 && services.port_is_taken(&role) => {}
                ready => break ready.map(|()| services)?,
            }
        };
        let run = Run { token, roles: services.roles.iter().map(|role| (role.name.clone(), role.port)).collect() };
        services.announcement = settings.project.map(|project| run.announce(project)).transpose()?;
        Ok(services)
    }

    /// One of the roles that were started, with the port that it got.
    pub fn role(&self, name: &str) -> &Role {
        self.roles.iter().find(|role| role.name == name).expect("every role was started")
    }

    /// Fails if a role has stopped.
    pub fn check(&mut self) -> Result<(), Error> {
        for (role, child) in self.roles.iter().zip(&mut self.children) {
            if let Ok(Some(status)) = child.try_wait() {
                return Err(Error::Exited { role: role.name.clone(), status });
            }
        }
        Ok(())
    }

    fn spawn(roles: Vec<Role>, built: &Built, settings: &Settings, token: &str) -> Result<Services, Error> {
        let group = Group::new().map_err(Error::io("start a shell"))?;
        let (mut children, mut logs) = (Vec::new(), Vec::new());
        let width = roles.iter().map(|role| role.name.chars().count()).max().unwrap_or(0);
        for (role, colour) in roles.iter().zip(COLOURS.iter().cycle()) {
            let mut command = Command::new(built.binary(&role.binary)?);
            command.envs(roles.iter().map(|peer| (format!("CHORGEN_PEER_{}", peer.variable), peer.url())));
            command.env("CHORGEN_LISTEN", format!("127.0.0.1:{}", role.port)).env("CHORGEN_ADVERTISE", role.url());
            command.env("CHORGEN_LOG", env::var_os("CHORGEN_LOG").unwrap_or_else(|| settings.log.into()));
            command.envs(settings.project.map(|_| ("CHORGEN_OPERATOR_TOKEN", token)));
            let folder = role.variable.to_ascii_lowercase().replace('_', "-");
            command.envs(settings.journals.as_ref().map(|journals| ("CHORGEN_DATA", journals.join(folder))));
            command.env("CHORGEN_EXIT_WITH_STDIN", "1").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
            let mut child = group.spawn(&mut command).map_err(Error::io(format!("start {}", role.binary)))?;
            let style = colour.on_default();
            let prefix = format!("{style}{:width$} |{style:#} ", role.name);
            logs.extend(child.stdout.take().map(|stream| relay(stream, prefix.clone())));
            logs.extend(child.stderr.take().map(|stream| relay(stream, prefix)));
            children.push(child);
        }
        Ok(Services { roles, children, logs, group: Some(group), announcement: None })
    }

    fn wait_until_ready(&mut self) -> Result<(), Error> {
        let (began, client) = (Instant::now(), client::new()?);
        for role in self.roles.clone() {
            while !client::is_ready(&client, &role) {
                self.check()?;
                if began.elapsed() > START {
                    return Err(Error::NotReady { role: role.name, seconds: START.as_secs() });
                }
                thread::sleep(POLL);
            }
        }
        self.check()
    }

    fn port_is_taken(&self, name: &str) -> bool {
        self.roles.iter().any(|role| role.name == name && TcpListener::bind((Ipv4Addr::LOCALHOST, role.port)).is_err())
    }
}

impl Drop for Services {
    fn drop(&mut self) {
        let wait_for = |done: &mut dyn FnMut() -> bool| {
            let began = Instant::now();
            while !done() && began.elapsed() < DRAIN {
                thread::sleep(POLL);
            }
        };
        self.announcement = None;
        self.group.iter_mut().for_each(Group::terminate);
        wait_for(&mut || self.children.iter_mut().all(|child| !matches!(child.try_wait(), Ok(None))));
        self.group = None;
        for child in &mut self.children {
            let _ = child.kill().and_then(|()| child.wait());
        }
        // The last lines say why a role failed. The wait is bounded because a daemon that left the group may hold the pipe.
        wait_for(&mut || self.logs.iter().all(JoinHandle::is_finished));
    }
}

/// Tries every port, and holds all until the last is chosen so that the free ones differ.
fn with_ports(roles: &[Role]) -> Result<Vec<Role>, Error> {
    let mut held = Vec::new();
    let claim = |role: &Role| {
        let taken = |cause| Error::Port { role: role.name.clone(), port: role.port, cause };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, role.port)).map_err(taken)?;
        let port = listener.local_addr().map_err(taken)?.port();
        held.push(listener);
        Ok(Role { port, ..role.clone() })
    };
    roles.iter().map(claim).collect()
}

/// Copies a role's output to standard error, a whole line at a time.
fn relay(stream: impl Read + Send + 'static, prefix: String) -> JoinHandle<()> {
    thread::spawn(move || {
        let (mut stream, mut line) = (BufReader::new(stream), Vec::new());
        while stream.by_ref().take(LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
            let text = format!("{prefix}{}\n", String::from_utf8_lossy(&line).trim_end());
            let _ = anstream::stderr().write_all(text.as_bytes());
            line.clear();
        }
    })
}
