//! The fields that a read model selects.

use super::Seal;
use super::field::Field;
use crate::error::Result;
use crate::mapping::{Mapping, shape_of};
use crate::value::{Value, ValueError};

/// The values of one row, each with its column.
type Cells<'c> = dyn Iterator<Item = (usize, Value<'static>)> + 'c;

/// One [`Field`] of a root, or a tuple of up to twelve, for [`Finder::select`](crate::query::Finder::select).
#[diagnostic::on_unimplemented(message = "`{Self}` is not a field of `{M}`, or a tuple of its fields")]
pub trait Projection<M> {
    /// The field's type, or the tuple of them.
    type Row;

    #[doc(hidden)]
    fn columns(&self, columns: &mut Vec<usize>, _: Seal) -> Result<()>;
    #[doc(hidden)]
    fn read(&self, cells: &mut Cells<'_>) -> Result<Self::Row, (usize, ValueError)>;
}

impl<M: Mapping, T> Projection<M> for Field<M, T> {
    type Row = T;

    fn columns(&self, columns: &mut Vec<usize>, _: Seal) -> Result<()> {
        self.column(shape_of::<M>()?).map(|column| columns.push(column))
    }

    fn read(&self, cells: &mut Cells<'_>) -> Result<T, (usize, ValueError)> {
        let (column, value) = cells.next().unwrap_or_default();
        (self.decode)(value).map_err(|error| (column, error))
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        #[allow(non_snake_case)]
        #[diagnostic::do_not_recommend]
        impl<M, $first: Projection<M>, $($rest: Projection<M>),*> Projection<M> for ($first, $($rest,)*) {
            type Row = ($first::Row, $($rest::Row,)*);

            fn columns(&self, columns: &mut Vec<usize>, _: Seal) -> Result<()> {
                let ($first, $($rest,)*) = self;
                $first.columns(columns, Seal)$(.and_then(|()| $rest.columns(columns, Seal)))*
            }

            fn read(&self, cells: &mut Cells<'_>) -> Result<Self::Row, (usize, ValueError)> {
                let ($first, $($rest,)*) = self;
                Ok(($first.read(cells)?, $($rest.read(cells)?,)*))
            }
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);
