//! Loads whole aggregates: the root and all its children in one statement, and so from one
//! committed state at any isolation.
//!
//! Each table is a branch of a `UNION ALL`, so collections never multiply. The first result column
//! says which table a row is from. The tables share the others where their types agree.

use super::Dialect;
use super::driver::Row;
use super::rows::Rows;
use super::spelling::{self, Spellings};
use super::statement::Statement;
use crate::catalog::{Binding, BoundTable, ColumnDef, Storage, convert};
use crate::error::Result;
use crate::mapping::Key;
use crate::mapping::assemble::{Assembler, Stored};
use crate::value::{Value, ValueError};

/// The parts of an aggregate's query that are the same for every filter.
#[derive(Debug)]
pub(super) struct Select {
    branches: Vec<Branch>,
}

#[derive(Debug)]
struct Branch {
    /// `SELECT ... FROM ...`
    head: String,
    /// The table, and its columns, that hold the root's id.
    root_key: (usize, Vec<usize>),
    /// For each column, its place in the result.
    slots: Vec<usize>,
    /// For each column, whether its stored spelling must be remembered.
    spelled: Vec<bool>,
}

pub(super) fn alias(binding: &Binding, table: usize) -> String {
    if binding.tables.len() > 1 { format!("t{table}.") } else { String::new() }
}

impl Select {
    pub fn new(dialect: Dialect, binding: &Binding) -> Self {
        let tagged = usize::from(binding.tables.len() > 1);
        let mut types: Vec<String> = Vec::new();
        let mut slots = vec![Vec::new(); binding.tables.len()];
        for (index, slots) in slots.iter_mut().enumerate() {
            for (table, column) in sources(binding, index) {
                let wanted = result_type(dialect, binding.tables[table].column(column));
                let free = (0..types.len()).find(|slot| types[*slot] == wanted && !slots.contains(&(slot + tagged)));
                slots.push(tagged + free.unwrap_or(types.len()));
                types.extend(free.is_none().then_some(wanted));
            }
        }
        let branches =
            slots.into_iter().enumerate().map(|(index, slots)| Branch::new(dialect, binding, index, slots, &types));
        Self { branches: branches.collect() }
    }

    /// One statement for each chunk of the keys.
    pub fn by_keys<'a>(&self, dialect: Dialect, binding: &'a Binding, keys: &'a [Key]) -> Vec<Statement<'a>> {
        let statement = |chunk: Rows<'a>| {
            let mut sql = Statement::new(dialect, "");
            sql.each(&self.branches, " UNION ALL ", |sql, Branch { head, root_key: (table, columns), .. }| {
                let columns = columns.iter().map(|&column| binding.tables[*table].column(column));
                sql.push(head).push(" WHERE ").one_of(&alias(binding, *table), chunk.on(columns));
            });
            sql
        };
        key_chunks(dialect, &binding.tables[0], keys, self.branches.len()).into_iter().map(statement).collect()
    }

    pub fn loader<'a>(&'a self, binding: &'a Binding, spellings: &'a mut Spellings) -> Loader<'a> {
        Loader { select: self, binding, spellings, assembler: Assembler::new(binding.shape), fault: None }
    }
}

/// Whether a table's own link can be trusted to hold the root's id as the root spells it.
fn is_direct(binding: &Binding, index: usize) -> Option<Vec<usize>> {
    let (table, root) = (&binding.tables[index], &binding.tables[0]);
    let key = binding.shape.root_key_in(index)?;
    let is_faithful = |column: usize| !table.kind(column).is_text() || table.column(column).exact;
    let alike = |(&own, &roots): (&usize, &usize)| {
        std::mem::discriminant(&table.column(own).storage) == std::mem::discriminant(&root.column(roots).storage)
    };
    ((0..table.mapped.link.len()).all(is_faithful) && key.iter().zip(&root.mapped.key).all(alike)).then_some(key)
}

/// For each column of a table, where to read it. After a join, a link is read from the ancestor.
fn sources(binding: &Binding, index: usize) -> Vec<(usize, usize)> {
    let joined = is_direct(binding, index).is_none();
    let source = |mut column: usize| {
        let mut table = index;
        while let (true, Some(&above)) = (joined, binding.shape.tables[table].link.get(column)) {
            (table, column) = (binding.shape.tables[table].parent.unwrap_or(0), above);
        }
        (table, column)
    };
    (0..binding.tables[index].real.len()).map(source).collect()
}

impl Branch {
    fn new(dialect: Dialect, binding: &Binding, index: usize, slots: Vec<usize>, types: &[String]) -> Self {
        let tagged = usize::from(binding.tables.len() > 1);
        let sources = sources(binding, index);
        let mut sql = Statement::new(dialect, "SELECT ");
        if tagged > 0 {
            sql.number(index).push(", ");
        }
        sql.each(types.iter().zip(tagged..), ", ", |sql, (ty, slot)| match slots.iter().position(|&own| own == slot) {
            Some(column) => {
                let (table, column) = sources[column];
                sql.read(&alias(binding, table), binding.tables[table].column(column));
            }
            None if dialect == Dialect::Postgres => _ = sql.push("NULL::").push(ty),
            None => _ = sql.push("NULL"),
        });
        sql.push(" FROM ").table(&binding.tables[index].mapped.name);
        if tagged > 0 {
            sql.push(" AS t").number(index);
        }
        let root_key = is_direct(binding, index).map(|key| (index, key)).unwrap_or_else(|| {
            let mut child = index;
            while let Some(parent) = binding.shape.tables[child].parent {
                sql.push(" JOIN ")
                    .table(&binding.tables[parent].mapped.name)
                    .push(" AS t")
                    .number(parent)
                    .push(" ON ")
                    .linked(binding, child);
                child = parent;
            }
            (0, binding.shape.root().key.clone())
        });
        let table = &binding.tables[index];
        let is_spelled = |column| {
            table.full_key.contains(&column)
                && convert::has_spellings(table.kind(column), &table.column(column).storage)
        };
        Self { head: sql.sql, root_key, slots, spelled: (0..table.real.len()).map(is_spelled).collect() }
    }
}

impl Statement<'_> {
    /// The condition that joins a child table to its parent.
    pub fn linked(&mut self, binding: &Binding, child: usize) -> &mut Self {
        let table = &binding.tables[child];
        let parent = table.mapped.parent.unwrap_or(0);
        self.each(table.mapped.link.iter().enumerate(), " AND ", |sql, (own, &above)| {
            sql.column(&alias(binding, child), table.column(own))
                .push(" = ")
                .column(&alias(binding, parent), binding.tables[parent].column(above));
        })
    }

    /// A column in a form that the driver can read.
    pub fn read(&mut self, alias: &str, column: &ColumnDef) -> &mut Self {
        match (self.dialect, &column.storage) {
            // A cast to text is not always the text form: for `inet` it adds a netmask.
            (Dialect::Postgres, Storage::Other) => self
                .push("CASE WHEN num_nulls(")
                .column(alias, column)
                .push(") = 0 THEN concat(")
                .column(alias, column)
                .push(") END"),
            (Dialect::Postgres, storage) if column.cast.is_some() && postgres_type(storage).starts_with("text") => {
                let is_money = column.cast.as_deref() == Some("numeric::money");
                self.column(alias, column)
                    .push(if is_money { "::numeric::" } else { "::" })
                    .push(&postgres_type(storage))
            }
            (Dialect::Mariadb, Storage::Integer(_)) if column.declared.starts_with("bit") => {
                self.column(alias, column).push(" + 0")
            }
            _ => self.column(alias, column),
        }
    }
}

/// Columns can share a place in the result if this is the same for them.
fn result_type(dialect: Dialect, column: &ColumnDef) -> String {
    match dialect {
        Dialect::Sqlite => String::new(),
        Dialect::Postgres => {
            postgres_type(&column.storage)
                + &column.collation.as_ref().map(|name| format!(" COLLATE {name}")).unwrap_or_default()
        }
        Dialect::Mariadb => format!("{} {:?}", column.declared, column.collation),
    }
}

fn postgres_type(storage: &Storage) -> String {
    let name = match storage {
        Storage::Array(element) => return postgres_type(element) + "[]",
        Storage::Bool => "bool",
        Storage::Integer(range) if *range.end() <= i16::MAX.into() => "int2",
        Storage::Integer(range) if *range.end() <= i32::MAX.into() => "int4",
        Storage::Integer(_) => "int8",
        Storage::Float { single: true, .. } => "float4",
        Storage::Float { .. } => "float8",
        Storage::Bytes { .. } => "bytea",
        Storage::Uuid => "uuid",
        Storage::Date => "date",
        Storage::Time { .. } => "time",
        Storage::Timestamp { zoned: true, .. } => "timestamptz",
        Storage::Timestamp { .. } => "timestamp",
        _ => "text",
    };
    name.to_owned()
}

/// The keys in every likely spelling, in chunks that can be bound `times` in one statement. A key
/// that the columns cannot hold is left out, since no row has it.
pub(super) fn key_chunks<'a>(dialect: Dialect, root: &'a BoundTable, keys: &'a [Key], times: usize) -> Vec<Rows<'a>> {
    let columns = &root.mapped.key;
    let limit = dialect.rows_per_statement(columns.len() * times);
    let empty = Rows::new(columns.iter().map(|&column| root.column(column)));
    let mut chunks: Vec<Rows<'a>> = Vec::new();
    for key in keys {
        let mut spellings = vec![Vec::new()];
        for (&column, value) in columns.iter().zip(key.iter()) {
            let real = root.column(column);
            let ours = spelling::ours(root, column, value).ok();
            let is_too_wide = |ours: &Value<'_>| {
                matches!((ours, &real.storage), (Value::Decimal(_), Storage::Integer(_)))
                    && convert::admit(ours, real).is_err()
            };
            let parts =
                ours.filter(|ours| !is_too_wide(ours)).map_or_else(Vec::new, |ours| spelling::candidates(value, ours));
            spellings = spellings
                .iter()
                .flat_map(|start: &Vec<_>| parts.iter().map(|part| [&start[..], std::slice::from_ref(part)].concat()))
                .collect();
        }
        // All spellings of a key stay in one chunk, so that its children come with it.
        if !spellings.is_empty() && chunks.last().is_none_or(|chunk| chunk.len() + spellings.len() > limit) {
            chunks.push(empty.clone());
        }
        if let Some(chunk) = chunks.last_mut() {
            chunk.values.extend(spellings.into_iter().flatten());
        }
    }
    chunks.into_iter().map(|chunk| chunk.padded(dialect)).collect()
}

/// Turns the rows of a `Select` into aggregates.
pub(super) struct Loader<'a> {
    select: &'a Select,
    binding: &'a Binding,
    spellings: &'a mut Spellings,
    assembler: Assembler,
    /// The first value that could not be read: its table, row and column. Reading goes on, since
    /// the row that tells whose it is may be yet to come.
    fault: Option<(usize, usize, usize, ValueError)>,
}

impl Loader<'_> {
    pub fn push(&mut self, row: &dyn Row) {
        let mut index = 0;
        if self.select.branches.len() > 1 {
            row.read(0, &mut |tag| index = tag.ok().and_then(|tag| tag.as_int()).unwrap_or(0) as usize);
        }
        let (branch, table) = (&self.select.branches[index], &self.binding.tables[index]);
        for (column, &slot) in branch.slots.iter().enumerate() {
            row.read(slot, &mut |raw| {
                let stored = raw.as_ref().ok().filter(|_| branch.spelled[column]).cloned();
                match raw.and_then(|raw| convert::decode(raw, table.kind(column), &table.column(column).storage)) {
                    Ok(value) => {
                        if let Some(stored) = stored {
                            self.spellings.note(table, column, &value, &stored);
                        }
                        self.assembler.push(index, &value);
                    }
                    Err(error) => {
                        self.fault.get_or_insert((index, self.assembler.rows_in(index), column, error));
                        self.assembler.push(index, &Value::Null);
                    }
                }
            });
        }
    }

    pub fn finish(self) -> Result<Vec<Stored>> {
        match self.fault {
            None => self.assembler.finish(),
            Some((table, row, column, error)) => {
                Err(self.binding.shape.value_error(table, column, self.assembler.owner(table, row).as_ref(), error))
            }
        }
    }
}
