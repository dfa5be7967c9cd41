//! The repositories of a session, one for each type, and how several are lent at once.

use std::any::{Any, TypeId};

use super::blocking::Repository;
use super::context::SessionContext;
use super::untyped::UntypedRepository;
use crate::mapping::{Mapping, naming};

pub(super) trait AnyRepository: Any + Send {
    fn new(context: SessionContext) -> Self
    where
        Self: Sized;

    fn untyped(&mut self) -> &mut UntypedRepository;
}

pub struct RepositorySet {
    pub(super) context: SessionContext,
    /// In the order of first use, so that errors come in an order that can be repeated.
    all: Vec<(TypeId, Box<dyn AnyRepository>)>,
}

impl RepositorySet {
    pub(super) fn new(context: SessionContext) -> Self {
        Self { context, all: Vec::new() }
    }

    pub(super) fn place<R: AnyRepository>(&mut self) -> usize {
        self.all.iter().position(|(id, _)| *id == TypeId::of::<R>()).unwrap_or_else(|| {
            self.context.written().repositories += 1;
            self.all.push((TypeId::of::<R>(), Box::new(R::new(self.context.clone()))));
            self.all.len() - 1
        })
    }

    pub(super) fn get<R: AnyRepository>(&mut self) -> &mut R {
        let place = self.place::<R>();
        typed(&mut self.all[place])
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn nth(&mut self, place: usize) -> &mut UntypedRepository {
        self.all[place].1.untyped()
    }

    pub(super) fn untyped(&mut self) -> impl Iterator<Item = &mut UntypedRepository> {
        self.all.iter_mut().map(|(_, repository)| repository.untyped())
    }
}

fn typed<R: AnyRepository>((_, repository): &mut (TypeId, Box<dyn AnyRepository>)) -> &mut R {
    let repository: &mut dyn Any = &mut **repository;
    repository.downcast_mut().expect("a repository is stored under its own type")
}

/// A tuple of two to eight aggregate types, for [`Session::repositories`](crate::Session::repositories).
#[diagnostic::on_unimplemented(message = "`{Self}` is not a tuple of two to eight aggregates")]
pub trait Mappings {
    /// A tuple of `&mut Repository`, one for each type.
    type Repositories<'s>;
    /// A tuple of `&mut ReadRepository`, one for each type.
    type ReadRepositories<'s>;
    /// A tuple of `&mut AsyncRepository`, one for each type.
    #[cfg(feature = "tokio")]
    type AsyncRepositories<'s>;
    /// A tuple of `&mut AsyncReadRepository`, one for each type.
    #[cfg(feature = "tokio")]
    type AsyncReadRepositories<'s>;

    #[doc(hidden)]
    fn lend(repositories: &mut RepositorySet) -> Self::Repositories<'_>;
    #[doc(hidden)]
    fn lend_read_only(repositories: &mut RepositorySet) -> Self::ReadRepositories<'_>;
    #[cfg(feature = "tokio")]
    #[doc(hidden)]
    fn lend_async(repositories: &mut RepositorySet) -> Self::AsyncRepositories<'_>;
    #[cfg(feature = "tokio")]
    #[doc(hidden)]
    fn lend_async_read_only(repositories: &mut RepositorySet) -> Self::AsyncReadRepositories<'_>;
}

const fn assert_distinct(mut names: &[&str]) {
    while let [name, rest @ ..] = names {
        let mut others = rest;
        while let [other, tail @ ..] = others {
            assert!(!naming::same(name, other), "`repositories` names one aggregate type twice");
            others = tail;
        }
        names = rest;
    }
}

macro_rules! lend {
    ($repositories:ident, $repository:ident: $($mapping:ident)*) => {{
        const { assert_distinct(&[$($mapping::ROOT.declared_at),*]) };
        let places = [$($repositories.place::<super::$repository<$mapping>>()),*];
        #[allow(non_snake_case)]
        let [$($mapping),*] = $repositories.all.get_disjoint_mut(places).expect("the types are distinct");
        ($(typed($mapping)),*)
    }};
}

macro_rules! tuples {
    ($(($($mapping:ident)*))*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($mapping: Mapping),*> Mappings for ($($mapping),*) {
            type Repositories<'s> = ($(&'s mut Repository<$mapping>),*);
            type ReadRepositories<'s> = ($(&'s mut super::ReadRepository<$mapping>),*);
            #[cfg(feature = "tokio")]
            type AsyncRepositories<'s> = ($(&'s mut super::AsyncRepository<$mapping>),*);
            #[cfg(feature = "tokio")]
            type AsyncReadRepositories<'s> = ($(&'s mut super::AsyncReadRepository<$mapping>),*);

            fn lend(repositories: &mut RepositorySet) -> Self::Repositories<'_> {
                lend!(repositories, Repository: $($mapping)*)
            }

            fn lend_read_only(repositories: &mut RepositorySet) -> Self::ReadRepositories<'_> {
                lend!(repositories, ReadRepository: $($mapping)*)
            }

            #[cfg(feature = "tokio")]
            fn lend_async(repositories: &mut RepositorySet) -> Self::AsyncRepositories<'_> {
                lend!(repositories, AsyncRepository: $($mapping)*)
            }

            #[cfg(feature = "tokio")]
            fn lend_async_read_only(repositories: &mut RepositorySet) -> Self::AsyncReadRepositories<'_> {
                lend!(repositories, AsyncReadRepository: $($mapping)*)
            }
        }
    )*};
}

tuples!((A B) (A B C) (A B C D) (A B C D E) (A B C D E F) (A B C D E F G) (A B C D E F G H));
