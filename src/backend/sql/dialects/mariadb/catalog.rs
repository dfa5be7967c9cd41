//! Reads a table from MariaDB's `information_schema`. Each query names its schema and table as
//! constants and joins nothing, since only then does the server open that one table alone.

mod views;

use crate::backend::sql::connection::Connection;
use crate::backend::sql::schema::catalog_row::CatalogRow;
use crate::backend::sql::schema::introspection::ReferrerSearch;
use crate::catalog::expr::Expr;
use crate::catalog::expr::token::{self, Token};
use crate::catalog::{
    ColumnDef, ColumnType, Digits, Filled, ForeignKey, Referrers, Repertoire, Rollback, TableDef, TextLimits, Timing,
    Triggers, Unique,
};
use crate::error::Result;
use crate::mapping::shape::TableName;
use crate::value::Value;

const TABLE: &str = "
    SELECT table_schema, table_name, table_type = 'VIEW', engine IN (SELECT engine FROM information_schema.engines WHERE transactions = 'YES'),
        @@max_allowed_packet, create_options LIKE '%partitioned%'
    FROM information_schema.tables WHERE table_schema = ? AND table_name = ?";

/// A value must also fit in a packet, or the server closes the connection.
const COLUMNS: &str = "
    SELECT column_name, column_type, data_type, is_nullable = 'YES', coalesce(column_default, 'NULL') <> 'NULL', extra LIKE '%auto_increment%',
        generation_expression, character_maximum_length, least(character_octet_length, @@max_allowed_packet - 1024),
        numeric_precision, numeric_scale, datetime_precision, character_set_name, collation_name,
        @@max_sort_length, privileges REGEXP 'insert|update',
        from_unixtime(1767225600) <> '2026-01-01' OR from_unixtime(1782864000) <> '2026-07-01'
    FROM information_schema.columns WHERE table_schema = ? AND table_name = ? ORDER BY ordinal_position";

const UNIQUES: &str = "
    SELECT index_name, column_name, sub_part, ignored = 'YES' FROM information_schema.statistics
    WHERE table_schema = ? AND table_name = ? AND non_unique = 0 ORDER BY index_name <> 'PRIMARY', index_name, seq_in_index";

const FOREIGN_KEYS: &str = "
    SELECT constraint_name, column_name, referenced_table_schema, referenced_table_name, referenced_column_name
    FROM information_schema.key_column_usage
    WHERE table_schema = ? AND table_name = ? AND referenced_table_name IS NOT NULL ORDER BY constraint_name, ordinal_position";

const RULES: &str = "
    SELECT constraint_name, delete_rule NOT IN ('RESTRICT', 'NO ACTION'), update_rule = 'CASCADE',
        update_rule NOT IN ('RESTRICT', 'NO ACTION')
    FROM information_schema.referential_constraints WHERE constraint_schema = ? AND table_name = ?";

const REFERENCED: &str = "
    SELECT DISTINCT referenced_column_name FROM information_schema.key_column_usage
    WHERE referenced_table_schema = ? AND referenced_table_name = ?";

const CHECKS: &str = "
    SELECT check_clause FROM information_schema.check_constraints WHERE constraint_schema = ? AND table_name = ?";

const TRIGGERS: &str = "
    SELECT event_manipulation FROM information_schema.triggers WHERE event_object_schema = ? AND event_object_table = ?";

pub(super) async fn read_table(
    connection: &mut Connection,
    name: &TableName,
    search: ReferrerSearch,
) -> Result<Option<TableDef>> {
    let schema = match &name.schema {
        Some(schema) => schema.clone(),
        None => CatalogRow::ask(connection, "SELECT database()", &[]).await?.iter().map(|row| row.text(0)).collect(),
    };
    let table = [&*schema, &*name.name];
    let Some(row) = CatalogRow::ask(connection, TABLE, &table).await?.pop() else { return Ok(None) };
    let columns = CatalogRow::ask(connection, COLUMNS, &table).await?;
    let mut def =
        TableDef::new(TableName { schema: row.optional(0), name: row.text(1) }, columns.iter().map(column).collect());
    (def.is_view, def.packet_bytes) = (row.flag(2), row.number(4).and_then(|bytes| bytes.try_into().ok()));
    (def.names_ignore_case, def.self_reference_blocks) = (true, true);
    if def.is_view {
        let may_write = columns.iter().any(|column| column.flag(15));
        def.rollback = views::rollback(connection, &def.name).await?.unwrap_or(Rollback::Unknown { may_write });
        (def.triggers, def.referrers) = (Triggers::ALL, Referrers::Incomplete);
        return Ok(Some(def));
    }
    def.is_partitioned = row.flag(5);
    def.rollback = if row.flag(3) { Rollback::Works } else { Rollback::Fails(def.name.clone()) };
    let events = CatalogRow::ask(connection, TRIGGERS, &table).await?;
    let fires_on = |event| events.iter().any(|row| row.text(0).contains(event));
    def.triggers = Triggers { insert: fires_on("INSERT"), update: fires_on("UPDATE"), delete: fires_on("DELETE") };
    def.checks =
        CatalogRow::ask(connection, CHECKS, &table).await?.iter().map(|check| def.parse(&check.text(0))).collect();
    for (index, formula) in columns.iter().enumerate().filter_map(|(index, row)| Some((index, row.optional(6)?))) {
        (def.columns[index].filled, def.columns[index].has_default) = (Filled::Computed(def.parse(&formula)), true);
    }

    let same_name = |a: &CatalogRow, b: &CatalogRow| a.text(0) == b.text(0);
    for parts in CatalogRow::ask(connection, UNIQUES, &table).await?.chunk_by(same_name) {
        let part = |row: &CatalogRow| {
            // With system versioning, the end of a row's time joins each key. Present rows all have the same.
            let column = def.column(&row.text(1)).filter(|&column| columns[column].text(6) != "ROW END")?;
            let whole = def.key_part(column);
            Some(
                row.number(2)
                    .map_or(whole.clone(), |length| Expr::call("left", [whole, Expr::Literal(Value::Int(length))])),
            )
        };
        let unique = Unique::on(parts[0].optional(0), parts.iter().filter_map(part).collect());
        def.uniques.push(Unique { guarantees_uniqueness: true, ..unique });
        def.ignored_indexes.extend(parts[0].optional(0).filter(|_| parts[0].flag(3)));
    }
    let rules = CatalogRow::ask(connection, RULES, &table).await?;
    for parts in CatalogRow::ask(connection, FOREIGN_KEYS, &table).await?.chunk_by(same_name) {
        // A grant on the table alone shows its foreign keys, and not their rules.
        let rule = rules.iter().find(|row| same_name(row, &parts[0]));
        def.foreign_keys.push(ForeignKey {
            name: parts[0].optional(0),
            columns: parts.iter().filter_map(|part| def.column(&part.text(1))).collect(),
            target: TableName { schema: parts[0].optional(2), name: parts[0].text(3) },
            target_columns: parts.iter().map(|part| part.text(4)).collect(),
            acts_on_delete: rule.is_some_and(|rule| rule.flag(1)),
            follows_updates: rule.is_some_and(|rule| rule.flag(2)),
            may_cascade: rule.is_none_or(|rule| rule.flag(1) || rule.flag(3)),
            timing: Timing::Immediate,
        });
    }
    def.referrers = match (sees_every_table(connection).await?, search) {
        (false, _) => Referrers::Incomplete,
        (true, ReferrerSearch::Quick) => Referrers::Nearby,
        (true, ReferrerSearch::Everywhere) => Referrers::All,
    };
    // Looking through the other databases of the server is slow.
    let nearby = if search == ReferrerSearch::Everywhere { "" } else { "AND table_schema = ?" };
    let referenced =
        CatalogRow::ask(connection, &format!("{REFERENCED} {nearby} ORDER BY 1"), &[table[0], table[1], table[0]])
            .await?;
    def.referenced = referenced.iter().filter_map(|row| def.column(&row.text(0))).collect();
    Ok(Some(def))
}

/// Only `SHOW GRANTS` tells a user of the rights that it has through a role.
async fn sees_every_table(connection: &mut Connection) -> Result<bool> {
    const RIGHTS: [&str; 6] = ["ALL PRIVILEGES", "SELECT", "INSERT", "UPDATE", "DELETE", "REFERENCES"];
    let is_global = |grant: String| {
        let (rights, object) = grant.strip_prefix("GRANT ")?.split_once(" ON ")?;
        Some(object.starts_with("*.* TO ") && rights.split(", ").any(|right| RIGHTS.contains(&right)))
    };
    // A server that checks no grants refuses `SHOW GRANTS`, and calls its users this.
    Ok(CatalogRow::ask(connection, "SELECT current_user()", &[]).await?.iter().any(|user| user.text(0) == "@")
        || CatalogRow::ask(connection, "SHOW GRANTS", &[])
            .await?
            .iter()
            .any(|grant| is_global(grant.text(0)) == Some(true)))
}

fn column(row: &CatalogRow) -> ColumnDef {
    let collation = row.optional(13);
    ColumnDef {
        has_default: row.flag(4) || row.flag(5),
        filled: if row.flag(5) { Filled::AutoIncrement } else { Filled::No },
        exact: collation.as_ref().is_none_or(|name| name.ends_with("_nopad_bin")),
        collation,
        shows_local_time: row.text(2) == "timestamp" && row.flag(16),
        sorted_bytes: row.number(14).and_then(|bytes| bytes.try_into().ok()),
        ..ColumnDef::new(row.text(0), row.text(1), type_of(row), row.flag(3))
    }
}

fn type_of(row: &CatalogRow) -> ColumnType {
    let (declared, data_type) = (row.text(1), row.text(2));
    let integer = if declared.contains("unsigned") { ColumnType::unsigned } else { ColumnType::signed };
    let size = |index| row.number(index).map(i64::unsigned_abs);
    let digits = row.number(9).zip(row.number(10)).map(|(precision, scale)| Digits { precision, scale });
    let fraction = size(11).unwrap_or(0) as u32;
    match data_type.as_str() {
        "tinyint" => integer(8),
        "smallint" => integer(16),
        "mediumint" => integer(24),
        "int" => integer(32),
        "bigint" => integer(64),
        "bit" => ColumnType::unsigned(size(9).unwrap_or(1) as u32),
        "year" => ColumnType::Integer(1901..=2155),
        "decimal" => ColumnType::Decimal { digits, as_float: false },
        "float" | "double" => ColumnType::Float { single: data_type == "float", nan: false, infinity: false, digits },
        "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" => ColumnType::Text(TextLimits {
            chars: size(7),
            bytes: size(8).filter(|_| row.text(12).starts_with("utf8")),
            padded: data_type == "char",
            repertoire: match row.text(12).as_str() {
                "utf8" | "utf8mb3" | "ucs2" => Repertoire::BasicPlane,
                "latin1" => Repertoire::Latin1,
                "ascii" => Repertoire::Ascii,
                _ => Repertoire::All,
            },
        }),
        "binary" | "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => {
            ColumnType::Bytes { max: size(8), fixed: data_type == "binary" }
        }
        "enum" | "set" => {
            let label = |token| if let Token::Text(label) = token { Some(label) } else { None };
            let labels = token::split(&declared).into_iter().filter_map(label).collect();
            if data_type == "set" { ColumnType::Set(labels) } else { ColumnType::Enum(labels) }
        }
        "uuid" => ColumnType::Uuid,
        "date" => ColumnType::Date,
        "time" => ColumnType::Time { digits: fraction },
        "datetime" | "timestamp" => ColumnType::Timestamp { digits: fraction, zoned: data_type == "timestamp" },
        "inet4" | "inet6" => ColumnType::Other,
        _ if is_spatial(&data_type) => ColumnType::Bytes { max: None, fixed: false },
        _ => ColumnType::Unreadable,
    }
}

/// Its bytes are an SRID of four, and then WKB.
pub(super) fn is_spatial(declared: &str) -> bool {
    ["geometry", "point", "linestring", "polygon"]
        .iter()
        .any(|name| declared.trim_start_matches("multi").starts_with(name))
}
