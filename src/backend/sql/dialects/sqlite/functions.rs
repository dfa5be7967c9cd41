//! SQLite has neither decimals nor timestamps, so it compares them through functions of ours.
//!
//! A collation would not do: Diesel 2.4 swaps its arguments, and aborts on text that is not UTF-8.

use diesel::deserialize::{self, FromSql, FromSqlRow};
use diesel::sql_types::{BigInt, Binary, Nullable, Text};
use diesel::sqlite::{Sqlite, SqliteFunctionBehavior, SqliteValue};
use diesel::{QueryResult, SqliteConnection};

use crate::backend::sql::connection::driver::Wiring;
use crate::catalog::convert;
use crate::value::{Value, calendar, decimal};

/// Whatever the column holds. What cannot be read is NULL.
#[derive(FromSqlRow)]
struct Argument(Value<'static>);

impl FromSql<Text, Sqlite> for Argument {
    fn from_sql(raw: SqliteValue<'_, '_, '_>) -> deserialize::Result<Self> {
        let mut argument = Value::Null;
        diesel::sqlite::Sqlite::decode(raw, &mut |value| argument = value.unwrap_or_default().into_owned());
        Ok(Self(argument))
    }
}

pub(crate) fn register(connection: &mut SqliteConnection) -> QueryResult<()> {
    let number = |(argument,): (Option<Argument>,)| Some(decimal::sortable(&convert::number(&argument?.0, false)?));
    let utf8 = |(argument,): (Option<Argument>,)| match argument?.0 {
        Value::Null => None,
        Value::Bytes(bytes) => Some(bytes.into_owned()),
        other => Some(other.plain().into_owned().into_bytes()),
    };
    let instant = |(argument,): (Option<Argument>,)| {
        let Argument(value) = argument?;
        convert::instant(&value).or_else(|| calendar::parse_time(value.as_text()?))
    };
    let behavior = SqliteFunctionBehavior::DETERMINISTIC;
    connection.register_sql_function::<(Nullable<Text>,), Nullable<Text>, _, _, _>("uow_decimal", behavior, number)?;
    connection.register_sql_function::<(Nullable<Text>,), Nullable<Binary>, _, _, _>("uow_utf8", behavior, utf8)?;
    connection.register_sql_function::<(Nullable<Text>,), Nullable<BigInt>, _, _, _>("uow_instant", behavior, instant)
}
