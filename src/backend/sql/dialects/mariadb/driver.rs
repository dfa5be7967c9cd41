//! MariaDB: its values, and the settings that every connection gets.

use std::io::Write;

use diesel::connection::{CacheSize, SimpleConnection};
use diesel::deserialize::FromSql;
use diesel::mariadb::data_types::MysqlTime;
use diesel::mariadb::{Mariadb, MariadbConnection, MariadbType, MariadbValue};
use diesel::query_builder::AstPass;
use diesel::r2d2::ConnectionManager;
use diesel::result::Error as DieselError;
use diesel::serialize::{self, IsNull, Output, ToSql};
use diesel::sql_types::{BigInt, Binary, Double, Numeric, Text, Timestamp};
use diesel::{Connection, QueryResult};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};

use super::{errors, seconds, settings};
use crate::backend::sql::connection::driver::{ConnectionHooks, Driver, Fence, Origin, Settings, Visit, driver};
use crate::backend::sql::connection::failure::diagnosis::Cause;
use crate::backend::sql::connection::pool::{Pool, PoolOptions, PoolSetup};
use crate::backend::sql::connection::watch::Clock;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::dialects::adoption::{Adopted, DieselConnection, Sealed};
use crate::backend::sql::render::statement::Param;
use crate::error::{Result, Source};
use crate::value::calendar::{self, DAY};
use crate::value::{Value, ValueError};

driver!(MariadbConnection, Mariadb, super::Mariadb);

impl ConnectionHooks for MariadbConnection {
    /// If a result breaks off after its first packet, libmariadb waits for the rest of it at the next
    /// use of that prepared statement, for ever. Diesel can only drop all of them.
    fn recover(&mut self) {
        self.set_prepared_statement_cache_size(CacheSize::Disabled);
        self.set_prepared_statement_cache_size(CacheSize::Unbounded);
    }

    /// Diesel does not pass the error's number on, and its message is in the server's language.
    fn identify(&mut self, error: DieselError) -> DieselError {
        let DieselError::DatabaseError(kind, info) = &error else { return error };
        if errors::diagnose(*kind, &**info).cause == Cause::ConnectionLost {
            return error;
        }
        // If this fails, the next statement does too, and the message is all there is to go by.
        let errors = self.ask("SHOW ERRORS").unwrap_or_default();
        let number = errors.iter().find_map(|row| match &row[..] {
            [_, number, message] if message.as_text() == Some(info.message()) => number.as_int(),
            _ => None,
        });
        errors::numbered(*kind, &**info, number)
    }

    fn adapt_settings(&mut self, known: Settings) -> QueryResult<bool> {
        if known == Settings::LikelyFit || self.ask(&settings::are_fit())? == [[Value::Int(1)]] {
            return Ok(false);
        }
        self.batch_execute(&settings::adapt()).map(|()| true)
    }

    fn restore_settings(&mut self) -> QueryResult<()> {
        self.batch_execute(&settings::restore())
    }

    /// `tx_read_only` leaves the open transaction as it is, and binds those after it. The
    /// application's own SQL gets the mode that it was written for.
    fn fence(&mut self, origin: Origin, fence: Fence) -> QueryResult<()> {
        let mode = if origin == Origin::Adapted { ", sql_mode = @uow_sql_mode" } else { "" };
        let bar = if fence == Fence::BlocksWrites { ", SESSION tx_read_only = 1" } else { "" };
        self.batch_execute(&format!("SET @uow_read_only = @@session.tx_read_only{bar}{mode}"))
    }

    /// The borrower may have changed any setting.
    fn lift_fence(&mut self, origin: Origin) -> QueryResult<()> {
        let needed = if origin == Origin::Application { String::new() } else { format!(", {}", settings::needed()) };
        self.batch_execute(&format!("SET SESSION tx_read_only = @uow_read_only{needed}"))
    }

    fn add_functions(&mut self) -> QueryResult<()> {
        Ok(())
    }

    fn poll(&mut self) -> QueryResult<()> {
        Ok(())
    }
}

impl DieselConnection for MariadbConnection {}

impl Sealed for MariadbConnection {
    fn adopt_pool(pool: r2d2::Pool<ConnectionManager<Self>>) -> Adopted {
        Adopted(Dialect::Mariadb, Pool::adopt(pool))
    }
}

impl PoolSetup for MariadbConnection {
    fn set_up(&mut self, options: &PoolOptions) -> QueryResult<Option<Clock>> {
        let mut sql = format!("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED; SET {}", settings::needed());
        if let Some(seconds) = options.lock_timeout.map(seconds) {
            // The second is for locks on whole tables, which a dump or a migration holds.
            sql += &format!(", innodb_lock_wait_timeout = {seconds}, lock_wait_timeout = {seconds}");
        }
        if let Some(timeout) = options.statement_timeout {
            sql += &format!(", max_statement_time = {:.3}", timeout.as_secs_f64().clamp(0.001, 31_536_000.0));
        }
        self.batch_execute(&sql)?;
        // Galera: a read sees what other nodes have committed. Not every build has the variable.
        match self.batch_execute("SET wsrep_sync_wait = IF(@@wsrep_on, @@wsrep_sync_wait | 3, 0)") {
            Err(error) if error.to_string().contains("'wsrep_") => Ok(None),
            outcome => outcome.map(|()| None),
        }
    }
}

fn migrate(connection: &mut MariadbConnection, migrations: EmbeddedMigrations) -> Result<(), Source> {
    connection.run_pending_migrations(migrations).map(drop)
}

/// Dates, times and UUIDs travel as text, which MariaDB reads exactly.
fn bind<'b>(param: &'b Param<'_>, out: &mut AstPass<'_, 'b, Mariadb>) -> QueryResult<()> {
    match &param.value {
        Value::Int(number) => out.push_bind_param::<BigInt, _>(number),
        Value::Float(number) => out.push_bind_param::<Double, _>(number),
        Value::Bytes(bytes) => out.push_bind_param::<Binary, [u8]>(bytes),
        Value::Decimal(_) => out.push_bind_param::<Numeric, _>(param),
        _ => out.push_bind_param::<Text, _>(param),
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

fn decode(raw: MariadbValue<'_>, visit: Visit<'_>) {
    visit(value(raw));
}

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
        MariadbType::Time => Value::Time(time),
        MariadbType::Date => Value::Date(days?),
        _ => Value::Timestamp(days? * DAY + time),
    })
}
