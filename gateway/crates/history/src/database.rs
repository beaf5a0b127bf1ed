//! The file, its tables and its format version.

use std::path::Path;

use rusqlite::{Connection, ErrorCode, Row};

pub const FORMAT: i32 = 1;
/// "Ferr", so that another program's database is not taken for one of these.
const APPLICATION: i32 = 0x4665_7272;
/// Each flush writes a few whole pages, so small ones spare the disk.
pub(crate) const PAGE: u64 = 1024;

const TABLES: &str = "
CREATE TABLE series (name TEXT PRIMARY KEY, id INTEGER NOT NULL, type TEXT NOT NULL, unit TEXT) WITHOUT ROWID;
CREATE TABLE stretches (first INTEGER PRIMARY KEY, last INTEGER NOT NULL, offset INTEGER NOT NULL, gap INTEGER NOT NULL);
CREATE TABLE log (id INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE chunks (
    id INTEGER PRIMARY KEY, series INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, size INTEGER NOT NULL,
    data BLOB NOT NULL
);
CREATE INDEX chunks_in_order ON chunks (series, last, id, size);
CREATE TABLE journal (
    id INTEGER PRIMARY KEY, tick INTEGER NOT NULL, wall INTEGER NOT NULL, span INTEGER NOT NULL, is_write INTEGER NOT NULL,
    source TEXT NOT NULL, body TEXT NOT NULL
);";

/// The words continue a sentence about the file.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    #[error("is damaged ({0})")]
    Damaged(String),
    #[error("is of format version {0}, and this Ferrule reads {FORMAT}")]
    Later(i32),
    #[error("cannot be used ({0})")]
    Disk(String),
}

impl Fault {
    pub(crate) fn checksum() -> Self {
        Self::Damaged("a checksum is wrong".to_owned())
    }
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        use ErrorCode::{ConstraintViolation, DatabaseCorrupt, NotADatabase, Unknown};
        // The statements are fixed, so a table or a column that is missing or of another type is damage too.
        match error.sqlite_error_code() {
            Some(DatabaseCorrupt | NotADatabase | ConstraintViolation | Unknown) | None => {
                Self::Damaged(error.to_string())
            }
            Some(_) => Self::Disk(error.to_string()),
        }
    }
}

pub(crate) fn blob<'a>(row: &'a Row<'_>, column: usize) -> Result<&'a [u8], Fault> {
    row.get_ref(column)?.as_blob().map_err(|error| Fault::Damaged(error.to_string()))
}

pub struct Database(pub(crate) Connection);

impl Database {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        // SQLite would take a path that begins with `file:` for a URI.
        let path = std::path::absolute(path).map_err(|error| Fault::Disk(error.to_string()))?;
        Self::prepare(Connection::open(path)?)
    }

    pub fn in_memory() -> Result<Self, Fault> {
        Self::prepare(Connection::open_in_memory()?)
    }

    fn prepare(connection: Connection) -> Result<Self, Fault> {
        // Otherwise the index of the write-ahead log is a mapped file, and a fault of the disk would be a SIGBUS. It also
        // keeps out other readers, who would let that log grow.
        connection.execute_batch("PRAGMA busy_timeout = 0; PRAGMA locking_mode = EXCLUSIVE;")?;
        let number = |name: &str| connection.pragma_query_value(None, name, |row| row.get::<_, i32>(0));
        let is_new = match (number("application_id")?, number("user_version")?, number("schema_version")?) {
            (0, 0, 0) => true,
            (APPLICATION, FORMAT, _) => false,
            (APPLICATION, later @ 2.., _) => return Err(Fault::Later(later)),
            _ => return Err(Fault::Damaged("it is no history of Ferrule's".to_owned())),
        };
        if connection.is_readonly(rusqlite::MAIN_DB)? {
            return Err(Fault::Disk("it is read-only".to_owned()));
        }
        if is_new {
            connection.execute_batch(&format!(
                "PRAGMA page_size = {PAGE}; PRAGMA auto_vacuum = INCREMENTAL;
                 BEGIN; {TABLES} PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {FORMAT}; COMMIT;"
            ))?;
        }
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY;
             PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON;",
        )?;
        Ok(Self(connection))
    }

    fn pages(&self, pragma: &str) -> Result<u64, Fault> {
        Ok(self.0.prepare_cached(pragma)?.query_row([], |row| row.get::<_, u32>(0))?.into())
    }

    /// In bytes, without the pages that are free to be used again.
    pub(crate) fn used(&self) -> Result<u64, Fault> {
        Ok(PAGE * self.pages("PRAGMA page_count")?.saturating_sub(self.pages("PRAGMA freelist_count")?))
    }

    /// Keeps the write-ahead log to about this many bytes.
    pub(crate) fn limit_write_ahead(&self, bytes: u64) -> Result<(), Fault> {
        let pages = (bytes / PAGE).max(1);
        Ok(self.0.execute_batch(&format!(
            "PRAGMA wal_autocheckpoint = {pages}; PRAGMA journal_size_limit = {bytes};"
        ))?)
    }

    /// Moves all that is in the write-ahead log into the file itself.
    pub(crate) fn checkpoint(&self) -> Result<(), Fault> {
        Ok(self.0.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?)
    }

    /// Gives free pages back to the file system, if it is larger than so many bytes.
    pub(crate) fn shrink_to(&self, bytes: u64) -> Result<(), Fault> {
        // In small steps, as each goes through the write-ahead log.
        const STEP: u64 = 256;
        loop {
            let excess = self
                .pages("PRAGMA page_count")?
                .saturating_sub(bytes / PAGE)
                .min(self.pages("PRAGMA freelist_count")?);
            if excess == 0 {
                return Ok(());
            }
            let mut vacuum = self.0.prepare(&format!("PRAGMA incremental_vacuum({})", excess.min(STEP)))?;
            let mut rows = vacuum.query([])?;
            while rows.next()?.is_some() {}
            drop(rows);
            if excess <= STEP {
                return self.checkpoint();
            }
        }
    }
}
