//! Keys as other tools encoded them.
//!
//! A UUID in upper case, or a timestamp with a `T`, loads as the same value as ours. But to find
//! its row again, or to refer to it, a statement must use the stored encoding.

use std::collections::HashMap;
use std::sync::Arc;

use super::bound_schema::BoundSchema;
use super::rows::Rows;
use crate::catalog::convert::variety::Variety;
use crate::catalog::{Binding, BoundTable, ColumnDef, ColumnType, convert};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::shape::TableName;
use crate::plan::{MadeKeys, Write};
use crate::value::calendar::{self, DAY};
use crate::value::decimal::Decimal;
use crate::value::{Kind, Value, ValueError};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Use {
    /// To find a row.
    Find,
    /// As the new value of a column.
    Store,
}

/// A real column: its table, and its name.
type QualifiedColumn = (TableName, String);

/// Some columns of a row, each with its stored encoding.
pub(crate) type Foreign = Vec<(usize, Value<'static>)>;

/// The encodings that a session has seen and that differ from ours.
#[derive(Debug, Default, Clone)]
pub(crate) struct KeyEncodings {
    /// By the mapped table's address and the row's full key.
    rows: HashMap<(usize, Key), Foreign>,
    /// For referring to a value.
    values: HashMap<(QualifiedColumn, Value<'static>), Value<'static>>,
}

fn place(table: &TableName, column: &str) -> QualifiedColumn {
    (table.clone(), column.to_lowercase())
}

fn address(table: &BoundTable) -> usize {
    std::ptr::from_ref(table.mapped).addr()
}

/// The column whose values a column repeats: up the links, then along a foreign key.
pub(crate) fn origin(binding: &Binding, mut index: usize, mut column: usize) -> (&TableName, &str) {
    let tables = &binding.shape.tables;
    let is_target = |&&child: &&usize| tables[child].is_pointed_at() && tables[child].link == [column];
    if let Some(&child) = tables[index].children.iter().find(is_target) {
        (index, column) = (child, 0);
    }
    let mut table = &binding.tables[index];
    while let (Some(parent), Some(source)) = (table.mapped.parent, table.mapped.source_of(column)) {
        (index, column) = (parent, source);
        table = &binding.tables[index];
    }
    let referenced = table.def.foreign_keys.iter().find_map(|key| {
        let part = key.columns.iter().position(|&real| real == table.real[column])?;
        Some((&key.target, key.target_columns.get(part)?.as_str()))
    });
    referenced.unwrap_or((&table.def.name, &table.column(column).name))
}

/// Our encoding. In a key, a decimal has no trailing zeros, so that 1.50 finds 1.5.
#[inline]
pub(crate) fn ours<'a>(table: &BoundTable, column: usize, value: &'a Value<'_>) -> Result<Value<'a>, ValueError> {
    let column_type = &table.column(column).column_type;
    let value = match value {
        // The commonest cases, without a copy.
        Value::Int(number) if matches!(column_type, ColumnType::Integer(_)) => return Ok(Value::Int(*number)),
        Value::Uuid(uuid) if matches!(column_type, ColumnType::Bytes { .. }) => {
            return Ok(Value::Bytes(uuid.as_bytes().into()));
        }
        Value::Decimal(text) if table.full_key.contains(&column) => {
            Value::Decimal(Decimal::of(text).to_string().into())
        }
        value => value.borrowed(),
    };
    convert::encode(value, table.kind(column), column_type)
}

/// A driver may send text with a binary collation as bytes.
pub(crate) fn as_stored<'a>(column: &ColumnDef, raw: &'a Value<'_>) -> Value<'a> {
    match raw {
        Value::Bytes(bytes) if column.collation.is_some() && !column.holds_anything => {
            Value::utf8(bytes).unwrap_or_else(|_| raw.borrowed())
        }
        _ => raw.borrowed(),
    }
}

/// What was read as `raw` and decoded as `value`, if we would not have stored it so.
pub(crate) fn foreign(table: &BoundTable, column: usize, value: &Value<'_>, raw: &Value<'_>) -> Option<Value<'static>> {
    let stored = as_stored(table.column(column), raw);
    (!ours(table, column, value).is_ok_and(|ours| ours == stored)).then(|| stored.into_owned())
}

/// The encodings under which to look for a value: ours, and those that common tools write.
/// Above `Usual`, it tries every form of a UUID but the wrapped ones.
pub(crate) fn candidates<'a>(
    value: &Value<'_>,
    ours: Value<'a>,
    column: &ColumnDef,
    variety: Variety,
) -> Vec<Value<'a>> {
    let (micros, date) = match (value, &ours) {
        // No row has it, and it would not travel as an integer.
        (_, Value::Decimal(_))
            if matches!(column.column_type, ColumnType::Integer(_))
                && convert::check_limits(&ours, column).is_err() =>
        {
            return Vec::new();
        }
        (Value::Uuid(uuid), Value::Text(_) | Value::Bytes(_)) if variety > Variety::Usual => {
            let texts = [uuid.to_string(), uuid.simple().to_string()].map(|text| [text.to_uppercase(), text]);
            let bytes = column.holds_anything.then(|| Value::Bytes(uuid.as_bytes().to_vec().into()));
            return texts.into_iter().flatten().map(Value::text).chain(bytes).collect();
        }
        (Value::Uuid(_), Value::Text(text)) => return vec![Value::text(text.to_uppercase()), ours],
        (Value::Timestamp(at), Value::Text(_)) => (at.rem_euclid(DAY), at.div_euclid(DAY)),
        (Value::Date(days), Value::Text(_)) => (0, *days),
        (Value::Text(text), _) if column.column_type == ColumnType::Any => {
            return text
                .parse()
                .ok()
                .filter(|number: &i64| number.to_string() == *text)
                .map(Value::Int)
                .into_iter()
                .chain([ours])
                .collect();
        }
        _ => return vec![ours],
    };
    let (date, time) = (calendar::format_date(date), calendar::format_time(micros));
    let (seconds, fraction) =
        time.split_once('.').map_or((&*time, ""), |(seconds, fraction)| (seconds, fraction.trim_end_matches('0')));
    let mut encodings = Vec::from_iter((micros == 0).then(|| date.clone()));
    for digits in [0, 3, 6] {
        let point = if digits == 0 && fraction.is_empty() { "" } else { "." };
        for (separator, zone) in [(" ", ""), ("T", ""), ("T", "Z"), (" ", "+00:00"), ("T", "+00:00")] {
            encodings.push(format!("{date}{separator}{seconds}{point}{fraction:0<digits$}{zone}"));
        }
    }
    encodings.into_iter().map(Value::text).collect()
}

impl KeyEncodings {
    /// Remembers a row whose key is not encoded our way. `key` gives the value of a column.
    pub fn note(
        &mut self,
        schema: &BoundSchema,
        index: usize,
        key: impl Fn(usize) -> Value<'static>,
        foreign: Foreign,
    ) {
        let table = &schema.binding.tables[index];
        for (column, stored) in &foreign {
            self.values.insert((place(&table.def.name, &table.column(*column).name), key(*column)), stored.clone());
            if index == 0 && (table.kind(*column) == Kind::Uuid || table.column(*column).column_type == ColumnType::Any)
            {
                schema.saw_another_encoding();
            }
        }
        self.rows.insert((address(table), table.full_key.iter().map(|&column| key(column)).collect()), foreign);
    }

    /// Remembers how a column that others refer to stores a value.
    pub fn note_value(&mut self, table: &TableName, column: &str, value: Value<'static>, stored: Value<'static>) {
        self.values.insert((place(table, column), value), stored);
    }

    /// A row that was just inserted has taken on the encodings of those it refers to.
    pub fn note_inserted(&mut self, bindings: &[Arc<Binding>], write: &Write<'_>, made: &MadeKeys) {
        if self.values.is_empty() {
            return;
        }
        let (table, row) = (write.table, made.resolve_row(&write.after));
        let stored = |&column: &usize| {
            let stored = self.encode(bindings, write, column, &row[column], Use::Store).ok()?;
            Some((column, stored.into_owned()))
        };
        self.rows.insert(
            (address(table), Key::pick(&row, &table.full_key)),
            table.full_key.iter().filter_map(stored).collect(),
        );
    }

    fn of_row(&self, table: &BoundTable, key: Key, column: usize) -> Option<&Value<'static>> {
        self.rows.get(&(address(table), key))?.iter().find(|(known, _)| *known == column).map(|(_, stored)| stored)
    }

    #[inline]
    pub fn encode<'a>(
        &self,
        bindings: &[Arc<Binding>],
        write: &Write<'_>,
        column: usize,
        value: &'a Value<'static>,
        purpose: Use,
    ) -> Result<Value<'a>, ValueError> {
        let table = write.table;
        let known = match purpose {
            _ if self.values.is_empty() => None,
            Use::Find => self.of_row(
                table,
                Key::pick(if write.before.is_empty() { &write.after } else { &write.before }, &table.full_key),
                column,
            ),
            Use::Store => {
                bindings.iter().find(|binding| std::ptr::eq(binding.shape, write.change.shape)).and_then(|binding| {
                    let (table, column) = origin(binding, write.index, column);
                    self.values.get(&(place(table, column), value.clone()))
                })
            }
        };
        known.map_or_else(|| ours(table, column, value), |stored| Ok(stored.clone()))
    }

    /// The ids of roots that were read, as they are stored.
    pub fn stored_keys<'a>(&self, root: &'a BoundTable, keys: &[Key]) -> Rows<'a> {
        let mut rows = Rows::new(root.full_key.iter().map(|&column| root.column(column)));
        for (key, (&column, value)) in
            keys.iter().flat_map(|key| root.full_key.iter().zip(key.iter()).map(move |part| (key, part)))
        {
            rows.values.push(
                self.of_row(root, key.clone(), column)
                    .cloned()
                    .or_else(|| ours(root, column, value).map(Value::into_owned).ok())
                    .unwrap_or_default(),
            );
        }
        rows
    }
}
