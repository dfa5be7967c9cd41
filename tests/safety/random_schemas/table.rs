//! A mapped table as data that traits can change, and the SQL that creates and fills it.

use super::model::{NULL, Row};

/// What an unmapped column holds in a row that the library inserted.
pub const DEFAULT: &str = "default";

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Mapped,
    Version,
    /// No field holds it, and nothing may change it.
    Unmapped,
    /// The mapping writes `DEFAULT` to it, and must leave the rows alone that have something else.
    Constant,
    /// Triggers change it when its row, or a child of that row, is written.
    Stamp,
    /// An unmapped key, which is one more than the id in the rows that were there before.
    Surrogate,
}

/// How other programs wrote a link, given the key that it stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Spelling {
    Same,
    UpperCase,
    PlusOne,
    /// The order's surrogate key, whatever that is.
    Surrogate,
}

#[derive(Clone)]
pub struct Column {
    pub name: &'static str,
    pub sql_type: String,
    pub constraints: String,
    pub role: Role,
    pub spelling: Spelling,
}

impl Column {
    pub fn new(name: &'static str, sql_type: &str, constraints: &str, role: Role) -> Self {
        Self { name, sql_type: sql_type.into(), constraints: constraints.into(), role, spelling: Spelling::Same }
    }

    /// An expression for the value that the model has. `row` is empty, `NEW.` or `OLD.`.
    pub fn read(&self, row: &str) -> String {
        match self.spelling {
            Spelling::Same => format!("{row}{}", self.name),
            Spelling::UpperCase => format!("lower({row}{})", self.name),
            Spelling::PlusOne => format!("({row}{} - 1)", self.name),
            Spelling::Surrogate => format!("(SELECT o.id FROM orders o WHERE o.surrogate = {row}{})", self.name),
        }
    }

    fn literal(&self, row: &Row, number: usize) -> String {
        match (self.role, row.get(self.name), self.spelling) {
            (Role::Version | Role::Stamp, ..) => (number % 3 + 1).to_string(),
            (Role::Unmapped, ..) => format!("'kept-{number}'"),
            (Role::Constant, None, _) => format!("'{DEFAULT}'"),
            (Role::Surrogate, ..) => format!("{} + 1", row["id"]),
            (_, None, _) => unreachable!("the model has no {}", self.name),
            (_, Some(value), _) if value == NULL => NULL.into(),
            (_, Some(value), Spelling::Same) => format!("'{value}'"),
            (_, Some(value), Spelling::UpperCase) => format!("'{}'", value.to_ascii_uppercase()),
            (_, Some(value), Spelling::PlusOne | Spelling::Surrogate) => format!("{value} + 1"),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Refuse,
    Cascade,
    SetNull,
}

impl Action {
    pub fn sql(self) -> &'static str {
        match self {
            Self::Refuse => "NO ACTION",
            Self::Cascade => "CASCADE",
            Self::SetNull => "SET NULL",
        }
    }
}

pub struct ForeignKey {
    pub columns: Vec<&'static str>,
    pub target: &'static str,
    pub target_columns: Vec<&'static str>,
    pub on_delete: Action,
    /// Added after the rows, and never checked against them.
    pub not_valid: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Plain,
    View,
    /// In PostgreSQL's way, as the tables `_0` and `_1`. Those may hold keys that the parent lacks.
    Partitioned {
        keys_on_partitions: bool,
    },
    /// Some of its rows are in the table `_0`, which inherits from it.
    Inherited,
}

pub struct Table {
    /// The name in the mapping.
    pub name: &'static str,
    pub form: Form,
    pub columns: Vec<Column>,
    /// What tells the model's rows apart, whether or not the schema declares it.
    pub key: Vec<&'static str>,
    pub has_primary_key: bool,
    pub uniques: Vec<Vec<&'static str>>,
    pub foreign_keys: Vec<ForeignKey>,
    /// What follows the primary key, each unique key, and the whole definition.
    pub primary_key_options: &'static str,
    pub unique_options: &'static str,
    pub options: String,
    /// Whether the database allows a foreign key to it.
    pub can_be_referred_to: bool,
    /// Rows that belong to no aggregate.
    pub orphans: Vec<Row>,
}

impl Table {
    pub fn new(name: &'static str, columns: Vec<Column>, key: Vec<&'static str>) -> Self {
        Self {
            name,
            form: Form::Plain,
            columns,
            key,
            has_primary_key: true,
            uniques: Vec::new(),
            foreign_keys: Vec::new(),
            primary_key_options: "",
            unique_options: "",
            options: String::new(),
            can_be_referred_to: true,
            orphans: Vec::new(),
        }
    }

    /// The table that gives all the rows.
    pub fn stored(&self) -> String {
        format!("{}{}", self.name, if self.form == Form::View { "_base" } else { "" })
    }

    /// Whether the catalog has one under the mapped name.
    pub fn shows_foreign_keys(&self) -> bool {
        !self.foreign_keys.is_empty() && self.form != Form::View
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    pub fn column_mut(&mut self, name: &str) -> Option<&mut Column> {
        self.columns.iter_mut().find(|column| column.name == name)
    }

    pub fn names(&self, keep: impl Fn(Role) -> bool) -> Vec<&'static str> {
        self.columns.iter().filter(|column| keep(column.role)).map(|column| column.name).collect()
    }

    /// The column that decides a row's partition. No update changes it.
    pub fn partition_key(&self) -> &'static str {
        if self.column("order_id").is_some() { "order_id" } else { "id" }
    }

    /// A condition that holds for some of the rows.
    pub fn some_rows(&self, row: &str) -> String {
        match self.name {
            "owners" | "orders" => format!("{row}title < 'b'"),
            "tags" => format!("{row}word < 'm'"),
            _ => format!("{row}slot = 1"),
        }
    }

    /// A condition that finds a trigger's row, and not that of a tenant whose name differs only in case.
    pub fn same_row(&self, row: &str) -> String {
        let is_same = |name: &&str| match self.column(name).map(|column| &*column.sql_type) {
            Some("citext") => format!("{name}::text = {row}{name}::text"),
            _ => format!("{name} = {row}{name}"),
        };
        Vec::from_iter(self.key.iter().map(is_same)).join(" AND ")
    }

    /// The statements that create it, and those that must wait until all tables are filled.
    pub fn create(&self, stored: impl Fn(&str) -> String) -> (Vec<String>, Vec<String>) {
        let name = self.stored();
        let column = |it: &Column| format!("{} {} {}", it.name, it.sql_type, it.constraints).trim_end().to_owned();
        let mut parts: Vec<_> = self.columns.iter().map(column).collect();
        let (mut on_partitions, mut late) = (Vec::new(), Vec::new());
        if self.has_primary_key {
            parts.push(format!("PRIMARY KEY ({}){}", self.key.join(", "), self.primary_key_options));
        }
        let partitioned = matches!(self.form, Form::Partitioned { .. });
        let keys_on_partitions = self.form == Form::Partitioned { keys_on_partitions: true };
        for unique in &self.uniques {
            let apart = keys_on_partitions || partitioned && !unique.contains(&self.partition_key());
            let place = if apart { &mut on_partitions } else { &mut parts };
            place.push(format!("UNIQUE ({}){}", unique.join(", "), self.unique_options));
        }
        for key in &self.foreign_keys {
            let (from, to) = (key.columns.join(", "), key.target_columns.join(", "));
            let (target, action) = (stored(key.target), key.on_delete.sql());
            let sql = format!("FOREIGN KEY ({from}) REFERENCES {target} ({to}) ON DELETE {action}");
            match (key.not_valid, keys_on_partitions) {
                (true, _) => late.push(format!("ALTER TABLE {name} ADD {sql} NOT VALID")),
                (_, true) => on_partitions.push(sql),
                _ => parts.push(sql),
            }
        }
        let mut statements = vec![format!("CREATE TABLE {name} ({}){}", parts.join(", "), self.options)];
        for number in (0..2).filter(|_| partitioned) {
            let keys =
                if on_partitions.is_empty() { String::new() } else { format!(" ({})", on_partitions.join(", ")) };
            let bounds = format!("FOR VALUES WITH (MODULUS 2, REMAINDER {number})");
            statements.push(format!("CREATE TABLE {name}_{number} PARTITION OF {name}{keys} {bounds}"));
        }
        (statements, late)
    }

    pub fn insert(&self, rows: &[Row]) -> Option<String> {
        let tuple = |(number, row)| {
            format!("({})", Vec::from_iter(self.columns.iter().map(|column| column.literal(row, number))).join(", "))
        };
        let tuples: Vec<_> = rows.iter().chain(&self.orphans).enumerate().map(tuple).collect();
        (!tuples.is_empty()).then(|| format!("INSERT INTO {} VALUES {}", self.stored(), tuples.join(", ")))
    }
}
