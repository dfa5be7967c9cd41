//! A fresh database for each test, and ways to look at it that do not go through the library.

#[macro_use]
mod raw;

pub mod async_pool;
pub mod pool;
mod proxy;
mod spy;

use std::fmt::Debug;
use std::sync::Mutex;

use diesel_uow::transfer::Selection;
use diesel_uow::{Aggregate, Error, Store};

pub use self::pool::PoolOptions;
pub use self::proxy::{Cut, Proxy};
use self::raw::Raw;
pub use self::spy::Spy;

/// Runs tests on every store, or with `sql:` on those that have a schema.
macro_rules! on_stores {
    (sql: $($test:ident),* $(,)?) => { $(mod $test { on_stores!(@sql $test); })* };
    (servers: $($test:ident),* $(,)?) => { $(mod $test { const _: fn(&$crate::support::Db) = super::$test; on_stores!(@servers $test); })* };
    (awaiting: $($test:ident),* $(,)?) => {
        $(mod $test {
            on_stores!(@one $test, memory, Memory, test);
            on_stores!(@one $test, sqlite, Sqlite, feature = "sqlite-system");
            on_stores!(@async_servers $test);
        })*
    };
    (async_servers: $($test:ident),* $(,)?) => {
        $(mod $test {
            const _: fn(&$crate::support::Db) = super::$test;
            on_stores!(@async_servers $test);
        })*
    };
    (@async_servers $test:ident) => {
        on_stores!(@one $test, postgres, Postgres, all(feature = "postgres", feature = "async-postgres"));
        on_stores!(@one $test, mariadb, Mariadb, all(feature = "mariadb", feature = "async-mariadb"));
    };
    (@servers $test:ident) => {
        on_stores!(@one $test, postgres, Postgres, feature = "postgres");
        on_stores!(@one $test, mariadb, Mariadb, feature = "mariadb");
    };
    (@sql $test:ident) => {
        on_stores!(@one $test, sqlite, Sqlite, feature = "sqlite-system");
        on_stores!(@servers $test);
    };
    (@one $test:ident, $name:ident, $kind:ident, $($condition:tt)*) => {
        #[test]
        #[cfg($($condition)*)]
        fn $name() {
            super::$test(&$crate::support::Db::new($crate::support::Kind::$kind));
        }
    };
    ($($test:ident),* $(,)?) => { $(mod $test { on_stores!(@one $test, memory, Memory, test); on_stores!(@sql $test); })* };
}

/// A snapshot that is named by its file, so that the tests of both APIs compare with the same one.
#[allow(unused_macros, reason = "only the suite has snapshots")]
macro_rules! assert_snapshot {
    ($name:expr, $value:expr $(,)?) => {
        insta::with_settings!({ prepend_module_to_snapshot => false }, {
            let file = std::path::Path::new(file!()).file_stem().unwrap().to_string_lossy();
            insta::assert_snapshot!(format!("suite__{file}__{}", $name), $value);
        })
    };
}

/// Asserts that a result is an error of some form, and gives its message.
macro_rules! refused {
    ($result:expr, $pattern:pat $(if $guard:expr)?) => {
        match $result.map(drop) {
            Err(error) if matches!(&error, $pattern $(if $guard)?) => error.to_string(),
            other => panic!("expected {}, got {other:?}", stringify!($pattern $(if $guard)?)),
        }
    };
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Memory,
    Sqlite,
    Postgres,
    Mariadb,
}

pub struct Db {
    pub kind: Kind,
    pub store: Store,
    pub url: String,
    /// The schema or database that is this test's alone.
    pub name: String,
    raw: Option<Mutex<Raw>>,
    _folder: Option<tempfile::TempDir>,
}

pub fn server_url(kind: Kind) -> String {
    let (variable, example) = match kind {
        Kind::Postgres => ("POSTGRES_URL", "postgres://postgres@localhost/test"),
        Kind::Mariadb => ("MARIADB_URL", "mariadb://root@127.0.0.1/test"),
        Kind::Memory | Kind::Sqlite => panic!("{kind:?} has no server"),
    };
    std::env::var(variable)
        .unwrap_or_else(|_| panic!("the feature for {kind:?} is on, so set {variable}, such as {example}"))
}

impl Db {
    pub fn new(kind: Kind) -> Self {
        let name = format!("uow_{}", uuid::Uuid::now_v7().simple());
        let folder = (kind == Kind::Sqlite).then(|| tempfile::tempdir().unwrap());
        let url = match (kind, &folder) {
            (_, Some(folder)) => folder.path().join("test.db").display().to_string(),
            (Kind::Postgres, _) => {
                let url = server_url(kind);
                Raw::open(kind, &url).script(&format!("CREATE SCHEMA {name}")).unwrap();
                format!("{url}{}options=-csearch_path%3D{name},public", if url.contains('?') { '&' } else { '?' })
            }
            (Kind::Mariadb, _) => {
                let url = server_url(kind);
                Raw::open(kind, &url).script(&format!("CREATE DATABASE {name} CHARACTER SET utf8mb4")).unwrap();
                let (address, options) = url.split_once('?').unwrap_or((&url, ""));
                let server = address.splitn(4, '/').take(3).collect::<Vec<_>>().join("/");
                format!("{server}/{name}?{options}")
            }
            (Kind::Memory | Kind::Sqlite, None) => {
                return Self { kind, store: Store::in_memory(), url: String::new(), name, raw: None, _folder: None };
            }
        };
        let store = Store::open(&url).unwrap();
        Self { kind, store, raw: Some(Mutex::new(Raw::open(kind, &url))), url, name, _folder: folder }
    }

    /// A database that is there already, and that is left as the test leaves it.
    #[cfg(all(feature = "postgres", feature = "mariadb"))]
    pub fn at(kind: Kind, url: &str, store: Store) -> Self {
        Self {
            kind,
            store,
            raw: Some(Mutex::new(Raw::open(kind, url))),
            url: url.to_owned(),
            name: String::new(),
            _folder: None,
        }
    }

    /// The one of three things that goes with this database.
    pub fn pick<T>(&self, sqlite: T, postgres: T, mariadb: T) -> T {
        match self.kind {
            Kind::Memory | Kind::Sqlite => sqlite,
            Kind::Postgres => postgres,
            Kind::Mariadb => mariadb,
        }
    }

    /// Runs SQL on a connection of the test's own. The memory store has no schema to run it on.
    pub fn sql(&self, script: &str) -> &Self {
        self.try_sql(script).unwrap_or_else(|error| panic!("{error} in {script}"));
        self
    }

    pub fn try_sql(&self, script: &str) -> diesel::QueryResult<()> {
        let script = script
            .replace("{uuid}", self.pick("TEXT", "UUID", "UUID"))
            .replace("{bytes}", self.pick("BLOB", "BYTEA", "BLOB"))
            .replace("{timestamp}", self.pick("TIMESTAMP", "TIMESTAMP", "DATETIME(6)"))
            .replace(
                "{serial}",
                self.pick(
                    "INTEGER PRIMARY KEY",
                    "INT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
                    "INT AUTO_INCREMENT PRIMARY KEY",
                ),
            );
        self.raw.as_ref().map_or(Ok(()), |raw| raw.lock().unwrap().script(&script))
    }

    /// Some columns of the rows of a table, as sorted lines like `1|a|NULL`.
    pub fn rows(&self, columns: &str, from: &str) -> Vec<String> {
        let text = self.pick("TEXT", "TEXT", "CHAR");
        let cells: Vec<_> =
            columns.split(", ").map(|column| format!("coalesce(CAST({column} AS {text}), 'NULL')")).collect();
        let query = format!("SELECT {} AS line FROM {from}", cells.join(" || '|' || "));
        let mut lines = self.raw.as_ref().expect("an SQL store").lock().unwrap().lines(&query);
        lines.sort();
        lines
    }

    /// The SQL for a row trigger. `when` is such as `BEFORE UPDATE ON orders`.
    pub fn trigger(&self, when: &str, body: &str) -> String {
        let name = when.to_lowercase().replace(' ', "_");
        let head = format!("CREATE TRIGGER {name} {when} FOR EACH ROW");
        match self.kind {
            Kind::Postgres => format!(
                "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN coalesce(NEW, OLD); END $$;
                 {head} EXECUTE FUNCTION {name}()"
            ),
            _ => format!("{head} BEGIN {body}; END"),
        }
    }

    /// What an `EXPLAIN` says.
    pub fn plan(&self, explain: &str) -> String {
        self.raw.as_ref().expect("an SQL store").lock().unwrap().plan(explain)
    }

    /// Another store on the same database, whose statements Diesel itself reports.
    pub fn spied(&self) -> (Store, Spy) {
        Spy::on(self.kind, &self.url)
    }

    /// Another store on the same database, with a pool of one. The memory store has no pool.
    pub fn one_connection(&self) -> Store {
        match self.kind {
            Kind::Memory => self.store.clone(),
            _ => Store::builder(&self.url).pool_size(1).build().unwrap(),
        }
    }

    pub fn create<T: Aggregate>(&self) -> &Self {
        self.store.create_tables::<T>().unwrap();
        self
    }

    pub fn try_add<T: Aggregate>(&self, aggregates: impl IntoIterator<Item = T>) -> Result<(), Error> {
        self.store.unit_of_work(|session| session.repository::<T>().add_all(aggregates))
    }

    pub fn add<T: Aggregate>(&self, aggregates: impl IntoIterator<Item = T>) -> &Self {
        self.try_add(aggregates).unwrap();
        self
    }

    pub fn try_get<T: Aggregate + Clone>(&self, id: &T::Id) -> Result<Option<T>, Error> {
        self.store.read_only(|session| Ok(session.repository::<T>().view(id)?.cloned()))
    }

    pub fn get<T: Aggregate + Clone>(&self, id: &T::Id) -> Option<T> {
        self.try_get(id).unwrap()
    }

    pub fn version<T: Aggregate>(&self, id: &T::Id) -> Option<u64> {
        self.store.read_only(|session| session.repository::<T>().version_of(id)).unwrap()
    }

    /// Edits one aggregate in a unit of work of its own, and gives the statements of its commit.
    pub fn try_edit<T: Aggregate>(&self, id: &T::Id, edit: impl FnOnce(&mut T)) -> Result<Vec<String>, Error> {
        self.store.unit_of_work(|session| {
            edit(session.repository::<T>().of_id(id)?.expect("the aggregate to edit"));
            writes(session)
        })
    }

    /// As `try_edit`, and checks that what loads afterwards is what the edit left.
    #[track_caller]
    pub fn edit<T: Aggregate + Clone + PartialEq + Debug>(&self, id: &T::Id, edit: impl FnOnce(&mut T)) -> Vec<String> {
        let mut expected = None;
        let statements = self.try_edit(id, |aggregate: &mut T| {
            edit(aggregate);
            expected = Some(aggregate.clone());
        });
        let statements = statements.unwrap();
        assert_eq!(self.get::<T>(id), expected);
        statements
    }

    /// Adds an aggregate, and checks that it comes back, also through a file, and that lending it
    /// writes nothing.
    #[track_caller]
    pub fn round_trip<T: Aggregate + Clone + PartialEq + Debug>(&self, id: &T::Id, aggregate: T) {
        self.add([aggregate.clone()]);
        let (copy, all) = (Self::new(Kind::Memory), Selection::new().all::<T>());
        let file = exported(&self.store, &all);
        copy.store.import(&all).read(file.as_bytes()).unwrap_or_else(|error| panic!("{error} in {file}"));
        assert_eq!(exported(&copy.store, &all), file);
        assert_eq!([self.get::<T>(id), copy.get::<T>(id)], [Some(aggregate.clone()), Some(aggregate)]);
        assert_eq!(self.edit::<T>(id, |_| ()), [""; 0]);
    }
}

impl Drop for Db {
    fn drop(&mut self) {
        let drop = match self.kind {
            _ if self.name.is_empty() => return,
            Kind::Postgres => format!("DROP SCHEMA {} CASCADE", self.name),
            Kind::Mariadb => format!("SET foreign_key_checks = 0; DROP DATABASE {}", self.name),
            Kind::Memory | Kind::Sqlite => return,
        };
        let _ = Raw::open(self.kind, &server_url(self.kind)).script(&drop);
    }
}

/// The writes that a commit would send, without quotes, and apart even where they are fused.
pub fn writes(session: &mut diesel_uow::Session) -> Result<Vec<String>, Error> {
    let parts = |sql: &str| -> Vec<String> {
        let part = |line: &str| Some(line.split_once(" AS (")?.1.rsplit_once(" RETURNING 1)")?.0.to_owned());
        if sql.starts_with("WITH ") { sql.lines().filter_map(part).collect() } else { vec![sql.to_owned()] }
    };
    Ok(session.preview()?.sql().flat_map(parts).map(|sql| sql.replace(['"', '`'], "")).collect())
}

pub fn exported(store: &Store, selection: &Selection) -> String {
    let mut file = Vec::new();
    store.export(selection, &mut file).unwrap();
    String::from_utf8(file).unwrap()
}

/// The first word of each statement.
pub fn verbs(statements: &[String]) -> Vec<&str> {
    statements.iter().filter_map(|sql| sql.split(' ').next()).collect()
}

/// All that an error can be made to print.
pub fn everything_in(error: &Error) -> String {
    let chain = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    chain.map(|error| format!("{error} {error:?}\n")).collect()
}

/// The seeds of a property test: `UOW_SEED` for one, `UOW_SEEDS` for more than usual.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let variable = |name| std::env::var(name).ok().map(|number: String| number.parse::<u64>().unwrap());
    variable("UOW_SEED").map_or(0..variable("UOW_SEEDS").unwrap_or(usual), |seed| seed..seed + 1)
}

/// A child that is killed when it is dropped.
pub struct Process(pub std::process::Child);

impl Drop for Process {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
    }
}

/// The name by which the test binary runs a test of a module.
pub fn test_name(module_path: &str, test: &str) -> String {
    format!("{}::{test}", module_path.split_once("::").unwrap().1)
}
