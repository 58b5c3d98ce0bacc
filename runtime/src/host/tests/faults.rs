//! Cut connections, partitions, and replicas that die or are busy.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::cluster::*;
use super::failures::{book, booker};
use super::processes::{Large, bounce, echo};

#[tokio::test]
async fn connections_cut_at_random_bytes_lose_nothing() {
    let (cluster, [a, b, c]) = Cluster::of([role("A"), worker("B"), echo("C")], Limits::DEFAULT).await;
    cluster.sites.iter().for_each(|site| site.cut_within.store(5_000, Ordering::Relaxed));
    let value = vec![Large((0..100_000).map(|byte: u32| (byte % 251) as u8).collect())];
    let sent = value.clone();
    let large = start(&a, |process| bounce(process, "C", sent));
    let calls: Vec<_> = (0..1_000).map(|number| start(&a, move |process| double(process, "B", number))).collect();
    for (number, call) in (0..).zip(calls) {
        assert_eq!(call.await, Ok(number * 2));
    }
    assert!(large.await.unwrap() == value);
    assert!(a.counters().reconnections > 100);
    assert_nothing_stays(&[&a, &b, &c]).await;
}

#[tokio::test]
async fn a_killed_replica_fails_its_instances_alone_and_its_successor_serves() {
    let log = Log::default();
    let (cluster, [a, b, c]) = Cluster::of([role("A"), booker("B", &log), worker("C")], impatient()).await;
    let (release, released) = tokio::sync::oneshot::channel();
    let bystander = start(&a, async |process| {
        let worker = spawn(&process, "B", 0, ()).await?;
        process.send::<i64>(&worker, "", &released.await.unwrap(), AT).await?;
        process.receive::<i64>(&worker, AT).await
    });
    let victim = start(&a, async |process| {
        book(&process, "B", false).await?;
        spawn(&process, "C", 1, ()).await.map(drop)
    });
    eventually("C has a process", || c.counters().processes == 1).await;
    cluster.kill(2);
    assert_eq!(victim.await, Err(Failure::lost("C", AT)));
    assert_eq!(log.events(), ["newer", "older"]);
    release.send(4).unwrap();
    assert_eq!(bystander.await, Ok(8));

    assert_eq!(start(&a, |process| double(process, "C", 1)).await.unwrap_err().cause, Cause::Lost);
    let c = cluster.boot(2, worker("C"));
    assert_eq!(start(&a, |process| double(process, "C", 1)).await, Ok(2));
    assert_nothing_stays(&[&a, &b, &c]).await;
}

#[tokio::test]
async fn a_restart_is_noticed_without_waiting_for_the_timeout() {
    let limits = Limits { peer_timeout: Duration::from_secs(3_600), ..Limits::DEFAULT };
    let (cluster, [a, b]) = Cluster::of([role("A"), worker("B")], limits).await;
    let call = start(&a, async |process| spawn(&process, "B", 1, ()).await.map(drop));
    eventually("B has a process", || b.counters().processes == 1).await;
    cluster.kill(1);
    cluster.boot(1, worker("B"));
    assert_eq!(call.await.unwrap_err().cause, Cause::Lost);
}

#[tokio::test]
async fn survivors_compensate_once_when_the_root_is_lost() {
    let log = Log::default();
    let (cluster, [a, b, c]) = Cluster::of([role("A"), booker("B", &log), booker("C", &log)], impatient()).await;
    start(&a, async |process| {
        book(&process, "B", false).await?;
        book(&process, "C", true).await
    });
    eventually("C has booked", || !c.waiting().is_empty()).await;
    cluster.kill(0);
    assert_nothing_stays(&[&b, &c]).await;
    assert_eq!(log.events(), ["newer", "older"].repeat(2));
}

#[tokio::test]
async fn a_partition_fails_both_sides_and_heals() {
    let log = Log::default();
    let (cluster, [a, b]) = Cluster::of([role("A"), booker("B", &log)], impatient()).await;
    let call = start(&a, async |process| book(&process, "B", true).await);
    eventually("B has booked", || !b.waiting().is_empty()).await;
    cluster.sites.iter().for_each(|site| site.partitioned.store(true, Ordering::Relaxed));
    assert_eq!(call.await.unwrap_err().cause, Cause::Lost);
    cluster.sites.iter().for_each(|site| site.partitioned.store(false, Ordering::Relaxed));
    assert_nothing_stays(&[&a, &b]).await;
    assert_eq!(log.events(), ["newer", "older"]);
    assert_eq!(start(&a, |process| double(process, "B", 1)).await, Ok(2));
}

#[tokio::test]
async fn a_message_lost_between_two_others_fails_the_instance_although_its_sender_has_ended() {
    let b = role("B").routine(0, "writer", ANYONE, async |process: Process, (_, reader): (Peer, Peer)| {
        process.send(&reader, "", &1, AT).await
    });
    let c = role("C")
        .routine(0, "reader", ANYONE, async |process: Process, (_, writer): (Peer, Peer)| process.receive(&writer, AT).await);
    let (cluster, [a, ..]) = Cluster::of([role("A"), b, c], impatient()).await;
    let site = cluster.sites[2].clone();
    let call = start(&a, async move |process| {
        let writer = process.place("B", Traffic::Reliable, AT).await?;
        let reader = spawn(&process, "C", 0, &writer).await?;
        // The root's connection stays, and no new one gets through.
        site.cut_within.store(1, Ordering::Relaxed);
        process.launch(&writer, 0, Traffic::Reliable, &(process.me(), reader), AT).await
    });
    assert_eq!(call.await, Err(Failure::lost("C", AT)));
}

#[tokio::test]
async fn a_computation_that_never_yields_is_not_taken_for_a_death() {
    let (cluster, [b]) = Cluster::of([worker("B")], impatient()).await;
    let config = Config { advertise: None, ..cluster.config(0) };
    let busy = tokio::task::spawn_blocking(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let call = start(&Node::new(role("A"), config), async |process| {
                let worker = spawn(&process, "B", 0, ()).await?;
                std::thread::sleep(impatient().peer_timeout * 4 / 3);
                process.send(&worker, "", &1_i64, AT).await?;
                process.receive::<i64>(&worker, AT).await
            });
            call.await
        })
    });
    assert_eq!((busy.await.unwrap(), b.counters().peers_lost), (Ok(2), 0));
}
