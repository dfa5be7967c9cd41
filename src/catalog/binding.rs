//! Lays a shape over the real tables, and lists every way in which it does not fit.

use std::sync::Arc;

use super::links::{self, LinkMatch, LookUp};
use super::{ColumnDef, ColumnType, Filled, ForeignKey, Rollback, TableDef, Timing, Unique, convert, relinking};
use crate::change::Change;
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::layout::Generated;
use crate::mapping::relinked::Tie;
use crate::mapping::shape::{Column, Guard, NOWHERE, Role, Table};
use crate::value::{Kind, Value, join};

#[derive(Debug)]
pub(crate) struct Binding {
    pub shape: &'static Shape,
    pub tables: Vec<BoundTable>,
}

/// "Column" without more means a column of the mapping. Those of the catalog are "real".
#[derive(Debug)]
pub(crate) struct BoundTable {
    pub mapped: &'static Table,
    pub def: Arc<TableDef>,
    /// For each column, the real one.
    pub real: Vec<usize>,
    /// For each real column, the one that is mapped to it.
    pub mapped_to: Vec<Option<usize>>,
    /// With the constants.
    pub full_key: Vec<usize>,
    /// The constants, each with its column and in the form to bind.
    pub constants: Vec<(usize, Value<'static>)>,
    /// For each column, whether rows are found or linked by it, and it may be stored in several encodings.
    pub key_has_encodings: Vec<bool>,
    /// One for each column of the link.
    pub link_matches: Vec<LinkMatch>,
    /// Whether it is a root that is partitioned by another column, so that no key can keep its ids apart.
    pub lacks_key_on_id: bool,
    /// The required real columns that nothing fills. Rows can be read and changed, but not added.
    pub unfilled: Vec<String>,
    /// Why its rows cannot be deleted, for each child table that forbids it.
    pub undeletable: Vec<String>,
}

impl Binding {
    pub fn new(shape: &'static Shape, look_up: LookUp<'_>) -> Result<Self> {
        let (mut problems, mut defs) = (Vec::new(), Vec::new());
        for mapped in &shape.tables {
            match look_up(&mapped.name)? {
                Some(def) => defs.push((mapped, def)),
                None if shape.role.is_library_table() => problems.push(format!(
                    "{}: there is no table \"{}\". Call store.migrate_library(), or copy the library's migrations into yours.",
                    mapped.path, mapped.name
                )),
                None => problems.push(format!(
                    "{}: there is no table \"{}\". Run your migrations, or name another with #[uow(table = \"...\")].",
                    mapped.path, mapped.name
                )),
            }
        }
        let mut shape = shape;
        if problems.is_empty() {
            shape = relinking::relink(shape, &Vec::from_iter(defs.iter().map(|(_, def)| def.clone())), look_up)?;
            defs.iter_mut().zip(&shape.tables).for_each(|((mapped, _), relinked)| *mapped = relinked);
        } else {
            defs.retain(|(mapped, _)| mapped.tie == Tie::Link);
        }
        let mut tables =
            Vec::from_iter(defs.into_iter().map(|(mapped, def)| BoundTable::new(shape, mapped, def, &mut problems)));
        if problems.is_empty() {
            problems.extend(tables.iter().filter_map(|table| relinking::ambiguous_link(shape, table, &tables)));
            problems.extend(tables.iter().flat_map(|table| links::unlike_links(table, &tables)));
            problems.extend(tables.iter().filter_map(|table| links::shared_children(shape, table)));
            problems.extend(tables.iter().filter_map(|table| links::children_of_others(shape, table)));
            for (child, parent) in shape.tables.iter().enumerate().filter_map(|(at, table)| Some((at, table.parent?))) {
                problems.extend(links::contradiction(shape, &tables[child], &tables[parent], look_up)?);
                tables[child].link_matches = links::matches(&tables[child], &tables[parent]);
                problems.extend(relinking::unlike_pointer(&tables[child], &tables[parent]));
                let cascade = links::lenient_cascade(&tables[child], &tables[parent]);
                tables[parent].undeletable.extend(cascade);
            }
        }
        if problems.is_empty() {
            return Ok(Self { shape, tables });
        }
        problems.extend(tables.into_iter().filter(|_| !shape.is_read_only).flat_map(|table| table.unfilled));
        Err(Error::Mapping { aggregate: shape.name, problems })
    }

    /// The shape on tables that hold every value as it is and have no constraints.
    pub fn unconstrained(shape: &'static Shape) -> Self {
        let tables = shape.tables.iter().map(|table| {
            let column = |column: &Column| ColumnDef::new(column.name.clone(), String::new(), ColumnType::Native, true);
            let columns = table.columns.iter().filter(|column| column.name != NOWHERE).map(column);
            let def = TableDef::unconstrained(table.name.clone(), columns.collect());
            BoundTable::new(shape, table, Arc::new(def), &mut Vec::new())
        });
        Self { shape, tables: tables.collect() }
    }

    /// Fails unless the database gives a new root its id.
    pub fn check_numbered(&self) -> Result<()> {
        let (root, id) = (&self.tables[0], self.tables[0].column(self.shape.id()[0]));
        let problem = format!(
            "{}: the column \"{}\" of \"{}\" has no default and no trigger to number a new row. Take the id from next_identity.",
            root.mapped.path, id.name, root.mapped.name
        );
        refuse(
            self.shape,
            Vec::from_iter((!id.has_default && !root.def.triggers.insert && !root.def.is_view).then_some(problem)),
        )
    }

    /// What keeps rows from being written, though they can be read.
    pub fn check(&self) -> Result<()> {
        if self.shape.is_read_only {
            return Ok(());
        }
        let is_meant_for_writes = |table: &&BoundTable| table.def.rollback == Rollback::Unknown { may_write: true };
        let unsafe_views = self.tables.iter().filter(is_meant_for_writes).map(unknown_rollback);
        let others = self.tables.iter().flat_map(|table| table.unfilled.iter().chain(&table.undeletable).cloned());
        refuse(self.shape, others.chain(unsafe_views).collect())
    }
}

fn refuse(shape: &Shape, problems: Vec<String>) -> Result<()> {
    if problems.is_empty() { Ok(()) } else { Err(Error::Mapping { aggregate: shape.name, problems }) }
}

fn unknown_rollback(table: &BoundTable) -> String {
    format!(
        "{}: this user cannot see the tables behind the view \"{}\", so a write might not roll back. \
         Grant it SHOW VIEW on the view and REFERENCES on those tables, or map the tables themselves.",
        table.mapped.path, table.mapped.name
    )
}

impl BoundTable {
    fn new(shape: &Shape, mapped: &'static Table, def: Arc<TableDef>, problems: &mut Vec<String>) -> Self {
        let lacks_version = mapped.columns.last().is_some_and(|column| column.name == NOWHERE);
        let def = if lacks_version { Arc::new(def.with_absent_version()) } else { def };
        let mut mapped_to = vec![None; def.columns.len()];
        let mut missing = Vec::new();
        let mut real = Vec::new();
        for (index, column) in mapped.columns.iter().enumerate() {
            let Some(found) = def.column(&column.name) else {
                missing.push(index);
                continue;
            };
            if let Some(other) = mapped_to[found].replace(index) {
                problems.push(format!(
                    "{}: {} is stored in \"{}\" too. Drop one of them.",
                    column.field, mapped.columns[other].field, column.name
                ));
            }
            problems.extend(mismatch(shape, mapped, column, &def.columns[found]));
            real.push(found);
        }

        let spare = || def.columns.iter().zip(&mapped_to).filter(|(_, to)| to.is_none()).map(|(column, _)| column);
        let suggested: Vec<_> = missing.iter().map(|&index| closest(&mapped.columns[index].name, spare())).collect();
        problems.extend(
            missing.iter().zip(&suggested).map(|(&index, near)| missing_column(shape.role, mapped, index, *near)),
        );
        let required = spare().filter(|column| !column.nullable && !column.has_default && !def.triggers.any());
        let unfilled = required.filter(|column| !suggested.contains(&Some(&column.name))).map(|column| {
            format!(
                "{}: the column \"{}\" of \"{}\" is NOT NULL without a default, and no field fills it, so no row can be added. \
                 Add a field for it, or give it a default.",
                mapped.path, column.name, mapped.name
            )
        });
        let mut table = Self {
            unfilled: unfilled.chain(never_generated(mapped, &def)).collect(),
            undeletable: Vec::new(),
            lacks_key_on_id: false,
            constants: Vec::new(),
            key_has_encodings: Vec::new(),
            link_matches: vec![LinkMatch::Plain; mapped.link.len()],
            full_key: mapped.stored_key(),
            mapped,
            def,
            real,
            mapped_to,
        };
        if missing.is_empty() {
            table.key_has_encodings = (0..table.real.len())
                .map(|column| {
                    (table.full_key.contains(&column) || mapped.repeated.contains(&column))
                        && table.has_encodings(column)
                })
                .collect();
            for (column, value) in mapped.constants() {
                let real = table.column(column);
                let encoded = convert::encode(value.clone(), table.kind(column), &real.column_type);
                match encoded.and_then(|value| convert::check_limits(&value, real).map(|()| value)) {
                    Ok(value) => table.constants.push((column, value)),
                    Err(error) => problems.push(format!(
                        "{}: the value for \"{}\" does not fit: {}.",
                        mapped.columns[column].field, real.name, error.0
                    )),
                }
            }
        }

        // Nothing is written, and each load looks for a second row with its id.
        if shape.is_read_only {
            return table;
        }
        if let Rollback::Fails(culprit) = &table.def.rollback {
            let behind =
                if table.def.is_view { format!(" behind the view \"{}\"", mapped.name) } else { String::new() };
            problems.push(format!(
                "{}: the table \"{}\"{behind} cannot roll back. Change its engine to InnoDB, or map it as #[uow(read_only)].",
                mapped.path, culprit.name
            ));
        }
        // Where a view, an heir or a partition may hide a second row, each insert and each load looks for one.
        if mapped.parent.is_none()
            && missing.is_empty()
            && !table.def.is_view
            && table.own_key_within(&mapped.key).is_none()
        {
            let id = join(mapped.key.iter().map(|&column| &mapped.columns[column].name));
            let remedy = match table.def.is_partitioned {
                true if shape.role == Role::Aggregate => return Self { lacks_key_on_id: true, ..table },
                true => format!("Partition it by nothing but ({id}), and make that its primary key."),
                false => format!("Add a primary key on ({id})."),
            };
            problems.push(format!(
                "{}: nothing keeps two rows of \"{}\" from having the same id. {remedy}",
                mapped.path, mapped.name
            ));
        }
        table
    }

    pub fn column(&self, column: usize) -> &ColumnDef {
        &self.def.columns[self.real[column]]
    }

    /// The columns that an insert gives a value.
    pub fn inserted(&self, change: &Change) -> Vec<usize> {
        let is_sent = |&column: &usize| {
            change.shape.serial != Some(column)
                && !change.leaves_to_database(self.mapped, column)
                && self.takes_values(column)
        };
        (0..self.real.len()).filter(is_sent).collect()
    }

    /// Whether a statement may name the column as its target.
    pub fn takes_values(&self, column: usize) -> bool {
        !matches!(self.column(column).filled, Filled::Absent | Filled::Computed(_))
    }

    pub fn kind(&self, column: usize) -> Kind {
        self.mapped.columns[column].ty.kind
    }

    /// Whether a root is sorted by more digits than its field loads with. An id has to tell rows
    /// apart as it loads, so it is not.
    pub fn sorts_unrounded(&self, column: usize) -> bool {
        self.is_rounded(column) && !self.full_key.contains(&column)
    }

    /// Whether several stored numbers load as one.
    pub fn is_rounded(&self, column: usize) -> bool {
        convert::rounding::is_rounded(self.kind(column), &self.column(column).column_type)
    }

    /// Whether other tools may have stored one value of the field in several encodings.
    pub fn has_encodings(&self, column: usize) -> bool {
        let (kind, real) = (self.kind(column), self.column(column));
        convert::has_encodings(kind, &real.column_type)
            || real.column_type == ColumnType::Any
            || (real.holds_anything && kind == Kind::Uuid)
    }

    /// A real column's value in a row, if it is mapped.
    pub fn get<'a>(&self, row: &'a [Value<'static>], real: usize) -> Option<&'a Value<'static>> {
        self.mapped_to[real].map(|column| &row[column])
    }

    /// The columns of a unique key, if it is on whole columns that are all mapped.
    pub fn columns_of(&self, unique: &Unique) -> Option<Vec<usize>> {
        unique.plain_columns()?.into_iter().map(|real| self.mapped_to[real]).collect()
    }

    /// A unique key that needs no more than these columns, and that holds for every row.
    pub fn unique_within(&self, columns: &[usize]) -> Option<&Unique> {
        self.own_key_within(columns).filter(|_| !self.def.has_heirs)
    }

    fn own_key_within(&self, columns: &[usize]) -> Option<&Unique> {
        let is_within = |key: Vec<usize>| key.iter().all(|column| columns.contains(column));
        self.def
            .uniques
            .iter()
            .find(|unique| unique.guarantees_uniqueness && self.columns_of(unique).is_some_and(is_within))
    }

    /// The names of the deferred keys that its children rely on to name one parent.
    pub fn deferred_keys_of_children(&self) -> impl Iterator<Item = &str> {
        let is_on_id = |key: Vec<usize>| key.iter().all(|column| self.full_key.contains(column));
        let is_relied_on = move |unique: &&Unique| {
            unique.timing == Timing::Deferred
                && !self.mapped.children.is_empty()
                && self.columns_of(unique).is_some_and(is_on_id)
        };
        self.def.uniques.iter().filter(is_relied_on).filter_map(|unique| unique.name.as_deref())
    }

    pub fn has_plain_link(&self) -> bool {
        self.link_matches.iter().all(|link| *link == LinkMatch::Plain)
    }

    /// Whether a write outside its own aggregate may delete or change a row, through a foreign key.
    pub fn may_be_cascaded_to(&self) -> bool {
        self.cascading_keys().next().is_some()
    }

    /// The foreign keys through which it may, which is all that have an action but for its link.
    pub fn cascading_keys(&self) -> impl Iterator<Item = &ForeignKey> {
        let is_link = |real: &usize| self.real[..self.mapped.link.len()].contains(real);
        self.def.foreign_keys.iter().filter(move |key| key.may_cascade && !key.columns.iter().all(is_link))
    }

    /// Whether a filter must allow for NULL. The catalog cannot rule it out: a `NOT NULL` may be
    /// unvalidated, may not bind an heir, or may be that of a primary key on SQLite.
    pub fn may_be_null(&self, column: usize) -> bool {
        self.column(column).nullable || self.mapped.columns[column].ty.nullable
    }

    pub fn check_insertable(&self, shape: &Shape) -> Result<()> {
        refuse(shape, self.unfilled.clone())
    }

    pub fn check_deletable(&self, shape: &Shape) -> Result<()> {
        refuse(shape, self.undeletable.clone())
    }

    pub fn check_lockable(&self, shape: &Shape) -> Result<()> {
        let problem = || {
            format!(
                "{}: the rows of the view \"{}\" cannot be locked, so a write through it could undo another's. Map its tables.",
                self.mapped.path, self.mapped.name
            )
        };
        let relies_on_locks = self.def.is_redirected || shape.guard == Guard::Values;
        refuse(shape, Vec::from_iter((relies_on_locks && self.def.escapes_locks).then(problem)))
    }

    pub fn check_writable(&self, shape: &Shape) -> Result<()> {
        shape.check_writable()?;
        let is_unknown = matches!(self.def.rollback, Rollback::Unknown { .. });
        refuse(shape, Vec::from_iter(is_unknown.then(|| unknown_rollback(self))))
    }
}

pub(crate) fn missing_column(role: Role, table: &Table, index: usize, near: Option<&String>) -> String {
    let Column { name, field, .. } = &table.columns[index];
    let has = near.map(|near| format!(" (it has \"{near}\")")).unwrap_or_default();
    let near = near.map_or("...", String::as_str);
    let remedy = if index < table.link.len() {
        format!("Name the column that holds the parent's id with #[uow(parent = \"{near}\")].")
    } else if index < table.family_width() {
        format!("Name the column that tells the owners apart with #[uow(only({near} = ...))].")
    } else if table.version == Some(index) {
        format!("Name the child's version column with #[uow(version = \"{near}\")], or drop that option.")
    } else if table.position == Some(index) {
        format!("Add an integer column for the list's order, or name it with #[uow(position = \"{near}\")].")
    } else if table.parent.is_none() && index + 1 == table.columns.len() {
        let without = if role == Role::Aggregate { " To do without one, use #[uow(guard = \"values\")]." } else { "" };
        format!("Add it as BIGINT NOT NULL DEFAULT 1, or name another with #[uow(version = \"{near}\")].{without}")
    } else if *field == format!("{}.removal", table.path) {
        "Add it: a nullable timestamp for `removed_at`, or a boolean for `removed_flag`.".to_owned()
    } else if has.is_empty() {
        "Add the column, name another with #[uow(column = \"...\")], or mark the field #[uow(skip)].".to_owned()
    } else {
        format!("Rename the field, or add #[uow(column = \"{near}\")].")
    };
    format!("{field}: table \"{}\" has no column \"{name}\"{has}. {remedy}", table.name)
}

/// The generated fields whose column would be left without a value that it needs.
fn never_generated<'a>(table: &'a Table, def: &'a TableDef) -> impl Iterator<Item = String> + 'a {
    table.columns.iter().enumerate().filter(|(_, column)| column.generated.is_some()).filter_map(|(index, column)| {
        let real = &def.columns[def.column(&column.name)?];
        let is_key = table.serial_key() == Some(index) || table.repeated.contains(&index);
        let is_needed = !real.nullable || !column.ty.nullable || is_key;
        let remedy =
            if column.is_hidden { "Add a field for it, and set that" } else { "Drop `generated`, and set the field" };
        (is_needed && !real.has_default && !def.triggers.insert).then(|| {
            format!(
                "{}: the column \"{}\" of \"{}\" has no default and no trigger, so no row can be added. {remedy}.",
                column.field, real.name, table.name
            )
        })
    })
}

fn mismatch(shape: &Shape, table: &Table, column: &Column, real: &ColumnDef) -> Option<String> {
    let (kind, field) = (column.ty.kind, &column.field);
    let place = format!("the column \"{}\" of \"{}\"", real.name, table.name);
    if matches!(real.filled, Filled::Computed(_)) && !shape.is_read_only && column.generated != Some(Generated::Always)
    {
        return Some(format!("{field}: {place} is computed by the database. Mark the field #[uow(generated)]."));
    }
    if real.shows_local_time && kind == Kind::INSTANT {
        return Some(format!(
            "{field}: {place} is read in the connection's time zone, which is not UTC, so the instant would be wrong. \
             Leave the pool's time zone at UTC, or give the field a type without a zone."
        ));
    }
    if let (Kind::Label(labels), ColumnType::Enum(known)) = (kind, &real.column_type) {
        let unknown = join(labels.iter().filter(|label| !known.iter().any(|known| known == *label)));
        return (!unknown.is_empty()).then(|| {
            format!("{field}: {place} takes ({}), and not {unknown}. Add to its type, or use #[uow(rename = \"...\")] on the variant.", join(known))
        });
    }
    let remedy = match kind {
        Kind::Array(_) => "Where the database has no arrays, use #[uow(json)], or #[uow(children)] with a table.",
        _ => "Change one of the two types, or convert with #[uow(with = ...)].",
    };
    (!convert::fits(kind, &real.column_type))
        .then(|| format!("{field}: {place} is {}, which cannot hold {kind}. {remedy}", real.declared))
}

/// The column that was most likely meant: a near spelling, an abbreviation or a longer form.
fn closest<'a>(wanted: &str, columns: impl Iterator<Item = &'a ColumnDef>) -> Option<&'a String> {
    let letters =
        |name: &str| name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect::<Vec<_>>();
    let wanted = letters(wanted);
    let scored = columns.filter_map(|column| {
        let name = letters(&column.name);
        let (shared, shorter) = (common_subsequence(&wanted, &name), wanted.len().min(name.len()));
        (shared >= 3 && shared * 5 >= shorter * 4).then_some((wanted.len() + name.len() - 2 * shared, &column.name))
    });
    scored.min().map(|(_, name)| name)
}

fn common_subsequence(a: &[char], b: &[char]) -> usize {
    let mut lengths = vec![0; b.len() + 1];
    for x in a {
        let mut diagonal = 0;
        for (at, y) in b.iter().enumerate() {
            let length = if x == y { diagonal + 1 } else { lengths[at].max(lengths[at + 1]) };
            diagonal = std::mem::replace(&mut lengths[at + 1], length);
        }
    }
    lengths[b.len()]
}
