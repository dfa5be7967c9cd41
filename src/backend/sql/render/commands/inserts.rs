//! Inserts, and how they give the keys that the database makes.

use std::collections::HashSet;

use super::{ANY, Command, Script, is_uncounted};
use crate::backend::sql::render::statement::Statement;
use crate::catalog::{BoundTable, ColumnDef, ColumnType, Filled};
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::plan::Write;
use crate::value::Kind;

impl<'a> Script<'a, '_> {
    /// `INSERT INTO t (a, b) `
    pub(super) fn insert_into(&self, table: &BoundTable, columns: &[&ColumnDef]) -> Statement<'a> {
        let mut sql = self.sql(if table.def.hides_conflicts { "INSERT OR ABORT INTO " } else { "INSERT INTO " });
        sql.table(&table.mapped.name)
            .push(" (")
            .each(columns, ", ", |sql, column| _ = sql.column("", column))
            .push(") ");
        if columns.iter().any(|column| column.filled == Filled::Identity) {
            sql.push("OVERRIDING SYSTEM VALUE ");
        }
        sql
    }

    /// `is_joined` if it is to be a part of a larger statement.
    pub(super) fn insert(&mut self, writes: &'a [Write<'a>], is_joined: bool) -> Result<()> {
        let Write { table, change, .. } = writes[0];
        table.check_insertable(change.shape)?;
        let (sent, made) = (table.inserted(change), writes[0].made_keys());
        if sent.is_empty() {
            let problem = format!(
                "{}: a new row of \"{}\" needs a field that is not generated.",
                table.mapped.path, table.mapped.name
            );
            return Err(Error::Mapping { aggregate: change.shape.name, problems: vec![problem] });
        }
        // `RETURNING` does not show what a later trigger sets, and a view or a rule may give nothing.
        if made.is_empty()
            || ((is_joined || table.def.triggers.insert || table.def.is_view) && is_findable(&writes[0], &made))
        {
            return self.insert_rows(writes, &sent, None);
        }
        if is_joined {
            return Err(Error::NoWriteOrder { rows: writes.iter().map(Write::describe).collect() });
        }
        // No database promises the order of what it returns, so a statement takes only rows that can be told apart.
        let telling = if table.full_key.iter().any(|column| made.contains(column)) { &sent } else { &table.full_key };
        let telling = Vec::from_iter(telling.iter().copied().filter(|&column| returns_as_sent(table, column)));
        let (mut rest, mut seen) = (writes, HashSet::new());
        while !rest.is_empty() {
            seen.clear();
            let count = rest.iter().take_while(|write| seen.insert(Key::pick(&write.after, &telling))).count();
            self.insert_rows(rest.split_off(..count).unwrap_or_default(), &sent, Some(&telling))?;
        }
        Ok(())
    }

    /// With `telling`, it returns those columns and then the keys that it makes.
    fn insert_rows(&mut self, writes: &'a [Write<'a>], sent: &[usize], telling: Option<&[usize]>) -> Result<()> {
        let (Write { table, change, .. }, capabilities) = (&writes[0], self.syntax.capabilities());
        for (range, rows) in
            self.rows(writes, table, sent, &[])?.chunks(capabilities.rows_per_statement(sent.len()), &table.def)
        {
            let mut sql = self.insert_into(table, &rows.columns);
            let values_at = (!capabilities.binds_arrays || rows.len() == 1).then_some(sql.sql.len());
            match values_at {
                Some(_) => sql.push("VALUES ").tuples(rows),
                None => sql.select_from(rows),
            };
            let returning = telling.map(|telling| if range.len() > 1 { telling.to_vec() } else { Vec::new() });
            if let Some(telling) = &returning {
                let columns = telling.iter().copied().chain(writes[0].made_keys());
                sql.push(" RETURNING ").each(columns, ", ", |sql, column| _ = sql.read("", table.column(column)));
            }
            // A trigger that routes a row to another table counts it as skipped.
            let is_uncounted = table.def.routes_inserts
                || is_uncounted(capabilities, table)
                || (table.def.triggers.insert && change.shape.role.is_queue());
            let expect = if is_uncounted { ANY } else { range.len()..=usize::MAX };
            self.commands.push(Command { values_at, returning, ..Command::new(sql, &writes[range], expect) });
        }
        Ok(())
    }
}

/// Whether a load of its aggregate can pick the row out as soon as it is inserted.
fn is_findable(write: &Write<'_>, made: &[usize]) -> bool {
    let tables = &write.change.shape.tables;
    let mut lineage = std::iter::successors(Some(write.index), |&at| tables[at].parent);
    !write.table.full_key.iter().any(|column| made.contains(column)) && !lineage.any(|at| tables[at].is_pointed_at())
}

fn returns_as_sent(table: &BoundTable, column: usize) -> bool {
    let real = table.column(column);
    let is_exact = match table.kind(column) {
        Kind::Bool | Kind::Uuid | Kind::Date => true,
        Kind::Int { .. } => matches!(real.column_type, ColumnType::Integer(_)),
        Kind::Text | Kind::Label(_) => {
            matches!(real.column_type, ColumnType::Text(_) | ColumnType::Enum(_)) && !real.is_padded()
        }
        _ => false,
    };
    is_exact && !table.def.triggers.insert
}
