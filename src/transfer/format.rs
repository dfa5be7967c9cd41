//! The lines of an export file. `docs/formats.md` describes them, and users keep such files.

mod members;
mod reading;

use std::fmt::Write;

pub(super) use self::reading::{Fault, read_header, read_line};
use super::parcel::Parcel;
use crate::catalog::{ColumnType, convert};
use crate::error::Result;
use crate::mapping::layout::Form;
use crate::mapping::serialized::document::{JSON, SCHEMA};
use crate::mapping::serialized::{SerializedForm, StorageFormat};
use crate::mapping::tree::{self, Row};
use crate::mapping::{Key, Shape};
use crate::value::{Kind, Value, ValueError, json};

const FORMAT: &str = "diesel-uow";
const VERSION: u64 = 1;
const EVENTS: &str = "events";

pub(super) fn header(count: u64) -> String {
    format!(r#"{{"format":"{FORMAT}","version":{VERSION},"count":{count}}}"#)
}

/// Which of an aggregate's stored columns a line has, and under which names.
pub(super) struct Layout {
    root: Node,
    events: Option<Node>,
}

/// One table, as an object in a line.
struct Node {
    shape: &'static Shape,
    table: usize,
    columns: Vec<usize>,
    children: Vec<(String, Node)>,
}

impl Layout {
    /// What can be worked out again is left out: links, positions, index columns and snapshots.
    pub fn of(shape: &'static Shape) -> Self {
        let (mut root, mut events) = (Node::of(shape.stored(), 0), None);
        let is_key_or_marker =
            |form: &SerializedForm, column: usize| column < form.copies.len() && !form.is_index(column);
        match &shape.format {
            StorageFormat::Tables => {}
            StorageFormat::Document(form) => {
                let own = [JSON, SCHEMA].map(|own| form.own(own));
                root.columns.retain(|&column| is_key_or_marker(form, column) || own.contains(&column));
            }
            StorageFormat::Stream(stream) => {
                root.columns.retain(|&column| is_key_or_marker(&stream.form, column));
                let columns = (shape.root().key.len()..=stream.events.version()).collect();
                events = Some(Node { columns, ..Node::of(&stream.events, 0) });
            }
        }
        Self { root, events }
    }

    pub fn line(&self, Parcel { root, events, .. }: &Parcel) -> Result<String> {
        let (shape, key) = (self.root.shape, &root.key);
        let version = json::encode(&Value::integer(shape.version_to_store(root.version)), crate::value::Kind::I64);
        let mut line = format!(r#"{{"type":{},"version":{version},"data":"#, json::quote(shape.name));
        self.root.write(&tree::decode(shape, &root.tape, key)?, key, &mut line)?;
        if let Some(node) = &self.events {
            let _ = write!(line, r#","{EVENTS}":["#);
            for (nth, event) in events.iter().enumerate() {
                let mut row = tree::decode(node.shape, &event.tape, key)?;
                row.values[node.shape.version()] = Value::integer(event.version);
                line.push_str(if nth > 0 { "," } else { "" });
                node.write(&row, key, &mut line)?;
            }
            line.push(']');
        }
        Ok(line + "}")
    }
}

impl Node {
    fn of(shape: &'static Shape, index: usize) -> Self {
        let table = &shape.tables[index];
        let is_derived = |column: usize| {
            [table.position, table.version].contains(&Some(column))
                || (index == 0 && (shape.serial == Some(column) || column == shape.version()))
        };
        let columns: Vec<usize> =
            (table.family_width()..table.columns.len()).filter(|&column| !is_derived(column)).collect();
        let mut children: Vec<(String, Self)> = Vec::new();
        for &child in &table.children {
            let mut name = shape.tables[child].path[table.path.len()..].trim_start_matches('.').to_owned();
            // Two variants can each have a field of one name.
            while columns.iter().any(|&column| table.columns[column].name == name)
                || children.iter().any(|(other, _)| *other == name)
            {
                name.push('_');
            }
            children.push((name, Self::of(shape, child)));
        }
        Self { shape, table: index, columns, children }
    }

    fn is_single(&self) -> bool {
        self.shape.tables[self.table].form == Form::Single
    }

    /// The column of a collection of plain values, which need no object around them.
    fn bare(&self) -> Option<usize> {
        let table = &self.shape.tables[self.table];
        let is_plain =
            |&column: &usize| table.columns[column].field == table.path && table.columns[column].ty.kind != Kind::Json;
        self.columns
            .first()
            .copied()
            .filter(|_| self.columns.len() == 1 && self.children.is_empty() && !self.is_single())
            .filter(is_plain)
    }

    fn write(&self, row: &Row<'_>, key: &Key, out: &mut String) -> Result<()> {
        let columns = &self.shape.tables[self.table].columns;
        let encoded = |column: usize| {
            let refused = |error| self.shape.value_error(self.table, column, Some(key), error);
            check(&row.values[column])
                .map_err(refused)
                .map(|()| json::encode(&row.values[column], columns[column].ty.kind))
        };
        if let Some(column) = self.bare() {
            return encoded(column).map(|value| out.push_str(&value));
        }
        let start = out.len() + 1;
        let name = |out: &mut String, name: &str| {
            _ = write!(out, "{}{}:", if out.len() > start { "," } else { "" }, json::quote(name))
        };
        out.push('{');
        // In a column of JSON, `null` is a value, so NULL is left out.
        for &column in self
            .columns
            .iter()
            .filter(|&&column| columns[column].ty.kind != Kind::Json || !row.values[column].is_null())
        {
            name(out, &columns[column].name);
            out.push_str(&encoded(column)?);
        }
        for ((field, node), rows) in self.children.iter().zip(&row.children) {
            name(out, field);
            match &rows[..] {
                [] if node.is_single() => out.push_str("null"),
                [only] if node.is_single() => node.write(only, key, out)?,
                rows => {
                    out.push('[');
                    for (nth, row) in rows.iter().enumerate() {
                        out.push_str(if nth > 0 { "," } else { "" });
                        node.write(row, key, out)?;
                    }
                    out.push(']');
                }
            }
        }
        out.push('}');
        Ok(())
    }
}

/// Refuses what an import would not read back.
fn check(value: &Value<'_>) -> Result<(), ValueError> {
    match value {
        Value::Json(text) => json::canonical(text).map(drop),
        Value::Array(items) => items.iter().try_for_each(check),
        Value::Date(_) | Value::Timestamp(_) => {
            convert::encode(value.borrowed(), Kind::Date, &ColumnType::Date).map(drop)
        }
        _ => Ok(()),
    }
}
