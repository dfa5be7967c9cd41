//! Values in MariaDB's binary protocol.

use std::io::Write;

use diesel::QueryResult;
use diesel::deserialize::FromSql;
use diesel::mariadb::data_types::MysqlTime;
use diesel::mariadb::{Mariadb, MariadbType, MariadbValue};
use diesel::query_builder::AstPass;
use diesel::serialize::{self, IsNull, Output, ToSql};
use diesel::sql_types::{BigInt, Binary, Double, Numeric, Text, Timestamp};

use crate::backend::sql::connection::driver::{Visit, Wiring};
use crate::backend::sql::render::statement::Param;
use crate::error::Result;
use crate::value::calendar::{self, DAY};
use crate::value::{Value, ValueError};

impl Wiring for Mariadb {
    /// Dates, times and UUIDs travel as text, which MariaDB reads exactly.
    #[inline(always)]
    fn bind<'b>(param: &'b Param<'_>, out: &mut AstPass<'_, 'b, Mariadb>) -> QueryResult<()> {
        match &param.value {
            Value::Int(number) => out.push_bind_param::<BigInt, _>(number),
            Value::Float(number) => out.push_bind_param::<Double, _>(number),
            Value::Bytes(bytes) => out.push_bind_param::<Binary, [u8]>(bytes),
            Value::Decimal(_) => out.push_bind_param::<Numeric, _>(param),
            _ => out.push_bind_param::<Text, _>(param),
        }
    }

    #[inline(always)]
    fn decode(raw: MariadbValue<'_>, visit: Visit<'_>) {
        visit(value(raw));
    }
}

macro_rules! as_text {
    ($($sql_type:ty),*) => {$(
        impl ToSql<$sql_type, Mariadb> for Param<'_> {
            fn to_sql<'b>(&'b self, out: &mut Output<'b, '_, Mariadb>) -> serialize::Result {
                if self.value.is_null() {
                    return Ok(IsNull::Yes);
                }
                out.write_all(self.value.plain().as_bytes())?;
                Ok(IsNull::No)
            }
        }
    )*};
}

as_text!(Numeric, Text);

#[inline]
fn value(raw: MariadbValue<'_>) -> Result<Value<'_>, ValueError> {
    let bytes = raw.as_bytes();
    macro_rules! read {
        ($ty:ty) => {
            <$ty>::from_ne_bytes(*bytes.first_chunk().ok_or_else(|| ValueError::new("the driver sent too few bytes"))?)
        };
    }
    Ok(match raw.value_type() {
        MariadbType::Tiny => Value::Int(read!(i8).into()),
        MariadbType::UnsignedTiny => Value::Int(read!(u8).into()),
        MariadbType::Short => Value::Int(read!(i16).into()),
        MariadbType::UnsignedShort => Value::Int(read!(u16).into()),
        MariadbType::Long => Value::Int(read!(i32).into()),
        MariadbType::UnsignedLong => Value::Int(read!(u32).into()),
        MariadbType::LongLong => Value::Int(read!(i64)),
        MariadbType::UnsignedLongLong => Value::integer(read!(u64)),
        MariadbType::Float => Value::Float(read!(f32).into()),
        MariadbType::Double => Value::Float(read!(f64)),
        MariadbType::Blob | MariadbType::Bit => Value::Bytes(bytes.into()),
        MariadbType::Time | MariadbType::Date | MariadbType::DateTime | MariadbType::Timestamp => {
            temporal(raw).ok_or_else(|| ValueError::new("it is a zero date, or no time of day"))?
        }
        _ => Value::utf8(bytes)?,
    })
}

fn temporal(raw: MariadbValue<'_>) -> Option<Value<'static>> {
    let column_type = raw.value_type();
    let at = <MysqlTime as FromSql<Timestamp, Mariadb>>::from_sql(raw).ok().filter(|at| !at.neg)?;
    let time = calendar::micros(at.hour.into(), at.minute.into(), at.second.into(), at.second_part.try_into().ok()?)?;
    let days = calendar::days(at.year.into(), at.month.into(), at.day.into());
    Some(match column_type {
        // The async driver gives 25 hours as a day and an hour.
        MariadbType::Time if at.day > 0 => return None,
        MariadbType::Time => Value::Time(time),
        MariadbType::Date => Value::Date(days?),
        _ => Value::Timestamp(days? * DAY + time),
    })
}
