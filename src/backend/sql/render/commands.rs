//! Renders the batches of a plan as statements.

mod detours;
mod inserts;

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

pub(crate) use self::detours::set_constraints;
use super::key_encodings::{KeyEncodings, Use};
use super::rows::Rows;
use super::statement::Statement;
use super::syntax::Syntax;
use crate::backend::sql::capabilities::Capabilities;
use crate::catalog::{Binding, BoundTable, convert};
use crate::error::Result;
use crate::mapping::layout::Form;
use crate::mapping::shape::{Guard, Keyed};
use crate::plan::{Batch, MadeKeys, Plan, Verb, Write};
use crate::value::{Value, ValueError};

pub(crate) struct Command<'a> {
    pub statement: Statement<'a>,
    /// The writes that it carries out. Empty for housekeeping.
    pub writes: &'a [Write<'a>],
    /// How many rows it must find. Any other number means that another writer was there, or that
    /// the database has not done as it was told.
    pub expect: RangeInclusive<usize>,
    /// How many commands the statement carries out. If several, it gives a row of their counts, and the others have 0 here.
    pub parts: usize,
    /// Where the `VALUES` of an insert starts, if it has one.
    pub values_at: Option<usize>,
    /// For a delete that something may intercept, a query for the rows that it has left.
    pub leftovers: Option<Statement<'a>>,
    /// Whether that query must find all the rows beforehand, since an earlier write may have hidden them.
    pub must_be_in_sight: bool,
    /// For an insert whose `RETURNING` gives the keys that it made, the columns before those, which tell its rows apart.
    pub returning: Option<Vec<usize>>,
}

impl<'a> Command<'a> {
    fn new(statement: Statement<'a>, writes: &'a [Write<'a>], expect: RangeInclusive<usize>) -> Self {
        let (values_at, leftovers, returning) = (None, None, None);
        Self { statement, writes, expect, parts: 1, values_at, leftovers, must_be_in_sight: false, returning }
    }
}

/// Some batches of a plan, with the keys that the earlier ones have made.
pub(crate) struct Stage<'s> {
    pub batches: Range<usize>,
    pub made: &'s MadeKeys,
    pub is_last: bool,
}

const ANY: RangeInclusive<usize> = 0..=usize::MAX;

/// SQLite nests an expression at most 1,000 deep, and each `OR` is a level.
const ALTERNATIVES_PER_STATEMENT: usize = 128;

/// MariaDB updates several rows by a join. For that it may ask for a grant on each table that refers to them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Joins {
    Allowed,
    Denied,
}

/// Without a stage it gives all commands, with NULL for the keys that are yet to be made.
pub(crate) fn render<'a>(
    syntax: &'static dyn Syntax,
    plan: &'a Plan<'a>,
    bindings: &'a [Arc<Binding>],
    encodings: &KeyEncodings,
    joins: Joins,
    stage: Option<Stage<'_>>,
) -> Result<Vec<Command<'a>>> {
    let (made, is_last) = (stage.as_ref().map(|stage| stage.made), stage.as_ref().is_none_or(|stage| stage.is_last));
    let batches = stage.map_or(0..plan.batches.len(), |stage| stage.batches);
    let mut script = Script {
        syntax,
        bindings,
        encodings,
        joins,
        made,
        defers_all: plan.defers_all,
        commands: Vec::new(),
        stashes: Vec::new(),
    };
    if batches.start == 0 {
        script.defer(&plan.deferred, "DEFERRED");
        if plan.defers_all {
            script.defer_all();
        }
    }
    for form in plan.batches[..batches.start].iter().map(Batch::first_write).filter(|form| form.verb == Verb::Stash) {
        script.note_stash(form.table);
    }
    // The first command and the last batch of those that share a statement.
    let mut together = None;
    for (nth, batch) in batches.clone().zip(&plan.batches[batches]) {
        if batch.together > 0 {
            together = Some((script.commands.len(), nth + batch.together - 1));
        }
        let writes = &batch.writes[..];
        batch.first_write().table.check_writable(batch.first_write().change.shape)?;
        match &batch.first_write().verb {
            Verb::Insert => script.insert(writes, together.is_some())?,
            Verb::Update => script.update(writes)?,
            Verb::Delete => script.delete(writes)?,
            Verb::Spare { source, along } => script.spare(writes, source, along)?,
            Verb::Stash => script.stash(writes)?,
            Verb::Restore => script.restore(writes)?,
        }
        if let Some((first, _)) = together.take_if(|(_, last)| *last == nth) {
            script.join_from(first);
        }
    }
    if is_last {
        script.drop_stashes();
        script.defer(&plan.deferred, "IMMEDIATE");
    }
    Ok(script.commands)
}

struct Script<'a, 's> {
    syntax: &'static dyn Syntax,
    bindings: &'a [Arc<Binding>],
    encodings: &'s KeyEncodings,
    joins: Joins,
    made: Option<&'s MadeKeys>,
    defers_all: bool,
    commands: Vec<Command<'a>>,
    /// The tables that have a temporary copy, which is named by its place here.
    stashes: Vec<&'a BoundTable>,
}

impl<'a> Script<'a, '_> {
    fn sql(&self, start: &str) -> Statement<'a> {
        Statement::new(self.syntax, start)
    }

    fn add(&mut self, statement: Statement<'a>, writes: &'a [Write<'a>], expect: RangeInclusive<usize>) {
        self.commands.push(Command::new(statement, writes, expect));
    }

    fn encode(&self, write: &Write<'_>, column: usize, value: &'a Value<'static>, purpose: Use) -> Result<Value<'a>> {
        let encoded = match (value.as_awaited(), self.made.map(|made| made.resolve(value))) {
            (None, _) => self.encodings.encode(self.bindings, write, column, value, purpose),
            (Some(_), None) => return Ok(Value::Null),
            (Some(_), Some(made)) if made.as_awaited().is_some() => {
                Err(ValueError::new("the key that it holds was not made"))
            }
            (Some(_), Some(made)) => {
                self.encodings.encode(self.bindings, write, column, made, purpose).map(Value::into_owned)
            }
        };
        let encoded = encoded.and_then(|value| match purpose {
            Use::Store => convert::check_limits(&value, write.table.column(column)).map(|()| value),
            Use::Find => Ok(value),
        });
        encoded.map_err(|error| write.change.shape.value_error(write.index, column, Some(&write.change.key), error))
    }

    /// For each write, the new values of `set` and then the old values of `by`.
    fn rows(
        &self,
        writes: impl IntoIterator<Item = &'a Write<'a>>,
        table: &'a BoundTable,
        set: &[usize],
        by: &[usize],
    ) -> Result<Rows<'a>> {
        let mut rows = Rows::new(set.iter().chain(by).map(|&column| table.column(column)));
        let writes = writes.into_iter();
        rows.values.reserve(writes.size_hint().0 * rows.columns.len());
        for write in writes {
            let start = rows.values.len();
            for &column in set {
                rows.values.push(self.encode(write, column, &write.after[column], Use::Store)?);
            }
            convert::check_row_size(&rows.values[start..], &table.def).map_err(|(at, error)| {
                write.change.shape.value_error(write.index, set[at], Some(&write.change.key), error)
            })?;
            for &column in by {
                rows.values.push(self.encode(write, column, &write.before[column], Use::Find)?);
            }
        }
        Ok(rows)
    }

    fn update(&mut self, writes: &'a [Write<'a>]) -> Result<()> {
        let Write { table, set, by, .. } = &writes[0];
        let name = &table.mapped.name;
        let is_lenient = is_lenient(&writes[0]);
        let limit = if is_lenient || self.joins == Joins::Denied {
            1
        } else {
            self.syntax.capabilities().rows_per_statement(set.len() + by.len())
        };
        for (range, rows) in self.rows(writes, table, set, by)?.chunks(limit, &table.def) {
            let mut sql = self.sql(if table.def.hides_conflicts { "UPDATE OR ABORT " } else { "UPDATE " });
            if rows.len() == 1 {
                let ((set, by), mut values) = (rows.columns.split_at(set.len()), rows.values.into_iter());
                sql.table(name).push(" SET ").equals("", set, &mut values, ", ").push(" WHERE ");
                let key = Rows { columns: by.to_vec(), values: values.collect() };
                if is_lenient {
                    any_exactly(&mut sql, &key, table);
                } else {
                    sql.one_of("", key);
                }
            } else {
                self.syntax.update_rows(&mut sql, &writes[0], rows);
            }
            // A trigger may skip a guard that changes nothing. The session has that row locked already.
            let is_redundant = |write: &&Write<'_>| {
                table.def.triggers.update
                    && write.is_guard()
                    && write.set.len() == 1
                    && write.change.from == Some(write.change.to)
            };
            let least = range.len() - writes[range.clone()].iter().filter(is_redundant).count();
            let expect = if is_uncounted(self.syntax.capabilities(), table) { ANY } else { least..=range.len() };
            self.add(sql, &writes[range], expect);
        }
        Ok(())
    }

    fn delete(&mut self, writes: &'a [Write<'a>]) -> Result<()> {
        let form = &writes[0];
        let (table, by) = (form.table, &*form.by);
        table.check_deletable(form.change.shape)?;
        // Siblings that go together, and rows that are alike, are found by the same values.
        let each = self.rows(writes, table, &[], by)?;
        let (mut rows, mut sizes) = (Rows::new(each.columns.iter().copied()), Vec::new());
        for group in each.iter().collect::<Vec<_>>().chunk_by(|a, b| a == b) {
            rows.values.extend_from_slice(group[0]);
            sizes.push(group.len());
        }
        let by_value = matches!(table.mapped.keyed, Keyed::Values { .. }) && !form.is_by_parent();
        let one_by_one = is_lenient(form) || rows.values.iter().any(Value::is_null);
        // In a circle, a cascade may come back to the parent, and from there to its other children.
        let is_in_circle = self.defers_all && table.def.foreign_keys.iter().any(|key| key.may_cascade);
        let may_be_gone = table.def.triggers.any() || table.may_be_cascaded_to() || is_in_circle;

        let limit = if one_by_one {
            ALTERNATIVES_PER_STATEMENT
        } else {
            self.syntax.capabilities().rows_per_statement(by.len())
        };
        let mut rest = writes;
        for (range, rows) in rows.chunks(limit, &table.def) {
            let among = |start: &str, rows: Rows<'a>| {
                let mut sql = self.sql(start);
                sql.push(" FROM ").table(&table.mapped.name).push(" WHERE ");
                match one_by_one {
                    true => any_exactly(&mut sql, &rows, table),
                    false => _ = sql.one_of("", rows.padded(self.syntax.capabilities())),
                }
                sql
            };
            let is_intercepted = table.def.triggers.delete || (table.def.may_intercept() && may_be_gone);
            let leftovers = is_intercepted.then(|| among("SELECT 1", rows.clone()));
            let sql = if rows.len() > 1 && !one_by_one {
                let mut sql = self.sql("DELETE ");
                self.syntax.delete_rows(&mut sql, form, rows);
                sql
            } else {
                among("DELETE", rows)
            };
            let count = sizes[range].iter().sum();
            // A cascade may have been first, and a set may have been stored with one value twice.
            let least = if (may_be_gone && !form.is_guard()) || is_uncounted(self.syntax.capabilities(), table) {
                0
            } else {
                count
            };
            // Without a foreign key, no lock keeps another program from adding a row that this would take along.
            let may_find_more = match form.change.shape.guard {
                Guard::Version => by_value || form.is_by_parent(),
                Guard::Values => by_value && table.mapped.form == Form::Set,
            };
            let expect = least..=if may_find_more { usize::MAX } else { count };
            let must_be_in_sight = least == 0 && form.index > 0 && (table.def.is_view || table.def.has_policies);
            let writes = rest.split_off(..count).unwrap_or_default();
            self.commands.push(Command { leftovers, must_be_in_sight, ..Command::new(sql, writes, expect) });
        }
        Ok(())
    }
}

/// Whether a write to it reports no count. Its roots are then locked first, and its rows are read back.
pub(crate) fn is_uncounted(capabilities: &Capabilities, table: &BoundTable) -> bool {
    table.def.is_view && !capabilities.counts_writes_to_views
}

/// Whether `=` could find a sibling too: the collation is lenient, and no unique key keeps apart
/// the rows that it takes as equal. Or whether the link needs a collation other than its own.
fn is_lenient(form: &Write<'_>) -> bool {
    let (table, link) = (form.table, form.table.mapped.link.len());
    let finds_siblings = form.by.iter().any(|&column| column >= link && !table.column(column).exact)
        && table.unique_within(&form.by).is_none();
    form.index > 0 && (finds_siblings || !table.has_plain_link())
}

/// The rows start with the table's link, which is compared as its foreign key compares it.
fn any_exactly<'a>(sql: &mut Statement<'a>, rows: &Rows<'a>, table: &BoundTable) {
    let link = table.mapped.link.len();
    sql.recurs &= rows.len() == 1;
    sql.push("(").each(rows.iter(), " OR ", |sql, row| {
        sql.push("(").links_to("", table, &row[..link]);
        rows.columns
            .iter()
            .zip(row)
            .skip(link)
            .for_each(|(column, value)| _ = sql.push(" AND ").is_exactly(column, value.clone()));
        sql.push(")");
    });
    sql.push(")");
}
