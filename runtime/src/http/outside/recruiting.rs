//! Asks a channel's servers, one after another, until every party of a session is played.
//!
//! Each server is told the URLs that the earlier ones offer, and calls those for its own parties.

use super::Outside;
use super::courier::{Backoff, Withdrawal};
use super::directory::Server;
use super::forms::{self, Lines, Opened, Opening};
use crate::failure::Cause;
use crate::http::client::{Reply, Unanswered, post_json};
use crate::http::observe::trace::{self, TRACEPARENT};
use crate::json;
use crate::process::Process;
use http::StatusCode;
use std::sync::Arc;

/// A session on its way to having all its parties.
pub(super) struct Recruiting<'a> {
    outside: &'a Outside,
    /// What the next server is told: the parties still wanted, and the lines so far.
    pub opening: Opening,
    process: &'a Process,
    /// A durable process has one, so that asking again after a crash opens no second session.
    key: Option<String>,
    pub withdrawal: Withdrawal,
    /// How many servers have taken part.
    pub joined: usize,
}

pub(super) struct Shortfall {
    pub cause: Cause,
    pub reasons: String,
    /// Whether every server just said that it has none of the wanted parties.
    pub declined: bool,
}

enum Refusal {
    Declined,
    /// The server began nothing, and may take part later.
    Passing(Cause),
    Lasting,
}

impl<'a> Recruiting<'a> {
    pub(super) fn new(outside: &'a Arc<Outside>, opening: Opening, process: &'a Process, key: Option<String>) -> Recruiting<'a> {
        Recruiting { outside, opening, process, key, withdrawal: Withdrawal::new(outside, Vec::new(), process), joined: 0 }
    }

    pub(super) async fn run(&mut self, mut servers: Vec<Server>) -> Result<(), Shortfall> {
        let (mut backoff, mut settled, mut declined) = (Backoff::new(), Vec::new(), true);
        loop {
            let (mut again, mut reasons, mut cause) = (Vec::new(), Vec::new(), Cause::Lost);
            for server in servers {
                let outcome = loop {
                    match self.ask(&server).await {
                        Ok(()) if self.opening.wanted.is_empty() => return Ok(()),
                        // One role can have several `accept`s on a channel.
                        Ok(()) => {}
                        Err(refusal) => break refusal,
                    }
                };
                let reason = format!("{} {}", server.url, outcome.1);
                match outcome.0 {
                    Refusal::Passing(why) => {
                        cause = why;
                        reasons.push(reason);
                        again.push(server);
                    }
                    refusal => {
                        declined &= matches!(refusal, Refusal::Declined);
                        settled.push(reason);
                    }
                }
            }
            if again.is_empty() || !backoff.again(self.outside.absence(self.process)).await {
                let reasons =
                    format!("no one plays {}: {}", self.opening.wanted.join(", "), [settled, reasons].concat().join("; "));
                return Err(Shortfall { cause, reasons, declined: declined && again.is_empty() });
            }
            servers = again;
        }
    }

    async fn ask(&mut self, server: &Server) -> Result<(), (Refusal, String)> {
        let limits = &self.outside.limits;
        self.process.stored().await;
        let reply = self.outside.client.send(limits.body_bytes, |client| {
            // The server may in turn wait a peer timeout for others.
            let mut request = post_json(client, &server.url, forms::text(&self.opening)).timeout(limits.peer_timeout * 2);
            if let Some(bearer) = &server.bearer {
                request = request.bearer_auth(bearer.reveal());
            }
            if let Some(key) = &self.key {
                request = request.header("idempotency-key", format!("{key}-{}", self.joined));
            }
            match trace::header(self.process) {
                Some(parent) => request.header(TRACEPARENT, parent),
                None => request,
            }
        });
        match reply.await {
            Ok(reply) if reply.status.is_success() => self.join(server, &reply).map_err(|reason| (Refusal::Lasting, reason)),
            Ok(reply) => {
                let refusal = match reply.status {
                    StatusCode::CONFLICT => Refusal::Declined,
                    StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => Refusal::Passing(Cause::Unavailable),
                    _ => Refusal::Lasting,
                };
                Err((refusal, format!("answered {}", reply.describe())))
            }
            // Without a key, a request that may have arrived is not repeated: it would start a second instance.
            Err(Unanswered { sent, passing, reason }) => Err((
                if passing && (!sent || self.key.is_some()) { Refusal::Passing(Cause::Lost) } else { Refusal::Lasting },
                format!("is out of reach: {reason}"),
            )),
        }
    }

    fn join(&mut self, server: &Server, reply: &Reply) -> Result<(), String> {
        let text = json::without_mark(&reply.body);
        let opened = json::within_depth(text, self.outside.limits.json_depth).then(|| json::parse::<Opened>(text));
        let opened = opened.ok_or("gave too deep an answer")?.map_err(|invalid| format!("gave a wrong answer: {invalid}"))?;
        let mut lines = opened.lines;
        if lines.is_empty() {
            // A requester that has not named itself is the one party that is left.
            let left = self.opening.wanted.iter().filter(|party| !opened.parties.contains_key(*party));
            let requester = self.opening.requesters.iter().chain(left).next().cloned().unwrap_or_default();
            lines = opened.parties.into_iter().map(|(party, url)| (party, [(requester.clone(), url)].into())).collect::<Lines>();
        }
        lines.retain(|party, _| self.opening.wanted.contains(party));
        let urls = || lines.values().flat_map(|urls| urls.values());
        if !server.configured {
            urls()
                .try_for_each(|url| self.outside.directory.permit(url))
                .map_err(|problem| format!("is refused: {}", problem.detail))?;
        }
        if lines.is_empty() {
            return Err("began a session without any wanted party".into());
        }
        self.withdrawal.urls.extend(urls().cloned());
        self.opening.wanted.retain(|party| !lines.contains_key(party));
        self.opening.session.get_or_insert(opened.session);
        self.opening.lines.extend(lines);
        self.joined += 1;
        Ok(())
    }
}
