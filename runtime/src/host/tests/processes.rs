//! Starting processes, their messages, their calls and their end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::sleep;

use super::cluster::*;

#[tokio::test]
async fn a_thousand_instances_each_get_their_own_result() {
    let (_cluster, [a, b]) = Cluster::of([role("A"), worker("B")], Limits::DEFAULT).await;
    let calls: Vec<_> = (0..1_000).map(|number| start(&a, move |process| double(process, "B", number))).collect();
    for (number, call) in (0..).zip(calls) {
        assert_eq!(call.await, Ok(number * 2));
    }
    assert_nothing_stays(&[&a, &b]).await;
}

#[tokio::test]
async fn a_start_waits_for_a_role_that_comes_up_later() {
    let cluster = Cluster::plan(&["A", "B"], Limits::DEFAULT).await;
    let call = start(&cluster.boot(0, role("A")), |process| double(process, "B", 4));
    sleep(Duration::from_millis(200)).await;
    cluster.boot(1, worker("B"));
    assert_eq!(call.await, Ok(8));
}

#[tokio::test]
async fn the_root_answers_after_processes_that_it_never_heard_of() {
    let log = Log::default();
    let relay = |name: &'static str, next: &'static str| {
        let log = log.clone();
        role(name).routine(0, "relay", ANYONE, move |process: Process, (_, hops): (Peer, i64)| {
            let log = log.clone();
            async move {
                if hops > 0 {
                    return spawn(&process, if hops % 4 == 0 { name } else { next }, 0, hops - 1).await.map(drop);
                }
                process.sleep(Duration::from_millis(20), AT).await;
                log.add(process.instance());
                Ok(())
            }
        })
    };
    let (_cluster, [a, b, c]) = Cluster::of([relay("A", "B"), relay("B", "C"), relay("C", "A")], Limits::DEFAULT).await;
    for hops in 0..20_i64 {
        let call = start(&a, async move |process| spawn(&process, "B", 0, hops).await.map(drop));
        let instance = call.instance();
        call.await.unwrap();
        assert_eq!(log.events().last(), Some(&instance.to_string()));
    }
    assert_nothing_stays(&[&a, &b, &c]).await;
}

/// B sends to a process at C that A launches only when B has ended.
async fn overtake(process: Process, text: String) -> Run<String> {
    let reader = process.place("C", Traffic::Reliable, AT).await?;
    let writer = spawn(&process, "B", 0, (&reader, text)).await?;
    process.receive::<()>(&writer, AT).await?;
    process.sleep(Duration::from_millis(200), AT).await;
    process.launch(&reader, 0, Traffic::Reliable, &(process.me(), writer), AT).await?;
    process.receive(&reader, AT).await
}

fn overtakers() -> [Role; 3] {
    let b = role("B").routine(0, "writer", ANYONE, async |process: Process, (root, reader, text): (Peer, Peer, String)| {
        process.send(&reader, "", &text, AT).await?;
        process.send(&root, "", &(), AT).await
    });
    let c = role("C").routine(0, "reader", ANYONE, async |process: Process, (root, writer): (Peer, Peer)| {
        let text: String = process.receive(&writer, AT).await?;
        process.send(&root, "", &text, AT).await
    });
    [role("A"), b, c]
}

#[tokio::test]
async fn a_message_waits_for_its_process() {
    let (_cluster, [a, b, c]) = Cluster::of(overtakers(), Limits::DEFAULT).await;
    assert_eq!(start(&a, |process| overtake(process, "early".into())).await.unwrap(), "early");
    assert_nothing_stays(&[&a, &b, &c]).await;
}

#[tokio::test]
async fn too_many_early_messages_fail_the_oldest_instance_and_hang_none() {
    let (_cluster, [a, ..]) = Cluster::of(overtakers(), Limits { early_bytes: 10_000, ..Limits::DEFAULT }).await;
    let calls: Vec<_> = (0..20).map(|_| start(&a, |process| overtake(process, "x".repeat(2_000)))).collect();
    let mut refusals = 0;
    for call in calls {
        if let Err(failure) = call.await {
            assert!(failure.cause == Cause::Unavailable && failure.detail.contains("early_bytes"), "{failure}");
            refusals += 1;
        }
    }
    assert!((1..20).contains(&refusals), "{refusals}");
}

#[tokio::test]
async fn a_late_message_is_dropped() {
    let b = role("B").routine(0, "slow", ANYONE, async |process: Process, root: Peer| {
        process.receive::<()>(&root, AT).await?;
        process.send(&root, "", "late", AT).await?;
        process.send(&root, "", "next", AT).await
    });
    let (_cluster, [a, b]) = Cluster::of([role("A"), b], Limits::DEFAULT).await;
    let call = start(&a, async |process| {
        let slow = spawn(&process, "B", 0, ()).await?;
        let first = process.receive_within::<String>(&slow, Duration::from_millis(10), AT).await?;
        process.send(&slow, "", &(), AT).await?;
        Ok((first, process.receive::<String>(&slow, AT).await?))
    });
    assert_eq!(call.await, Ok((None, "next".into())));
    assert_nothing_stays(&[&a, &b]).await;
}

#[tokio::test]
async fn a_full_queue_pauses_its_sender_and_nobody_else() {
    const MESSAGES: usize = 2_000;
    let b = worker("B").routine(2, "slow", ANYONE, async |process: Process, (root, go): (Peer, Peer)| {
        process.receive::<()>(&go, AT).await?;
        for number in 0..MESSAGES {
            assert_eq!(process.receive::<(usize, String)>(&root, AT).await?.0, number);
        }
        Ok(())
    });
    let (_cluster, [a, b]) = Cluster::of([role("A"), b], Limits { queue_bytes: 50_000, ..Limits::DEFAULT }).await;
    let (sent, (release, released)) = (Arc::new(AtomicUsize::new(0)), tokio::sync::oneshot::channel::<()>());
    let counter = sent.clone();
    let call = start(&a, async move |process| {
        let go = process.place_here();
        let slow = spawn(&process, "B", 2, &go).await?;
        let reader = slow.clone();
        let signal = async move |process: Process| process.send(&reader, "", &released.await.unwrap(), AT).await;
        process.launch_here(&go, "go", signal, AT)?;
        for number in 0..MESSAGES {
            process.send(&slow, "", &(number, "x".repeat(10_000)), AT).await?;
            counter.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    });
    eventually("the sender waits", || a.waiting().iter().any(|waiting| waiting.what == "room to send")).await;
    assert_eq!(start(&a, |process| double(process, "B", 1)).await, Ok(2));
    sleep(Duration::from_millis(200)).await;
    assert!(sent.load(Ordering::Relaxed) < 300);
    release.send(()).unwrap();
    assert_eq!(call.await, Ok(()));
    assert_nothing_stays(&[&a, &b]).await;
}

#[derive(serde::Serialize, serde::Deserialize, PartialEq, Clone)]
pub struct Large(#[serde(with = "blob")] pub Bytes);

pub fn echo(name: &'static str) -> Role {
    role(name).routine(0, "echo", ANYONE, async |process: Process, root: Peer| {
        let value: Vec<Large> = process.receive(&root, AT).await?;
        process.send(&root, "", &value, AT).await
    })
}

pub async fn bounce(process: Process, role: &'static str, value: Vec<Large>) -> Run<Vec<Large>> {
    let echo = spawn(&process, role, 0, ()).await?;
    process.send(&echo, "", &value, AT).await?;
    process.receive(&echo, AT).await
}

#[tokio::test]
async fn large_byte_strings_cross_a_link_and_are_shared_within_a_replica() {
    let (_cluster, [a, _]) = Cluster::of([echo("A"), echo("B")], Limits::DEFAULT).await;
    let value = [10 << 20, 3, 20_000].map(|size: usize| Large(size.to_le_bytes()[..3].repeat(size / 3).into())).to_vec();
    let (remote, local) = (value.clone(), value.clone());
    assert!(start(&a, |process| bounce(process, "B", remote)).await.unwrap() == value);
    assert_eq!(start(&a, |process| bounce(process, "A", local)).await.unwrap()[0].0.as_ptr(), value[0].0.as_ptr());
}

#[tokio::test]
async fn tables_do_not_grow_in_a_loop_that_spawns() {
    let (_cluster, [a, b]) = Cluster::of([worker("A"), worker("B")], Limits::DEFAULT).await;
    let own = a.clone();
    let call = start(&a, async move |process| {
        for round in 0..600 {
            double(process.clone(), ["A", "B"][round % 2], 1).await?;
        }
        Ok(footprint(&own) + footprint(&b))
    });
    assert!(call.await.unwrap() < 10);
}

fn descend(process: Process, echo: Option<Peer>, depth: i64) -> Call<i64> {
    Box::pin(async move {
        if depth == 0 {
            return Ok(Step::Return(process.receive(&echo.ok_or_else(|| Fault::new(AT, "bottom"))?, AT).await?));
        }
        Ok(Step::Return(1 + process.call(descend(process.clone(), echo, depth - 1), AT).await?))
    })
}

fn count_down(left: i64) -> Call<&'static str> {
    Box::pin(async move { Ok(if left == 0 { Step::Return("done") } else { Step::Tail(count_down(left - 1)) }) })
}

#[tokio::test]
async fn calls_nest_deeply_up_to_their_limit_and_tail_calls_do_not_nest() {
    let (_cluster, [a]) = Cluster::of([worker("A")], Limits { call_depth: 100_001, ..Limits::DEFAULT }).await;
    let deep = start(&a, async |process| {
        let worker = spawn(&process, "A", 0, ()).await?;
        process.send(&worker, "", &1_i64, AT).await?;
        process.call(descend(process.clone(), Some(worker), 100_000), AT).await
    });
    assert_eq!(deep.await, Ok(100_002));
    let failing = |depth| start(&a, async move |process| process.call(descend(process.clone(), None, depth), AT).await);
    assert_eq!(failing(100_000).await.unwrap_err().detail, "bottom");
    assert!(failing(100_001).await.unwrap_err().detail.contains("call_depth"));
    assert_eq!(start(&a, async |process| process.call(count_down(300_000), AT).await).await, Ok("done"));
}

#[tokio::test]
async fn a_busy_loop_and_a_blocking_method_hold_up_no_other_instance() {
    let (_cluster, [a, _]) = Cluster::of([role("A"), worker("B")], Limits::DEFAULT).await;
    let (done, (release, released)) = (Arc::new(AtomicBool::new(false)), std::sync::mpsc::channel::<()>());
    let flag = done.clone();
    let busy = start(&a, async move |process| {
        while !flag.load(Ordering::Relaxed) {
            process.pause().await;
        }
        Ok(())
    });
    let blocking = start(&a, async move |process| process.invoke("block", async move { Ok(released.recv()?) }, AT).await);
    assert_eq!(start(&a, |process| double(process, "B", 2)).await, Ok(4));
    done.store(true, Ordering::Relaxed);
    release.send(()).unwrap();
    assert_eq!((busy.await, blocking.await), (Ok(()), Ok(())));
}

#[tokio::test]
async fn a_waiting_process_says_for_whom_and_where() {
    let (_cluster, [a, _]) = Cluster::of([role("A"), worker("B")], Limits::DEFAULT).await;
    let call = start(&a, async |process| process.receive::<()>(&spawn(&process, "B", 1, ()).await?, "main.chor:9:5").await);
    eventually("the root waits", || a.waiting().iter().any(|waiting| waiting.what == "a message")).await;
    let waiting = &a.waiting()[0];
    assert_eq!((waiting.instance, waiting.from.as_deref(), waiting.source), (call.instance(), Some("B"), "main.chor:9:5"));
}
