//! Two ends of a link on a virtual clock, under seeded faults.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Buf;
use fastrand::Rng;

use super::*;
use crate::wire::{InstanceId, Lane, NodeId, Payload, ProcessId, QueueId, blob};

const TIMEOUT: Duration = Duration::from_secs(10);
const TICK: Duration = Duration::from_millis(50);
const INSTANCE: InstanceId = InstanceId { serial: 1, root: NodeId(1) };

#[derive(serde::Serialize)]
struct Filler(#[serde(with = "blob")] Bytes);

/// The same for the same number. A few are large enough to travel apart.
fn payload(number: u64) -> Payload {
    let size = if number % 29 == 7 { 17_000 } else { number % 40 };
    Payload::encode(&Filler(vec![number as u8; size as usize].into())).unwrap()
}

/// The lane carries the sender's epoch.
fn message(epoch: u64, number: u64) -> Record {
    let queue = QueueId { instance: INSTANCE, process: ProcessId(0), lane: Lane(epoch) };
    Record::Message { queue, number: Some(number), payload: payload(number) }
}

struct End {
    link: Link,
    epoch: u64,
    sent: u64,
    attempts: u64,
    /// The far epoch that this link has had messages from.
    hearing: Option<u64>,
    /// By the sender's epoch, how many messages have been delivered.
    delivered: BTreeMap<u64, u64>,
    attempts_seen: BTreeSet<u64>,
    /// For each link that it gave up, its epoch and the first message that it reported as possibly lost.
    abandoned: Vec<(u64, u64)>,
}

impl End {
    fn new(arbiter: bool) -> End {
        let (delivered, attempts_seen, abandoned) = Default::default();
        let link = Link::new(arbiter, 1, TIMEOUT, Duration::ZERO);
        End { link, epoch: 1, sent: 0, attempts: 0, hearing: None, delivered, attempts_seen, abandoned }
    }

    fn give_up(&mut self, now: Duration) {
        let fresh = Link::new(self.link.arbiter, self.epoch + 1, TIMEOUT, now);
        let unsure = std::mem::replace(&mut self.link, fresh).abandon();
        let first = self.sent - unsure.len() as u64;
        assert!(unsure.into_iter().eq((first..self.sent).map(|number| message(self.epoch, number))));
        self.abandoned.push((self.epoch, first));
        (self.epoch, self.sent, self.hearing) = (self.epoch + 1, 0, None);
    }

    fn deliver(&mut self, record: Record) {
        match record {
            Record::Attempt { number, .. } => assert!(self.attempts_seen.insert(number), "an attempt was resent"),
            Record::Message { queue: QueueId { lane: Lane(epoch), .. }, .. } => {
                assert_eq!(*self.hearing.get_or_insert(epoch), epoch, "one link joined two of the far end's");
                let count = self.delivered.entry(epoch).or_default();
                assert!(record == message(epoch, *count), "message {count} was lost, doubled, reordered or changed");
                *count += 1;
            }
            other => panic!("{other:?} was never sent"),
        }
    }
}

#[derive(Default, PartialEq)]
enum Step {
    #[default]
    Hello,
    Resume,
    Up,
    Closed,
}

/// One end of a connection.
#[derive(Default)]
struct Socket {
    step: Step,
    decoder: Decoder,
    out: VecDeque<Bytes>,
}

#[derive(Default)]
struct Connection {
    id: ConnectionId,
    sockets: [Socket; 2],
    stalled: [bool; 2],
    /// How many more bytes pass before it is cut.
    budget: usize,
}

struct World {
    random: Rng,
    now: Duration,
    ends: [End; 2],
    connections: Vec<Connection>,
    dialled: u64,
    /// The most bytes that a new connection carries.
    lifetime: usize,
}

impl World {
    fn new(seed: u64, lifetime: usize) -> World {
        let ends = [End::new(true), End::new(false)];
        World { random: Rng::with_seed(seed), now: Duration::ZERO, ends, connections: Vec::new(), dialled: 0, lifetime }
    }

    fn dial(&mut self) {
        self.dialled += 1;
        let budget = if self.lifetime == usize::MAX { usize::MAX } else { self.random.usize(..self.lifetime) };
        self.connections.push(Connection { id: self.dialled, budget, ..Connection::default() });
    }

    fn send(&mut self) {
        let end = &mut self.ends[self.random.usize(..2)];
        if self.random.u8(..5) == 0 {
            end.attempts += 1;
            let (from, to) = (ProcessId(0), ProcessId(1));
            end.link.attempt(&Record::Attempt { instance: INSTANCE, from, to, number: end.attempts, payload: payload(0) });
        } else {
            end.link.send(&message(end.epoch, end.sent));
            end.sent += 1;
        }
    }

    /// Carries some bytes to one end of a connection, and lets that end do what its task would.
    fn serve(&mut self, position: usize, side: usize) {
        let (connection, end, now) = (&mut self.connections[position], &mut self.ends[side], self.now);
        let [first, second] = &mut connection.sockets;
        let (socket, far) = if side == 0 { (first, second) } else { (second, first) };
        if socket.step == Step::Closed {
            return;
        }
        if socket.step == Step::Hello {
            let offer = end.link.greet(connection.id, TIMEOUT);
            socket.out.extend(offer.map(|offer| Builder::lone(&Record::Resume(offer))));
            socket.step = Step::Resume;
        }
        let (stalled, mut read) = (connection.stalled[side], false);
        while let Some(piece) = far.out.front_mut().filter(|_| !stalled && connection.budget > 0 && self.random.u8(..16) > 0) {
            let most = if self.random.u8(..8) == 0 { self.random.usize(1..=piece.len()) } else { piece.len() };
            let length = most.min(connection.budget);
            socket.decoder.space().extend_from_slice(&piece[..length]);
            piece.advance(length);
            (connection.budget, read) = (connection.budget - length, true);
            far.out.retain(|piece| !piece.is_empty());
        }
        let mut records = Vec::new();
        let mut open = true;
        while open && let Some(header) = socket.decoder.next(&mut records).unwrap() {
            if socket.step == Step::Resume {
                let Some(Record::Resume(resume)) = records.pop() else { panic!("a connection began with another record") };
                let resumed = end.link.resume(connection.id, resume, &mut socket.decoder, now);
                (socket.step, open) = (Step::Up, resumed == Resumed::Up);
                match resumed {
                    Resumed::Refused(answer) => socket.out.extend(answer.map(|answer| Builder::lone(&Record::Resume(answer)))),
                    Resumed::Forgotten => end.give_up(now),
                    Resumed::Up => {}
                }
            } else if end.link.uses(connection.id) {
                end.link.receive(header).unwrap();
                records.drain(..).for_each(|record| end.deliver(record));
            }
        }
        if end.link.uses(connection.id) {
            if read {
                end.link.hear(now);
            }
            if socket.out.is_empty() {
                end.link.transmit(&mut socket.out, now);
            }
        }
        let ended = !stalled && (connection.budget == 0 || (far.step == Step::Closed && far.out.is_empty()));
        if ended || (socket.step == Step::Up && !end.link.uses(connection.id)) {
            end.link.disconnect(connection.id, &mut socket.decoder);
            socket.step = Step::Closed;
        }
    }

    /// One tick, in which both ends of each connection run a few times in any order.
    fn tick(&mut self, may_dial: bool) {
        for _ in 0..self.connections.len() * 6 {
            let (position, side) = (self.random.usize(..self.connections.len()), self.random.usize(..2));
            self.serve(position, side);
        }
        self.connections.retain(|connection| connection.sockets.iter().any(|socket| socket.step != Step::Closed));
        self.now += TICK;
        for end in &mut self.ends {
            if end.link.tick(self.now) == Health::Lost {
                end.give_up(self.now);
            }
        }
        let hopeful = |connection: &Connection| {
            connection.stalled == [false; 2] && connection.sockets.iter().all(|socket| socket.step != Step::Closed)
        };
        if may_dial && !self.ends.iter().all(|end| end.link.is_up()) && !self.connections.iter().any(hopeful) {
            self.dial();
        }
    }

    /// Runs without new faults until all is delivered, and checks what became of the links that were given up.
    fn finish(&mut self) {
        for _ in 0..2_000 {
            self.tick(true);
            if self.ends.iter().all(|end| end.link.is_flushed()) {
                break;
            }
        }
        for (end, far) in [(&self.ends[0], &self.ends[1]), (&self.ends[1], &self.ends[0])] {
            let delivered = |epoch| far.delivered.get(&epoch).copied().unwrap_or(0);
            assert_eq!(delivered(end.epoch), end.sent);
            assert!(end.abandoned.iter().all(|&(epoch, first)| delivered(epoch) >= first), "a loss went unreported");
        }
    }

    fn losses(&self) -> usize {
        self.ends.iter().map(|end| end.abandoned.len()).sum()
    }

    fn stall(&mut self) {
        let side = self.random.usize(..2);
        self.connections.iter_mut().for_each(|connection| connection.stalled[side] = true);
    }
}

fn for_seeds(seeds: u64, test: impl Fn(u64) + std::panic::RefUnwindSafe) {
    for seed in 0..seeds {
        assert!(std::panic::catch_unwind(|| test(seed)).is_ok(), "seed {seed} fails");
    }
}

#[test]
fn cuts_and_rival_connections_lose_nothing() {
    for_seeds(1_500, |seed| {
        let mut world = World::new(seed, [1_500, 6_000, 60_000][seed as usize % 3]);
        for _ in 0..25 {
            (0..world.random.u8(..4)).for_each(|_| world.send());
            if world.random.u8(..10) == 0 {
                world.dial();
            }
            world.tick(true);
        }
        world.finish();
        assert_eq!(world.losses(), 0);
    });
}

#[test]
fn stalls_outages_and_restarts_lose_only_what_is_reported() {
    let losses = std::sync::atomic::AtomicUsize::new(0);
    for_seeds(1_500, |seed| {
        let mut world = World::new(seed, 40_000);
        for _ in 0..30 {
            (0..world.random.u8(..3)).for_each(|_| world.send());
            match world.random.u8(..40) {
                0 => world.ends[world.random.usize(..2)].give_up(world.now),
                1 => world.stall(),
                2 => world.connections.iter_mut().for_each(|connection| connection.stalled = [false; 2]),
                3 => world.now += TIMEOUT.mul_f64(world.random.f64() * 1.2),
                4 | 5 => world.dial(),
                _ => {}
            }
            world.tick(true);
        }
        world.finish();
        losses.fetch_add(world.losses(), std::sync::atomic::Ordering::Relaxed);
    });
    assert!(losses.into_inner() > 1_000);
}

#[test]
fn heartbeats_keep_an_idle_link_on_its_connection() {
    let mut world = World::new(0, usize::MAX);
    (0..1_000).for_each(|_| world.tick(true));
    assert_eq!((world.losses(), world.dialled), (0, 1));
}

#[test]
fn a_stalled_connection_is_replaced_in_time() {
    for_seeds(20, |seed| {
        let mut world = World::new(seed, usize::MAX);
        (0..10).for_each(|_| world.tick(true));
        world.stall();
        (0..10).for_each(|_| world.send());
        world.finish();
        assert_eq!(world.losses(), 0);
    });
}

#[test]
fn a_silent_peer_is_given_up_just_within_the_timeout() {
    let mut world = World::new(0, usize::MAX);
    (0..30).for_each(|_| world.tick(true));
    world.connections.clear();
    let cut = world.now;
    while world.losses() < 2 {
        world.tick(false);
    }
    assert!((TIMEOUT * 8 / 10..TIMEOUT).contains(&(world.now - cut)));
}

#[test]
fn a_long_batch_goes_on_where_it_was_although_a_connection_is_replaced_unannounced() {
    let [mut receiver, mut sender] = [true, false].map(|arbiter| Link::new(arbiter, 1, TIMEOUT, Duration::ZERO));
    sender.send(&message(1, 7));
    let mut connect = |receiver: &mut Link, id| {
        let (offer, mut decoder, mut out) = (receiver.greet(id, TIMEOUT).unwrap(), Decoder::default(), VecDeque::new());
        assert_eq!(sender.resume(id, offer, &mut Decoder::default(), Duration::ZERO), Resumed::Up);
        assert_eq!(receiver.resume(id, sender.standing(), &mut decoder, Duration::ZERO), Resumed::Up);
        sender.transmit(&mut out, Duration::ZERO);
        decoder.space().extend(out.iter().skip(1).flatten().take(5_000));
        (offer.bytes, decoder)
    };
    let (_, mut first) = connect(&mut receiver, 1);
    receiver.disconnect(1, &mut first);
    assert_eq!([2, 3].map(|id| connect(&mut receiver, id).0), [5_000; 2]);
}

#[test]
fn an_acknowledgement_of_what_was_never_sent_is_an_error() {
    let mut decoder = Decoder::default();
    let mut bytes = VecDeque::new();
    Builder::default().seal(0, 3).write(0, &mut bytes);
    decoder.space().extend_from_slice(&bytes[0]);
    let header = decoder.next(&mut Vec::new()).unwrap().unwrap();
    assert!(Link::new(true, 1, TIMEOUT, Duration::ZERO).receive(header).is_err());
}

#[test]
fn the_decoder_survives_any_damage() {
    let (mut builder, mut pieces) = (Builder::default(), VecDeque::new());
    for batch in 0..4 {
        (0..3).for_each(|number| builder.push(&message(1, batch * 3 + number)));
        builder.seal(batch + 1, 0).write(0, &mut pieces);
    }
    let whole = Vec::from(pieces).concat();
    assert_eq!(crate::wire::decode_link(&whole, 7), Some(12));
    let mut random = Rng::with_seed(0);
    let rejected = (0..3_000).filter(|_| {
        let mut damaged = whole.clone();
        (0..random.u8(1..4)).for_each(|_| damaged[random.usize(..500)] = random.u8(..));
        crate::wire::decode_link(&damaged, random.usize(100..20_000)).is_none()
    });
    assert!(rejected.count() > 300);
}
