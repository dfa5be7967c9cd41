//! The shapes of the library's own tables, as `migrations/library` creates them.

#[cfg(feature = "json")]
mod row;

#[cfg(feature = "json")]
pub(crate) use self::row::Row;
use crate::mapping::Shape;
use crate::mapping::shape::{Column, Role, TableName};
use crate::value::{Kind, Type};

const TEXT: Type = Type::of(Kind::Text);
const NUMBER: Type = Type::of(Kind::I64);
const TIME: Type = Type::of(Kind::INSTANT);

/// Defines a module with the table's `shape()`, and a constant for the place of each column.
macro_rules! table {
    ($module:ident, $role:ident, $table:literal, $($column:ident: $ty:expr,)*) => {
        #[allow(dead_code, reason = "some columns are only written")]
        pub(crate) mod $module {
            use super::*;

            #[allow(non_camel_case_types, clippy::upper_case_acronyms)]
            enum Place { $($column),* }
            $(pub const $column: usize = Place::$column as usize;)*

            pub fn shape() -> &'static Shape {
                static SHAPE: std::sync::LazyLock<Shape> =
                    std::sync::LazyLock::new(|| shape_of(Role::$role, stringify!($role), $table, &[$((stringify!($column), $ty)),*]));
                &SHAPE
            }
        }
    };
}

/// The first column is the key. The store numbers the second, or else the key has the tenant too.
fn shape_of(role: Role, name: &'static str, table: &str, columns: &[(&str, Type)]) -> Shape {
    let column = |(column, ty): &(&str, Type)| {
        let column = column.to_lowercase();
        Column::new(&column, format!("{name}.{column}"), *ty)
    };
    let table = TableName { schema: None, name: table.to_owned() };
    let (serial, key) = if role.is_queue() { (Some(1), vec![0]) } else { (None, vec![TENANT, 0]) };
    Shape { role, serial, ..Shape::flat(name, table, columns.iter().map(column).collect(), key) }
}

table! {
    outbox, Outbox, "uow_outbox",
    EVENT_ID: Type::of(Kind::Uuid),
    POSITION: NUMBER,
    AGGREGATE_TYPE: TEXT,
    TENANT: TEXT.or_null(),
    AGGREGATE_ID: TEXT,
    AGGREGATE_VERSION: NUMBER,
    EVENT_TYPE: TEXT,
    EVENT_SCHEMA: Type::of(Kind::I32),
    EVENT_DATA: Type::of(Kind::Json),
    EVENT_TIME: TIME,
    LANE: NUMBER,
    ATTEMPTS: Type::of(Kind::I32),
    HELD_UNTIL: TIME.or_null(),
    LAST_ERROR: TEXT.or_null(),
    DELIVERED_AT: TIME.or_null(),
    REVISION: NUMBER,
}

table! {
    audit, Audit, "uow_audit",
    ENTRY_ID: Type::of(Kind::Uuid),
    POSITION: NUMBER,
    AGGREGATE_TYPE: TEXT,
    TENANT: TEXT.or_null(),
    AGGREGATE_ID: TEXT,
    KIND: Type::of(Kind::Label(&["added", "changed", "removed"])),
    FIELDS: Type::of(Kind::Json),
    ACTOR: TEXT.or_null(),
    RECORDED_AT: TIME,
    AGGREGATE_VERSION: NUMBER,
}

table! {
    once, Once, "uow_once",
    ONCE_KEY: TEXT,
    RESULT: Type::of(Kind::Json).or_null(),
    RECORDED_AT: TIME,
    TENANT: TEXT,
    REVISION: NUMBER,
}

/// All tables have it in this place.
pub(crate) const TENANT: usize = {
    assert!(outbox::TENANT == audit::TENANT && outbox::TENANT == once::TENANT);
    outbox::TENANT
};
