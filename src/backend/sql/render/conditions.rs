//! Renders a filter as a `WHERE`.
//!
//! Negations are pushed down to the tests. There, a test of a nullable column gets `OR ... IS NULL`,
//! which is all it takes to turn SQL's three truth values into Rust's two.

mod columns;
pub(crate) mod comparison;
pub(crate) mod encoding;
mod spans;
mod window;

use std::ops::RangeInclusive;

use super::bound_schema::BoundSchema;
use super::select::{self, alias};
use super::statement::Statement;
use super::syntax::RowLock;
use crate::catalog::BoundTable;
use crate::error::{Error, Result};
use crate::spec::Filter;
use crate::value::Value;

/// A database may count each `AND` of a run as a level, and allow only 1,000. Longer runs are grouped.
const LONGEST_RUN: usize = 12;

pub(crate) struct Conditions<'a, 's> {
    schema: &'a BoundSchema,
    usage: Usage,
    accepts_any_order: bool,
    /// Whether the values at hand are a cursor's, and so are as the database has them.
    is_at_cursor: bool,
    pub sql: &'s mut Statement<'a>,
}

/// What becomes of the rows that match.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Usage {
    Read,
    Write,
    /// As `Write`. A filter on children locks them, so as to see their latest rows and not a snapshot's.
    LockingWrite,
}

/// Where a part of a filter stands.
#[derive(Clone, Copy)]
struct Position {
    /// The table whose rows it tests.
    table: usize,
    is_negated: bool,
    /// Whether an `AND` needs parentheses here.
    is_nested: bool,
}

impl Position {
    /// The whole condition on a table.
    fn top(table: usize) -> Self {
        Self { table, is_negated: false, is_nested: false }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Connective {
    And,
    Or,
}

impl<'a, 's> Conditions<'a, 's> {
    pub fn new(schema: &'a BoundSchema, sql: &'s mut Statement<'a>) -> Self {
        sql.is_query = true;
        Self { schema, usage: Usage::Read, accepts_any_order: false, is_at_cursor: false, sql }
    }

    pub fn used_for(self, usage: Usage) -> Self {
        Self { usage, ..self }
    }

    fn table(&self, index: usize) -> &'a BoundTable {
        &self.schema.binding.tables[index]
    }

    pub fn condition(&mut self, filter: &Filter) -> Result<()> {
        self.filter(Position::top(0), filter)
    }

    /// ` WHERE ...`, if the filter is not always true.
    pub fn restrict(&mut self, filter: &Filter) -> Result<()> {
        if *filter != Filter::Always(true) {
            self.sql.push(" WHERE ");
            self.condition(filter)?;
            for predicate in self.schema.predicates_of(self.sql.syntax, filter) {
                let start = self.sql.push(" AND ").sql.len();
                self.sql.push(predicate).literals.push(start..start + predicate.len());
            }
        }
        match self.sql.params.len() {
            count @ 32_000.. => Err(Error::usage(format!(
                "this specification has {count} separate values, which is too many. Use is_in for a list"
            ))),
            _ => Ok(()),
        }
    }

    fn filter(&mut self, at: Position, filter: &Filter) -> Result<()> {
        match filter {
            Filter::Always(answer) => self.sql.constant(*answer != at.is_negated),
            Filter::Refused(_) => self.sql.constant(false),
            Filter::Not(inner) => self.filter(Position { is_negated: !at.is_negated, ..at }, inner)?,
            Filter::Junction { all, parts } => {
                let connective = if *all != at.is_negated { Connective::And } else { Connective::Or };
                self.junction(at, &Vec::from_iter(parts), connective)?;
            }
            Filter::IsNull(column) => {
                self.column(at.table, *column).push(if at.is_negated { " IS NOT NULL" } else { " IS NULL" });
            }
            Filter::Count(child, inner, range) => self.count(at, *child, inner, range)?,
            Filter::Ids(keys) => match select::key_chunks(self.schema, keys, usize::MAX).pop() {
                None => self.sql.constant(at.is_negated),
                Some(rows) => {
                    let rows = rows.padded(self.sql.capabilities);
                    self.sql.push(if at.is_negated { "NOT (" } else { "(" }).one_of("t0.", rows).push(")");
                }
            },
            Filter::Compare(column, ..) | Filter::In(column, _) | Filter::Search(column, ..) if at.is_negated => {
                self.sql.push("(NOT (");
                self.test(at, *column, filter)?;
                self.sql.push(")");
                if self.table(at.table).may_be_null(*column) {
                    self.sql.push(" OR ");
                    self.column(at.table, *column).push(" IS NULL");
                }
                self.sql.push(")");
            }
            Filter::Compare(column, ..) | Filter::In(column, _) | Filter::Search(column, ..) => {
                self.test(at, *column, filter)?
            }
        }
        Ok(())
    }

    fn junction(&mut self, at: Position, parts: &[&Filter], connective: Connective) -> Result<()> {
        let inside = Position { is_nested: true, ..at };
        if let [only] = parts {
            return self.filter(inside, only);
        }
        let [open, between, close] = match connective {
            Connective::And if !at.is_nested => ["", " AND ", ""],
            Connective::And => ["(", " AND ", ")"],
            Connective::Or => ["(", " OR ", ")"],
        };
        self.sql.push(open);
        for (index, group) in parts.chunks(parts.len().div_ceil(LONGEST_RUN).max(1)).enumerate() {
            self.sql.push(if index == 0 { "" } else { between });
            self.junction(inside, group, connective)?;
        }
        self.sql.push(close);
        Ok(())
    }

    fn column(&mut self, table: usize, column: usize) -> &mut Statement<'a> {
        self.sql.column(&alias(table), self.table(table).column(column))
    }

    fn count(&mut self, at: Position, child: usize, inner: &Filter, range: &RangeInclusive<u64>) -> Result<()> {
        let exists = match (*range.start(), *range.end()) {
            (1, u64::MAX) => Some(!at.is_negated),
            (0, 0) => Some(at.is_negated),
            _ => None,
        };
        self.sql.push(match exists {
            Some(true) => "EXISTS (SELECT 1",
            Some(false) => "NOT EXISTS (SELECT 1",
            None => "(SELECT count(*)",
        });
        let binding = &self.schema.binding;
        self.sql.push(" FROM ").table(&binding.shape.tables[child].name).push(" AS t").number(child);
        self.sql.push(" WHERE ").linked(binding, child);
        if *inner != Filter::Always(true) {
            self.sql.push(" AND ");
            self.filter(Position::top(child), inner)?;
        }
        if self.usage == Usage::LockingWrite {
            self.sql.push(self.sql.syntax.lock_clause(RowLock::Share));
        }
        self.sql.push(")");
        if exists.is_none() {
            let [least, most] = [range.start(), range.end()].map(|&size| Value::integer(size.min(i64::MAX as u64)));
            self.sql
                .push(if at.is_negated { " NOT BETWEEN " } else { " BETWEEN " })
                .plain(least)
                .push(" AND ")
                .plain(most);
        }
        Ok(())
    }
}
