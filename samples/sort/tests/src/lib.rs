//! Runs the front and two replicas of the worker in one process, on free ports.

#![cfg(test)]

use system::{System, front, json, worker};

async fn cluster() -> System {
    let services = [
        front::service(front::Logic::default()),
        worker::service(worker::Logic::default()),
        worker::service(worker::Logic::default()),
    ];
    System::start(services).await.unwrap()
}

#[tokio::test]
async fn a_long_list_is_sorted_by_a_tree_of_workers() {
    let mut numbers: Vec<i64> = (0..4096).map(|n| n * 7919 % 1000 - 500).collect();
    let input = json!({"numbers": numbers, "chunk": 64});
    let result = cluster().await.call("sort", input).await.unwrap();
    numbers.sort();
    // 64 leaves, and the 62 workers between them and the front.
    assert_eq!(result, json!({"numbers": numbers, "workers": 126}));
}

#[tokio::test]
async fn a_short_list_needs_no_worker() {
    let cluster = cluster().await;
    for (numbers, sorted) in [(json!([]), json!([])), (json!([2, 1]), json!([1, 2]))] {
        let input = json!({"numbers": numbers, "chunk": 2});
        let result = cluster.call("sort", input).await.unwrap();
        assert_eq!(result, json!({"numbers": sorted, "workers": 0}));
    }
}
