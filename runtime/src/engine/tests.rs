//! Engines by themselves: records are carried by hand, and time is an argument.

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::*;
use crate::wire::{Lane, Payload, ProcessId, QueueId, Start};

const ID: InstanceId = InstanceId { serial: 5, root: NodeId(1) };
const CHILD: ProcessId = ProcessId(9);

fn engine(id: u64, role: &str) -> Engine {
    let routines = [(0, Listing { name: "child", launchers: &["A"] })].into_iter().collect();
    Engine::new(Address::new(NodeId(id), role, ""), Arc::new(Catalog { entries: vec![7], routines }), Limits::DEFAULT)
}

fn actions(engine: &mut Engine) -> Vec<Action> {
    let mut actions = Vec::new();
    engine.take_actions(&mut actions);
    actions
}

/// Gives `to` the records that `from` sends, and returns the other actions.
fn carry(from: &mut Engine, to: &mut Engine) -> Vec<Action> {
    let mut others = Vec::new();
    for action in actions(from) {
        match action {
            Action::Send(_, record) | Action::SendIfWatched(_, record) => to.handle(Event::Record(&from.out.me, record)),
            other => others.push(other),
        }
    }
    others
}

/// A root at `A` that has launched a child at `B`.
fn launched() -> (Engine, Engine) {
    let (mut a, mut b) = (engine(1, "A"), engine(2, "B"));
    a.open(ID, "root", None).unwrap();
    let (root, millis_left, trace, arguments) = Default::default();
    let start = Start { instance: ID, process: CHILD, entry: 7, routine: 0, root, lossy: false, millis_left, trace, arguments };
    a.launch(false, &b.out.me, start, "").unwrap();
    carry(&mut a, &mut b);
    assert!(matches!(actions(&mut b)[..], [Action::Run { name: "child", .. }]));
    (a, b)
}

#[test]
fn the_caller_is_answered_when_the_last_process_has_ended() {
    let (mut a, mut b) = launched();
    a.end(ID, ID.root_process(), false);
    assert!(matches!(actions(&mut a)[..], [Action::Release(ID, _)]));
    b.end(ID, CHILD, false);
    carry(&mut b, &mut a);
    assert!(matches!(actions(&mut a)[..], [Action::Answer(ID, Ok(()))]));
    assert_eq!(a.footprint() + b.footprint(), 0);
}

#[test]
fn a_lost_root_stops_the_processes_and_then_has_their_compensations_run() {
    let (a, mut b) = launched();
    b.register(ID, Compensation { process: CHILD, routine: 3, arguments: Payload::encode("refund").unwrap() });
    b.handle(Event::Lost { replica: &a.out.me, needy: Vec::new() });
    assert!(matches!(actions(&mut b)[..], [Action::Stop { process: CHILD, compensations_follow: true, .. }]));
    b.end(ID, CHILD, false);
    let [Action::Compensate(ID, compensations)] = &actions(&mut b)[..] else { panic!("no compensation") };
    assert_eq!((compensations[0].routine, compensations[0].arguments.leading_text()), (3, Some("refund")));
    b.compensated(ID, 1, Vec::new());
    assert_eq!(b.footprint(), 0);
}

#[test]
fn a_line_gives_its_messages_in_order_and_drops_one_that_has_been_taken() {
    let (a, mut b) = launched();
    let queue = QueueId { instance: ID, process: CHILD, lane: Lane(4) };
    b.open_line(queue);
    let mut taken = Vec::new();
    for number in [1, 0, 0, 2] {
        let payload = Payload::encode(&number).unwrap();
        b.handle(Event::Record(&a.out.me, Record::Message { queue, number: Some(number), payload }));
        while let Poll::Ready(payload) = b.poll_receive(Waker::noop(), queue, [&a.out.me; 2], "") {
            taken.push(payload.unwrap().decode::<u64>().unwrap());
        }
    }
    assert_eq!(taken, [0, 1, 2]);
}

#[test]
fn timers_end_by_the_time_that_the_host_gives() {
    let (mut engine, seconds) = (engine(1, "A"), Duration::from_secs);
    let [late, early, cancelled] = [9, 2, 5].map(|end| engine.set_timer(seconds(end), Waker::noop()));
    assert!(matches!(actions(&mut engine)[..], [Action::Rearm, Action::Rearm]));
    engine.cancel_timer(cancelled);
    assert_eq!(engine.ring(seconds(2)), Some(seconds(9)));
    assert!(matches!(actions(&mut engine)[..], [Action::Wake(_)]));
    assert_eq!([early, late].map(|id| engine.poll_timer(id, Waker::noop())), [Poll::Ready(()), Poll::Pending]);
}
