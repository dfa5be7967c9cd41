//! Renders a filter as a `WHERE` and an order as an `ORDER BY`.
//!
//! Negations are pushed down to the tests. There, a test of a nullable column gets `OR ... IS NULL`,
//! which is all it takes to turn SQL's three truth values into Rust's two.

mod basis;
mod search;
mod spans;

use self::basis::{Basis, Bound};
use super::rows::Rows;
use super::select::{self, alias};
use super::statement::Statement;
use super::syntax::RowLock;
use crate::backend::sql::schema::cache::BoundSchema;
use crate::catalog::convert::variety::Variety;
use crate::catalog::{BoundTable, ColumnType};
use crate::error::{Error, Result};
use crate::spec::{Filter, Op, Query, SortKey};
use crate::value::Value;

/// SQLite counts each `AND` of a run as a level, and allows 1,000. Longer runs are grouped.
const LONGEST_RUN: usize = 12;

pub(crate) struct Conditions<'a, 's> {
    schema: &'a BoundSchema,
    any_order: bool,
    /// Whether the values at hand are a cursor's, and so are as the database has them.
    is_at_cursor: bool,
    /// MariaDB: whether a filter on children reads their latest rows, and not those of a snapshot.
    pub locks_children: bool,
    /// Whether the rows that match are changed or deleted.
    pub is_for_writing: bool,
    /// Whether a write would reach a row that the test at hand overlooked.
    must_find_all: bool,
    pub sql: &'s mut Statement<'a>,
}

impl<'a, 's> Conditions<'a, 's> {
    pub fn new(schema: &'a BoundSchema, sql: &'s mut Statement<'a>) -> Self {
        sql.is_query = true;
        let [any_order, is_at_cursor, locks_children, is_for_writing, must_find_all] = [false; 5];
        Self { schema, any_order, is_at_cursor, locks_children, is_for_writing, must_find_all, sql }
    }

    fn table(&self, index: usize) -> &'a BoundTable {
        &self.schema.binding.tables[index]
    }

    pub fn condition(&mut self, filter: &Filter) -> Result<()> {
        self.filter(0, filter, false, true)
    }

    /// ` WHERE ...`, if the filter is not always true.
    pub fn restrict(&mut self, filter: &Filter) -> Result<()> {
        if *filter != Filter::Always(true) {
            self.sql.push(" WHERE ");
            self.condition(filter)?;
            for predicate in self.schema.predicates_of(self.sql.dialect, filter) {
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

    /// ` FROM ... WHERE ... ORDER BY ... LIMIT ...`
    pub fn window(&mut self, query: &Query) -> Result<()> {
        self.any_order = query.order.any;
        self.sql.push(" FROM ").table(&self.schema.binding.shape.root().name).push(" AS t0");
        match &query.after {
            None => self.restrict(&query.filter)?,
            Some(values) if self.has_ties_that_differ(&query.order.keys) => {
                self.restrict(&query.filter)?;
                self.sql.push(if query.filter == Filter::Always(true) { " WHERE " } else { " AND " });
                self.is_at_cursor = true;
                self.condition(&query.order.after(values))?;
            }
            Some(values) => match self.row_values(&query.order.keys, values)? {
                None => self.restrict(&query.filter.clone().and(query.order.after(values)))?,
                Some(row) => {
                    self.restrict(&query.filter)?;
                    self.sql
                        .push(if query.filter == Filter::Always(true) { " WHERE (" } else { " AND (" })
                        .each(&row.columns, ", ", |sql, column| _ = sql.column("t0.", column))
                        .push(") > ")
                        .tuples(row);
                }
            },
        }
        for (index, key) in query.order.keys.iter().enumerate() {
            self.sql.push(if index == 0 { " ORDER BY " } else { ", " });
            self.sort_value(key, query.order.any)?;
            self.direction(key);
        }
        // A limit is part of the text, so that a cached plan for the statement can count on it.
        let most = i64::MAX as u64;
        if query.limit.is_some() || query.offset > 0 {
            let limit = query.limit.unwrap_or(most).min(most);
            let (syntax, is_queue) = (self.sql.dialect.syntax(), self.schema.binding.shape.serial.is_some());
            self.sql.push(&if is_queue { syntax.limit_of_queue(limit) } else { format!(" LIMIT {limit}") });
        }
        if query.offset > 0 {
            self.sql.push(" OFFSET ").plain(Value::integer(query.offset.min(most)));
        }
        Ok(())
    }

    /// Whether rows can tie in the order, and yet not be found by a filter's `=`.
    fn has_ties_that_differ(&self, keys: &[SortKey]) -> bool {
        let is_normalized = |key: &SortKey| {
            let [ordered, equal] = [true, false].map(|ordered| self.basis(0, key.column, ordered).ok());
            ordered != equal && ordered.is_some_and(Basis::merges_forms)
        };
        keys.iter().any(|key| self.table(0).is_rounded(key.column)) || keys.iter().rev().skip(1).any(is_normalized)
    }

    /// The cursor as one row to compare with, if an index can seek to that.
    fn row_values(&self, keys: &[SortKey], values: &[Value<'static>]) -> Result<Option<Rows<'a>>> {
        let root = self.table(0);
        let mut row = Rows::new(keys.iter().map(|key| root.column(key.column)));
        for (key, value) in keys.iter().zip(values) {
            let is_simple = !key.descending
                && key.ranks.is_none()
                && !value.is_null()
                && self.basis(0, key.column, true)? == Basis::Plain;
            row.values.extend(is_simple.then(|| Basis::Plain.encode(root, key.column, value).ok()).flatten());
        }
        Ok((self.sql.capabilities.seeks_by_row_values && keys.len() > 1 && row.values.len() == keys.len())
            .then_some(row))
    }

    pub fn sort_value(&mut self, key: &SortKey, any_order: bool) -> Result<()> {
        self.any_order = any_order;
        let Some(labels) = key.ranks else {
            return self.basis(0, key.column, true).map(|basis| self.operand(0, key.column, basis));
        };
        let column = self.table(0).column(key.column);
        self.sql.push("CASE ").column("t0.", column);
        for (rank, label) in labels.iter().enumerate() {
            self.sql.push(" WHEN ").bind(Value::label(label), column).push(" THEN ").number(rank);
        }
        self.sql.push(" END");
        Ok(())
    }

    pub fn direction(&mut self, key: &SortKey) {
        self.sql.push(if key.descending { " DESC" } else { "" });
        if self.sql.capabilities.sorts_null_last && self.table(0).may_be_null(key.column) {
            self.sql.push(if key.descending { " NULLS LAST" } else { " NULLS FIRST" });
        }
    }

    fn constant(&mut self, answer: bool) {
        self.sql.push(if answer { "1 = 1" } else { "1 = 0" });
    }

    /// `bare` if an `AND` needs no parentheses here.
    fn filter(&mut self, table: usize, filter: &Filter, negated: bool, bare: bool) -> Result<()> {
        let dialect = self.sql.dialect;
        match filter {
            Filter::Always(answer) => self.constant(*answer != negated),
            Filter::Refused(_) => self.constant(false),
            Filter::Not(inner) => self.filter(table, inner, !negated, bare)?,
            Filter::Junction { all, parts } => {
                self.junction(table, &parts.iter().collect::<Vec<_>>(), *all != negated, negated, bare)?
            }
            Filter::IsNull(column) => self.is_null(table, *column, !negated),
            Filter::Count(child, inner, range) => self.count(*child, inner, (*range.start(), *range.end()), negated)?,
            Filter::Ids(keys) => match select::key_chunks(self.schema, keys, usize::MAX).pop() {
                None => self.constant(negated),
                Some(rows) => {
                    _ = self
                        .sql
                        .push(if negated { "NOT (" } else { "(" })
                        .one_of("t0.", rows.padded(dialect.capabilities()))
                        .push(")")
                }
            },
            Filter::Compare(column, ..) | Filter::In(column, _) | Filter::Search(column, ..) => {
                self.sql.push(if negated { "(NOT (" } else { "" });
                self.must_find_all = self.is_for_writing && (negated || table > 0);
                self.test(table, *column, filter)?;
                self.must_find_all = false;
                self.sql.push(if negated { ")" } else { "" });
                if negated && self.table(table).may_be_null(*column) {
                    self.sql.push(" OR ");
                    self.is_null(table, *column, true);
                }
                self.sql.push(if negated { ")" } else { "" });
            }
        }
        Ok(())
    }

    fn junction(&mut self, table: usize, parts: &[&Filter], all: bool, negated: bool, bare: bool) -> Result<()> {
        if let [only] = parts {
            return self.filter(table, only, negated, false);
        }
        self.sql.push(if all && bare { "" } else { "(" });
        for (index, group) in parts.chunks(parts.len().div_ceil(LONGEST_RUN).max(1)).enumerate() {
            self.sql.push(if index == 0 {
                ""
            } else if all {
                " AND "
            } else {
                " OR "
            });
            self.junction(table, group, all, negated, false)?;
        }
        self.sql.push(if all && bare { "" } else { ")" });
        Ok(())
    }

    fn is_null(&mut self, table: usize, column: usize, null: bool) {
        let column = self.table(table).column(column);
        self.sql.column(&alias(table), column).push(if null { " IS NULL" } else { " IS NOT NULL" });
    }

    fn count(&mut self, child: usize, inner: &Filter, (least, most): (u64, u64), negated: bool) -> Result<()> {
        let exists = match (least, most) {
            (1, u64::MAX) => Some(!negated),
            (0, 0) => Some(negated),
            _ => None,
        };
        self.sql.push(
            exists
                .map_or("(SELECT count(*)", |exists| if exists { "EXISTS (SELECT 1" } else { "NOT EXISTS (SELECT 1" }),
        );
        let binding = &self.schema.binding;
        self.sql
            .push(" FROM ")
            .table(&binding.shape.tables[child].name)
            .push(" AS t")
            .number(child)
            .push(" WHERE ")
            .linked(binding, child);
        if *inner != Filter::Always(true) {
            self.sql.push(" AND ");
            self.filter(child, inner, false, true)?;
        }
        let lock = if self.locks_children { self.sql.dialect.syntax().lock_clause(RowLock::Share) } else { "" };
        self.sql.push(lock).push(")");
        if exists.is_none() {
            let [least, most] = [least, most].map(|size| Value::integer(size.min(i64::MAX as u64)));
            self.sql.push(if negated { " NOT BETWEEN " } else { " BETWEEN " }).plain(least).push(" AND ").plain(most);
        }
        Ok(())
    }

    /// May be an `AND` of several conditions, without parentheses.
    fn test(&mut self, table: usize, column: usize, test: &Filter) -> Result<()> {
        match test {
            Filter::Search(_, search, text) => self.search(table, column, *search, text),
            Filter::In(_, values) if self.compare_span(table, column, Op::Eq, values)? => {}
            Filter::Compare(_, op, value) if self.compare_span(table, column, *op, std::slice::from_ref(value))? => {}
            Filter::In(_, values) => self.one_of(table, column, values)?,
            Filter::Compare(_, Op::Eq, value) => self.one_of(table, column, std::slice::from_ref(value))?,
            Filter::Compare(_, op, value) => {
                let (basis, bound) = (self.basis(table, column, true)?, self.table(table));
                let refused = |error| self.schema.binding.shape.value_error(table, column, None, error);
                match basis.bound(bound, column, *op, value).map_err(refused)? {
                    Bound::All => self.is_null(table, column, false),
                    Bound::None => self.constant(false),
                    Bound::At(op, value) => {
                        self.narrow_instants(table, column, basis, op, std::slice::from_ref(&value));
                        self.operand(table, column, basis);
                        let op = [(Op::Lt, " < "), (Op::Le, " <= "), (Op::Ge, " >= ")]
                            .into_iter()
                            .find(|(known, _)| *known == op);
                        self.sql
                            .push(op.map_or(" > ", |(_, sql)| sql))
                            .bind(value, basis.parameter(bound.column(column)));
                    }
                }
            }
            _ => self.constant(false),
        }
        Ok(())
    }

    /// A value that the column cannot hold equals none of its values.
    fn one_of(&mut self, table: usize, column: usize, values: &[Value<'static>]) -> Result<()> {
        let is_tie = self.is_at_cursor && self.basis(table, column, true)?.merges_forms();
        let is_unsure = |value: &Value<'_>| value.as_text().is_some_and(|text| !text.is_ascii() || text.contains('?'));
        let is_tie = is_tie || (self.may_lose_characters(table, column) && values.iter().any(is_unsure));
        let (basis, bound) = (self.basis(table, column, is_tie)?, self.table(table));
        let rare = bound.has_encodings(column)
            && (self.schema.has_foreign_ids() || self.variety(table, column) > Variety::Usual);
        let mut rows = Rows::new([basis.parameter(bound.column(column))]);
        rows.values = values.iter().flat_map(|value| basis.equals(bound, column, value, rare)).collect();
        if rows.len() == 0 {
            self.constant(false);
            return Ok(());
        }
        self.narrow_instants(table, column, basis, Op::Eq, &rows.values);
        self.operand(table, column, basis);
        self.sql.among(rows.padded(self.sql.capabilities));
        // "acme", "ACME" and "acme " are three tenants, whatever the column is or has become.
        let is_tenant = table == 0 && self.schema.binding.shape.tenant == Some(column);
        // Text goes into these only in the one encoding in which it comes back.
        let is_typed = matches!(
            bound.column(column).column_type,
            ColumnType::Uuid | ColumnType::Date | ColumnType::Time { .. } | ColumnType::Timestamp { .. }
        );
        if let ([tenant @ Value::Text(_)], true) = (values, is_tenant && !is_typed) {
            self.sql.push(" AND ").has_text("t0.", bound.column(column), tenant.clone());
        }
        Ok(())
    }
}
