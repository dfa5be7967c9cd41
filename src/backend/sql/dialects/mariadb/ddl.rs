//! The types of generated columns.

use crate::backend::sql::render::syntax::Indexed;
use crate::value::Kind;

pub(super) fn column_type(kind: Kind, indexed: Indexed) -> Option<String> {
    let name = match (kind, indexed) {
        (Kind::Bool, _) => "BOOLEAN",
        // By the bits that it takes with a sign.
        (Kind::Int { bits, signed }, _) => match bits + u32::from(!signed) {
            ..=16 => "SMALLINT",
            17..=32 => "INTEGER",
            33..=64 => "BIGINT",
            65 => "BIGINT UNSIGNED",
            _ => "DECIMAL(39)",
        },
        (Kind::Float { single: true }, _) => "FLOAT",
        (Kind::Float { single: false }, _) => "DOUBLE",
        (Kind::Decimal, _) => "DECIMAL(65, 30)",
        (Kind::Text | Kind::Json, Indexed::No) => "LONGTEXT",
        (Kind::Text | Kind::Json | Kind::Label(_), _) => "VARCHAR(191)",
        (Kind::Bytes, Indexed::No) => "LONGBLOB",
        (Kind::Bytes, Indexed::Yes) => "VARBINARY(191)",
        // Its own UUID type does not sort as `Uuid` does.
        (Kind::Uuid, _) => "BINARY(16)",
        (Kind::Date, _) => "DATE",
        (Kind::Time, _) => "TIME(6)",
        (Kind::Timestamp { .. }, _) => "DATETIME(6)",
        (Kind::Array(_), _) => return None,
    };
    Some(name.to_owned())
}
