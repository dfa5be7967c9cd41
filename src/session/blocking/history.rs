//! Reading an aggregate's past, from either kind of blocking repository.

use std::ops::RangeBounds;

use super::{ReadRepository, Repository};
use crate::error::Result;
use crate::mapping::Mapping;
use crate::mapping::events::EventSourced;
use crate::session::history::{AuditEntry, Recorded};
use crate::waiting::block_on;

macro_rules! history {
    ($($repository:ident)*) => {$(
        impl<M: Mapping> $repository<M> {
            /// What [audited](crate::Store::with_audit) units of work have stored for an id, oldest
            /// first. It outlasts the aggregate.
            pub fn audit_trail(&mut self, id: &M::Id) -> Result<Vec<AuditEntry>> {
                block_on(self.0.audit_trail(id))
            }
        }

        impl<M: Mapping<Aggregate: EventSourced>> $repository<M> {
            /// The events of a stream that belong to some versions, or with `..` all. Those of a
            /// removed aggregate are there too, and those that wait for a flush are not.
            pub fn history(
                &mut self,
                id: &M::Id,
                versions: impl RangeBounds<u64>,
            ) -> Result<Vec<Recorded<<M::Aggregate as EventSourced>::Event>>> {
                block_on(self.0.history(id, versions))
            }

            /// A copy of the aggregate as it was at a version, replayed from its first event. The
            /// session does not track it. `None` if it never had that version.
            pub fn as_of(&mut self, id: &M::Id, version: u64) -> Result<Option<M::Aggregate>> {
                block_on(self.0.as_of(id, version))
            }
        }
    )*};
}

history!(Repository ReadRepository);
