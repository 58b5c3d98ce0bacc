//! A payment provider on a free port, which hands each request to the test.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

/// The path and the body of each request. The body has the idempotency key added as `key`.
pub type Requests = UnboundedReceiver<(String, Value)>;

/// Gives the provider's URL. It names a charge after its amount, and refuses one of no cents.
pub fn start() -> (String, Requests) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let (sender, requests) = unbounded_channel();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let (path, body) = read(&stream);
            let status = if body["cents"] == 0 { 422 } else { 200 };
            let answer = json!({"id": format!("ch_{}", body["cents"])});
            // The test may have ended, or crashed the shop.
            let _ = sender.send((path, body));
            let head = format!("HTTP/1.1 {status} \r\nconnection: close\r\n\r\n");
            let _ = write!(stream, "{head}{answer}");
        }
    });
    (url, requests)
}

fn read(stream: &TcpStream) -> (String, Value) {
    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map(Result::unwrap);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let path = head[0].split(' ').nth(1).unwrap().to_owned();
    let mut values = serde_json::Deserializer::from_reader(reader).into_iter();
    let mut body: Value = values.next().unwrap().unwrap();
    let mut headers = head.iter();
    body["key"] = json!(headers.find_map(|line| line.strip_prefix("idempotency-key: ")));
    (path, body)
}
