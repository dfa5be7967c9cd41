//! The three storage formats, and the rows that the store has for a document or a stream.
//!
//! A document or a stream has a shape as if it were stored as tables, with its whole JSON as one more
//! column. Snapshots, change sets and specifications work on that. The store only sees the flat
//! shapes that are worked out here.

use super::Codec;
use super::layout::{self, Serialized};
use super::shape::{Column, Role, Shape, TableName};
use crate::value::{Kind, Type, fingerprint};

/// How an aggregate is stored.
#[derive(Debug)]
pub(crate) enum StorageFormat {
    /// In the tables of its shape.
    Tables,
    /// As JSON in one row.
    Document(Box<SerializedForm>),
    /// As one row, and its events.
    Stream(Box<StreamForm>),
}

#[derive(Debug)]
pub(crate) struct StreamForm {
    pub form: SerializedForm,
    pub options: layout::Stream,
    /// The key, then the columns of `event`, then the version that raised them.
    pub events: Shape,
}

/// What documents and streams have in common.
#[derive(Debug)]
pub(crate) struct SerializedForm {
    pub layout: Serialized,
    pub codec: Codec,
    /// The aggregate's column for its whole JSON.
    pub document: usize,
    /// The one row of each aggregate: the columns of `copies`, then `own`, then the version.
    pub head: Shape,
    /// The aggregate's columns that the head repeats: the key, the marker, and the indexed ones.
    pub copies: Vec<usize>,
    /// Changes with whatever makes stored index columns, or a stored snapshot, out of date.
    pub stamp: i64,
}

/// The own columns of a document's head.
pub(crate) mod document {
    pub const JSON: usize = 0;
    pub const SCHEMA: usize = 1;
    /// A program without indexed fields writes it too, which outdates the copies of one that has.
    pub const STAMP: usize = 2;
}

/// The own columns of a stream's head.
pub(crate) mod stream {
    pub const LENGTH: usize = 0;
    pub const SNAPSHOT: usize = 1;
    pub const SNAPSHOT_AT: usize = 2;
    pub const STAMP: usize = 3;
}

/// The columns of an event, after the key of its stream.
pub(crate) mod event {
    pub const NUMBER: usize = 0;
    #[cfg(feature = "json")]
    pub const ID: usize = 1;
    pub const SCHEMA: usize = 3;
    pub const JSON: usize = 4;
    #[cfg(feature = "json")]
    pub const TIME: usize = 5;
}

const NUMBER: Type = Type::of(Kind::I64);
const SCHEMA: Type = Type::of(Kind::I32);
const JSON: Type = Type::of(Kind::Json);

const DOCUMENT: [(&str, Type); 3] = [("document", JSON), ("schema_version", SCHEMA), ("index_stamp", NUMBER.or_null())];
const STREAM: [(&str, Type); 4] = [
    ("event_count", NUMBER),
    ("snapshot", JSON.or_null()),
    ("snapshot_count", NUMBER.or_null()),
    ("snapshot_stamp", NUMBER.or_null()),
];
const EVENT: [(&str, Type); 6] = [
    ("event_number", NUMBER),
    ("event_id", Type::of(Kind::Uuid)),
    ("event_type", Type::of(Kind::Text)),
    ("event_schema", SCHEMA),
    ("event_data", JSON),
    ("event_time", Type::of(Kind::INSTANT)),
];

impl StorageFormat {
    pub(super) fn serialized(
        shape: &Shape,
        layout: Serialized,
        codec: Codec,
        document: usize,
        problems: &mut Vec<String>,
    ) -> Self {
        let root = shape.root();
        let is_indexed = |column: &usize| root.indexed.contains(column) || root.unique.contains(column);
        let indexed: Vec<usize> =
            (0..document).filter(is_indexed).filter(|column| !root.key.contains(column)).collect();
        let copies: Vec<usize> = root.key.iter().chain(&shape.marker).chain(&indexed).copied().collect();
        if layout.stream.is_some() && !shape.has_events {
            problems.push(format!("{}: a stream needs a field marked #[uow(events)].", shape.name));
        }
        if let (Some(_), Some(&column)) = (layout.stream, indexed.first()) {
            let field = &root.columns[column].field;
            problems.push(format!("{field}: a stream has no columns to index. Keep a read model for that."));
        }

        let mut flat = |name: TableName, copies: &[usize], own: &[(&str, Type)], key: usize| {
            let mut columns: Vec<Column> = copies.iter().map(|&column| root.columns[column].clone()).collect();
            columns.iter_mut().for_each(|column| column.variants.clear());
            for (name, ty) in own {
                problems.extend(columns.iter().find(|column| column.name == *name).map(|Column { field, .. }| {
                    format!(
                        "{field}: the library needs the column \"{name}\". Name another with #[uow(column = \"...\")]."
                    )
                }));
                columns.push(Column::new(name, format!("{}.{name}", shape.name), *ty));
            }
            columns.push(root.columns[shape.version()].clone());
            Shape::flat(shape.name, name, columns, (0..key).collect())
        };
        let own = match layout.stream {
            Some(_) => &STREAM[..],
            None => &DOCUMENT[..],
        };
        let mut head = Shape { role: Role::Head, ..flat(root.name.clone(), &copies, own, root.key.len()) };
        let events = layout.stream.map(|options| {
            let name = TableName { name: format!("{}_events", root.name.name), ..root.name.clone() };
            (options, Shape { role: Role::Events, ..flat(name, &root.key, &EVENT, root.key.len() + 1) })
        });

        let moved =
            |columns: &[usize]| Vec::from_iter(columns.iter().filter_map(|a| copies.iter().position(|b| a == b)));
        (head.tenant, head.marker) = (shape.tenant.map(|_| 0), shape.marker.map(|_| root.key.len()));
        (head.tables[0].unique, head.tables[0].indexed) = (moved(&root.unique), moved(&root.indexed));
        head.tables[0].indexed.extend((!indexed.is_empty()).then_some(copies.len() + document::STAMP));

        let stamp = match layout.stream {
            Some(stream) => {
                stamp([layout.schema, stream.snapshot_version], shape.tables.iter().flat_map(|table| &table.columns))
            }
            None => stamp([layout.schema, 0], indexed.iter().map(|&column| &root.columns[column])),
        };
        let form = SerializedForm { layout, codec, document, head, copies, stamp };
        match events {
            None => Self::Document(Box::new(form)),
            Some((options, events)) => Self::Stream(Box::new(StreamForm { form, options, events })),
        }
    }

    /// Whether each field has a column in the store, so that a statement can test it and set it.
    pub fn has_field_columns(&self) -> bool {
        matches!(self, Self::Tables)
    }

    /// Whether a column of the aggregate's root is the one for its whole JSON.
    pub fn is_json_column(&self, column: usize) -> bool {
        match self {
            Self::Tables => false,
            Self::Document(form) => form.document == column,
            Self::Stream(stream) => stream.form.document == column,
        }
    }
}

impl SerializedForm {
    /// The head's column for one of `document` or `stream`.
    pub fn own(&self, column: usize) -> usize {
        self.copies.len() + column
    }

    /// The head's column for one of the aggregate's.
    pub fn copy_of(&self, column: usize) -> Option<usize> {
        self.copies.iter().position(|&copied| copied == column)
    }

    /// Whether a column of the head repeats what the document says, and so can be out of date.
    pub fn is_index(&self, column: usize) -> bool {
        (self.head.root().key.len() + usize::from(self.head.marker.is_some())..self.copies.len()).contains(&column)
    }
}

fn stamp<'a>(versions: [u32; 2], columns: impl Iterator<Item = &'a Column>) -> i64 {
    let mut names: Vec<&str> = columns.map(|column| &*column.name).filter(|name| !name.starts_with('#')).collect();
    names.sort_unstable();
    i64::from_be_bytes(fingerprint(format!("{} {} {}", versions[0], versions[1], names.join(" ")).as_bytes()))
}
