//! Works out a `Shape` from a derive's `Layout`, and finds the ways in which it contradicts itself.

mod draft;

use self::draft::{Branch, Draft, Scope, exclusive};
use super::Codec;
use super::layout::{ChildTable, Children, Form, Layout, RootLayout, TableSource};
use super::naming::Case;
use super::relinked::Tie;
use super::serialized::StorageFormat;
use super::shape::{Column, Guard, Keyed, NOWHERE, Shape, Table};
use super::table_check::version_column;
use crate::value::{Kind, Type};

pub(super) fn shape(root: &RootLayout, codec: Codec) -> Result<Shape, Vec<String>> {
    let shape = Shape {
        converted: root.converted,
        guard: if root.guards_by_values { Guard::Values } else { Guard::Version },
        forbids_removal: root.forbids_removal,
        is_read_only: root.is_read_only,
        ..Shape::new(root.name, Vec::new())
    };
    let is_inside = root.serialized.is_some();
    let mut builder = Builder { shape, is_inside, branches: Vec::new(), problems: Vec::new() };
    let mut draft = Draft::new(root.table, root.name.to_owned(), Form::Single);
    let scope = Scope::new(root.name, Case::Snake, Vec::new());
    let required = draft.layout(root.layout, &scope);
    draft.require(&required);
    (builder.shape.has_events, builder.shape.has_local_events) = (draft.has_events, draft.has_local_events);
    let is_stream = root.serialized.is_some_and(|layout| layout.stream.is_some());
    if is_stream && draft.has_local_events {
        draft.problems.push(format!("{}: a stream stores all its events, so none can be local.", root.name));
    }
    builder.shape.stamps = std::mem::take(&mut draft.stamps);
    if is_stream && !builder.shape.stamps.is_empty() {
        draft
            .problems
            .push(format!("{}: the state of a stream follows from its events, so it has no stamps.", root.name));
    }
    let document =
        root.serialized.map(|layout| (layout, draft.placed("document", "document", Type::of(Kind::Json).converted())));
    builder.shape.marker = root.marker.map(|marker| draft.marker(marker));
    let version = version_column(root.layout, root.version);
    draft.bookkeeping(if root.guards_by_values { NOWHERE } else { version.as_str() }, "version", Type::of(Kind::I64));
    if draft.table.key.is_empty() {
        draft.problems.push(format!("{}: no field is marked #[uow(id)].", root.name));
    }
    if draft.tenants.len() > 1 {
        draft.problems.push(format!("{}: more than one column is marked #[uow(tenant)].", root.name));
    }
    if let Some(&tenant) = draft.tenants.first() {
        if draft.table.key.contains(&tenant) {
            let field = &draft.table.columns[tenant].field;
            draft
                .problems
                .push(format!("{field}: the tenant cannot be a part of the id. Make it a field next to the id."));
        }
        draft.table.key.insert(0, tenant);
        builder.shape.tenant = Some(tenant);
    }
    builder.finish(draft, Vec::new());
    if let Some((layout, document)) = document {
        builder.shape.format =
            StorageFormat::serialized(&builder.shape, layout, codec, document, &mut builder.problems);
    }
    if builder.problems.is_empty() { Ok(builder.shape) } else { Err(builder.problems) }
}

/// Only the id of an entity that has one such field, and no version.
pub(super) fn identity(name: &'static str, table: TableSource, layout: &'static Layout) -> Shape {
    let mut draft = Draft::new(table, name.to_owned(), Form::Single);
    draft.layout(layout, &Scope::new(name, Case::Snake, Vec::new()));
    let Table { name: table, mut columns, key, .. } = draft.table;
    let columns = vec![columns.swap_remove(key[0]), Column::new(NOWHERE, name.to_owned(), Type::of(Kind::I64))];
    Shape { guard: Guard::Values, is_read_only: true, ..Shape::flat(name, table, columns, vec![0]) }
}

struct Builder {
    shape: Shape,
    /// Whether the children are inside a document, and so in no table.
    is_inside: bool,
    /// For each table, the variants that lead to it.
    branches: Vec<Branch>,
    problems: Vec<String>,
}

impl Builder {
    fn finish(&mut self, mut draft: Draft, branch: Branch) -> usize {
        let index = self.shape.tables.len();
        let table = &draft.table;
        if table.keyed == Keyed::Id {
            let key = table.key.iter().map(|&column| &table.columns[column]);
            for column in key.filter(|column| column.ty.nullable && column.generated.is_none()) {
                draft.problems.push(format!(
                    "{}: an id or a tenant cannot be optional, or missing from a variant.",
                    column.field
                ));
            }
        }
        for (other, other_branch) in self.shape.tables.iter().zip(&self.branches).filter(|_| !self.is_inside) {
            // Each row that is pointed at has children of its own.
            let owned_parent = |table: &Table| table.parent.filter(|&at| self.shape.tables[at].is_pointed_at());
            let have_other_owners = owned_parent(other).zip(owned_parent(table)).is_some_and(|(a, b)| a != b);
            let have_one_link = match (other.tie, table.tie) {
                (Tie::Via(_), _) | (_, Tie::Via(_)) => other.tie == table.tie && other.parent == table.parent,
                _ => other.link_names() == table.link_names() && !have_other_owners,
            };
            if other.name == table.name
                && have_one_link
                && !are_kept_apart(other, table)
                && !exclusive(&branch, other_branch)
            {
                draft.problems.push(format!(
                    "{} and {} are both stored in \"{}\", so each would load the other's rows. \
                     Give one its own table with #[uow(children, table = \"...\", parent = \"...\")], or tell them apart with `only`.",
                    other.path, table.path, table.name
                ));
            }
        }
        self.problems.append(&mut draft.problems);
        self.shape.converted |= draft.table.columns.iter().any(|column| column.ty.converted);
        if !self.is_inside {
            self.shape.has_generated |= draft.table.columns.iter().any(|column| column.generated.is_some());
        } else if let Some(column) = draft.table.columns.iter().find(|column| column.generated.is_some()) {
            self.problems.push(format!("{}: a document or a stream has no generated columns.", column.field));
        }
        self.shape.tables.push(draft.table);
        self.branches.push(branch);
        for (children, scope) in draft.children {
            let child = self.child(index, children, scope);
            self.shape.tables[index].children.push(child);
        }
        index
    }

    fn child(&mut self, parent: usize, children: &Children, owner: Scope) -> usize {
        let mut draft = Draft::new(children.table.table, owner.path.clone(), children.form);
        draft.index = self.shape.tables.len();
        draft.table.own_key = children.table.own_key;
        draft.table.first_position = children.table.first_position;
        if self.is_inside {
            draft.table.own_key = false;
        }
        self.link(parent, children, &mut draft);
        if !self.is_inside {
            children.only.iter().for_each(|&(name, constant)| draft.constant(name, constant));
        }

        let case = if children.inherits_case { owner.case } else { Case::Snake };
        let scope = Scope { masked: owner.masked, ..Scope::new(&owner.path, case, owner.branch.clone()) };
        let map_key = match (children.form, children.key) {
            (Form::Map(ty), Some(name)) => Some(draft.column(name, format!("{}.key", owner.path), ty, &scope)),
            _ => None,
        };
        let mut required = draft.layout(children.element, &scope);
        required.extend(0..draft.table.family_width());
        required.extend(map_key);
        draft.require(&required);
        draft.key_of_map(children, map_key);
        draft.key_of_serial(children);
        draft.key_of_values(children);
        if let Some(name) = children.table.version.filter(|_| !self.is_inside) {
            draft.own_version(name);
        }
        if let (true, Keyed::Values { findable }) = (self.is_inside, &mut draft.table.keyed) {
            *findable = true;
        }
        self.finish(draft, owner.branch)
    }

    /// A child refers to its parent by the parent's full key, or by its own key alone. Where the real table does
    /// neither, the link is the full key, under names that no table has.
    fn link(&mut self, parent: usize, children: &Children, draft: &mut Draft) {
        let has_tenant = parent == 0 && self.shape.tenant.is_some();
        let (table, ChildTable { parent: names, parent_key, .. }) = (&mut self.shape.tables[parent], children.table);
        let (full, child) = (table.full_key(), &mut draft.table);
        let by_columns = Tie::Columns { own: names, keys: parent_key };
        if matches!(table.keyed, Keyed::Values { .. }) {
            let problem =
                format!("{}: {} needs a #[uow(id)] field for its children to refer to.", child.path, table.path);
            draft.problems.push(problem);
        } else {
            (child.link, child.tie) = match children.via {
                _ if self.is_inside => (full, Tie::Link),
                Some(column) => (full, Tie::Via(column)),
                None if !parent_key.is_empty() => (full, by_columns),
                None if names.len() == full.len() => (full, Tie::Link),
                None if has_tenant && names.len() + 1 == full.len() => (full[1..].to_vec(), Tie::Link),
                None if names.len() == table.key.len() && table.keyed == Keyed::Id => {
                    table.own_key_is_implied |= !std::mem::replace(&mut table.own_key, true);
                    (table.key.clone(), Tie::Link)
                }
                None => (full, by_columns),
            };
        }
        child.parent = Some(parent);
        for (nth, &column) in child.link.iter().enumerate() {
            let Column { ty, masked, name, .. } = &table.columns[column];
            let name = match child.tie {
                _ if self.is_inside => format!("#{parent}.{column}"),
                Tie::Link => names[nth].to_owned(),
                Tie::Columns { .. } | Tie::Via(_) => format!("{}.{name}", table.name.name),
            };
            child.columns.push(Column { masked: *masked, ..Column::new(&name, child.path.clone(), *ty) });
            draft.users.push(Vec::new());
        }
    }
}

/// Whether they require different values of one column.
fn are_kept_apart(a: &Table, b: &Table) -> bool {
    a.constants().any(|(own, value)| {
        b.constants().any(|(other, theirs)| a.columns[own].name == b.columns[other].name && value != theirs)
    })
}
