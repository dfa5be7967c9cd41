//! The rows that refer to aggregates, as the database itself sees them: through any foreign key,
//! mapped or not, and under its own collations.

use std::sync::Arc;

use super::queries::Executor;
use crate::backend::Incoming;
use crate::backend::sql::capabilities::Locking;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::select::alias;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::schema::cache::SchemaCache;
use crate::backend::sql::schema::catalog_row::CatalogRow;
use crate::catalog::expr::token::Token;
use crate::catalog::{Binding, Referrers, TableDef};
use crate::error::{Error, Result};
use crate::mapping::Key;
use crate::mapping::shape::TableName;

/// Every foreign key that points at a table of the aggregate, but for those that tie its children to it.
pub(crate) async fn incoming(
    cache: &SchemaCache,
    connection: &mut Connection,
    binding: &Binding,
) -> Result<Vec<Incoming>> {
    let mut found = Vec::new();
    for (table, target) in binding.tables.iter().enumerate() {
        let name = &target.mapped.name;
        let refusal = |reason: String| {
            Error::unsupported(format!("{} cannot be moved: {reason}. Copy it instead", binding.shape.name))
        };
        let policy_on = |name: &TableName| {
            refusal(format!("a row-level policy may hide rows of \"{name}\" that a cascade would delete"))
        };
        match target.def.referrers {
            Referrers::Incomplete if target.def.is_view => {
                return Err(refusal(format!("what refers to the rows behind the view \"{name}\" is unknown")));
            }
            Referrers::Incomplete => {
                return Err(refusal(format!(
                    "this user may not see all that refers to \"{name}\", as it could with REFERENCES ON *.*"
                )));
            }
            _ if table > 0 && target.def.policies_applied => return Err(policy_on(name)),
            _ => {}
        }
        if target.def.triggers.delete
            && let Some(word) =
                writing_word(&cache.introspection.delete_trigger_code(connection, &target.def.name).await?)
        {
            return Err(refusal(format!(
                "a trigger or rule on deletes from \"{name}\" has the word {word}, and may change or delete other rows"
            )));
        }
        for name in referring_tables(cache, connection, &target.def).await? {
            let Some(from) = cache.read_table(connection, &name).await? else { continue };
            if from.policies_applied
                && from.foreign_keys.iter().any(|key| key.target == target.def.name && key.may_cascade)
            {
                return Err(policy_on(&name));
            }
            for key in from.foreign_keys.iter().filter(|key| key.target == target.def.name) {
                let is_link = binding.tables.iter().any(|child| {
                    let is_of_link =
                        |&real: &usize| child.mapped_to[real].is_some_and(|at| at < child.mapped.link.len());
                    child.mapped.parent == Some(table)
                        && child.def.name == from.name
                        && child.def.columns == from.columns
                        && key.columns.len() == child.mapped.link.len()
                        && key.columns.iter().all(is_of_link)
                });
                let columns = key.columns.iter().map(|&column| from.columns[column].name.clone());
                let columns = columns.zip(key.target_columns.iter().cloned()).collect();
                found.extend((!is_link).then(|| Incoming { table, from: from.name.clone(), columns }));
            }
        }
    }
    Ok(found)
}

/// The first word that shows the code to do more than insert, as an audit does. It lets a move be refused before
/// it starts, and before a table without transactions is changed. `flush_confined` catches what the words hide.
fn writing_word(code: &[Token]) -> Option<&'static str> {
    const WORDS: [&str; 9] = ["DELETE", "UPDATE", "REPLACE", "MERGE", "TRUNCATE", "DROP", "EXECUTE", "PERFORM", "CALL"];
    let is_function = |at: usize| code[at].is("replace") && code.get(at + 1).is_some_and(|next| next.is("("));
    (0..code.len()).filter(|&at| !is_function(at)).find_map(|at| WORDS.into_iter().find(|word| code[at].is(word)))
}

async fn referring_tables(
    cache: &SchemaCache,
    connection: &mut Connection,
    TableDef { name, .. }: &TableDef,
) -> Result<Vec<TableName>> {
    let sql = cache.introspection.catalog_queries().referring_tables;
    let tables = CatalogRow::ask(connection, sql, &[name.schema.as_deref().unwrap_or_default(), &name.name]).await?;
    Ok(tables.iter().map(|table| TableName { schema: table.optional(0), name: table.text(1) }).collect())
}

impl Executor<'_> {
    /// See [`Transaction::referred_to`](crate::backend::Transaction::referred_to).
    pub async fn referred_to(
        &mut self,
        key: &Incoming,
        keys: &[Key],
        going: &[(Arc<Binding>, &[Key])],
    ) -> Result<Vec<Key>> {
        let (binding, syntax) = (&*self.schema.binding, self.connection.syntax());
        let ids = self.encodings.stored_keys(&binding.tables[0], keys);
        if syntax.capabilities().locking == Locking::Rows {
            // This waits for references that are not committed yet, and keeps new ones out.
            let mut sql = Statement::new(syntax, "SELECT 1 FROM ").once();
            sql.table(&binding.tables[key.table].mapped.name).push(" AS r WHERE ");
            self.connection
                .fetch_unrecorded(sql.belongs("r.", binding, key.table, ids.clone()).push(self.lock_for_deleting()))
                .await?;
        }

        let mut sql = self.select(&self.id_and_version()).once();
        sql.push(" FROM ").table(&binding.shape.root().name).push(" AS t0 WHERE ").one_of("t0.", ids);
        let path = Vec::from_iter(std::iter::successors(Some(key.table), |&table| binding.shape.tables[table].parent));
        for &child in path.iter().rev().skip(1) {
            sql.push(" AND EXISTS (SELECT 1 FROM ")
                .table(&binding.tables[child].mapped.name)
                .push(" AS t")
                .number(child);
            sql.push(" WHERE ").linked(binding, child);
        }
        sql.push(" AND EXISTS (SELECT 1 FROM ").table(&key.from).push(" AS r WHERE ");
        sql.each(&key.columns, " AND ", |sql, (own, target)| {
            sql.push(&alias(key.table)).name(target).push(" = r.").name(own);
        });
        for (owner, keys) in going {
            for table in (0..owner.tables.len()).filter(|&table| owner.tables[table].def.name == key.from) {
                let ids = self.encodings.stored_keys(&owner.tables[0], keys);
                sql.push(" AND (").belongs("r.", owner, table, ids).push(") IS NOT TRUE");
            }
        }
        sql.push(&")".repeat(path.len()));
        Ok(self.read_versions(&sql).await?.into_iter().map(|(key, _)| key).collect())
    }
}
