//! Sessions of durable instances. A gateway takes no steps: its session is stored whole, and an outsider's request visits it.

use std::any::Any;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::request::Parts;
use http::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout};

use super::forms::{self, Opening};
use super::gateway::{self, Gateway};
use super::monitor::Progress;
use super::session::{End, Mailbox, Phase, Session, Side, State, gone};
use super::{Acceptor, Outside, Wanted, no_session, read_answer, seq};
use crate::description::{Accept, Protocol};
use crate::durable::{Keeper, Refusal, Visit};
use crate::failure::{At, Cause, Fault, Run};
use crate::http::answer::{self, Answer, Problem};
use crate::http::request;
use crate::process::{Attached, Body, Kind, Line, Process, Task, decode};
use crate::storage::journal::Key;
use crate::sync::lock;
use crate::wire::{Payload, ProcessId, blob};

/// A read that waits looks again this often, since its instance may have left memory.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

/// The protocol's fingerprint and name, the ends, and the source position.
type Shape = (String, String, Vec<End>, String);

#[derive(Serialize, Deserialize)]
struct Saved {
    shape: Shape,
    progress: Progress,
    mailboxes: Vec<SavedMailbox>,
    phase: SavedPhase,
    /// In Unix milliseconds, rounded up so that few requests change it.
    last_seen: u64,
}

#[derive(Serialize, Deserialize)]
struct SavedMailbox {
    expected: u64,
    first: u64,
    read: u64,
    closed: bool,
    outbox: Vec<Message>,
}

#[derive(Serialize, Deserialize)]
struct Message(#[serde(with = "blob")] Bytes);

#[derive(Serialize, Deserialize)]
enum SavedPhase {
    Open,
    Abandoned,
    Ended,
    Failed(String),
}

impl Attached for Session {
    fn save(&self) -> Payload {
        let State { monitor, mailboxes, phase, last_seen } = &*self.state();
        let grain = (self.limits.session_timeout / 8).as_millis().max(1) as u64;
        let last_seen = (now().saturating_sub(last_seen.elapsed()).as_millis() as u64).next_multiple_of(grain);
        let mailbox = |&Mailbox { expected, first, read, closed, ref outbox, .. }: &Mailbox| SavedMailbox {
            outbox: outbox.iter().cloned().map(Message).collect(),
            expected,
            first,
            read,
            closed,
        };
        let phase = match phase {
            Phase::Open(_) => SavedPhase::Open,
            Phase::Abandoned => SavedPhase::Abandoned,
            Phase::Ended => SavedPhase::Ended,
            Phase::Failed(problem) => SavedPhase::Failed(problem.detail.clone()),
        };
        let shape = (self.protocol.fingerprint.into(), self.protocol.name.into(), self.ends.clone(), self.at.into());
        let saved =
            Saved { shape, progress: monitor.progress(), mailboxes: mailboxes.iter().map(mailbox).collect(), phase, last_seen };
        Payload::encode(&saved).unwrap_or_default()
    }
}

fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// There are only as many as the program's versions have sessions.
fn position(text: String) -> At {
    static KNOWN: Mutex<BTreeSet<At>> = Mutex::new(BTreeSet::new());
    let mut known = lock(&KNOWN);
    known.get(&*text).copied().unwrap_or_else(|| {
        let leaked: At = text.leak();
        known.insert(leaked);
        leaked
    })
}

/// What a session's secret is claimed as. It is unlike any correlation set's key.
fn claim(secret: u128) -> String {
    format!("session {secret:032x}")
}

impl Outside {
    fn session(
        &self,
        protocols: &[&'static Protocol],
        (fingerprint, name, ends, at): Shape,
        lines: Vec<Line>,
    ) -> Option<Session> {
        let protocol = protocols.iter().filter(|it| it.fingerprint == fingerprint).max_by_key(|it| it.name == name)?;
        Some(Session::new(protocol, ends, lines, self.limits, position(at)))
    }

    /// Without `lines` its gateway has ended. Only the `tenure` can count as neglect, and no stop before it.
    fn restore(
        &self,
        protocols: &[&'static Protocol],
        stored: Payload,
        lines: Option<Vec<Line>>,
        tenure: Duration,
    ) -> Option<Session> {
        let Saved { shape, progress, mailboxes, phase, last_seen } = stored.decode().ok()?;
        let session = self.session(protocols, shape, lines.clone().unwrap_or_default())?;
        let mut state = session.state();
        state.monitor.restore(progress);
        let neglect = now().saturating_sub(Duration::from_millis(last_seen)).min(tenure);
        state.last_seen = state.last_seen.checked_sub(neglect).unwrap_or(state.last_seen);
        for (line, (own, SavedMailbox { expected, first, read, closed, outbox })) in
            state.mailboxes.iter_mut().zip(mailboxes).enumerate()
        {
            lines.iter().filter_map(|lines| lines.get(line)).for_each(|line| line.count_replayed(expected - own.expected));
            let (bytes, outbox) = (outbox.iter().map(|it| it.0.len()).sum(), outbox.into_iter().map(|it| it.0).collect());
            *own = Mailbox { expected, outbox, first, bytes, read, closed };
        }
        match phase {
            SavedPhase::Open if lines.is_some() => {}
            SavedPhase::Open => state.phase = Phase::Failed(gone("the session has failed")),
            SavedPhase::Abandoned => state.phase = Phase::Abandoned,
            SavedPhase::Ended => state.phase = Phase::Ended,
            SavedPhase::Failed(detail) => state.phase = Phase::Failed(gone(&detail)),
        }
        drop(state);
        Some(session)
    }

    /// The routine [`GATEWAY`](super::GATEWAY).
    pub(crate) fn gateway(self: Arc<Self>, protocols: Vec<&'static Protocol>) -> Body {
        Arc::new(move |process, arguments| {
            self.run_gateway(&protocols, process, arguments).unwrap_or_else(|fault| Box::pin(std::future::ready(Err(fault))))
        })
    }

    fn run_gateway(self: &Arc<Self>, protocols: &[&'static Protocol], process: Process, arguments: Payload) -> Run<Task> {
        let ((shape, lines), id): ((Shape, Vec<Line>), _) = (decode(arguments, "")?, process.key().1);
        let unknown = || Fault::new("", "a stored session has a protocol that this build lacks");
        let durable = process.durable().ok_or_else(unknown)?;
        let session = match durable.session(id) {
            Some(stored) => self.restore(protocols, stored, Some(lines.clone()), durable.tenure()),
            None => {
                gateway::keys(&shape.2).for_each(|(_, secret)| durable.claim(&claim(secret), id));
                self.session(protocols, shape, lines.clone())
            }
        };
        let session = Arc::new(session.ok_or_else(unknown)?);
        durable.attach(id, session.clone());
        // One that calls an outsider must stay in memory to ask for messages.
        process.with_trail(|trail| trail.is_working = session.ends.iter().any(|end| matches!(end.side, Side::Calling(_))));
        Ok(Box::pin(Gateway::new(self, &session, &process).run(process, lines)))
    }

    /// The arguments of the routine that [`Outside::root`] gives.
    pub(crate) fn arguments(
        &self,
        accept: &Accept,
        Wanted { opening, .. }: &Wanted<'_>,
        base: Option<String>,
    ) -> Result<Payload, Problem> {
        let base = self.public_url.as_ref().or(base.as_ref()).unwrap_or(&self.url);
        Ok(Payload::encode(&(self.ends(accept, opening)?, Message(forms::text(opening)), base)).unwrap_or_default())
    }

    /// The root of an `accept`. Its caller is answered as soon as the session is open.
    pub(crate) fn root(self: Arc<Self>, Acceptor { accept, code }: Acceptor) -> Body {
        Arc::new(move |process, arguments| {
            let (outside, code, at) = (self.clone(), code.clone(), accept.channel);
            Box::pin(async move {
                let (ends, Message(opening), base): (Vec<End>, _, String) = decode(arguments, at)?;
                let opening: Opening = serde_json::from_slice(&opening).map_err(|error| Fault::new(at, error.to_string()))?;
                let (lines, key) =
                    (gateway::open(&outside, &process, accept.protocol, ends.clone(), at)?, process.context().key());
                let offer = async {
                    let answer = outside.offer(accept, opening, &ends, &base, &process, Some(key)).await;
                    answer.map(Message).map_err(|problem| Fault::because(Cause::Lost, at, problem.detail))
                };
                let Message(answer) = process.observe((Kind::Session, "a session", None), at, offer).await?;
                process.durable().into_iter().for_each(|durable| durable.set_result(answer.to_vec(), true));
                code(process, lines).await
            })
        })
    }

    /// The key by which the journal knows the holder of a party's URL.
    pub(crate) fn claim_of(request: &Parts) -> Option<String> {
        request::hex_segment(request.uri.path()).map(claim)
    }

    /// Answers a request to a party's URL.
    pub(crate) async fn serve_durably(
        self: &Arc<Self>,
        keeper: &Arc<Keeper>,
        holder: (Key, ProcessId),
        request: &Parts,
        body: Bytes,
    ) -> Answer {
        let party =
            Party { outside: self, keeper, holder, secret: request::hex_segment(request.uri.path()).ok_or_else(no_session)? };
        if request.method == Method::POST {
            party.visit(move |outside, session, line| session.admit(line, &request::object(&body)?, &outside.directory)).await?;
            return Ok(answer::empty(StatusCode::ACCEPTED));
        } else if request.method == Method::DELETE {
            return party.visit(|_, session, _| session.abandon()).await.map(|()| answer::empty(StatusCode::NO_CONTENT));
        }
        let (seq, began) = (seq(request)?, Instant::now());
        loop {
            let read = move |_: &Outside, session: &Arc<Session>, line| {
                session.ask_for(line, seq);
                Ok((session.change(|state| session.try_read(state, line, seq))?, session.clone(), line))
            };
            let (message, session, line) = party.visit(read).await?;
            let left = session.patience().saturating_sub(began.elapsed());
            if message.is_some() || left.is_zero() {
                return Ok(read_answer(message));
            }
            let has_news = |state: &mut State| {
                let goes_on = matches!(state.phase, Phase::Open(_)) && state.monitor.may_send(line, session.ends[line].own);
                (state.mailboxes[line].produced() > seq || !goes_on).then_some(())
            };
            _ = timeout(left.min(LOOK_AGAIN), session.until(has_news)).await;
        }
    }
}

/// An outsider's place in a session.
struct Party<'a> {
    outside: &'a Arc<Outside>,
    keeper: &'a Arc<Keeper>,
    holder: (Key, ProcessId),
    secret: u128,
}

impl Party<'_> {
    async fn visit<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Outside, &Arc<Session>, usize) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let (outside, secret) = (self.outside.clone(), self.secret);
        let visit = move |Visit { version, stored, session, failure }: Visit<'_>| {
            if session.is_none() {
                *session = Some(Arc::new(
                    outside.restore(&version.protocols, stored.clone(), None, Duration::ZERO).ok_or_else(no_session)?,
                ));
            }
            let session = session
                .clone()
                .and_then(|it| (it as Arc<dyn Any + Send + Sync>).downcast::<Session>().ok())
                .ok_or_else(no_session)?;
            failure.into_iter().for_each(|failure| session.fail(failure));
            let (line, _) = gateway::keys(&session.ends).find(|(_, key)| *key == secret).ok_or_else(no_session)?;
            work(&outside, &session, line)
        };
        self.keeper.visit(self.holder, visit).await.map_err(|refusal| match refusal {
            Refusal::Unknown => no_session(),
            other => other.into(),
        })?
    }
}
