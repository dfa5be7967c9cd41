//! The store in memory: a map of tapes for each aggregate type, with row locks like a database's.

mod generated;
mod identities;
mod locks;
mod scan;
mod state;
mod table;
mod uniques;

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap};
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};

use self::locks::{Locks, Owner};
use self::state::{Tables, Undo, table_mut};
use super::Release;
use super::{
    Backend, ConnectionCounts, Isolation, Lent, Lock, LockRounds, LogPosition, Partition, Statements, Transaction,
    TransactionOptions, sql,
};
use crate::change::{Change, ChangeSet, RowChange};
use crate::error::{Error, Result, Source};
use crate::mapping::assemble::Stored;
use crate::mapping::{Key, Shape, tree};
use crate::spec::{Candidate, Filter, Query};
use crate::value::{Total, Value};
use crate::waiting::{Reply, Waiting};

/// An aggregate type, by the address of its shape.
#[derive(Clone, Copy)]
struct TypeKey(&'static Shape);

impl PartialEq for TypeKey {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for TypeKey {}

impl Hash for TypeKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0, state);
    }
}

#[derive(Clone)]
struct Record {
    version: u64,
    tape: Box<[u8]>,
}

impl Record {
    fn candidate(&self, shape: &'static Shape) -> Candidate<'_> {
        let mut row = Candidate::new(shape, &self.tape);
        row.values[shape.version()] = Value::integer(self.version);
        row
    }

    fn stored(&self, key: &Key) -> Stored {
        Stored::new(key.clone(), self.version, self.tape.clone())
    }
}

pub(crate) struct Memory {
    committed: RwLock<Tables>,
    last_ids: Mutex<HashMap<TypeKey, i64>>,
    counters: Mutex<identities::Counters>,
    serials: Mutex<generated::Serials>,
    locks: Locks,
    lock_timeout: Duration,
}

impl Memory {
    pub fn new(lock_timeout: Duration, mode: Waiting) -> Self {
        Self {
            committed: RwLock::default(),
            last_ids: Mutex::default(),
            counters: Mutex::default(),
            serials: Mutex::default(),
            locks: Locks::new(mode),
            lock_timeout,
        }
    }

    /// With the next number in the shape's serial column, if it has one.
    fn numbered(&self, shape: &'static Shape, tape: Box<[u8]>) -> Box<[u8]> {
        let Some(serial) = shape.serial else { return tape };
        let number = *self.last_ids.lock().entry(TypeKey(shape)).and_modify(|last| *last += 1).or_insert(1);
        tree::with_values(shape, &tape, &[(serial, Value::Int(number))])
    }
}

impl Backend for Memory {
    fn transaction(self: Arc<Self>, options: &TransactionOptions) -> Box<dyn Transaction> {
        Box::new(MemoryTransaction {
            owner: self.locks.owner(),
            store: self,
            isolation: options.isolation,
            snapshot: OnceCell::new(),
            written: HashMap::new(),
            claimants: HashMap::new(),
            undo: Vec::new(),
            savepoints: Vec::new(),
        })
    }

    fn system(&self) -> Option<&'static str> {
        None
    }

    fn check(&self, _: &'static Shape) -> Reply<'_, Result<()>> {
        Reply::now(Ok(()))
    }

    fn create_tables(&self, _: &'static Shape) -> Reply<'_, Result<()>> {
        Reply::now(Ok(()))
    }

    fn add_partition(&self, partition: Partition) -> Reply<'_, Result<()>> {
        Reply::now(table_mut(&mut self.committed.write(), partition.shape).add_partition(partition))
    }

    fn position(&self) -> Reply<'_, Result<LogPosition>> {
        Reply::now(Ok(LogPosition::default()))
    }

    fn connections(&self) -> ConnectionCounts {
        ConnectionCounts::default()
    }

    fn waiting(&self) -> Waiting {
        self.locks.mode
    }

    #[cfg(feature = "tokio")]
    fn admit<'a>(&'a self, _: &'a TransactionOptions) -> super::Admitting<'a> {
        Box::pin(std::future::ready(Ok(None)))
    }

    #[cfg(feature = "json")]
    fn shapes_held(&self) -> Vec<&'static Shape> {
        self.committed.read().values().filter(|table| !table.records.is_empty()).map(|table| table.shape).collect()
    }
}

struct MemoryTransaction {
    store: Arc<Memory>,
    owner: Owner,
    isolation: Isolation,
    /// Above read committed, the state at the first read.
    snapshot: OnceCell<Tables>,
    undo: Vec<Undo>,
    /// For each, how long `undo` was, and how many locks were held.
    savepoints: Vec<(usize, usize)>,
    /// What was flushed, under this transaction's locks. `None` for a removal.
    written: HashMap<TypeKey, BTreeMap<Key, Option<Record>>>,
    claimants: uniques::Claimants,
}

impl MemoryTransaction {
    /// Locks each that satisfies the filter, and if it then still does, replaces it.
    async fn rewrite(
        &mut self,
        shape: &'static Shape,
        filter: &Filter,
        replace: impl Fn(Record) -> Option<Record>,
    ) -> Result<Vec<Key>> {
        let find = |this: &Self| {
            let mut found = Vec::new();
            this.scan(shape, &Query::new(shape, filter.clone()), |key, _, _| found.push(key.clone()));
            found
        };
        let (mut rounds, mut replaced) = (LockRounds::new(find(self)), Vec::new());
        while let Some(keys) = rounds.wanted(|key| shape.conflict(key, 0))? {
            for key in &keys {
                self.store
                    .locks
                    .acquire(&mut self.owner, (TypeKey(shape), key.clone()), self.store.lock_timeout)
                    .await?;
            }
            rounds.note(keys, find(self));
        }
        for key in rounds.finish() {
            let record = self.latest(shape, &key, Record::clone);
            let seen = self.find(shape, std::slice::from_ref(&key), |_, record| record.version).pop();
            if seen != record.as_ref().map(|record| record.version) {
                let source = "another session has changed an aggregate since this one first read".into();
                return Err(Error::Deadlock { source });
            }
            self.put(shape, &key, record.and_then(&replace));
            replaced.push(key);
        }
        let committed = self.store.committed.read();
        replaced.iter().try_for_each(|key| self.check_unique(&committed, shape, key)).map(|()| replaced)
    }

    async fn write(&mut self, change: &Change) -> Result<()> {
        let Change { shape, key, .. } = change;
        self.store.locks.acquire(&mut self.owner, (TypeKey(shape), key.clone()), self.store.lock_timeout).await?;
        match (change.from, self.latest(shape, key, |record| record.version)) {
            (None, Some(_)) if !change.removes() => return Err(shape.duplicate(key)),
            (Some(expected), found) if found != Some(expected) => return Err(shape.conflict(key, expected)),
            _ => {}
        }
        let tape = match (&change.tape, &change.rows[0]) {
            (Some(tape), _) => Some(self.to_keep(change, tape)?),
            (None, RowChange { after: None, .. }) => None,
            (None, RowChange { before, after: Some(after), changed, .. }) => {
                let columns = (0..after.len()).filter(|column| before.is_none() || changed.contains(column));
                let set: Vec<_> = columns.map(|column| (column, after[column].borrowed())).collect();
                let old = self.latest(shape, key, |record| record.tape.clone());
                Some(tree::with_values(shape, &old.unwrap_or_default(), &set))
            }
        };
        let tape = tape.map(|tape| if change.from.is_none() { self.store.numbered(shape, tape) } else { tape });
        let record = tape.map(|tape| Record { version: change.to, tape });
        self.put(shape, key, record);
        Ok(())
    }
}

impl Transaction for MemoryTransaction {
    fn begin(&mut self) -> Reply<'_, Result<()>> {
        Reply::now(Ok(()))
    }

    fn lock<'a>(
        &'a mut self,
        shape: &'static Shape,
        keys: &'a [Key],
        lock: Lock,
    ) -> Reply<'a, Result<Vec<(Key, u64)>>> {
        Reply::later(async move {
            let usual = if lock == Lock::Free { Duration::ZERO } else { self.store.lock_timeout };
            let mut versions = Vec::new();
            for key in keys {
                if self.latest(shape, key, |_| ()).is_none() {
                    continue;
                }
                match self
                    .store
                    .locks
                    .acquire(&mut self.owner, (TypeKey(shape), key.clone()), lock.timeout().unwrap_or(usual))
                    .await
                {
                    Ok(()) => versions.extend(self.latest(shape, key, |record| (key.clone(), record.version))),
                    Err(_) if lock == Lock::Free => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(versions)
        })
    }

    fn savepoint(&mut self) -> Reply<'_, Result<()>> {
        self.savepoints.push((self.undo.len(), self.owner.count()));
        Reply::now(Ok(()))
    }

    fn release(&mut self, release: Release) -> Reply<'_, Result<()>> {
        if let Some((writes, locks)) = self.savepoints.pop().filter(|_| release == Release::Undo) {
            self.undo_after(writes);
            self.store.locks.release(&mut self.owner, locks);
        }
        Reply::now(Ok(()))
    }

    fn load<'a>(&'a mut self, shape: &'static Shape, keys: &'a [Key]) -> Reply<'a, Result<Vec<Stored>>> {
        Reply::now(Ok(self.find(shape, keys, |key, record| record.stored(key))))
    }

    fn versions<'a>(&'a mut self, shape: &'static Shape, keys: &'a [Key]) -> Reply<'a, Result<Vec<(Key, u64)>>> {
        Reply::now(Ok(self.find(shape, keys, |key, record| (key.clone(), record.version))))
    }

    fn query<'a>(&'a mut self, shape: &'static Shape, query: &'a Query) -> Reply<'a, Result<Vec<Stored>>> {
        let mut aggregates = Vec::new();
        self.scan(shape, query, |key, record, _| aggregates.push(record.stored(key)));
        Reply::now(Ok(aggregates))
    }

    fn project<'a>(
        &'a mut self,
        shape: &'static Shape,
        query: &'a Query,
        columns: &'a [usize],
    ) -> Reply<'a, Result<Vec<Vec<Value<'static>>>>> {
        let mut rows = Vec::new();
        self.scan(shape, query, |_, _, row| rows.push(row.pick(query.order.columns().chain(columns.iter().copied()))));
        Reply::now(Ok(rows))
    }

    fn count<'a>(&'a mut self, shape: &'static Shape, filter: &'a Filter) -> Reply<'a, Result<u64>> {
        let mut count = 0;
        self.scan(shape, &Query::new(shape, filter.clone()), |_, _, _| count += 1);
        Reply::now(Ok(count))
    }

    fn sum<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        column: usize,
    ) -> Reply<'a, Result<Value<'static>>> {
        let mut total = Total::of(shape.root().columns[column].ty.kind);
        self.scan(shape, &Query::new(shape, filter.clone()), |_, _, row| total.add(&row.values[column]));
        Reply::now(Ok(total.value()))
    }

    fn update_where<'a>(
        &'a mut self,
        shape: &'static Shape,
        filter: &'a Filter,
        values: &'a [(usize, Value<'static>)],
    ) -> Reply<'a, Result<Vec<Key>>> {
        let updated = move |record: Record| {
            Some(Record { version: record.version + 1, tape: tree::with_values(shape, &record.tape, values) })
        };
        Reply::later(self.rewrite(shape, filter, updated))
    }

    fn remove_where<'a>(&'a mut self, shape: &'static Shape, filter: &'a Filter) -> Reply<'a, Result<Vec<Key>>> {
        Reply::later(self.rewrite(shape, filter, |_| None))
    }

    fn reserve_ids(&mut self, shape: &'static Shape, count: u32) -> Reply<'_, Result<Vec<i64>>> {
        Reply::now(self.store.reserve_ids(shape, count))
    }

    fn preview<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<Statements>> {
        Reply::now(sql::illustrate(changes))
    }

    fn flush<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            generated::refuse_renumbering(changes)?;
            // Guards before inserts, as on a database.
            let (stored, new): (Vec<_>, Vec<_>) = changes.stored().partition(|change| change.from.is_some());
            for change in stored.into_iter().chain(new) {
                self.write(change).await?;
            }
            let committed = self.store.committed.read();
            changes.stored().try_for_each(|change| self.check_unique(&committed, change.shape, &change.key))
        })
    }

    fn insert_numbered<'a>(&'a mut self, change: &'a Change) -> Reply<'a, Result<Value<'static>>> {
        Reply::later(self.add_numbered(change))
    }

    fn commit<'a>(&'a mut self, changes: &'a ChangeSet) -> Reply<'a, Result<()>> {
        Reply::later(async move {
            self.flush(changes).await?;
            if self.written.values().all(BTreeMap::is_empty) {
                return Ok(());
            }
            let mut committed = self.store.committed.write();
            let is_outdated = self.snapshot.take().is_some_and(|snapshot| !Arc::ptr_eq(&snapshot, &committed));
            if is_outdated && self.isolation == Isolation::Serializable {
                return Err(Error::Deadlock {
                    source: "another session has committed since this one first read".into(),
                });
            }
            // Nothing locks a unique value, so another session may have taken one since the flush.
            for (TypeKey(shape), written) in &self.written {
                written.keys().try_for_each(|key| self.check_unique(&committed, shape, key))?;
            }
            for (TypeKey(shape), written) in self.written.drain() {
                let table = table_mut(&mut committed, shape);
                written.into_iter().for_each(|(key, record)| table.put(key, record));
            }
            Ok(())
        })
    }

    fn end(&mut self) -> Reply<'_, ()> {
        self.store.locks.release(&mut self.owner, 0);
        Reply::now(())
    }

    fn is_sound(&self) -> bool {
        true
    }

    fn has_savepoint(&self) -> bool {
        !self.savepoints.is_empty()
    }

    fn lend(&mut self) -> Reply<'_, Result<Lent<'_>>> {
        Reply::now(Err(Error::unsupported(
            "the memory store has no Diesel connection; open \":memory:\" to get a database that has one",
        )))
    }

    fn take_back(&mut self, _: Option<Source>) -> Reply<'_, Result<()>> {
        Reply::now(Ok(()))
    }
}

impl Drop for MemoryTransaction {
    fn drop(&mut self) {
        self.store.locks.release(&mut self.owner, 0);
    }
}
