//! Values in PostgreSQL's binary format.

use std::io::Write;

use diesel::QueryResult;
use diesel::pg::{Pg, PgMetadataLookup, PgTypeMetadata, PgValue};
use diesel::query_builder::AstPass;
use diesel::serialize::{self, IsNull, Output, ToSql};
use diesel::sql_types::HasSqlType;
use uuid::Uuid;

use crate::backend::sql::connection::driver::{Visit, Wiring};
use crate::backend::sql::render::statement::{Param, Wire};
use crate::error::{Result, Source};
use crate::value::calendar::DAY;
use crate::value::{Value, ValueError};

impl Wiring for Pg {
    #[inline(always)]
    fn bind<'b>(param: &'b Param<'_>, out: &mut AstPass<'_, 'b, Self>) -> QueryResult<()> {
        bind(param, out)
    }

    #[inline(always)]
    fn decode(raw: PgValue<'_>, visit: Visit<'_>) {
        visit(value(raw.get_oid().get(), raw.as_bytes()));
    }
}

// The fixed ids of the built-in types.
const BOOL: u32 = 16;
const BYTEA: u32 = 17;
const INT8: u32 = 20;
const INT2: u32 = 21;
const INT4: u32 = 23;
const TEXT: u32 = 25;
const FLOAT4: u32 = 700;
const FLOAT8: u32 = 701;
const DATE: u32 = 1082;
const TIME: u32 = 1083;
const TIMESTAMP: u32 = 1114;
const TIMESTAMPTZ: u32 = 1184;
const UUID: u32 = 2950;
const NAME: u32 = 19;
const BPCHAR: u32 = 1042;
const VARCHAR: u32 = 1043;

/// PostgreSQL counts from 2000-01-01, which is this many days after 1970-01-01.
const EPOCH: i64 = 10_957;

/// Diesel takes the type of a parameter from a Rust type. `ELEMENT` is 0 unless it is an array.
struct Oid<const ID: u32, const ELEMENT: u32>;

impl<const ID: u32, const ELEMENT: u32> HasSqlType<Oid<ID, ELEMENT>> for Pg {
    fn metadata(_: &mut (dyn PgMetadataLookup + 'static)) -> PgTypeMetadata {
        PgTypeMetadata::new(ID, 0)
    }
}

impl<const ID: u32, const ELEMENT: u32> ToSql<Oid<ID, ELEMENT>, Pg> for Param<'_> {
    fn to_sql<'b>(&'b self, out: &mut Output<'b, '_, Pg>) -> serialize::Result {
        encode(&self.value, ELEMENT, out)?;
        Ok(if self.value.is_null() { IsNull::Yes } else { IsNull::No })
    }
}

macro_rules! wires {
    ($($wire:ident: $id:ident, $array:literal;)*) => {
        fn bind<'b>(param: &'b Param<'_>, out: &mut AstPass<'_, 'b, Pg>) -> QueryResult<()> {
            match (param.wire, matches!(param.value, Value::Array(_))) {$(
                (Wire::$wire, false) => out.push_bind_param::<Oid<$id, 0>, _>(param),
                (Wire::$wire, true) => out.push_bind_param::<Oid<$array, $id>, _>(param),
            )*}
        }
    };
}

wires! {
    Bool: BOOL, 1000;
    Int: INT8, 1016;
    Float: FLOAT8, 1022;
    Text: TEXT, 1009;
    Bytes: BYTEA, 1001;
    Uuid: UUID, 2951;
    Date: DATE, 1182;
    Time: TIME, 1183;
    Timestamp: TIMESTAMP, 1115;
    TimestampWithZone: TIMESTAMPTZ, 1185;
}

fn encode(value: &Value<'_>, element: u32, out: &mut dyn Write) -> Result<(), Source> {
    match value {
        Value::Null => Ok(()),
        Value::Bool(flag) => out.write_all(&[u8::from(*flag)]),
        Value::Int(number) | Value::Time(number) => out.write_all(&number.to_be_bytes()),
        Value::Float(number) => out.write_all(&number.to_be_bytes()),
        Value::Decimal(text) | Value::Text(text) | Value::Json(text) => out.write_all(text.as_bytes()),
        Value::Bytes(bytes) => out.write_all(bytes),
        Value::Uuid(uuid) => out.write_all(uuid.as_bytes()),
        Value::Date(days) => out.write_all(&i32::try_from(days - EPOCH)?.to_be_bytes()),
        Value::Timestamp(micros) => out.write_all(&(micros - EPOCH * DAY).to_be_bytes()),
        Value::Array(items) => {
            // Dimensions, flags, element type, length, lower bound.
            let header = [1, 0, element, u32::try_from(items.len())?, 1];
            let mut array: Vec<u8> = header.iter().flat_map(|word| word.to_be_bytes()).collect();
            for item in items {
                let start = array.len() + 4;
                array.extend((-1_i32).to_be_bytes());
                if !item.is_null() {
                    encode(item, 0, &mut array)?;
                    let length = i32::try_from(array.len() - start)?;
                    array[start - 4..start].copy_from_slice(&length.to_be_bytes());
                }
            }
            out.write_all(&array)
        }
    }
    .map_err(Source::from)
}

#[inline]
fn value(oid: u32, bytes: &[u8]) -> Result<Value<'_>, ValueError> {
    fn fixed<const N: usize>(bytes: &[u8]) -> Result<[u8; N], ValueError> {
        bytes.try_into().map_err(|_| unknown_type())
    }
    let infinite = || ValueError::new("it is infinity, which is no date");
    Ok(match oid {
        INT4 => Value::Int(i32::from_be_bytes(fixed(bytes)?).into()),
        INT8 => Value::Int(i64::from_be_bytes(fixed(bytes)?)),
        INT2 => Value::Int(i16::from_be_bytes(fixed(bytes)?).into()),
        TEXT | VARCHAR | BPCHAR | NAME => Value::utf8(bytes)?,
        UUID => Value::Uuid(Uuid::from_bytes(fixed(bytes)?)),
        BOOL => Value::Bool(bytes != [0]),
        FLOAT4 => Value::Float(f32::from_be_bytes(fixed(bytes)?).into()),
        FLOAT8 => Value::Float(f64::from_be_bytes(fixed(bytes)?)),
        BYTEA => Value::Bytes(bytes.into()),
        TIME => Value::Time(i64::from_be_bytes(fixed(bytes)?)),
        DATE => match i32::from_be_bytes(fixed(bytes)?) {
            i32::MIN | i32::MAX => return Err(infinite()),
            days => Value::Date(i64::from(days) + EPOCH),
        },
        TIMESTAMP | TIMESTAMPTZ => {
            let micros = Some(i64::from_be_bytes(fixed(bytes)?)).filter(|&micros| micros != i64::MIN);
            Value::Timestamp(micros.and_then(|micros| micros.checked_add(EPOCH * DAY)).ok_or_else(infinite)?)
        }
        // The arrays of all these.
        1000..=1022 | 1115 | 1182 | 1183 | 1185 | 2951 => array(bytes)?,
        _ => return Err(unknown_type()),
    })
}

fn array(mut bytes: &[u8]) -> Result<Value<'_>, ValueError> {
    fn word(bytes: &mut &[u8]) -> Result<i32, ValueError> {
        bytes.split_off(..4).and_then(|word| word.try_into().ok()).map(i32::from_be_bytes).ok_or_else(unknown_type)
    }
    let (dimensions, _flags, element) = (word(&mut bytes)?, word(&mut bytes)?, word(&mut bytes)?);
    let length = match dimensions {
        0 => 0,
        1 => (word(&mut bytes)?, word(&mut bytes)?).0,
        _ => return Err(ValueError::new("it is an array of several dimensions")),
    };
    let items = (0..length).map(|_| match usize::try_from(word(&mut bytes)?) {
        Ok(size) => value(element.cast_unsigned(), bytes.split_off(..size).ok_or_else(unknown_type)?),
        Err(_) => Ok(Value::Null),
    });
    items.collect::<Result<_, _>>().map(Value::Array)
}

fn unknown_type() -> ValueError {
    ValueError::new("the column does not have the type that the catalog showed")
}
