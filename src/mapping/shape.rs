//! The tables and columns of an aggregate, and how the places of its tape lead to them.

use std::fmt;

use super::Key;
use super::layout::{Form, Generated, Sequence, Stamp};
use super::relinked::{Relinked, Tie};
use super::serialized::StorageFormat;
use crate::error::Error;
use crate::value::{Scalar, Type, Value, ValueError};

#[derive(Debug)]
pub(crate) struct Shape {
    pub name: &'static str,
    /// The root first, and every table before its children.
    pub tables: Vec<Table>,
    /// Whether a user's code takes part in reading, so that what was written may not read back.
    pub converted: bool,
    /// The root's column for the tenant. It is the first of the root's key.
    pub tenant: Option<usize>,
    /// The root's column that marks a logical removal. The session puts it last on the tape.
    pub marker: Option<usize>,
    /// The root's columns that a flush sets.
    pub stamps: Vec<(usize, Stamp)>,
    pub guard: Guard,
    pub forbids_removal: bool,
    pub is_read_only: bool,
    /// Whether it has events that are stored.
    pub has_events: bool,
    pub has_local_events: bool,
    /// Whether the database gives any column its value.
    pub has_generated: bool,
    /// For a document or a stream, `tables` are only what specifications and change sets speak of.
    pub format: StorageFormat,
    pub role: Role,
    /// The root's column that the store numbers, in the order of insertion.
    pub serial: Option<usize>,
    /// `None` in a shape that is declared.
    pub relinked: Option<Relinked>,
}

/// How a commit finds out that another writer came first.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Guard {
    /// By the root's version column.
    Version,
    /// By locking all rows and reading them again. The version of what is loaded is its `digest`, and that of
    /// what is written is 0. The root's version column has no name, and no table has it.
    Values,
}

/// What the rows of a shape are.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Aggregate,
    /// The one row that the store has for a document or a stream.
    Head,
    /// The events of a stream.
    Events,
    Outbox,
    Audit,
    /// The keys of the units of work that run only once.
    Once,
}

impl Role {
    /// Whether the rows record a commit. They are inserted last, under the aggregates' locks.
    pub fn is_record(self) -> bool {
        matches!(self, Self::Events | Self::Outbox | Self::Audit)
    }

    /// Whether the library's migrations create the table.
    pub fn is_library_table(self) -> bool {
        matches!(self, Self::Outbox | Self::Audit | Self::Once)
    }

    /// Whether the rows are read in the order of their insertion, and may be taken away at once.
    pub fn is_queue(self) -> bool {
        matches!(self, Self::Outbox | Self::Audit)
    }
}

/// A row of a table has its link to the parent first, then its constants, then its fields, then the version if it is
/// the root or the position if it is ordered.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    pub name: TableName,
    /// Such as `Order.lines`.
    pub path: String,
    pub columns: Vec<Column>,
    pub places: Vec<Place>,
    pub children: Vec<usize>,
    pub parent: Option<usize>,
    /// For each link column, the parent's column that it repeats.
    pub link: Vec<usize>,
    pub tie: Tie,
    /// In a relinked shape, the columns that other rows of the aggregate repeat.
    pub repeated: Vec<usize>,
    /// The value of each column that tells its rows from the others in a shared table.
    pub constants: Vec<Value<'static>>,
    /// The columns that tell a row from its siblings. For the root, the tenant and the id.
    pub key: Vec<usize>,
    /// The columns that a generated schema, and the memory store, keep unique.
    pub unique: Vec<usize>,
    /// Those that it gives an index.
    pub indexed: Vec<usize>,
    pub keyed: Keyed,
    /// Whether the key is unique in the whole table, and not only under one parent.
    pub own_key: bool,
    /// Whether that only follows from how its children refer to it.
    pub own_key_is_implied: bool,
    pub form: Form,
    pub position: Option<usize>,
    pub first_position: i64,
    /// A child's own version column. No tape has its values: they are with the `RowNumbers`.
    pub version: Option<usize>,
}

/// What the key of a table is made of.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Keyed {
    /// An id, or a map's key. A single child without either has the empty key.
    Id,
    Position,
    /// All its values. `findable` unless one of them has no reliable `=` in SQL.
    Values {
        findable: bool,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct Column {
    pub name: String,
    /// Such as `Order.ship_to.city`.
    pub field: String,
    pub ty: Type,
    /// The enum variants that use the column, each as its tag column and label.
    pub variants: Vec<(usize, Option<&'static str>)>,
    /// Whether change sets hide its values.
    pub masked: bool,
    pub generated: Option<Generated>,
    pub sequence: Option<Sequence>,
    /// Whether only a relinked shape has it, as a key that no field holds.
    pub is_hidden: bool,
}

impl Column {
    pub fn new(name: &str, field: String, ty: Type) -> Self {
        Self {
            name: name.to_owned(),
            field,
            ty,
            variants: Vec::new(),
            masked: false,
            generated: None,
            sequence: None,
            is_hidden: false,
        }
    }
}

/// The name of a column that only the shape has.
pub(crate) const NOWHERE: &str = "";

/// One place on the tape. Several can lead to one column: the same field in two variants, or a
/// field that repeats the parent's id or a map's key.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Place {
    Column(usize),
    /// An index into `Table::children`.
    Children(usize),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TableName {
    pub schema: Option<String>,
    pub name: String,
}

impl Shape {
    pub fn new(name: &'static str, tables: Vec<Table>) -> Self {
        Self {
            name,
            tables,
            converted: false,
            tenant: None,
            marker: None,
            stamps: Vec::new(),
            guard: Guard::Version,
            forbids_removal: false,
            is_read_only: false,
            has_events: false,
            has_local_events: false,
            has_generated: false,
            format: StorageFormat::Tables,
            role: Role::Aggregate,
            serial: None,
            relinked: None,
        }
    }

    /// One table without children. The last column is the version.
    pub fn flat(name: &'static str, table: TableName, columns: Vec<Column>, key: Vec<usize>) -> Self {
        let places = (0..columns.len() - 1).map(Place::Column).collect();
        Self::new(name, vec![Table { columns, places, key, ..Table::new(table, name.to_owned(), Form::Single) }])
    }

    /// The shape that has the root's row in the store.
    pub fn stored(&self) -> &Self {
        match &self.format {
            StorageFormat::Tables => self,
            StorageFormat::Document(form) => &form.head,
            StorageFormat::Stream(stream) => &stream.form.head,
        }
    }

    /// All the shapes that the store has for it.
    pub fn all_stored(&self) -> impl Iterator<Item = &Self> {
        [self.stored()].into_iter().chain(self.events())
    }

    /// The table of a stream's events.
    pub fn events(&self) -> Option<&Self> {
        match &self.format {
            StorageFormat::Stream(stream) => Some(&stream.events),
            StorageFormat::Tables | StorageFormat::Document(_) => None,
        }
    }

    /// A column of the root as a key has it: after the tenant, if there is one.
    pub fn within_tenant(&self, column: usize) -> impl Iterator<Item = usize> {
        self.tenant.filter(|&tenant| tenant != column).into_iter().chain([column])
    }

    /// Whether a root's values have the marker of logical removal set.
    pub fn is_removed(&self, root: &[Value<'_>]) -> bool {
        self.marker.is_some_and(|marker| !matches!(root[marker], Value::Null | Value::Bool(false)))
    }

    /// Whether its events go to the outbox.
    pub fn publishes(&self) -> bool {
        match &self.format {
            StorageFormat::Stream(stream) => self.has_events && stream.options.outbox,
            StorageFormat::Tables | StorageFormat::Document(_) => self.has_events,
        }
    }

    /// Those that its ids name, each with its table and column.
    pub fn sequences(&self) -> Vec<(usize, usize, Sequence)> {
        let tables = self.tables.iter().enumerate();
        tables
            .flat_map(|(index, table)| {
                table.key.iter().filter_map(move |&id| Some((index, id, table.columns[id].sequence?)))
            })
            .collect()
    }

    pub fn root(&self) -> &Table {
        &self.tables[0]
    }

    /// The root's key without the tenant.
    pub fn id(&self) -> &[usize] {
        &self.root().key[usize::from(self.tenant.is_some())..]
    }

    /// Whether children refer to the root without its tenant, so that no two tenants can share an id.
    pub fn has_global_ids(&self) -> bool {
        self.tenant.is_some() && self.root().children.iter().any(|&child| self.tables[child].link == self.id())
    }

    /// The root's version column.
    pub fn version(&self) -> usize {
        self.root().columns.len() - 1
    }

    /// The version that a write stores, if the next in line is `next`.
    pub fn version_to_store(&self, next: u64) -> u64 {
        if self.guard == Guard::Values { 0 } else { next }
    }

    /// Whether a flush leaves the session without something that the store has, so that it must be loaded again.
    pub fn reads_back(&self) -> bool {
        self.guard == Guard::Values || self.has_generated || self.has_versioned_children()
    }

    /// Whether an insert leaves out a column that an update would write.
    pub fn takes_defaults(&self) -> bool {
        let mut columns = self.tables.iter().flat_map(|table| &table.columns);
        self.has_generated && columns.any(|column| column.generated == Some(Generated::OnInsert))
    }

    pub fn has_versioned_children(&self) -> bool {
        self.tables.iter().any(|table| table.version.is_some())
    }

    pub fn read_version(&'static self, value: Value<'_>, id: &Key) -> Result<u64, Error> {
        u64::from_value(value).map_err(|_| {
            let reason = ValueError::new("a version must be a number from 0 up. Give the column NOT NULL DEFAULT 1");
            self.value_error(0, self.version(), Some(id), reason)
        })
    }

    pub fn value_error(&'static self, table: usize, column: usize, id: Option<&Key>, error: ValueError) -> Error {
        let table = &self.tables[table];
        Error::Value {
            aggregate: self.name,
            id: id.map(Key::to_string),
            field: &table.columns[column].field,
            table: &table.name.name,
            column: &table.columns[column].name,
            reason: error.0,
        }
    }

    pub fn invalid(&self, id: &Key, reason: String) -> Error {
        Error::Invalid { aggregate: self.name, id: id.to_string(), reason: reason.into() }
    }

    pub fn check_writable(&self) -> Result<(), Error> {
        let refusal = || Error::usage(format!("{} is read_only, and cannot be added, changed or removed", self.name));
        if self.is_read_only { Err(refusal()) } else { Ok(()) }
    }

    pub fn ids_used_up(&self) -> Error {
        Error::usage(format!("the integer ids of {} are used up", self.name))
    }

    pub fn tenant_error(&self, reason: impl Into<String>) -> Error {
        Error::Tenant { aggregate: self.name, reason: reason.into() }
    }

    pub fn key_changed(&self, old: &Key, new: &Key) -> Error {
        if self.tenant.is_some() && old[0] != new[0] {
            return self.tenant_error(format!("the tenant field of {old} was changed"));
        }
        Error::IdChanged { aggregate: self.name, id: old.to_string() }
    }

    pub fn conflict(&self, id: &Key, version: u64) -> Error {
        Error::Conflict { aggregate: self.name, id: id.to_string(), version, found: None }
    }

    /// The database has taken a statement, and has not carried it out.
    pub fn ignored(&self, id: Option<&Key>, table: &TableName) -> Error {
        let id = id.map(|id| format!(" {id}")).unwrap_or_default();
        let reason = format!(
            "cannot store {}{id}: \"{table}\" did not take a write as it was sent. A trigger, a rule, a row-level \
             policy or a view skipped the row, sent it elsewhere or kept an old value",
            self.name
        );
        Error::Database { source: reason.into() }
    }

    pub fn duplicate(&self, id: &Key) -> Error {
        self.duplicate_in(self.root().key.iter().copied(), id)
    }

    pub fn duplicate_in(&self, columns: impl Iterator<Item = usize>, id: &Key) -> Error {
        Error::Duplicate {
            aggregate: Some(self.name),
            id: Some(id.to_string()),
            columns: columns.map(|column| self.root().columns[column].name.clone()).collect(),
            constraint: None,
            source: None,
        }
    }

    /// For each column of the root's id, the column of a table that repeats it, if all are there.
    pub fn root_key_in(&self, table: usize) -> Option<Vec<usize>> {
        let table = &self.tables[table];
        let Some(parent) = table.parent else {
            return Some(table.key.clone());
        };
        self.root_key_in(parent)?.iter().map(|column| table.link.iter().position(|to| to == column)).collect()
    }
}

impl Table {
    pub fn new(name: TableName, path: String, form: Form) -> Self {
        Self {
            name,
            path,
            columns: Vec::new(),
            places: Vec::new(),
            children: Vec::new(),
            parent: None,
            link: Vec::new(),
            tie: Tie::Link,
            repeated: Vec::new(),
            constants: Vec::new(),
            key: Vec::new(),
            unique: Vec::new(),
            indexed: Vec::new(),
            keyed: Keyed::Id,
            own_key: false,
            own_key_is_implied: false,
            form,
            position: None,
            first_position: 0,
            version: None,
        }
    }

    /// The id, if the database gives it. It is NULL in a new row.
    pub fn serial_key(&self) -> Option<usize> {
        self.key.iter().copied().find(|&column| self.columns[column].generated.is_some())
    }

    /// The columns that a session never writes.
    pub fn never_written(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(|&column| self.columns[column].generated == Some(Generated::Always))
    }

    /// How many of the first columns are the same for all siblings: the link and the constants.
    pub fn family_width(&self) -> usize {
        self.link.len() + self.constants.len()
    }

    /// Each with its column.
    pub fn constants(&self) -> impl Iterator<Item = (usize, &Value<'static>)> {
        (self.link.len()..).zip(&self.constants)
    }

    /// The full key, with the constants that a shared table needs to find a row.
    pub fn stored_key(&self) -> Vec<usize> {
        (0..self.family_width()).chain(self.key.iter().copied().filter(|&column| column >= self.link.len())).collect()
    }

    pub fn link_columns(&self) -> Vec<usize> {
        (0..self.link.len()).collect()
    }

    /// The columns that tell a row from all others in the table: the link, then the key.
    pub fn full_key(&self) -> Vec<usize> {
        (0..self.link.len()).chain(self.key.iter().copied().filter(|&column| column >= self.link.len())).collect()
    }
}

impl Sequence {
    pub(crate) fn qualified(&self) -> TableName {
        let (schema, name) = self.name.split_once('.').map_or((None, self.name), |(schema, name)| (Some(schema), name));
        TableName { schema: schema.map(str::to_owned), name: name.to_owned() }
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.schema {
            Some(schema) => write!(f, "{schema}.{}", self.name),
            None => f.write_str(&self.name),
        }
    }
}
