//! A schema on a real database: the store under test, and dumps that do not go through it.

use std::collections::BTreeMap;

use diesel::Connection;
use diesel::connection::SimpleConnection;
use diesel_uow::{Error, Store};

use super::model::{NULL, Row};
use super::schema::{OWN_NAME, Schema, Statement};
use super::table::Column;
use crate::AppPool;
use crate::support::{Db, PoolOptions};

/// The rows of every table, by the name that the schema has for it.
pub type Dump = BTreeMap<String, Vec<Row>>;

pub struct Site<'s> {
    db: Db,
    schema: &'s Schema,
}

impl<'s> Site<'s> {
    pub fn new(schema: &'s Schema) -> Self {
        let site = Self { db: Db::new(schema.kind), schema };
        // The rows that are there at the start need not survive a crash.
        site.db.sql(schema.pick("PRAGMA synchronous = OFF", "SET synchronous_commit = off", "DO 0"));
        for statement in schema.statements() {
            match statement {
                Statement::Succeeds(sql) => drop(site.db.sql(&site.named(&sql))),
                Statement::Fails(sql) => {
                    let error = site.try_sql(&sql).expect_err(&sql);
                    assert!(error.to_string().contains("could not create unique index"), "{error} in {sql}");
                }
            }
        }
        site
    }

    fn named(&self, sql: &str) -> String {
        sql.replace(OWN_NAME, &self.db.name)
    }

    fn try_sql(&self, sql: &str) -> diesel::QueryResult<()> {
        with_connection!(self.db.kind, C => C::establish(&self.db.url).unwrap().batch_execute(&self.named(sql)))
    }

    fn url(&self) -> String {
        let (access, mut url) = (&self.schema.access, self.db.url.clone());
        if access.limited_user {
            let (scheme, rest) = url.split_once("://").unwrap();
            url = format!("{scheme}://{0}:{0}@{1}", self.db.name, rest.split_once('@').map_or(rest, |parts| parts.1));
        }
        // A URL for PostgreSQL ends with its `options`.
        url.extend(access.url_settings.iter().map(|setting| format!("%20-c{}", setting.replace('=', "%3D"))));
        url
    }

    /// It has one connection, so that what a session leaves on it meets the next.
    pub fn store(&self) -> Result<Store, Error> {
        let access = &self.schema.access;
        let store = if access.applications_pool {
            AppPool::new(self.db.kind, &self.url(), PoolOptions::one(&access.session_settings)).store()
        } else {
            Store::builder(self.url()).pool_size(1).build()?
        };
        Ok(access.isolation.map_or(store.clone(), |isolation| store.with_isolation(isolation)))
    }

    /// Reads all tables in one statement.
    pub fn dump(&self) -> Dump {
        let mapped = self.schema.tables.iter().map(|it| (it.name, it.stored(), &it.columns));
        let side = self.schema.side_tables.iter().map(|it| (it.name.as_str(), self.named(&it.name), &it.columns));
        let tables = Vec::from_iter(mapped.chain(side));
        let text = self.schema.pick("TEXT", "TEXT", "CHAR");
        let cell = |column: &Column| format!(" || '|' || coalesce(CAST({} AS {text}), '{NULL}')", column.read(""));
        let selects = Vec::from_iter(tables.iter().enumerate().map(|(number, (_, from, columns))| {
            let collation = self.schema.pick("", " COLLATE \"C\"", "");
            format!("SELECT '{number}'{}{collation} AS cells FROM {from}", String::from_iter(columns.iter().map(cell)))
        }));

        let mut dump = Dump::from_iter(tables.iter().map(|(name, ..)| (name.to_string(), Vec::new())));
        for line in self.db.rows("cells", &format!("({}) AS dump", selects.join(" UNION ALL "))) {
            let (number, cells) = line.split_once('|').unwrap();
            let (name, _, columns) = tables[number.parse::<usize>().unwrap()];
            let row = columns.iter().map(|column| column.name).zip(cells.split('|').map(String::from));
            dump.get_mut(name).unwrap().push(row.collect());
        }
        dump
    }
}

impl Drop for Site<'_> {
    fn drop(&mut self) {
        // This may run during a panic, which a second one would turn into an abort.
        if let Some(Err(error)) =
            (!self.schema.clean_up.is_empty()).then(|| self.try_sql(&self.schema.clean_up.join("; ")))
        {
            eprintln!("{} was not cleaned up: {error}", self.db.name);
        }
    }
}
