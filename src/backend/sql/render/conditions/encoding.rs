//! The form in which a value is bound, so that it can be compared with a column.

use std::sync::LazyLock;

use crate::backend::sql::render::key_encodings;
use crate::catalog::convert::variety::Variety;
use crate::catalog::{BoundTable, ColumnDef, ColumnType, Repertoire, TextLimits, convert};
use crate::error::Result;
use crate::spec::Op;
use crate::value::calendar::DAY;
use crate::value::{Kind, Value, ValueError, decimal};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Encoding {
    /// As the column stores it. Equality also tries the forms that other tools write.
    Plain,
    /// As the column stores it, for a column that the SQL brings into that form.
    Normalized,
    /// A UUID as 32 digits in lower case.
    Hexadecimal,
    /// The text form of a value of another type.
    TextForm,
    /// Text as it is.
    Text,
    /// Text as the bytes of its UTF-8.
    Utf8,
    Number,
    /// A number as text that sorts like it.
    Sortable,
    /// A date or time in microseconds.
    Instant,
    Timestamp,
    Time,
}

/// What a comparison comes to, once its value is one that the column can hold.
pub(crate) enum Boundary {
    All,
    None,
    At(Op, Value<'static>),
}

impl Encoding {
    /// Whether it takes stored forms as equal that `=` on the column tells apart.
    pub fn merges_forms(self) -> bool {
        !matches!(self, Self::Plain | Self::TextForm)
    }

    /// Whether the column goes through a function that no index can be built on.
    pub fn needs_functions(self) -> bool {
        matches!(self, Self::Utf8 | Self::Instant | Self::Sortable | Self::Timestamp | Self::Time)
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
            Self::Plain | Self::Normalized => column,
            Self::Hexadecimal | Self::TextForm | Self::Text | Self::Utf8 | Self::Sortable | Self::Instant => &TEXT,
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
            (Self::Hexadecimal, Value::Uuid(uuid)) => Value::text(uuid.simple().to_string()),
            (Self::Utf8, _) => Value::Bytes(value.plain().into_owned().into_bytes().into()),
            (Self::Text, _) => value.clone(),
            (Self::Sortable, _) => Value::text(decimal::sortable(&value.plain())),
            (Self::Number, _) => Value::Decimal(value.plain().into_owned().into()),
            (Self::TextForm, _) => convert::encode(value.clone(), kind, &no_nul)?,
            (Self::Timestamp | Self::Time, _) => {
                convert::encode(value.clone(), kind, &self.parameter(table.column(column)).column_type)?
            }
            _ => convert::encode(value.clone(), kind, column_type)?,
        })
    }

    /// The stored forms that equal a value.
    pub fn equals(
        self,
        table: &BoundTable,
        column: usize,
        value: &Value<'static>,
        variety: Variety,
    ) -> Vec<Value<'static>> {
        let Ok(ours) = self.encode(table, column, value) else { return Vec::new() };
        // `=` would take the spaces for padding.
        if table.column(column).is_padded() && ours.as_text().is_some_and(|text| text.ends_with(' ')) {
            return Vec::new();
        }
        if self == Self::Plain {
            key_encodings::candidates(value, ours, table.column(column), variety)
        } else {
            vec![ours]
        }
    }

    /// Moves a value that the column cannot hold to the nearest that it can.
    pub fn boundary(
        self,
        table: &BoundTable,
        column: usize,
        op: Op,
        value: &Value<'static>,
    ) -> Result<Boundary, ValueError> {
        let error = match self.encode(table, column, value) {
            Ok(value) => return Ok(Boundary::At(op, value)),
            Err(error) => error,
        };
        let wants_less = matches!(op, Op::Lt | Op::Le);
        let beyond = |above: bool| Ok(if above == wants_less { Boundary::All } else { Boundary::None });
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
        Ok(Boundary::At(op, nearest))
    }
}
