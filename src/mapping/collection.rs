//! The collections that can hold children.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, Hash};

use super::layout::Form;
use super::tape::{Reader, Writer};
use crate::value::{Scalar, ValueError};

type Written = Result<(), ValueError>;

#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a collection of children",
    label = "expected a `Vec`, `VecDeque`, set or map",
    note = "a map's key must be a `Scalar`; mark a single child with `#[uow(child)]`"
)]
pub trait Collection: Sized {
    type Item;
    const FORM: Form;

    fn write(&self, writer: &mut Writer, item: fn(&Self::Item, &mut Writer) -> Written) -> Written;
    fn read(reader: &mut Reader<'_>, item: ReadItem<Self::Item>) -> Result<Self, ValueError>;
}

type ReadItem<T> = fn(&mut Reader<'_>) -> Result<T, ValueError>;

macro_rules! sequence {
    ($form:ident: $ty:ty, $($bounds:tt)*) => {
        #[diagnostic::do_not_recommend]
        impl<$($bounds)*> Collection for $ty {
            type Item = T;
            const FORM: Form = Form::$form;

            fn write(&self, writer: &mut Writer, item: fn(&T, &mut Writer) -> Written) -> Written {
                writer.list(self.iter(), item)
            }

            fn read(reader: &mut Reader<'_>, item: ReadItem<T>) -> Result<Self, ValueError> {
                if Form::$form == Form::List {
                    return Ok(reader.list(item)?.into_iter().collect());
                }
                let mut rows = Vec::new();
                let items = reader.list(|reader| {
                    let start = reader.position();
                    item(reader).inspect(|_| rows.push(reader.since(start)))
                })?;
                // Rows that are the same may become one element. Rows that differ must not.
                rows.dedup();
                let set: Self = items.into_iter().collect();
                if set.len() == rows.len() { Ok(set) } else { Err(ValueError::new("two different rows are equal in the set")) }
            }
        }
    };
}

sequence!(List: Vec<T>, T);
sequence!(List: VecDeque<T>, T);
sequence!(Set: BTreeSet<T>, T: Ord);
sequence!(Set: HashSet<T, S>, T: Eq + Hash, S: BuildHasher + Default);

macro_rules! map {
    ($ty:ty, $($bounds:tt)*) => {
        #[diagnostic::do_not_recommend]
        impl<T, $($bounds)*> Collection for $ty {
            type Item = T;
            const FORM: Form = Form::Map(K::TYPE);

            fn write(&self, writer: &mut Writer, item: fn(&T, &mut Writer) -> Written) -> Written {
                writer.list(self.iter(), |(key, value), writer| {
                    writer.value(key.to_value())?;
                    item(value, writer)
                })
            }

            fn read(reader: &mut Reader<'_>, item: ReadItem<T>) -> Result<Self, ValueError> {
                let entries = reader.list(|reader| Ok((K::from_value(reader.value())?, item(reader)?)))?;
                let count = entries.len();
                let map: Self = entries.into_iter().collect();
                if map.len() == count { Ok(map) } else { Err(ValueError::new("two rows have the same map key")) }
            }
        }
    };
}

map!(BTreeMap<K, T>, K: Scalar + Ord);
map!(HashMap<K, T, S>, K: Scalar + Eq + Hash, S: BuildHasher + Default);

#[diagnostic::do_not_recommend]
impl<T> Collection for Option<T> {
    type Item = T;
    const FORM: Form = Form::Single;

    fn write(&self, writer: &mut Writer, item: fn(&T, &mut Writer) -> Written) -> Written {
        writer.list(self.iter(), item)
    }

    fn read(reader: &mut Reader<'_>, item: ReadItem<T>) -> Result<Self, ValueError> {
        let mut items = reader.list(item)?;
        match items.len() {
            0 | 1 => Ok(items.pop()),
            rows => Err(ValueError::new(format!("it is a single child, and there are {rows} rows"))),
        }
    }
}

pub fn write_one<T>(child: &T, writer: &mut Writer, item: fn(&T, &mut Writer) -> Written) -> Written {
    writer.list([child].into_iter(), item)
}

pub fn read_one<T>(reader: &mut Reader<'_>, item: ReadItem<T>) -> Result<T, ValueError> {
    <Option<T> as Collection>::read(reader, item)?
        .ok_or_else(|| ValueError::new("its row is missing, and the field is not an Option"))
}
