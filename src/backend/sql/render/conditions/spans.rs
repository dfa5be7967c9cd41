//! Comparing a number with a column that holds finer ones than its field.

use super::basis::Basis;
use super::{Conditions, LONGEST_RUN};
use crate::catalog::convert::rounding::{self, End};
use crate::error::{Error, Result};
use crate::spec::Op;
use crate::value::Value;

/// Each takes two parameters.
const MOST_SPANS: usize = 15_000;

impl Conditions<'_, '_> {
    /// False if the plain comparison gives the right answer, and nothing was written.
    pub(crate) fn compare_span(
        &mut self,
        table: usize,
        column: usize,
        op: Op,
        values: &[Value<'static>],
    ) -> Result<bool> {
        let bound = self.table(table);
        let (kind, column_type) = (bound.kind(column), &bound.column(column).column_type);
        if !rounding::is_rounded(kind, column_type) {
            return Ok(false);
        }
        let is_stored = self.is_at_cursor && bound.sorts_unrounded(column);
        let only = |at: Value<'static>| [at.clone(), at].map(|at| End { at, is_included: true });
        let spans = Vec::from_iter(values.iter().map(|value| match is_stored {
            true => rounding::encode_unrounded(value, column_type).map(only),
            false => rounding::span(value, kind, column_type),
        }));
        if spans.iter().all(Option::is_none) {
            return Ok(false);
        }
        if spans.len() > MOST_SPANS {
            let field = &bound.mapped.columns[column].field;
            return Err(Error::usage(format!(
                "{field} is rounded as it loads, so its list can have at most {MOST_SPANS} values"
            )));
        }
        let plain = |value| Basis::Plain.equals(bound, column, value, false).pop().map(only);
        let spans =
            Vec::from_iter(spans.into_iter().zip(values).filter_map(|(span, value)| span.or_else(|| plain(value))));
        let basis = self.basis(table, column, true)?;
        match (op, &spans[0]) {
            (Op::Eq, _) => self.any_span(table, column, basis, &spans),
            (Op::Ge, [low, _]) => self.reach(table, column, basis, low, [" >= ", " > "]),
            (Op::Lt, [low, _]) => self.reach(table, column, basis, low, [" < ", " <= "]),
            (Op::Le, [_, high]) => self.reach(table, column, basis, high, [" <= ", " < "]),
            (Op::Gt, [_, high]) => self.reach(table, column, basis, high, [" > ", " >= "]),
        }
        Ok(true)
    }

    fn any_span(&mut self, table: usize, column: usize, basis: Basis, spans: &[[End; 2]]) {
        if let [[low, high]] = spans {
            self.reach(table, column, basis, low, [" >= ", " > "]);
            self.sql.push(" AND ");
            return self.reach(table, column, basis, high, [" <= ", " < "]);
        }
        for (index, group) in spans.chunks(spans.len().div_ceil(LONGEST_RUN)).enumerate() {
            self.sql.push(if index == 0 { "(" } else { " OR " });
            self.any_span(table, column, basis, group);
        }
        self.sql.push(")");
    }

    /// `operators` are for an end that is in the span, and for one that is not.
    fn reach(&mut self, table: usize, column: usize, basis: Basis, end: &End, operators: [&str; 2]) {
        let real = self.table(table).column(column);
        self.operand(table, column, basis);
        self.sql.push(operators[usize::from(!end.is_included)]).bind(end.at.clone(), real);
    }
}
