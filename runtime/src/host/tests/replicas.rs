//! Several replicas of a role, their versions, and their draining.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::cluster::*;
use super::failures::{book, booker};

const GRACE: Duration = Duration::from_secs(60);

#[tokio::test]
async fn replicas_share_the_work_and_one_drains_under_load_without_failing_a_call() {
    let (cluster, [a, first, second]) = Cluster::of([role("A"), worker("B"), worker("B")], Limits::DEFAULT).await;
    let done = Arc::new(AtomicBool::new(false));
    let callers = [(); 8].map(|()| {
        let (a, done) = (a.clone(), done.clone());
        tokio::spawn(async move {
            while !done.load(Ordering::Relaxed) {
                assert_eq!(start(&a, |process| double(process, "B", 3)).await, Ok(6));
            }
        })
    });
    let is_used = |node: &Node| node.counters().messages_received > 50;
    eventually("both replicas work", || is_used(&first) && is_used(&second)).await;
    first.drain(GRACE).await;
    let third = cluster.boot(1, worker("B"));
    eventually("the successor works", || is_used(&third)).await;
    done.store(true, Ordering::Relaxed);
    for caller in callers {
        caller.await.unwrap();
    }
    assert_eq!(a.counters().peers_lost, 0);
}

#[tokio::test]
async fn a_draining_replica_refuses_entries_and_finishes_its_instances() {
    let (_cluster, [a, b]) = Cluster::of([role("A"), worker("B")], Limits::DEFAULT).await;
    let draining = b.clone();
    let call = start(&a, async move |process| {
        let worker = spawn(&process, "B", 0, ()).await?;
        eventually("B drains", || draining.is_draining()).await;
        process.sleep(Duration::from_millis(200), AT).await;
        let more = double(process.clone(), "B", 2).await?;
        process.send(&worker, "", &more, AT).await?;
        process.receive::<i64>(&worker, AT).await
    });
    eventually("B has a process", || b.counters().processes == 1).await;
    b.drain(GRACE).await;
    assert_eq!(b.start(Root::default(), async |_| Ok(())).err().unwrap().cause, Cause::Unavailable);
    assert_eq!(call.await, Ok(8));
}

#[tokio::test]
async fn what_outlasts_the_grace_fails_with_its_compensations() {
    for (drained, stay) in [(0, true), (1, true), (1, false)] {
        let log = Log::default();
        let (_cluster, nodes) = Cluster::of([role("A"), booker("B", &log)], Limits::DEFAULT).await;
        let call = start(&nodes[0], async move |process| {
            book(&process, "B", stay).await?;
            process.idle::<()>(AT).await
        });
        eventually("B has booked", || nodes[0].counters().messages_received == 1).await;
        nodes[drained].drain(Duration::from_millis(10)).await;
        assert_eq!(log.events(), ["newer", "older"]);
        assert_eq!(call.await.unwrap_err().cause, Cause::Unavailable);
    }
}

#[tokio::test]
async fn a_root_drains_for_a_compensation_whose_caller_has_been_answered() {
    let (_cluster, [a]) = Cluster::of([role("A")], Limits { peer_timeout: Duration::from_millis(100), ..Limits::DEFAULT }).await;
    let (release, released) = tokio::sync::oneshot::channel();
    let call = start(&a, async |process| {
        process.undo(async { released.await.map_err(|_| Fault::new(AT, "never released")) });
        Err::<(), _>(Fault::new(AT, "no payment"))
    });
    assert_eq!(call.await.unwrap_err().detail, "no payment");
    let mut draining = std::pin::pin!(a.drain(GRACE));
    assert!(futures_util::FutureExt::now_or_never(&mut draining).is_none(), "it would have exited");
    release.send(()).unwrap();
    draining.await;
    assert_eq!((a.counters().compensations, a.counters().compensations_failed), (1, 0));
}

#[tokio::test]
async fn an_entry_runs_only_on_replicas_of_its_version() {
    let cluster = Cluster::plan(&["A", "B", "B"], Limits::DEFAULT).await;
    let (a, newer) = (cluster.boot(0, role("A")), cluster.boot(1, Role::new("test", "B", &[ENTRY + 1])));
    assert_eq!(start(&a, |process| double(process, "B", 1)).await.unwrap_err().cause, Cause::Unavailable);
    cluster.boot(2, worker("B"));
    for _ in 0..10 {
        assert_eq!(start(&a, |process| double(process, "B", 1)).await, Ok(2));
    }
    assert_eq!(newer.counters().refused, 0);
}

#[tokio::test]
async fn a_url_that_leads_to_another_role_or_project_is_named() {
    let cluster = Cluster::plan(&["A", "B", "C"], impatient()).await;
    let a = cluster.boot(0, role("A"));
    cluster.boot(1, worker("D"));
    cluster.boot(2, Role::new("other", "C", &[ENTRY]));
    let [b, c] = ["B", "C"].map(|role| start(&a, move |process| double(process, role, 1)));
    assert!(b.await.unwrap_err().detail.contains("it is a replica of D"));
    assert!(c.await.unwrap_err().detail.contains("it belongs to project other"));
}

#[tokio::test]
async fn replicas_without_a_url_of_their_own_are_found_among_their_roles() {
    let b = role("B").routine(0, "writer", ANYONE, async |process: Process, (root, reader): (Peer, Peer)| {
        process.send(&reader, "", &root, AT).await
    });
    let c = || {
        role("C").routine(0, "reader", ANYONE, async |process: Process, (_, writer): (Peer, Peer)| {
            process.send(&process.receive::<Peer>(&writer, AT).await?, "", "found", AT).await
        })
    };
    let cluster = Cluster::plan(&["A", "B", "C", "C"], Limits::DEFAULT).await;
    let nodes = [(0, role("A")), (1, b), (2, c()), (3, c())].map(|(site, role)| {
        let node = Node::new(role, Config { advertise: None, ..cluster.config(site) });
        cluster.put(site, &node);
        node
    });
    for _ in 0..4 {
        let call = start(&nodes[0], async |process| {
            let writer = process.place("B", Traffic::Reliable, AT).await?;
            let reader = spawn(&process, "C", 0, &writer).await?;
            process.launch(&writer, 0, Traffic::Reliable, &(process.me(), &reader), AT).await?;
            process.receive::<String>(&reader, AT).await
        });
        assert_eq!(call.await.unwrap(), "found");
    }
}
