//! One table of a shape, while its columns are collected from the fields.

use crate::mapping::layout::{Children, Constant, Field, Form, Generated, Layout, Marker, Role, Stamp, TableSource};
use crate::mapping::naming::{Case, Name};
use crate::mapping::shape::{Column, Keyed, Place, Table, TableName};
use crate::value::{Kind, Type, Value};

/// The variants that lead to a field, each as its table, tag column and label.
pub(super) type Branch = Vec<(usize, usize, Option<&'static str>)>;

/// Whether no value has both fields at once.
pub(super) fn exclusive(a: &Branch, b: &Branch) -> bool {
    a.iter().any(|a| b.iter().any(|b| (a.0, a.1) == (b.0, b.1) && a.2 != b.2))
}

/// What a field inherits from the types around it.
#[derive(Clone)]
pub(super) struct Scope {
    pub path: String,
    pub prefix: Name,
    pub case: Case,
    pub branch: Branch,
    pub ids: Ids,
    pub masked: bool,
    /// Whether it is in an `Option` or a variant, so that its row may be stored without it.
    pub may_be_absent: bool,
}

/// Which fields belong to the table's key.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ids {
    Marked,
    All,
    None,
}

impl Scope {
    pub fn new(path: &str, case: Case, branch: Branch) -> Self {
        Self {
            path: path.to_owned(),
            prefix: Name::EMPTY,
            case,
            branch,
            ids: Ids::Marked,
            masked: false,
            may_be_absent: false,
        }
    }
}

/// A table whose own columns are being collected. Its children wait until its key is known.
pub(super) struct Draft {
    pub index: usize,
    pub table: Table,
    /// For each column, the branches of the fields that use it.
    pub users: Vec<Vec<Branch>>,
    pub children: Vec<(&'static Children, Scope)>,
    pub tenants: Vec<usize>,
    pub stamps: Vec<(usize, Stamp)>,
    pub has_events: bool,
    pub has_local_events: bool,
    pub problems: Vec<String>,
}

impl Draft {
    pub fn new(source: TableSource, path: String, form: Form) -> Self {
        let (schema, name) = match source {
            TableSource::Named { schema, name } => (schema.map(str::to_owned), name.to_owned()),
            TableSource::Diesel(name) => name(),
        };
        let table = Table::new(TableName { schema, name }, path, form);
        let (users, children, tenants, stamps, problems) = Default::default();
        Self { index: 0, table, users, children, tenants, stamps, has_events: false, has_local_events: false, problems }
    }

    /// Adds the columns of a layout, and gives those that no value of it leaves NULL.
    pub fn layout(&mut self, layout: &'static Layout, outer: &Scope) -> Vec<usize> {
        match layout {
            Layout::Struct { case, fields } => {
                let scope = Scope { case: Case::or(*case, outer.case), ..outer.clone() };
                fields.iter().flat_map(|field| self.field(field, &scope)).collect()
            }
            Layout::Optional { inner, flag } => {
                let flag = flag.map(|name| self.column(name, outer.path.clone(), Type::of(Kind::Bool), outer));
                if self.layout(inner, &Scope { may_be_absent: true, ..outer.clone() }).is_empty() && flag.is_none() {
                    self.problems.push(format!(
                        "{}: all of its fields are optional, so a Some could come back as None. \
                         Add a boolean column for it with #[uow(embedded, present = \"...\")], or drop the Option.",
                        outer.path
                    ));
                }
                flag.into_iter().collect()
            }
            Layout::Enum { case, tag, labels, null_tag, variants } => {
                let scope = Scope { case: Case::or(*case, outer.case), ..outer.clone() };
                let name = scope.prefix.tag(*tag, scope.case);
                let tag = self.column(name.as_str(), scope.path.clone(), Type::of(Kind::Label(labels)), &scope);
                let mut labels = labels.iter().copied();
                let each = variants.iter().enumerate().map(|(nth, variant)| {
                    let label = if *null_tag == Some(nth) { None } else { labels.next() };
                    let mut scope = Scope { may_be_absent: true, ..scope.clone() };
                    scope.branch.push((self.index, tag, label));
                    self.layout(variant, &scope)
                });
                let common = each.reduce(|a, b| a.into_iter().filter(|column| b.contains(column)).collect());
                match null_tag {
                    None => common.into_iter().flatten().chain([tag]).collect(),
                    Some(_) if outer.ids == Ids::Marked => common.unwrap_or_default(),
                    // An `Option` around it looks only at the tag.
                    Some(_) => Vec::new(),
                }
            }
        }
    }

    fn field(&mut self, field: &'static Field, outer: &Scope) -> Vec<usize> {
        let mut scope = outer.clone();
        if !field.name.is_empty() {
            scope.path = format!("{}.{}", outer.path, field.name);
        }
        scope.masked |= field.mask;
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
                if (field.tenant || field.unique || field.index) && self.index > 0 {
                    self.problems.push(format!(
                        "{}: `tenant`, `unique` and `index` go on the root of an aggregate.",
                        scope.path
                    ));
                }
                self.generate(column, field.generated, &scope);
                field.stamp.inspect(|&stamp| self.stamp(column, stamp, ty, &scope));
                if field.sequence.is_some() && !matches!(ty.kind, Kind::Int { .. }) {
                    self.problems.push(format!("{}: `sequence` goes with an integer.", scope.path));
                }
                self.table.columns[column].sequence = self.table.columns[column].sequence.or(field.sequence);
                let lists = [&mut self.tenants, &mut self.table.unique, &mut self.table.indexed];
                for (is_marked, marked) in [field.tenant, field.unique, field.index].into_iter().zip(lists) {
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
            Role::Events { is_local } if self.index == 0 && outer.ids == Ids::Marked => {
                *(if is_local { &mut self.has_local_events } else { &mut self.has_events }) = true;
            }
            Role::Events { .. } => {
                self.problems.push(format!("{}: `events` goes on the root of an aggregate.", scope.path))
            }
            Role::Version => {}
        }
        Vec::new()
    }

    fn generate(&mut self, column: usize, generated: Option<Generated>, scope: &Scope) {
        let is_shared = self.users[column].len() > 1 || column < self.table.link.len();
        let is_id = scope.ids == Ids::All;
        let generated = generated.map(|when| if is_id { Generated::Always } else { when });
        let problem = match std::mem::replace(&mut self.table.columns[column].generated, generated) {
            earlier if is_shared && earlier != generated => {
                "its column is shared, so `generated` must be on all that use it or on none"
            }
            _ if generated.is_some() && is_id && self.index == 0 => {
                "the id of an aggregate cannot be generated. Take it from next_identity"
            }
            _ if generated.is_some() && scope.may_be_absent => {
                "the database would fill it even where its Option is None, or its variant is not the one. Move it out of there"
            }
            _ => return,
        };
        self.problems.push(format!("{}: {problem}.", scope.path));
    }

    fn stamp(&mut self, column: usize, stamp: Stamp, ty: Type, scope: &Scope) {
        let problem = match ty.kind {
            _ if self.index > 0 || scope.ids == Ids::All => "stamps go on the root of an aggregate, and not in its id",
            _ if scope.may_be_absent && scope.branch.is_empty() => {
                "a stamp cannot be inside an optional value. Move it out of there"
            }
            Kind::Timestamp { .. } if stamp.is_time() => "",
            _ if stamp.is_time() => "`created_at` and `updated_at` go with a timestamp",
            Kind::Text | Kind::Int { .. } | Kind::Uuid => "",
            _ => "`created_by` and `updated_by` go with a text, an integer or a UUID",
        };
        match problem {
            "" => self.stamps.extend((!self.stamps.contains(&(column, stamp))).then_some((column, stamp))),
            _ => self.problems.push(format!("{}: {problem}.", scope.path)),
        }
    }

    pub fn column(&mut self, name: &str, field: String, ty: Type, scope: &Scope) -> usize {
        let columns = &mut self.table.columns;
        let index = columns.iter().position(|column| column.name == name).unwrap_or(columns.len());
        match columns.get_mut(index) {
            None => {
                columns.push(Column::new(name, field, ty));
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
        columns[index].masked |= scope.masked;
        let own_variants = scope.branch.iter().filter(|(table, ..)| *table == self.index);
        columns[index].variants.extend(own_variants.map(|&(_, tag, label)| (tag, label)));
        self.users[index].push(scope.branch.clone());
        self.table.places.push(Place::Column(index));
        if scope.ids == Ids::All && !self.table.key.contains(&index) {
            self.table.key.push(index);
        }
        index
    }

    pub fn require(&mut self, required: &[usize]) {
        for (index, column) in self.table.columns.iter_mut().enumerate() {
            column.ty.nullable = !required.contains(&index);
        }
    }

    /// Adds a column that the library keeps and no field holds.
    pub fn bookkeeping(&mut self, name: &str, what: &str, ty: Type) -> usize {
        let columns = &mut self.table.columns;
        if let Some(other) = columns.iter().find(|column| column.name == name) {
            let remedy = if what == "version" { "Mark the field #[uow(version)]" } else { "Drop the field" };
            self.problems
                .push(format!("{}: \"{name}\" is the {what} column. {remedy}, or rename one of the two.", other.field));
        }
        let field = format!("{}.{what}", self.table.path);
        columns.push(Column::new(name, field, ty));
        columns.len() - 1
    }

    /// As `bookkeeping`, with a place on the tape.
    pub fn placed(&mut self, name: &str, what: &str, ty: Type) -> usize {
        let column = self.bookkeeping(name, what, ty);
        self.table.places.push(Place::Column(column));
        column
    }

    /// To be called before the fields are added. None of them can share such a column.
    pub fn constant(&mut self, name: &str, constant: Constant) {
        let (kind, value) = match constant {
            Constant::Text(text) => (Kind::Text, Value::text(text)),
            Constant::Int(number) => (Kind::I64, Value::Int(number)),
            Constant::Bool(flag) => (Kind::Bool, Value::Bool(flag)),
        };
        self.bookkeeping(name, "only", Type::of(kind));
        self.users.push(vec![Branch::new()]);
        self.table.constants.push(value);
    }

    pub fn own_version(&mut self, name: &str) {
        if self.table.keyed != Keyed::Id {
            self.problems.push(format!("{}: a child with a `version` needs a #[uow(id)] field.", self.table.path));
        }
        self.table.version = Some(self.bookkeeping(name, "own version", Type::of(Kind::I64)));
    }

    pub fn marker(&mut self, marker: Marker) -> usize {
        match marker {
            Marker::Time(name) => self.placed(name, "removal", Type::of(Kind::INSTANT).or_null()),
            Marker::Flag(name) => self.placed(name, "removal", Type::of(Kind::Bool)),
        }
    }

    pub fn key_of_map(&mut self, children: &Children, map_key: Option<usize>) {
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

    pub fn key_of_serial(&mut self, children: &Children) {
        let Some(serial) = self.table.serial_key() else { return };
        let table = &mut self.table;
        let problem = match children.form {
            _ if table.key.len() > 1 || !matches!(table.columns[serial].ty.kind, Kind::Int { .. }) => {
                "a generated id is one integer"
            }
            Form::Map(_) if children.key.is_none() => {
                "a new child has no id to be the map's key. Use a Vec, or name a column with `key`"
            }
            _ => return table.own_key = true,
        };
        self.problems.push(format!("{}: {problem}.", table.path));
    }

    /// Children without an id are told apart by their position, or else by all their values.
    pub fn key_of_values(&mut self, children: &Children) {
        let columns = self.table.family_width()..self.table.columns.len();
        let values =
            Vec::from_iter(columns.filter(|&column| self.table.columns[column].generated != Some(Generated::Always)));
        match (children.table.position, children.form) {
            (Some(name), Form::List) => {
                self.table.position = Some(self.bookkeeping(name, "position", Type::of(Kind::I32)))
            }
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
        let findable = values.iter().map(|&column| &table.columns[column]).all(comparable);
        (table.keyed, table.key) = match table.position {
            Some(position) => (Keyed::Position, vec![position]),
            None => (Keyed::Values { findable }, values),
        };
        // A row is not one child for good: a position passes from one to the next.
        if table.columns.iter().any(|column| column.generated == Some(Generated::OnInsert)) {
            self.problems.push(format!("{}: a child with `generated = \"insert\"` needs an id.", table.path));
        }
    }
}
