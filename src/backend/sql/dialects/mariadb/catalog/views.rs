//! Finds the tables behind a view, to see whether a write through it can be rolled back.

use super::TABLE;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::schema::catalog_row::CatalogRow;
use crate::catalog::Rollback;
use crate::catalog::expr::token::{self, Token};
use crate::error::Result;
use crate::mapping::shape::TableName;

const VIEW: &str = "SELECT view_definition, is_updatable = 'YES' FROM information_schema.views WHERE table_schema = ? AND table_name = ?";

/// `None` if the user may not see all that is behind it.
pub(crate) async fn rollback(connection: &mut Connection, view: &TableName) -> Result<Option<Rollback>> {
    let Some(row) = CatalogRow::ask(connection, VIEW, &names(view)).await?.pop() else { return Ok(None) };
    if !row.flag(1) {
        return Ok(Some(Rollback::Works));
    }
    let tables = tables_in(&row.text(0));
    let mut verdict = (!tables.is_empty()).then_some(Rollback::Works);
    for table in tables {
        let own = match CatalogRow::ask(connection, TABLE, &names(&table)).await?.pop() {
            None => None,
            Some(row) if row.flag(2) => Box::pin(rollback(connection, &table)).await?,
            Some(row) => Some(if row.flag(3) { Rollback::Works } else { Rollback::Fails(table) }),
        };
        match own {
            Some(Rollback::Fails(_)) => return Ok(own),
            _ => verdict = verdict.and(own),
        }
    }
    Ok(verdict)
}

fn names(table: &TableName) -> [&str; 2] {
    [table.schema.as_deref().unwrap_or_default(), &table.name]
}

/// The server stores each table of a view with its schema, after `from` or `join`.
fn tables_in(definition: &str) -> Vec<TableName> {
    let tokens = Vec::from_iter(token::split(definition).into_iter().filter(|token| !token.is("(")));
    let table = |(at, word): (usize, &Token)| match &tokens[at + 1..] {
        _ if !["from", "join", "straight_join"].iter().any(|start| word.is(start)) => None,
        [Token::Quoted(schema), dot, Token::Quoted(name), rest @ ..]
            if dot.is(".") && !rest.first().is_some_and(|next| next.is(".")) =>
        {
            Some(TableName { schema: Some(schema.clone()), name: name.clone() })
        }
        _ => None,
    };
    tokens.iter().enumerate().filter_map(table).collect()
}
