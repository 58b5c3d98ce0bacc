//! A journal's folder: its lock, and the checks that a file passes before anything writes to it.

use std::collections::HashSet;
use std::error::Error;
use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags};

use crate::storage::columns::new_partition;

pub(super) const FILE: &str = "journal.db";
pub(super) const WAL: &str = "journal.db-wal";
pub(super) const WAL_INDEX: &str = "journal.db-shm";
const FORMAT: i64 = 1;
const APPLICATION: i64 = u32::from_be_bytes(*b"chor") as i64;

/// Why a journal cannot be used.
pub(super) type Refusal = Box<dyn Error>;

/// Nobody else opens the journal while this lives.
pub(super) struct Folder {
    pub path: PathBuf,
    lock: File,
}

impl Drop for Folder {
    fn drop(&mut self) {
        // A child process that is just starting may have a copy of the descriptor.
        let _ = self.lock.unlock();
    }
}

impl Folder {
    pub(super) fn lock(path: &Path) -> Result<Folder, Refusal> {
        let path = std::path::absolute(path)?;
        create_folder(&path)?;
        let lock = create_file(&path.join("lock"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Folder { path, lock }),
            Err(TryLockError::WouldBlock) => Err("another process is using it".into()),
            Err(TryLockError::Error(error)) => Err(error.into()),
        }
    }

    /// The connection that writes. Makes the journal if there is none.
    pub(super) fn writer(&self, scope: &str) -> Result<Connection, Refusal> {
        check_length(&self.path)?;
        let found = peek(&self.path)?.map(|journal| journal.query_row("SELECT scope FROM journal", [], |row| row.get(0)));
        let found: Option<String> = found.transpose()?;
        if let Some(other) = found.as_ref().filter(|found| *found != scope) {
            return Err(format!("it belongs to {other}, and this is {scope}").into());
        }
        for name in [".", FILE, WAL, WAL_INDEX] {
            if fs::metadata(self.path.join(name)).is_ok_and(|file| file.permissions().readonly()) {
                return Err(format!("{} is read-only", if name == "." { "the folder" } else { name }).into());
            }
        }
        // SQLite gives its other files the permissions of this one.
        create_file(&self.path.join(FILE))?.sync_all()?;
        let mut connection = self.connect()?;
        connection.execute_batch(
            "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON;
             PRAGMA journal_size_limit = 8388608; PRAGMA cache_size = -16384;",
        )?;
        if connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get::<_, String>(0))? != "wal" {
            return Err("its file system does not support SQLite's write-ahead log".into());
        }
        if found.is_none() {
            let transaction = connection.transaction()?;
            transaction.execute_batch(include_str!("schema.sql"))?;
            transaction.execute_batch(&format!("PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {FORMAT};"))?;
            transaction.execute("INSERT INTO journal VALUES (?, ?, 0, 0, NULL)", (scope, new_partition().0 as i64))?;
            transaction.commit()?;
        }
        sync_folder(&self.path)?;
        Ok(connection)
    }

    pub(super) fn reader(&self) -> rusqlite::Result<Connection> {
        let connection = self.connect()?;
        connection.execute_batch("PRAGMA query_only = ON")?;
        Ok(connection)
    }

    fn connect(&self) -> rusqlite::Result<Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(self.path.join(FILE), flags)?;
        connection.busy_timeout(Duration::from_secs(5))?;
        connection.set_prepared_statement_cache_capacity(32);
        // Otherwise a statement is compiled again whenever a parameter might change its plan.
        connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        connection.execute_batch("PRAGMA temp_store = MEMORY")?;
        Ok(connection)
    }
}

/// A connection that changes no file, if the folder has a journal. It is one of this format.
pub(super) fn peek(folder: &Path) -> Result<Option<Connection>, Refusal> {
    let file = std::path::absolute(folder.join(FILE))?;
    if length(&file)? == 0 {
        return Ok(None);
    }
    let manner = match (has_frames(&folder.join(WAL))?, folder.join(WAL_INDEX).exists()) {
        (false, _) => "immutable=1",
        (true, true) => "readonly_shm=1",
        (true, false) => "mode=ro",
    };
    let uri = format!("file:{}?{manner}", percent_encode(file.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC));
    let connection = Connection::open_with_flags(uri, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
    let number = |query| connection.query_row(query, [], |row| row.get::<_, i64>(0));
    match (number("PRAGMA application_id")?, number("PRAGMA user_version")?) {
        (APPLICATION, FORMAT) => Ok(Some(connection)),
        (APPLICATION, format) if format > FORMAT => {
            Err(format!("it has the later format {format}, and this binary knows format {FORMAT}").into())
        }
        (0, 0) if number("SELECT count(*) FROM sqlite_schema")? == 0 => Ok(None),
        _ => Err(format!("{FILE} is not a journal, but another SQLite database").into()),
    }
}

/// With a read-only index, SQLite cannot open a WAL that has only a header, or a torn one. Such a WAL holds nothing.
fn has_frames(wal: &Path) -> io::Result<bool> {
    let mut magic = [0; 3];
    if length(wal)? > 32 {
        File::open(wal)?.read_exact(&mut magic)?;
    }
    Ok(magic == [0x37, 0x7f, 0x06])
}

/// SQLite notices neither a last page that is cut, nor any cut while there is a WAL.
fn check_length(folder: &Path) -> Result<(), Refusal> {
    const MAGIC: &[u8] = b"SQLite format 3\0";
    let (length, mut header) = (length(&folder.join(FILE))?, Vec::new());
    if length == 0 {
        return Ok(());
    }
    File::open(folder.join(FILE))?.take(100).read_to_end(&mut header)?;
    if header.iter().zip(MAGIC).any(|(found, expected)| found != expected) {
        return Err(format!("{FILE} is not a journal").into());
    }
    if header.len() == 100 {
        let (size, pages) = (big_endian(&header[16..18]).max(512), big_endian(&header[28..32]));
        if length >= size * pages {
            return Ok(());
        }
        // A crash in a checkpoint leaves the file short, and the rest in the WAL. The page at 1 GiB is never written.
        let logged = logged_pages(&folder.join(WAL), size)?;
        if (length / size + 1..=pages).all(|page| logged.contains(&page) || page == (1 << 30) / size + 1) {
            return Ok(());
        }
    }
    Err(format!("{FILE} is cut short, at {length} bytes").into())
}

fn logged_pages(wal: &Path, page_size: u64) -> io::Result<HashSet<u64>> {
    let (length, mut pages) = (length(wal)?, HashSet::new());
    if length >= 32 {
        let (mut file, mut header, mut frame) = (File::open(wal)?, [0; 32], [0; 24]);
        file.read_exact(&mut header)?;
        for _ in 0..(length - 32) / (24 + page_size) {
            file.read_exact(&mut frame)?;
            file.seek(SeekFrom::Current(page_size as i64))?;
            // Frames with other salts are left from before the last checkpoint.
            if frame[8..16] == header[16..24] {
                pages.insert(big_endian(&frame[..4]));
            }
        }
    }
    Ok(pages)
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

/// Zero for a file that is missing.
pub(super) fn length(file: &Path) -> io::Result<u64> {
    match fs::metadata(file) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
        found => Ok(found?.len()),
    }
}

fn create_folder(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.exists()) else { return Ok(()) };
    create_folder(parent)?;
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    // Roles that start together race to make the parent.
    builder.recursive(true).create(path)?;
    sync_folder(parent)
}

fn create_file(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(false).open(path)
}

fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}
