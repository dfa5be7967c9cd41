//! Both kinds of repository.

use std::ops::RangeBounds;

use library::history::{AuditEntry, Recorded};
use library::query::{Field, Lent, Summable, Viewed};
use library::{AsyncReadRepository, AsyncRepository, EventSourced, Mapping, Result, Specification, Wait};
use ref_cast::RefCast;

use super::query::Finder;

#[derive(RefCast)]
#[repr(transparent)]
pub struct Repository<M: Mapping>(AsyncRepository<M>);

impl<M: Mapping> Repository<M> {
    awaited! {
        of_id(id: &M::Id) -> Option<&mut M::Aggregate>;
        of_ids['i](ids: impl IntoIterator<Item = &'i M::Id>) -> Vec<&mut M::Aggregate>;
        of_ids_disjoint[const N: usize](ids: [&M::Id; N]) -> [Option<&mut M::Aggregate>; N];
        of_id_at(id: &M::Id, version: u64) -> Option<&mut M::Aggregate>;
        of_id_for_decision(id: &M::Id) -> Option<&mut M::Aggregate>;
        of_id_for_update(id: &M::Id, wait: Wait) -> Option<&mut M::Aggregate>;
        matching(specification: &Specification<M>) -> Vec<&mut M::Aggregate>;
        one_matching(specification: &Specification<M>) -> Option<&mut M::Aggregate>;
        add(aggregate: M::Aggregate) -> &mut M::Aggregate;
        add_if_absent(aggregate: M::Aggregate) -> &mut M::Aggregate;
        add_all(aggregates: impl IntoIterator<Item = M::Aggregate>) -> ();
        next_identity() -> M::Id;
        remove(id: &M::Id) -> ();
        remove_all['i](ids: impl IntoIterator<Item = &'i M::Id>) -> ();
        remove_matching(specification: &Specification<M>) -> u64;
        restore(id: &M::Id) -> Option<&mut M::Aggregate>;
        purge(id: &M::Id) -> ();
    }

    pub fn find(&mut self, specification: &Specification<M>) -> Finder<'_, M, Lent> {
        Finder(self.0.find(specification))
    }
}

#[derive(RefCast)]
#[repr(transparent)]
pub struct ReadRepository<M: Mapping>(AsyncReadRepository<M>);

impl<M: Mapping> ReadRepository<M> {
    awaited! {
        of_id(id: &M::Id) -> Option<&M::Aggregate>;
        of_ids['i](ids: impl IntoIterator<Item = &'i M::Id>) -> Vec<&M::Aggregate>;
        matching(specification: &Specification<M>) -> Vec<&M::Aggregate>;
        one_matching(specification: &Specification<M>) -> Option<&M::Aggregate>;
    }

    pub fn find(&mut self, specification: &Specification<M>) -> Finder<'_, M, Viewed> {
        Finder(self.0.find(specification))
    }
}

macro_rules! reading {
    ($($repository:ident)*) => {$(
        impl<M: Mapping> $repository<M> {
            awaited! {
                view(id: &M::Id) -> Option<&M::Aggregate>;
                view_all['i](ids: impl IntoIterator<Item = &'i M::Id>) -> Vec<&M::Aggregate>;
                view_matching(specification: &Specification<M>) -> Vec<&M::Aggregate>;
                view_one_matching(specification: &Specification<M>) -> Option<&M::Aggregate>;
                contains(id: &M::Id) -> bool;
                len() -> u64;
                is_empty() -> bool;
                count(specification: &Specification<M>) -> u64;
                exists(specification: &Specification<M>) -> bool;
                sum[T: Summable](field: Field<M, T>, among: &Specification<M>) -> T::Sum;
                min[T](field: Field<M, T>, among: &Specification<M>) -> Option<T>;
                max[T](field: Field<M, T>, among: &Specification<M>) -> Option<T>;
                version_of(id: &M::Id) -> Option<u64>;
                audit_trail(id: &M::Id) -> Vec<AuditEntry>;
            }

            pub fn find_removed(&mut self, specification: &Specification<M>) -> Finder<'_, M, Viewed> {
                Finder(self.0.find_removed(specification))
            }
        }

        impl<M: Mapping<Aggregate: EventSourced>> $repository<M> {
            awaited! {
                history(id: &M::Id, versions: impl RangeBounds<u64>) -> Vec<Recorded<<M::Aggregate as EventSourced>::Event>>;
                as_of(id: &M::Id, version: u64) -> Option<M::Aggregate>;
            }
        }
    )*};
}

reading!(Repository ReadRepository);
