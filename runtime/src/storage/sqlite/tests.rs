use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use futures_util::future::join_all;
use tempfile::{TempDir, tempdir};

use super::folder::{FILE, WAL, WAL_INDEX, length};
use super::writer::WAL_LIMIT;
use super::*;
use crate::storage::conformance::{all, check, check_damage, ended, held, store, until, write};

const SCOPE: &str = "shop/Shop";

fn open(folder: impl AsRef<Path>) -> Arc<Sqlite> {
    Sqlite::open(folder.as_ref(), SCOPE).unwrap()
}

fn execute(folder: impl AsRef<Path>, statements: &str) {
    Connection::open(folder.as_ref().join(FILE)).unwrap().execute_batch(statements).unwrap();
}

fn large(journal: &Sqlite, serial: u64) -> Write {
    Write { state: Some(vec![7; 100_000]), ..write(held(journal)[0], serial) }
}

/// A journal that was closed, with ten instances.
async fn filled() -> TempDir {
    let folder = tempdir().unwrap();
    let journal = open(&folder);
    join_all((1..=10).map(async |n| store(&*journal, &large(&journal, n)).await)).await;
    folder
}

fn files(folder: impl AsRef<Path>) -> BTreeMap<PathBuf, Vec<u8>> {
    fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap())
        .map(|it| (it.file_name().into(), fs::read(it.path()).unwrap()))
        .collect()
}

/// What `kill -9` would leave of a journal that is open.
fn copy(folder: impl AsRef<Path>) -> TempDir {
    let copy = tempdir().unwrap();
    files(folder).into_iter().for_each(|(name, bytes)| fs::write(copy.path().join(name), bytes).unwrap());
    copy
}

fn cut(folder: &TempDir, length: u64) {
    fs::File::options().write(true).open(folder.path().join(FILE)).unwrap().set_len(length).unwrap();
}

#[track_caller]
fn assert_refused(folder: &TempDir, cause: &str) {
    let before = files(folder);
    let error = Sqlite::open(folder.path(), SCOPE).err().expect("it opened");
    assert!(error.contains(cause) && error.contains(folder.path().to_str().unwrap()), "{error}");
    assert!(files(folder) == before, "a file has changed");
}

#[tokio::test]
async fn it_is_a_journal() {
    let folder = tempdir().unwrap();
    check(&*open(&folder)).await;
}

#[tokio::test]
async fn a_partition_outlives_a_stop_and_a_crash() {
    let folder = filled().await;
    let journal = open(&folder);
    let tenure = held(&*journal)[0];
    assert_eq!((tenure.epoch, tenure.commits), (2, 10));
    store(&*journal, &ended(write(tenure, 11), 1)).await;
    let crashed = copy(&folder);
    let again = open(&crashed);
    assert_eq!((held(&*again), all(&*again).await.len()), (vec![Tenure { epoch: 3, commits: 11, ..tenure }], 11));
    assert_eq!(again.commit(write(tenure, 12)).await.unwrap(), Written::Fenced);
}

#[tokio::test]
async fn live_instances_are_counted_without_a_trace() {
    let (empty, folder) = (tempdir().unwrap(), filled().await);
    assert_eq!((live_instances(&empty.path().join("absent")), files(&empty).len()), (Ok(0), 0));
    let before = files(&folder);
    assert!(live_instances(folder.path()) == Ok(10) && files(&folder) == before);
    let journal = open(&folder);
    store(&*journal, &ended(write(held(&*journal)[0], 1), 1)).await;
    assert_eq!(live_instances(folder.path()), Ok(9));
    let crashed = copy(&folder);
    let before = files(&crashed);
    assert!(live_instances(crashed.path()) == Ok(9) && files(&crashed) == before);
}

#[test]
fn a_folder_has_one_user_and_one_role() {
    let folder = tempdir().unwrap();
    let journal = Sqlite::open(folder.path(), "shop/Bank").unwrap();
    assert_refused(&folder, "another process is using it");
    drop(journal);
    assert_refused(&folder, "it belongs to shop/Bank");
}

#[cfg(unix)]
#[test]
fn new_folders_and_files_are_private_and_may_have_any_name() {
    use std::os::unix::fs::PermissionsExt;
    let parent = tempdir().unwrap();
    let folder = parent.path().join("data/a b?c#d%20é");
    drop(open(&folder));
    let _journal = open(&folder);
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!([mode(&folder), mode(folder.parent().unwrap())], [0o700; 2]);
    assert_eq!(Vec::from_iter(files(&folder).keys().map(|name| mode(&folder.join(name)))), [0o600; 4]);
}

#[tokio::test]
async fn a_later_format_is_refused_even_if_only_its_wal_says_so() {
    let folder = filled().await;
    let later = Connection::open(folder.path().join(FILE)).unwrap();
    later.execute_batch("PRAGMA user_version = 2; DROP TABLE journal").unwrap();
    assert_refused(&copy(&folder), "the later format 2");
    drop(later);
    assert_refused(&folder, "the later format 2");
    assert!(live_instances(folder.path()).unwrap_err().contains("the later format 2"));
}

#[tokio::test]
async fn a_faulty_file_is_refused_with_its_cause() {
    let whole = filled().await;
    let size = length(&whole.path().join(FILE)).unwrap();
    let in_use = copy(&whole);
    let _journal = open(&in_use);
    for (source, length) in [(&whole, 7), (&whole, 4096), (&whole, size - 1), (&in_use, size / 2)] {
        let folder = copy(source);
        cut(&folder, length);
        assert_refused(&folder, "cut short");
    }

    let folder = copy(&whole);
    fs::write(folder.path().join(FILE), "orders").unwrap();
    assert_refused(&folder, "not a journal");
    cut(&folder, 0);
    execute(&folder, "CREATE TABLE orders (id)");
    assert_refused(&folder, "not a journal");

    let mut permissions = fs::metadata(whole.path().join(FILE)).unwrap().permissions();
    permissions.set_readonly(true);
    fs::set_permissions(whole.path().join(FILE), permissions).unwrap();
    assert_refused(&whole, "journal.db is read-only");
}

#[tokio::test]
async fn a_crash_within_a_checkpoint_is_not_a_cut() {
    let folder = filled().await;
    let journal = open(&folder);
    store(&*journal, &large(&journal, 11)).await;
    let (crashed, size) = (copy(&folder), length(&folder.path().join(FILE)).unwrap());
    drop(journal);
    fs::copy(folder.path().join(FILE), crashed.path().join(FILE)).unwrap();
    cut(&crashed, size + 4096);
    let journal = open(&crashed);
    let last = large(&journal, 11);
    assert_eq!(journal.load(last.key).await.unwrap().map(|stored| stored.state), last.state);
}

#[tokio::test]
async fn an_empty_file_is_a_new_partition() {
    let folder = filled().await;
    let old = open(&folder);
    let emptied = copy(&folder);
    cut(&emptied, 0);
    let new = open(&emptied);
    assert!(held(&*new)[0].partition != held(&*old)[0].partition && all(&*new).await.is_empty());
}

#[tokio::test]
async fn damaged_rows_hide_no_others() {
    let folder = tempdir().unwrap();
    let statements = "
        UPDATE instances SET status = 'lost' WHERE since = 2;
        UPDATE instances SET key = x'01' WHERE since = 3;
        UPDATE instances SET wake = 4.5, reason = CAST(x'ff' AS TEXT) WHERE since = 4";
    check_damage(&*open(&folder), async || execute(&folder, statements)).await;
}

#[tokio::test]
async fn a_damaged_page_fails_only_its_instance() {
    let folder = filled().await;
    let mut bytes = fs::read(folder.path().join(FILE)).unwrap();
    let page = bytes.chunks_mut(4096).find(|page| page[4..].iter().all(|byte| *byte == 7) && page[..4] != [0; 4]).unwrap();
    page.fill(0xff);
    fs::write(folder.path().join(FILE), bytes).unwrap();
    let journal = open(&folder);
    let writes = Vec::from_iter((1..=10).map(|n| write(held(&*journal)[0], n)));
    let loads = join_all(writes.iter().map(|write| journal.load(write.key))).await;
    let commits = join_all(writes.iter().map(|write| journal.commit(write.clone()))).await;
    assert_eq!([loads.iter().filter(|it| it.is_ok()).count(), commits.iter().filter(|it| it.is_ok()).count()], [9, 9]);
    assert!(journal.is_up());
}

/// Dropping it unmounts the disk.
struct SmallDisk(TempDir);

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(self.0.path()).output();
    }
}

#[tokio::test]
async fn a_full_disk_is_an_outage_that_ends_by_itself() {
    let disk = SmallDisk(tempdir().unwrap());
    let mount = Command::new("mount").args(["-t", "tmpfs", "-o", "size=8m", "tmpfs"]).arg(disk.0.path()).output();
    let folder = Folder::lock(disk.0.path()).unwrap();
    let connection = folder.writer(SCOPE).unwrap();
    let filler = disk.0.path().join("filler");
    let is_mounted = mount.is_ok_and(|mount| mount.status.success());
    if is_mounted {
        fs::write(&filler, vec![1; 6 << 20]).unwrap();
    } else {
        connection.execute_batch("CREATE TABLE filler AS SELECT zeroblob(6 << 20); PRAGMA max_page_count = 2048").unwrap();
    }
    let journal = Sqlite::start(folder, connection).unwrap();
    let mut stored = 0;
    while journal.commit(large(&journal, stored + 1)).await.is_ok() {
        stored += 1;
    }
    tokio::time::sleep(Duration::from_millis(800)).await;
    assert_eq!((journal.is_up(), all(&*journal).await.len() as u64), (false, stored));

    if is_mounted {
        fs::remove_file(filler).unwrap()
    } else {
        execute(&disk.0, "DROP TABLE filler")
    }
    until("it is up", || journal.is_up()).await;
    store(&*journal, &large(&journal, stored + 1)).await;
    drop(journal);
    assert_eq!(all(&*open(&disk.0)).await.len() as u64, stored + 1);
}

#[tokio::test]
async fn the_files_stay_bounded_while_readers_overlap() {
    let folder = tempdir().unwrap();
    let (journal, stop) = (open(&folder), AtomicBool::new(false));
    let reader = async || {
        while !stop.load(SeqCst) {
            let slow = read(&journal.lookups, |connection| {
                connection.query_row("SELECT epoch FROM journal", [], |_| {
                    std::thread::sleep(Duration::from_millis(100));
                    Ok(())
                })
            });
            slow.await.unwrap();
        }
    };
    let writer = async {
        for round in 0..60 {
            join_all((1..=20).map(async |n| store(&*journal, &ended(large(&journal, round * 20 + n), 0)).await)).await;
            assert_eq!(journal.expire(1, 99).await.unwrap(), 20);
            let [file, wal] = [FILE, WAL].map(|name| length(&folder.path().join(name)).unwrap());
            assert!(file < 4 << 20 && wal < WAL_LIMIT + (8 << 20), "{file} and {wal} in round {round}");
        }
        stop.store(true, SeqCst);
    };
    tokio::join!(reader(), reader(), writer);
}

#[tokio::test]
async fn a_slow_survey_holds_up_neither_writes_nor_lookups() {
    let folder = tempdir().unwrap();
    let (journal, (go_on, stalled)) = (open(&folder), channel());
    let slow =
        read(&journal.surveys, move |connection| connection.query_row("SELECT 1 FROM journal", [], |_| Ok(stalled.recv())));
    let first = write(held(&*journal)[0], 1);
    store(&*journal, &first).await;
    assert!(journal.load(first.key).await.unwrap().is_some());
    go_on.send(()).unwrap();
    slow.await.unwrap().unwrap();
}

#[tokio::test]
async fn a_crash_within_the_first_write_of_a_wal_loses_nothing() {
    let folder = filled().await;
    let _journal = open(&folder);
    let wal = fs::read(folder.path().join(WAL)).unwrap();
    for (name, bytes) in
        [0, 10, 32, 33, 100].map(|end| (WAL, &wal[..end])).into_iter().chain([(WAL, &[9; 5000][..]), (WAL_INDEX, &[])])
    {
        let crashed = copy(&folder);
        fs::write(crashed.path().join(name), bytes).unwrap();
        assert_eq!(live_instances(crashed.path()), Ok(10), "{} bytes of {name}", bytes.len());
        assert_eq!(all(&*open(&crashed)).await.len(), 10);
    }
}
