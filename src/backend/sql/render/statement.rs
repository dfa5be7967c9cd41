//! SQL text with its bound values, and how it is put together.

use std::fmt::Write as _;
use std::ops::Range;

use super::syntax::Syntax;
use crate::backend::Statements;
use crate::backend::sql::capabilities::Capabilities;
use crate::catalog::{ColumnDef, ColumnType, Filled};
use crate::mapping::shape::TableName;
use crate::value::{Value, join};

#[derive(Debug, Clone)]
pub(crate) struct Statement<'a> {
    pub syntax: &'static dyn Syntax,
    pub capabilities: &'static Capabilities,
    pub sql: String,
    pub params: Vec<Param<'a>>,
    /// Whether the same text is likely to be sent again, and so worth keeping prepared.
    pub recurs: bool,
    /// Whether it comes from a specification, of which there is no end of shapes.
    pub is_query: bool,
    /// Whether it compares through a function that no index can use.
    pub needs_functions: bool,
    /// The conditions of partitions, which have values in their text.
    pub literals: Vec<Range<usize>>,
}

#[derive(Debug, Clone)]
pub(crate) struct Param<'a> {
    pub value: Value<'a>,
    /// For a driver that must name each parameter's type. For an array, it is that of the elements.
    pub wire: Wire,
    /// Where its placeholder stands in the text.
    pub at: Range<usize>,
}

/// The type as which a value travels.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Wire {
    Bool,
    Int,
    Float,
    Text,
    Bytes,
    Uuid,
    Date,
    Time,
    Timestamp,
    TimestampWithZone,
}

impl Wire {
    pub fn of(column_type: &ColumnType) -> Self {
        match column_type {
            ColumnType::Bool => Self::Bool,
            ColumnType::Integer(_) => Self::Int,
            ColumnType::Float { .. } => Self::Float,
            ColumnType::Bytes { .. } => Self::Bytes,
            ColumnType::Uuid => Self::Uuid,
            ColumnType::Date => Self::Date,
            ColumnType::Time { .. } => Self::Time,
            ColumnType::Timestamp { zoned: false, .. } => Self::Timestamp,
            ColumnType::Timestamp { zoned: true, .. } => Self::TimestampWithZone,
            _ => Self::Text,
        }
    }
}

impl<'a> Statement<'a> {
    pub fn new(syntax: &'static dyn Syntax, sql: &str) -> Self {
        let mut statement = Self {
            syntax,
            capabilities: syntax.capabilities(),
            sql: String::with_capacity(sql.len().max(512)),
            params: Vec::new(),
            recurs: true,
            is_query: false,
            needs_functions: false,
            literals: Vec::new(),
        };
        statement.push(sql);
        statement
    }

    /// From text of our own in which each `?` stands for the next value, an integer or a text.
    pub fn with(syntax: &'static dyn Syntax, sql: &str, values: impl IntoIterator<Item = Value<'a>>) -> Self {
        let mut parts = sql.split('?');
        let mut statement = Self::new(syntax, parts.next().unwrap_or_default());
        for (part, value) in parts.zip(values) {
            statement.plain(value).push(part);
        }
        statement.once()
    }

    pub fn without_values(&self) -> String {
        let mut sql = self.sql.clone();
        self.literals.iter().rev().for_each(|literal| sql.replace_range(literal.clone(), "?"));
        sql
    }

    pub fn record_in(&self, log: &mut Statements) {
        log.push(self.sql.clone(), join(self.params.iter().map(|param| &param.value)));
    }

    #[cfg(feature = "tokio")]
    pub fn owned(&self) -> Statement<'static> {
        let param = |param: &Param<'_>| Param {
            value: param.value.clone().into_owned(),
            wire: param.wire,
            at: param.at.clone(),
        };
        Statement {
            sql: self.sql.clone(),
            params: self.params.iter().map(param).collect(),
            literals: self.literals.clone(),
            syntax: self.syntax,
            capabilities: self.capabilities,
            recurs: self.recurs,
            is_query: self.is_query,
            needs_functions: self.needs_functions,
        }
    }

    /// Not worth keeping prepared.
    pub fn once(self) -> Self {
        Self { recurs: false, ..self }
    }

    #[inline]
    pub fn push(&mut self, sql: &str) -> &mut Self {
        self.sql.push_str(sql);
        self
    }

    pub fn number(&mut self, number: usize) -> &mut Self {
        let _ = write!(self.sql, "{number}");
        self
    }

    pub fn name(&mut self, name: &str) -> &mut Self {
        let mark = self.capabilities.quote;
        self.sql.push(mark);
        for part in name.split_inclusive(mark) {
            self.sql.push_str(part);
            self.sql.extend(part.ends_with(mark).then_some(mark));
        }
        self.sql.push(mark);
        self
    }

    pub fn table(&mut self, table: &TableName) -> &mut Self {
        if let Some(schema) = &table.schema {
            self.name(schema).push(".");
        }
        self.name(&table.name)
    }

    /// `alias` is empty, or ends in a dot.
    pub fn column(&mut self, alias: &str, column: &ColumnDef) -> &mut Self {
        if matches!(column.filled, Filled::Absent) { self.push("0") } else { self.push(alias).name(&column.name) }
    }

    pub fn each<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        between: &str,
        mut write: impl FnMut(&mut Self, T),
    ) -> &mut Self {
        for (index, item) in items.into_iter().enumerate() {
            self.push(if index > 0 { between } else { "" });
            write(self, item);
        }
        self
    }

    /// Binds an integer or a text that belongs to no column.
    pub fn plain(&mut self, value: Value<'a>) -> &mut Self {
        let wire = if value.as_int().is_some() { Wire::Int } else { Wire::Text };
        self.param(value, wire)
    }

    /// Binds an encoded value as the column takes it.
    pub fn bind(&mut self, value: Value<'a>, column: &ColumnDef) -> &mut Self {
        self.syntax.bind(self, value, column);
        self
    }

    /// `suffix` is `[]` for an array of the column's values.
    pub fn cast(&mut self, column: &ColumnDef, suffix: &str) -> &mut Self {
        for name in column.cast.iter().flat_map(|cast| cast.split("::")) {
            self.push("::").push(name).push(suffix);
        }
        self
    }

    /// Appends a part of another statement, with the values in that part.
    pub fn append(&mut self, other: &Self, part: Range<usize>) -> &mut Self {
        let mut done = part.start;
        for param in other.params.iter().filter(|param| part.contains(&param.at.start)) {
            self.push(&other.sql[done..param.at.start]).param(param.value.clone(), param.wire);
            done = param.at.end;
        }
        self.recurs &= other.recurs;
        self.push(&other.sql[done..part.end])
    }

    /// Binds a value as it is.
    pub fn param(&mut self, value: Value<'a>, wire: Wire) -> &mut Self {
        let (start, number) = (self.sql.len(), self.params.len() + 1);
        match self.capabilities.numbers_parameters {
            true => self.push("$").number(number),
            false => self.push("?"),
        };
        self.params.push(Param { value, wire, at: start..self.sql.len() });
        self
    }

    /// Notes that the text depends on a number of rows. Only a few numbers come up again.
    pub fn sized_for(&mut self, rows: usize) -> &mut Self {
        self.recurs &= rows <= 16 || rows.is_power_of_two();
        self
    }
}
