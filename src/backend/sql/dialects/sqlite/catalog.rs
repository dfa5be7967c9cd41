//! Reads a table from SQLite's pragmas and, for what they leave out, from its `CREATE` statements.

use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::schema::catalog_row::CatalogRow;
use crate::catalog::expr::token::{self, Token};
use crate::catalog::expr::{self, Expr};
use crate::catalog::{
    ColumnDef, ColumnType, Digits, Filled, ForeignKey, Referrers, Rollback, TableDef, TextLimits, Timing, Triggers,
    Unique,
};
use crate::error::Result;
use crate::mapping::shape::TableName;

pub(super) async fn read_table(connection: &mut Connection, name: &TableName) -> Result<Option<TableDef>> {
    let schema = name.schema.as_deref().unwrap_or("main");
    if CatalogRow::ask(connection, "SELECT 1 FROM pragma_database_list WHERE name = ? COLLATE NOCASE", &[schema])
        .await?
        .is_empty()
    {
        return Ok(None);
    }
    let mut master = Statement::new(connection.syntax(), "");
    master.name(schema).push(".sqlite_master");
    let mut reader = Reader { connection, schema, master: master.sql };
    let objects = reader.master("SELECT type, name, sql FROM {} WHERE tbl_name = ? COLLATE NOCASE", &name.name).await?;
    let Some(table) = objects.iter().find(|object| matches!(&*object.text(0), "table" | "view")) else {
        return Ok(None);
    };

    let columns = reader
        .pragma("SELECT name, type, \"notnull\", dflt_value IS NOT NULL, pk FROM pragma_table_xinfo(?, ?)", &name.name)
        .await?;
    let mut def = TableDef::new(reader.name(&table.text(1)), columns.iter().map(column).collect());
    (def.names_ignore_case, def.referrers, def.rollback) = (true, Referrers::All, Rollback::Works);
    def.is_view = table.text(0) == "view";
    let temporary = "SELECT 1 FROM temp.sqlite_master WHERE type = 'trigger' AND tbl_name = ? COLLATE NOCASE";
    if !objects.iter().any(|object| object.text(0) == "trigger")
        && reader.master(temporary, &name.name).await?.is_empty()
    {
        def.triggers = Triggers::default();
    }
    let is_utf16 =
        CatalogRow::ask(reader.connection, "PRAGMA encoding", &[]).await?.iter().any(|row| row.text(0) != "UTF-8");
    def.columns.iter_mut().for_each(|column| column.is_utf16 = is_utf16);
    let create = token::split(&table.text(2));
    if def.is_view {
        (def.is_redirected, def.referrers) = (true, Referrers::Incomplete);
        // Its columns have the collations of its tables', which are out of sight.
        def.columns.iter_mut().for_each(|column| column.exact = false);
        def.hides_conflicts = reader.leads_to_a_conflict_clause(&objects).await?;
    } else {
        read_definition(&mut def, &create);
    }
    reader.uniques(&mut def, &columns, &objects).await?;
    reader.foreign_keys(&mut def, &create).await?;
    Ok(Some(def))
}

fn column(row: &CatalogRow) -> ColumnDef {
    let (declared, in_primary_key) = (row.text(1), row.flag(4));
    let mut column = ColumnDef::new(row.text(0), declared.clone(), type_of(&declared), !row.flag(2) && !in_primary_key);
    (column.has_default, column.holds_anything) = (row.flag(3), true);
    // `read_definition` finds the collations.
    column.exact = true;
    column
}

/// By SQLite's rules of affinity, and then by what the name of the type suggests.
fn type_of(declared: &str) -> ColumnType {
    let declared = declared.to_uppercase();
    let has = |words: &[&str]| words.iter().any(|word| declared.contains(word));
    let sizes: Vec<i64> = declared.split(['(', ',', ')']).skip(1).filter_map(|size| size.trim().parse().ok()).collect();
    if has(&["INT"]) {
        ColumnType::signed(64)
    } else if has(&["CHAR", "CLOB", "TEXT"]) {
        ColumnType::Text(TextLimits {
            chars: sizes.first().filter(|_| sizes.len() == 1).map(|size| size.unsigned_abs()),
            ..TextLimits::default()
        })
    } else if has(&["BLOB", "BINARY"]) {
        ColumnType::Bytes { max: None, fixed: false }
    } else if has(&["REAL", "FLOA", "DOUB"]) {
        ColumnType::Float { single: false, nan: false, infinity: true, digits: None }
    } else if has(&["NUMERIC", "DECIMAL", "MONEY"]) {
        let digits = sizes.first().map(|&precision| Digits { precision, scale: sizes.get(1).copied().unwrap_or(0) });
        ColumnType::Decimal { digits, as_float: true }
    } else if has(&["BOOL"]) {
        ColumnType::signed(64)
    } else if declared.is_empty() || declared == "ANY" {
        ColumnType::Any
    } else {
        ColumnType::Loose
    }
}

/// Where only a name can stand, SQLite takes a string for one.
pub(super) fn name_in(token: &Token) -> Option<&str> {
    if let Token::Text(name) = token { Some(name) } else { token.name() }
}

fn has_conflict_clause(create: &[Token]) -> bool {
    create.windows(2).any(|pair| pair[0].is("on") && pair[1].is("conflict"))
}

/// Checks, formulas, collations and conflict clauses.
fn read_definition(def: &mut TableDef, create: &[Token]) {
    def.hides_conflicts = has_conflict_clause(create);
    for item in token::list(create).0 {
        let column = item.first().and_then(name_in).and_then(|name| def.column(name));
        // The keyword is on the column, or on a primary key that names it.
        if item.iter().any(|word| word.is("autoincrement")) {
            let key = column.or_else(|| item.iter().filter_map(name_in).rev().find_map(|name| def.column(name)));
            key.into_iter().for_each(|key| def.columns[key].filled = Filled::RisingRowid);
        }
        let mut rest = item;
        while let [word, next, ..] = rest {
            if !next.is("(") {
                if let (true, Some(column)) = (word.is("collate"), column) {
                    let collation = name_in(next).map(str::to_uppercase).filter(|name| name != "BINARY");
                    (def.columns[column].exact, def.columns[column].collation) = (collation.is_none(), collation);
                }
                rest = &rest[1..];
                continue;
            }
            let (inside, after) = token::list(rest);
            let parsed = expr::parse(inside.first().copied().unwrap_or_default(), &|name| def.column(name));
            if word.is("check") {
                def.checks.push(parsed);
            } else if let (true, Some(column)) = (word.is("as"), column) {
                (def.columns[column].filled, def.columns[column].has_default) = (Filled::Computed(parsed), true);
            }
            rest = after;
        }
    }
}

/// The pragma does not say whether the foreign key that starts with this column is deferred.
fn timing(create: &[Token], column: &str) -> Timing {
    let is_its_deferral = |item: &&[Token]| {
        let own = match item.windows(2).position(|pair| pair[0].is("foreign") && pair[1].is("key")) {
            Some(at) => item.get(at + 3),
            None => item.first(),
        };
        let deferred = item
            .windows(3)
            .position(|words| words[0].is("deferrable") && words[1].is("initially") && words[2].is("deferred"));
        own.and_then(Token::name).is_some_and(|name| name.eq_ignore_ascii_case(column))
            && deferred.is_some_and(|at| at > 0 && !item[at - 1].is("not"))
    };
    if token::list(create).0.iter().any(is_its_deferral) { Timing::Deferred } else { Timing::Immediate }
}

struct Reader<'a> {
    connection: &'a mut Connection,
    schema: &'a str,
    master: String,
}

impl Reader<'_> {
    /// SQLite's names ignore case.
    fn name(&self, table: &str) -> TableName {
        TableName { schema: Some(self.schema.to_lowercase()), name: table.to_ascii_lowercase() }
    }

    async fn pragma(&mut self, sql: &str, object: &str) -> Result<Vec<CatalogRow>> {
        CatalogRow::ask(self.connection, sql, &[object, self.schema]).await
    }

    async fn master(&mut self, sql: &str, table: &str) -> Result<Vec<CatalogRow>> {
        CatalogRow::ask(self.connection, &sql.replace("{}", &self.master), &[table]).await
    }

    /// Whether a table that a view or its triggers name has one, also through further views.
    async fn leads_to_a_conflict_clause(&mut self, view: &[CatalogRow]) -> Result<bool> {
        let mut others =
            CatalogRow::ask(self.connection, &format!("SELECT type, tbl_name, sql FROM {}", self.master), &[]).await?;
        let mut code = Vec::from_iter(view.iter().map(|object| token::split(&object.text(2))));
        while let Some(words) = code.pop() {
            let is_named = |name: &str| words.iter().filter_map(name_in).any(|word| word.eq_ignore_ascii_case(name));
            for object in others.extract_if(.., |object| is_named(&object.text(1))) {
                let create = token::split(&object.text(2));
                match &*object.text(0) {
                    "table" if has_conflict_clause(&create) => return Ok(true),
                    "view" | "trigger" => code.push(create),
                    _ => {}
                }
            }
        }
        Ok(false)
    }

    async fn primary_key(&mut self, table: &str) -> Result<Vec<String>> {
        let columns = self.pragma("SELECT name FROM pragma_table_info(?, ?) WHERE pk > 0 ORDER BY pk", table).await?;
        Ok(columns.iter().map(|column| column.text(0)).collect())
    }

    async fn uniques(&mut self, def: &mut TableDef, columns: &[CatalogRow], objects: &[CatalogRow]) -> Result<()> {
        let indexes = self
            .pragma(
                "SELECT name, origin = 'pk' FROM pragma_index_list(?, ?) WHERE \"unique\" ORDER BY name",
                &def.name.name,
            )
            .await?;
        // An INTEGER PRIMARY KEY is the row's own number: it has no index, and fills itself.
        if let (false, Some(key)) =
            (indexes.iter().any(|index| index.flag(1)), columns.iter().position(|column| column.flag(4)))
        {
            def.uniques.push(Unique { guarantees_uniqueness: true, ..Unique::on(None, vec![Expr::Column(key)]) });
            def.columns[key].has_default = true;
        }
        for name in indexes.iter().map(|index| index.text(0)) {
            let create = objects
                .iter()
                .find(|object| object.text(1) == name)
                .map(|index| token::split(&index.text(2)))
                .unwrap_or_default();
            let (written, after) = token::list(&create);
            let parse = |tokens: &[Token]| expr::parse(tokens, &|name| def.column(name));
            let parts = self.pragma(
                "SELECT cid, coll = 'BINARY' COLLATE NOCASE, upper(coll) FROM pragma_index_xinfo(?, ?) WHERE key ORDER BY seqno",
                &name,
            ).await?;
            let column_of = |row: &CatalogRow| row.number(0).and_then(|column| usize::try_from(column).ok());
            let guarantees_uniqueness = parts.iter().all(|row| {
                let collation = column_of(row).and_then(|column| def.columns[column].collation.as_ref());
                collation.is_none_or(|collation| *collation == row.text(2))
            });
            let parts = parts.iter().enumerate().map(|(at, row)| {
                let column = column_of(row);
                let tokens = match written.get(at).copied().unwrap_or_default() {
                    [tokens @ .., order] if order.is("asc") || order.is("desc") => tokens,
                    tokens => tokens,
                };
                let part = column.map_or_else(|| parse(tokens), Expr::Column);
                if row.flag(1) { part } else { part.collated() }
            });
            let unique = Unique {
                predicate: after.split_first().map(|(_, condition)| parse(condition)),
                guarantees_uniqueness,
                ..Unique::on(Some(name.clone()), parts.collect())
            };
            def.uniques.push(unique);
        }
        Ok(())
    }

    async fn foreign_keys(&mut self, def: &mut TableDef, create: &[Token]) -> Result<()> {
        let sql = "SELECT id, \"table\", \"from\", \"to\", on_delete <> 'NO ACTION', on_update = 'CASCADE',
                on_delete NOT IN ('NO ACTION', 'RESTRICT') OR on_update NOT IN ('NO ACTION', 'RESTRICT')
            FROM pragma_foreign_key_list(?, ?) ORDER BY id, seq";
        for parts in self.pragma(sql, &def.name.name).await?.chunk_by(|a, b| a.number(0) == b.number(0)) {
            let named: Option<Vec<_>> = parts.iter().map(|part| part.optional(3)).collect();
            def.foreign_keys.push(ForeignKey {
                name: None,
                columns: parts.iter().filter_map(|part| def.column(&part.text(2))).collect(),
                target: self.name(&parts[0].text(1)),
                target_columns: match named {
                    Some(named) => named,
                    None => self.primary_key(&parts[0].text(1)).await?,
                },
                acts_on_delete: parts[0].flag(4),
                follows_updates: parts[0].flag(5),
                may_cascade: parts[0].flag(6),
                timing: timing(create, &parts[0].text(2)),
            });
        }
        let sql = format!(
            "SELECT k.\"to\" FROM {} AS t, pragma_foreign_key_list(t.name, ?) AS k WHERE t.type = 'table' AND k.\"table\" = ? COLLATE NOCASE",
            self.master
        );
        for incoming in CatalogRow::ask(self.connection, &sql, &[self.schema, &def.name.name]).await? {
            let names = match incoming.optional(0) {
                Some(name) => vec![name],
                None => self.primary_key(&def.name.name).await?,
            };
            let columns: Vec<_> = names.iter().filter_map(|name| def.column(name)).collect();
            def.referenced.extend(columns);
        }
        Ok(())
    }
}
