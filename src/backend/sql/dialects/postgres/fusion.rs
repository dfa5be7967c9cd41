//! A whole commit as one statement, which is its own transaction and one round trip.
//!
//! Each command becomes a part of a `WITH`. The client cannot roll such a statement back, so the
//! statement counts the rows of each part itself, and fails if a count is off. A single guard
//! does not fail it: the other parts depend on its row, so that a conflict writes nothing and
//! leaves no error in the server's log.

use std::collections::HashSet;

use super::Postgres;
use crate::backend::sql::render::commands::Command;
use crate::backend::sql::render::statement::Statement;
use crate::plan::{Plan, Verb};
use crate::value::Value;

/// More than this is a bulk load, where round trips no longer matter.
const MOST_PARTS: usize = 16;

/// `None` unless the order of the commands cannot matter.
pub(crate) fn fuse<'a>(plan: &Plan<'_>, commands: &[Command<'a>]) -> Option<Statement<'a>> {
    let first = commands.first()?;
    if commands.len() > MOST_PARTS || !is_fusable(plan) {
        return None;
    }
    let is_gated = matches!(first.writes, [guard] if guard.is_guard());
    if commands.len() == 1 && (is_gated || matches!(first.writes, [only] if only.verb == Verb::Insert)) {
        return Some(first.statement.clone());
    }

    let mut sql = Statement::new(&Postgres, "WITH ");
    for (command, number) in commands.iter().zip(1..) {
        sql.push(if number > 1 { ",\n  w" } else { "w" }).number(number).push(" AS (");
        match (is_gated && number > 1, command.values_at) {
            (false, _) => sql.append(&command.statement, 0..command.statement.sql.len()),
            (true, Some(at)) => {
                sql.append(&command.statement, 0..at)
                    .push("SELECT * FROM (")
                    .append(&command.statement, at..command.statement.sql.len());
                sql.push(") AS v WHERE EXISTS (TABLE w1)")
            }
            (true, None) => {
                let joint = if command.writes[0].verb == Verb::Insert { " WHERE" } else { " AND" };
                sql.append(&command.statement, 0..command.statement.sql.len()).push(joint).push(" EXISTS (TABLE w1)")
            }
        };
        sql.push(" RETURNING 1)");
    }
    // A part runs when it is first read, so this also takes the locks in the usual order.
    sql.push("\n  SELECT CASE WHEN ").each(
        commands.iter().zip(1..).skip(is_gated.into()),
        " AND ",
        |sql, (command, number)| {
            let [least, most] = [command.expect.start(), command.expect.end()]
                .map(|count| Value::integer(*count.min(&(i64::MAX as usize))));
            sql.push("(SELECT count(*) FROM w").number(number);
            match *command.expect.end() {
                _ if least == most => sql.push(") = ").plain(least),
                usize::MAX => sql.push(") >= ").plain(least),
                _ => sql.push(") BETWEEN ").plain(least).push(" AND ").plain(most),
            };
        },
    );
    // The cast fails. It reads a part so that the planner cannot try it in advance.
    sql.push(" THEN 0 ELSE (SELECT 'a row has changed: ' || count(*) FROM w1)::int END").push(if is_gated {
        " FROM w1"
    } else {
        ""
    });
    Some(sql)
}

/// The parts of a statement do not see each other's work, and cannot write one row twice.
fn is_fusable(plan: &Plan<'_>) -> bool {
    let forms = || plan.batches.iter().map(|batch| batch.first_write());
    let is_plain =
        forms().all(|form| !form.table.def.may_intercept() && !form.table.def.has_heirs && !form.table.lacks_key_on_id);
    let deletes_next_to_more = forms().any(|delete| {
        delete.verb == Verb::Delete
            && forms().any(|other| other.verb != Verb::Delete && other.table.def.name == delete.table.def.name)
    });
    // Two aggregate types may share a table, and an update of a root may follow its guard.
    let shares_a_table =
        forms().any(|a| forms().any(|b| !std::ptr::eq(a.table, b.table) && a.table.def.name == b.table.def.name));
    let mut roots = HashSet::new();
    let mut root_writes = plan
        .batches
        .iter()
        .filter(|batch| batch.first_write().index == 0 && batch.first_write().verb != Verb::Insert)
        .flat_map(|batch| &batch.writes);
    plan.is_unordered
        && is_plain
        && !deletes_next_to_more
        && !shares_a_table
        && root_writes.all(|write| roots.insert(std::ptr::from_ref(write.change)))
}
