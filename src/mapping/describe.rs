//! Works out a `Shape` from a derive's `Layout`, and finds the ways in which it contradicts itself.

use super::layout::{Children, Field, Form, Layout, Marker, Role, RootLayout, TableSource};
use super::naming::{Case, Name};
use super::shape::{Column, Keyed, Place, Shape, Table, TableName};
use super::table_check::version_column;
use crate::value::{Kind, Type};

pub(super) fn shape(root: &RootLayout) -> Result<Shape, Vec<String>> {
    let mut builder = Builder {
        shape: Shape {
            name: root.name,
            tables: Vec::new(),
            converted: root.converted,
            tenant: None,
            marker: None,
            forbids_removal: root.forbids_removal,
        },
        branches: Vec::new(),
        problems: Vec::new(),
    };
    let mut draft = Draft::new(root.table, root.name.to_owned(), Form::Single);
    let scope = Scope::new(root.name, Case::Snake, Vec::new());
    let required = draft.layout(root.layout, &scope);
    draft.require(&required);
    builder.shape.marker = root.marker.map(|marker| draft.marker(marker));
    let version = version_column(root.layout, root.version);
    draft.bookkeeping(version.as_str(), "version", Kind::I64);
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
    if builder.problems.is_empty() { Ok(builder.shape) } else { Err(builder.problems) }
}

/// The variants that lead to a field, each as its table, tag column and label.
type Branch = Vec<(usize, usize, &'static str)>;

/// Whether no value has both fields at once.
fn exclusive(a: &Branch, b: &Branch) -> bool {
    a.iter().any(|a| b.iter().any(|b| (a.0, a.1) == (b.0, b.1) && a.2 != b.2))
}

/// What a field inherits from the types around it.
#[derive(Clone)]
struct Scope {
    path: String,
    prefix: Name,
    case: Case,
    branch: Branch,
    ids: Ids,
}

/// Which fields belong to the table's key.
#[derive(Clone, Copy, PartialEq)]
enum Ids {
    Marked,
    All,
    None,
}

impl Scope {
    fn new(path: &str, case: Case, branch: Branch) -> Self {
        Self { path: path.to_owned(), prefix: Name::EMPTY, case, branch, ids: Ids::Marked }
    }
}

struct Builder {
    shape: Shape,
    /// For each table, the variants that lead to it.
    branches: Vec<Branch>,
    problems: Vec<String>,
}

impl Builder {
    fn finish(&mut self, mut draft: Draft, branch: Branch) -> usize {
        let index = self.shape.tables.len();
        let table = &draft.table;
        if table.keyed == Keyed::Id {
            for column in table.key.iter().map(|&column| &table.columns[column]).filter(|column| column.ty.nullable) {
                draft.problems.push(format!(
                    "{}: an id or a tenant cannot be optional, or missing from a variant.",
                    column.field
                ));
            }
        }
        for (other, other_branch) in self.shape.tables.iter().zip(&self.branches) {
            let links =
                |table: &Table| table.columns[..table.link.len()].iter().map(|c| c.name.clone()).collect::<Vec<_>>();
            if other.name == table.name && links(other) == links(table) && !exclusive(&branch, other_branch) {
                draft.problems.push(format!(
                    "{} and {} are both stored in \"{}\", so each would load the other's rows. \
                     Give one its own table: #[uow(children, table = \"...\", parent = \"...\")].",
                    other.path, table.path, table.name
                ));
            }
        }
        self.problems.append(&mut draft.problems);
        self.shape.converted |= draft.table.columns.iter().any(|column| column.ty.converted);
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
        self.link(parent, children.table.parent, &mut draft);

        let case = if children.inherits_case { owner.case } else { Case::Snake };
        let scope = Scope::new(&owner.path, case, owner.branch.clone());
        let map_key = match (children.form, children.key) {
            (Form::Map(ty), Some(name)) => Some(draft.column(name, format!("{}.key", owner.path), ty, &scope)),
            _ => None,
        };
        let mut required = draft.layout(children.element, &scope);
        required.extend(draft.table.link_columns());
        required.extend(map_key);
        draft.require(&required);
        draft.key_of_map(children, map_key);
        draft.key_of_values(children);
        self.finish(draft, owner.branch)
    }

    /// A child refers to its parent by the parent's full key, or by its own key alone.
    fn link(&mut self, parent: usize, names: &[&str], draft: &mut Draft) {
        let has_tenant = parent == 0 && self.shape.tenant.is_some();
        let table = &mut self.shape.tables[parent];
        let full = table.full_key();
        let path = &draft.table.path;
        if matches!(table.keyed, Keyed::Values { .. }) {
            draft
                .problems
                .push(format!("{path}: {} needs a #[uow(id)] field for its children to refer to.", table.path));
        } else if names.len() == full.len() {
            draft.table.link = full;
        } else if has_tenant && names.len() + 1 == full.len() {
            draft.table.link = full[1..].to_vec();
        } else if names.len() == table.key.len() && table.keyed == Keyed::Id {
            table.own_key = true;
            draft.table.link = table.key.clone();
        } else {
            let key: Vec<_> = full.iter().map(|&column| table.columns[column].name.as_str()).collect();
            draft.problems.push(format!(
                "{path}: `parent` names {} column(s), and the key of \"{}\" is ({}). Name one column for each.",
                names.len(),
                table.name,
                key.join(", ")
            ));
        }
        draft.table.parent = Some(parent);
        for (name, &column) in names.iter().zip(&draft.table.link) {
            let column = Column {
                name: (*name).to_owned(),
                field: path.clone(),
                ty: table.columns[column].ty,
                variants: Vec::new(),
            };
            draft.table.columns.push(column);
            draft.users.push(Vec::new());
        }
    }
}

/// A table whose own columns are being collected. Its children wait until its key is known.
struct Draft {
    index: usize,
    table: Table,
    /// For each column, the branches of the fields that use it.
    users: Vec<Vec<Branch>>,
    children: Vec<(&'static Children, Scope)>,
    tenants: Vec<usize>,
    problems: Vec<String>,
}

impl Draft {
    fn new(source: TableSource, path: String, form: Form) -> Self {
        let (schema, name) = match source {
            TableSource::Named { schema, name } => (schema.map(str::to_owned), name.to_owned()),
            TableSource::Diesel(name) => name(),
        };
        let table = Table {
            name: TableName { schema, name },
            path,
            columns: Vec::new(),
            places: Vec::new(),
            children: Vec::new(),
            parent: None,
            link: Vec::new(),
            key: Vec::new(),
            unique: Vec::new(),
            keyed: Keyed::Id,
            own_key: false,
            form,
            position: None,
            first_position: 0,
        };
        Self { index: 0, table, users: Vec::new(), children: Vec::new(), tenants: Vec::new(), problems: Vec::new() }
    }

    /// Adds the columns of a layout, and gives those that no value of it leaves NULL.
    fn layout(&mut self, layout: &'static Layout, outer: &Scope) -> Vec<usize> {
        match layout {
            Layout::Struct { case, fields } => {
                let scope = Scope { case: Case::or(*case, outer.case), ..outer.clone() };
                fields.iter().flat_map(|field| self.field(field, &scope)).collect()
            }
            Layout::Optional { inner, flag } => {
                let flag = flag.map(|name| self.column(name, outer.path.clone(), Type::of(Kind::Bool), outer));
                if self.layout(inner, outer).is_empty() && flag.is_none() {
                    self.problems.push(format!(
                        "{}: all of its fields are optional, so a Some could come back as None. \
                         Add a boolean column for it with #[uow(embedded, present = \"...\")], or drop the Option.",
                        outer.path
                    ));
                }
                flag.into_iter().collect()
            }
            Layout::Enum { case, tag, labels, variants } => {
                let scope = Scope { case: Case::or(*case, outer.case), ..outer.clone() };
                let name = scope.prefix.tag(*tag, scope.case);
                let tag = self.column(name.as_str(), scope.path.clone(), Type::of(Kind::Label(labels)), &scope);
                let each = labels.iter().zip(*variants).map(|(label, variant)| {
                    let mut scope = scope.clone();
                    scope.branch.push((self.index, tag, label));
                    self.layout(variant, &scope)
                });
                let common = each.reduce(|a, b| a.into_iter().filter(|column| b.contains(column)).collect());
                common.into_iter().flatten().chain([tag]).collect()
            }
        }
    }

    fn field(&mut self, field: &'static Field, outer: &Scope) -> Vec<usize> {
        let mut scope = outer.clone();
        if !field.name.is_empty() {
            scope.path = format!("{}.{}", outer.path, field.name);
        }
        scope.ids = match (outer.ids, &field.role) {
            (Ids::Marked, _) if field.id => Ids::All,
            (Ids::Marked, Role::Variant(_)) => Ids::Marked,
            (Ids::Marked, _) => Ids::None,
            (ids, _) => ids,
        };
        match field.role {
            Role::Column(ty) => {
                let name = scope.prefix.column(field.name, field.column, scope.case);
                let column = self.column(name.as_str(), scope.path.clone(), ty, &scope);
                if (field.tenant || field.unique) && self.index > 0 {
                    self.problems
                        .push(format!("{}: `tenant` and `unique` go on the root of an aggregate.", scope.path));
                }
                for (is_marked, marked) in [(field.tenant, &mut self.tenants), (field.unique, &mut self.table.unique)] {
                    marked.extend((is_marked && !marked.contains(&column)).then_some(column));
                }
                return if ty.nullable { Vec::new() } else { vec![column] };
            }
            Role::Embedded(layout) | Role::Variant(layout) => {
                scope.prefix = scope.prefix.prefix(field.name, field.column, scope.case);
                return self.layout(layout, &scope);
            }
            Role::Children(children) => {
                self.table.places.push(Place::Children(self.children.len()));
                self.children.push((children, scope));
            }
            Role::Version => {}
        }
        Vec::new()
    }

    fn column(&mut self, name: &str, field: String, ty: Type, scope: &Scope) -> usize {
        let columns = &mut self.table.columns;
        let index = columns.iter().position(|column| column.name == name).unwrap_or(columns.len());
        match columns.get_mut(index) {
            None => {
                columns.push(Column { name: name.to_owned(), field, ty, variants: Vec::new() });
                self.users.push(Vec::new());
            }
            Some(other)
                if other.ty.kind != ty.kind || !self.users[index].iter().all(|user| exclusive(user, &scope.branch)) =>
            {
                self.problems.push(format!(
                    "{field}: {} is stored in the column \"{name}\" too. \
                     Rename one with #[uow(column = \"...\")]. Only variants of one enum share a column, if the types agree.",
                    other.field
                ));
            }
            Some(_) => {}
        }
        let own_variants = scope.branch.iter().filter(|(table, ..)| *table == self.index);
        columns[index].variants.extend(own_variants.map(|&(_, tag, label)| (tag, label)));
        self.users[index].push(scope.branch.clone());
        self.table.places.push(Place::Column(index));
        if scope.ids == Ids::All && !self.table.key.contains(&index) {
            self.table.key.push(index);
        }
        index
    }

    fn require(&mut self, required: &[usize]) {
        for (index, column) in self.table.columns.iter_mut().enumerate() {
            column.ty.nullable = !required.contains(&index);
        }
    }

    /// Adds a column that the library keeps and no field holds.
    fn bookkeeping(&mut self, name: &str, what: &str, kind: Kind) -> usize {
        let columns = &mut self.table.columns;
        if let Some(other) = columns.iter().find(|column| column.name == name) {
            let remedy = if what == "version" { "Mark the field #[uow(version)]" } else { "Drop the field" };
            self.problems
                .push(format!("{}: \"{name}\" is the {what} column. {remedy}, or rename one of the two.", other.field));
        }
        let field = format!("{}.{what}", self.table.path);
        columns.push(Column { name: name.to_owned(), field, ty: Type::of(kind), variants: Vec::new() });
        columns.len() - 1
    }

    fn marker(&mut self, marker: Marker) -> usize {
        let column = match marker {
            Marker::Time(name) => self.bookkeeping(name, "removal", Kind::Timestamp { zoned: true }),
            Marker::Flag(name) => self.bookkeeping(name, "removal", Kind::Bool),
        };
        self.table.columns[column].ty.nullable = matches!(marker, Marker::Time(_));
        self.table.places.push(Place::Column(column));
        column
    }

    fn key_of_map(&mut self, children: &Children, map_key: Option<usize>) {
        let table = &mut self.table;
        match (children.form, map_key, &table.key[..]) {
            (Form::Map(_), Some(column), []) => table.key.push(column),
            (Form::Map(_), Some(_), _) => {}
            (Form::Map(ty), None, &[id]) if ty.kind == table.columns[id].ty.kind => table.places.insert(0, Place::Column(id)),
            (Form::Map(_), None, _) => self.problems.push(format!(
                "{}: the map's keys are not the ids of its values. Give them a column: #[uow(children, key = \"...\")].",
                table.path
            )),
            _ if children.key.is_some() => self.problems.push(format!("{}: `key` goes with a map.", table.path)),
            _ => {}
        }
    }

    /// Children without an id are told apart by their position, or else by all their values.
    fn key_of_values(&mut self, children: &Children) {
        let values = self.table.link.len()..self.table.columns.len();
        match (children.table.position, children.form) {
            (Some(name), Form::List) => self.table.position = Some(self.bookkeeping(name, "position", Kind::I32)),
            (Some(_), _) => self
                .problems
                .push(format!("{}: only a Vec or VecDeque has an order to keep. Drop `position`.", self.table.path)),
            (None, _) => {}
        }
        let table = &mut self.table;
        if !table.key.is_empty() || table.form == Form::Single {
            return;
        }
        let comparable = |column: &Column| {
            !column.ty.converted && !matches!(column.ty.kind, Kind::Float { .. } | Kind::Json | Kind::Array(_))
        };
        let findable = table.columns[values.clone()].iter().all(comparable);
        (table.keyed, table.key) = match table.position {
            Some(position) => (Keyed::Position, vec![position]),
            None => (Keyed::Values { findable }, values.collect()),
        };
    }
}
