//! Real binaries, upgraded while an instance waits.

#![cfg(unix)]

use serde_json::json;

use super::SOURCE;
use crate::open_systems::deployment::{eventually, get, post, post_async};
use crate::support::{Folder, shared_target};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

const OLD: &str = "enum Way { Card(Int), Cash }
struct Line { name: String }
struct Chain { rest: Option<Chain> }
struct Order { lines: List<Line>, named: Map<Way, (Line, Int)>, tried: Result<Line, Way>, chain: Chain, cents: Int }
struct Payment { id: String, cents: Int }
role Shop { input paid(Payment) by id; }
role Bank {
    fn book(order: Order) -> Order;
    fn charge(line: Line, cents: Int) -> String;
}
fn chain(length: Int) -> Chain {
    chain = Chain { rest: None };
    for link in range(0, length) { chain = Chain { rest: Some(chain) }; }
    chain
}
#[durable]
entry invoice(s: Shop, b: Bank, key: String) -> String {
    correlate s.id = key;
    paid -> s.payment;
    s.payment.cents -> b.cents;
    b.line = Line { name: \"tea\" };
    b.named: Map<Way, (Line, Int)> = insert(map(), Way::Card(4), (line, 2));
    b.order = book(Order { lines: [line], named, tried: Ok(line), chain: chain(50000), cents });
    b.(\"old: \" + charge(order.lines[0], order.cents)) -> s.result;
    return s.result;
}
";
const EDITS: [(&str, &str); 9] = [
    ("Card(Int), Cash", "Cash, Card(Int)"),
    ("Line { name: String }", "Line { note: Option<String>, name: String }"),
    ("name: \"tea\"", "name: \"tea\", note: Some(\"hot\")"),
    ("rest: Option<Chain> }", "rest: Option<Chain>, side: Option<Chain> }"),
    ("rest: None", "rest: None, side: None"),
    ("rest: Some(chain)", "rest: Some(chain), side: None"),
    ("id: String, cents: Int", "id: String, tip: Int, cents: Int"),
    ("line: Line, cents: Int", "line: Line, euros: Int"),
    ("old: \" + charge(order.lines[0], order.cents", "new: \" + charge(order.lines[0], order.cents / 100"),
];
const BANK: &str = "use service::*;
#[derive(Default)]
pub struct Logic {}
impl Bank for Logic {
    async fn book(&self, _: &Context, mut order: types::Order) -> Result<types::Order> {
        let links = std::iter::successors(Some(&order.chain), |chain| chain.rest.as_ref()).count();
        order.lines[0].name = format!(\"{:?} {:?} {links}\", order.named, order.tried);
        Ok(order)
    }
    async fn charge(&self, _: &Context, line: types::Line, amount: i64) -> Result<String> { Ok(format!(\"{amount} for {}\", line.name)) }
}
";
const KEPT: &str = "async fn charge_v1(&self, _: &Context, line: versions::v1::Line, cents: i64) -> Result<String> {
        Ok(format!(\"{cents} cents for {}\", line.name))
    }
    async fn charge(";

/// Dropping it is a crash.
struct Running(Vec<Child>);

impl Running {
    fn start(folder: &Folder, [shop, bank]: &[String; 2]) -> Running {
        folder.succeed(&["build"]);
        let start = |(role, address): (&str, &String)| {
            let mut command = Command::new(shared_target().join(format!("debug/upgraded-{role}")));
            command.current_dir(folder.path("")).env("CHORGEN_LISTEN", address).env("CHORGEN_EXIT_WITH_STDIN", "1");
            command.env("CHORGEN_PEER_SHOP", format!("http://{shop}")).env("CHORGEN_PEER_BANK", format!("http://{bank}"));
            command.env("CHORGEN_LOG", "warn").stdin(Stdio::piped()).spawn().unwrap()
        };
        let running = Running([("shop", shop), ("bank", bank)].map(start).into());
        for address in [shop, bank] {
            eventually(|| std::net::TcpStream::connect(address).ok());
            eventually(|| (get(&format!("http://{address}/-/ready")).0 == 200).then_some(()));
        }
        running
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|child| _ = child.kill().and_then(|()| child.wait()));
    }
}

#[test]
fn an_old_instance_ends_on_its_old_code_with_converted_values() {
    let folder = Folder::with(&[("chorgen.toml", "[project]\nname = \"upgraded\"\n"), (SOURCE, OLD)]);
    folder.succeed(&["generate"]);
    folder.write("roles/bank/src/lib.rs", BANK);
    folder.succeed(&["freeze"]);
    let addresses =
        [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()).map(|free| free.local_addr().unwrap().to_string());
    let at = |path: &str| format!("http://{}{path}", addresses[0]);
    let running = Running::start(&folder, &addresses);
    let old = post_async(&at("/invoice"), json!({ "key": "old" }));
    drop(running);

    EDITS.iter().for_each(|(old, new)| folder.replace(SOURCE, old, new));
    folder.replace("roles/bank/src/lib.rs", "async fn charge(", KEPT);
    let _running = Running::start(&folder, &addresses);
    let new = post_async(&at("/invoice"), json!({ "key": "new" }));
    for (id, location, amount, note) in [("old", old, "500 cents", "None"), ("new", new, "5", "Some(\"hot\")")] {
        eventually(|| (post(&at("/paid"), json!({ "id": id, "cents": 500, "tip": 1 })).0 == 202).then_some(()));
        let line = format!("Line {{ note: {note}, name: \"tea\" }}");
        assert_eq!(
            get(&at(&location)),
            (200, json!(format!("{id}: {amount} for Map({{Card(4): ({line}, 2)}}) Ok({line}) 50001")))
        );
    }
}
