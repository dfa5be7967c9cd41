//! Checks a layout against a Diesel `table!` at compile time.

use diesel::query_source::NamedTable;
use diesel::{Column, Table};

use super::layout::{Field, Layout, Role};
use super::naming::{Case, Name, same};

/// The names in a table's tuple of columns.
pub trait Columns {
    const NAMES: &'static [&'static str];
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: Column, $($rest: Column),*> Columns for ($first, $($rest,)*) {
            const NAMES: &'static [&'static str] = &[$first::NAME, $($rest::NAME),*];
        }
        tuples!($($rest)*);
    };
}

// Diesel's widest tables have 128 columns.
tuples! {
    A0 A1 A2 A3 A4 A5 A6 A7 A8 A9 AA AB AC AD AE AF B0 B1 B2 B3 B4 B5 B6 B7 B8 B9 BA BB BC BD BE BF
    C0 C1 C2 C3 C4 C5 C6 C7 C8 C9 CA CB CC CD CE CF D0 D1 D2 D3 D4 D5 D6 D7 D8 D9 DA DB DC DD DE DF
    E0 E1 E2 E3 E4 E5 E6 E7 E8 E9 EA EB EC ED EE EF F0 F1 F2 F3 F4 F5 F6 F7 F8 F9 FA FB FC FD FE FF
    G0 G1 G2 G3 G4 G5 G6 G7 G8 G9 GA GB GC GD GE GF H0 H1 H2 H3 H4 H5 H6 H7 H8 H9 HA HB HC HD HE HF
}

pub fn name<T: NamedTable + Default>() -> (Option<String>, String) {
    let table = T::default();
    (table.schema().map(str::to_owned), NamedTable::table(&table).to_owned())
}

/// The columns of a `table!`. Each check gives the message for the first column that is missing.
pub struct Check(&'static [&'static str]);

impl Check {
    pub const fn of<T: Table<AllColumns: Columns>>() -> Self {
        Self(<T::AllColumns as Columns>::NAMES)
    }

    pub const fn column(&self, name: &str) -> Option<Name> {
        let mut rest = self.0;
        while let [column, tail @ ..] = rest {
            if same(column, name) {
                return None;
            }
            rest = tail;
        }
        Some(Name::EMPTY.and("the `table!` has no column \"").and(name).and("\""))
    }

    /// Checks the version column, whose default name follows `rename_all`.
    pub const fn version(&self, layout: &Layout, given: Option<&str>) -> Option<Name> {
        self.column(version_column(layout, given).as_str())
    }

    /// Checks one field of a struct, or one variant of an enum.
    pub const fn member(&self, layout: &Layout, index: usize) -> Option<Name> {
        self.member_under(layout, index, Name::EMPTY, Case::Snake)
    }

    /// Checks every field.
    pub const fn all(&self, layout: &Layout, case: Option<Case>) -> Option<Name> {
        self.layout(layout, Name::EMPTY, Case::or(case, Case::Snake))
    }

    const fn member_under(&self, layout: &Layout, index: usize, prefix: Name, inherited: Case) -> Option<Name> {
        match layout {
            Layout::Struct { case, fields } => self.field(&fields[index], prefix, Case::or(*case, inherited)),
            Layout::Enum { case, tag, variants, .. } => {
                let case = Case::or(*case, inherited);
                match self.column(prefix.tag(*tag, case).as_str()) {
                    None => self.layout(&variants[index], prefix, case),
                    missing => missing,
                }
            }
            Layout::Optional { inner, .. } => self.layout(inner, prefix, inherited),
        }
    }

    const fn layout(&self, layout: &Layout, prefix: Name, case: Case) -> Option<Name> {
        let members = match layout {
            Layout::Struct { fields, .. } => fields.len(),
            Layout::Enum { variants, .. } => variants.len(),
            Layout::Optional { flag: Some(flag), .. } if self.column(flag).is_some() => return self.column(flag),
            Layout::Optional { .. } => 1,
        };
        let mut index = 0;
        while index < members {
            if let Some(missing) = self.member_under(layout, index, prefix, case) {
                return Some(missing);
            }
            index += 1;
        }
        None
    }

    const fn field(&self, field: &Field, prefix: Name, case: Case) -> Option<Name> {
        match field.role {
            Role::Column(_) => self.column(prefix.column(field.name, field.column, case).as_str()),
            Role::Embedded(layout) | Role::Variant(layout) => {
                self.layout(layout, prefix.prefix(field.name, field.column, case), case)
            }
            Role::Children(_) | Role::Version | Role::Events { .. } => None,
        }
    }
}

/// The name on the type, else that of the `#[uow(version)]` field, else `version`.
pub(super) const fn version_column(layout: &Layout, given: Option<&str>) -> Name {
    let case = match layout {
        Layout::Struct { case, .. } | Layout::Enum { case, .. } => Case::or(*case, Case::Snake),
        Layout::Optional { .. } => Case::Snake,
    };
    match (given, version_field(layout)) {
        (None, Some(field)) => Name::EMPTY.column(field.name, field.column, case),
        _ => Name::EMPTY.column("version", given, case),
    }
}

const fn version_field(layout: &Layout) -> Option<&Field> {
    let mut rest = match layout {
        Layout::Struct { fields, .. } => *fields,
        Layout::Enum { variants: [first, ..], .. } => return version_field(first),
        _ => return None,
    };
    while let [field, tail @ ..] = rest {
        match field.role {
            Role::Version => return Some(field),
            Role::Variant(inner) => return version_field(inner),
            _ => rest = tail,
        }
    }
    None
}
