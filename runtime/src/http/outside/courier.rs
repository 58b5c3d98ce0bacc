//! The calling side of a line. Sequence numbers make every request here safe to repeat.

use super::Outside;
use super::forms::Message;
use super::session::Session;
use crate::failure::{Cause, Fault, Run};
use crate::http::client::{Reply, Unanswered, post_json};
use crate::http::request;
use crate::json;
use crate::process::Process;
use http::StatusCode;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

/// How long a server may hold a read before it must answer 204.
const LONGEST_POLL: Duration = Duration::from_secs(60);

/// Pauses that double, up to a time after which it is no use trying again.
pub(super) struct Backoff {
    since: Option<Instant>,
    pause: Duration,
}

impl Backoff {
    pub(super) fn new() -> Backoff {
        Backoff { since: None, pause: Duration::from_millis(10) }
    }

    /// Pauses, unless the first call was longer ago than `patience`.
    pub(super) async fn again(&mut self, patience: Duration) -> bool {
        let left = patience.saturating_sub(self.since.get_or_insert_with(Instant::now).elapsed());
        tokio::time::sleep(self.pause.min(left)).await;
        self.pause = (self.pause * 2).min(Duration::from_millis(500));
        !left.is_zero()
    }
}

impl Outside {
    /// How long an outsider may be out of reach.
    pub(super) fn absence(&self, process: &Process) -> Duration {
        if process.is_durable() { self.limits.session_timeout } else { self.limits.peer_timeout }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Courier<'a> {
    pub outside: &'a Outside,
    pub process: &'a Process,
    pub session: &'a Session,
    pub line: usize,
    pub url: &'a str,
}

impl Courier<'_> {
    fn fault(self, reason: impl std::fmt::Display) -> Fault {
        Fault::because(
            Cause::Lost,
            self.session.at,
            format!("the outsider that plays {} {reason}", self.session.outsider(self.line)),
        )
    }

    /// Repeats a request while the server is out of reach or, for longer, while it says that it is full.
    async fn send_with_retries(self, prepare: impl Fn(&reqwest::Client) -> reqwest::RequestBuilder) -> Run<Reply> {
        let (limits, mut backoff) = (&self.outside.limits, Backoff::new());
        // Asking for a message tells the server that the earlier ones are safe here.
        self.process.stored().await;
        let absence = self.outside.absence(self.process);
        loop {
            let (reason, patience) = match self.outside.client.send_repeatable(limits.body_bytes, &prepare).await {
                Ok(reply) => match reply.status.as_u16() {
                    429 | 503 => (format!("answered {}", reply.describe()), limits.session_timeout),
                    408 | 502 | 504 => (format!("answered {}", reply.describe()), absence),
                    _ => return Ok(reply),
                },
                Err(Unanswered { passing: true, reason, .. }) => (format!("is out of reach: {reason}"), absence),
                Err(Unanswered { reason, .. }) => return Err(self.fault(format!("cannot be used: {reason}"))),
            };
            if !backoff.again(patience).await {
                return Err(self.fault(reason));
            }
        }
    }

    /// Posts the line's outbox, in order.
    pub(super) async fn deliver(self) -> Run<()> {
        let limits = &self.outside.limits;
        loop {
            let message = self.session.until(|state| state.mailboxes[self.line].outbox.front().cloned()).await;
            let timeout = if message.len() < 1 << 16 { limits.peer_timeout } else { limits.peer_timeout + limits.body_timeout };
            let reply = self.send_with_retries(|client| post_json(client, self.url, message.clone()).timeout(timeout)).await?;
            if !reply.status.is_success() {
                return Err(self.fault(format!("answered {}", reply.describe())));
            }
            self.session.change(|state| {
                let mailbox = &mut state.mailboxes[self.line];
                mailbox.discard_below(mailbox.first + 1);
            });
        }
    }

    /// Asks for the outsider's messages for as long as the protocol has any.
    pub(super) async fn fetch(self) -> Run<()> {
        let (other, joint) = (self.session.ends[self.line].other, if self.url.contains('?') { '&' } else { '?' });
        while self.session.state().monitor.may_send(self.line, other) {
            let (seq, asked) = (self.session.state().mailboxes[self.line].expected, Instant::now());
            let reply = self
                .send_with_retries(|client| client.get(format!("{}{joint}seq={seq}", self.url)).timeout(LONGEST_POLL))
                .await?;
            match reply.status {
                StatusCode::OK => self.take(seq, &reply.body).await?,
                // A server that does not wait must not make this a busy loop.
                StatusCode::NO_CONTENT => tokio::time::sleep_until(asked + Duration::from_millis(20)).await,
                StatusCode::CONFLICT => {
                    self.session.change(|state| state.mailboxes[self.line].closed = true);
                    break;
                }
                _ => return Err(self.fault(format!("answered {}", reply.describe()))),
            }
        }
        Ok(())
    }

    async fn take(self, seq: u64, text: &[u8]) -> Run<()> {
        let wrong = |reason: &dyn std::fmt::Display| self.fault(format!("sent a wrong message: {reason}"));
        let text = json::without_mark(text);
        if !json::within_depth(text, self.outside.limits.json_depth) {
            return Err(wrong(&"it nests deeper than limits.json_depth"));
        }
        let message: Message<'_> = request::object(text).map_err(|invalid| wrong(&invalid))?;
        if message.seq != seq {
            return Err(wrong(&format!("its `seq` is {}, not {seq}", message.seq)));
        }
        let mut backoff = Backoff::new();
        while let Err(problem) = self.session.admit(self.line, &message, &self.outside.directory) {
            if problem.status != StatusCode::SERVICE_UNAVAILABLE {
                return Err(wrong(&problem.detail));
            }
            backoff.again(Duration::MAX).await;
        }
        Ok(())
    }
}

/// Unless it is cancelled, dropping this tells the servers of some party URLs that their session will not go on.
pub(super) struct Withdrawal {
    outside: Arc<Outside>,
    pub urls: Vec<String>,
    /// If it is durable.
    process: Option<Process>,
}

impl Withdrawal {
    pub(super) fn new(outside: &Arc<Outside>, urls: Vec<String>, process: &Process) -> Withdrawal {
        Withdrawal { outside: outside.clone(), urls, process: process.is_durable().then(|| process.clone()) }
    }

    pub(super) fn cancel(&mut self) {
        self.urls.clear();
    }
}

impl Drop for Withdrawal {
    fn drop(&mut self) {
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        if self.process.iter().filter_map(Process::durable).any(|durable| durable.is_retired()) {
            return;
        }
        for url in self.urls.drain(..) {
            let outside = self.outside.clone();
            runtime.spawn(async move {
                let timeout = outside.limits.peer_timeout;
                let _expires_otherwise = outside.client.send(1 << 16, |client| client.delete(url).timeout(timeout)).await;
            });
        }
    }
}
