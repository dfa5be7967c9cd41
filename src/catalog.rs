//! What a database's catalog says about its tables, in terms that are the same for all of them.

mod binding;
pub(crate) mod convert;
pub(crate) mod expr;
mod links;
mod relinking;

use std::ops::RangeInclusive;

pub(crate) use self::binding::{Binding, BoundTable, missing_column};
use self::expr::Expr;
pub(crate) use self::links::LinkMatch;
use crate::mapping::shape::{NOWHERE, TableName};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TableDef {
    /// Spelled as the foreign keys of other tables spell it.
    pub name: TableName,
    pub columns: Vec<ColumnDef>,
    /// The primary key among them.
    pub uniques: Vec<Unique>,
    /// The unique keys that bind writes, and that a statement cannot ask to use.
    pub ignored_indexes: Vec<String>,
    pub foreign_keys: Vec<ForeignKey>,
    /// The columns that the foreign keys in sight point at, and those that pick a partition that one points at.
    pub referenced: Vec<usize>,
    pub referrers: Referrers,
    pub checks: Vec<Expr>,
    /// The writes that set off a trigger or a rule: of the table, of a partition, or behind a view.
    pub triggers: Triggers,
    /// Whether a rule or an `INSTEAD OF` trigger takes updates or deletes, so that they lock no row.
    pub is_redirected: bool,
    /// PostgreSQL: whether `FOR UPDATE` passes over some of its rows, as in a view of a `UNION`.
    pub escapes_locks: bool,
    /// PostgreSQL: whether other tables inherit from it. Its keys do not cover their rows.
    pub has_heirs: bool,
    /// Then each unique key must have the columns that pick the partition.
    pub is_partitioned: bool,
    /// PostgreSQL: whether an insert trigger may send a row to another table, which this one then shows.
    pub routes_inserts: bool,
    /// PostgreSQL: whether row-level security is on. A session may change its role, so it counts for every user.
    pub has_policies: bool,
    /// Whether it bound the user that read the catalog.
    pub policies_applied: bool,
    pub is_view: bool,
    pub rollback: Rollback,
    /// MariaDB: the most bytes that a statement may carry.
    pub packet_bytes: Option<usize>,
    /// SQLite: a constraint says `ON CONFLICT`, and would replace or skip a row without a word.
    pub hides_conflicts: bool,
    /// InnoDB: a row that refers to itself cannot be deleted.
    pub self_reference_blocks: bool,
    pub names_ignore_case: bool,
}

/// How many of the foreign keys that point at a table are known.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Referrers {
    All,
    /// MariaDB: those in its own database. The rest can be had, by a slow query.
    Nearby,
    /// Others may be behind a view, or on tables that the user has no grant on.
    Incomplete,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Triggers {
    pub insert: bool,
    pub update: bool,
    pub delete: bool,
}

impl Triggers {
    pub const ALL: Self = Self { insert: true, update: true, delete: true };

    pub fn any(self) -> bool {
        self != Self::default()
    }
}

/// Whether a rollback undoes a write to the table.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Rollback {
    Works,
    /// With the table whose engine has no transactions: itself, or one behind a view.
    Fails(TableName),
    /// A view whose tables the user may not see. `may_write` by its grants.
    Unknown {
        may_write: bool,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ColumnDef {
    pub name: String,
    /// The type as the schema spells it.
    pub declared: String,
    pub column_type: ColumnType,
    pub nullable: bool,
    pub has_default: bool,
    pub filled: Filled,
    /// Whether two texts are equal only if their bytes are.
    pub exact: bool,
    /// SQLite: whatever its type, a row may hold text, a number or bytes.
    pub holds_anything: bool,
    /// PostgreSQL: the type to cast a parameter to, which then travels as text.
    pub cast: Option<String>,
    /// PostgreSQL: the sequence that fills the column.
    pub sequence: Option<String>,
    /// The name of the collation. On PostgreSQL and SQLite, only if it is not the default.
    pub collation: Option<String>,
    /// SQLite: whether the file holds text as UTF-16, and so orders it by those bytes.
    pub is_utf16: bool,
    /// MariaDB: whether it holds instants, and the connection reads and writes them in another zone than UTC.
    pub shows_local_time: bool,
    /// MariaDB: how many bytes of a value a sort looks at, unless it is told otherwise.
    pub sorted_bytes: Option<usize>,
}

/// Whether the database comes up with a column's values by itself.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Filled {
    No,
    /// MariaDB's `AUTO_INCREMENT`, which takes a 0 as a request for the next number.
    AutoIncrement,
    /// SQLite's `AUTOINCREMENT`, which remembers the highest id that the table ever had.
    RisingRowid,
    /// PostgreSQL's `GENERATED ALWAYS AS IDENTITY`, which must be overridden in so many words.
    Identity,
    Computed(Expr),
    /// The table does not have it. It is the version of a shape that has none, and reads as 0.
    Absent,
}

/// What a column can hold.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum ColumnType {
    Bool,
    Integer(RangeInclusive<i128>),
    Float {
        single: bool,
        nan: bool,
        infinity: bool,
        digits: Option<Digits>,
    },
    /// `as_float` on SQLite, which has no decimals.
    Decimal {
        digits: Option<Digits>,
        as_float: bool,
    },
    Text(TextLimits),
    Enum(Vec<String>),
    /// MariaDB: any of the labels, in their order and with commas between.
    Set(Vec<String>),
    Bytes {
        max: Option<u64>,
        fixed: bool,
    },
    Uuid,
    Date,
    /// `digits` after the second's point.
    Time {
        digits: u32,
    },
    Timestamp {
        digits: u32,
        zoned: bool,
    },
    Json,
    Array(Box<ColumnType>),
    /// A type that travels as its text form.
    Other,
    /// A type that the driver cannot read at all.
    Unreadable,
    /// SQLite: a declared type without a meaning of its own, such as `DATETIME` or `UUID`. It
    /// holds anything, but turns text that looks like a number into that number.
    Loose,
    /// SQLite: no declared type. It holds anything as it is.
    Any,
    /// The memory store, which needs no conversion at all.
    Native,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Digits {
    pub precision: i64,
    pub scale: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct TextLimits {
    pub chars: Option<u64>,
    pub bytes: Option<u64>,
    /// `CHAR(n)`, which loses trailing spaces.
    pub padded: bool,
    pub repertoire: Repertoire,
}

/// The characters that a text column takes.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) enum Repertoire {
    #[default]
    All,
    AllButNul,
    BasicPlane,
    Latin1,
    Ascii,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Unique {
    pub name: Option<String>,
    pub parts: Vec<Expr>,
    /// The `WHERE` of a partial index.
    pub predicate: Option<Expr>,
    pub nulls_distinct: bool,
    /// Whether no two stored rows are equal in it, as `=` compares their columns. An index that
    /// failed to build, or that has a stricter collation, may refuse a write and yet proves nothing.
    pub guarantees_uniqueness: bool,
    pub timing: Timing,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ForeignKey {
    pub name: Option<String>,
    pub columns: Vec<usize>,
    pub target: TableName,
    pub target_columns: Vec<String>,
    /// Whether deleting the target does something to this row, which is never deferred.
    pub acts_on_delete: bool,
    /// `ON UPDATE CASCADE`.
    pub follows_updates: bool,
    /// Whether a write to the target may delete or change this row. The user may not see the rules.
    pub may_cascade: bool,
    pub timing: Timing,
}

/// When a constraint is checked.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Timing {
    Immediate,
    Deferrable,
    Deferred,
}

impl TableDef {
    /// It assumes the worst of triggers, referrers and rollbacks, until a dialect has found out.
    pub fn new(name: TableName, columns: Vec<ColumnDef>) -> Self {
        Self {
            name,
            columns,
            uniques: Vec::new(),
            ignored_indexes: Vec::new(),
            foreign_keys: Vec::new(),
            referenced: Vec::new(),
            referrers: Referrers::Incomplete,
            checks: Vec::new(),
            triggers: Triggers::ALL,
            is_redirected: false,
            escapes_locks: false,
            has_heirs: false,
            is_partitioned: false,
            routes_inserts: false,
            has_policies: false,
            policies_applied: false,
            is_view: false,
            rollback: Rollback::Unknown { may_write: true },
            packet_bytes: None,
            hides_conflicts: false,
            self_reference_blocks: false,
            names_ignore_case: false,
        }
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| {
            column.name == name || (self.names_ignore_case && column.name.eq_ignore_ascii_case(name))
        })
    }

    pub fn may_be_referenced(&self) -> bool {
        !self.referenced.is_empty() || self.referrers != Referrers::All
    }

    /// Whether something between a statement and the rows may skip a write or change it.
    pub fn may_intercept(&self) -> bool {
        self.triggers.any() || self.has_policies || self.is_view
    }

    pub fn parse(&self, sql: &str) -> Expr {
        expr::parse(&expr::token::split(sql), &|name| self.column(name))
    }

    /// A column as a unique key compares it.
    pub fn key_part(&self, column: usize) -> Expr {
        if self.columns[column].exact { Expr::Column(column) } else { Expr::Column(column).collated() }
    }

    /// The stored columns that an expression depends on, looking through computed ones.
    pub fn inputs<'a>(&self, expressions: impl IntoIterator<Item = &'a Expr>) -> Vec<usize> {
        let mut inputs: Vec<usize> = expressions.into_iter().flat_map(Expr::columns).collect();
        let mut next = 0;
        while let Some(&column) = inputs.get(next) {
            if let Filled::Computed(formula) = &self.columns[column].filled {
                let more: Vec<_> = formula.columns().into_iter().filter(|input| !inputs.contains(input)).collect();
                inputs.extend(more);
            }
            next += 1;
        }
        inputs
    }

    /// With one more column, which is `Filled::Absent`.
    pub fn with_absent_version(&self) -> Self {
        let version = ColumnDef::new(NOWHERE.to_owned(), "bigint".to_owned(), ColumnType::signed(64), false);
        let mut def = self.clone();
        def.columns.push(ColumnDef { filled: Filled::Absent, exact: true, ..version });
        def
    }

    /// A table that nothing refers to, and that has no keys and no triggers.
    pub fn unconstrained(name: TableName, mut columns: Vec<ColumnDef>) -> Self {
        columns.iter_mut().for_each(|column| (column.exact, column.has_default) = (true, true));
        let (triggers, referrers, rollback) = (Triggers::default(), Referrers::All, Rollback::Works);
        Self { triggers, referrers, rollback, ..Self::new(name, columns) }
    }
}

impl ColumnDef {
    /// Its collation counts as lenient, until a dialect has found out.
    pub fn new(name: String, declared: String, column_type: ColumnType, nullable: bool) -> Self {
        Self {
            name,
            declared,
            column_type,
            nullable,
            has_default: false,
            filled: Filled::No,
            exact: false,
            holds_anything: false,
            cast: None,
            sequence: None,
            collation: None,
            is_utf16: false,
            shows_local_time: false,
            sorted_bytes: None,
        }
    }

    /// SQLite: a column of a view, which compares as the one behind it does.
    pub fn has_unknown_collation(&self) -> bool {
        self.holds_anything && !self.exact && self.collation.is_none()
    }

    /// `CHAR(n)`, which may not tell trailing spaces from its padding.
    pub fn is_padded(&self) -> bool {
        matches!(self.column_type, ColumnType::Text(TextLimits { padded: true, .. }))
    }

    /// Whether a cast to its type may round without a word, as one to `interval(0)` does.
    pub fn may_round(&self) -> bool {
        let element = if let ColumnType::Array(element) = &self.column_type { element } else { &self.column_type };
        *element == ColumnType::Other && self.cast.as_ref().is_some_and(|base| *base != self.declared)
    }
}

impl ColumnType {
    pub fn signed(bits: u32) -> Self {
        Self::Integer(-(1 << (bits - 1))..=(1 << (bits - 1)) - 1)
    }

    pub fn unsigned(bits: u32) -> Self {
        Self::Integer(0..=(1 << bits) - 1)
    }
}

impl Unique {
    /// It vouches for nothing, until a dialect has found out.
    pub fn on(name: Option<String>, parts: Vec<Expr>) -> Self {
        Self {
            name,
            parts,
            predicate: None,
            nulls_distinct: true,
            guarantees_uniqueness: false,
            timing: Timing::Immediate,
        }
    }

    /// Its columns, if it is on whole columns of every row.
    pub fn plain_columns(&self) -> Option<Vec<usize>> {
        self.parts.iter().map(|part| part.as_column().filter(|_| self.predicate.is_none())).collect()
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.parts.iter().chain(&self.predicate)
    }
}
