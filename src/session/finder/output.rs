//! The three forms in which a finder gives its rows.

#![allow(private_interfaces, reason = "the hidden methods also seal the trait")]

use crate::error::Result;
use crate::mapping::{Key, Mapping, into_typed, shape_of, typed, typed_mut};
use crate::session::untyped::UntypedRepository;
use crate::session::untyped::queries::{self, Hit};
use crate::spec::{Projection, Query, Seal};

/// What a [`Finder`](crate::query::Finder) gives: [`Lent`], [`Viewed`] or [`Selected`].
pub trait Output<M: Mapping> {
    /// A row of a list or a page.
    type Item<'r>;
    /// A row of a stream.
    type Owned;

    #[doc(hidden)]
    fn columns(&self) -> Result<Option<Vec<usize>>> {
        Ok(None)
    }
    #[doc(hidden)]
    fn deliver<'r>(
        &self,
        untyped: &'r mut UntypedRepository,
        query: &Query,
        hits: Vec<Hit>,
    ) -> Result<Vec<Self::Item<'r>>>;
    #[doc(hidden)]
    fn own(&self, untyped: &mut UntypedRepository, query: &Query, hit: Hit) -> Result<Option<Self::Owned>>;
}

/// Aggregates as `&mut T`.
#[derive(Debug)]
#[non_exhaustive]
pub struct Lent;

/// Aggregates as `&T`.
#[derive(Debug)]
#[non_exhaustive]
pub struct Viewed;

/// The fields `P`, through the function `F`.
pub struct Selected<P, F> {
    pub(super) fields: P,
    pub(super) build: F,
}

impl<M: Mapping> Output<M> for Lent {
    type Item<'r> = &'r mut M::Aggregate;
    type Owned = M::Aggregate;

    fn deliver<'r>(
        &self,
        untyped: &'r mut UntypedRepository,
        _: &Query,
        hits: Vec<Hit>,
    ) -> Result<Vec<Self::Item<'r>>> {
        let slots = queries::take_in(untyped, hits)?;
        Ok(untyped.map.lend_all(slots)?.map(typed_mut::<M>).collect())
    }

    fn own(&self, untyped: &mut UntypedRepository, query: &Query, hit: Hit) -> Result<Option<M::Aggregate>> {
        Output::<M>::own(&Viewed, untyped, query, hit)
    }
}

impl<M: Mapping> Output<M> for Viewed {
    type Item<'r> = &'r M::Aggregate;
    type Owned = M::Aggregate;

    fn deliver<'r>(
        &self,
        untyped: &'r mut UntypedRepository,
        _: &Query,
        hits: Vec<Hit>,
    ) -> Result<Vec<Self::Item<'r>>> {
        let slots = queries::take_in(untyped, hits)?;
        Ok(slots.into_iter().filter_map(|slot| untyped.map.get(slot)).map(typed::<M>).collect())
    }

    fn own(&self, untyped: &mut UntypedRepository, _: &Query, hit: Hit) -> Result<Option<M::Aggregate>> {
        Ok(queries::copy_of(untyped, hit)?.map(into_typed::<M>))
    }
}

impl<P, F> Selected<P, F> {
    fn row<M: Mapping, T>(&self, query: &Query, columns: &[usize], mut hit: Hit) -> Result<T>
    where
        P: Projection<M>,
        F: Fn(P::Row) -> T,
    {
        let (shape, selected) = (shape_of::<M>()?, hit.values.split_off(query.order.keys.len()));
        self.fields.read(&mut columns.iter().copied().zip(selected)).map(&self.build).map_err(|(column, error)| {
            let part =
                |key: &usize| query.order.columns().position(|column| column == *key).map(|at| hit.values[at].clone());
            shape.value_error(0, column, shape.root().key.iter().map(part).collect::<Option<Key>>().as_ref(), error)
        })
    }
}

impl<M: Mapping, P: Projection<M>, T, F: Fn(P::Row) -> T> Output<M> for Selected<P, F> {
    type Item<'r> = T;
    type Owned = T;

    fn columns(&self) -> Result<Option<Vec<usize>>> {
        let mut columns = Vec::new();
        self.fields.columns(&mut columns, Seal).map(|()| Some(columns))
    }

    fn deliver(&self, _: &mut UntypedRepository, query: &Query, hits: Vec<Hit>) -> Result<Vec<T>> {
        let columns = self.columns()?.unwrap_or_default();
        hits.into_iter().map(|hit| self.row(query, &columns, hit)).collect()
    }

    fn own(&self, untyped: &mut UntypedRepository, query: &Query, hit: Hit) -> Result<Option<T>> {
        Ok(self.deliver(untyped, query, vec![hit])?.pop())
    }
}

/// The keys of aggregates, which are loaded as well.
pub(super) struct Keys;

impl<M: Mapping> Output<M> for Keys {
    type Item<'r> = Key;
    type Owned = Key;

    fn deliver(&self, untyped: &mut UntypedRepository, _: &Query, hits: Vec<Hit>) -> Result<Vec<Key>> {
        let keys = hits.iter().map(|hit| hit.values.iter().cloned().collect()).collect();
        queries::take_in(untyped, hits).map(|_| keys)
    }

    fn own(&self, _: &mut UntypedRepository, _: &Query, hit: Hit) -> Result<Option<Key>> {
        Ok(Some(hit.values.into_iter().collect()))
    }
}
