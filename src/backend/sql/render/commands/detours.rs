//! The statements that only a cycle among rows calls for.

use super::{ANY, Command, Joins, Script};
use crate::backend::sql::render::key_encodings::Use;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::render::syntax::Syntax;
use crate::catalog::{BoundTable, ColumnDef, Filled};
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::plan::{Source, Write};

/// Each constraint is given with its table.
pub fn set_constraints(
    syntax: &'static dyn Syntax,
    constraints: &[(&BoundTable, &str)],
    mode: &str,
) -> Statement<'static> {
    let mut sql = Statement::new(syntax, "SET CONSTRAINTS ").once();
    sql.each(constraints, ", ", |sql, (table, name)| {
        sql.table(&TableName { schema: table.mapped.name.schema.clone(), name: (*name).to_owned() });
    });
    sql.push(" ").push(mode);
    sql
}

impl<'a> Script<'a, '_> {
    pub(crate) fn defer(&mut self, constraints: &[(&BoundTable, &str)], mode: &str) {
        if !constraints.is_empty() {
            self.add(set_constraints(self.syntax, constraints, mode), &[], ANY);
        }
    }

    pub(crate) fn defer_all(&mut self) {
        if let Some([start, _]) = self.syntax.capabilities().deferring_all_keys {
            self.add(self.sql(start).once(), &[], ANY);
        }
    }

    /// Makes the last commands the parts of one statement, at whose end the foreign keys are checked.
    pub(crate) fn join_from(&mut self, first: usize) {
        let (mut sql, commands) = (self.sql("WITH ").once(), &mut self.commands[first..]);
        if commands.len() < 2 {
            return;
        }
        sql.each(commands.iter().zip(1..), ",\n  ", |sql, (Command { statement, .. }, number)| {
            sql.push("w").number(number).push(" AS (").append(statement, 0..statement.sql.len()).push(" RETURNING 1)");
        });
        sql.push("\n  SELECT ").each(1..=commands.len(), ", ", |sql, number| {
            sql.push("(SELECT count(*) FROM w").number(number).push(")");
        });
        commands.iter_mut().for_each(|command| command.parts = 0);
        (commands[0].statement, commands[0].parts) = (sql, commands.len());
    }

    /// If no value is free, it finds no row. Under a trigger, MariaDB would let a NULL pass as a 0.
    pub(crate) fn spare(&mut self, writes: &'a [Write<'a>], source: &'a Source<'a>, along: &[usize]) -> Result<()> {
        let Write { table, set, by, .. } = &writes[0];
        let (real, free) = (table.column(set[0]), self.free_value(&writes[0], source, along)?);
        let mut sql = self.sql("UPDATE ").once();
        sql.table(&table.mapped.name).push(" SET ").column("", real).push(" = ").append(&free, 0..free.sql.len());
        sql.push(" WHERE ").one_of("", self.rows(writes, table, &[], by)?);
        sql.push(" AND ").append(&free, 0..free.sql.len()).push(" IS NOT NULL");
        self.add(sql, writes, 1..=1);
        Ok(())
    }

    fn free_value(&self, write: &'a Write<'a>, source: &'a Source<'a>, along: &[usize]) -> Result<Statement<'a>> {
        let (table, name, column) = (write.table, &write.table.mapped.name, write.set[0]);
        // A subquery on the updated table counts as a join, unless its result is a table of its own.
        let [start, end] = match self.joins {
            Joins::Allowed => ["(", ")"],
            Joins::Denied => ["(SELECT f.c FROM (", ") AS f)"],
        };
        let (real, mut sql) = (table.column(column), self.sql(start));
        sql.push("SELECT s.c FROM (");
        match source {
            Source::Referenced(key) => {
                sql.push("SELECT r.").name(&key.target_columns[0]).push(" AS c FROM ").table(&key.target).push(" AS r");
            }
            Source::Among(values) => {
                let values = values
                    .iter()
                    .map(|value| self.encode(write, column, value, Use::Store))
                    .collect::<Result<Vec<_>>>()?;
                sql.each(values, " UNION ALL ", |sql, value| _ = sql.push("SELECT ").bind(value, real).push(" AS c"));
            }
        }
        sql.push(") AS s WHERE s.c IS NOT NULL AND NOT EXISTS (SELECT 1 FROM ")
            .table(name)
            .push(" AS o WHERE ")
            .column("o.", real)
            .push(" = s.c");
        for &other in along {
            let value = self.encode(write, other, &write.before[other], Use::Find)?;
            sql.push(" AND ").equals("o.", &[table.column(other)], [value], "");
        }
        sql.push(") LIMIT 1").push(end);
        Ok(sql)
    }

    /// Whether the table had none yet.
    pub(crate) fn note_stash(&mut self, table: &'a BoundTable) -> bool {
        let is_new = !self.stashes.iter().any(|known| std::ptr::eq(*known, table));
        self.stashes.extend(is_new.then_some(table));
        is_new
    }

    pub(crate) fn stash(&mut self, writes: &'a [Write<'a>]) -> Result<()> {
        let Write { table, by, .. } = &writes[0];
        let mut select = self.sql(" SELECT ");
        let columns = table.full_key.iter().map(|&column| table.column(column)).chain(unmapped(table));
        select
            .each(columns, ", ", |sql, column| _ = sql.column("", column))
            .push(" FROM ")
            .table(&table.mapped.name)
            .push(" WHERE ");

        if self.note_stash(table) {
            let mut sql = self.sql(self.syntax.capabilities().create_temporary_table).once();
            self.stash_of(table, sql.push(" ")).push(" AS").push(&select.sql).push("1 = 0");
            self.add(sql, &[], ANY);
        }
        for (range, rows) in self
            .rows(writes, table, &[], by)?
            .chunks(self.syntax.capabilities().rows_per_statement(by.len()), &table.def)
        {
            let mut sql = self.sql("INSERT INTO ").once();
            self.stash_of(table, &mut sql).push(&select.sql).one_of("", rows);
            self.add(sql, &writes[range.clone()], range.len()..=range.len());
        }
        self.delete(writes)
    }

    pub(crate) fn restore(&mut self, writes: &'a [Write<'a>]) -> Result<()> {
        let Write { table, by, .. } = &writes[0];
        let all = table.inserted(writes[0].change);
        for one in writes.chunks(1) {
            let row = self.rows(one, table, &all, &[])?;
            let columns: Vec<_> = row.columns.iter().copied().chain(unmapped(table)).collect();
            let mut sql = self.insert_into(table, &columns).once();
            sql.push("SELECT ")
                .each(row.columns.iter().zip(row.values), ", ", |sql, (column, value)| _ = sql.bind(value, column));
            unmapped(table).for_each(|column| _ = sql.push(", ").column("", column));
            let key = by
                .iter()
                .map(|&column| self.encode(&one[0], column, &one[0].after[column], Use::Find))
                .collect::<Result<Vec<_>>>()?;
            self.stash_of(table, sql.push(" FROM ")).push(" WHERE ");
            sql.each(by.iter().zip(key), " AND ", |sql, (&column, value)| {
                let real = table.column(column);
                sql.equals("", &[real], [value], "");
                if let (false, Some(collation)) = (sql.capabilities.copies_keep_collations, &real.collation) {
                    sql.push(" COLLATE ").name(collation);
                }
            });
            self.add(sql, one, 1..=1);
        }
        Ok(())
    }

    pub(crate) fn drop_stashes(&mut self) {
        for table in self.stashes.clone() {
            let mut sql = self.sql(self.syntax.capabilities().drop_temporary_table).once();
            self.stash_of(table, sql.push(" "));
            self.add(sql, &[], ANY);
        }
    }

    fn stash_of<'s>(&self, table: &BoundTable, sql: &'s mut Statement<'a>) -> &'s mut Statement<'a> {
        sql.push("uow_stash_").number(self.stashes.iter().take_while(|known| !std::ptr::eq(**known, table)).count())
    }
}

fn unmapped(table: &BoundTable) -> impl Iterator<Item = &ColumnDef> {
    let columns = table.def.columns.iter().zip(&table.mapped_to);
    columns
        .filter(|(column, to)| to.is_none() && !matches!(column.filled, Filled::Computed(_)))
        .map(|(column, _)| column)
}
