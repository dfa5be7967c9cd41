//! Follows a delete through the triggers that it sets off. No function of SQLite's writes, so their code shows all that they do.

use std::collections::HashSet;

use super::catalog::name_in;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::statement::Statement;
use crate::backend::sql::schema::catalog_row::CatalogRow;
use crate::catalog::expr::token::{self, Token};
use crate::error::Result;
use crate::mapping::shape::TableName;

const EVENTS: [&str; 3] = ["delete", "insert", "update"];

/// With the insert triggers of each table that they insert into, and the word `REPLACE` if that may delete a row there.
pub(super) async fn code_of_deletes(connection: &mut Connection, table: &TableName) -> Result<Vec<Token>> {
    let mut code = Vec::new();
    let (mut waiting, mut seen) = (vec![("delete", table.name.to_ascii_lowercase())], HashSet::new());
    let objects = all_objects(connection).await?;
    while let Some((event, name)) = waiting.pop() {
        for object in objects.iter().filter(|object| object.text(1).eq_ignore_ascii_case(&name)) {
            let create = token::split(&object.text(2));
            if object.text(0) == "table" && event == "insert" {
                let replaces = create.windows(2).find(|pair| pair[0].is("conflict") && pair[1].is("replace"));
                code.extend(replaces.into_iter().flatten().cloned());
            }
            // These words are reserved, so the first of them is the trigger's event.
            let at = create.iter().position(|word| EVENTS.iter().any(|event| word.is(event)));
            let Some(at) = at.filter(|&at| object.text(0) == "trigger" && create[at].is(event)) else { continue };
            let targets = create.windows(2).filter(|pair| pair[0].is("into")).filter_map(|pair| name_in(&pair[1]));
            let targets = targets.map(str::to_ascii_lowercase).filter(|target| seen.insert(target.clone()));
            waiting.extend(targets.map(|target| ("insert", target)));
            code.extend_from_slice(&create[at + 1..]);
        }
    }
    Ok(code)
}

/// The type, table and `CREATE` statement of each. A temporary trigger can reach into any schema.
async fn all_objects(connection: &mut Connection) -> Result<Vec<CatalogRow>> {
    let mut objects = Vec::new();
    for schema in CatalogRow::ask(connection, "SELECT name FROM pragma_database_list", &[]).await? {
        let mut sql = Statement::new(connection.syntax(), "SELECT type, tbl_name, sql FROM ");
        objects.extend(CatalogRow::ask(connection, &sql.name(&schema.text(0)).push(".sqlite_master").sql, &[]).await?);
    }
    Ok(objects)
}
