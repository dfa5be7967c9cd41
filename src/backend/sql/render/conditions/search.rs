//! Searching for literal text.

use super::Conditions;
use super::basis::Basis;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::render::select::alias;
use crate::catalog::ColumnType;
use crate::catalog::convert::variety::Variety;
use crate::spec::Search;
use crate::value::Value;

impl Conditions<'_, '_> {
    pub(crate) fn search(&mut self, table: usize, column: usize, search: Search, text: &str) {
        let (bound, alias) = (self.table(table), alias(table));
        let real = bound.column(column);
        let wanted = || Value::text(text.to_owned());
        let in_text = matches!(real.column_type, ColumnType::Text(_));
        // SQLite's LIKE ignores case, and both it and GLOB stop at a NUL.
        if self.sql.dialect == Dialect::Sqlite {
            if search == Search::Start
                && in_text
                && !real.is_utf16
                && self.variety(table, column) == Variety::Usual
                && real.collation.as_deref().is_none_or(|name| name == "NOCASE")
            {
                // No character of UTF-8 starts with the byte FF.
                self.sql.column(&alias, real).push(" >= ").plain(wanted()).push(" AND ");
                self.sql.column(&alias, real).push(" < (").plain(wanted()).push(" || x'ff') AND ");
            }
            if search == Search::End {
                self.sql.push("substr(CAST(").column(&alias, real).push(" AS BLOB), -length(CAST(").plain(wanted());
                self.sql.push(" AS BLOB))) IS CAST(").plain(wanted()).push(" AS BLOB)");
            } else {
                self.sql
                    .push("instr(")
                    .column(&alias, real)
                    .push(", ")
                    .plain(wanted())
                    .push(if search == Search::Start { ") = 1" } else { ") > 0" });
            }
            return;
        }

        // PostgreSQL has no LIKE under a collation that is not deterministic.
        let is_lenient = self.sql.dialect == Dialect::Postgres && !real.exact && real.collation.is_some();
        let basis = if in_text && !is_lenient { Basis::Plain } else { Basis::Text };
        if basis.encode(bound, column, &wanted()).is_err() {
            return self.constant(false);
        }
        let literal = text.replace('!', "!!").replace('%', "!%").replace('_', "!_");
        let pattern = match search {
            Search::Start => format!("{literal}%"),
            Search::End => format!("%{literal}"),
            Search::Anywhere => format!("%{literal}%"),
        };
        self.operand(table, column, basis);
        // `CHAR(n)` would show its padding to LIKE.
        let unpadded = if real.cast.as_deref() == Some("bpchar") { "::text" } else { "" };
        self.sql.push(unpadded).push(" LIKE ").plain(Value::text(pattern)).push(" ESCAPE '!'");
    }
}
