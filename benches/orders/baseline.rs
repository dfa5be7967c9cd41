//! The five units of work in good hand-written Diesel: one transaction, only the statements that
//! are needed, multi-row inserts, `belonging_to`, the batch update, and no ping on checkout.
//!
//! Diesel's batch update cannot check versions, so `batch` raises them unchecked, which is less
//! work than diesel-uow does.

use diesel::deserialize::{self, FromSql, FromSqlRow};
use diesel::expression::AsExpression;
use diesel::serialize::{self, IsNull, Output, ToSql};
use diesel::sql_types::Binary;
use diesel_uow::Dialect;
use uuid::Uuid;

use crate::database::Database;
use crate::harness::Contender;

/// A UUID in 16 bytes, which is also how PostgreSQL's own type travels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, AsExpression, FromSqlRow)]
#[diesel(sql_type = Binary)]
#[cfg_attr(feature = "postgres", diesel(sql_type = diesel::sql_types::Uuid))]
struct Id(Uuid);

macro_rules! baseline {
    ($module:ident, $connection:ty, $backend:ty, $id:ty, $transaction:ident, $rows_per_insert:literal, |$value:ident| $bytes:expr) => {
        mod $module {
            use diesel::prelude::*;
            use diesel::r2d2::{ConnectionManager, CustomizeConnection, Pool};

            use super::*;
            use crate::harness::CHANGED_LINE;
            use crate::model;

            type IdType = $id;

            impl FromSql<IdType, $backend> for Id {
                #[allow(unused_mut)]
                fn from_sql(mut $value: <$backend as diesel::backend::Backend>::RawValue<'_>) -> deserialize::Result<Self> {
                    Ok(Self(Uuid::from_slice($bytes)?))
                }
            }

            diesel::table! {
                use diesel::sql_types::*;
                use super::IdType;
                orders { id -> IdType, customer -> Text, status -> Text, version -> BigInt }
            }
            diesel::table! {
                use diesel::sql_types::*;
                use super::IdType;
                order_lines (order_id, number) { order_id -> IdType, number -> Integer, sku -> Text, quantity -> Integer, price -> BigInt }
            }

            #[derive(Queryable, Identifiable, Insertable)]
            #[diesel(treat_none_as_default_value = false)]
            struct Order {
                id: Id,
                customer: String,
                status: String,
                version: i64,
            }

            #[derive(Queryable, Identifiable, Associations, Insertable)]
            #[diesel(belongs_to(Order), primary_key(order_id, number), treat_none_as_default_value = false)]
            struct OrderLine {
                order_id: Id,
                number: i32,
                sku: String,
                quantity: i32,
                price: i64,
            }

            #[derive(Clone, Identifiable, AsChangeset)]
            #[diesel(table_name = order_lines, primary_key(order_id, number))]
            struct NewQuantity {
                order_id: Id,
                number: i32,
                quantity: i32,
            }

            #[derive(Debug)]
            struct SetUp(&'static str);

            impl CustomizeConnection<$connection, diesel::r2d2::Error> for SetUp {
                fn on_acquire(&self, connection: &mut $connection) -> Result<(), diesel::r2d2::Error> {
                    Ok(diesel::connection::SimpleConnection::batch_execute(connection, self.0)?)
                }
            }

            pub struct Baseline(Pool<ConnectionManager<$connection>>);

            impl Baseline {
                pub fn new(url: &str, set_up: &'static str) -> Self {
                    let pool = Pool::builder().max_size(2).test_on_check_out(false).connection_customizer(Box::new(SetUp(set_up)));
                    Self(pool.build(ConnectionManager::new(url)).unwrap())
                }

                fn write(&self, work: impl FnOnce(&mut $connection) -> QueryResult<()>) {
                    self.0.get().unwrap().$transaction(|connection| work(connection)).unwrap();
                }
            }

            fn load(connection: &mut $connection, ids: &[Uuid]) -> QueryResult<Vec<(Order, Vec<OrderLine>)>> {
                let orders: Vec<Order> = orders::table.filter(orders::id.eq_any(ids.iter().copied().map(Id))).load(connection)?;
                let lines: Vec<OrderLine> = OrderLine::belonging_to(&orders).load(connection)?;
                let grouped = lines.grouped_by(&orders);
                Ok(orders.into_iter().zip(grouped).collect())
            }

            fn changed(lines: &[OrderLine]) -> NewQuantity {
                let line = lines.iter().find(|line| line.number == CHANGED_LINE as i32 + 1).unwrap();
                NewQuantity { order_id: line.order_id, number: line.number, quantity: line.quantity + 1 }
            }

            impl Contender for Baseline {
                fn name(&self) -> &'static str {
                    "Diesel"
                }

                fn command(&mut self, id: Uuid) {
                    self.write(|connection| {
                        let order: Order = orders::table.find(Id(id)).first(connection)?;
                        let line = changed(&OrderLine::belonging_to(&order).load(connection)?);
                        let unchanged = orders::table.find(order.id).filter(orders::version.eq(order.version));
                        assert_eq!(diesel::update(unchanged).set(orders::version.eq(order.version + 1)).execute(connection)?, 1);
                        diesel::update(&line).set(order_lines::quantity.eq(line.quantity)).execute(connection).map(drop)
                    });
                }

                fn add(&mut self, new: Vec<model::Order>) {
                    let (mut orders, mut lines) = (Vec::with_capacity(new.len()), Vec::with_capacity(new.len() * 10));
                    for order in new {
                        let order_id = Id(order.id);
                        orders.push(Order { id: order_id, customer: order.customer, status: "open".into(), version: 1 });
                        let row = |model::Line { number, sku, quantity, price }| OrderLine { order_id, number, sku, quantity, price };
                        lines.extend(order.lines.into_iter().map(row));
                    }
                    self.write(|connection| {
                        match &orders[..] {
                            // A single row is a statement that Diesel can keep prepared.
                            [order] => diesel::insert_into(orders::table).values(order).execute(connection)?,
                            orders => diesel::insert_into(orders::table).values(orders).execute(connection)?,
                        };
                        lines.chunks($rows_per_insert).try_for_each(|lines| diesel::insert_into(order_lines::table).values(lines).execute(connection).map(drop))
                    });
                }

                fn batch(&mut self, ids: &[Uuid]) {
                    self.write(|connection| {
                        let changes: Vec<_> = load(connection, ids)?.iter().map(|(_, lines)| changed(lines)).collect();
                        let loaded = orders::table.filter(orders::id.eq_any(ids.iter().copied().map(Id)));
                        diesel::update(loaded).set(orders::version.eq(orders::version + 1)).execute(connection)?;
                        diesel::update(order_lines::table).set(&changes).execute(connection).map(drop)
                    });
                }

                fn read(&mut self, ids: &[Uuid]) -> i64 {
                    let orders = self.0.get().unwrap().transaction(|connection| load(connection, ids)).unwrap();
                    orders.iter().flat_map(|(_, lines)| lines).map(|line| i64::from(line.quantity)).sum()
                }
            }
        }
    };
}

#[cfg(feature = "sqlite-system")]
baseline!(sqlite, SqliteConnection, diesel::sqlite::Sqlite, Binary, immediate_transaction, 5000, |value| value
    .read_blob());
#[cfg(feature = "postgres")]
baseline!(postgres, PgConnection, diesel::pg::Pg, diesel::sql_types::Uuid, transaction, 10_000, |value| value
    .as_bytes());
#[cfg(feature = "mariadb")]
baseline!(
    mariadb,
    diesel::mariadb::MariadbConnection,
    diesel::mariadb::Mariadb,
    Binary,
    transaction,
    10_000,
    |value| value.as_bytes()
);

#[cfg(feature = "sqlite-system")]
impl ToSql<Binary, diesel::sqlite::Sqlite> for Id {
    fn to_sql<'b>(&'b self, out: &mut Output<'b, '_, diesel::sqlite::Sqlite>) -> serialize::Result {
        out.set_value(&self.0.as_bytes()[..]);
        Ok(IsNull::No)
    }
}

macro_rules! as_bytes {
    ($($feature:literal: $id:ty, $backend:ty;)*) => {$(
        #[cfg(feature = $feature)]
        impl ToSql<$id, $backend> for Id {
            fn to_sql<'b>(&'b self, out: &mut Output<'b, '_, $backend>) -> serialize::Result {
                Ok(std::io::Write::write_all(out, self.0.as_bytes()).map(|()| IsNull::No)?)
            }
        }
    )*};
}

as_bytes! {
    "postgres": diesel::sql_types::Uuid, diesel::pg::Pg;
    "mariadb": Binary, diesel::mariadb::Mariadb;
}

pub fn open(database: &Database) -> Box<dyn Contender> {
    match database.dialect {
        #[cfg(feature = "sqlite-system")]
        Dialect::Sqlite => {
            Box::new(sqlite::Baseline::new(&database.url, "PRAGMA busy_timeout = 10000; PRAGMA foreign_keys = ON"))
        }
        #[cfg(feature = "postgres")]
        Dialect::Postgres => Box::new(postgres::Baseline::new(&database.url, "SELECT 1")),
        #[cfg(feature = "mariadb")]
        Dialect::Mariadb => Box::new(mariadb::Baseline::new(&database.url, "SELECT 1")),
        other => panic!("the feature for {other} is off"),
    }
}
