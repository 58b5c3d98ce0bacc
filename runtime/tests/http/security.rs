use crate::support::*;
use crate::{market, shop};
use chorgen_runtime::testing::{System, json};

#[tokio::test]
async fn a_link_needs_the_deployments_token() {
    let (system, url) = shop::open(&[("TOKEN", "right")]).await;
    assert_eq!(system.call("double", json!({"n": 1})).await.unwrap(), 2);
    for (authorization, status) in [("x: y", 401), ("authorization: Bearer wrong", 401), ("authorization: Bearer right", 101)] {
        let head =
            format!("GET /-/link HTTP/1.1\r\nhost: x\r\nconnection: upgrade\r\nupgrade: chorgen\r\n{authorization}\r\n\r\n");
        assert!(hear(&mut connect(&url, &head).await).await.starts_with(&format!("HTTP/1.1 {status}")), "{authorization}");
    }
    let mixed = System::builder().service(shop::front()).service(shop::back()).set_for("Back", "CHORGEN_TOKEN", "other");
    let mixed = start(mixed, &[("LIMIT_PEER_TIMEOUT", "500ms")]).await;
    assert_eq!(mixed.call("double", json!({"n": 1})).await.unwrap_err().status, 502);
}

#[tokio::test]
async fn callers_need_the_api_token_and_operators_the_deployments() {
    let builder = System::builder().service(shop::front()).service(market::seller());
    let system = start(builder, &[("API_TOKEN", "api"), ("TOKEN", "link")]).await;
    let (shop, seller) = (system.url("Front"), system.url("Seller"));
    for (method, url, right, wrong, status) in [
        ("POST", format!("{shop}/agent"), "api", "link", 200),
        ("POST", format!("{shop}/paid"), "api", "link", 400),
        ("POST", format!("{seller}/-/channels/electronics"), "api", "link", 201),
        ("GET", format!("{shop}/-/results/0"), "api", "link", 404),
        ("GET", format!("{shop}/-/instances"), "link", "api", 200),
    ] {
        let with = async |token| send(method, &url, &[("authorization", &format!("bearer {token}"))], "").await.status;
        let without = send(method, &url, &[], "").await;
        assert_eq!((without.status, without.header("www-authenticate")), (401, "Bearer"), "{url}");
        assert_eq!((with(wrong).await, with(right).await), (401, status), "{url}");
    }
    assert_eq!(get(&format!("{shop}/-/ready")).await.status, 200);
}

#[tokio::test]
async fn a_requester_presents_the_token_of_its_channel() {
    for (bearer, succeeds) in [("api", true), ("wrong", false)] {
        let builder =
            System::builder().service(market::buyer()).service(market::seller()).set_for("Seller", "CHORGEN_API_TOKEN", "api");
        let system = start(builder, &[("BEARER_ELECTRONICS", bearer)]).await;
        assert_eq!(system.call("order", market::order("electronics", "tv")).await.is_ok(), succeeds);
    }
}

#[tokio::test]
async fn a_foreign_origin_is_refused_unless_the_manifest_allows_it() {
    let (_system, url) = shop::open(&[]).await;
    let echo = format!("{url}/echo");
    for (origin, status) in
        [("https://evil.example", 403), ("null", 403), ("http://127.0.0.1:1", 403), (&url, 200), ("https://app.example", 200)]
    {
        let reply = post_with(&echo, &[("origin", origin)], json!({"value": 1})).await;
        assert_eq!(
            (reply.status, reply.header("access-control-allow-origin")),
            (status, if status == 200 { origin } else { "" })
        );
    }
    let rebound = [("origin", "http://evil.example"), ("host", "evil.example")];
    assert_eq!(post_with(&echo, &rebound, json!({"value": 1})).await.status, 403);
    let asking = [
        ("origin", "https://app.example"),
        ("access-control-request-method", "POST"),
        ("access-control-request-headers", "prefer"),
    ];
    let preflight = send("OPTIONS", &echo, &asking, "").await;
    assert_eq!((preflight.status, preflight.header("access-control-allow-headers")), (204, "prefer"));
}

#[tokio::test]
async fn an_address_from_outside_is_contacted_only_on_a_known_host() {
    let system = System::start([market::buyer(), market::seller()]).await.unwrap();
    let known = format!("{}/-/channels/electronics", system.url("Seller"));
    // The same server under a name that no setting mentions.
    let unknown = known.replace("127.0.0.1", "localhost");
    assert_eq!(system.call("order", market::order(&known, "tv")).await.unwrap(), 4);
    for (channel, reason) in [
        (unknown.clone(), "`localhost` is not that of a peer"),
        (unknown.replace("//", "//127.0.0.1@"), "without a user"),
        (format!("{}/order", system.url("Buyer")), "nor a URL that ends in"),
        (format!("{}/-/channels/../../order", system.url("Buyer")), "nor a URL that ends in"),
    ] {
        let error = system.call("order", market::order(&channel, "tv")).await.unwrap_err();
        assert!(error.to_string().contains(reason), "{channel}: {error}");
    }
    let lines = json!({"lines": {"Buyer": {"Catalog": unknown}}});
    assert_eq!(post(&known, lines).await.status, 403);
    assert_eq!(metric(&system.url("Seller"), "instances_started_total").await, 1);
}

#[tokio::test]
async fn neither_a_redirect_nor_an_unconfigured_answer_leads_elsewhere() {
    let system = System::start([market::buyer(), market::seller()]).await.unwrap();
    let seller = system.url("Seller");
    let (target, elsewhere) = (format!("{seller}/-/channels/electronics"), seller.replace("127.0.0.1", "localhost"));
    let answer = json!({"session": "s", "parties": {"Catalog": elsewhere, "Transport": elsewhere}});
    let routes = axum::Router::new()
        .route("/-/channels/moved", axum::routing::post(async move || axum::response::Redirect::temporary(&target)))
        .route("/-/channels/pointing", axum::routing::post(async move || (http::StatusCode::CREATED, axum::Json(answer))));
    let mock = mock(routes).await;
    for (channel, reason) in [("moved", "307"), ("pointing", "`localhost` is not that of a peer")] {
        let error = system.call("order", market::order(&format!("{mock}/-/channels/{channel}"), "tv")).await.unwrap_err();
        assert!(error.to_string().contains(reason), "{error}");
    }
    assert_eq!(metric(&seller, "instances_started_total").await, 0);
}
