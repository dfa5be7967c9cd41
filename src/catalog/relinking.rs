//! Derives the relinked shape, where a foreign key or an option says that a link does not hold the parent's id.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::links::{self, LookUp};
use super::{BoundTable, ColumnType, Filled, TableDef};
use crate::error::{Error, Result};
use crate::mapping::Shape;
use crate::mapping::layout::Generated;
use crate::mapping::relinked::{Relinked, Tie};
use crate::mapping::shape::{Column, Place, Table};
use crate::value::{Kind, Type, join};

/// The shape itself, if every link is as declared and the database makes none. `defs` has one for each table.
pub(super) fn relink(shape: &'static Shape, defs: &[Arc<TableDef>], look_up: LookUp<'_>) -> Result<&'static Shape> {
    let mut root = shape.root().clone();
    let version = root.columns.pop();
    let same = Vec::from_iter((0..root.columns.len()).map(Some));
    let mut draft = Draft { shape, defs, tables: vec![root], columns: vec![same.clone()], counterparts: vec![same] };
    let refusal = |problem| Error::Mapping { aggregate: shape.name, problems: vec![problem] };
    let mut follows_a_key = vec![false];
    for (index, table) in shape.tables.iter().enumerate().skip(1) {
        let link = match table.tie {
            Tie::Via(column) => draft.pointer(index, column),
            Tie::Link | Tie::Columns { .. } => {
                let keys = draft.keys(index, look_up)?;
                keys.and_then(|keys| draft.link(index, keys))
            }
        };
        let link = link.map_err(refusal)?;
        follows_a_key.push(link.iter().any(|part| part.follows_a_key));
        draft.push(index, link).map_err(refusal)?;
    }
    if let Some(problem) = draft.undecided_link(&follows_a_key) {
        return Err(refusal(problem));
    }

    let Draft { mut tables, mut columns, .. } = draft;
    columns[0].push(Some(tables[0].columns.len()));
    tables[0].columns.extend(version);
    let is_made = |table: &Table| table.repeated.iter().any(|&column| table.columns[column].generated.is_some());
    if !tables.iter().any(is_made) && columns.iter().flatten().all(Option::is_some) {
        return Ok(shape);
    }
    Ok(interned(Shape {
        tenant: shape.tenant,
        marker: shape.marker,
        guard: shape.guard,
        is_read_only: shape.is_read_only,
        relinked: Some(Relinked { declared: shape, columns }),
        ..Shape::new(shape.name, tables)
    }))
}

/// Shapes are never freed, and a store binds its shapes again and again.
fn interned(shape: Shape) -> &'static Shape {
    static KNOWN: Mutex<BTreeMap<(usize, String), &'static Shape>> = Mutex::new(BTreeMap::new());
    let key = (std::ptr::from_ref(shape.declared()).addr(), format!("{:?}", shape.tables));
    KNOWN.lock().entry(key).or_insert_with(|| Box::leak(Box::new(shape)))
}

struct Draft<'a> {
    shape: &'static Shape,
    defs: &'a [Arc<TableDef>],
    /// The root still lacks its version, which must come last.
    tables: Vec<Table>,
    /// As `Relinked::columns`.
    columns: Vec<Vec<Option<usize>>>,
    /// As `columns`, and also for a link that has come to hold other values.
    counterparts: Vec<Vec<Option<usize>>>,
}

/// One column of a real link.
struct Part {
    column: Column,
    /// The parent's column.
    source: usize,
    /// Whether only a foreign key has said so.
    follows_a_key: bool,
}

/// What a column of a link holds.
enum Held {
    /// The parent's column in this place.
    Column(usize),
    Named {
        name: String,
        by_foreign_key: bool,
    },
}

type Drafted<T> = Result<T, String>;

impl Draft<'_> {
    fn parent(&self, index: usize) -> usize {
        self.shape.tables[index].parent.unwrap_or(0)
    }

    /// The parent's columns that a foreign key on the link alone has this part of it refer to.
    fn referred_to(&self, index: usize, name: &str) -> Vec<&str> {
        let (def, target) = (&self.defs[index], &self.defs[self.parent(index)].name);
        let link =
            Vec::from_iter(self.shape.tables[index].link_names().into_iter().filter_map(|name| def.column(name)));
        let keys = def.foreign_keys.iter();
        keys.filter(|key| key.target == *target && key.columns.iter().all(|column| link.contains(column)))
            .filter_map(|key| key.target_columns.get(key.columns.iter().position(|&at| Some(at) == def.column(name))?))
            .map(String::as_str)
            .collect()
    }

    fn keys(&self, index: usize, look_up: LookUp<'_>) -> Result<Drafted<Vec<Held>>> {
        let (table, parent) = (&self.shape.tables[index], self.parent(index));
        let (names, mut keys) = (table.link_names(), Vec::new());
        if let Tie::Columns { keys: named @ [_, ..], .. } = table.tie {
            return Ok(Ok(named
                .iter()
                .map(|&name| Held::Named { name: name.to_owned(), by_foreign_key: false })
                .collect()));
        }
        let real_key = Some(self.tables[parent].full_key()).filter(|key| key.len() == names.len());
        for (nth, name) in names.iter().enumerate() {
            let declared = (table.tie == Tie::Link).then(|| self.counterparts[parent][table.link[nth]]).flatten();
            let assumed = declared.or(real_key.as_ref().map(|key| key[nth]));
            let mut is_id = |column: usize| {
                let id = &self.tables[parent].columns[column].name;
                links::hold_the_same_ids((&self.defs[index], name), (&self.defs[parent], id), look_up)
            };
            keys.push(match (self.referred_to(index, name).first(), assumed) {
                (None, Some(column)) => Held::Column(column),
                (Some(_), Some(column)) if is_id(column)? => Held::Column(column),
                (Some(&name), _) => Held::Named { name: name.to_owned(), by_foreign_key: true },
                (None, None) => return Ok(Err(self.unknown_key(index))),
            });
        }
        Ok(Ok(keys))
    }

    fn unknown_key(&self, index: usize) -> String {
        let (table, parent) = (&self.shape.tables[index], &self.tables[self.parent(index)]);
        format!(
            "{}: `parent` names ({}), the key of \"{}\" is ({}), and no foreign key says what those columns hold. \
             Name one column for each part of that key, or name the columns that they hold with #[uow(parent_key = \"...\")].",
            table.path,
            join(table.link_names()),
            parent.name,
            join(parent.full_key().into_iter().map(|column| &parent.columns[column].name))
        )
    }

    /// If some children of a row hold another key than its id, those without a foreign key may well do so too.
    fn undecided_link(&self, follows_a_key: &[bool]) -> Option<String> {
        let is_undecided = |&index: &usize| {
            let table = &self.shape.tables[index];
            table.tie == Tie::Link && table.link_names().iter().all(|name| self.referred_to(index, name).is_empty())
        };
        let parents = self.shape.tables.iter().filter(|table| table.children.iter().any(|&child| follows_a_key[child]));
        let table = &self.shape.tables[parents.flat_map(|table| table.children.iter().copied()).find(is_undecided)?];
        Some(format!(
            "{}: other children refer to \"{}\" by a key that is not its id, and no foreign key says what ({}) of \"{}\" holds. \
             Name the parent's column with #[uow(parent_key = \"...\")].",
            table.path,
            self.shape.tables[table.parent?].name,
            join(table.link_names()),
            table.name
        ))
    }

    fn link(&mut self, index: usize, keys: Vec<Held>) -> Drafted<Vec<Part>> {
        let (table, parent) = (&self.shape.tables[index], self.parent(index));
        let part = |(name, key): (&str, Held)| {
            let (source, follows_a_key) = match key {
                Held::Column(column) => (column, false),
                Held::Named { name, by_foreign_key } => (self.source(parent, &name, &table.path)?, by_foreign_key),
            };
            let Column { ty, masked, .. } = self.tables[parent].columns[source];
            let column = Column { masked, ..Column::new(name, table.path.clone(), Type { nullable: false, ..ty }) };
            Ok(Part { column, source, follows_a_key })
        };
        table.link_names().into_iter().zip(keys).map(part).collect()
    }

    /// The parent's column of this name. If no field holds it, it is added as a hidden one.
    fn source(&mut self, parent: usize, name: &str, path: &str) -> Drafted<usize> {
        let (def, columns) = (&self.defs[parent], &mut self.tables[parent].columns);
        let hidden = hidden_key(def, name, path);
        match columns
            .iter()
            .position(|column| def.column(&column.name).is_some_and(|real| Some(real) == def.column(name)))
        {
            Some(held) if !is_computed(def, name) => Ok(held),
            _ => hidden.map(|hidden| {
                columns.push(hidden);
                columns.len() - 1
            }),
        }
    }

    /// The link of a row that its owner points at is that row's own key.
    fn pointer(&mut self, index: usize, via: &str) -> Drafted<Vec<Part>> {
        let (table, parent) = (&self.shape.tables[index], self.parent(index));
        let (def, owner, path) = (&self.defs[index], &self.defs[parent], &table.path);
        let Some(real) = owner.column(via) else {
            return Err(format!(
                "{path}: table \"{}\" has no column \"{via}\". Name another with #[uow(via = \"...\")].",
                owner.name.name
            ));
        };
        let declared = links::targets(owner, real);
        let name = match (declared.iter().find(|(target, _)| *target == def.name), declared.first(), &table.key[..]) {
            (Some((_, name)), ..) => name,
            (None, None, &[id]) => &table.columns[id].name,
            (None, Some((other, _)), _) => {
                return Err(format!(
                    "{path}: the foreign key on \"{via}\" refers to \"{}\", and not to \"{}\". Name another column with #[uow(via = \"...\")].",
                    other.name, table.name
                ));
            }
            (None, None, _) => {
                return Err(format!(
                    "{path}: no foreign key says which column of \"{}\" is held in \"{via}\". Give the child one #[uow(id)] field for that column.",
                    table.name
                ));
            }
        };
        let mut fields = table.columns[table.family_width()..].iter();
        let column = match fields.find(|field| def.column(&field.name) == def.column(name)) {
            Some(field) if !is_computed(def, name) => field.clone(),
            _ => hidden_key(def, name, path)?,
        };
        // The declared shape lets only the variants of one enum have the same pointer.
        let is_twin =
            |other: &&Table| other.parent == Some(parent) && other.tie == table.tie && other.name == table.name;
        if let Some(twin) = self.tables.iter().find(is_twin) {
            return Ok(vec![Part { column, source: twin.link[0], follows_a_key: false }]);
        }
        let columns = &mut self.tables[parent].columns;
        columns.push(Column { is_hidden: true, ..Column::new(via, path.clone(), column.ty.or_null()) });
        Ok(vec![Part { column, source: columns.len() - 1, follows_a_key: false }])
    }

    /// Adds a table, with its real link in the place of the declared one.
    fn push(&mut self, index: usize, link: Vec<Part>) -> Drafted<()> {
        let (declared, parent) = (&self.shape.tables[index], self.parent(index));
        let sources = Vec::from_iter(link.iter().map(|part| part.source));
        let mut own = Vec::from_iter(link.into_iter().map(|part| part.column));
        let (mut columns, mut counterparts) = (Vec::new(), Vec::new());
        for (at, column) in declared.columns.iter().enumerate() {
            let place = match declared.link.get(at) {
                Some(_) => (declared.tie == Tie::Link).then_some(at),
                None if declared.is_pointed_at() && !own[0].is_hidden && own[0].name == column.name => Some(0),
                None => {
                    own.push(column.clone());
                    Some(own.len() - 1)
                }
            };
            let is_as_declared = |&place: &usize| {
                declared.link.get(at).is_none_or(|&above| self.columns[parent][above] == Some(sources[place]))
            };
            columns.push(place.filter(is_as_declared));
            counterparts.push(place);
        }

        let moved = |column: usize| {
            columns[column].ok_or_else(|| {
                format!(
                    "{}: the column \"{}\" of \"{}\" does not hold the parent's id, so no field can be stored in it. Drop that field.",
                    declared.path, declared.columns[column].name, declared.name
                )
            })
        };
        for column in &mut own {
            column.variants.iter_mut().try_for_each(|(tag, _)| moved(*tag).map(|place| *tag = place))?;
        }
        let place = |place: &Place| {
            if let Place::Column(column) = *place { moved(column).map(Place::Column) } else { Ok(*place) }
        };
        let table = Table {
            columns: own,
            places: declared.places.iter().map(place).collect::<Drafted<_>>()?,
            key: declared.key.iter().copied().map(moved).collect::<Drafted<_>>()?,
            position: declared.position.map(moved).transpose()?,
            version: declared.version.map(moved).transpose()?,
            repeated: Vec::from_iter(declared.is_pointed_at().then_some(0)),
            link: sources,
            ..declared.clone()
        };
        let repeated = &mut self.tables[parent].repeated;
        repeated.extend(table.link.iter().filter(|_| !declared.is_pointed_at()));
        repeated.sort_unstable();
        repeated.dedup();
        self.tables.push(table);
        self.columns.push(columns);
        self.counterparts.push(counterparts);
        Ok(())
    }
}

fn is_computed(def: &TableDef, name: &str) -> bool {
    def.column(name).is_some_and(|real| matches!(def.columns[real].filled, Filled::Computed(_)))
}

/// A key that the database makes, and that no field holds.
fn hidden_key(def: &TableDef, name: &str, path: &str) -> Drafted<Column> {
    let table = &def.name.name;
    let Some(real) = def.column(name).map(|real| &def.columns[real]) else {
        return Err(format!(
            "{path}: table \"{table}\" has no column \"{name}\". Name another with #[uow(parent_key = \"...\")]."
        ));
    };
    let kind = match &real.column_type {
        _ if is_computed(def, name) => {
            return Err(format!(
                "{path}: it is linked by the column \"{name}\" of \"{table}\", which is computed and may change. Map it as an aggregate of its own."
            ));
        }
        ColumnType::Integer(range) => Kind::Int { bits: 64, signed: *range.start() < 0 },
        ColumnType::Decimal { .. } => Kind::Decimal,
        ColumnType::Uuid => Kind::Uuid,
        ColumnType::Text(_) | ColumnType::Loose => Kind::Text,
        ColumnType::Bytes { .. } => Kind::Bytes,
        _ => {
            return Err(format!(
                "{path}: it is linked by the column \"{name}\" of \"{table}\", whose type ({}) cannot be a hidden key. Add a field for that column.",
                real.declared
            ));
        }
    };
    let column = Column::new(&real.name, path.to_owned(), Type::of(kind).or_null());
    Ok(Column { generated: Some(Generated::Always), is_hidden: true, ..column })
}

/// A link to another key than the id must find one parent, and an owner must point at one row.
pub(super) fn ambiguous_link(shape: &Shape, table: &BoundTable, tables: &[BoundTable]) -> Option<String> {
    let (mapped, parent) = (table.mapped, &tables[table.mapped.parent?]);
    let (target, key) = if mapped.is_pointed_at() { (table, &[0][..]) } else { (parent, &mapped.link[..]) };
    let is_id = !mapped.is_pointed_at()
        && parent.mapped.key.iter().all(|column| key.contains(column))
        && (parent.mapped.own_key || parent.mapped.link_columns().iter().all(|column| key.contains(column)));
    let is_declared =
        shape.relinked.is_none() || (shape.has_global_ids() && key == shape.id() && mapped.parent == Some(0));
    let remedy = if target.def.is_view { "Map the table behind that view" } else { "Link it by a unique key" };
    (!is_declared && !is_id && !shape.is_read_only && target.unique_within(key).is_none()).then(|| {
        format!(
            "{}: nothing keeps two rows of \"{}\" from having the same ({}), by which it is linked. {remedy}, or map it as #[uow(read_only)].", mapped.path,
            target.mapped.name,
            join(key.iter().map(|&column| &target.column(column).name))
        )
    })
}

/// Otherwise it would depend on the statement which owners point at a row.
pub(super) fn unlike_pointer(child: &BoundTable, owner: &BoundTable) -> Option<String> {
    (child.mapped.is_pointed_at() && !child.has_plain_link()).then(|| {
        format!(
            "{}: the column \"{}\" of \"{}\" has another collation than the key that it points at. \
             Give both one collation, or map \"{}\" as an aggregate of its own.",
            child.mapped.path,
            owner.column(child.mapped.link[0]).name,
            owner.mapped.name,
            child.mapped.name
        )
    })
}
