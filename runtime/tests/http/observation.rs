use crate::shop;
use crate::support::*;
use chorgen_runtime::testing::json;

#[tokio::test]
async fn instances_says_what_each_process_waits_for() {
    let (_system, url) = shop::open(&[]).await;
    post_with(&format!("{url}/order"), &[ASYNC], json!({"id": "a"})).await;
    metric_reaches(&url, "claims", 1).await;
    let process = get(&format!("{url}/-/instances")).await.json["processes"][0].clone();
    assert_eq!([&process["process"], &process["waits_for"], &process["source"]], ["order", "paid", "src/main.chor:7:5"]);
    for (instance, total) in [(process["instance"].as_str().unwrap(), 1), ("other", 0)] {
        assert_eq!(get(&format!("{url}/-/instances?instance={instance}")).await.json["total"], total);
    }
}

async fn metrics_after_some_calls() -> String {
    let (_system, url) = shop::open(&[]).await;
    for (path, n) in [
        ("double", json!(1)),
        ("double", json!(2)),
        ("double", json!("x")),
        ("unheard-of", json!(1)),
        ("-/sessions/secret", json!(1)),
    ] {
        post(&format!("{url}/{path}"), json!({"n": n})).await;
    }
    get(&format!("{url}/-/metrics")).await.text
}

#[tokio::test]
async fn metrics_count_answers_and_take_no_label_from_a_request() {
    let page = metrics_after_some_calls().await;
    for line in [
        r#"chorgen_http_requests_total{role="Front",route="/double",code="200"} 2"#,
        r#"chorgen_http_requests_total{role="Front",route="/double",code="400"} 1"#,
        r#"chorgen_http_request_duration_seconds_bucket{role="Front",route="/double",le="+Inf"} 3"#,
    ] {
        assert!(page.lines().any(|found| found == line), "{line} is not in\n{page}");
    }
    assert!(!page.contains("unheard-of") && !page.contains("secret"));
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn promtool_accepts_the_metrics() {
    use std::process::{Command, Stdio};
    let page = metrics_after_some_calls().await;
    let mut promtool = Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()).spawn().unwrap();
    std::io::Write::write_all(&mut promtool.stdin.take().unwrap(), page.as_bytes()).unwrap();
    assert!(promtool.wait().unwrap().success());
}

#[cfg(feature = "otlp")]
#[tokio::test]
async fn an_instance_is_one_trace_that_continues_the_callers() {
    use serde_json::Value;
    let (sender, mut received) = tokio::sync::mpsc::unbounded_channel();
    let collect = async move |axum::Json(export): axum::Json<Value>| {
        let resource = &export["resourceSpans"][0];
        for span in resource["scopeSpans"][0]["spans"].as_array().unwrap() {
            sender.send((resource["resource"]["attributes"][0]["value"]["stringValue"].to_string(), span.clone())).unwrap();
        }
    };
    let collector = mock(axum::Router::new().route("/v1/traces", axum::routing::post(collect))).await;
    let (_system, url) = shop::open(&[("OTLP", &collector)]).await;
    let mut spans = async |parent: &str, n: i64| {
        post_with(&format!("{url}/double"), &[("traceparent", parent)], json!({"n": n})).await;
        let mut spans = [received.recv().await.unwrap(), received.recv().await.unwrap()];
        spans.sort_by(|a, b| a.0.cmp(&b.0));
        let [(_, back), (_, front)] = spans;
        assert_eq!((&back["traceId"], &back["parentSpanId"]), (&front["traceId"], &front["spanId"]));
        front
    };
    let continued = spans("00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", 1).await;
    assert_eq!([&continued["traceId"], &continued["parentSpanId"]], ["0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"]);
    let begun = spans("nonsense", i64::MAX).await;
    assert_eq!((&begun["parentSpanId"], &begun["status"]["message"]), (&Value::Null, &json!("overflow")));
}
