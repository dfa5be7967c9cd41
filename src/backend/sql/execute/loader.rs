//! Reads result rows into the values of fields.

use std::collections::HashSet;

use crate::backend::sql::connection::driver::Row;
use crate::backend::sql::render::bound_schema::BoundSchema;
use crate::backend::sql::render::key_encodings::{self, Foreign, KeyEncodings};
use crate::catalog::convert::variety::{Variety, may_vary, variety};
use crate::catalog::{Binding, BoundTable, ColumnType, convert};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::assemble::{Assembler, Originals, Stored};
use crate::spec::Ordering;
use crate::value::{Kind, Value, ValueError};

/// What was odd about a row.
#[derive(Default)]
pub(crate) struct Oddities {
    pub foreign: Foreign,
    /// The columns whose values are not in a usual form.
    pub varieties: Vec<(usize, Variety)>,
    /// The first column that could not be read. It is passed on as NULL.
    pub fault: Option<(usize, ValueError)>,
}

/// Decodes each `(column, place in the result)`, and hands the values on.
#[inline]
pub(crate) fn read_row(
    row: &dyn Row,
    table: &BoundTable,
    cells: impl Iterator<Item = (usize, usize)>,
    mut each: impl FnMut(&Value<'_>),
) -> Oddities {
    let mut odd = Oddities::default();
    for (column, slot) in cells {
        row.read(slot, &mut |raw| match (&raw, table.kind(column)) {
            (Ok(value), kind) if convert::is_decoded(value, kind) && !table.key_has_encodings[column] => each(value),
            (Ok(Value::Bytes(bytes)), Kind::Uuid)
                if bytes.len() == 16 && matches!(table.column(column).column_type, ColumnType::Bytes { .. }) =>
            {
                each(&uuid::Uuid::from_slice(bytes).map_or(Value::Null, Value::Uuid));
            }
            _ => odd.convert(table, column, raw, &mut each),
        });
    }
    odd
}

impl Oddities {
    #[inline(never)]
    fn convert(
        &mut self,
        table: &BoundTable,
        column: usize,
        raw: Result<Value<'_>, ValueError>,
        each: &mut dyn FnMut(&Value<'_>),
    ) {
        let converted = raw.and_then(|raw| {
            let (kind, real) = (table.kind(column), table.column(column));
            let value = convert::decode(raw.borrowed(), kind, &real.column_type)?;
            if may_vary(kind, real) {
                let variety = variety(&key_encodings::as_stored(real, &raw), &value, kind, real);
                self.varieties.extend((variety != Variety::Usual).then_some((column, variety)));
            }
            if table.key_has_encodings[column] {
                self.foreign.extend(key_encodings::foreign(table, column, &value, &raw).map(|stored| (column, stored)));
            }
            each(&value);
            Ok(())
        });
        if let Err(error) = converted {
            self.fault.get_or_insert((column, error));
            each(&Value::Null);
        }
    }
}

fn number(row: &dyn Row, slot: usize) -> i64 {
    let mut number = 0;
    row.read(slot, &mut |value| number = value.ok().and_then(|value| value.as_int()).unwrap_or(0));
    number
}

/// The value as the database sorts it, if the field's differs from that.
pub(crate) fn unrounded(row: &dyn Row, slot: usize, table: &BoundTable, column: usize) -> Option<Value<'static>> {
    let mut value = None;
    row.read(slot, &mut |raw| value = raw.ok().and_then(|raw| convert::rounding::unrounded(&raw, table.kind(column))));
    value
}

/// Which table a row of a `Select` is from.
#[inline]
pub(crate) fn table_of(schema: &BoundSchema, row: &dyn Row) -> usize {
    if schema.binding.tables.len() > 1 { number(row, 0) as usize } else { 0 }
}

/// Turns the rows of a `Select` into aggregates.
pub(crate) struct Loader<'a> {
    schema: &'a BoundSchema,
    encodings: &'a mut KeyEncodings,
    assembler: Assembler,
    /// The place of each root in the query's order, if the last result column gives it.
    ranks: Option<Vec<i64>>,
    /// The columns that the roots are sorted by with more digits than they load with, and each root's values of them.
    unrounded: (Vec<usize>, Vec<Vec<(usize, Value<'static>)>>),
    /// The first value that could not be read: its table, row and column. Reading goes on, since
    /// the row that tells whose it is may be yet to come.
    fault: Option<(usize, usize, (usize, ValueError))>,
}

impl<'a> Loader<'a> {
    pub fn new(schema: &'a BoundSchema, encodings: &'a mut KeyEncodings, order: Option<&Ordering>) -> Self {
        let tables = &schema.binding.tables;
        let sorted_by = order.into_iter().flat_map(Ordering::columns);
        Self {
            schema,
            encodings,
            assembler: Assembler::new(schema.binding.shape),
            ranks: (order.is_some() && tables.len() > 1).then(Vec::new),
            unrounded: (sorted_by.filter(|&column| tables[0].sorts_unrounded(column)).collect(), Vec::new()),
            fault: None,
        }
    }

    pub fn push(&mut self, row: &dyn Row) {
        let (BoundSchema { binding, select, .. }, index) = (self.schema, table_of(self.schema, row));
        if let (0, Some(ranks)) = (index, &mut self.ranks) {
            ranks.push(number(row, row.width() - 1));
        }
        if index == 0 && !self.unrounded.0.is_empty() {
            let read =
                |&column: &usize| Some((column, unrounded(row, select.slots(0)[column], &binding.tables[0], column)?));
            self.unrounded.1.push(self.unrounded.0.iter().filter_map(read).collect());
        }
        let cells = select.slots(index).iter().copied().enumerate();
        let odd = read_row(row, &binding.tables[index], cells, |value| self.assembler.push(index, value));
        self.schema.varieties.note(index, &odd.varieties);
        if !odd.foreign.is_empty() {
            self.encodings.note(
                self.schema,
                index,
                |column| self.assembler.last(index, column).into_owned(),
                odd.foreign,
            );
        }
        if let (None, Some(fault)) = (&self.fault, odd.fault) {
            self.fault = Some((index, self.assembler.rows_in(index) - 1, fault));
        }
    }

    pub fn keys(&self) -> Vec<Key> {
        self.assembler.keys()
    }

    pub fn finish(self) -> Result<Vec<Stored>> {
        if let Some((table, row, (column, error))) = self.fault {
            return Err(self.schema.binding.shape.value_error(
                table,
                column,
                self.assembler.owner(table, row).as_ref(),
                error,
            ));
        }
        let mut aggregates = self.assembler.finish()?;
        for (stored, sort_values) in
            aggregates.iter_mut().zip(self.unrounded.1).filter(|(_, values)| !values.is_empty())
        {
            stored.originals = Some(Box::new(Originals { sort_values, ..Originals::default() }));
        }
        let (Binding { shape, tables }, mut seen) = (&*self.schema.binding, HashSet::new());
        if (tables[0].def.is_view || tables[0].def.has_heirs || tables[0].lacks_key_on_id || shape.is_read_only)
            && let Some(twin) = aggregates.iter().find(|stored| !seen.insert(&stored.key))
        {
            return Err(shape.invalid(&twin.key, format!("two rows of \"{}\" have its id", shape.root().name)));
        }
        let Some(ranks) = self.ranks.filter(|ranks| !ranks.is_sorted()) else { return Ok(aggregates) };
        let mut ranked: Vec<_> = ranks.into_iter().zip(aggregates).collect();
        ranked.sort_unstable_by_key(|(rank, _)| *rank);
        Ok(ranked.into_iter().map(|(_, stored)| stored).collect())
    }
}
