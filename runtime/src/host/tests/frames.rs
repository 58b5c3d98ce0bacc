//! Frames, and the loss of processes that use them.

use std::time::Duration;

use super::cluster::*;

const LONG: Option<Duration> = Some(Duration::from_secs(60));

#[tokio::test]
async fn frames_pair_up_by_their_counters_and_keep_their_first_value() {
    let b = role("B").routine(0, "sender", ANYONE, async |process: Process, root: Peer| {
        let (first, second) = (process.send_end::<i64>(&root), process.send_end(&root));
        assert!(!first.sent());
        process.try_select(&second, "yes", AT).await?;
        process.try_send(&first, &1, AT).await?;
        process.try_send(&first, &2, AT).await?;
        process.send(&root, "", &first.sent(), AT).await
    });
    let (_cluster, [a, b]) = Cluster::of([role("A"), b], Limits::DEFAULT).await;
    let call = start(&a, async |process| {
        let sender = spawn_with(&process, "B", 0, Traffic::Mixed, ()).await?;
        assert!(process.receive::<bool>(&sender, AT).await?);
        let (first, second) = (process.receive_end::<i64>(&sender), process.receive_end::<Label>(&sender));
        assert!(!first.received() && !second.received_label("yes"));
        process.try_receive(&second, None, AT).await?;
        assert!(second.received_label("yes") && !second.received_label("no"));
        Ok([process.try_receive(&first, None, AT).await?, process.try_receive(&first, LONG, AT).await?])
    });
    assert_eq!(call.await, Ok([Some(1), Some(1)]));
    assert_nothing_stays(&[&a, &b]).await;
}

/// Routine 0 answers a frame with a frame, and routine 1 waits for ever.
fn voter() -> Role {
    role("B")
        .routine(0, "voter", ANYONE, async |process: Process, root: Peer| {
            let (question, answer) = (process.receive_end::<i64>(&root), process.send_end(&root));
            process.try_send(&answer, &process.try_receive(&question, LONG, AT).await?, AT).await
        })
        .routine(1, "idle", ANYONE, async |process: Process, _: Peer| process.idle(AT).await)
}

async fn ask(process: &Process, routine: u64, within: Option<Duration>) -> Run<(bool, Option<i64>)> {
    let voter = spawn_with(process, "B", routine, Traffic::Frames, ()).await?;
    let (question, answer) = (process.send_end(&voter), process.receive_end::<Option<i64>>(&voter));
    process.try_send(&question, &5_i64, AT).await?;
    Ok((question.sent(), process.try_receive(&answer, within, AT).await?.flatten()))
}

#[tokio::test]
async fn counters_do_not_pile_up_in_a_loop_that_spawns() {
    let (_cluster, [a, _]) = Cluster::of([role("A"), voter()], Limits::DEFAULT).await;
    let own = a.clone();
    let call = start(&a, async move |process| {
        process.place("B", Traffic::Reliable, AT).await?;
        for _ in 0..300 {
            assert_eq!(ask(&process, 0, LONG).await?, (true, Some(5)));
        }
        Ok(footprint(&own))
    });
    assert!(call.await.unwrap() < 10);
}

#[tokio::test]
async fn attempts_that_come_after_their_process_has_ended_do_not_stay() {
    let limits = Limits { peer_timeout: Duration::from_secs(400), ..Limits::DEFAULT };
    let (_cluster, [a, b]) = Cluster::of([role("A"), worker("B")], limits).await;
    let call = start(&a, async |process| {
        let worker = spawn(&process, "B", 0, ()).await?;
        process.send(&worker, "", &1_i64, AT).await?;
        process.receive::<i64>(&worker, AT).await?;
        process.try_send(&process.send_end(&worker), &(), AT).await
    });
    call.await.unwrap();
    eventually("the attempt has come", || b.counters().early_messages == 1).await;
    assert_nothing_stays(&[&a, &b]).await;
}

#[tokio::test]
async fn a_role_that_is_down_only_makes_frames_fail() {
    let cluster = Cluster::plan(&["A", "B"], Limits { peer_timeout: Duration::from_secs(3_600), ..Limits::DEFAULT }).await;
    let a = cluster.boot(0, role("A"));
    assert_eq!(start(&a, async |process| ask(&process, 0, None).await).await, Ok((false, None)));
}

#[tokio::test]
async fn a_lost_process_counts_as_ended_unless_its_message_is_awaited() {
    let (cluster, [a, b]) = Cluster::of([role("A"), voter()], impatient()).await;
    let awaited =
        start(&a, async |process| process.receive::<()>(&spawn_with(&process, "B", 1, Traffic::Mixed, ()).await?, AT).await);
    eventually("the link is up", || b.counters().processes == 1).await;
    let tolerant = start(&a, async |process| ask(&process, 1, None).await);
    eventually("both have started", || b.counters().processes == 2).await;
    cluster.kill(1);
    assert_eq!(tolerant.await, Ok((true, None)));
    assert_eq!(awaited.await.map_err(|failure| (failure.cause, failure.role)), Err((Cause::Lost, "B".into())));
    assert_nothing_stays(&[&a]).await;
}
