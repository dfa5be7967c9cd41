//! Renders the order of a query, where its cursor lets it start, and its limit.

use super::comparison::{Comparison, Purpose};
use super::encoding::Encoding;
use super::{Conditions, Position};
use crate::backend::sql::render::rows::Rows;
use crate::error::Result;
use crate::spec::{Filter, Ordering, Query, SortKey};
use crate::value::Value;

impl<'a> Conditions<'a, '_> {
    /// ` FROM ... WHERE ... ORDER BY ... LIMIT ...`
    pub fn window(&mut self, query: &Query) -> Result<()> {
        self.accepts_any_order = query.order.any;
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
            self.sort_value(&query.order, key)?;
            self.direction(key);
        }
        // A limit is part of the text, so that a cached plan for the statement can count on it.
        let most = i64::MAX as u64;
        if query.limit.is_some() || query.offset > 0 {
            let limit = query.limit.unwrap_or(most).min(most);
            let (syntax, is_queue) = (self.sql.syntax, self.schema.binding.shape.role.is_queue());
            self.sql.push(&if is_queue { syntax.limit_of_queue(limit) } else { format!(" LIMIT {limit}") });
        }
        if query.offset > 0 {
            self.sql.push(" OFFSET ").plain(Value::integer(query.offset.min(most)));
        }
        Ok(())
    }

    fn root_comparison(&self, key: &SortKey, purpose: Purpose<'_>) -> Result<Comparison> {
        self.comparison(&self.compared(Position::top(0), key.column), purpose)
    }

    /// Whether rows can tie in the order, and yet not be found by a filter's `=`.
    fn has_ties_that_differ(&self, keys: &[SortKey]) -> bool {
        let is_normalized = |key: &SortKey| {
            let [ordered, equal] = [Purpose::Order, Purpose::Equality(&[])]
                .map(|purpose| Some(self.root_comparison(key, purpose).ok()?.encoding));
            ordered != equal && ordered.is_some_and(Encoding::merges_forms)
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
                && self.root_comparison(key, Purpose::Order)?.encoding == Encoding::Plain;
            row.values.extend(is_simple.then(|| Encoding::Plain.encode(root, key.column, value).ok()).flatten());
        }
        Ok((self.sql.capabilities.seeks_by_row_values && keys.len() > 1 && row.values.len() == keys.len())
            .then_some(row))
    }

    pub fn sort_value(&mut self, order: &Ordering, key: &SortKey) -> Result<()> {
        self.accepts_any_order = order.any;
        let Some(labels) = key.ranks else {
            return self.root_comparison(key, Purpose::Order).map(|comparison| _ = self.sql.operand(&comparison));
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
}
