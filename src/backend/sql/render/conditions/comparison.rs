//! How a column is compared, where its stored form does not compare as its field does.
//!
//! Each dialect decides that in `Syntax::comparison`, from the pieces here.

use super::encoding::Encoding;
use crate::backend::sql::render::statement::Statement;
use crate::catalog::convert::variety::Variety;
use crate::catalog::{BoundTable, ColumnDef, ColumnType, convert};
use crate::spec::{Op, Search};
use crate::value::{Kind, Value};

/// A column that a condition tests or an order sorts by.
pub(crate) struct ComparedColumn<'a> {
    pub table: &'a BoundTable,
    pub index: usize,
    pub kind: Kind,
    pub real: &'a ColumnDef,
    pub alias: String,
    /// Its alias and quoted name.
    pub sql: String,
    /// The forms that the comparison has to allow for.
    pub variety: Variety,
    /// Whether it is part of an id that was only ever seen in our own encoding, and so keeps its index.
    pub is_plain_id: bool,
    /// Whether any order will do, as long as it is always the same.
    pub accepts_any_order: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum Purpose<'v> {
    /// `=` with one of these values.
    Equality(&'v [Value<'static>]),
    /// `<` and sorting.
    Order,
}

impl Purpose<'_> {
    pub fn is_order(self) -> bool {
        matches!(self, Self::Order)
    }
}

/// Writes a rough condition that an index can answer, and `AND`. It is given the encoded values in order.
pub(crate) type Prefilter = fn(&mut Statement<'_>, &ComparedColumn<'_>, Op, &[Value<'_>]);

pub(crate) struct Comparison {
    /// The expression that stands for the column.
    pub sql: String,
    pub encoding: Encoding,
    pub prefilter: Option<Prefilter>,
}

impl Comparison {
    pub fn new(sql: String, encoding: Encoding) -> Self {
        Self { sql, encoding, prefilter: None }
    }
}

impl Statement<'_> {
    pub fn operand(&mut self, comparison: &Comparison) -> &mut Self {
        self.needs_functions |= comparison.encoding.needs_functions();
        self.push(&comparison.sql)
    }

    pub fn constant(&mut self, answer: bool) {
        self.push(if answer { "1 = 1" } else { "1 = 0" });
    }
}

impl ComparedColumn<'_> {
    pub fn plain(&self) -> Comparison {
        Comparison::new(self.sql.clone(), Encoding::Plain)
    }

    pub fn wrapped(&self, before: &str, after: &str, encoding: Encoding) -> Comparison {
        Comparison::new(format!("{before}{}{after}", self.sql), encoding)
    }

    pub fn is_in_text(&self) -> bool {
        matches!(self.real.column_type, ColumnType::Text(_))
    }

    /// Whether it is a number whose stored form must be parsed first.
    pub fn needs_parsing(&self, purpose: Purpose<'_>) -> bool {
        match self.kind {
            Kind::Decimal => self.is_in_text(),
            Kind::Int { .. } => (self.is_in_text() && purpose.is_order()) || self.variety > Variety::Usual,
            _ => false,
        }
    }

    /// Whether it is a date or time in a column that is not meant for those.
    pub fn is_time_in_text(&self) -> bool {
        matches!(self.kind, Kind::Date | Kind::Time | Kind::Timestamp { .. })
            && convert::has_encodings(self.kind, &self.real.column_type)
    }

    /// Whether it is text in a type that compares in a way of its own.
    pub fn needs_text_form(&self, purpose: Purpose<'_>) -> bool {
        self.kind.is_text()
            && match self.real.column_type {
                ColumnType::Other | ColumnType::Json | ColumnType::Set(_) => true,
                ColumnType::Enum(_) => purpose.is_order(),
                _ => false,
            }
    }

    /// A UUID in text as its bare digits, if its stored forms would not do.
    pub fn as_hexadecimal(&self, purpose: Purpose<'_>) -> Option<Comparison> {
        let extras: &[&str] = match self.kind {
            Kind::Uuid if self.variety == Variety::Any => &["-", "{", "}", "urn:uuid:", " "],
            Kind::Uuid if purpose.is_order() && self.table.has_encodings(self.index) && !self.is_plain_id => &["-"],
            _ => return None,
        };
        let without = |sql: String, extra: &&str| format!("replace({sql}, '{extra}', '')");
        Some(Comparison::new(extras.iter().fold(format!("lower({})", self.sql), without), Encoding::Hexadecimal))
    }

    /// A search for literal text by `LIKE`.
    pub fn like(&self, sql: &mut Statement<'_>, comparison: &Comparison, search: Search, text: &str) {
        if comparison.encoding.encode(self.table, self.index, &Value::text(text.to_owned())).is_err() {
            return sql.constant(false);
        }
        let literal = text.replace('!', "!!").replace('%', "!%").replace('_', "!_");
        let pattern = match search {
            Search::Start => format!("{literal}%"),
            Search::End => format!("%{literal}"),
            Search::Anywhere => format!("%{literal}%"),
        };
        sql.operand(comparison).push(" LIKE ").plain(Value::text(pattern)).push(" ESCAPE '!'");
    }
}
