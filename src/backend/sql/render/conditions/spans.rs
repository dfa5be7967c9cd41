//! Comparing a number with a column that holds finer ones than its field.

use super::comparison::{ComparedColumn, Comparison, Purpose};
use super::encoding::Encoding;
use super::{Conditions, LONGEST_RUN};
use crate::catalog::ColumnDef;
use crate::catalog::convert::rounding::{self, End};
use crate::catalog::convert::variety::Variety;
use crate::error::{Error, Result};
use crate::spec::Op;
use crate::value::Value;

/// Each takes two parameters.
const MOST_SPANS: usize = 15_000;

type Operand<'c> = (&'c Comparison, &'c ColumnDef);

impl Conditions<'_, '_> {
    /// False if the plain comparison gives the right answer, and nothing was written.
    pub(crate) fn compare_span(
        &mut self,
        column: &ComparedColumn<'_>,
        op: Op,
        values: &[Value<'static>],
    ) -> Result<bool> {
        let (bound, index) = (column.table, column.index);
        let (kind, column_type) = (column.kind, &column.real.column_type);
        if !rounding::is_rounded(kind, column_type) {
            return Ok(false);
        }
        let is_stored = self.is_at_cursor && bound.sorts_unrounded(index);
        let only = |at: Value<'static>| [at.clone(), at].map(|at| End { at, is_included: true });
        let spans = Vec::from_iter(values.iter().map(|value| match is_stored {
            true => rounding::encode_unrounded(value, column_type).map(only),
            false => rounding::span(value, kind, column_type),
        }));
        if spans.iter().all(Option::is_none) {
            return Ok(false);
        }
        if spans.len() > MOST_SPANS {
            let field = &bound.mapped.columns[index].field;
            return Err(Error::usage(format!(
                "{field} is rounded as it loads, so its list can have at most {MOST_SPANS} values"
            )));
        }
        let plain = |value| Encoding::Plain.equals(bound, index, value, Variety::Usual).pop().map(only);
        let spans =
            Vec::from_iter(spans.into_iter().zip(values).filter_map(|(span, value)| span.or_else(|| plain(value))));
        let operand = (&self.comparison(column, Purpose::Order)?, column.real);
        match (op, &spans[0]) {
            (Op::Eq, _) => self.any_span(operand, &spans),
            (Op::Ge, [low, _]) => self.reach(operand, low, [" >= ", " > "]),
            (Op::Lt, [low, _]) => self.reach(operand, low, [" < ", " <= "]),
            (Op::Le, [_, high]) => self.reach(operand, high, [" <= ", " < "]),
            (Op::Gt, [_, high]) => self.reach(operand, high, [" > ", " >= "]),
        }
        Ok(true)
    }

    fn any_span(&mut self, operand: Operand<'_>, spans: &[[End; 2]]) {
        if let [[low, high]] = spans {
            self.reach(operand, low, [" >= ", " > "]);
            self.sql.push(" AND ");
            return self.reach(operand, high, [" <= ", " < "]);
        }
        for (index, group) in spans.chunks(spans.len().div_ceil(LONGEST_RUN)).enumerate() {
            self.sql.push(if index == 0 { "(" } else { " OR " });
            self.any_span(operand, group);
        }
        self.sql.push(")");
    }

    /// `operators` are for an end that is in the span, and for one that is not.
    fn reach(&mut self, operand: Operand<'_>, end: &End, operators: [&str; 2]) {
        let (comparison, real) = operand;
        self.sql.operand(comparison).push(operators[usize::from(!end.is_included)]).bind(end.at.clone(), real);
    }
}
