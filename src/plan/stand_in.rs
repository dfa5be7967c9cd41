//! Values for a unique column to hold while its row steps aside.

use std::collections::{HashMap, HashSet};

use super::graph;
use super::write::{Source, Write};
use crate::catalog::expr::truth;
use crate::catalog::{BoundTable, ColumnDef, ColumnType, TextLimits, convert};
use crate::value::calendar::{self, DAY, SECOND};
use crate::value::{Kind, Value};

/// Hands out values so far from everyday ones that no row holds them, each only once.
pub(super) struct StandIns {
    /// Differs between units of work, so that they do not wait for each other's stand-ins.
    seed: u64,
    taken: HashMap<*const ColumnDef, u64>,
}

impl StandIns {
    pub fn new(writes: &[Write<'_>]) -> Self {
        let id = writes.first().map(|write| write.change.key.to_string()).unwrap_or_default();
        let seed =
            id.bytes().fold(0_u64, |seed, byte| (seed ^ u64::from(byte)).wrapping_mul(0x9e37_79b9_7f4a_7c15)) >> 32;
        Self { seed, taken: HashMap::new() }
    }

    /// A few to choose from, since the checks may rule some out. None if the column is too narrow.
    pub fn next(&mut self, write: &Write<'_>, column: usize) -> Vec<Value<'static>> {
        let table = write.table;
        if foreign_keys(table, column).next().is_some() {
            return Vec::new();
        }
        let taken = self.taken.entry(table.column(column)).or_default();
        *taken += 1;
        let mut values =
            far_values(table.kind(column), &table.column(column).column_type, &write.before[column], self.seed, *taken);
        values.retain(|value| storable(table, column, value));
        values
    }
}

fn far_values(
    kind: Kind,
    column_type: &ColumnType,
    present: &Value<'static>,
    seed: u64,
    count: u64,
) -> Vec<Value<'static>> {
    let token = format!("{:04x}{count:x}", seed & 0xffff);
    let unique = u128::from(seed) << 64 | u128::from(count);
    match kind {
        Kind::Int { .. } | Kind::Decimal | Kind::Float { .. } => {
            let (min, max) = match column_type {
                ColumnType::Integer(range) => (*range.start(), (*range.end()).min(i64::MAX.into())),
                ColumnType::Decimal { digits: Some(digits), .. } | ColumnType::Float { digits: Some(digits), .. } => {
                    let max = 10_i128.pow((digits.precision - digits.scale).clamp(0, 11) as u32) - 1;
                    (-max, max)
                }
                // The integers that every float holds exactly.
                _ => (-(1 << 24), 1 << 24),
            };
            // Keeps to the outer half of the range.
            let distance = i128::from(seed) % (max / 8 + 1).min(1 << 24) + i128::from(count);
            let ends = [Some(min + distance).filter(|_| min < 0), Some(max - distance)];
            ends.into_iter()
                .flatten()
                .filter(|_| max >= 9999 && distance < max / 2)
                .map(|number| number_as(kind, number))
                .collect()
        }
        // The later ones keep the present text, in case a check asks for its pattern.
        Kind::Text | Kind::Label(_)
            if matches!(column_type, ColumnType::Text(_) | ColumnType::Loose | ColumnType::Any) =>
        {
            let present = present.plain();
            let digits = format!("{:05}{count}", seed % 100_000);
            [format!("z{token}{present}"), format!("~{token}"), format!("{present}{digits}")].map(Value::text).into()
        }
        Kind::Uuid => vec![Value::Uuid(uuid::Builder::from_random_bytes(unique.to_be_bytes()).into_uuid())],
        Kind::Bytes => {
            let length = if let ColumnType::Bytes { max: Some(max @ 8..), fixed: true } = column_type {
                *max as usize
            } else {
                16
            };
            vec![Value::Bytes(unique.to_le_bytes().into_iter().cycle().take(length).collect())]
        }
        Kind::Date => vec![Value::Date(calendar::DAYS.end() - 400 - (seed % 100_000 + count) as i64)],
        // Early in 1970, since MariaDB's TIMESTAMP holds nothing before that year or after 2038.
        Kind::Timestamp { .. } => {
            let seconds = (seed % 10_000_000 + count) as i64 * SECOND;
            vec![Value::Timestamp(2 * DAY + seconds), Value::Timestamp(24_000 * DAY + seconds)]
        }
        _ => Vec::new(),
    }
}

fn number_as(kind: Kind, number: i128) -> Value<'static> {
    match kind {
        Kind::Float { .. } => Value::Float(number as f64),
        Kind::Decimal => Value::Decimal(number.to_string().into()),
        _ => Value::integer(number),
    }
}

/// Where the database can find a free value for a column that allows only few.
pub(super) fn spare_source<'a>(write: &Write<'a>, column: usize) -> Option<Source<'a>> {
    const REACH: i128 = 40;
    let table = write.table;
    if let Some(key) = foreign_keys(table, column).next() {
        return (key.columns.len() == 1).then_some(Source::Referenced(key));
    }
    let (kind, real) = (table.kind(column), table.real[column]);
    let checks = table.def.checks.iter().filter(|check| check.columns().contains(&real));
    let landmarks = checks.flat_map(|check| check.literals()).chain([&write.before[column]]);
    let mut values: Vec<Value<'static>> = match (kind, &table.column(column).column_type) {
        (Kind::Bool, _) => vec![Value::Bool(false), Value::Bool(true)],
        (_, ColumnType::Enum(labels)) => labels.iter().cloned().map(Value::text).collect(),
        (Kind::Label(labels), _) => labels.iter().copied().map(Value::text).collect(),
        (Kind::Text, ColumnType::Text(TextLimits { chars, .. })) => {
            let fillers = ('A'..='Z')
                .chain('0'..='9')
                .map(|c| Value::text(c.to_string().repeat(chars.unwrap_or(1).min(8) as usize)));
            landmarks.filter(|value| value.as_text().is_some()).cloned().chain(fillers).collect()
        }
        (Kind::Int { .. } | Kind::Decimal | Kind::Float { .. }, column_type) => {
            let end = if let ColumnType::Integer(range) = column_type { Some(*range.end()) } else { None };
            let landmarks = landmarks
                .filter_map(|value| value.plain().split('.').next()?.parse::<i64>().ok())
                .map(i128::from)
                .chain(end);
            landmarks.flat_map(|at| (at - REACH..=at + REACH).map(move |number| number_as(kind, number))).collect()
        }
        (Kind::Time, _) => (1..=REACH as i64).map(|second| Value::Time(DAY - second * SECOND)).collect(),
        _ => Vec::new(),
    };
    let mut seen = HashSet::new();
    let mut row = write.before.to_vec();
    values.retain(|value| {
        row[column] = value.clone();
        *value != write.before[column]
            && storable(table, column, value)
            && passes_checks(table, &row, &[column]) == Some(true)
            && seen.insert(value.clone())
    });
    values.truncate(200);
    (!values.is_empty()).then_some(Source::Among(values))
}

fn foreign_keys(table: &BoundTable, column: usize) -> impl Iterator<Item = &crate::catalog::ForeignKey> {
    table.def.foreign_keys.iter().filter(move |key| key.columns.contains(&table.real[column]))
}

fn storable(table: &BoundTable, column: usize, value: &Value<'static>) -> bool {
    let real = table.column(column);
    convert::encode(value.borrowed(), table.kind(column), &real.column_type)
        .and_then(|value| convert::check_limits(&value, real))
        .is_ok()
}

/// Whether a row passes the checks on some of its columns. `None` if that cannot be told.
pub(super) fn passes_checks(table: &BoundTable, row: &[Value<'static>], columns: &[usize]) -> Option<bool> {
    let mut verdict = Some(true);
    for check in &table.def.checks {
        let inputs = table.def.inputs([check]);
        if columns.iter().any(|&column| inputs.contains(&table.real[column])) {
            match graph::evaluate(check, table, row) {
                Some(value) if truth(&value) == Some(false) => return Some(false),
                Some(_) => {}
                None => verdict = None,
            }
        }
    }
    verdict
}
