//! The process that stands for the outsiders of one session. Its instance lasts until the protocol is through.

use super::courier::{Courier, Withdrawal};
use super::session::{End, Phase, Session, Side, State, gone};
use super::{Outside, SESSIONS};
use crate::description::Protocol;
use crate::failure::{At, Cause, Fault, Run};
use crate::process::{Line, Process};
use crate::sync::lock;
use futures_util::future::{FutureExt, try_join_all};
use std::sync::Arc;

/// The routine of a durable gateway.
pub(crate) const GATEWAY: u64 = 1;

/// Starts a gateway beside `process`, and gives the lines that lead to it.
pub(super) fn open(
    outside: &Arc<Outside>,
    process: &Process,
    protocol: &'static Protocol,
    ends: Vec<End>,
    at: At,
) -> Run<Vec<Line>> {
    if !process.is_durable() {
        return Ok(open_in_memory(outside, process, protocol, ends, at)?.1);
    }
    let (near, far): (Vec<_>, Vec<_>) = ends.iter().map(|_| process.open_outside()).unzip();
    process.start_beside(&process.place_here(), GATEWAY, &((protocol.fingerprint, protocol.name, ends, at), far), at)?;
    Ok(near)
}

pub(super) fn open_in_memory(
    outside: &Arc<Outside>,
    process: &Process,
    protocol: &'static Protocol,
    ends: Vec<End>,
    at: At,
) -> Run<(Arc<Session>, Vec<Line>)> {
    let (near, far): (Vec<_>, Vec<_>) = ends.iter().map(|_| process.open_outside()).unzip();
    let session = Arc::new(Session::new(protocol, ends, far.clone(), outside.limits, at));
    let gateway = Gateway::new(outside, &session, process);
    {
        let mut lines = lock(&outside.lines);
        if keys(&session.ends).next().is_some() && lines.len() >= outside.limits.processes {
            return Err(Fault::because(Cause::Unavailable, at, "too many sessions with outsiders are kept (limits.processes)"));
        }
        lines.extend(keys(&session.ends).map(|(line, key)| (key, (session.clone(), line))));
    }
    process.launch_here(&process.place_here(), "gateway", move |process| gateway.run(process, far), at)?;
    Ok((session, near))
}

pub(super) fn url(base: &str, key: u128) -> String {
    format!("{base}{SESSIONS}{key:032x}")
}

/// The served lines, with the secrets of their URLs.
pub(super) fn keys(ends: &[End]) -> impl Iterator<Item = (usize, u128)> {
    ends.iter().enumerate().filter_map(|(line, end)| if let Side::Served(key) = end.side { Some((line, key)) } else { None })
}

/// A failed instance drops its processes, so the session is closed when this is dropped.
pub(super) struct Gateway {
    outside: Arc<Outside>,
    session: Arc<Session>,
    withdrawal: Withdrawal,
}

impl Gateway {
    pub(super) fn new(outside: &Arc<Outside>, session: &Arc<Session>, process: &Process) -> Gateway {
        let calls =
            session.ends.iter().filter_map(|end| if let Side::Calling(to) = &end.side { Some(to.url.clone()) } else { None });
        Gateway {
            withdrawal: Withdrawal::new(outside, calls.collect(), process),
            outside: outside.clone(),
            session: session.clone(),
        }
    }

    pub(super) async fn run(mut self, process: Process, lines: Vec<Line>) -> Run<()> {
        let session = self.session.clone();
        process.on_end(move |failure| {
            if let Some(failure) = failure {
                session.fail(failure);
            }
        });
        let mut work = vec![self.expire(&process).boxed()];
        for (position, line) in lines.into_iter().enumerate() {
            work.push(self.collect(position, line).boxed());
            if let Side::Calling(address) = &self.session.ends[position].side {
                let courier = Courier {
                    outside: &self.outside,
                    process: &process,
                    session: &self.session,
                    line: position,
                    url: &address.url,
                };
                work.extend([courier.deliver().boxed(), courier.fetch().boxed()]);
            }
        }
        let through = async {
            tokio::select! {
                biased;
                outcome = self.session.until(|state| self.outcome(state)) => outcome,
                Err(fault) = try_join_all(work) => Err(fault),
            }
        };
        process.wait("outsiders", self.session.at, through).await?;
        self.withdrawal.cancel();
        Ok(())
    }

    fn lost(&self, reason: &str) -> Fault {
        Fault::because(
            Cause::Lost,
            self.session.at,
            format!("an outsider {reason} the session of `{}`", self.session.protocol.name),
        )
    }

    fn outcome(&self, state: &mut State) -> Option<Run<()>> {
        let mut lines = self.session.ends.iter().zip(&state.mailboxes).enumerate();
        if matches!(state.phase, Phase::Abandoned) {
            return Some(Err(self.lost("abandoned")));
        } else if state.monitor.finished() {
            let delivered = lines.all(|(_, (end, mailbox))| !matches!(end.side, Side::Calling(_)) || mailbox.outbox.is_empty());
            return delivered.then(|| {
                if matches!(state.phase, Phase::Open(_)) {
                    state.phase = Phase::Ended;
                }
                Ok(())
            });
        }
        let stuck = state.mailboxes.iter().any(|mailbox| mailbox.closed)
            && lines.all(|(line, (end, mailbox))| {
                (mailbox.closed || !state.monitor.may_send(line, end.other)) && state.monitor.allowed(line, end.own).is_empty()
            });
        stuck.then(|| Err(self.lost("left its part unfinished in")))
    }

    /// Moves this project's messages from a line to its outbox.
    async fn collect(&self, position: usize, line: Line) -> Run<()> {
        let session = &self.session;
        while session.state().monitor.may_send(position, session.ends[position].own) {
            session.until(|state| session.has_room(state, position).then_some(())).await;
            let (op, value) = line.receive_outside(session.at).await?;
            if !session.post(position, &op, value.as_deref()) {
                return Err(self.lost("contradicted an earlier choice in"));
            }
        }
        Ok(())
    }

    async fn expire(&self, process: &Process) -> Run<()> {
        let patience = self.outside.limits.session_timeout;
        loop {
            let due = self.session.state().last_seen + patience;
            // The session has the time that counts, so a stored timer must not stand in for this one.
            process.with_trail(|trail| trail.steps.timer = None);
            process.within(due.saturating_duration_since(tokio::time::Instant::now()), std::future::pending::<()>()).await;
            let mut state = self.session.state();
            let matters =
                |(line, _)| state.monitor.may_send(line, self.session.ends[line].other) || !self.session.has_room(&state, line);
            if state.last_seen.elapsed() < patience {
                continue;
            } else if keys(&self.session.ends).any(matters) {
                let reason =
                    format!("the session of `{}` expired: no outsider used it for {patience:?}", self.session.protocol.name);
                return Err(Fault::because(Cause::Deadline, self.session.at, reason));
            }
            state.last_seen = tokio::time::Instant::now();
        }
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.session.change(|state| {
            if matches!(state.phase, Phase::Open(_) | Phase::Abandoned) {
                state.phase = Phase::Failed(gone("the session has failed"));
            }
        });
        let (outside, session) = (Arc::downgrade(&self.outside), self.session.clone());
        let registered = keys(&session.ends).next().is_some_and(|(_, key)| lock(&self.outside.lines).contains_key(&key));
        if let (true, Ok(runtime)) = (registered, tokio::runtime::Handle::try_current()) {
            runtime.spawn(async move {
                session.linger().await;
                let Some(outside) = outside.upgrade() else { return };
                for (_, key) in keys(&session.ends) {
                    lock(&outside.lines).remove(&key);
                }
            });
        }
    }
}
