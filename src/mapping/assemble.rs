//! Puts rows of several tables, arriving in any order, together into the tapes of aggregates.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::long_numbers::LongNumbers;
pub(crate) use super::numbers::RowNumbers;
use super::relinked::Links;
use super::shape::{Guard, Place, Shape};
use super::tape::{Reader, Writer};
use super::{Key, digest, tree};
use crate::error::Result;
use crate::value::{Kind, Value, ValueError};

/// An aggregate as a store holds it.
#[derive(Debug, Clone)]
pub(crate) struct Stored {
    pub key: Key,
    pub version: u64,
    pub tape: Box<[u8]>,
    pub numbers: RowNumbers,
    pub extent: Extent,
    /// What the store had, where the tape does not show it. Most aggregates have nothing of the kind.
    pub originals: Option<Box<Originals>>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Originals {
    /// Of a document whose tape was written again from its object.
    pub long_numbers: LongNumbers,
    /// Columns of the root whose value was rounded to fit the field, each as the database sorts it.
    pub sort_values: Vec<(usize, Value<'static>)>,
}

/// How many events a stream has, and after how many its snapshot was taken. Zero for all else.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Extent {
    pub length: u64,
    pub snapshot_at: u64,
}

impl Stored {
    pub fn new(key: Key, version: u64, tape: Box<[u8]>) -> Self {
        Self { key, version, tape, numbers: RowNumbers::default(), extent: Extent::default(), originals: None }
    }

    pub fn versions(all: Vec<Self>) -> Vec<(Key, u64)> {
        all.into_iter().map(|stored| (stored.key, stored.version)).collect()
    }

    /// Puts those of its first values, which are of these columns, as the database sorts them.
    pub fn unround(&self, columns: impl Iterator<Item = usize>, values: &mut [Value<'static>]) {
        let Some(originals) = &self.originals else { return };
        for (column, value) in columns.zip(values) {
            originals
                .sort_values
                .iter()
                .filter(|(own, _)| *own == column)
                .for_each(|(_, stored)| *value = stored.clone());
        }
    }

    pub fn long_numbers(&self, shape: &'static Shape) -> LongNumbers {
        fn visit(row: &tree::Row<'_>, found: &mut LongNumbers) {
            row.values.iter().filter_map(Value::as_json).for_each(|json| found.note(json));
            row.children.iter().flatten().for_each(|child| visit(child, found));
        }
        let mut found = self.originals.as_ref().map(|originals| originals.long_numbers.clone()).unwrap_or_default();
        // JSON is on the tape as text, so most tapes need not be taken apart.
        let has_json =
            shape.tables.iter().flat_map(|table| &table.columns).any(|column| matches!(column.ty.kind, Kind::Json));
        if has_json && LongNumbers::may_be_in(&self.tape) {
            tree::decode(shape, &self.tape, &self.key).iter().for_each(|root| visit(root, &mut found));
        }
        found
    }
}

pub(crate) struct Assembler {
    shape: &'static Shape,
    tables: Vec<Rows>,
}

/// The rows of one table, already encoded, so that assembling them is copying bytes.
struct Rows {
    width: usize,
    values: Writer,
    /// Where each value starts, and where the last one ends.
    bounds: Vec<usize>,
}

impl Rows {
    fn len(&self) -> usize {
        (self.bounds.len() - 1) / self.width
    }

    #[inline]
    fn bytes(&self, row: usize, columns: Range<usize>) -> &[u8] {
        let first = row * self.width;
        &self.values.tape()[self.bounds[first + columns.start]..self.bounds[first + columns.end]]
    }

    #[inline]
    fn value(&self, row: usize, column: usize) -> Value<'_> {
        Reader::new(self.bytes(row, column..column + 1), 0).value()
    }

    fn values(&self, row: usize, columns: impl Iterator<Item = usize>) -> Vec<Value<'_>> {
        columns.map(|column| self.value(row, column)).collect()
    }
}

/// The rows of a child table under each link, in the order of the collection.
type Families<'a> = HashMap<Vec<Value<'a>>, Vec<usize>>;

/// What an aggregate's rows have beside its tape. All of it goes by the declared links.
#[derive(Default)]
struct Beside {
    numbers: RowNumbers,
    links: HashMap<(usize, Key), Option<Key>>,
}

impl Assembler {
    pub fn new(shape: &'static Shape) -> Self {
        let rows = |width| {
            let mut bounds = Vec::with_capacity(96);
            bounds.push(0);
            Rows { width, values: Writer::default(), bounds }
        };
        Self { shape, tables: shape.tables.iter().map(|table| rows(table.columns.len())).collect() }
    }

    /// Adds the next value of a table. A row is all its columns in order.
    #[inline]
    pub fn push(&mut self, table: usize, value: &Value<'_>) {
        let rows = &mut self.tables[table];
        rows.values.push(value);
        rows.bounds.push(rows.values.tape().len());
    }

    /// A value of the row that was pushed last.
    pub fn last(&self, table: usize, column: usize) -> Value<'_> {
        self.tables[table].value(self.rows_in(table) - 1, column)
    }

    pub fn rows_in(&self, table: usize) -> usize {
        self.tables[table].len()
    }

    /// The id of the aggregate that a complete row belongs to, if it can be told.
    pub fn owner(&self, mut index: usize, mut row: usize) -> Option<Key> {
        while let Some(parent) = self.shape.tables[index].parent {
            let link = &self.shape.tables[index].link;
            let wanted = self.tables[index].values(row, 0..link.len());
            let rows = &self.tables[parent];
            row = (0..rows.len()).find(|&row| rows.values(row, link.iter().copied()) == wanted)?;
            index = parent;
        }
        Some(self.key(row)).filter(|key| !key.iter().any(Value::is_null))
    }

    /// The aggregates, in the order in which their roots arrived.
    pub fn finish(&self) -> Result<Vec<Stored>> {
        let families: Vec<_> = (0..self.tables.len()).map(|table| self.families(table)).collect();
        self.refuse_shared_rows(&families)?;
        let mut writer = Writer::default();
        let aggregates = (0..self.tables[0].len()).map(|row| {
            let key = self.key(row);
            let mut beside = Beside::default();
            writer.clear();
            self.write((0, row), &[], &families, &mut writer, &mut beside);
            let Beside { mut numbers, links } = beside;
            if self.shape.relinked.is_some() {
                numbers.set_links(Links { shape: self.shape, real: links });
            }
            let version = match self.shape.guard {
                Guard::Version => self.shape.read_version(self.tables[0].value(row, self.shape.version()), &key)?,
                Guard::Values => digest(writer.tape(), &numbers),
            };
            Ok(Stored { numbers, ..Stored::new(key, version, writer.tape().into()) })
        });
        aggregates.collect()
    }

    /// Those of the roots that have arrived.
    pub fn keys(&self) -> Vec<Key> {
        (0..self.rows_in(0)).map(|row| self.key(row)).collect()
    }

    fn key(&self, row: usize) -> Key {
        self.shape.root().key.iter().map(|&column| self.tables[0].value(row, column)).collect()
    }

    fn families(&self, index: usize) -> Families<'_> {
        let (table, rows) = (&self.shape.tables[index], &self.tables[index]);
        let mut families = Families::new();
        if table.parent.is_none() {
            return families;
        }
        // Siblings mostly arrive together, so a whole run costs one look-up.
        let link = 0..table.link.len();
        let mut start = 0;
        while start < rows.len() {
            let bytes = rows.bytes(start, link.clone());
            let end = (start..rows.len()).find(|&row| rows.bytes(row, link.clone()) != bytes).unwrap_or(rows.len());
            families.entry(rows.values(start, link.clone())).or_default().extend(start..end);
            start = end;
        }
        let ties = if table.position.is_some() { 0..table.columns.len() } else { 0..0 };
        let order: Vec<usize> = table.position.into_iter().chain(table.key.iter().copied()).chain(ties).collect();
        for family in families.values_mut() {
            let lead = |&row: &usize| order.first().map(|&column| rows.value(row, column));
            if family.iter().map(lead).is_sorted_by(|a, b| a < b) {
                continue;
            }
            family.sort_by(|&a, &b| {
                let mut by_column = order.iter().map(|&column| rows.value(a, column).cmp(&rows.value(b, column)));
                by_column.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
            });
        }
        families
    }

    /// A row comes once for each owner that points at it. A lenient collation may have joined it to an unequal pointer.
    fn refuse_shared_rows(&self, families: &[Families<'_>]) -> Result<()> {
        for (index, table) in self.shape.tables.iter().enumerate().filter(|(_, table)| table.is_pointed_at()) {
            if let Some(rows) = families[index].values().find(|rows| rows.len() > 1) {
                let key = self.owner(index, rows[0]).unwrap_or_else(|| self.key(0));
                return Err(self.shape.shared_row(&key, table));
            }
            let owners = &self.tables[table.parent.unwrap_or(0)];
            let pointers = HashSet::<_>::from_iter((0..owners.len()).map(|row| owners.value(row, table.link[0])));
            if let Some(key) = families[index].keys().find(|key| !pointers.contains(&key[0])) {
                let reason = format!("its owner spells the id of this row of \"{}\" in another way", table.name);
                let error = ValueError::new(reason);
                return Err(self.shape.value_error(index, 0, Some(&key.iter().cloned().collect()), error));
            }
        }
        Ok(())
    }

    /// Some columns of the declared shape, for a row that has this link there.
    fn declared<'s>(&'s self, (index, row): (usize, usize), link: &[Value<'s>], columns: &[usize]) -> Vec<Value<'s>> {
        let own = |column: usize| self.shape.column_for(index, column).map(|at| self.tables[index].value(row, at));
        columns.iter().map(|&column| link.get(column).cloned().or_else(|| own(column)).unwrap_or_default()).collect()
    }

    fn write<'s>(
        &'s self,
        (index, row): (usize, usize),
        declared_link: &[Value<'s>],
        families: &[Families<'_>],
        writer: &mut Writer,
        beside: &mut Beside,
    ) {
        let (table, rows) = (&self.shape.tables[index], &self.tables[index]);
        if let Some(version) = table.version.and_then(|column| rows.value(row, column).as_int()) {
            let key = self.declared((index, row), declared_link, &self.shape.declared().tables[index].full_key());
            beside.numbers.set_version(index, key.into_iter().collect(), version);
        }
        for place in &table.places {
            match *place {
                Place::Column(column) => writer.splice(rows.bytes(row, column..column + 1)),
                Place::Children(nth) => {
                    let child = table.children[nth];
                    let mut link = rows.values(row, self.shape.tables[child].link.iter().copied());
                    let family = families[child].get(&link).map_or(&[][..], Vec::as_slice);
                    if let Some(relinked) = &self.shape.relinked {
                        let declared =
                            self.declared((index, row), declared_link, &relinked.declared.tables[child].link);
                        let real = std::mem::replace(&mut link, declared).into_iter().collect();
                        let entry = beside.links.entry((child, link.iter().cloned().collect()));
                        entry.and_modify(|twin| *twin = None).or_insert(Some(real));
                    }
                    if let Some(stored) = self.irregular(child, family) {
                        beside.numbers.set_positions(child, link.iter().cloned().collect(), stored);
                    }
                    let Ok(()) = writer.list(family.iter(), |&row, writer| {
                        self.write((child, row), &link, families, writer, beside);
                        Ok::<_, std::convert::Infallible>(())
                    });
                }
            }
        }
    }

    fn irregular(&self, index: usize, family: &[usize]) -> Option<Vec<Value<'static>>> {
        let table = &self.shape.tables[index];
        let column = table.position?;
        let stored = || family.iter().map(|&row| self.tables[index].value(row, column));
        let regular = stored().zip(table.first_position..).all(|(stored, expected)| stored.as_int() == Some(expected));
        (!regular).then(|| stored().map(Value::into_owned).collect())
    }
}
