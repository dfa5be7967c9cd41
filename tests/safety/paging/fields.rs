//! Each type of field, mapped onto the table `samples` and behind one interface.

use std::cmp::Ordering;
use std::fmt::Debug;

use diesel_uow::query::{self, Cursor, Finder, Sort, Viewed};
use diesel_uow::{Aggregate, Entity, Error, ReadSession, Scalar, Specification, Store};

/// The two columns of a sample, which differ only in whether they take NULL.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Column {
    Optional,
    Required,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Key {
    pub column: Column,
    pub descending: bool,
}

/// Each has a statement of its own.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Form {
    Roots,
    WithChildren,
    Selected,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Condition {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    /// Together with the value of this other row.
    IsIn(usize),
}

/// An id, and the values of both columns as they print.
pub type Row = (i64, [String; 2]);

/// The rows of a table as one type of field loads them. Rows are named by their place in `rows`.
pub trait Loaded {
    fn rows(&self) -> Vec<Row>;
    /// As Rust compares them, with `None` as the least.
    fn compare(&self, column: Column, left: usize, right: usize) -> Option<Ordering>;
    fn page(&self, form: Form, keys: &[Key], cursor: Option<&str>, size: u32) -> Result<Page, Error>;
    fn stream(&self, form: Form, keys: &[Key], most: usize) -> Result<Vec<Row>, Error>;
    /// The ids of those whose column meets a condition on its value in one row.
    fn filter(&self, column: Column, condition: Condition, row: usize) -> Result<Vec<i64>, Error>;
}

pub struct Page {
    pub rows: Vec<Row>,
    pub next: Option<String>,
}

pub struct Field {
    pub name: &'static str,
    pub load: fn(&Store) -> Result<Box<dyn Loaded>, Error>,
}

trait Value: Scalar + Clone + Debug + PartialOrd + 'static {}

impl<T: Scalar + Clone + Debug + PartialOrd + 'static> Value for T {}

type Values<T> = (i64, Option<T>, T);
type Fields<M, T> = (query::Field<M, i64>, query::Field<M, Option<T>>, query::Field<M, T>);

trait Sample<T: Value>: Aggregate {
    fn all_fields() -> Fields<Self, T>;
    fn values(&self) -> Values<T>;
}

#[derive(Entity)]
#[uow(table = "notes", parent = "sample_id")]
struct Note {
    #[uow(id)]
    number: i32,
}

/// Every sample has so many.
pub const NOTES: usize = 2;

struct Table<T, Root, Parent> {
    store: Store,
    rows: Vec<Values<T>>,
    mappings: std::marker::PhantomData<(Root, Parent)>,
}

fn load<T: Value, Root: Sample<T>, Parent: Sample<T>>(store: &Store) -> Result<Box<dyn Loaded>, Error> {
    let rows = store.read_only(|session| -> Result<_, Error> {
        Ok(find::<T, Root>(session, &[]).all()?.into_iter().map(Root::values).collect())
    })?;
    Ok(Box::new(Table::<T, Root, Parent> { store: store.clone(), rows, mappings: std::marker::PhantomData }))
}

fn find<'s, T: Value, M: Sample<T>>(session: &'s mut ReadSession, keys: &[Key]) -> Finder<'s, M, Viewed> {
    let (_, optional, required) = M::all_fields();
    let sort = |key: &Key| -> Sort<M> {
        match (key.column, key.descending) {
            (Column::Optional, false) => optional.asc(),
            (Column::Optional, true) => optional.desc(),
            (Column::Required, false) => required.asc(),
            (Column::Required, true) => required.desc(),
        }
    };
    keys.iter().map(sort).fold(session.repository::<M>().find(&Specification::everything()), Finder::sort_by)
}

fn printed<T: Value>((id, optional, required): Values<T>) -> Row {
    (id, [optional.map_or_else(|| "None".to_owned(), |value| format!("{value:?}")), format!("{required:?}")])
}

fn specification<M, T: Clone>(field: query::Field<M, T>, condition: Condition, value: T, other: T) -> Specification<M> {
    match condition {
        Condition::Eq => field.eq(value),
        Condition::Ne => field.ne(value),
        Condition::Lt => field.lt(value),
        Condition::Le => field.le(value),
        Condition::Gt => field.gt(value),
        Condition::Ge => field.ge(value),
        Condition::IsIn(_) => field.is_in([value, other]),
    }
}

impl<T: Value, Root: Sample<T>, Parent: Sample<T>> Loaded for Table<T, Root, Parent> {
    fn rows(&self) -> Vec<Row> {
        self.rows.iter().cloned().map(printed).collect()
    }

    fn compare(&self, column: Column, left: usize, right: usize) -> Option<Ordering> {
        let (left, right) = (&self.rows[left], &self.rows[right]);
        if column == Column::Optional { left.1.partial_cmp(&right.1) } else { left.2.partial_cmp(&right.2) }
    }

    fn page(&self, form: Form, keys: &[Key], cursor: Option<&str>, size: u32) -> Result<Page, Error> {
        fn of<I, T: Value>(page: query::KeysetPage<I>, values: impl Fn(I) -> Values<T>) -> Page {
            let next = page.next.map(|cursor| cursor.to_string());
            Page { rows: page.items.into_iter().map(values).map(printed).collect(), next }
        }
        let cursor = cursor.map(str::parse::<Cursor>).transpose()?;
        let cursor = cursor.as_ref();
        self.store.read_only(|session| {
            Ok(match form {
                Form::Roots => of(find::<T, Root>(session, keys).after(cursor, size)?, Root::values),
                Form::WithChildren => of(find::<T, Parent>(session, keys).after(cursor, size)?, Parent::values),
                Form::Selected => {
                    of(find::<T, Root>(session, keys).select(Root::all_fields()).after(cursor, size)?, |row| row)
                }
            })
        })
    }

    fn stream(&self, form: Form, keys: &[Key], most: usize) -> Result<Vec<Row>, Error> {
        let rows: Vec<Values<T>> = self.store.read_only(|session| match form {
            Form::Roots => find::<T, Root>(session, keys).stream()?.take(most).map(|row| Ok(row?.values())).collect(),
            Form::WithChildren => {
                find::<T, Parent>(session, keys).stream()?.take(most).map(|row| Ok(row?.values())).collect()
            }
            Form::Selected => {
                find::<T, Root>(session, keys).select(Root::all_fields()).stream()?.take(most).collect::<Result<_, _>>()
            }
        })?;
        Ok(rows.into_iter().map(printed).collect())
    }

    fn filter(&self, column: Column, condition: Condition, row: usize) -> Result<Vec<i64>, Error> {
        let other = if let Condition::IsIn(other) = condition { other } else { row };
        let ((id, optional, required), row, other) =
            (Root::all_fields(), self.rows[row].clone(), self.rows[other].clone());
        let specification = match column {
            Column::Optional => specification(optional, condition, row.1, other.1),
            Column::Required => specification(required, condition, row.2, other.2),
        };
        self.store.read_only(|session| session.repository::<Root>().find(&specification).select(id).all())
    }
}

macro_rules! sample {
    ($name:ident, $value:ty $(, $notes:ident)?) => {
        #[derive(Aggregate)]
        #[uow(table = "samples")]
        struct $name {
            #[uow(id)]
            id: i64,
            optional: Option<$value>,
            required: $value,
            $(#[uow(children)] $notes: Vec<Note>,)?
        }

        impl Sample<$value> for $name {
            fn all_fields() -> Fields<Self, $value> {
                (Self::fields().id(), Self::fields().optional(), Self::fields().required())
            }

            fn values(&self) -> Values<$value> {
                $(assert_eq!(self.$notes.len(), NOTES, "an aggregate loads whole");)?
                (self.id, self.optional.to_owned(), self.required.to_owned())
            }
        }
    };
}

macro_rules! fields {
    ($($name:ident = [$($(#[$condition:meta])* $value:ty),* $(,)?];)*) => {$(
        pub const $name: &[Field] = &[$($(#[$condition])* {
            sample!(Root, $value);
            sample!(Parent, $value, notes);
            Field { name: stringify!($value), load: load::<$value, Root, Parent> }
        }),*];
    )*};
}

/// Declared in another order than the alphabet's, and than any column's.
#[derive(Scalar, Debug, Clone, PartialEq, PartialOrd)]
enum Size {
    Small,
    Medium,
    Large,
    ExtraLarge,
}

#[derive(Scalar, Debug, Clone, PartialEq, PartialOrd, serde::Serialize, serde::Deserialize)]
#[uow(json)]
struct Json(Vec<i32>);

fields! {
    BOOL = [bool];
    I8 = [i8];
    U16 = [std::num::NonZero<u16>];
    I64 = [i64];
    U64 = [u64];
    I128 = [i128];
    U128 = [u128];
    F32 = [f32];
    F64 = [f64];
    DECIMAL = [#[cfg(feature = "rust_decimal")] rust_decimal::Decimal];
    BIG_DECIMAL = [#[cfg(feature = "bigdecimal")] bigdecimal::BigDecimal];
    STRING = [String];
    SHARED_TEXT = [Box<str>, std::sync::Arc<str>];
    CHAR = [char];
    LABEL = [Size];
    BYTES = [Vec<u8>];
    FOUR_BYTES = [[u8; 4]];
    UUID = [uuid::Uuid];
    DATES = [
        #[cfg(feature = "chrono")] chrono::NaiveDate,
        #[cfg(feature = "time")] time::Date,
        #[cfg(feature = "jiff")] jiff::civil::Date,
    ];
    TIMES = [
        #[cfg(feature = "chrono")] chrono::NaiveTime,
        #[cfg(feature = "time")] time::Time,
        #[cfg(feature = "jiff")] jiff::civil::Time,
    ];
    LOCAL_TIMESTAMPS = [
        #[cfg(feature = "chrono")] chrono::NaiveDateTime,
        #[cfg(feature = "time")] time::PrimitiveDateTime,
        #[cfg(feature = "jiff")] jiff::civil::DateTime,
    ];
    INSTANTS = [
        std::time::SystemTime,
        #[cfg(feature = "chrono")] chrono::DateTime<chrono::Utc>,
        #[cfg(feature = "time")] time::OffsetDateTime,
        #[cfg(feature = "jiff")] jiff::Timestamp,
    ];
    JSON = [Json];
    ARRAY = [Vec<i32>];
}
