//! Reads a table from MariaDB's `information_schema`. Each query names its schema and table as
//! constants and joins nothing, since only then does the server open that one table alone.

mod views;

use crate::backend::sql::facts::Facts;
use crate::backend::sql::line::Line;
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
        @@max_allowed_packet
    FROM information_schema.tables WHERE table_schema = ? AND table_name = ?";

/// A value must also fit in a packet, or the server closes the connection.
const COLUMNS: &str = "
    SELECT column_name, column_type, data_type, is_nullable = 'YES', column_default IS NOT NULL, extra LIKE '%auto_increment%',
        generation_expression, character_maximum_length, least(character_octet_length, @@max_allowed_packet - 1024),
        numeric_precision, numeric_scale, datetime_precision, character_set_name, collation_name,
        @@max_sort_length, privileges REGEXP 'insert|update'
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

pub fn read_table(line: &mut Line, name: &TableName, thorough: bool) -> Result<Option<TableDef>> {
    let schema = match &name.schema {
        Some(schema) => schema.clone(),
        None => Facts::ask(line, "SELECT database()", &[])?.iter().map(|facts| facts.text(0)).collect(),
    };
    let table = [&*schema, &*name.name];
    let Some(facts) = Facts::ask(line, TABLE, &table)?.pop() else { return Ok(None) };
    let columns = Facts::ask(line, COLUMNS, &table)?;
    let mut def = TableDef::new(
        TableName { schema: facts.optional(0), name: facts.text(1) },
        columns.iter().map(column).collect(),
    );
    (def.is_view, def.packet_bytes) = (facts.flag(2), facts.number(4).and_then(|bytes| bytes.try_into().ok()));
    (def.names_ignore_case, def.self_reference_blocks) = (true, true);
    if def.is_view {
        let may_write = columns.iter().any(|column| column.flag(15));
        def.rollback = views::rollback(line, &def.name)?.unwrap_or(Rollback::Unknown { may_write });
        (def.triggers, def.referrers) = (Triggers::on_all(true), Referrers::Some);
        return Ok(Some(def));
    }
    def.rollback = if facts.flag(3) { Rollback::Works } else { Rollback::Fails(def.name.clone()) };
    let events = Facts::ask(line, TRIGGERS, &table)?;
    let fires_on = |event| events.iter().any(|facts| facts.text(0).contains(event));
    def.triggers = Triggers { insert: fires_on("INSERT"), update: fires_on("UPDATE"), delete: fires_on("DELETE") };
    def.checks = Facts::ask(line, CHECKS, &table)?.iter().map(|check| def.parse(&check.text(0))).collect();
    for (index, formula) in columns.iter().enumerate().filter_map(|(index, facts)| Some((index, facts.optional(6)?))) {
        (def.columns[index].filled, def.columns[index].has_default) = (Filled::Computed(def.parse(&formula)), true);
    }

    let same_name = |a: &Facts, b: &Facts| a.text(0) == b.text(0);
    for parts in Facts::ask(line, UNIQUES, &table)?.chunk_by(same_name) {
        let part = |facts: &Facts| {
            // With system versioning, the end of a row's time joins each key. Present rows all have the same.
            let column = def.column(&facts.text(1)).filter(|&column| columns[column].text(6) != "ROW END")?;
            let whole = def.key_part(column);
            Some(
                facts
                    .number(2)
                    .map_or(whole.clone(), |length| Expr::call("left", [whole, Expr::Literal(Value::Int(length))])),
            )
        };
        let unique = Unique::on(parts[0].optional(0), parts.iter().filter_map(part).collect());
        def.uniques.push(unique);
        def.ignored_indexes.extend(parts[0].optional(0).filter(|_| parts[0].flag(3)));
    }
    let rules = Facts::ask(line, RULES, &table)?;
    for parts in Facts::ask(line, FOREIGN_KEYS, &table)?.chunk_by(same_name) {
        // A grant on the table alone shows its foreign keys, and not their rules.
        let rule = rules.iter().find(|facts| same_name(facts, &parts[0]));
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
    def.referrers = match (sees_every_table(line)?, thorough) {
        (false, _) => Referrers::Some,
        (true, false) => Referrers::Nearby,
        (true, true) => Referrers::All,
    };
    let nearby = if thorough { "" } else { "AND table_schema = ?" };
    let referenced = Facts::ask(line, &format!("{REFERENCED} {nearby} ORDER BY 1"), &[table[0], table[1], table[0]])?;
    def.referenced = referenced.iter().filter_map(|facts| def.column(&facts.text(0))).collect();
    Ok(Some(def))
}

/// Only `SHOW GRANTS` tells a user of the rights that it has through a role.
fn sees_every_table(line: &mut Line) -> Result<bool> {
    const RIGHTS: [&str; 6] = ["ALL PRIVILEGES", "SELECT", "INSERT", "UPDATE", "DELETE", "REFERENCES"];
    let is_global = |grant: String| {
        let (rights, object) = grant.strip_prefix("GRANT ")?.split_once(" ON ")?;
        Some(object.starts_with("*.* TO ") && rights.split(", ").any(|right| RIGHTS.contains(&right)))
    };
    // A server that checks no grants refuses `SHOW GRANTS`, and calls its users this.
    Ok(Facts::ask(line, "SELECT current_user()", &[])?.iter().any(|user| user.text(0) == "@")
        || Facts::ask(line, "SHOW GRANTS", &[])?.iter().any(|grant| is_global(grant.text(0)) == Some(true)))
}

fn column(facts: &Facts) -> ColumnDef {
    let collation = facts.optional(13);
    ColumnDef {
        has_default: facts.flag(4) || facts.flag(5),
        filled: if facts.flag(5) { Filled::AutoIncrement } else { Filled::No },
        exact: collation.as_ref().is_none_or(|name| name.ends_with("_nopad_bin")),
        collation,
        sorted_bytes: facts.number(14).and_then(|bytes| bytes.try_into().ok()),
        ..ColumnDef::new(facts.text(0), facts.text(1), type_of(facts), facts.flag(3))
    }
}

fn type_of(facts: &Facts) -> ColumnType {
    let (declared, data_type) = (facts.text(1), facts.text(2));
    let integer = |bits| ColumnType::integer(bits, !declared.contains("unsigned"));
    let size = |index| facts.number(index).map(i64::unsigned_abs);
    let digits = facts.number(9).zip(facts.number(10)).map(|(precision, scale)| Digits { precision, scale });
    let fraction = size(11).unwrap_or(0) as u32;
    match data_type.as_str() {
        "tinyint" => integer(8),
        "smallint" => integer(16),
        "mediumint" => integer(24),
        "int" => integer(32),
        "bigint" => integer(64),
        "bit" => ColumnType::integer(size(9).unwrap_or(1) as u32, false),
        "year" => ColumnType::Integer(1901..=2155),
        "decimal" => ColumnType::Decimal { digits, as_float: false },
        "float" | "double" => ColumnType::Float { single: data_type == "float", nan: false, infinity: false, digits },
        "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" => ColumnType::Text(TextLimits {
            chars: size(7),
            bytes: size(8).filter(|_| facts.text(12).starts_with("utf8")),
            padded: data_type == "char",
            repertoire: match facts.text(12).as_str() {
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
        // Diesel panics on the spatial types.
        _ => ColumnType::Unreadable,
    }
}
