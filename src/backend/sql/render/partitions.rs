//! A partition as an index: a partial one, or else one on the columns that it tests.
//!
//! A planner only takes a partial index if it sees the index's condition follow from the query's
//! text, and bound values hide that. So a query that is a special case repeats the condition.

use std::fmt::Write;

use super::bound_schema::BoundSchema;
use super::conditions::Conditions;
use super::ddl;
use super::statement::Statement;
use super::syntax::Syntax;
use crate::backend::Partition;
use crate::backend::sql::capabilities::Capabilities;
use crate::catalog::convert::variety::Variety;
use crate::catalog::{ColumnDef, ColumnType};
use crate::error::Result;
use crate::spec::{Filter, Op, Search};

/// A partition's condition, for queries to repeat.
#[derive(Debug)]
pub(crate) struct Predicate {
    filter: Filter,
    sql: String,
    /// Which encodings of a UUID it lists depends on this.
    has_ids_in_other_encodings: bool,
}

impl Predicate {
    pub fn new(syntax: &'static dyn Syntax, schema: &BoundSchema, partition: &Partition) -> Option<Self> {
        let sql = syntax.capabilities().partial_indexes.then(|| condition(syntax, schema, partition, "t0.").ok())??;
        Some(Self {
            filter: partition.filter.clone(),
            sql,
            has_ids_in_other_encodings: schema.has_ids_in_other_encodings(),
        })
    }
}

impl BoundSchema {
    /// The conditions of the partitions that hold all that satisfies a filter.
    pub fn predicates_of(&self, syntax: &'static dyn Syntax, filter: &Filter) -> impl Iterator<Item = &str> {
        // Under a collation of its own, the database may not agree with what follows in Rust.
        let opaque = move |test: &Filter| {
            let root = &self.binding.tables[0];
            test.column().filter(|&column| root.kind(column).is_text()).is_some_and(|column| {
                let column = root.column(column);
                let is_bytewise = syntax.sorts_by_bytes(column);
                !column.exact || (!is_bytewise && matches!(test, Filter::Compare(_, op, _) if *op != Op::Eq))
            })
        };
        let holds = move |predicate: &&Predicate| {
            predicate.has_ids_in_other_encodings == self.has_ids_in_other_encodings()
                && self
                    .varieties
                    .places(&predicate.filter)
                    .into_iter()
                    .all(|at| self.varieties.of(at) == Variety::Usual)
                && filter.implies(&predicate.filter, self.binding.shape, Some(&opaque))
        };
        self.predicates.iter().filter(holds).map(|predicate| &*predicate.sql)
    }
}

pub(crate) fn create_index(syntax: &'static dyn Syntax, schema: &BoundSchema, partition: &Partition) -> Result<String> {
    let (root, capabilities) = (&schema.binding.tables[0], syntax.capabilities());
    let mut names_children = false;
    partition.filter.names(0, &mut |table, _| names_children |= table > 0);
    if names_children {
        return Err(partition.refused("an index cannot look at children. Keep what it needs in a field of the root"));
    }
    if root.def.is_view || matches!(partition.filter, Filter::Always(_)) {
        return Err(partition.refused("an index needs a table, and a condition on its columns"));
    }
    let columns =
        if capabilities.partial_indexes { root.full_key.clone() } else { tested_columns(capabilities, partition)? };
    let mut sql = Statement::new(syntax, "CREATE INDEX IF NOT EXISTS ");
    ddl::index_on(&mut sql, root.mapped, &index_name(partition)).push(" (").each(columns, ", ", |sql, column| {
        let column = root.column(column);
        sql.column("", column);
        if let Some(limit) = capabilities.longest_indexed_text.filter(|&limit| is_longer(column, limit)) {
            sql.push(&format!("({limit})"));
        }
    });
    sql.push(")");
    if capabilities.partial_indexes {
        sql.push(" WHERE ").push(&condition(syntax, schema, partition, "")?);
    }
    Ok(sql.sql + ";\n")
}

pub(crate) fn index_name(partition: &Partition) -> String {
    format!("{}_{}", partition.shape.root().name.name, partition.name)
}

fn is_longer(column: &ColumnDef, limit: u64) -> bool {
    match &column.column_type {
        ColumnType::Text(limits) => limits.chars.is_none_or(|chars| chars > limit),
        ColumnType::Bytes { max, .. } => max.is_none_or(|bytes| bytes > limit),
        _ => false,
    }
}

/// The tenant, those that must have a listed value, and then at most one that must be in a range.
fn tested_columns(capabilities: &Capabilities, partition: &Partition) -> Result<Vec<usize>> {
    let refused = || {
        partition.refused(&format!("{} has no partial index. It can index conditions joined by `and` that each ask for equality, or for a range of one field", capabilities.name))
    };
    let (mut columns, mut range) = (Vec::from_iter(partition.shape.tenant), None);
    for part in partition.filter.conjuncts() {
        let (test, is_negated) = if let Filter::Not(test) = part { (&**test, true) } else { (part, false) };
        let column = test.column().ok_or_else(refused)?;
        match (test, is_negated) {
            (Filter::IsNull(_) | Filter::In(..) | Filter::Compare(_, Op::Eq, _), false) => {
                columns.extend((!columns.contains(&column)).then_some(column));
            }
            (Filter::Search(_, search, _), _) if is_negated || *search != Search::Start => return Err(refused()),
            (Filter::IsNull(_) | Filter::In(..) | Filter::Compare(..) | Filter::Search(..), _)
                if *range.get_or_insert(column) == column => {}
            _ => return Err(refused()),
        }
    }
    columns.extend(range.filter(|column| !columns.contains(column)));
    Ok(columns)
}

/// The filter with its values in the text, as an index must have them. `alias` stands before each column.
fn condition(syntax: &'static dyn Syntax, schema: &BoundSchema, partition: &Partition, alias: &str) -> Result<String> {
    let mut sql = Statement::new(syntax, "");
    Conditions::new(schema, &mut sql).condition(&partition.filter)?;
    if sql.needs_functions {
        return Err(partition.refused(&format!(
            "{} has its dates, times or decimals as text, or its text in another form than UTF-8, and cannot index how they compare", sql.capabilities.name
        )));
    }
    if sql.sql.contains(" IN (SELECT ") {
        return Err(partition
            .refused(&format!("its list has more values than {} can be given for an index", sql.capabilities.name)));
    }
    let quote = sql.capabilities.quote;
    let text = |part: &str| part.replace(&format!("t0.{quote}"), &format!("{alias}{quote}"));
    let (mut condition, mut done) = (String::new(), 0);
    for param in &sql.params {
        let literal = syntax.literal(param).ok_or_else(|| partition.refused("it has text with a NUL character"))?;
        let _ = write!(condition, "{}{literal}", text(&sql.sql[done..param.at.start]));
        done = param.at.end;
    }
    Ok(condition + &text(&sql.sql[done..]))
}

/// Text as an SQL string. `None` if it has a NUL.
pub(crate) fn quoted(text: &str) -> Option<String> {
    (!text.contains('\0')).then(|| format!("'{}'", text.replace('\'', "''")))
}
