//! Keys as other tools spelled them.
//!
//! A UUID in upper case, or a timestamp with a `T`, loads as the same value as ours. But to find
//! its row again, or to refer to it, a statement must use the stored spelling.

use std::collections::HashMap;
use std::sync::Arc;

use super::line::Line;
use super::rows::Rows;
use super::statement::Statement;
use crate::catalog::{Binding, BoundTable, ColumnDef, convert};
use crate::change::ChangeSet;
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::plan::Write;
use crate::value::calendar::{self, DAY};
use crate::value::decimal::Decimal;
use crate::value::{Kind, Value, ValueError};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Use {
    /// To find a row.
    Find,
    /// As the new value of a column.
    Store,
}

/// A real column: its table, and its name.
type Place = (TableName, String);

/// The spellings that a session has seen and that differ from ours.
#[derive(Debug, Default)]
pub(super) struct Spellings(HashMap<(Place, Value<'static>), Value<'static>>);

fn place(table: &TableName, column: &str) -> Place {
    (table.clone(), column.to_lowercase())
}

/// The column whose values a column repeats: up the links, then along a foreign key.
fn origin(binding: &Binding, mut index: usize, mut column: usize) -> (&TableName, &str) {
    let mut table = &binding.tables[index];
    while let (Some(parent), Some(&source)) = (table.mapped.parent, table.mapped.link.get(column)) {
        (index, column) = (parent, source);
        table = &binding.tables[index];
    }
    let referenced = table.def.foreign_keys.iter().find_map(|key| {
        let part = key.columns.iter().position(|&real| real == table.real[column])?;
        Some((&key.target, key.target_columns.get(part)?.as_str()))
    });
    referenced.unwrap_or((&table.def.name, &table.column(column).name))
}

/// Our spelling. In a key, a decimal has no trailing zeros, so that 1.50 finds 1.5.
pub(super) fn ours<'a>(table: &BoundTable, column: usize, value: &'a Value<'_>) -> Result<Value<'a>, ValueError> {
    let value = match value {
        Value::Decimal(text) if table.full_key.contains(&column) => {
            Value::Decimal(Decimal::of(text).to_string().into())
        }
        value => value.borrowed(),
    };
    convert::encode(value, table.kind(column), &table.column(column).storage)
}

/// The spellings under which to look for an id: ours, and those that common tools write.
pub(super) fn candidates<'a>(value: &Value<'_>, ours: Value<'a>) -> Vec<Value<'a>> {
    let Value::Text(text) = &ours else { return vec![ours] };
    let (micros, date) = match value {
        Value::Uuid(_) => return vec![Value::text(text.to_uppercase()), ours],
        Value::Timestamp(at) => (at.rem_euclid(DAY), at.div_euclid(DAY)),
        Value::Date(days) => (0, *days),
        _ => return vec![ours],
    };
    let (date, time) = (calendar::format_date(date), calendar::format_time(micros));
    let (seconds, fraction) =
        time.split_once('.').map_or((&*time, ""), |(seconds, fraction)| (seconds, fraction.trim_end_matches('0')));
    let mut spellings = Vec::from_iter((micros == 0).then(|| date.clone()));
    for digits in [0, 3, 6] {
        let point = if digits == 0 && fraction.is_empty() { "" } else { "." };
        for (separator, zone) in [(" ", ""), ("T", ""), ("T", "Z"), (" ", "+00:00"), ("T", "+00:00")] {
            spellings.push(format!("{date}{separator}{seconds}{point}{fraction:0<digits$}{zone}"));
        }
    }
    spellings.into_iter().map(Value::text).collect()
}

impl Spellings {
    /// Remembers a key that was loaded, if it is not spelled our way.
    pub fn note(&mut self, table: &BoundTable, column: usize, value: &Value<'_>, stored: &Value<'_>) {
        if !ours(table, column, value).is_ok_and(|ours| ours.plain() == stored.plain()) {
            let place = place(&table.def.name, &table.column(column).name);
            self.0.insert((place, value.clone().into_owned()), stored.clone().into_owned());
        }
    }

    pub fn encode<'a>(
        &self,
        bindings: &[Arc<Binding>],
        write: &Write<'_>,
        column: usize,
        value: &'a Value<'static>,
        purpose: Use,
    ) -> Result<Value<'a>, ValueError> {
        let table = write.table;
        if self.0.is_empty() {
            return ours(table, column, value);
        }
        let binding = bindings.iter().find(|binding| std::ptr::eq(binding.shape, write.change.shape));
        let mut places = [
            Some((&table.def.name, table.column(column).name.as_str())),
            binding.map(|binding| origin(binding, write.index, column)),
        ];
        if purpose == Use::Store {
            places.reverse();
        }
        let known =
            places.into_iter().flatten().find_map(|(table, column)| self.0.get(&(place(table, column), value.clone())));
        known.map_or_else(|| ours(table, column, value), |stored| Ok(stored.clone()))
    }

    /// Looks up how the rows are spelled that the changes refer to, or would duplicate, in the
    /// columns that are known to hold UUIDs in upper case.
    pub fn look_up(
        &mut self,
        line: &mut Line,
        changes: &ChangeSet,
        binding: &Binding,
        columns: &[(usize, usize)],
    ) -> Result<()> {
        for &(index, column) in columns {
            let (table, name) = origin(binding, index, column);
            let real = ColumnDef { name: name.to_owned(), ..binding.tables[index].column(column).clone() };
            let mut wanted = Rows::new([&real]);
            let rows = changes
                .aggregates
                .iter()
                .filter(|change| std::ptr::eq(change.shape, binding.shape))
                .flat_map(|change| &change.rows);
            for row in rows.filter(|row| row.table == index && (row.before.is_none() || row.changed.contains(&column)))
            {
                let spelled =
                    row.after.as_ref().and_then(|after| ours(&binding.tables[index], column, &after[column]).ok());
                wanted
                    .values
                    .extend(spelled.as_ref().and_then(Value::as_text).map(|text| Value::text(text.to_uppercase())));
            }
            for (_, chunk) in wanted.chunks(line.dialect().rows_per_statement(1)) {
                let mut sql = Statement::new(line.dialect(), "SELECT ").once();
                sql.name(name).push(" FROM ").table(table).push(" WHERE ").one_of("", chunk);
                for stored in line.fetch(&sql)?.into_iter().flatten() {
                    if let Ok(uuid) = convert::decode(stored.borrowed(), Kind::Uuid, &real.storage) {
                        self.0.insert((place(table, name), uuid.into_owned()), stored.clone());
                    }
                }
            }
        }
        Ok(())
    }
}

/// The ids and references that are UUIDs in text, where a sample shows some in upper case.
pub(super) fn upper_case_columns(line: &mut Line, binding: &Binding) -> Result<Vec<(usize, usize)>> {
    let mut found = Vec::new();
    for (index, table) in binding.tables.iter().enumerate() {
        for column in table.mapped.link.len()..table.real.len() {
            let real = table.column(column);
            let is_key = (index == 0 && table.mapped.key.contains(&column))
                || table.def.foreign_keys.iter().any(|key| key.columns.contains(&table.real[column]));
            if is_key && table.kind(column) == Kind::Uuid && convert::has_spellings(Kind::Uuid, &real.storage) {
                let (table, name) = origin(binding, index, column);
                let mut sql = Statement::new(line.dialect(), "SELECT 1 FROM (SELECT ").once();
                sql.name(name).push(" AS c FROM ").table(table).push(" LIMIT 1000) AS s WHERE c <> lower(c) LIMIT 1");
                found.extend((!line.inspect(&sql)?.is_empty()).then_some((index, column)));
            }
        }
    }
    Ok(found)
}
