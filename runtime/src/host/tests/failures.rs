//! Failure, compensation and limits.

use std::time::Duration;

use super::cluster::*;

/// Routine 2 registers two compensations, tells its launcher, and then ends or waits for ever.
pub fn booker(name: &'static str, log: &Log) -> Role {
    let log = log.clone();
    worker(name).routine(2, "book", ANYONE, move |process: Process, (root, stay): (Peer, bool)| {
        log.undo(&process, "older");
        log.undo(&process, "newer");
        async move {
            process.send(&root, "", &(), AT).await?;
            if stay { process.idle(AT).await } else { Ok(()) }
        }
    })
}

pub async fn book(process: &Process, role: &'static str, stay: bool) -> Run<()> {
    process.receive(&spawn(process, role, 2, stay).await?, AT).await
}

#[tokio::test]
async fn a_failure_anywhere_stops_all_and_compensates_before_the_answer() {
    let log = Log::default();
    let c = role("C").routine(0, "fail", ANYONE, async |_: Process, _: Peer| Err(Fault::new("main.chor:3:4", "no seats")));
    let (_cluster, [a, b, c]) = Cluster::of([role("A"), booker("B", &log), c], Limits::DEFAULT).await;
    for stay in [false, true] {
        let call = start(&a, async move |process| {
            book(&process, "B", stay).await?;
            spawn(&process, "C", 0, ()).await.map(drop)
        });
        assert_eq!(call.await, Err(Failure::new(Cause::Failed, "C", "main.chor:3:4", "no seats")));
        assert_eq!(log.events(), ["newer", "older"].repeat(1 + usize::from(stay)));
    }
    assert_nothing_stays(&[&a, &b, &c]).await;
}

#[tokio::test]
async fn success_releases_compensations_without_running_them() {
    let log = Log::default();
    let (_cluster, [a, b]) = Cluster::of([booker("A", &log), booker("B", &log)], Limits::DEFAULT).await;
    let call = start(&a, async |process| {
        book(&process, "A", false).await?;
        book(&process, "B", false).await
    });
    assert_eq!(call.await, Ok(()));
    assert_eq!((footprint(&a), footprint(&b), log.events().len()), (0, 0, 0));
}

#[tokio::test]
async fn a_failed_compensation_is_reported_and_the_others_run() {
    let (log, (_cluster, [a])) = (Log::default(), Cluster::of([role("A")], Limits::DEFAULT).await);
    let events = log.clone();
    let call = start(&a, async move |process| {
        events.undo(&process, "older");
        let undoer = process.clone();
        process.undo(async move { undoer.invoke("refund", async { Err("bank closed".into()) }, "main.chor:2:1").await });
        process.invoke::<()>("ship", async { panic!("no van") }, AT).await
    });
    let failure = call.await.unwrap_err();
    assert_eq!((&*failure.detail, &*failure.source), ("`ship` panicked: no van", AT));
    assert_eq!(failure.compensations, [Failure::new(Cause::Failed, "A", "main.chor:2:1", "bank closed")]);
    assert_eq!(log.events(), ["older"]);
}

#[tokio::test]
async fn a_compensation_does_not_overtake_a_running_method() {
    let limits = Limits { deadline: Some(Duration::from_millis(500)), ..Limits::DEFAULT };
    let (log, (_cluster, [a])) = (Log::default(), Cluster::of([role("A")], limits).await);
    let events = log.clone();
    let call = start(&a, async move |process| {
        events.undo(&process, "released");
        let deadline = process.context().deadline().unwrap();
        let reserve = async move {
            std::thread::sleep(deadline.saturating_duration_since(std::time::Instant::now()) + Duration::from_millis(300));
            events.add("reserved");
            Ok(())
        };
        process.invoke("reserve", reserve, "main.chor:8:2").await
    });
    let failure = call.await.unwrap_err();
    assert_eq!((failure.cause, &*failure.source), (Cause::Deadline, "main.chor:8:2"));
    assert!(log.events() == ["reserved", "released"] || log.events() == ["released"]);
}

#[tokio::test]
async fn limits_refuse_clearly_and_the_replica_recovers() {
    let limits = Limits { instances: 2, processes: 5, message_bytes: 100, ..Limits::DEFAULT };
    let (_cluster, [a, b]) = Cluster::of([role("A"), worker("B")], limits).await;
    let refusal = |failure: Failure| (failure.cause, failure.detail.split('`').nth(1).unwrap().to_owned());

    let large = start(&a, async |process| process.send(&spawn(&process, "B", 1, ()).await?, "", &"x".repeat(200), AT).await);
    assert_eq!(refusal(large.await.unwrap_err()), (Cause::Failed, "message_bytes".into()));

    let greedy = start(&a, async |process| {
        for _ in 0..6 {
            spawn(&process, "B", 1, ()).await?;
        }
        Ok(())
    });
    assert_eq!(refusal(greedy.await.unwrap_err()), (Cause::Unavailable, "processes".into()));

    let calls = [1, 2].map(|number| start(&a, move |process| double(process, "B", number)));
    let third = a.start(Root::default(), async |_| Ok(()));
    assert_eq!(refusal(third.err().unwrap()), (Cause::Unavailable, "instances".into()));
    for (call, result) in calls.into_iter().zip([2, 4]) {
        assert_eq!(call.await, Ok(result));
    }
    assert_nothing_stays(&[&a, &b]).await;
}

#[tokio::test]
async fn a_role_takes_only_the_starts_that_the_choreography_can_send_it() {
    let b = role("B").routine(0, "private", &["C"], async |_: Process, _: Peer| Ok(()));
    let (_cluster, [a, _, c]) = Cluster::of([role("A"), b, role("C")], Limits::DEFAULT).await;
    let call = |node, routine| start(node, async move |process| spawn(&process, "B", routine, ()).await.map(drop));
    assert_eq!(call(&a, 0).await.unwrap_err().detail, "A may not start `private`");
    let unknown = call(&c, 9).await.unwrap_err();
    assert_eq!((unknown.cause, &*unknown.source), (Cause::Unavailable, AT));
    assert_eq!(call(&c, 0).await, Ok(()));
}
