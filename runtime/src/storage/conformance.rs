//! What every journal must do.

use std::time::Duration;

use futures_util::future::join_all;

use super::journal::{Call, Filter, Journal, Key, Status, Stored, Summary, Tally, Tenure, Write, Written};
use crate::wire::{InstanceId, NodeId, ProcessId};

/// Numbers with the top bit set show whether a column is taken for signed.
const HIGH: u64 = 1 << 63;
pub(super) const VERSION: u64 = HIGH + 7;

pub(super) fn held(journal: &dyn Journal) -> Vec<Tenure> {
    journal.tenures().borrow().clone()
}

pub(super) async fn until(what: &str, holds: impl Fn() -> bool) {
    let wait = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), wait).await.unwrap_or_else(|_| panic!("waited in vain until {what}"));
}

/// The first write of a waiting instance.
pub(super) fn write(tenure: Tenure, serial: u64) -> Write {
    Write {
        key: Key { instance: InstanceId { serial, root: NodeId(HIGH + 1) }, partition: tenure.partition },
        epoch: tenure.epoch,
        summary: Summary {
            entry: "order".into(),
            version: VERSION,
            status: Status::Waiting,
            since: 5,
            reason: None,
            wake: None,
            owes: false,
            ended: None,
        },
        state: Some(serial.to_le_bytes().into()),
        call: None,
        outcome: None,
        pages: Vec::new(),
        freed: Vec::new(),
        released: Vec::new(),
        claims: Vec::new(),
        clears: false,
    }
}

pub(super) fn changed(mut write: Write, change: impl FnOnce(&mut Summary)) -> Write {
    change(&mut write.summary);
    write
}

pub(super) fn ended(write: Write, time: u64) -> Write {
    changed(write, |summary| (summary.status, summary.ended) = (Status::Succeeded, Some(time)))
}

/// Returns which of its claims it holds.
pub(super) async fn store(journal: &dyn Journal, write: &Write) -> Vec<bool> {
    match journal.commit(write.clone()).await {
        Ok(Written::Done { claimed, .. }) => claimed,
        other => panic!("{other:?}"),
    }
}

pub(super) async fn all(journal: &dyn Journal) -> Vec<(Key, Summary)> {
    journal.list(Filter::default(), Key::FIRST, usize::MAX).await.unwrap()
}

/// The journal is empty, running, and alone in its role.
pub(super) async fn check(journal: &dyn Journal) {
    let tenures = held(journal);
    assert!(journal.is_up() && tenures.iter().all(|it| it.partition != NodeId::NOWHERE && it.commits == 0 && !it.leaving));
    let (first, last) = (tenures[0], tenures[tenures.len() - 1]);
    assert_eq!(journal.owner(first.partition).await.unwrap(), None);
    states_and_pages(journal, first).await;
    empty(journal, &tenures).await;
    calls(journal, first, last).await;
    empty(journal, &tenures).await;
    claims(journal, first, last).await;
    empty(journal, &tenures).await;
    schedules(journal, first, last).await;
    empty(journal, &tenures).await;
    lists(journal, first, last).await;
    empty(journal, &tenures).await;
    size(journal, first).await;
    notes(journal).await;
    epochs(journal, first).await;
}

async fn empty(journal: &dyn Journal, tenures: &[Tenure]) {
    let found = all(journal).await;
    for (key, _) in &found {
        let tenure = tenures.iter().find(|tenure| tenure.partition == key.partition).unwrap();
        store(journal, &ended(write(*tenure, key.instance.serial), 0)).await;
    }
    assert_eq!(journal.expire(1, usize::MAX).await.unwrap(), found.len());
    assert_eq!(all(journal).await, []);
}

async fn states_and_pages(journal: &dyn Journal, tenure: Tenure) {
    let pages = vec![(1, vec![1]), (2, vec![]), (HIGH, vec![0; 100_000])];
    let first = Write { pages: pages.clone(), ..write(tenure, 1) };
    let load = async || journal.load(first.key).await.unwrap();
    assert_eq!(load().await, None);
    for _ in 0..2 {
        store(journal, &first).await;
        let state = first.state.clone().unwrap();
        assert_eq!(load().await, Some(Stored { summary: first.summary.clone(), state, pages: pages.clone() }));
    }

    let reason = Some("it's \"ü\"; --".to_owned());
    let summary = Summary { status: Status::Parked, reason, wake: Some(HIGH - 1), owes: true, ..first.summary.clone() };
    let second = Write { summary, state: None, pages: vec![(3, vec![3])], freed: vec![HIGH, 1, 9], ..first.clone() };
    for _ in 0..2 {
        store(journal, &second).await;
        let (state, pages) = (first.state.clone().unwrap(), vec![(2, vec![]), (3, vec![3])]);
        assert_eq!(load().await, Some(Stored { summary: second.summary.clone(), state, pages }));
    }

    let third = Write { state: Some(vec![]), pages: vec![(4, vec![4])], clears: true, ..first.clone() };
    store(journal, &third).await;
    assert_eq!(load().await, Some(Stored { summary: third.summary, state: vec![], pages: third.pages }));
}

async fn calls(journal: &dyn Journal, first: Tenure, last: Tenure) {
    let call = Call { key: u128::MAX - 1, ticket: u128::MAX - 2 };
    let root = Write { call: Some(call), ..write(first, 1) };
    assert_eq!((journal.ticket(call.key).await.unwrap(), journal.outcome(call.ticket).await.unwrap()), (None, None));
    store(journal, &root).await;
    store(journal, &root).await;
    assert_eq!(journal.ticket(call.key).await.unwrap(), Some(call.ticket));
    assert_eq!(journal.outcome(call.ticket).await.unwrap(), Some((root.key, None)));

    let rival = Write { call: Some(Call { ticket: 3, ..call }), claims: vec![([1; 32], ProcessId(1))], ..write(last, 2) };
    assert_eq!(journal.commit(rival.clone()).await.unwrap(), Written::Repeated(call.ticket));
    assert_eq!((journal.load(rival.key).await.unwrap(), journal.holder([1; 32]).await.unwrap()), (None, None));

    store(journal, &Write { outcome: Some(vec![7]), ..write(first, 1) }).await;
    store(journal, &Write { clears: true, ..ended(write(first, 1), 10) }).await;
    assert_eq!(journal.outcome(call.ticket).await.unwrap(), Some((root.key, Some(vec![7]))));
    assert_eq!(journal.expire(11, 5).await.unwrap(), 1);
    assert_eq!((journal.ticket(call.key).await.unwrap(), journal.outcome(call.ticket).await.unwrap()), (None, None));
    store(journal, &Write { outcome: Some(vec![8]), ..rival.clone() }).await;
    assert_eq!(journal.outcome(3).await.unwrap(), Some((rival.key, Some(vec![8]))));

    let racers = (10..30).map(|n| Write { call: Some(Call { key: 5, ticket: n.into() }), ..write(last, n) });
    let answers = join_all(racers.map(|racer| journal.commit(racer))).await;
    let winner = Written::Repeated(journal.ticket(5).await.unwrap().unwrap());
    assert_eq!(answers.into_iter().filter(|answer| *answer.as_ref().unwrap() == winner).count(), 19);
}

async fn claims(journal: &dyn Journal, first: Tenure, last: Tenure) {
    let ([a, b, c], p, q) = ([[0xa; 32], [0xb; 32], [0xc; 32]], ProcessId(HIGH + 1), ProcessId(2));
    let holder = async |claim| journal.holder(claim).await.unwrap();
    let one = Write { claims: vec![(a, p), (b, q), (a, q), (a, p)], ..write(first, 1) };
    for _ in 0..2 {
        assert_eq!(store(journal, &one).await, [true, true, false, true]);
    }
    let two = Write { claims: vec![(a, p), (c, p)], released: vec![p, q], ..write(last, 2) };
    assert_eq!(store(journal, &two).await, [false, true]);
    assert_eq!([holder(a).await, holder(b).await, holder(c).await], [Some((one.key, p)), Some((one.key, q)), Some((two.key, p))]);

    assert_eq!(store(journal, &Write { released: vec![p], claims: vec![(a, q)], ..one.clone() }).await, [true]);
    assert_eq!([holder(a).await, holder(b).await], [Some((one.key, q)); 2]);
    assert_eq!(store(journal, &Write { clears: true, claims: vec![(b, p)], ..one.clone() }).await, [true]);
    assert_eq!([holder(a).await, holder(b).await], [None, Some((one.key, p))]);

    store(journal, &ended(write(last, 2), 0)).await;
    assert_eq!((journal.expire(1, 1).await.unwrap(), holder(c).await), (1, None));
}

async fn schedules(journal: &dyn Journal, first: Tenure, last: Tenure) {
    let rows =
        [(first, 1, Some(30), true), (last, 2, Some(20), false), (first, HIGH, Some(20), true), (last, u64::MAX, None, true)];
    let writes = rows.map(|(tenure, serial, wake, owes)| changed(write(tenure, serial), |it| (it.wake, it.owes) = (wake, owes)));
    let over = [(first, 5, 100), (last, 6, 100), (first, 7, 101), (last, 8, 102)].map(|(it, n, time)| ended(write(it, n), time));
    join_all(writes.iter().chain(&over).map(|write| store(journal, write))).await;
    let [a, b, c, d] = writes.each_ref().map(|write| write.key);

    let due = async |after, until, most| journal.due(after, until, most).await.unwrap();
    assert_eq!(due((0, Key::FIRST), u64::MAX, 9).await, [(20, b), (20, c), (30, a)]);
    assert_eq!(due((0, Key::FIRST), 19, 9).await, []);
    assert_eq!(due((0, Key::FIRST), 20, 1).await, [(20, b)]);
    assert_eq!(due((20, b), 30, 9).await, [(20, c), (30, a)]);
    let scan = async |only_owing, after, most| journal.scan(only_owing, after, most).await.unwrap();
    assert_eq!(scan(false, Key::FIRST, 9).await, [a, b, c, d]);
    assert_eq!(scan(false, a, 2).await, [b, c]);
    assert_eq!(scan(true, Key::FIRST, 9).await, [a, c, d]);
    store(journal, &write(first, HIGH)).await;
    assert_eq!((scan(true, a, 9).await, due((20, b), 30, 9).await), (vec![d], vec![(30, a)]));

    for (before, most, deleted) in [(100, 9, 0), (102, 2, 2), (102, 2, 1), (102, 2, 0), (u64::MAX, 9, 1)] {
        assert_eq!(journal.expire(before, most).await.unwrap(), deleted);
    }
    assert_eq!(all(journal).await.len(), 4);
}

async fn lists(journal: &dyn Journal, first: Tenure, last: Tenure) {
    let writes = [
        write(first, 1),
        changed(write(last, 2), |it| it.entry = "refund".into()),
        changed(write(first, 3), |it| it.version = 1),
        changed(write(last, 4), |it| it.status = Status::Parked),
        changed(write(first, 5), |it| (it.version, it.status) = (1, Status::Failed)),
        write(last, HIGH),
    ];
    join_all(writes.iter().map(|write| store(journal, write))).await;
    assert_eq!(all(journal).await, writes.clone().map(|write| (write.key, write.summary)));
    let list = async |filter: Filter, after, most| -> Vec<u64> {
        let found = journal.list(Filter { versions: vec![VERSION], ..filter }, after, most).await.unwrap();
        found.iter().map(|(key, _)| key.instance.serial).collect()
    };
    let with = |status| Filter { status: Some(status), ..Filter::default() };
    assert_eq!(list(with(Status::Waiting), Key::FIRST, 9).await, [1, 2, HIGH]);
    assert_eq!(list(with(Status::Waiting), writes[0].key, 1).await, [2]);
    assert_eq!(list(with(Status::Parked), Key::FIRST, 9).await, [3, 4]);
    assert_eq!(list(with(Status::Failed), Key::FIRST, 9).await, [5]);
    assert_eq!(list(Filter { entry: Some("order".into()), ..with(Status::Waiting) }, Key::FIRST, 9).await, [1, HIGH]);
    let one = Filter { instance: Some(writes[2].key.instance), ..Filter::default() };
    assert_eq!((list(one.clone(), Key::FIRST, 9).await, list(one, writes[2].key, 9).await), (vec![3], vec![]));

    let mut census = journal.census().await.unwrap();
    census.sort_by_key(|tally| (tally.entry.clone(), tally.version, tally.status));
    let expected = [
        ("order", 1, Status::Waiting, 1),
        ("order", VERSION, Status::Waiting, 2),
        ("order", VERSION, Status::Parked, 1),
        ("refund", VERSION, Status::Waiting, 1),
    ];
    assert_eq!(census, expected.map(|(entry, version, status, count)| Tally { entry: entry.into(), version, status, count }));
}

async fn size(journal: &dyn Journal, tenure: Tenure) {
    let large = |n| Write { state: Some(vec![1; 50_000]), pages: vec![(0, vec![2; 50_000])], ..ended(write(tenure, n), 0) };
    join_all((1..=20).map(async |n| store(journal, &large(n)).await)).await;
    until("the size has grown", || (2_000_000..2_500_000).contains(&journal.bytes())).await;
    assert_eq!(journal.expire(1, 99).await.unwrap(), 20);
    until("the size has fallen", || journal.bytes() < 200_000).await;
}

async fn notes(journal: &dyn Journal) {
    for (name, value) in [("a_/é", 1), ("a_/", 2), ("ab/1", 3), ("A_/1", 4), ("a_0", 5), ("a_/é", 6)] {
        journal.set_note(name.into(), vec![value]).await.unwrap();
    }
    assert_eq!(journal.notes("a_/").await.unwrap(), [("a_/".to_owned(), vec![2]), ("a_/é".to_owned(), vec![6])]);
    assert_eq!(journal.notes("").await.unwrap().len(), 5);
}

async fn epochs(journal: &dyn Journal, tenure: Tenure) {
    let commit = async |write| journal.commit(write).await.unwrap();
    assert_eq!(commit(Write { epoch: tenure.epoch + 1, ..write(tenure, 1) }).await, Written::Fenced);
    assert_eq!(commit(write(Tenure { partition: NodeId(9), ..tenure }, 1)).await, Written::Fenced);
    assert_eq!(all(journal).await, []);
    let Written::Done { commits: earlier, .. } = commit(changed(write(tenure, 1), |it| it.wake = Some(1))).await else {
        panic!()
    };
    let Written::Done { commits, .. } = commit(ended(write(tenure, 2), 0)).await else { panic!() };
    assert_eq!(commits, earlier + 1);

    journal.release(tenure.partition).await;
    assert!(!held(journal).contains(&tenure));
    assert_eq!(commit(write(tenure, 3)).await, Written::Fenced);
    let again = Tenure { epoch: tenure.epoch + 1, commits, ..tenure };
    until("the partition is taken again", || held(journal).contains(&again)).await;
    store(journal, &write(again, 3)).await;

    journal.close().await;
    assert_eq!(commit(write(again, 4)).await, Written::Fenced);
    assert_eq!(journal.due((0, Key::FIRST), 9, 9).await.unwrap(), []);
    assert_eq!((journal.scan(false, Key::FIRST, 9).await.unwrap(), journal.expire(9, 9).await.unwrap()), (vec![], 0));
    tokio::time::sleep(Duration::from_millis(600)).await;
    assert_eq!((held(journal), all(journal).await.len()), (vec![], 3));
}

/// `damage` spoils the status of the row whose `since` is 2, the key of that with 3, and the `wake` of that with 4.
pub(super) async fn check_damage(journal: &dyn Journal, damage: impl AsyncFnOnce()) {
    let writes = [1, 2, 3, 4, 5].map(|n| changed(write(held(journal)[0], n), |it| (it.since, it.wake) = (n, Some(n))));
    join_all(writes.iter().map(|write| store(journal, write))).await;
    let [a, b, _, d, e] = writes.each_ref().map(|write| write.key);
    damage().await;

    let damaged = Summary::damaged(Some("order".into()), Some(VERSION as i64));
    let (first, last) = ((a, writes[0].summary.clone()), (e, writes[4].summary.clone()));
    assert_eq!(all(journal).await, [first, (b, damaged.clone()), (d, damaged.clone()), last]);
    assert_eq!(journal.due((0, Key::FIRST), 9, 3).await.unwrap(), [(1, a), (2, b), (5, e)]);
    assert_eq!(journal.scan(false, Key::FIRST, 4).await.unwrap(), [a, b, d, e]);
    assert_eq!(journal.load(b).await.unwrap().unwrap().summary, damaged);
    assert_eq!(journal.census().await.unwrap().len(), 1);
    store(journal, &writes[1]).await;
    assert_eq!(journal.load(b).await.unwrap().unwrap().summary, writes[1].summary);
}
