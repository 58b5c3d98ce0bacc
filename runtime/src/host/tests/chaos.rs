//! Random trees of processes, with failures, cuts and restarts at random moments.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;

use super::cluster::*;
use crate::InstanceId;

const ROLES: [&str; 4] = ["A", "B", "C", "D"];

/// For each compensation that was registered: its instance, its replica's boot, and how often it ran.
type Book = Arc<Mutex<Vec<(InstanceId, usize, u32)>>>;

fn grow(process: Process, book: Book, boot: usize, seed: u64, depth: u32) -> Pin<Box<dyn Future<Output = Run<()>> + Send>> {
    Box::pin(async move {
        let mut random = Rng::with_seed(seed);
        if random.bool() {
            let mut entries = book.lock().unwrap();
            let (position, book) = (entries.len(), book.clone());
            entries.push((process.instance(), boot, 0));
            process.undo(async move {
                book.lock().unwrap()[position].2 += 1;
                Ok(())
            });
        }
        process.sleep(Duration::from_millis(random.u64(..20)), AT).await;
        if random.u8(..30) == 0 {
            return Err(Fault::new(AT, "by chance"));
        }
        for _ in 0..random.u32(..=depth.min(2)) {
            // Only leaves may be lost. The unreported child of a lost process is compensated even in a success.
            let (traffic, answers) = (if depth == 1 { Traffic::Mixed } else { Traffic::Reliable }, random.bool());
            let child = spawn_with(&process, ROLES[random.usize(..4)], 0, traffic, (random.u64(..), depth - 1, answers)).await?;
            process.send(&child, "", &seed, AT).await?;
            if answers {
                assert_eq!(process.receive::<u64>(&child, AT).await?, seed);
            }
        }
        Ok(())
    })
}

fn grower(name: &'static str, book: &Book, boot: usize) -> Role {
    let book = book.clone();
    role(name).routine(0, "grow", ANYONE, move |process: Process, (parent, seed, depth, answers): (Peer, u64, u32, bool)| {
        let book = book.clone();
        async move {
            grow(process.clone(), book, boot, seed, depth).await?;
            let token: u64 = process.receive(&parent, AT).await?;
            if answers { process.send(&parent, "", &token, AT).await } else { Ok(()) }
        }
    })
}

async fn storm(seed: u64) {
    let (mut random, book) = (Rng::with_seed(seed), Book::default());
    let cluster = Cluster::plan(&ROLES, Limits::DEFAULT).await;
    cluster.sites.iter().for_each(|site| site.cut_within.store(20_000, Ordering::Relaxed));
    let mut nodes: Vec<_> = (0..4).map(|site| (site, cluster.boot(site, grower(ROLES[site], &book, site)))).collect();
    let mut calls = Vec::new();
    for round in 4..24 {
        for _ in 0..10 {
            let ((boot, node), book, seed) = (nodes[random.usize(..4)].clone(), book.clone(), random.u64(..));
            calls.push((boot, start(&node, move |process| grow(process, book, boot, seed, 4))));
        }
        tokio::time::sleep(Duration::from_millis(15)).await;
        if round % 7 == 0 {
            let site = random.usize(..4);
            cluster.kill(site);
            nodes[site] = (round, cluster.boot(site, grower(ROLES[site], &book, round)));
        }
    }
    let mut succeeded = HashMap::new();
    for (boot, call) in calls {
        let instance = call.instance();
        let outcome = tokio::time::timeout(Duration::from_secs(60), call).await.expect("an instance hangs");
        assert!(outcome.as_ref().err().is_none_or(|failure| !failure.detail.contains("panicked")), "{outcome:?}");
        // A root that is killed while it concludes leaves the outcome open.
        if outcome.is_ok() || nodes.iter().any(|(alive, _)| *alive == boot) {
            succeeded.insert(instance, outcome.is_ok());
        }
    }
    assert_nothing_stays(&nodes.iter().map(|(_, node)| node).collect::<Vec<_>>()).await;
    for &(instance, boot, ran) in book.lock().unwrap().iter() {
        match succeeded.get(&instance) {
            Some(true) => assert_eq!(ran, 0),
            Some(false) if nodes.iter().any(|(alive, _)| *alive == boot) => assert_eq!(ran, 1),
            _ => assert!(ran <= 1),
        }
    }
    assert!(succeeded.values().any(|ok| *ok) && succeeded.values().any(|ok| !ok));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_instance_ends_and_compensates_exactly_when_it_fails() {
    for storm in [0, 1, 2, 3].map(|seed| tokio::spawn(storm(seed))) {
        storm.await.unwrap();
    }
}
