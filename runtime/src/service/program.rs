//! A role as a program: its command line, its threads, its signals and its exit status.

use super::Service;
use super::replica::{Replica, bind};
use crate::http::client::Client;
use crate::http::observe::logs;
use crate::settings::{self, Command, Settings};
use crate::transport::tls::{self, Trust};
use std::io::Write;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::process::ExitCode;
use std::time::Duration;

/// The stack for each level of JSON, with room for unoptimised builds. Pages that are never touched cost nothing.
const STACK_PER_LEVEL: usize = 32 << 10;
const SMALLEST_STACK: usize = 64 << 20;
const LARGEST_STACK: usize = 1 << 30;

impl Service {
    /// Runs the role until it is told to stop, on a tokio runtime of its own. Return the result from `main`.
    ///
    /// It reads the settings from the variables and the command line, sets up logging unless `main` already has, and
    /// drains on SIGTERM or SIGINT. A second signal stops it at once.
    #[must_use = "this is the exit status"]
    pub fn run(self) -> ExitCode {
        let (settings, command) = match self.configure() {
            Ok(configured) => configured,
            Err(status) => return status,
        };
        let stack = settings.limits.json_depth.saturating_mul(STACK_PER_LEVEL).clamp(SMALLEST_STACK, LARGEST_STACK);
        // Handing a message to another thread costs more than most processes do with it, so one thread is the default.
        let mut builder = match settings.threads {
            None | Some(1) => tokio::runtime::Builder::new_current_thread(),
            Some(_) => tokio::runtime::Builder::new_multi_thread(),
        };
        let runtime = builder.worker_threads(settings.threads.unwrap_or(1)).thread_stack_size(stack).enable_all().build();
        let thread = runtime.and_then(|runtime| {
            std::thread::Builder::new().name("chorgen".into()).stack_size(stack).spawn(move || {
                let status = runtime.block_on(self.execute(settings, command));
                runtime.shutdown_background();
                status
            })
        });
        match thread {
            Ok(thread) => thread.join().unwrap_or(ExitCode::FAILURE),
            Err(error) => report_error(&format!("cannot start the role's threads: {error}"), 1),
        }
    }

    /// Like [`Service::run`], on the caller's tokio runtime: for a `main` that must await something first.
    pub async fn serve(self) -> ExitCode {
        match self.configure() {
            Ok((settings, command)) => self.execute(settings, command).await,
            Err(status) => status,
        }
    }

    /// Gives the exit status instead, if there is nothing left to do.
    fn configure(&self) -> Result<(Settings, Command), ExitCode> {
        let (project, wrong) = (self.project, |reason: String| report_error(&reason, 2));
        let mut values = settings::environment(project).map_err(wrong)?;
        let arguments = std::env::args_os().skip(1).map(|argument| argument.to_string_lossy().into_owned());
        let text = match settings::read_flags(project, arguments, &mut values).map_err(|reason| wrong(reason + "; see --help"))? {
            Command::Help => settings::help(project, self.role),
            Command::Version => format!("{} {} ({})\n", project.name, project.version, project.roles[self.role].name),
            command => return Ok((Settings::new(project, self.role, &values).map_err(wrong)?, command)),
        };
        let _reader_may_be_gone = std::io::stdout().write_all(text.as_bytes());
        Err(ExitCode::SUCCESS)
    }

    async fn execute(self, settings: Settings, command: Command) -> ExitCode {
        let outcome = if command == Command::Probe { probe(&settings).await } else { self.serve_until_signal(settings).await };
        outcome.map_or_else(|reason| report_error(&reason, 1), |()| ExitCode::SUCCESS)
    }

    async fn serve_until_signal(self, settings: Settings) -> Result<(), String> {
        logs::install(&settings);
        for name in settings::unknown_variables(self.project, std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()))
        {
            tracing::warn!("{name} is no setting of this project, and has no effect; --help lists them");
        }
        self.check_store(&settings)?;
        if settings.exit_with_stdin {
            std::thread::spawn(|| {
                let _closed_either_way = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
                std::process::exit(0);
            });
        }
        let mut signals = Signals::new().map_err(|error| format!("cannot listen for signals: {error}"))?;
        let listener = bind(settings.listen)?;
        let replica = Replica::start(self, settings, listener).await?;
        signals.next().await;
        tracing::info!("draining");
        tokio::select! {
            () = replica.drain() => Ok(()),
            () = signals.next() => Err("stopped by a second signal before it had drained".into()),
        }
    }

    fn check_store(&self, settings: &Settings) -> Result<(), String> {
        let role = &self.project.roles[self.role];
        if role.replicas <= 1 || settings.store.is_some() {
            return Ok(());
        }
        let lack = format!("{} has {} replicas and no CHORGEN_STORE", role.name, role.replicas);
        if let Some(input) = self.inputs.first() {
            return Err(format!(
                "{lack}, so a request to `{}` could not find its instance: set it to a PostgreSQL URL",
                input.name
            ));
        } else if !self.entries.is_empty() {
            tracing::warn!(
                "{lack}, so an idempotency key or an asynchronous result is known only to the replica that took the call"
            );
        }
        Ok(())
    }
}

fn report_error(reason: &str, status: u8) -> ExitCode {
    let _reader_may_be_gone = writeln!(std::io::stderr(), "error: {reason}");
    status.into()
}

/// A health check for images that have no HTTP client.
async fn probe(settings: &Settings) -> Result<(), String> {
    let (mut address, patience) = (settings.listen, Duration::from_secs(3));
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    let (url, client) =
        (format!("{}://{address}/-/ready", settings.scheme()), Client::new(&tls::choose(settings)?, Trust::Own, patience));
    match client.send(1 << 16, |client| client.get(&url).timeout(patience)).await {
        Ok(reply) if reply.status.is_success() => Ok(()),
        Ok(reply) => Err(format!("{url} answered {}", reply.describe())),
        Err(unanswered) => Err(format!("{url} did not answer: {}", unanswered.reason)),
    }
}

#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn new() -> std::io::Result<Signals> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Signals([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn new() -> std::io::Result<Signals> {
        tokio::signal::windows::ctrl_c().map(Signals)
    }

    async fn next(&mut self) {
        self.0.recv().await;
    }
}
