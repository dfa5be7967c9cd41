//! Tells the delete triggers that only record a delete, as an audit's do, from those that may change other rows.
//!
//! It goes by the words of their code. Code that is out of sight, such as that of a function, may do anything.

use std::collections::BTreeSet;

use crate::backend::sql::connection::Connection;
use crate::backend::sql::schema::cache::SchemaCache;
use crate::backend::sql::schema::catalog_row::CatalogRow;
use crate::catalog::TableDef;
use crate::catalog::expr::token::{self, Token};
use crate::error::Result;
use crate::mapping::shape::TableName;

const WRITING_WORDS: &str = "delete update replace merge truncate execute perform call";

/// What may stand before a parenthesis in any database, and write no table.
const HARMLESS_WORDS: &str = "\
    all and any as between case cast conflict do else elseif elsif exists from if in is join like not on or return row \
    select then using values when where char decimal numeric timestamp varchar \
    coalesce concat count current_timestamp length lower max nullif substr substring upper";

pub(super) fn only_insert(cache: &SchemaCache, connection: &mut Connection, table: &TableDef) -> Result<bool> {
    let (sql, own) = (cache.introspection.catalog_queries().delete_triggers, &table.name);
    let functions = connection.capabilities().harmless_functions;
    for trigger in CatalogRow::ask(connection, sql, &[own.schema.as_deref().unwrap_or_default(), &own.name])? {
        let Some(targets) = trigger.optional(0).and_then(|code| insert_targets(&token::split(&code), functions)) else {
            return Ok(false);
        };
        for target in targets {
            if !takes_inserts_plainly(cache, connection, &target, own)? {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// A trigger's code may mean a table in either case, and in the session's schema or its own. All that exist must pass.
fn takes_inserts_plainly(
    cache: &SchemaCache,
    connection: &mut Connection,
    target: &TableName,
    own: &TableName,
) -> Result<bool> {
    let schemas = match &target.schema {
        Some(schema) => [Some(schema.clone()), Some(schema.to_lowercase())],
        None => [None, own.schema.clone()],
    };
    let names = schemas.into_iter().flat_map(|schema| {
        [target.name.clone(), target.name.to_lowercase()].map(|name| TableName { schema: schema.clone(), name })
    });
    let mut found = Vec::new();
    for name in BTreeSet::from_iter(names) {
        found.extend(cache.read_table(connection, &name)?);
    }
    Ok(!found.is_empty() && found.iter().all(|def| !def.triggers.insert && !def.is_view && !def.hides_conflicts))
}

/// The tables that the code inserts into. `None` if it may write in any other way.
fn insert_targets(mut code: &[Token], harmless_functions: &str) -> Option<Vec<TableName>> {
    let is_among = |token: &Token, words: &str| words.split(' ').any(|word| token.is(word));
    let is_name = |token: &Token| match token {
        Token::Word(word) => word.starts_with(|c: char| c.is_alphabetic() || c == '_'),
        _ => token.name().is_some(),
    };
    let is_harmless = |name: &Token| is_among(name, HARMLESS_WORDS) || is_among(name, harmless_functions);
    let mut targets = Vec::new();
    loop {
        code = match code {
            [] => return Some(targets),
            [word, ..] if is_among(word, WRITING_WORDS) => return None,
            [word, rest @ ..] if word.is("insert") => {
                // Up to two words, such as `OR IGNORE`, may stand between.
                let into = rest.iter().take(3).position(|word| word.is("into") || word.is("replace"))?;
                let (schema, name, rest) = match &rest[into..] {
                    [word, ..] if word.is("replace") => return None,
                    [_, schema, dot, name, rest @ ..] if dot.is(".") => (Some(schema.name()?.to_owned()), name, rest),
                    [_, name, rest @ ..] => (None, name, rest),
                    _ => return None,
                };
                targets.push(TableName { schema, name: name.name()?.to_owned() });
                rest
            }
            [dot, _, open, ..] if dot.is(".") && open.is("(") => return None,
            [name, open, ..] if open.is("(") && is_name(name) && !is_harmless(name) => return None,
            [_, rest @ ..] => rest,
        };
    }
}
