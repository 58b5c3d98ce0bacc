use std::collections::HashSet;
use std::time::Duration;

use super::cluster::*;

fn thread() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap()
}

#[tokio::test]
async fn each_partition_runs_its_instances_on_its_own_thread() {
    let (cluster, threads) = (Cluster::plan(&["A", "B"], Limits::DEFAULT).await, [thread(), thread()]);
    let handles = || threads.iter().map(|thread| thread.handle().clone()).collect();
    let [a, b] = [(0, "A"), (1, "B")].map(|(site, name)| Node::partitioned(worker(name), cluster.config(site), handles()));
    cluster.put(0, &a);
    cluster.put(1, &b);
    let call = |number| {
        start(&a, async move |process| {
            let first = std::thread::current().id();
            process.sleep(Duration::from_millis(1), AT).await;
            Ok((double(process, "B", number).await?, first, std::thread::current().id()))
        })
    };
    let mut used = HashSet::new();
    for (number, call) in (0..).zip((0..300).map(call).collect::<Vec<_>>()) {
        let (result, first, last) = call.await.unwrap();
        assert_eq!((result, first), (2 * number, last));
        used.insert(first);
    }
    assert_eq!((used.len(), a.counters().succeeded), (3, 300));
    assert_nothing_stays(&[&a, &b]).await;
    threads.into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
}
