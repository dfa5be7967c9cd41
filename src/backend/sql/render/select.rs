//! Loads whole aggregates: the root and all its children in one statement, and so from one
//! committed state at any isolation.
//!
//! Each table is a branch of a `UNION ALL`, so collections never multiply. The first result column
//! says which table a row is from. The tables share the others where their types agree.

use std::ops::Range;

use super::bound_schema::BoundSchema;
use super::conditions::Conditions;
use super::key_encodings;
use super::rows::Rows;
use super::statement::Statement;
use super::syntax::Syntax;
use crate::catalog::convert::variety::Variety;
use crate::catalog::{Binding, ColumnDef};
use crate::error::Result;
use crate::mapping::Key;
use crate::spec::Query;
use crate::value::Value;

/// The parts of an aggregate's query that are the same for every filter.
#[derive(Debug)]
pub(crate) struct Select {
    branches: Vec<Branch>,
}

#[derive(Debug)]
struct Branch {
    /// `SELECT ...`
    columns: String,
    /// ` FROM ...`
    from: String,
    /// The shared tables among those.
    shared: Vec<usize>,
    /// The table, and its columns, that hold the root's id.
    root_key: (usize, Vec<usize>),
    /// For each column, its place in the result.
    slots: Vec<usize>,
}

pub(crate) fn alias(table: usize) -> String {
    format!("t{table}.")
}

impl Select {
    pub fn new(syntax: &'static dyn Syntax, binding: &Binding) -> Self {
        let tagged = usize::from(binding.tables.len() > 1);
        let mut types: Vec<String> = Vec::new();
        let mut slots = vec![Vec::new(); binding.tables.len()];
        for (index, slots) in slots.iter_mut().enumerate() {
            for (table, column) in sources(binding, index) {
                let wanted = syntax.result_type(binding.tables[table].column(column));
                let free = (0..types.len()).find(|slot| types[*slot] == wanted && !slots.contains(&(slot + tagged)));
                slots.push(tagged + free.unwrap_or(types.len()));
                types.extend(free.is_none().then_some(wanted));
            }
        }
        let branches =
            slots.into_iter().enumerate().map(|(index, slots)| Branch::new(syntax, binding, index, slots, &types));
        Self { branches: branches.collect() }
    }

    pub fn slots(&self, table: usize) -> &[usize] {
        &self.branches[table].slots
    }

    /// One statement for each chunk of the keys.
    pub fn by_keys<'a>(
        &self,
        syntax: &'static dyn Syntax,
        schema: &'a BoundSchema,
        keys: &'a [Key],
    ) -> Vec<Statement<'a>> {
        self.of_tables(0..self.branches.len(), syntax, schema, keys)
    }

    /// As `by_keys`, for the rows of only some tables.
    pub fn of_tables<'a>(
        &self,
        tables: Range<usize>,
        syntax: &'static dyn Syntax,
        schema: &'a BoundSchema,
        keys: &[Key],
    ) -> Vec<Statement<'a>> {
        let (binding, branches) = (&*schema.binding, &self.branches[tables]);
        let statement = |chunk: Rows<'a>| {
            let (mut sql, chunk) = (Statement::new(syntax, ""), chunk.padded(syntax.capabilities()));
            sql.each(branches, " UNION ALL ", |sql, branch| {
                let Branch { columns, from, root_key: (table, key), .. } = branch;
                let key = key.iter().map(|&column| binding.tables[*table].column(column));
                let alias = alias(*table);
                sql.push(columns).push(from).push(" WHERE ");
                if sql.capabilities.replans_for_bare_parameters && *table > 0 && chunk.len() == 1 {
                    sql.each(key.zip(&chunk.values), " AND ", |sql, (column, value)| {
                        sql.column(&alias, column).push(" = +").bind(value.clone(), column);
                    });
                } else {
                    sql.one_of(&alias, chunk.on(key));
                }
                branch.and_constants(sql, binding);
            });
            sql
        };
        let limit = syntax.capabilities().rows_per_statement(binding.shape.root().key.len() * branches.len());
        key_chunks(schema, keys, limit).into_iter().map(statement).collect()
    }

    /// `SELECT …` for the root's part of the result.
    pub fn root_columns(&self) -> &str {
        &self.branches[0].columns
    }

    /// With children, the ids of the window are found once, as `uow_roots`. A union has no order,
    /// so each root brings its rank in a last column.
    pub fn by_query<'a>(
        &self,
        syntax: &'static dyn Syntax,
        schema: &'a BoundSchema,
        query: &Query,
    ) -> Result<Statement<'a>> {
        let (binding, mut sql) = (&*schema.binding, Statement::new(syntax, ""));
        if let [only] = &self.branches[..] {
            return Conditions::new(schema, sql.push(&only.columns)).window(query).map(|()| sql);
        }
        let root = &binding.tables[0];
        let ids = |sql: &mut Statement<'a>| {
            _ = sql.each(0..root.full_key.len(), ", ", |sql, part| _ = sql.push("k").number(part))
        };
        ids(sql.push("WITH uow_roots AS (SELECT "));
        let mut conditions = Conditions::new(schema, sql.push(", row_number() OVER ("));
        for (index, key) in query.order.keys.iter().enumerate() {
            conditions.sql.push(if index == 0 { "ORDER BY s" } else { ", s" }).number(index);
            conditions.direction(key);
        }
        conditions.sql.push(") AS n FROM (SELECT ").each(
            root.full_key.iter().enumerate(),
            ", ",
            |sql, (part, &column)| {
                sql.column("t0.", root.column(column)).push(" AS k").number(part);
            },
        );
        for (index, key) in query.order.keys.iter().enumerate() {
            conditions.sql.push(", ");
            conditions.sort_value(&query.order, key)?;
            conditions.sql.push(" AS s").number(index);
        }
        conditions.window(query)?;
        sql.push(") AS w) ").each(self.branches.iter().enumerate(), " UNION ALL ", |sql, (index, branch)| {
            let (table, key) = (branch.root_key.0, &branch.root_key.1);
            let key = key.iter().map(|&column| binding.tables[table].column(column));
            sql.push(&branch.columns).push(if index == 0 { ", r.n" } else { ", 0" }).push(&branch.from);
            if index == 0 {
                sql.push(" JOIN uow_roots AS r ON ").each(key.enumerate(), " AND ", |sql, (part, column)| {
                    _ = sql.column("t0.", column).push(" = r.k").number(part)
                });
            } else {
                ids(sql
                    .push(" WHERE (")
                    .each(key, ", ", |sql, column| _ = sql.column(&alias(table), column))
                    .push(") IN (SELECT "));
                branch.and_constants(sql.push(" FROM uow_roots)"), binding);
            }
        });
        Ok(sql)
    }
}

/// A table, and all above it.
fn lineage(binding: &Binding, index: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(index), |&at| binding.shape.tables[at].parent)
}

/// Whether a table's own link can be trusted to hold the root's id as the root encodes it.
fn is_direct(binding: &Binding, index: usize) -> Option<Vec<usize>> {
    let (table, root) = (&binding.tables[index], &binding.tables[0]);
    let key = binding.shape.root_key_in(index)?;
    let is_faithful = |column: usize| !table.kind(column).is_text() || table.column(column).exact;
    let alike = |(&own, &roots): (&usize, &usize)| {
        std::mem::discriminant(&table.column(own).column_type)
            == std::mem::discriminant(&root.column(roots).column_type)
    };
    let is_plain =
        |at: usize| binding.tables[at].has_plain_link() && (at == index || binding.tables[at].constants.is_empty());
    let has_plain_links = lineage(binding, index).all(is_plain);
    (has_plain_links && (0..table.mapped.link.len()).all(is_faithful) && key.iter().zip(&root.mapped.key).all(alike))
        .then_some(key)
}

/// For each column of a table, where to read it. After a join, a link is read from the ancestor.
fn sources(binding: &Binding, index: usize) -> Vec<(usize, usize)> {
    let joined = is_direct(binding, index).is_none();
    let source = |mut column: usize| {
        let mut table = index;
        while let (true, Some(above)) = (joined, binding.shape.tables[table].source_of(column)) {
            (table, column) = (binding.shape.tables[table].parent.unwrap_or(0), above);
        }
        (table, column)
    };
    (0..binding.tables[index].real.len()).map(source).collect()
}

impl Branch {
    fn new(syntax: &'static dyn Syntax, binding: &Binding, index: usize, slots: Vec<usize>, types: &[String]) -> Self {
        let tagged = usize::from(binding.tables.len() > 1);
        let sources = sources(binding, index);
        let mut sql = Statement::new(syntax, "SELECT ");
        if tagged > 0 {
            sql.number(index).push(", ");
        }
        sql.each(types.iter().zip(tagged..), ", ", |sql, (ty, slot)| match slots.iter().position(|&own| own == slot) {
            Some(column) => {
                let (table, column) = sources[column];
                sql.read(&alias(table), binding.tables[table].column(column));
            }
            None => syntax.null_of(sql, ty),
        });
        let columns = std::mem::take(&mut sql.sql);
        sql.push(" FROM ").table(&binding.tables[index].mapped.name).push(" AS t").number(index);
        let root_key = is_direct(binding, index).map(|key| (index, key)).unwrap_or_else(|| {
            let mut child = index;
            while let Some(parent) = binding.shape.tables[child].parent {
                sql.push(" JOIN ")
                    .table(&binding.tables[parent].mapped.name)
                    .push(" AS t")
                    .number(parent)
                    .push(" ON ")
                    .joined(binding, child);
                child = parent;
            }
            (0, binding.shape.root().key.clone())
        });
        let shared = lineage(binding, index).filter(|&table| !binding.tables[table].constants.is_empty()).collect();
        Self { columns, from: sql.sql, shared, root_key, slots }
    }

    fn and_constants(&self, sql: &mut Statement<'_>, binding: &Binding) {
        self.shared.iter().for_each(|&table| _ = sql.and_constants(&alias(table), &binding.tables[table]));
    }
}

impl Statement<'_> {
    /// A column in a form that the driver can read.
    pub fn read(&mut self, alias: &str, column: &ColumnDef) -> &mut Self {
        self.syntax.read(self, alias, column);
        self
    }
}

/// The keys in every likely encoding, in chunks of at most `limit` rows. A key that the columns
/// cannot hold is left out, since no row has it.
pub(crate) fn key_chunks<'a>(schema: &'a BoundSchema, keys: &[Key], limit: usize) -> Vec<Rows<'a>> {
    let (root, rare) = (&schema.binding.tables[0], schema.has_ids_in_other_encodings());
    let empty = Rows::new(root.full_key.iter().map(|&column| root.column(column)));
    let mut chunks: Vec<Rows<'a>> = Vec::new();
    let parts = |column: usize, value: &Value<'static>| {
        let ours = key_encodings::ours(root, column, value).ok().map(Value::into_owned);
        ours.map_or_else(Vec::new, |ours| {
            key_encodings::candidates(
                value,
                ours,
                root.column(column),
                if rare && root.key_has_encodings[column] { Variety::Rare } else { Variety::Usual },
            )
        })
    };
    for key in keys {
        // Row after row, each with one more column at every step.
        let mut encodings = parts(root.full_key[0], &key[0]);
        for (width, &column) in root.full_key.iter().enumerate().skip(1) {
            let ends = parts(column, &key[width]);
            let longer =
                encodings.chunks(width).flat_map(|start| ends.iter().flat_map(move |end| start.iter().chain([end])));
            encodings = longer.cloned().collect();
        }
        // All encodings of a key stay in one chunk, so that its children come with it.
        if !encodings.is_empty() && chunks.last().is_none_or(|chunk| chunk.len() + encodings.len() / key.len() > limit)
        {
            chunks.push(empty.clone());
        }
        if let Some(chunk) = chunks.last_mut() {
            chunk.values.extend(encodings);
        }
    }
    chunks
}
