//! Whether a child's link means what the schema says, and how it is compared with its parent's key.

use std::collections::HashSet;
use std::sync::Arc;

use super::{BoundTable, ColumnDef, ColumnType, ForeignKey, TableDef, convert};
use crate::error::Result;
use crate::mapping::Shape;
use crate::mapping::relinked::Tie;
use crate::mapping::shape::TableName;
use crate::value::{Kind, Value, join};

/// How one column of a link is compared with the parent's.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum LinkMatch {
    /// The two compare text alike.
    Plain,
    /// Byte by byte.
    Exact,
    /// As the parent's column does, which is how the foreign key compares them.
    AsParent(Box<ColumnDef>),
    /// No foreign key decides, so each column's collation must take them as equal.
    Both(Box<ColumnDef>),
}

/// The definition of any table.
pub(crate) type LookUp<'a> = &'a mut dyn FnMut(&TableName) -> Result<Option<Arc<TableDef>>>;

/// A real column of any table.
type QualifiedColumn = (TableName, String);

fn place(def: &TableDef, table: &TableName, column: &str) -> QualifiedColumn {
    (table.clone(), if def.names_ignore_case { column.to_lowercase() } else { column.to_owned() })
}

fn own_place(table: &BoundTable, column: usize) -> QualifiedColumn {
    place(&table.def, &table.def.name, &table.column(column).name)
}

/// What the foreign keys on a real column point at.
pub(super) fn targets(def: &TableDef, real: usize) -> Vec<QualifiedColumn> {
    let target = |key: &ForeignKey| {
        let part = key.columns.iter().position(|&column| column == real)?;
        Some(place(def, &key.target, key.target_columns.get(part)?))
    };
    def.foreign_keys.iter().filter_map(target).collect()
}

/// A column, and all whose values it repeats through foreign keys.
fn origins(start: QualifiedColumn, look_up: LookUp<'_>) -> Result<HashSet<QualifiedColumn>> {
    let (mut found, mut next) = (HashSet::new(), vec![start]);
    while let Some(place) = next.pop() {
        if found.insert(place.clone()) {
            next.extend(
                look_up(&place.0)?.and_then(|def| Some(targets(&def, def.column(&place.1)?))).unwrap_or_default(),
            );
        }
    }
    Ok(found)
}

/// Whether foreign keys lead from both columns, each given with its table, to one.
pub(super) fn hold_the_same_ids(a: (&TableDef, &str), b: (&TableDef, &str), look_up: LookUp<'_>) -> Result<bool> {
    let [a, b] = [a, b].map(|(def, column)| place(def, &def.name, column));
    Ok(!origins(a, look_up)?.is_disjoint(&origins(b, look_up)?))
}

pub(super) fn matches(child: &BoundTable, parent: &BoundTable) -> Vec<LinkMatch> {
    let is_strict = |column: &ColumnDef| column.exact && !column.is_padded();
    let link_match = |(own, &above): (usize, &usize)| {
        let (ours, theirs) = (child.column(own), parent.column(above));
        let holds_text = matches!(ours.column_type, ColumnType::Text(_) | ColumnType::Loose | ColumnType::Any)
            && !matches!(child.kind(own), Kind::Int { .. } | Kind::Bytes);
        let are_alike = (is_strict(ours) && is_strict(theirs))
            || ((ours.exact, &ours.collation, &ours.cast) == (theirs.exact, &theirs.collation, &theirs.cast)
                && !ours.has_unknown_collation());
        let is_declared = targets(&child.def, child.real[own]).contains(&own_place(parent, above));
        match (is_strict(ours), is_strict(theirs)) {
            _ if !holds_text || are_alike => LinkMatch::Plain,
            (_, false) if is_declared => LinkMatch::AsParent(Box::new(theirs.clone())),
            (false, false) => LinkMatch::Both(Box::new(theirs.clone())),
            _ => LinkMatch::Exact,
        }
    };
    child.mapped.link.iter().enumerate().map(link_match).collect()
}

/// PostgreSQL before 18 lets a foreign key act under the link's collation, on the children of other parents too.
pub(super) fn lenient_cascade(child: &BoundTable, parent: &BoundTable) -> Option<String> {
    let acts = |key: &&ForeignKey| key.target == parent.def.name && key.acts_on_delete && key.may_cascade;
    let link = child.link_matches.iter().enumerate().find_map(|(column, how)| {
        let link = child.column(column);
        let is_lenient = *how == LinkMatch::Exact && !link.exact && link.collation.is_some() && !link.holds_anything;
        let is_in_key = child.def.foreign_keys.iter().filter(acts).any(|key| key.columns.contains(&child.real[column]));
        (is_lenient && is_in_key).then_some(link)
    })?;
    Some(format!(
        "{}: the column \"{}\" of \"{}\" has a more lenient collation than the key that it refers to, so removing a row of \"{}\" \
         could cascade to another's children. Give both columns one collation.",
        child.mapped.path, link.name, child.mapped.name, parent.mapped.name
    ))
}

/// A link that would load, and delete, the rows of another aggregate.
pub(super) fn contradiction(
    shape: &Shape,
    child: &BoundTable,
    parent: &BoundTable,
    look_up: LookUp<'_>,
) -> Result<Option<String>> {
    let (path, name) = (&child.mapped.path, &child.mapped.name);
    if child.mapped.is_pointed_at() {
        return Ok(None);
    }
    // Many tables refer to the tenant's, each by a key of its own.
    let tenant = shape.tenant.and_then(|_| Some(shape.root_key_in(child.mapped.parent?)?[0]));
    let parts = child.mapped.link.iter().enumerate().filter(|(_, above)| Some(**above) != tenant);
    // A part of a longer link may well refer to some other table's id.
    let is_guessed = child.mapped.tie == Tie::Link && parts.clone().count() == 1;
    for (own, &above) in parts {
        let (ours, theirs) = (own_place(child, own), own_place(parent, above));
        let (declared, column) = (targets(&child.def, child.real[own]), &child.column(own).name);
        let taken_for = format!("\"{}\" of \"{}\"", parent.column(above).name, parent.mapped.name);
        // The catalog does not say which table's column a view shows.
        if parent.def.is_view {
            let shown = declared.iter().filter_map(|(_, name)| parent.def.column(name));
            let Some(other) =
                shown.clone().next().filter(|_| is_guessed && !shown.clone().any(|real| real == parent.real[above]))
            else {
                continue;
            };
            return Ok(Some(format!(
                "{path}: the column \"{column}\" of \"{name}\" is taken to hold {taken_for}, but its foreign key refers to a column named \"{}\", which that view has too. \
                 Map the table behind the view. If the link does hold the id, say so with #[uow(parent_key = \"{}\")].",
                parent.def.columns[other].name,
                parent.column(above).name
            )));
        }
        if declared.contains(&theirs) {
            continue;
        }
        let pointer = (0..parent.def.columns.len()).find(|&real| targets(&parent.def, real).contains(&ours));
        if (declared.is_empty() && pointer.is_none())
            || !origins(ours, look_up)?.is_disjoint(&origins(theirs, look_up)?)
        {
            continue;
        }
        let says = match (declared.first(), pointer) {
            (Some((table, target)), _) => format!(
                "its foreign key refers to \"{target}\" of \"{}\". Name other columns with `parent` or `parent_key`, or map \"{name}\" as an aggregate of its own",
                table.name
            ),
            (None, real) => {
                let pointer = &parent.def.columns[real.unwrap_or_default()].name;
                format!(
                    "it is \"{pointer}\" of \"{}\" that refers to it. Hold it with #[uow(child, via = \"{pointer}\")]",
                    parent.mapped.name
                )
            }
        };
        return Ok(Some(format!(
            "{path}: the column \"{column}\" of \"{name}\" is taken to hold {taken_for}, but {says}. \
             If the two do hold the same ids, declare a foreign key between them."
        )));
    }
    Ok(None)
}

/// Two tenants with one id would have each other's children, unless the link names the tenant.
pub(super) fn shared_children(shape: &Shape, table: &BoundTable) -> Option<String> {
    let (mapped, key) = (table.mapped, &table.full_key);
    let children = mapped.children.iter().map(|&child| &shape.tables[child]);
    let mut links = children.filter(|child| !child.is_pointed_at()).map(|child| &child.link);
    let link = links.find(|link| shape.tenant.is_some() && *link != key && table.unique_within(link).is_none())?;
    let names = |columns: &[usize]| join(columns.iter().map(|&column| &mapped.columns[column].name));
    Some(format!(
        "{}: two tenants can have one id in \"{}\", and would share their children. \
         Give the children's `parent` a column for each of ({}), or add a unique key on ({}).",
        mapped.path,
        mapped.name,
        names(key),
        names(link)
    ))
}

/// The children of a row in a shared table do not repeat its constants, so the rest must tell it from all others.
pub(super) fn children_of_others(shape: &Shape, table: &BoundTable) -> Option<String> {
    let children =
        table.mapped.children.iter().map(|&child| &shape.tables[child]).filter(|child| !child.is_pointed_at());
    let child =
        children.filter(|_| !table.constants.is_empty()).find(|child| table.unique_within(&child.link).is_none())?;
    Some(format!(
        "{}: rows of \"{}\" with different owners can have the same ({}), and would share their children. Let `parent` name an id that is unique in that table.",
        child.path,
        table.mapped.name,
        join(child.link.iter().map(|&column| &table.mapped.columns[column].name))
    ))
}

/// A link must store an id in the form that the parent does, or the two would never join.
pub(super) fn unlike_links<'a>(table: &'a BoundTable, tables: &'a [BoundTable]) -> impl Iterator<Item = String> + 'a {
    table.mapped.link.iter().enumerate().filter_map(move |(column, &above)| {
        let (own, parents) = (table.column(column), tables[table.mapped.parent?].column(above));
        let sample = match table.kind(column) {
            Kind::Uuid => Value::Uuid(uuid::Uuid::nil()),
            Kind::Date => Value::Date(0),
            Kind::Timestamp { .. } => Value::Timestamp(0),
            _ => return None,
        };
        let [a, b] = [own, parents].map(|real| convert::encode(sample.clone(), table.kind(column), &real.column_type).ok());
        (a != b).then(|| {
            let (path, name) = (&table.mapped.path, &table.mapped.name);
            format!("{path}: the column \"{}\" of \"{name}\" is {}, and the id that it refers to is {}. Give them one type.", own.name, own.declared, parents.declared)
        })
    })
}
