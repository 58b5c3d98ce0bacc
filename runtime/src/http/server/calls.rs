//! Calls whose outcome is kept: for a repeat with the same `Idempotency-Key`, or for a poll after `Prefer: respond-async`.

use super::{Entry, Server, entries};
use crate::host::Running;
use crate::http::answer::{self, Answer, Problem, Response};
use crate::http::request;
use crate::json;
use crate::json::Numbers;
use crate::settings::unguessable;
use crate::storage::{CallName, Outage, Outcome, Progress, RETENTION};
use crate::sync::lock;
use bytes::Bytes;
use http::header::{LOCATION, RETRY_AFTER};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use sha2::{Digest, Sha256};
use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::sync::SetOnce;

pub(super) const RESULTS: &str = "/-/results/";

const KEY: HeaderName = HeaderName::from_static("idempotency-key");
const PREFER: HeaderName = HeaderName::from_static("prefer");
const APPLIED: HeaderName = HeaderName::from_static("preference-applied");
const ASYNC: &str = "respond-async";

/// The size of all outcomes that one replica keeps. Beyond it, or beyond `limits.instances` of them, the oldest go.
const KEPT_BYTES: usize = 128 << 20;
/// A low limit on instances must not make results vanish before they are polled.
const FEWEST_KEPT: usize = 10_000;
/// A caller that follows `Retry-After` is back within this time.
const NEXT_POLL: Duration = Duration::from_secs(2);

type Call = Arc<SetOnce<Outcome>>;

#[derive(Default)]
pub(crate) struct Calls(Mutex<Table>);

#[derive(Default)]
struct Table {
    /// By key.
    tickets: HashMap<u128, u128>,
    /// By ticket.
    calls: HashMap<u128, Call>,
    finished: VecDeque<(Instant, CallName, Call)>,
    bytes: usize,
    /// When a caller was last told to poll.
    promised: Option<Instant>,
}

impl Calls {
    pub(super) fn count(&self) -> usize {
        lock(&self.0).calls.len()
    }

    /// The answer for a call that has no outcome yet.
    fn pending(&self, ticket: u128) -> Response {
        lock(&self.0).promised = Some(Instant::now());
        pending(ticket)
    }

    /// Before an exit, leaves time for the polls that callers have been told to make.
    pub(crate) async fn settle(&self) {
        let promised = lock(&self.0).promised;
        tokio::time::sleep(promised.map_or(Duration::ZERO, |then| NEXT_POLL.saturating_sub(then.elapsed()))).await;
    }
}

impl Table {
    /// The earlier call with this key.
    fn earlier(&mut self, name: CallName, most: usize) -> Result<Option<Call>, Problem> {
        self.trim(most);
        match self.tickets.get(&name.key) {
            Some(&ticket) if ticket != name.ticket => Err(other_body()),
            Some(ticket) => Ok(self.calls.get(ticket).cloned()),
            None => Ok(None),
        }
    }

    fn finish(&mut self, name: CallName, call: &Call, outcome: Outcome, most: usize) {
        // A call that found no room invites a retry, so it does not use up its key.
        if outcome.0 == StatusCode::SERVICE_UNAVAILABLE {
            self.tickets.remove(&name.key);
        }
        self.bytes += outcome.1.len();
        let _only_set_here = call.set(outcome);
        self.finished.push_back((Instant::now(), name, call.clone()));
        self.trim(most);
    }

    fn trim(&mut self, most: usize) {
        while let Some((ended, ..)) = self.finished.front() {
            let crowded = self.finished.len() > most.max(FEWEST_KEPT) || (self.bytes > KEPT_BYTES && self.finished.len() > 1);
            if !crowded && ended.elapsed() < RETENTION {
                return;
            }
            let Some((_, name, call)) = self.finished.pop_front() else { return };
            self.bytes -= call.get().map_or(0, |outcome| outcome.1.len());
            // A retry may have taken over the name.
            if self.calls.get(&name.ticket).is_some_and(|current| Arc::ptr_eq(current, &call)) {
                self.calls.remove(&name.ticket);
                if self.tickets.get(&name.key) == Some(&name.ticket) {
                    self.tickets.remove(&name.key);
                }
            }
        }
    }
}

pub(super) fn pending(ticket: u128) -> Response {
    let location = format!("{RESULTS}{ticket:032x}");
    let mut response = answer::json(StatusCode::ACCEPTED, format!(r#"{{"location":"{location}"}}"#));
    response.headers_mut().extend(HeaderValue::try_from(location).map(|location| (LOCATION, location)));
    response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
    response
}

pub(super) fn as_preferred(mut response: Response) -> Response {
    response.headers_mut().insert(APPLIED, HeaderValue::from_static(ASYNC));
    response
}

pub(super) fn is_kept(headers: &HeaderMap) -> bool {
    key(headers).is_some() || is_async(headers)
}

pub(super) fn key(headers: &HeaderMap) -> Option<&[u8]> {
    headers.get(KEY).map(HeaderValue::as_bytes).filter(|key| !key.is_empty())
}

pub(super) fn is_async(headers: &HeaderMap) -> bool {
    let mut preferences =
        headers.get_all(PREFER).into_iter().flat_map(|value| value.as_bytes().split(|byte| b",;".contains(byte)));
    preferences.any(|preference| preference.trim_ascii().eq_ignore_ascii_case(ASYNC.as_bytes()))
}

fn digest(parts: [&[u8]; 2]) -> u128 {
    let hash =
        parts.iter().fold(Sha256::new(), |hash, part| hash.chain_update((part.len() as u64).to_be_bytes()).chain_update(part));
    hash.finalize().iter().take(16).fold(0, |number, &byte| number << 8 | u128::from(byte))
}

/// Bodies that differ only in spacing or in the order of members are the same.
pub(super) fn name(entry: &str, key: Option<&[u8]>, body: &[u8]) -> Result<CallName, Problem> {
    let attempt = unguessable();
    let Some(key) = key else { return Ok(CallName { key: attempt, ticket: attempt, attempt }) };
    let key = digest([entry.as_bytes(), key]);
    Ok(CallName { key, ticket: ticket(key, body, Numbers::Exact)?, attempt })
}

fn ticket(key: u128, body: &[u8], numbers: Numbers) -> Result<u128, Problem> {
    Ok(digest([&key.to_be_bytes(), &json::canonical(body, numbers)?]))
}

pub(super) fn other_body() -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "this `Idempotency-Key` has been used with another body")
}

fn lost() -> Problem {
    Problem::new(StatusCode::BAD_GATEWAY, "the replica that ran this call was lost")
}

fn outcome_of(problem: Problem) -> Outcome {
    let response = problem.into_response();
    (response.status(), response.into_body())
}

impl Server {
    pub(super) async fn keep(self: &Arc<Self>, entry: &Entry, headers: HeaderMap, body: Bytes) -> Answer {
        let (name, is_async) = (name(self.project.roots[entry.root].name, key(&headers), &body)?, is_async(&headers));
        let begin = self.clone().begin(entry.clone(), name, headers, body);
        let (ticket, call) = match self.store {
            // A caller that hangs up must not leave the store with a call that no one runs.
            Some(_) => tokio::spawn(begin).await.map_err(|_| Problem::unavailable("this replica is stopping"))??,
            None => begin.await?,
        };
        if is_async {
            return Ok(as_preferred(self.calls.pending(ticket)));
        }
        let (status, body) = match call {
            Some(call) => call.wait().await.clone(),
            None => self.follow(ticket).await?,
        };
        Ok(answer::json(status, body))
    }

    /// Finds the call or starts it. Returns its ticket, and `None` if only the store has it.
    async fn begin(
        self: Arc<Self>,
        entry: Entry,
        name: CallName,
        mut headers: HeaderMap,
        body: Bytes,
    ) -> Result<(u128, Option<Call>), Problem> {
        let most = self.settings.limits.instances;
        if let Some(store) = &self.store {
            if let Some(call) = lock(&self.calls.0).earlier(name, most)? {
                return Ok((name.ticket, Some(call)));
            }
            if let Some(stored) = store.clone().begin(name, || outcome_of(Outage.into())).await? {
                let same = stored == name.ticket || stored == ticket(name.key, &body, Numbers::Rounded)?;
                return if same { Ok((stored, None)) } else { Err(other_body()) };
            }
        }
        let mut table = lock(&self.calls.0);
        if self.store.is_none()
            && let Some(call) = table.earlier(name, most)?
        {
            return Ok((name.ticket, Some(call)));
        }
        let running = self.start(&entry, &mut headers, &body, true).inspect_err(|problem| {
            self.store.iter().for_each(|store| store.clone().finish(name, outcome_of(problem.clone())));
        })?;
        let call = Call::default();
        if name.key != name.ticket {
            table.tickets.insert(name.key, name.ticket);
        }
        table.calls.insert(name.ticket, call.clone());
        tokio::spawn(self.clone().record_outcome(name, call.clone(), running));
        Ok((name.ticket, Some(call)))
    }

    async fn record_outcome(self: Arc<Self>, name: CallName, call: Call, running: Running<Vec<u8>>) {
        let outcome = match entries::outcome(running).await {
            Ok(result) => (StatusCode::OK, result.into_boxed_slice().into()),
            Err(problem) => outcome_of(problem),
        };
        self.store.iter().for_each(|store| store.clone().finish(name, outcome.clone()));
        lock(&self.calls.0).finish(name, &call, outcome, self.settings.limits.instances);
    }

    /// Waits for a call that another replica runs.
    async fn follow(&self, ticket: u128) -> Result<Outcome, Problem> {
        let mut pause = Duration::from_millis(10);
        loop {
            match self.progress(ticket).await? {
                Progress::Finished(outcome) => return Ok(outcome),
                Progress::Unknown => return Err(Problem::unavailable("the earlier call with this key was not started")),
                Progress::Lost => return Err(lost()),
                Progress::Running => tokio::time::sleep(pause).await,
            }
            pause = (pause * 2).min(Duration::from_millis(250));
        }
    }

    async fn progress(&self, ticket: u128) -> Result<Progress, Problem> {
        let local = lock(&self.calls.0).calls.get(&ticket).map(|call| call.get().cloned());
        Ok(match (local, &self.store) {
            (Some(None), _) => Progress::Running,
            // Another replica may have taken a retry.
            (None | Some(Some((StatusCode::SERVICE_UNAVAILABLE, _))), Some(store)) => store.progress(ticket).await?,
            (Some(Some(outcome)), _) => Progress::Finished(outcome),
            (None, None) => Progress::Unknown,
        })
    }

    pub(super) async fn poll(&self, path: &str) -> Answer {
        let unknown = || Problem::not_found("there is no such call, or its result is no longer kept");
        let ticket = request::hex_segment(path).ok_or_else(unknown)?;
        #[cfg(feature = "durable")]
        if let Some(durable) = self.durable.as_ref().filter(|_| !lock(&self.calls.0).calls.contains_key(&ticket))
            && let Some(response) = durable.poll(ticket).await?
        {
            return Ok(response);
        }
        match self.progress(ticket).await? {
            Progress::Unknown => Err(unknown()),
            Progress::Lost => Err(lost()),
            Progress::Running => Ok(self.calls.pending(ticket)),
            Progress::Finished((status, body)) => Ok(answer::json(status, body)),
        }
    }
}

#[test]
fn only_the_newest_outcomes_are_kept() {
    let (mut table, named) = (Table::default(), |n: usize| CallName { key: n as u128, ticket: !(n as u128), attempt: 0 });
    let add = |table: &mut Table, name: CallName, body: Bytes| {
        let call = Call::default();
        table.tickets.insert(name.key, name.ticket);
        table.calls.insert(name.ticket, call.clone());
        table.finish(name, &call, (StatusCode::OK, body), 1);
    };
    (0..=FEWEST_KEPT).for_each(|n| add(&mut table, named(n), Bytes::from_static(b"1")));
    assert_eq!([0, 1].map(|n| table.earlier(named(n), 1).unwrap().is_some()), [false, true]);
    add(&mut table, named(0), vec![0; KEPT_BYTES + 1].into());
    assert_eq!((table.tickets.len(), table.calls.len()), (1, 1));
}
