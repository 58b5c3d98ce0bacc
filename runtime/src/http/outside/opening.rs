//! Answers a request for a session: chooses an `accept`, starts its instance, and hands out the parties' URLs.

use super::forms::{self, Lines, Opened, Opening};
use super::recruiting::Recruiting;
use super::session::{End, Session, Side};
use super::{Outside, gateway};
use crate::description::Accept;
use crate::failure::Run;
use crate::host::{Node, Root};
use crate::http::answer::Problem;
use crate::http::request;
use crate::json::excerpt;
use crate::process::{Line, Process};
use crate::settings::unguessable;
use crate::sync::lock;
use bytes::Bytes;
use http::StatusCode;
use std::collections::{HashMap, VecDeque};
use std::pin::Pin;
use std::sync::Arc;
use tokio::sync::oneshot;
use tokio::time::Instant;

pub(crate) type RootFuture = Pin<Box<dyn Future<Output = Run<()>> + Send>>;

/// An `accept`, with the code of its root.
#[derive(Clone)]
pub(crate) struct Acceptor {
    pub accept: &'static Accept,
    pub code: Arc<dyn Fn(Process, Vec<Line>) -> RootFuture + Send + Sync>,
}

impl Acceptor {
    fn served(&self) -> impl Iterator<Item = &'static str> {
        self.accept.served.iter().map(|&party| self.accept.protocol.parties[party])
    }

    fn fits(&self, opening: &Opening) -> bool {
        let has = |names: &[String], party| names.iter().any(|name| name == party);
        self.served().all(|party| !has(&opening.requesters, party) && (opening.wanted.is_empty() || has(&opening.wanted, party)))
    }
}

/// Finds the `accept` for a request. All of a channel's have one protocol.
fn choose<'a>(acceptors: &'a [Acceptor], opening: &Opening) -> Result<&'a Acceptor, Problem> {
    let protocol = acceptors[0].accept.protocol;
    if opening.fingerprint.as_ref().is_some_and(|fingerprint| fingerprint != protocol.fingerprint) {
        let reason = format!("the fingerprints differ: the requester's protocol is not this channel's `{}`", protocol.name);
        return Err(Problem::conflict(reason).with("fingerprint", protocol.fingerprint));
    }
    let named = opening.requesters.iter().chain(&opening.wanted).chain(opening.lines.keys());
    if let Some(unknown) = named.into_iter().find(|name| !protocol.parties.contains(&name.as_str())) {
        return Err(Problem::conflict(format!("`{}` has no party `{}`", protocol.name, excerpt(unknown))));
    }
    acceptors.iter().find(|acceptor| acceptor.fits(opening)).ok_or_else(|| {
        let offers: Vec<_> = acceptors.iter().map(|acceptor| acceptor.served().collect::<Vec<_>>().join(" with ")).collect();
        Problem::conflict(format!("this role plays {}, which the request does not ask for", offers.join(", or ")))
    })
}

/// A request for a session, and the `accept` that it is for.
pub(crate) struct Wanted<'a> {
    pub acceptor: &'a Acceptor,
    pub(super) opening: Opening,
}

impl<'a> Wanted<'a> {
    pub(crate) fn read(acceptors: &'a [Acceptor], body: &[u8]) -> Result<Wanted<'a>, Problem> {
        let opening = request::object(body)?;
        Ok(Wanted { acceptor: choose(acceptors, &opening)?, opening })
    }
}

/// What requests with an `Idempotency-Key` were answered, by their tickets, for as long as a session may be left alone.
#[derive(Default)]
pub(super) struct Answers(HashMap<u128, Bytes>, VecDeque<(Instant, u128)>);

impl Outside {
    pub(super) fn ends(&self, accept: &Accept, opening: &Opening) -> Result<Vec<End>, Problem> {
        let end = |&(own, other): &(usize, usize)| {
            let parties = accept.protocol.parties;
            let side = match opening.lines.get(parties[other]).and_then(|urls| urls.get(parties[own])) {
                Some(url) => self.directory.permit(url).map(|()| Side::Calling(url.clone().into()))?,
                None => Side::Served(unguessable()),
            };
            Ok(End { own, other, side })
        };
        accept.lines.iter().map(end).collect()
    }

    /// Gives the answer's body. `base` is the URL at which the requester reaches this replica, if not the advertised one.
    pub(crate) async fn open(
        self: &Arc<Self>,
        node: &Node,
        Wanted { acceptor, opening }: Wanted<'_>,
        root: Root,
        base: Option<String>,
        ticket: Option<u128>,
    ) -> Result<Bytes, Problem> {
        if let Some(earlier) = ticket.and_then(|ticket| lock(&self.opened).0.get(&ticket).cloned()) {
            return Ok(earlier);
        }
        let (session, process) = self.start(node, acceptor, root, self.ends(acceptor.accept, &opening)?).await?;
        // Until the requester has its URLs nobody else can end the session, so a failure or a hang-up here does.
        let abandon = AbandonOnDrop(Some(session.clone()));
        let answer =
            self.offer(acceptor.accept, opening, &session.ends, base.as_ref().unwrap_or(&self.url), &process, None).await?;
        abandon.cancel();
        if let Some(ticket) = ticket {
            let Answers(answers, order) = &mut *lock(&self.opened);
            let is_over = |(given, _): &(Instant, u128)| given.elapsed() > self.limits.session_timeout;
            while order.front().is_some_and(is_over) || order.len() >= self.limits.instances {
                order.pop_front().into_iter().for_each(|(_, ticket)| _ = answers.remove(&ticket));
            }
            order.push_back((Instant::now(), ticket));
            answers.insert(ticket, answer.clone());
        }
        Ok(answer)
    }

    /// Adds the URLs of the `ends`, and those of other projects, and gives the answer's body.
    pub(super) async fn offer(
        self: &Arc<Self>,
        accept: &Accept,
        mut opening: Opening,
        ends: &[End],
        base: &str,
        process: &Process,
        key: Option<String>,
    ) -> Result<Bytes, Problem> {
        let (parties, earlier): (_, Vec<_>) = (accept.protocol.parties, opening.lines.keys().cloned().collect());
        opening.lines.extend(accept.served.iter().map(|&party| (parties[party].to_owned(), Default::default())));
        for (line, key) in gateway::keys(ends) {
            let End { own, other, .. } = ends[line];
            opening.lines.entry(parties[own].to_owned()).or_default().insert(parties[other].to_owned(), gateway::url(base, key));
        }
        opening.session.get_or_insert_with(|| process.instance().to_string());
        Ok(forms::text(&opened(parties, self.recruit(accept, opening, process, key).await?, &earlier)))
    }

    async fn start(
        self: &Arc<Self>,
        node: &Node,
        acceptor: &Acceptor,
        root: Root,
        ends: Vec<End>,
    ) -> Result<(Arc<Session>, Process), Problem> {
        let (outside, code, accept, (opened, is_open)) =
            (self.clone(), acceptor.code.clone(), acceptor.accept, oneshot::channel());
        let running = node.start(root, move |process| async move {
            let (session, lines) = gateway::open_in_memory(&outside, &process, accept.protocol, ends, accept.channel)?;
            if let Err((session, _)) = opened.send((session, process.clone())) {
                drop(AbandonOnDrop(Some(session)));
            }
            code(process, lines).await
        });
        let running = running.map_err(|failure| Problem::from(&failure))?;
        match is_open.await {
            Ok((session, process)) => {
                // The instance can still fail when the protocol is through, and its gateway has ended.
                let watched = session.clone();
                tokio::spawn(async move { running.await.inspect_err(|failure| watched.fail(failure)) });
                Ok((session, process))
            }
            Err(_) => Err(Problem::unavailable(running.await.err().map(|failure| failure.detail).unwrap_or_default())),
        }
    }

    /// Brings in the other projects that this role knows to serve the channel, so that a requester need know only one.
    async fn recruit(
        self: &Arc<Self>,
        accept: &Accept,
        mut opening: Opening,
        process: &Process,
        key: Option<String>,
    ) -> Result<Opening, Problem> {
        let asked = !opening.wanted.is_empty();
        if !asked {
            opening.wanted = accept.protocol.parties.iter().map(|party| party.to_string()).collect();
        }
        opening.wanted.retain(|party| !opening.lines.contains_key(party) && !opening.requesters.contains(party));
        // If the requester has not said whom it plays, it is at least one of those left.
        let open = opening.wanted.len() > usize::from(opening.requesters.is_empty() && !asked);
        let Some(listing) = self.directory.listing(accept.channel).filter(|listing| listing.shared && open) else {
            return Ok(opening);
        };
        opening.fingerprint = Some(accept.protocol.fingerprint.to_owned());
        let mut recruiting = Recruiting::new(self, opening, process, key);
        match recruiting.run(listing.servers.clone()).await {
            Err(shortfall) if !shortfall.declined => Err(Problem::new(StatusCode::BAD_GATEWAY, shortfall.reasons)),
            _ => {
                recruiting.withdrawal.cancel();
                Ok(recruiting.opening)
            }
        }
    }
}

/// The answer, without the lines that the requester had already, or that served parties have taken.
fn opened(parties: &[&str], opening: Opening, earlier: &[String]) -> Opened {
    let unserved = |party: &str| !opening.lines.contains_key(party);
    let mut lines = Lines::new();
    for (party, urls) in opening.lines.iter().filter(|(party, _)| !earlier.contains(party)) {
        lines.insert(party.clone(), urls.clone().into_iter().filter(|(other, _)| unserved(other)).collect());
    }
    let requester = opening.requesters.first().map(String::as_str).or(parties.iter().copied().find(|party| unserved(party)));
    let first = lines.iter().filter_map(|(party, urls)| Some((party.clone(), urls.get(requester?)?.clone()))).collect();
    if parties.iter().filter(|party| unserved(party)).count() == 1 {
        lines.clear();
    }
    Opened { session: opening.session.unwrap_or_default(), parties: first, lines }
}

struct AbandonOnDrop(Option<Arc<Session>>);

impl AbandonOnDrop {
    fn cancel(mut self) {
        self.0 = None;
    }
}

impl Drop for AbandonOnDrop {
    fn drop(&mut self) {
        if let Some(session) = &self.0 {
            let _failed_already = session.abandon();
        }
    }
}
