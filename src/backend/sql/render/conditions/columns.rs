//! Renders the tests of one column: comparisons, lists and searches.

use super::comparison::{ComparedColumn, Comparison, Purpose};
use super::encoding::Boundary;
use super::{Conditions, Position, Usage};
use crate::backend::sql::render::rows::Rows;
use crate::backend::sql::render::select::alias;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::ColumnType;
use crate::catalog::convert::variety::{Variety, may_vary};
use crate::error::Result;
use crate::spec::{Filter, Op};
use crate::value::{Kind, Value};

impl<'a> Conditions<'a, '_> {
    pub(super) fn compared(&self, at: Position, index: usize) -> ComparedColumn<'a> {
        let (table, alias) = (self.table(at.table), alias(at.table));
        let (kind, real, seen) = (table.kind(index), table.column(index), self.schema.varieties.of((at.table, index)));
        // If this test overlooked a row, a write could reach one that it should spare.
        let must_find_all = self.usage != Usage::Read && (at.is_negated || at.table > 0) && may_vary(kind, real);
        let variety = match kind {
            Kind::Uuid if must_find_all => Variety::Any,
            Kind::Int { .. } | Kind::Date | Kind::Time if must_find_all => seen.max(Variety::Rare),
            _ => seen,
        };
        let is_plain_id =
            at.table == 0 && table.mapped.key.contains(&index) && !self.schema.has_ids_in_other_encodings();
        let mut name = Statement::new(self.sql.syntax, "");
        name.column(&alias, real);
        ComparedColumn {
            table,
            index,
            kind,
            real,
            alias,
            sql: name.sql,
            variety,
            is_plain_id,
            accepts_any_order: self.accepts_any_order,
        }
    }

    pub(super) fn comparison(&self, column: &ComparedColumn<'_>, purpose: Purpose<'_>) -> Result<Comparison> {
        self.sql.syntax.comparison(column, purpose)
    }

    /// May be an `AND` of several conditions, without parentheses.
    pub(super) fn test(&mut self, at: Position, index: usize, test: &Filter) -> Result<()> {
        let column = &self.compared(at, index);
        match test {
            Filter::Search(_, search, text) => self.sql.syntax.search(self.sql, column, *search, text),
            Filter::In(_, values) if self.compare_span(column, Op::Eq, values)? => {}
            Filter::Compare(_, op, value) if self.compare_span(column, *op, std::slice::from_ref(value))? => {}
            Filter::In(_, values) => self.one_of(at, column, values)?,
            Filter::Compare(_, Op::Eq, value) => self.one_of(at, column, std::slice::from_ref(value))?,
            Filter::Compare(_, op, value) => self.inequality(at, column, *op, value)?,
            Filter::IsNull(_)
            | Filter::Always(_)
            | Filter::Count(..)
            | Filter::Ids(_)
            | Filter::Not(_)
            | Filter::Junction { .. }
            | Filter::Refused(_) => self.sql.constant(false),
        }
        Ok(())
    }

    fn inequality(&mut self, at: Position, column: &ComparedColumn<'a>, op: Op, value: &Value<'static>) -> Result<()> {
        let comparison = self.comparison(column, Purpose::Order)?;
        let refused = |error| self.schema.binding.shape.value_error(at.table, column.index, None, error);
        match comparison.encoding.boundary(column.table, column.index, op, value).map_err(refused)? {
            Boundary::All => _ = self.sql.push(&column.sql).push(" IS NOT NULL"),
            Boundary::None => self.sql.constant(false),
            Boundary::At(op, value) => {
                comparison.prefilter.inspect(|prefilter| prefilter(self.sql, column, op, std::slice::from_ref(&value)));
                let operator = match op {
                    Op::Lt => " < ",
                    Op::Le => " <= ",
                    Op::Eq => " = ",
                    Op::Ge => " >= ",
                    Op::Gt => " > ",
                };
                self.sql.operand(&comparison).push(operator).bind(value, comparison.encoding.parameter(column.real));
            }
        }
        Ok(())
    }

    /// A value that the column cannot hold equals none of its values.
    fn one_of(&mut self, at: Position, column: &ComparedColumn<'a>, values: &[Value<'static>]) -> Result<()> {
        // At a cursor, this finds the rows that tie with it in the order.
        let ordering = self.is_at_cursor.then(|| self.comparison(column, Purpose::Order)).transpose()?;
        let comparison = match ordering.filter(|ordering| ordering.encoding.merges_forms()) {
            Some(ordering) => ordering,
            None => self.comparison(column, Purpose::Equality(values))?,
        };
        let (table, encoding) = (column.table, comparison.encoding);
        let has_rare_forms = table.has_encodings(column.index)
            && (self.schema.has_ids_in_other_encodings() || column.variety > Variety::Usual);
        let variety = if has_rare_forms { Variety::Rare } else { Variety::Usual };
        let mut rows = Rows::new([encoding.parameter(column.real)]);
        rows.values = values.iter().flat_map(|value| encoding.equals(table, column.index, value, variety)).collect();
        if rows.len() == 0 {
            self.sql.constant(false);
            return Ok(());
        }
        comparison.prefilter.inspect(|prefilter| prefilter(self.sql, column, Op::Eq, &rows.values));
        let rows = rows.padded(self.sql.capabilities);
        self.sql.operand(&comparison).among(rows);

        // "acme", "ACME" and "acme " are three tenants, whatever the column is or has become.
        let is_tenant = at.table == 0 && self.schema.binding.shape.tenant == Some(column.index);
        // Text goes into these only in the one form in which it comes back.
        let is_typed = matches!(
            column.real.column_type,
            ColumnType::Uuid | ColumnType::Date | ColumnType::Time { .. } | ColumnType::Timestamp { .. }
        );
        if let ([tenant @ Value::Text(_)], true) = (values, is_tenant && !is_typed) {
            self.sql.push(" AND ").has_text("t0.", column.real, tenant.clone());
        }
        Ok(())
    }
}
