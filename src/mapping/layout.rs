//! The constant description of a type's fields that a derive emits.

use super::naming::Case;
use crate::error::Source;
use crate::value::{Scalar, Type, Value, ValueError};

/// The root of an aggregate.
#[derive(Debug)]
pub struct RootLayout {
    pub name: &'static str,
    /// Tells aggregate types apart in constant code, where `TypeId` cannot be compared.
    pub declared_at: &'static str,
    pub table: TableSource,
    pub version: Option<&'static str>,
    pub guards_by_values: bool,
    pub layout: &'static Layout,
    /// Whether a user's conversion builds the aggregate, and so may refuse what was written.
    pub converted: bool,
    pub marker: Option<Marker>,
    pub forbids_removal: bool,
    pub is_read_only: bool,
    /// `None` if it is stored as tables.
    pub serialized: Option<Serialized>,
}

/// What an aggregate that is stored through serde adds to its layout.
#[derive(Debug, Clone, Copy)]
pub struct Serialized {
    /// The schema version of the document, or of the stream's events.
    pub schema: u32,
    /// Brings JSON from an earlier schema version to this one.
    pub upgrade: fn(&str, u32) -> Result<String, ValueError>,
    /// Whether two states in JSON differ in nothing but the order of their lists.
    pub is_alike: fn(&str, &str) -> bool,
    /// `None` for a document.
    pub stream: Option<Stream>,
}

#[derive(Debug, Clone, Copy)]
pub struct Stream {
    /// 0 for never.
    pub snapshot_every: u64,
    pub snapshot_version: u32,
    pub outbox: bool,
}

/// The column that marks a logical removal.
#[derive(Debug, Clone, Copy)]
pub enum Marker {
    Time(&'static str),
    Flag(&'static str),
}

/// Where a table's name comes from.
#[derive(Debug, Clone, Copy)]
pub enum TableSource {
    Named { schema: Option<&'static str>, name: &'static str },
    Diesel(fn() -> (Option<String>, String)),
}

/// The table of a child.
#[derive(Debug, Clone, Copy)]
pub struct ChildTable {
    pub table: TableSource,
    pub parent: &'static [&'static str],
    /// The parent's columns that those hold. Empty if that is its id, or if a foreign key says it.
    pub parent_key: &'static [&'static str],
    pub position: Option<&'static str>,
    pub first_position: i64,
    pub own_key: bool,
    pub version: Option<&'static str>,
}

impl ChildTable {
    /// For children inside a document, which have no table.
    pub const INSIDE: Self = Self {
        table: TableSource::Named { schema: None, name: "" },
        parent: &[],
        parent_key: &[],
        position: None,
        first_position: 0,
        own_key: false,
        version: None,
    };

    pub const fn with_parent(self) -> Self {
        assert!(
            !self.parent.is_empty(),
            "this entity needs `parent = \"...\"`: the column that holds its parent's id. If it is the owner that points at it, use `child, via = \"...\"`"
        );
        self
    }
}

/// The fields of a type, in the order in which they go on the tape.
#[derive(Debug)]
pub enum Layout {
    Struct {
        case: Option<Case>,
        fields: &'static [Field],
    },
    /// On the tape: the flag if any, then the inner fields, all NULL for `None`.
    Optional {
        inner: &'static Layout,
        flag: Option<&'static str>,
    },
    /// On the tape: the label, then the fields of every variant, NULL for all but one.
    Enum {
        case: Option<Case>,
        tag: Option<&'static str>,
        /// One for each variant but the one at `null_tag`.
        labels: &'static [&'static str],
        null_tag: Option<usize>,
        variants: &'static [Layout],
    },
}

#[derive(Debug)]
pub struct Field {
    pub name: &'static str,
    /// The column's name or, for an embedded value, the prefix, if it is not to follow from `name`.
    pub column: Option<&'static str>,
    pub id: bool,
    pub tenant: bool,
    pub unique: bool,
    pub index: bool,
    pub mask: bool,
    pub generated: Option<Generated>,
    pub sequence: Option<Sequence>,
    pub stamp: Option<Stamp>,
    pub role: Role,
}

/// What a flush sets a field to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stamp {
    CreatedAt,
    CreatedBy,
    UpdatedAt,
    UpdatedBy,
}

impl Stamp {
    pub(crate) fn is_time(self) -> bool {
        matches!(self, Self::CreatedAt | Self::UpdatedAt)
    }

    pub(crate) fn moves(self) -> bool {
        matches!(self, Self::UpdatedAt | Self::UpdatedBy)
    }
}

/// Where new ids come from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sequence {
    /// A dot separates a schema.
    pub name: &'static str,
    pub optimizer: Optimizer,
}

/// Which ids belong to whoever draws a value from a sequence, by Hibernate's names.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Optimizer {
    /// That value alone.
    None,
    /// Those after the value before it, up to it.
    Pooled,
    /// Those from it, up to the next value.
    PooledLo,
}

/// When the database gives a column its value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Generated {
    Always,
    /// A later change to the field is written.
    OnInsert,
}

#[derive(Debug)]
pub enum Role {
    Column(Type),
    Embedded(&'static Layout),
    /// The struct inside a newtype variant. Its fields count as the variant's own, ids too.
    Variant(&'static Layout),
    Children(&'static Children),
    /// Shows the version. It takes no place on the tape.
    Version,
    /// Collects events. It takes no place on the tape.
    Events {
        is_local: bool,
    },
}

#[derive(Debug)]
pub struct Children {
    pub table: ChildTable,
    /// The owner's column that points at the child.
    pub via: Option<&'static str>,
    pub form: Form,
    /// The column of a map's keys. Without one, they repeat the children's ids.
    pub key: Option<&'static str>,
    /// The columns that tell these children from the others in a shared table.
    pub only: &'static [(&'static str, Constant)],
    pub element: &'static Layout,
    /// Whether the table was named on the field, so that the owner's `rename_all` reaches it.
    pub inherits_case: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Constant {
    Text(&'static str),
    Int(i64),
    Bool(bool),
}

/// The kind of collection that holds children.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Form {
    List,
    Set,
    Map(Type),
    Single,
}

impl Layout {
    /// How many places the fields take on the tape. A collection takes one.
    pub const fn width(&self) -> usize {
        match self {
            Self::Struct { fields, .. } => self.offset(fields.len()),
            Self::Enum { variants, .. } => self.offset(variants.len()),
            Self::Optional { inner, flag } => inner.width() + flag.is_some() as usize,
        }
    }

    /// The place at which a field or a variant starts.
    pub const fn offset(&self, index: usize) -> usize {
        let mut offset = matches!(self, Self::Enum { .. }) as usize;
        let mut at = 0;
        while at < index {
            offset += match self {
                Self::Struct { fields, .. } => match fields[at].role {
                    Role::Embedded(layout) | Role::Variant(layout) => layout.width(),
                    Role::Version | Role::Events { .. } => 0,
                    _ => 1,
                },
                Self::Enum { variants, .. } => variants[at].width(),
                Self::Optional { .. } => 0,
            };
            at += 1;
        }
        offset
    }

    /// The fields of one variant of this enum.
    pub const fn variant(&self, index: usize) -> &Self {
        match self {
            Self::Enum { variants, .. } => &variants[index],
            _ => self,
        }
    }

    /// This optional layout, with a column that says whether the value is there.
    pub const fn flagged(&self, flag: &'static str) -> Self {
        match self {
            Self::Optional { inner, .. } => Self::Optional { inner, flag: Some(flag) },
            _ => panic!("`present` goes with an `Option`"),
        }
    }
}

/// The column type of a `with` module, read off the signature of its `from_stored`.
pub const fn stored_type<S: Scalar, T, E>(_from_stored: fn(S) -> Result<T, E>) -> Type {
    S::TYPE.converted()
}

/// Runs the `from_stored` of a `with` module.
pub fn convert<S: Scalar, T, E: Into<Source>>(
    value: Value<'_>,
    from_stored: fn(S) -> Result<T, E>,
) -> Result<T, ValueError> {
    from_stored(S::from_value(value)?).map_err(ValueError::new)
}

pub fn convert_option<S: Scalar, T, E: Into<Source>>(
    value: Value<'_>,
    from_stored: fn(S) -> Result<T, E>,
) -> Result<Option<T>, ValueError> {
    (!value.is_null()).then(|| convert(value, from_stored)).transpose()
}
