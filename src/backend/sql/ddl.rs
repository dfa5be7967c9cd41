//! The tables that suit an aggregate, as `CREATE` statements.

use super::Dialect;
use super::statement::Statement;
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::shape::{Keyed, Table, TableName};
use crate::value::Kind;

pub(super) fn create_tables(dialect: Dialect, shape: &Shape, if_missing: bool) -> Result<String> {
    let mut sql = Statement::new(dialect, "");
    let guard = if if_missing { "IF NOT EXISTS " } else { "" };
    for (index, table) in shape.tables.iter().enumerate() {
        // Two variants may keep their children in one table.
        if !shape.tables[..index].iter().any(|other| other.name == table.name) {
            sql.push(if index > 0 { "\n" } else { "" });
            create_table(&mut sql, shape, table, guard)?;
        }
    }
    Ok(sql.sql)
}

fn create_table(sql: &mut Statement<'_>, shape: &Shape, table: &Table, guard: &str) -> Result<()> {
    let dialect = sql.dialect;
    let names = |sql: &mut Statement<'_>, table: &Table, columns: &[usize]| {
        sql.push(" (").each(columns, ", ", |sql, &column| _ = sql.name(&table.columns[column].name)).push(")");
    };
    let primary = match table.keyed {
        Keyed::Values { .. } => Vec::new(),
        _ if table.own_key && !table.key.is_empty() => table.key.clone(),
        _ => table.full_key(),
    };
    let link = table.link_columns();

    let mut types = Vec::new();
    for (index, column) in table.columns.iter().enumerate() {
        let no_arrays = || {
            Error::unsupported(format!(
                "{}: only PostgreSQL has arrays. Use #[uow(json)], or #[uow(children)] with a table.",
                column.field
            ))
        };
        types.push(
            column_type(dialect, column.ty.kind, primary.contains(&index) || link.contains(&index))
                .ok_or_else(no_arrays)?,
        );
    }
    sql.push("CREATE TABLE ").push(guard).table(&table.name).push(" (");
    sql.each(table.columns.iter().zip(types), ",", |sql, (column, ty)| {
        sql.push("\n    ").name(&column.name).push(" ").push(&ty).push(if column.ty.nullable {
            ""
        } else {
            " NOT NULL"
        });
    });
    if !primary.is_empty() {
        names(sql.push(",\n    PRIMARY KEY"), table, &primary);
    }
    // SQLite puts the schema on an index's name, and allows none on the tables that it names.
    let local = |name: &TableName| TableName {
        schema: name.schema.clone().filter(|_| dialect != Dialect::Sqlite),
        name: name.name.clone(),
    };
    if let Some(parent) = table.parent.map(|parent| &shape.tables[parent]) {
        names(sql.push(",\n    FOREIGN KEY"), table, &link);
        names(sql.push(" REFERENCES ").table(&local(&parent.name)), parent, &table.link);
    }
    sql.push(if dialect == Dialect::Mariadb {
        "\n) ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_nopad_bin;\n"
    } else {
        "\n);\n"
    });
    if !primary.starts_with(&link) {
        let index = TableName {
            schema: table.name.schema.clone().filter(|_| dialect == Dialect::Sqlite),
            name: format!("{}_by_parent", table.name.name),
        };
        names(
            sql.push("CREATE INDEX ").push(guard).table(&index).push(" ON ").table(&local(&table.name)),
            table,
            &link,
        );
        sql.push(";\n");
    }
    Ok(())
}

fn column_type(dialect: Dialect, kind: Kind, in_key: bool) -> Option<String> {
    let [sqlite, postgres, mariadb] = match kind {
        Kind::Bool => ["BOOLEAN"; 3],
        // The bits that it takes with a sign.
        Kind::Int { bits, signed } => match bits + u32::from(!signed) {
            ..=16 => ["INTEGER", "SMALLINT", "SMALLINT"],
            17..=32 => ["INTEGER"; 3],
            33..=64 => ["INTEGER", "BIGINT", "BIGINT"],
            65 => ["TEXT", "NUMERIC(20)", "BIGINT UNSIGNED"],
            _ => ["TEXT", "NUMERIC(39)", "DECIMAL(39)"],
        },
        Kind::Float { single: true } => ["REAL", "REAL", "FLOAT"],
        Kind::Float { single: false } => ["REAL", "DOUBLE PRECISION", "DOUBLE"],
        // SQLite would keep a NUMERIC as a float.
        Kind::Decimal => ["TEXT", "NUMERIC", "DECIMAL(65, 30)"],
        // Four of these just fit in one of InnoDB's indexes.
        Kind::Text | Kind::Label(_) | Kind::Json if in_key => ["TEXT", "TEXT COLLATE \"C\"", "VARCHAR(191)"],
        Kind::Label(_) => ["TEXT", "TEXT COLLATE \"C\"", "VARCHAR(191)"],
        Kind::Text => ["TEXT", "TEXT COLLATE \"C\"", "LONGTEXT"],
        Kind::Bytes => ["BLOB", "BYTEA", if in_key { "VARBINARY(191)" } else { "LONGBLOB" }],
        // MariaDB's own UUID type does not sort as `Uuid` does.
        Kind::Uuid => ["TEXT", "UUID", "BINARY(16)"],
        Kind::Date => ["DATE"; 3],
        Kind::Time => ["TIME", "TIME", "TIME(6)"],
        Kind::Timestamp { zoned } => ["TIMESTAMP", if zoned { "TIMESTAMPTZ" } else { "TIMESTAMP" }, "DATETIME(6)"],
        Kind::Json => ["TEXT", "JSONB", "LONGTEXT"],
        Kind::Array(element) => {
            let element = column_type(dialect, element.kind, false).filter(|_| dialect == Dialect::Postgres)?;
            return Some(
                element
                    .split_once(" COLLATE")
                    .map_or(format!("{element}[]"), |(name, collation)| format!("{name}[] COLLATE{collation}")),
            );
        }
    };
    let name = match dialect {
        Dialect::Sqlite => sqlite,
        Dialect::Postgres => postgres,
        Dialect::Mariadb => mariadb,
    };
    Some(name.to_owned())
}
