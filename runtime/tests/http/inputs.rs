use crate::shop;
use crate::support::*;
use chorgen_runtime::testing::json;

#[tokio::test]
async fn a_value_is_claimed_once_and_only_while_its_process_lives() {
    let (system, url) = shop::open(&[]).await;
    let (paid, payment) = (format!("{url}/paid"), json!({"order_id": "a", "amount": 5, "added_last_week": [1]}));
    assert_eq!(post(&paid, payment.clone()).await.status, 404);
    let first = post_with(&format!("{url}/order"), &[ASYNC], json!({"id": "a"})).await;
    metric_reaches(&url, "claims", 1).await;
    let second = system.call("order", json!({"id": "a"})).await.unwrap_err();
    assert_eq!(second.problem["detail"], r#"another process has already claimed order_id = "a""#);
    assert_eq!(post(&paid, json!({"order_id": "a", "amount": "5"})).await.json["field"], "amount");
    assert_eq!(post(&paid, payment.clone()).await.status, 202);
    assert_eq!(result_at(&url, &first).await.json, "a paid 5");
    assert_eq!(post(&paid, payment).await.status, 404);
}

#[tokio::test]
async fn a_set_is_read_from_a_path_a_header_a_cookie_and_the_query() {
    let (_system, url) = shop::open(&[]).await;
    let waiting = post_with(&format!("{url}/track"), &[ASYNC], json!({"n": 7})).await;
    metric_reaches(&url, "claims", 1).await;
    let scan = async |shop, id: serde_json::Value, cookie, express| {
        let reply = post_with(
            &format!("{url}/scanned?x=1&express={express}"),
            &[("x-shop", shop), ("cookie", cookie)],
            json!({"data": [{"id": id}], "shop": {"name": "unrelated"}}),
        )
        .await;
        (reply.status, reply.json["field"].as_str().unwrap_or_default().to_owned())
    };
    assert_eq!(scan("south", json!(7), "user=ann", "true").await.0, 404);
    assert_eq!(scan("north", json!(8), "user=ann", "true").await.0, 404);
    assert_eq!(scan("north", json!(7), "user=bob", "true").await.0, 404);
    assert_eq!(scan("north", json!(7), "user=ann", "false").await.0, 404);
    assert_eq!(scan("north", json!("7"), "user=ann", "true").await, (400, "data.0.id".into()));
    assert_eq!(scan("north", json!(7), "superuser=ann", "true").await, (400, "user".into()));
    assert_eq!(scan("north", json!(7), "user=ann", "yes").await, (400, "express".into()));
    assert_eq!(scan("north", json!(7), "theme=dark; user=\"ann\"", "true").await.0, 202);
    assert_eq!(result_at(&url, &waiting).await.json, "north");
}

#[tokio::test]
async fn consecutive_claims_take_effect_together() {
    let (_system, url) = shop::open(&[]).await;
    shop::assert_reroute_claims_no_mixed_pair(&url, &url).await;
}

#[tokio::test]
async fn a_full_queue_answers_503_and_holds_up_no_other_input() {
    for limit in ["LIMIT_QUEUE_BYTES", "LIMIT_EARLY_BYTES"] {
        let (system, url) = shop::open(&[(limit, "200")]).await;
        // The second round shows that an ended process gives its room back.
        for _ in 0..2 {
            let waiting = post_with(&format!("{url}/order"), &[ASYNC], json!({"id": "a"})).await;
            metric_reaches(&url, "claims", 1).await;
            for status in [202, 202, 503] {
                assert_eq!(post(&format!("{url}/noted"), json!({"order_id": "a"})).await.status, status, "{limit}");
            }
            system.input("paid", json!({"order_id": "a", "amount": 1})).await.unwrap();
            assert_eq!(result_at(&url, &waiting).await.status, 200);
        }
    }
}
