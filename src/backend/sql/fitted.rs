//! A store's memory of its catalog, and of how each aggregate type fits it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::dialect::Dialect;
use super::line::Line;
use super::partitions::Predicate;
use super::select::Select;
use super::spelling;
use super::varieties::Varieties;
use crate::backend::Partition;
use crate::catalog::{Binding, TableDef};
use crate::error::Result;
use crate::mapping::Shape;
use crate::mapping::shape::TableName;

#[derive(Debug)]
pub(super) struct Fitted {
    pub binding: Arc<Binding>,
    pub select: Select,
    /// The ids and references, each by table and column, that hold UUIDs in other spellings.
    pub foreign_uuids: Vec<(usize, usize)>,
    pub predicates: Vec<Predicate>,
    pub varieties: Varieties,
    saw_a_foreign_id: AtomicBool,
    read_at: Mutex<Instant>,
}

/// A new trigger or a dropped key causes no failure to learn from, so the tables are read again this often.
const TRUSTED_FOR: Duration = Duration::from_secs(60);

impl Fitted {
    /// True for only one of the sessions that ask.
    fn is_due_for_a_look(&self, now: Instant) -> bool {
        let mut read_at = self.read_at.lock();
        let is_due = now.duration_since(*read_at) > TRUSTED_FOR;
        if is_due {
            *read_at = now;
        }
        is_due
    }

    /// Whether the sample, or any load since, has shown a root's id in another spelling than ours.
    pub fn has_foreign_ids(&self) -> bool {
        let is_id = |&(table, column): &(usize, usize)| table == 0 && self.binding.shape.root().key.contains(&column);
        self.saw_a_foreign_id.load(Ordering::Relaxed) || self.foreign_uuids.iter().any(is_id)
    }

    pub fn saw_a_foreign_id(&self) {
        self.saw_a_foreign_id.store(true, Ordering::Relaxed);
    }
}

/// No lock is held while the database is asked: two sessions may read a table twice, but neither
/// can wait for the other while it holds the connection or the lock that the other needs.
#[derive(Default)]
pub(super) struct Catalog {
    tables: RwLock<HashMap<TableName, Arc<TableDef>>>,
    fitted: RwLock<HashMap<usize, Arc<Fitted>>>,
    pub partitions: RwLock<Vec<Partition>>,
}

fn address(shape: &Shape) -> usize {
    std::ptr::from_ref(shape).addr()
}

impl Catalog {
    pub fn fit(&self, shape: &'static Shape, line: &mut Line) -> Result<Arc<Fitted>> {
        let known = self.fitted.read().get(&address(shape)).cloned();
        if let Some(fitted) = known
            && !(fitted.is_due_for_a_look(Instant::now()) && self.refresh(&[shape], line, false)?)
        {
            return Ok(fitted);
        }
        // The remedy is often a migration, so a schema that does not fit is not remembered.
        let mut asked = Vec::new();
        let binding = Binding::new(shape, &mut |name| {
            asked.push(name.clone());
            self.table(name, line)
        });
        let binding = binding.inspect_err(|_| self.tables.write().retain(|name, _| !asked.contains(name)))?;
        let foreign_uuids = spelling::foreign_uuids(line, &binding)?;
        let saw_a_foreign_id = AtomicBool::new(spelling::has_mixed_ids(line, &binding.tables[0])?);
        let mut fitted = Fitted {
            select: Select::new(line.dialect(), &binding),
            varieties: Varieties::new(line.dialect(), &binding),
            binding: Arc::new(binding),
            foreign_uuids,
            predicates: Vec::new(),
            saw_a_foreign_id,
            read_at: Mutex::new(Instant::now()),
        };
        let partitions = self.partitions.read();
        let own = partitions.iter().filter(|partition| std::ptr::eq(partition.shape, shape));
        fitted.predicates = own.filter_map(|partition| Predicate::new(line.dialect(), &fitted, partition)).collect();
        let fitted = Arc::new(fitted);
        self.fitted.write().insert(address(shape), fitted.clone());
        Ok(fitted)
    }

    pub fn knows(&self, name: &TableName) -> bool {
        self.tables.read().contains_key(name)
    }

    pub fn table(&self, name: &TableName, line: &mut Line) -> Result<Option<Arc<TableDef>>> {
        if let Some(def) = self.tables.read().get(name) {
            return Ok(Some(def.clone()));
        }
        let def = read_table(line, name, false)?.map(Arc::new);
        self.tables.write().extend(def.clone().map(|def| (name.clone(), def)));
        Ok(def)
    }

    /// Reads the tables of some aggregates again. True if a migration has changed any.
    pub fn refresh(&self, shapes: &[&'static Shape], line: &mut Line, thorough: bool) -> Result<bool> {
        let mut changed = false;
        for name in shapes.iter().flat_map(|shape| &shape.tables).map(|table| &table.name) {
            let fresh = read_table(line, name, thorough)?;
            let mut tables = self.tables.write();
            if tables.get(name).map(|def| &**def) != fresh.as_ref() {
                match fresh {
                    Some(def) => tables.insert(name.clone(), Arc::new(def)),
                    None => tables.remove(name),
                };
                changed = true;
            }
        }
        if changed {
            self.fitted.write().clear();
        }
        Ok(changed)
    }

    pub fn forget_tables_of(&self, shape: &Shape) {
        self.tables.write().retain(|name, _| !shape.tables.iter().any(|table| table.name == *name));
        self.fitted.write().remove(&address(shape));
    }

    pub fn forget(&self) {
        self.tables.write().clear();
        self.fitted.write().clear();
    }
}

/// `thorough` also looks for foreign keys from other databases of a MariaDB server, which is slow.
#[allow(unused_variables, reason = "depends on the features")]
pub(super) fn read_table(line: &mut Line, name: &TableName, thorough: bool) -> Result<Option<TableDef>> {
    match line.dialect() {
        #[cfg(feature = "sqlite-system")]
        Dialect::Sqlite => super::sqlite::catalog::read_table(line, name),
        #[cfg(feature = "postgres")]
        Dialect::Postgres => super::postgres::catalog::read_table(line, name),
        #[cfg(feature = "mariadb")]
        Dialect::Mariadb => super::mariadb::catalog::read_table(line, name, thorough),
        #[allow(unreachable_patterns, reason = "with every feature on")]
        _ => Ok(None),
    }
}
