//! A plain HTTP client for the tests.

use chorgen_runtime::testing::{Builder, System};
use http::HeaderMap;
use serde_json::Value;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    /// Null if the text is not JSON.
    pub json: Value,
}

impl Reply {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn detail(&self) -> &str {
        self.json["detail"].as_str().unwrap_or_default()
    }
}

pub async fn send(method: &str, url: &str, headers: &[(&str, &str)], body: impl Into<reqwest::Body>) -> Reply {
    thread_local! {
        static CLIENT: reqwest::Client = reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0).build().unwrap();
    }
    let request = CLIENT.with(|client| client.request(method.parse().unwrap(), url)).body(body);
    let response = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value)).send().await.unwrap();
    let (status, headers, text) = (response.status().as_u16(), response.headers().clone(), response.text().await.unwrap());
    Reply { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text }
}

pub async fn get(url: &str) -> Reply {
    send("GET", url, &[], "").await
}

pub async fn post(url: &str, body: Value) -> Reply {
    post_with(url, &[], body).await
}

pub async fn post_with(url: &str, headers: &[(&str, &str)], body: Value) -> Reply {
    send("POST", url, headers, body.to_string()).await
}

pub const ASYNC: (&str, &str) = ("prefer", "respond-async");

pub async fn connect(url: &str, first: &str) -> TcpStream {
    let mut socket = TcpStream::connect(url.split_once("//").unwrap().1).await.unwrap();
    socket.write_all(first.as_bytes()).await.unwrap();
    socket
}

/// The start of what the server says next; nothing if it closes.
pub async fn hear(socket: &mut TcpStream) -> String {
    let mut bytes = vec![0; 4096];
    let length = socket.read(&mut bytes).await.unwrap_or_default();
    String::from_utf8_lossy(&bytes[..length]).into_owned()
}

/// Repeats `look` until it finds something.
pub async fn eventually<T>(mut look: impl AsyncFnMut() -> Option<T>) -> T {
    for _ in 0..3000 {
        if let Some(found) = look().await {
            return found;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("it never happened");
}

/// The value of a metric that has no label but the role.
pub async fn metric(url: &str, name: &str) -> usize {
    let page = get(&format!("{url}/-/metrics")).await.text;
    let line = page.lines().find(|line| line.starts_with(&format!("chorgen_{name}{{"))).unwrap();
    line.rsplit(' ').next().unwrap().parse().unwrap()
}

pub async fn metric_reaches(url: &str, name: &str, value: usize) {
    eventually(async || (metric(url, name).await == value).then_some(())).await;
}

pub async fn result_at(url: &str, accepted: &Reply) -> Reply {
    let location = format!("{url}{}", accepted.header("location"));
    eventually(async || Some(get(&location).await).filter(|reply| reply.status != 202)).await
}

pub async fn start(builder: Builder, settings: &[(&str, &str)]) -> System {
    let set = |builder: Builder, (name, value): &(&str, &str)| builder.set(&format!("CHORGEN_{name}"), value);
    settings.iter().fold(builder, set).start().await.unwrap()
}

/// Serves `routes` on a free port, for as long as the test's runtime lasts.
pub async fn mock(routes: axum::Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { axum::serve(listener, routes).await });
    url
}

/// Passes connections on to `target` (host:port). Each is cut when `life` says so, given the count of earlier ones.
pub async fn proxy<F: Future<Output = ()> + Send + 'static>(
    target: String,
    life: impl Fn(usize) -> F + Send + 'static,
) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        for count in 0.. {
            let (mut near, target, cut) = (listener.accept().await.unwrap().0, target.clone(), life(count));
            tokio::spawn(async move {
                let pass = async { tokio::io::copy_bidirectional(&mut near, &mut TcpStream::connect(target).await?).await };
                tokio::select! { biased; () = cut => {}, _ = pass => {} }
            });
        }
    });
    address
}
