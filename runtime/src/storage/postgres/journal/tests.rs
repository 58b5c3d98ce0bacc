//! These need a PostgreSQL server on loopback, named by `TEST_POSTGRES` (host:port). `tests/system/all-features` starts one.

use std::ops::Deref;

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{RwLock, RwLockReadGuard};
use tokio::time::sleep;

use super::leases::PARTITIONS;
use super::*;
use crate::storage::Storage;
use crate::storage::conformance::{VERSION, all, changed, check, check_damage, held, store, until, write};
use crate::storage::journal::Call;
use crate::storage::postgres::Postgres;
use crate::sync::lock;
use crate::transport::tls::Plain;

const LEASE: Duration = Duration::from_secs(3);
const SCOPE: &str = "shop/Shop";

/// The test that restarts the server has it to itself.
static SERVER: RwLock<()> = RwLock::const_new(());

fn server() -> String {
    std::env::var("TEST_POSTGRES").expect("TEST_POSTGRES names the server")
}

/// Returns the first column of each row.
async fn execute(database: &str, statement: &str) -> Vec<String> {
    let url = format!("postgres://postgres@{}/{database}", server());
    let (client, driver) = tokio_postgres::connect(&url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(driver);
    let rows = client.simple_query(statement).await.unwrap().into_iter();
    rows.filter_map(
        |row| if let tokio_postgres::SimpleQueryMessage::Row(row) = row { row.get(0).map(String::from) } else { None },
    )
    .collect()
}

async fn create(database: &str) {
    execute("postgres", &format!("DROP DATABASE IF EXISTS {database} WITH (FORCE)")).await;
    execute("postgres", &format!("CREATE DATABASE {database}")).await;
}

async fn database(name: &str) -> RwLockReadGuard<'static, ()> {
    let share = SERVER.read().await;
    create(name).await;
    share
}

/// What becomes of the bytes that a replica sends.
#[derive(Clone, Copy, PartialEq)]
enum Net {
    Whole,
    Cut,
    /// The next commit is held back until the net is whole, and other connections work.
    Late,
    /// The next commit lacks its last message, and then nothing more passes.
    Pausing,
    Paused,
}

async fn pass(near: TcpStream, net: watch::Sender<Net>) -> std::io::Result<()> {
    let ((mut from_near, mut to_near), (mut from_far, mut to_far)) =
        (near.into_split(), TcpStream::connect(server()).await?.into_split());
    tokio::spawn(async move { tokio::io::copy(&mut from_far, &mut to_near).await });
    let mut buffer = vec![0; 1 << 16];
    loop {
        let length @ 1.. = from_near.read(&mut buffer).await? else { return Ok(()) };
        let (mut bytes, mut now) = (&buffer[..length], *net.borrow());
        if now == Net::Pausing && memchr::memmem::find(bytes, b"CALL chorgen_commit").is_some() {
            to_far.write_all(bytes.strip_suffix(b"S\0\0\0\x04").unwrap()).await?;
            (bytes, now) = (&bytes[length - 5..], Net::Paused);
            net.send_replace(now);
        }
        if now == Net::Paused || now == Net::Late && memchr::memmem::find(bytes, b"CALL chorgen_commit").is_some() {
            drop(net.subscribe().wait_for(|net| *net == Net::Whole).await);
        }
        to_far.write_all(bytes).await?;
    }
}

async fn proxy(database: &str, net: &watch::Sender<Net>) -> Secret {
    let (listener, net) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), net.clone());
    let address = Secret::new(&format!("postgres://postgres@{}/{database}", listener.local_addr().unwrap()));
    tokio::spawn(async move {
        while let Ok((near, _)) = listener.accept().await {
            let (mut state, net) = (net.subscribe(), net.clone());
            tokio::spawn(async move {
                tokio::select! { biased; _ = state.wait_for(|net| *net == Net::Cut) => {}, _ = pass(near, net) => {} }
            });
        }
    });
    address
}

/// Dropping it is as `kill -9`.
struct Replica {
    journal: Arc<SharedJournal>,
    net: watch::Sender<Net>,
    tasks: tokio::task::JoinSet<()>,
}

impl Deref for Replica {
    type Target = SharedJournal;

    fn deref(&self) -> &SharedJournal {
        &self.journal
    }
}

fn plain() -> Arc<dyn Security> {
    Arc::new(Plain)
}

async fn open(database: &str, scope: &str, url: &str, net: Net) -> Result<Replica, String> {
    let net = watch::Sender::new(net);
    let journal = SharedJournal::open(&proxy(database, &net).await, &plain(), LEASE, scope.into(), url).await?;
    Ok(Replica { journal, net, tasks: Default::default() })
}

impl Replica {
    /// Runs it, and gives up each partition that is leaving.
    fn running(mut self, versions: &[u64]) -> Replica {
        let (journal, versions) = (self.journal.clone(), versions.to_vec());
        self.tasks.spawn(async move { journal.run(versions).await });
        let (journal, mut tenures) = (self.journal.clone(), self.tenures());
        self.tasks.spawn(async move {
            while tenures.changed().await.is_ok() {
                for tenure in held(&*journal).iter().filter(|tenure| tenure.leaving) {
                    journal.release(tenure.partition).await;
                }
            }
        });
        self
    }

    async fn has(&self, count: usize) -> Vec<Tenure> {
        let is_so = || held(&**self).len() == count && held(&**self).iter().all(|tenure| !tenure.leaving) && self.is_up();
        until(&format!("a replica has {count} partitions"), is_so).await;
        held(&**self)
    }

    fn tenure(&self, partition: NodeId) -> Option<Tenure> {
        held(&**self).into_iter().find(|tenure| tenure.partition == partition)
    }
}

async fn replica(database: &str, url: &str) -> Replica {
    open(database, SCOPE, url, Net::Whole).await.unwrap().running(&[VERSION])
}

async fn pair(database: &str) -> (Replica, Replica) {
    let (a, b) = tokio::join!(replica(database, "http://a"), replica(database, "http://b"));
    let shares = || [&a, &b].map(|replica| held(&**replica).iter().filter(|tenure| !tenure.leaving).count());
    until("the shares are even", || shares() == [PARTITIONS / 2; 2]).await;
    (a, b)
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn it_is_a_journal_whatever_the_defaults_and_the_other_roles() {
    let _server = database("conforming").await;
    execute("postgres", "ALTER DATABASE conforming SET default_transaction_isolation = serializable").await;
    let other = open("conforming", "shop/Bank", "http://a", Net::Whole).await.unwrap().running(&[VERSION]);
    let root =
        Write { call: Some(Call { key: 5, ticket: 3 }), claims: vec![([0xa; 32], ProcessId(1))], ..write(held(&*other)[0], 1) };
    store(&*other, &root).await;
    other.set_note("a_/".into(), vec![9]).await.unwrap();
    check(&*replica("conforming", "http://a").await).await;
    assert_eq!((all(&*other).await, held(&*other).len()), (vec![(root.key, root.summary)], PARTITIONS));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn damaged_rows_hide_no_others() {
    let _server = database("damaged").await;
    let statements = "
        UPDATE chorgen_instances SET status = 77 WHERE since = 2;
        UPDATE chorgen_instances SET key = '\\x01' WHERE since = 3;
        UPDATE chorgen_instances SET wake = -1, reason = '\\xff' WHERE since = 4";
    check_damage(&*replica("damaged", "http://a").await, async || drop(execute("damaged", statements).await)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_write_that_is_rejected_fails_alone() {
    let _server = database("rejected").await;
    let a = replica("rejected", "http://a").await;
    let writes = (1..=9).map(|n| changed(write(held(&*a)[0], n), |it| it.entry = if n == 4 { "\0" } else { "x" }.into()));
    let answers = join_all(writes.map(|write| a.commit(write))).await;
    assert_eq!(Vec::from_iter((1..=9).filter(|n| answers[n - 1].is_err())), [4]);
    assert_eq!(all(&*a).await.len(), 8);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_new_replica_gets_a_share_and_one_that_closes_gives_its_own_back() {
    let _server = database("joining").await;
    let mut a = open("joining", SCOPE, "http://a", Net::Whole).await.unwrap();
    let before = held(&*a);
    assert_eq!(before.len(), PARTITIONS);
    join_all(before.iter().map(async |tenure| store(&*a, &changed(write(*tenure, 1), |it| it.wake = Some(1))).await)).await;
    let journal = a.journal.clone();
    a.tasks.spawn(async move { journal.run(vec![VERSION]).await });
    let b = replica("joining", "http://b").await;
    let leaving = || Vec::from_iter(held(&*a).into_iter().filter(|tenure| tenure.leaving));
    until("half are leaving", || leaving().len() == PARTITIONS / 2).await;
    sleep(LEASE / 2).await;
    assert_eq!(held(&*b), []);
    for tenure in leaving() {
        store(&*a, &write(tenure, 1)).await;
        a.release(tenure.partition).await;
    }
    let (kept, moved) = (a.has(PARTITIONS / 2).await, b.has(PARTITIONS / 2).await);
    assert!(kept.iter().all(|it| before.contains(it)) && moved.iter().all(|it| (it.epoch, it.commits) == (2, 2)));
    assert_eq!(a.owner(moved[0].partition).await.unwrap().as_deref(), Some("http://b"));
    assert_eq!(a.commit(write(moved[0], 2)).await.unwrap(), Written::Fenced);
    assert_eq!(b.due((0, Key::FIRST), 9, 99).await.unwrap(), []);
    assert_eq!((b.scan(false, Key::FIRST, 99).await.unwrap().len(), all(&*b).await.len()), (PARTITIONS / 2, PARTITIONS));

    a.close().await;
    let closed = Instant::now();
    b.has(PARTITIONS).await;
    assert!(closed.elapsed() < LEASE * 2 / 3);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_paused_within_a_commit_is_taken_over_and_fenced() {
    let _server = database("paused").await;
    let (a, b) = pair("paused").await;
    let old = held(&*a)[0];
    let last = Write { claims: vec![([1; 32], ProcessId(1))], ..write(old, 1) };
    a.net.send_replace(Net::Pausing);
    let (paused, _unanswered) = (Instant::now(), a.commit(last.clone()));
    until("it is taken over", || {
        assert!(a.tenure(old.partition).is_none() || b.tenure(old.partition).is_none(), "both own it");
        held(&*b).len() == PARTITIONS
    })
    .await;
    assert!(paused.elapsed() < 2 * LEASE && !a.is_up());
    let new = b.tenure(old.partition).unwrap();
    assert_eq!((new.epoch, new.commits), (old.epoch + 1, 1));
    assert_eq!(store(&*b, &Write { epoch: new.epoch, ..last }).await, [true]);

    a.net.send_replace(Net::Whole);
    a.has(PARTITIONS / 2).await;
    assert_eq!(a.commit(write(old, 2)).await.unwrap(), Written::Fenced);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_replica_at_an_owners_url_takes_its_partitions_at_once() {
    let _server = database("succeeding").await;
    let (a, b) = pair("succeeding").await;
    let (old, others) = (held(&*a), held(&*b));
    let successor = open("succeeding", SCOPE, "http://a", Net::Whole).await.unwrap();
    assert_eq!(held(&*successor), Vec::from_iter(old.iter().map(|it| Tenure { epoch: it.epoch + 1, ..*it })));
    assert_eq!((a.commit(write(old[0], 1)).await.unwrap(), a.tenure(old[0].partition)), (Written::Fenced, None));
    assert_eq!(held(&*b), others);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_partition_goes_to_a_replica_that_has_its_versions() {
    let _server = database("versions").await;
    let new = replica("versions", "http://new").await;
    let with_old = held(&*new)[4..].to_vec();
    join_all(with_old.iter().map(async |tenure| store(&*new, &changed(write(*tenure, 1), |it| it.version = 1)).await)).await;
    let old = open("versions", SCOPE, "http://old", Net::Whole).await.unwrap().running(&[1]);
    assert!(old.has(with_old.len()).await.iter().map(|it| it.partition).eq(with_old.iter().map(|it| it.partition)));
    new.has(4).await;
    let killed = Instant::now();
    drop(old);
    new.has(PARTITIONS).await;
    assert!(killed.elapsed() < 2 * LEASE);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn nothing_is_stolen_after_an_outage_or_a_jump_of_the_clock() {
    let _server = database("outlasting").await;
    let (a, b) = pair("outlasting").await;
    sleep(LEASE * 3 / 2).await;
    let before = [held(&*a), held(&*b)];
    for sign in ["+", "-"] {
        let jump = format!("UPDATE chorgen_owners SET seen = seen {sign} interval '1h', steady = steady {sign} interval '1h'");
        execute("outlasting", &jump).await;
        sleep(LEASE / 2).await;
        assert_eq!([held(&*a), held(&*b)], before);
    }

    a.net.send_replace(Net::Cut);
    b.net.send_replace(Net::Cut);
    until("the leases have run out", || held(&*a).is_empty() && held(&*b).is_empty()).await;
    assert!(!a.is_up() && a.commit(write(before[0][0], 1)).await.is_err() && a.census().await.is_err());
    sleep(LEASE / 3).await;
    for (replica, before) in [&a, &b].into_iter().zip(before) {
        replica.net.send_replace(Net::Whole);
        let again = Vec::from_iter(before.iter().map(|it| Tenure { epoch: it.epoch + 1, ..*it }));
        assert_eq!(replica.has(PARTITIONS / 2).await, again);
        sleep(LEASE / 3).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_write_that_failed_is_not_stored_when_it_arrives_late() {
    let _server = database("late").await;
    let a = replica("late", "http://a").await;
    let tenures = held(&*a);
    a.net.send_replace(Net::Late);
    assert!(a.commit(write(tenures[0], 1)).await.is_err());
    assert_eq!((a.has(PARTITIONS).await, all(&*a).await), (tenures.clone(), vec![]));
    a.net.send_replace(Net::Whole);
    sleep(LEASE / 3).await;
    store(&*a, &write(tenures[0], 2)).await;
    assert_eq!(all(&*a).await.len(), 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_that_has_lost_commits_ends_the_tenure() {
    let _server = database("older").await;
    let a = replica("older", "http://a").await;
    let tenure = held(&*a)[0];
    store(&*a, &write(tenure, 1)).await;
    execute("older", "UPDATE chorgen_partitions SET commits = 0; DELETE FROM chorgen_instances").await;
    until("it is taken again", || a.tenure(tenure.partition) == Some(Tenure { epoch: tenure.epoch + 1, ..tenure })).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn replicas_that_race_for_keys_in_opposite_orders_get_each_once() {
    let _server = database("contending").await;
    let (a, b) = pair("contending").await;
    let race = async |replica: &Replica, keys: Vec<u64>| {
        let root = |n: u64| Write { call: Some(Call { key: n.into(), ticket: n.into() }), ..write(held(&**replica)[0], n) };
        let answers = join_all(keys.into_iter().map(|n| replica.commit(root(n)))).await;
        answers.into_iter().filter(|answer| matches!(answer.as_ref().unwrap(), Written::Done { .. })).count()
    };
    for first in [1, 1001, 2001] {
        let keys = first..first + 300;
        let (here, there) = tokio::join!(race(&a, keys.clone().collect()), race(&b, keys.rev().collect()));
        assert_eq!(here + there, 300);
    }
    let transactions = execute("contending", "SELECT DISTINCT xmin::text FROM chorgen_instances").await;
    assert!(transactions.len() <= 6, "{transactions:?}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_restart_of_the_database_under_load_loses_nothing_that_was_answered() {
    let _server = SERVER.write().await;
    create("restarting").await;
    execute("postgres", "ALTER DATABASE restarting SET synchronous_commit = off").await;
    let (a, b) = pair("restarting").await;
    let (stop, outage, answered) = (AtomicBool::new(false), AtomicBool::new(false), Mutex::new(Vec::new()));
    let load = join_all((0..8).map(async |worker| {
        let replica = [&a, &b][worker % 2];
        for serial in (1 + worker as u64..).step_by(8).take_while(|_| !stop.load(SeqCst)) {
            if let Some(write) = held(&**replica).get(worker / 2).map(|tenure| write(*tenure, serial)) {
                match replica.commit(write.clone()).await {
                    Ok(Written::Done { .. }) => lock(&answered).push(write.key),
                    _ => outage.store(true, SeqCst),
                }
            }
            sleep(Duration::from_millis(5)).await;
        }
    }));
    let restart = async {
        until("some are stored", || lock(&answered).len() > 200).await;
        let command = std::env::var("TEST_POSTGRES_RESTART").expect("TEST_POSTGRES_RESTART crashes and starts the server");
        let status = tokio::task::spawn_blocking(|| std::process::Command::new("bash").arg("-c").arg(command).status());
        assert!(status.await.unwrap().unwrap().success());
        tokio::join!(a.has(PARTITIONS / 2), b.has(PARTITIONS / 2));
        let before = lock(&answered).len();
        until("more are stored", || lock(&answered).len() > before + 200).await;
        stop.store(true, SeqCst);
    };
    tokio::join!(load, restart);
    let stored = Vec::from_iter(all(&*a).await.into_iter().map(|(key, _)| key));
    assert!(outage.load(SeqCst) && lock(&answered).iter().all(|key| stored.binary_search(key).is_ok()));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_that_is_out_of_reach_does_not_stop_the_start() {
    let _server = database("absent").await;
    let a = open("absent", SCOPE, "http://a", Net::Cut).await.unwrap().running(&[VERSION]);
    assert!(!a.is_up() && held(&*a).is_empty() && a.notes("").await.is_err());
    a.net.send_replace(Net::Whole);
    store(&*a, &write(a.has(PARTITIONS).await[0], 1)).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_stores_tables_stay_whole_and_a_later_journal_is_refused() {
    let _server = database("upgrading").await;
    let address = proxy("upgrading", &watch::Sender::new(Net::Whole)).await;
    let open_store = async |url| Postgres::open(&address, &plain(), LEASE, SCOPE.into(), url).await.unwrap();
    let _claim = open_store("http://old").await.claim(b"key").await.unwrap().unwrap();
    drop(replica("upgrading", "http://a").await);
    assert_eq!(execute("upgrading", "TABLE chorgen_schema").await, ["1"]);
    assert_eq!(open_store("http://b").await.owner(b"key").await.unwrap().as_deref(), Some("http://old"));

    let rows = "SELECT it::text FROM chorgen_partitions AS it UNION SELECT it::text FROM chorgen_owners AS it ORDER BY 1";
    let before = execute("upgrading", &format!("UPDATE chorgen_journal_schema SET version = 2; {rows}")).await;
    let error = open("upgrading", SCOPE, "http://a", Net::Whole).await.err().unwrap();
    assert!(error.contains("chorgen_journal_schema has version 2"), "{error}");
    assert_eq!(execute("upgrading", rows).await, before);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_page_of_a_backlog_reads_few_rows_whatever_the_statistics() {
    let _server = database("backlog").await;
    let partitions = format!("ARRAY{:?}", replica("backlog", "http://a").await.owner.held());
    let fill = "
        INSERT INTO chorgen_instances SELECT scope, decode(md5(n::text), 'hex') || int8send(id), id, 'order', 1, 1, 1, NULL, n, true, NULL, ''
        FROM chorgen_partitions, generate_series(1, 2000) AS n";
    for preparation in [fill, "ANALYZE"] {
        execute("backlog", preparation).await;
        for call in ["due(?, 5, '', 9999, 10)", "scan(?, true, '', 10)", "scan(?, false, '', 10)"] {
            let rows_read = "
                SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class
                WHERE oid IN (SELECT unnest(ARRAY[indrelid, indexrelid]) FROM pg_index WHERE indrelid = 'chorgen_instances'::regclass)";
            let query = format!("SELECT count(*) FROM chorgen_{}; {rows_read}", call.replace('?', &partitions));
            assert_eq!(execute("backlog", &query).await, ["10".to_owned(), (10 * PARTITIONS).to_string()], "{call}");
        }
    }
}
