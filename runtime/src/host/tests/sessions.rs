//! Lines, their delegation, meetings and servers.

use std::sync::atomic::Ordering;

use super::cluster::*;

const STEPS: i64 = 30;
const ROLES: [&str; 4] = ["A", "B", "C", "D"];

/// The parties take turns to send a run of messages. They move within the runs, so messages are in flight.
async fn play(process: Process, line: Line, party: i64, turn: i64, turns: i64, mut choices: u64) -> Run<()> {
    for step in turn * STEPS..(turn + 1) * STEPS {
        if step / 47 % 2 == party {
            process.send(&line, "", &(step, "x".repeat(step as usize % 7 * 500)), AT).await?;
        } else {
            assert_eq!(process.receive::<(i64, String)>(&line, AT).await?.0, step);
        }
    }
    if turn + 1 == turns {
        return Ok(());
    }
    let role = ROLES[choices as usize % 4];
    choices /= 4;
    let heir = spawn(&process, role, 1, (party, turn + 1, turns, choices)).await?;
    process.delegate(&[&line], &heir, AT).await
}

fn player(name: &'static str) -> Role {
    role(name)
        .routine(0, "first", ANYONE, async |process: Process, (root, session, turns, choices): (Peer, SessionId, i64, u64)| {
            play(process.clone(), process.open_line(session, 1, 0, &root), 1, 0, turns, choices).await
        })
        .routine(
            1,
            "heir",
            ANYONE,
            async |process: Process, (parent, party, turn, turns, choices): (Peer, i64, i64, i64, u64)| {
                let [line] = process.adopt(&parent, AT).await?;
                play(process, line, party, turn, turns, choices).await
            },
        )
}

async fn wander(cut_within: usize) {
    let (cluster, nodes) = Cluster::of(ROLES.map(player), Limits { queue_bytes: 0, ..Limits::DEFAULT }).await;
    cluster.sites.iter().for_each(|site| site.cut_within.store(cut_within, Ordering::Relaxed));
    let mut random = fastrand::Rng::with_seed(3);
    let calls = [1, 2, 3, 12, 12, 12].map(|turns: i64| {
        let choices = [random.u64(..), random.u64(..)];
        start(&nodes[0], async move |process| {
            let session = process.new_session();
            let other = spawn(&process, "B", 0, (session, turns, choices[0])).await?;
            play(process.clone(), process.open_line(session, 0, 1, &other), 0, 0, turns, choices[1]).await
        })
    });
    for call in calls {
        let outcome = tokio::time::timeout(std::time::Duration::from_secs(60), call).await;
        assert_eq!(outcome.ok(), Some(Ok(())), "{:?}", nodes.each_ref().map(Node::waiting));
    }
    assert_nothing_stays(&nodes.each_ref()).await;
}

#[tokio::test]
async fn both_ends_of_a_line_move_often_and_nothing_is_lost_or_reordered() {
    wander(0).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn lines_move_while_connections_are_cut_and_threads_race() {
    wander(40_000).await;
}

#[tokio::test]
async fn a_holder_that_reads_slowly_pauses_the_far_end() {
    let b = role("B").routine(0, "writer", ANYONE, async |process: Process, (root, session): (Peer, SessionId)| {
        let line = process.open_line(session, 1, 0, &root);
        for number in 0..1_000_i64 {
            process.send(&line, "", &(number, "x".repeat(10_000)), AT).await?;
        }
        Ok(())
    });
    let c = role("C").routine(0, "reader", ANYONE, async |process: Process, root: Peer| {
        let [line] = process.adopt(&root, AT).await?;
        process.receive::<()>(&root, AT).await?;
        for number in 0..1_000 {
            assert_eq!(process.receive::<(i64, String)>(&line, AT).await?.0, number);
        }
        Ok(())
    });
    let (_cluster, [a, b, c]) = Cluster::of([role("A"), b, c], Limits { queue_bytes: 50_000, ..Limits::DEFAULT }).await;
    let (writer_node, reader_node) = (b.clone(), c.clone());
    let call = start(&a, async move |process| {
        let session = process.new_session();
        let line = process.open_line(session, 0, 1, &spawn(&process, "B", 0, session).await?);
        let reader = spawn(&process, "C", 0, ()).await?;
        process.delegate(&[&line], &reader, AT).await?;
        eventually("the writer waits", || writer_node.waiting().iter().any(|waiting| waiting.what == "room to send")).await;
        process.sleep(std::time::Duration::from_millis(200), AT).await;
        let queued = footprint(&reader_node);
        process.send(&reader, "", &(), AT).await.map(|()| queued)
    });
    assert!(call.await.unwrap() < 300);
    assert_nothing_stays(&[&a, &b, &c]).await;
}

#[tokio::test]
async fn strangers_meet_at_a_channel() {
    let guest = |name| {
        role(name).routine(0, "guest", ANYONE, async |process: Process, (root, own): (Peer, u32)| {
            for round in 0..20 {
                let [other] = process.meet(5, own, [1 - own], AT).await?;
                process.send(&other, "", &(own + round), AT).await?;
                assert_eq!(process.receive::<u32>(&other, AT).await?, 1 - own + round);
            }
            process.send(&root, "", &own, AT).await
        })
    };
    let (_cluster, [a, b, c]) = Cluster::of([role("A"), guest("B"), guest("C")], Limits::DEFAULT).await;
    let call = start(&a, async |process| {
        let (b, c) = (spawn(&process, "B", 0, 0_u32).await?, spawn(&process, "C", 0, 1_u32).await?);
        Ok((process.receive::<u32>(&b, AT).await?, process.receive::<u32>(&c, AT).await?))
    });
    assert_eq!(call.await, Ok((0, 1)));
    assert_nothing_stays(&[&a, &b, &c]).await;
}

#[tokio::test]
async fn copies_inherit_a_servers_values_and_a_released_server_goes() {
    let b = role("B")
        .routine(0, "server", ANYONE, async |process: Process, root: Peer| {
            process.serve(&process.receive::<i64>(&root, AT).await?, AT)
        })
        .routine(1, "copy", ANYONE, async |process: Process, (root, item): (Peer, i64)| {
            let rate: i64 = process.inherit(AT).await?;
            process.send(&root, "", &(rate * item), AT).await
        });
    let (_cluster, [a, b]) = Cluster::of([role("A"), b], Limits::DEFAULT).await;
    let served = b.clone();
    let call = start(&a, async move |process| {
        let mut total = 0;
        for rate in 0..100_i64 {
            let server = spawn(&process, "B", 0, ()).await?;
            let handle = process.hold(&server);
            let copies = [process.place_copy(&handle), process.place_copy(&handle)];
            drop(handle);
            process.send(&server, "", &rate, AT).await?;
            for (item, copy) in (1_i64..).zip(&copies) {
                process.launch(copy, 1, Traffic::Reliable, &(process.me(), item), AT).await?;
                total += process.receive::<i64>(copy, AT).await?;
            }
        }
        Ok((total, footprint(&served) < 5))
    });
    assert_eq!(call.await, Ok((3 * 4_950, true)));
    assert_nothing_stays(&[&a, &b]).await;
}

#[tokio::test]
async fn an_outsiders_line_speaks_json_wherever_it_goes() {
    let b = role("B").routine(0, "heir", ANYONE, async |process: Process, root: Peer| {
        let [line] = process.adopt(&root, AT).await?;
        let label = ["no", "yes"][process.offer(&line, &["no", "yes"], AT).await?];
        let numbers: Vec<i64> = process.receive(&line, AT).await?;
        process.send(&line, "sum", &(label, numbers.iter().sum::<i64>()), AT).await?;
        process.select(&line, "bye", AT).await
    });
    let (_cluster, [a, b]) = Cluster::of([role("A"), b], Limits::DEFAULT).await;
    let call = start(&a, async |process| {
        let (line, gateway) = process.open_outside();
        assert!(gateway.try_send_outside("yes", None, AT)?);
        process.delegate(&[&line], &spawn(&process, "B", 0, ()).await?, AT).await?;
        gateway.send_outside("numbers", Some("[1, 2]".into()), AT).await?;
        Ok([gateway.receive_outside(AT).await?, gateway.receive_outside(AT).await?])
    });
    assert_eq!(call.await, Ok([("sum".into(), Some(r#"["yes",3]"#.into())), ("bye".into(), None)]));
    assert_nothing_stays(&[&a, &b]).await;
}
