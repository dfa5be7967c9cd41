//! The indexes of a generated schema, and their names.

use super::{LIVE, index_on, is_live, primary_key};
use crate::backend::sql::render::statement::Statement;
use crate::mapping::Shape;
use crate::mapping::shape::Table;
use crate::value::fingerprint;

/// PostgreSQL cuts a name to this many bytes, and MariaDB refuses one of more than 64 characters.
const LONGEST_NAME: usize = 63;

pub(crate) struct Index<'a> {
    shape: &'a Shape,
    table: &'a Table,
    purpose: Purpose,
    pub columns: Vec<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Purpose {
    Link,
    /// Within one tenant, and among those that are not removed.
    Unique(usize),
    /// It ends with the id, as every order does.
    Search(usize),
}

impl<'a> Index<'a> {
    pub fn all(shape: &'a Shape, table: &'a Table) -> Vec<Self> {
        let (link, index) = (table.link_columns(), |purpose, columns| Self { shape, table, purpose, columns });
        let by_parent = (!primary_key(table).starts_with(&link)).then(|| index(Purpose::Link, link));
        let unique =
            table.unique.iter().map(|&column| index(Purpose::Unique(column), shape.within_tenant(column).collect()));
        let search = table.indexed.iter().map(|&column| {
            let rest = shape.id().iter().copied().filter(|&part| part != column);
            index(Purpose::Search(column), shape.within_tenant(column).chain(rest).collect())
        });
        by_parent.into_iter().chain(unique).chain(search).collect()
    }

    pub fn is_unique(&self) -> bool {
        matches!(self.purpose, Purpose::Unique(_))
    }

    /// The name that it gets, and one for when a schema has that already. No other index has either.
    pub fn names(&self) -> [String; 2] {
        let (plain, column) = (self.plain_name(), self.column());
        let hash = fingerprint(format!("{}\0{plain}", self.table.name.name).as_bytes());
        let hash = u32::from_be_bytes([hash[0] ^ hash[4], hash[1] ^ hash[5], hash[2] ^ hash[6], hash[3] ^ hash[7]]);
        let hashed = format!("{}_{hash:08x}", &plain[..plain.floor_char_boundary(LONGEST_NAME - 9)]);
        // A unique `account.holder_email` would pass for `account_holder.email`.
        let is_clear = plain.len() <= LONGEST_NAME
            && !(self.is_unique() && column.contains('_'))
            && !column.split('_').any(|word| ["by", "unique"].contains(&word));
        [if is_clear { plain } else { hashed.clone() }, hashed]
    }

    /// Schemas from version 0.1.0 have this one, on PostgreSQL cut to length.
    pub fn has_name(&self, name: &str) -> bool {
        let plain = self.plain_name();
        [&plain, &plain[..plain.floor_char_boundary(LONGEST_NAME)], &self.names()[1]].contains(&name)
    }

    fn plain_name(&self) -> String {
        let (table, column) = (&self.table.name.name, self.column());
        if self.is_unique() { format!("{table}_{column}_unique") } else { format!("{table}_by_{column}") }
    }

    fn column(&self) -> &str {
        match self.purpose {
            Purpose::Link => "parent",
            Purpose::Unique(column) | Purpose::Search(column) => &self.table.columns[column].name,
        }
    }

    /// The column that it is there for.
    pub fn field(&self) -> usize {
        match self.purpose {
            Purpose::Link => self.table.link.len() - 1,
            Purpose::Unique(column) | Purpose::Search(column) => column,
        }
    }

    /// Whether it needs the marker of logical removal.
    pub fn marker(&self) -> Option<usize> {
        self.shape.marker.filter(|_| self.is_unique())
    }

    pub fn create(&self, sql: &mut Statement<'_>, name: &str, if_not_exists: &str) {
        index_on(
            sql.push(if self.is_unique() { "CREATE UNIQUE INDEX " } else { "CREATE INDEX " }).push(if_not_exists),
            self.table,
            name,
        );
        sql.push(" (").each(&self.columns, ", ", |sql, &column| _ = sql.name(&self.table.columns[column].name));
        match self.marker() {
            None => sql.push(")"),
            Some(_) if !sql.capabilities.partial_indexes => sql.push(", ").name(LIVE).push(")"),
            Some(marker) => is_live(sql.push(") WHERE "), self.table, marker),
        };
        sql.push(";\n");
    }
}
