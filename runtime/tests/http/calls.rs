use crate::shop;
use crate::support::*;
use chorgen_runtime::testing::json;

const KEY: (&str, &str) = ("idempotency-key", "k-1");

#[tokio::test]
async fn a_repeated_key_gets_the_first_result_even_while_that_is_running() {
    let (system, url) = shop::open(&[]).await;
    let order = format!("{url}/order");
    let (first, second, ()) =
        tokio::join!(post_with(&order, &[KEY], json!({"id": "a"})), send("POST", &order, &[KEY], r#"{ "id" : "a" }"#), async {
            metric_reaches(&url, "connections", 3).await;
            assert_eq!(post_with(&order, &[KEY], json!({"id": "b"})).await.status, 422);
            system.input("paid", json!({"order_id": "a", "amount": 5})).await.unwrap();
        });
    let third = post_with(&order, &[KEY], json!({"id": "a"})).await;
    assert_eq!([first.json, second.json, third.json], ["a paid 5"; 3]);
    assert_eq!(metric(&url, "instances_started_total").await, 1);
    assert_eq!(post_with(&format!("{url}/echo"), &[KEY], json!({"value": 1})).await.json, 1, "keys are for one entry");
}

#[tokio::test]
async fn a_failure_is_repeated_but_a_refusal_does_not_use_up_the_key() {
    let (_system, url) = shop::open(&[]).await;
    let double = format!("{url}/double");
    assert_eq!(post_with(&double, &[KEY], json!({})).await.status, 400);
    for _ in 0..2 {
        assert_eq!(post_with(&double, &[KEY], json!({"n": i64::MAX})).await.status, 500);
    }
    assert_eq!(metric(&url, "instances_started_total").await, 1);
}

#[tokio::test]
async fn an_asynchronous_call_is_polled_at_its_location() {
    let (system, url) = shop::open(&[]).await;
    let (order, headers) = (format!("{url}/order"), [("prefer", "wait=1, Respond-Async"), KEY]);
    let accepted = post_with(&order, &headers, json!({"id": "a"})).await;
    assert_eq!((accepted.status, accepted.header("preference-applied")), (202, "respond-async"));
    assert_eq!(post_with(&order, &headers, json!({"id": "a"})).await.header("location"), accepted.header("location"));
    assert_eq!(get(&format!("{url}{}", accepted.header("location"))).await.status, 202);
    system.input("paid", json!({"order_id": "a", "amount": 5})).await.unwrap();
    assert_eq!(result_at(&url, &accepted).await.json, "a paid 5");
    assert_eq!(get(&format!("{url}/-/results/{:032}", 0)).await.status, 404);
    let failing = post_with(&format!("{url}/double"), &[ASYNC], json!({"n": i64::MAX})).await;
    assert_eq!(result_at(&url, &failing).await.status, 500);
    let agent = post_with(&format!("{url}/agent"), &[ASYNC, ("user-agent", "me")], json!({})).await;
    assert_eq!(result_at(&url, &agent).await.json, "me");
}

#[tokio::test]
async fn a_result_that_comes_while_the_role_drains_can_be_polled() {
    let (system, url) = shop::open(&[]).await;
    let accepted = post_with(&format!("{url}/order"), &[ASYNC], json!({"id": "a"})).await;
    metric_reaches(&url, "claims", 1).await;
    let stopping = tokio::spawn(system.stop());
    metric_reaches(&url, "draining", 1).await;
    assert_eq!(get(&format!("{url}{}", accepted.header("location"))).await.status, 202);
    assert_eq!(post(&format!("{url}/paid"), json!({"order_id": "a", "amount": 5})).await.status, 202);
    tokio::time::sleep(std::time::Duration::from_millis(300)).await;
    assert_eq!(result_at(&url, &accepted).await.json, "a paid 5");
    stopping.await.unwrap();
}
