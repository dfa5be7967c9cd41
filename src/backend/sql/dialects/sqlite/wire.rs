//! Values as SQLite takes and gives them.

use diesel::QueryResult;
use diesel::query_builder::AstPass;
use diesel::sql_types::{BigInt, Binary, Double, Nullable, Text};
use diesel::sqlite::{Sqlite, SqliteType, SqliteValue};

use crate::backend::sql::connection::driver::{Visit, Wiring};
use crate::backend::sql::render::statement::Param;
use crate::value::{Value, ValueError};

impl Wiring for Sqlite {
    #[inline(always)]
    fn bind<'b>(param: &'b Param<'_>, out: &mut AstPass<'_, 'b, Sqlite>) -> QueryResult<()> {
        match &param.value {
            Value::Int(number) => out.push_bind_param::<BigInt, _>(number),
            Value::Float(number) => out.push_bind_param::<Double, _>(number),
            Value::Text(text) | Value::Decimal(text) => out.push_bind_param::<Text, str>(text),
            Value::Bytes(bytes) => out.push_bind_param::<Binary, [u8]>(bytes),
            Value::Null => out.push_bind_param::<Nullable<BigInt>, _>(&None::<i64>),
            _ => Err(diesel::result::Error::SerializationError("a value was not encoded for SQLite".into())),
        }
    }

    #[inline(always)]
    fn decode(mut raw: SqliteValue<'_, '_, '_>, visit: Visit<'_>) {
        match raw.value_type() {
            None => visit(Ok(Value::Null)),
            Some(SqliteType::Binary) => visit(Ok(Value::Bytes(raw.read_blob().into()))),
            Some(SqliteType::Double | SqliteType::Float) => visit(Ok(Value::Float(raw.read_double()))),
            Some(SqliteType::Text) => match raw.read_text() {
                // Diesel puts this character in the place of bad bytes.
                text if text.is_ascii() || !text.contains('\u{fffd}') => visit(Ok(Value::text(text))),
                _ => visit(Value::utf8(raw.read_blob()).map_err(|_| ValueError::new("it is not valid UTF-8"))),
            },
            Some(_) => visit(Ok(Value::Int(raw.read_long()))),
        }
    }
}
