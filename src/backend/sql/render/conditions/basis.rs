//! How a column is made comparable, where its stored form does not compare as the field does.

use std::sync::LazyLock;

use super::Conditions;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::render::key_encodings;
use crate::backend::sql::render::select::alias;
use crate::catalog::convert::variety::{COMPARED_DIGITS, Variety, may_vary};
use crate::catalog::{BoundTable, ColumnDef, ColumnType, Repertoire, TextLimits, convert};
use crate::error::{Error, Result};
use crate::spec::Op;
use crate::value::calendar::{self, DAY};
use crate::value::{Kind, Value, ValueError, decimal};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Basis {
    Plain,
    /// A UUID in any encoding, as 32 digits in lower case.
    Hexadecimal,
    /// The same, also from a UUID in braces or with a prefix.
    Unwrapped,
    /// By its text form.
    Text,
    /// A decimal in text, cast to a number.
    Number,
    /// SQLite: a decimal in text, as text that sorts like the number.
    Sortable,
    /// SQLite: a column without a type, which may hold a number as text.
    Numeric,
    /// SQLite: text as the bytes of its UTF-8, in a file that holds UTF-16 or a column that may hold numbers.
    Utf8,
    /// SQLite: text under its collation, in a column that also holds numbers or bytes.
    Cast,
    /// MariaDB: text as it loads, under its own collation. The stored text has padding, or characters
    /// that do not come back from Unicode.
    AsLoaded,
    /// MariaDB: a date in text, without the midnight that may follow it.
    Day,
    /// SQLite: a date or time in any encoding, as microseconds.
    Instant,
    /// A date or timestamp in text, and a time in text.
    Timestamp,
    Time,
}

/// What a comparison comes to, once its value is one that the column can hold.
pub(crate) enum Bound {
    All,
    None,
    At(Op, Value<'static>),
}

impl Conditions<'_, '_> {
    /// The forms that a test of the column has to allow for.
    pub(crate) fn variety(&self, table: usize, column: usize) -> Variety {
        let (bound, seen) = (self.table(table), self.schema.varieties.of((table, column)));
        match bound.kind(column) {
            _ if !self.must_find_all || !may_vary(bound.kind(column), bound.column(column)) => seen,
            Kind::Uuid => Variety::Any,
            Kind::Int { .. } | Kind::Date | Kind::Time => seen.max(Variety::Rare),
            _ => seen,
        }
    }

    /// `ordered` for `<` and for sorting, and not for `=`.
    pub(crate) fn basis(&self, table: usize, column: usize, ordered: bool) -> Result<Basis> {
        let (bound, dialect) = (self.table(table), self.sql.dialect);
        let (kind, column_type) = (bound.kind(column), &bound.column(column).column_type);
        let real = bound.column(column);
        // An id keeps its index unless other encodings were seen.
        let is_plain_id = table == 0 && bound.mapped.key.contains(&column) && !self.schema.has_foreign_ids();
        let is_untyped = *column_type == ColumnType::Any && !is_plain_id;
        let may_hold_numbers = matches!(column_type, ColumnType::Any | ColumnType::Loose) && !is_plain_id;
        let in_text = matches!(column_type, ColumnType::Text(_));
        let number = if dialect == Dialect::Sqlite { Basis::Sortable } else { Basis::Number };
        let variety = self.variety(table, column);
        let beyond_mariadb = |what: &str| {
            let field = &bound.mapped.columns[column].field;
            Err(Error::unsupported(format!("{field} is in a text column, where MariaDB cannot compare {what}")))
        };
        Ok(match kind {
            Kind::Decimal if dialect == Dialect::Mariadb && variety == Variety::Any => {
                let [whole, fraction] = COMPARED_DIGITS;
                return beyond_mariadb(&format!("more than {whole} digits before the point or {fraction} after it"));
            }
            Kind::Decimal if in_text || *column_type == ColumnType::Any => number,
            Kind::Int { .. } if (in_text && ordered) || variety > Variety::Usual => number,
            Kind::Int { bits, signed } if is_untyped && (bits > 64 || (bits == 64 && !signed)) => number,
            Kind::Int { .. } | Kind::Float { .. } | Kind::Bool if is_untyped => Basis::Numeric,
            _ if kind.is_text() && variety > Variety::Usual => {
                if real.exact {
                    Basis::Utf8
                } else {
                    Basis::Cast
                }
            }
            _ if kind.is_text() && ordered && real.exact && (real.is_utf16 || may_hold_numbers) => Basis::Utf8,
            Kind::Date | Kind::Time | Kind::Timestamp { .. } if convert::has_encodings(kind, column_type) => {
                match (dialect, kind) {
                    (Dialect::Sqlite, _) => Basis::Instant,
                    (Dialect::Postgres, Kind::Time) => Basis::Time,
                    (Dialect::Postgres, _) => Basis::Timestamp,
                    (Dialect::Mariadb, Kind::Date | Kind::Time) if variety == Variety::Usual => Basis::Plain,
                    (Dialect::Mariadb, Kind::Time) => Basis::Time,
                    (Dialect::Mariadb, Kind::Date) if variety == Variety::Rare => Basis::Day,
                    (Dialect::Mariadb, Kind::Date) => return beyond_mariadb("dates with an offset. Use DATE"),
                    (Dialect::Mariadb, _) => return beyond_mariadb("timestamps. Use DATETIME(6)"),
                }
            }
            Kind::Uuid if variety == Variety::Any => Basis::Unwrapped,
            Kind::Uuid if ordered && bound.has_encodings(column) && !is_plain_id => Basis::Hexadecimal,
            _ if ordered && *column_type == ColumnType::Uuid && dialect == Dialect::Mariadb && !self.any_order => {
                Basis::Text
            }
            _ if kind.is_text()
                && (matches!(column_type, ColumnType::Other | ColumnType::Json | ColumnType::Set(_))
                    || (ordered && matches!(column_type, ColumnType::Enum(_)))) =>
            {
                Basis::Text
            }
            _ if kind.is_text()
                && ordered
                && real.is_padded()
                && real.collation.as_ref().is_some_and(|name| name.contains("_nopad_")) =>
            {
                Basis::AsLoaded
            }
            _ if ordered && self.may_lose_characters(table, column) => Basis::AsLoaded,
            _ => Basis::Plain,
        })
    }

    /// Whether two stored texts may load as one. An id has to tell rows apart as it loads, so it does not.
    pub(crate) fn may_lose_characters(&self, table: usize, column: usize) -> bool {
        let (bound, is_whole) = (self.table(table), |name: &str| {
            ["utf", "ucs2", "latin1_", "ascii"].iter().any(|set| name.starts_with(set))
        });
        self.sql.dialect == Dialect::Mariadb
            && bound.kind(column) == Kind::Text
            && matches!(bound.column(column).column_type, ColumnType::Text(_))
            && bound.column(column).collation.as_deref().is_some_and(|name| !is_whole(name))
            && !bound.full_key.contains(&column)
    }

    pub(crate) fn operand(&mut self, table: usize, column: usize, basis: Basis) {
        let (alias, kind, column) = (alias(table), self.table(table).kind(column), self.table(table).column(column));
        let (before, after) = match (basis, self.sql.dialect) {
            (Basis::Plain, _) => ("", ""),
            (Basis::Hexadecimal, Dialect::Sqlite) => {
                self.sql.push("iif(length(").column(&alias, column).push(") = 16, lower(hex(").column(&alias, column);
                (")), replace(lower(", "), '-', ''))")
            }
            (Basis::Hexadecimal, _) => ("replace(lower(", "), '-', '')"),
            (Basis::Unwrapped, dialect) => {
                if dialect == Dialect::Sqlite {
                    self.sql.push("iif(length(").column(&alias, column).push(") = 16, lower(hex(");
                    self.sql.column(&alias, column).push(")), ");
                }
                let wrapping = ["-", "{", "}", "urn:uuid:", " "];
                self.sql.push(&"replace(".repeat(wrapping.len())).push("lower(").column(&alias, column).push(")");
                wrapping.iter().for_each(|part| _ = self.sql.push(", '").push(part).push("', '')"));
                self.sql.push(if dialect == Dialect::Sqlite { ")" } else { "" });
                return;
            }
            (Basis::AsLoaded, _) => {
                self.sql.push("CONVERT(CONVERT(").column(&alias, column).push(" USING utf8mb4)");
                self.sql.push(&crate::backend::sql::dialects::mariadb::end_of_convert(
                    column.collation.as_deref().unwrap_or_default(),
                ));
                return;
            }
            (Basis::Cast, _) => ("CAST(", " AS TEXT)"),
            (Basis::Day, _) => ("left(", ", 10)"),
            (Basis::Text, Dialect::Postgres) => {
                self.sql.push("(").read(&alias, column).push(")::text COLLATE \"C\"");
                return;
            }
            (Basis::Text, _) => ("CAST(", " AS CHAR) COLLATE utf8mb4_nopad_bin"),
            (Basis::Numeric, _) => ("CAST(", " AS NUMERIC)"),
            (Basis::Utf8, _) => ("uow_utf8(", ")"),
            (Basis::Sortable, _) => ("uow_decimal(", ")"),
            (Basis::Number, Dialect::Postgres) => ("", "::numeric"),
            (Basis::Number, _) if kind == Kind::Decimal => ("CAST(", " AS DECIMAL(65, 30))"),
            (Basis::Number, _) => ("CAST(", " AS DECIMAL(65, 26))"),
            (Basis::Instant, _) => ("uow_instant(", ")"),
            (Basis::Time, Dialect::Mariadb) => ("CAST(", " AS TIME(6))"),
            // The cast would round what loading cuts off.
            (Basis::Timestamp, _) => ("regexp_replace(", ", '(?<=[.][0-9]{6})[0-9]+', '')::timestamptz"),
            (Basis::Time, _) => ("regexp_replace(", ", '(?<=[.][0-9]{6})[0-9]+', '')::time"),
        };
        self.sql.needs_functions |=
            matches!(basis, Basis::Utf8 | Basis::Instant | Basis::Sortable | Basis::Timestamp | Basis::Time);
        self.sql.push(before).column(&alias, column).push(after);
    }

    /// Every encoding of an instant starts with a date that is at most a day off. That much an
    /// index can find. Numbers sort before all text.
    pub(crate) fn narrow_instants(&mut self, table: usize, column: usize, basis: Basis, op: Op, sorted: &[Value<'_>]) {
        if basis != Basis::Instant || self.table(table).kind(column) == Kind::Time {
            return;
        }
        let (alias, real) = (alias(table), self.table(table).column(column));
        let day = |value: Option<&Value<'_>>, shift: i64| {
            let day = value?.as_int()?.div_euclid(DAY) + shift;
            calendar::DAYS.contains(&day).then(|| Value::text(calendar::format_date(day)))
        };
        let first = day(sorted.first(), -1).filter(|_| !matches!(op, Op::Lt | Op::Le));
        let last = day(sorted.last(), 2).filter(|_| !matches!(op, Op::Gt | Op::Ge));
        let ends: Vec<_> =
            [(" >= ", first), (" < ", last)].into_iter().filter_map(|(op, day)| Some((op, day?))).collect();
        if !ends.is_empty() {
            self.sql.push("(").each(ends, " AND ", |sql, (op, day)| _ = sql.column(&alias, real).push(op).plain(day));
            self.sql.push(" OR ").column(&alias, real).push(" < '') AND ");
        }
    }
}

impl Basis {
    /// Whether it takes stored forms as equal that `=` on the column tells apart.
    pub fn merges_forms(self) -> bool {
        matches!(self, Self::Hexadecimal | Self::Number | Self::Sortable | Self::Utf8 | Self::AsLoaded)
    }

    /// The column as which a value to compare with is bound.
    pub fn parameter(self, column: &ColumnDef) -> &ColumnDef {
        fn of(column_type: ColumnType, cast: Option<&str>) -> ColumnDef {
            ColumnDef {
                cast: cast.map(str::to_owned),
                ..ColumnDef::new(String::new(), String::new(), column_type, true)
            }
        }
        static TEXT: LazyLock<ColumnDef> = LazyLock::new(|| of(ColumnType::Any, None));
        static NUMBER: LazyLock<ColumnDef> = LazyLock::new(|| of(ColumnType::Any, Some("numeric")));
        static TIMESTAMP: LazyLock<ColumnDef> =
            LazyLock::new(|| of(ColumnType::Timestamp { digits: 6, zoned: true }, None));
        static TIME: LazyLock<ColumnDef> = LazyLock::new(|| of(ColumnType::Time { digits: 6 }, None));
        match self {
            Self::Plain | Self::Numeric | Self::Day | Self::AsLoaded => column,
            Self::Hexadecimal
            | Self::Unwrapped
            | Self::Cast
            | Self::Utf8
            | Self::Sortable
            | Self::Text
            | Self::Instant => &TEXT,
            Self::Number => &NUMBER,
            Self::Timestamp => &TIMESTAMP,
            Self::Time => &TIME,
        }
    }

    pub fn encode(
        self,
        table: &BoundTable,
        column: usize,
        value: &Value<'static>,
    ) -> Result<Value<'static>, ValueError> {
        let (kind, column_type) = (table.kind(column), &table.column(column).column_type);
        let no_nul = ColumnType::Text(TextLimits { repertoire: Repertoire::AllButNul, ..TextLimits::default() });
        Ok(match (self, value) {
            (Self::Instant, Value::Date(days)) => Value::Int(days.saturating_mul(DAY)),
            (Self::Instant, Value::Time(micros) | Value::Timestamp(micros)) => Value::Int(*micros),
            (Self::Hexadecimal | Self::Unwrapped, Value::Uuid(uuid)) => Value::text(uuid.simple().to_string()),
            (Self::Utf8, _) => Value::Bytes(value.plain().into_owned().into_bytes().into()),
            (Self::Cast, _) => value.clone(),
            (Self::Sortable, _) => Value::text(decimal::sortable(&value.plain())),
            (Self::Number, _) => Value::Decimal(value.plain().into_owned().into()),
            (Self::Text, _) => convert::encode(value.clone(), kind, &no_nul)?,
            (Self::Timestamp | Self::Time, _) => {
                convert::encode(value.clone(), kind, &self.parameter(table.column(column)).column_type)?
            }
            _ => convert::encode(value.clone(), kind, column_type)?,
        })
    }

    /// The stored forms that equal a value.
    pub fn equals(self, table: &BoundTable, column: usize, value: &Value<'static>, rare: bool) -> Vec<Value<'static>> {
        let Ok(ours) = self.encode(table, column, value) else { return Vec::new() };
        // `=` would take the spaces for padding.
        if table.column(column).is_padded() && ours.as_text().is_some_and(|text| text.ends_with(' ')) {
            return Vec::new();
        }
        if self == Self::Plain {
            key_encodings::candidates(value, ours, table.column(column), rare)
        } else {
            vec![ours]
        }
    }

    /// Moves a value that the column cannot hold to the nearest that it can.
    pub fn bound(self, table: &BoundTable, column: usize, op: Op, value: &Value<'static>) -> Result<Bound, ValueError> {
        let error = match self.encode(table, column, value) {
            Ok(value) => return Ok(Bound::At(op, value)),
            Err(error) => error,
        };
        let wants_less = matches!(op, Op::Lt | Op::Le);
        let beyond = |above: bool| Ok(if above == wants_less { Bound::All } else { Bound::None });
        let (kind, column_type) = (table.kind(column), &table.column(column).column_type);
        let nearest = match value {
            Value::Date(at) | Value::Timestamp(at) => return beyond(*at > 0),
            Value::Text(text) => text
                .split_once('\0')
                .and_then(|(start, _)| self.encode(table, column, &Value::text(start.to_owned())).ok()),
            _ => {
                let number: f64 = value.plain().parse().map_err(ValueError::new)?;
                let number = if matches!(column_type, ColumnType::Float { single: true, .. }) {
                    f64::from(number as f32)
                } else {
                    number
                };
                if !number.is_finite() {
                    return beyond(number.is_nan() || number > 0.0);
                }
                Some(Value::Float(number))
            }
        };
        let nearest = nearest.ok_or(error)?;
        let is_below = convert::decode(nearest.clone(), kind, column_type)
            .map_or(matches!(kind, Kind::Int { .. }), |back| back < *value);
        let op = match (wants_less, is_below) {
            (true, true) => Op::Le,
            (true, false) => Op::Lt,
            (false, true) => Op::Gt,
            (false, false) => Op::Ge,
        };
        Ok(Bound::At(op, nearest))
    }
}
