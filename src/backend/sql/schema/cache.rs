//! A store's memory of its catalog, and of how each aggregate type fits it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use crate::backend::Partition;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::dialects::Dialect;
use crate::backend::sql::render::key_encodings;
use crate::backend::sql::render::partitions::Predicate;
use crate::backend::sql::render::select::Select;
use crate::backend::sql::render::varieties::Varieties;
use crate::catalog::{Binding, TableDef};
use crate::error::Result;
use crate::mapping::Shape;
use crate::mapping::shape::TableName;

#[derive(Debug)]
pub(crate) struct BoundSchema {
    pub binding: Arc<Binding>,
    pub select: Select,
    /// The ids and references, each by table and column, that hold UUIDs in other encodings.
    pub foreign_uuids: Vec<(usize, usize)>,
    pub predicates: Vec<Predicate>,
    pub varieties: Varieties,
    saw_a_foreign_id: AtomicBool,
    read_at: Mutex<Instant>,
}

/// A new trigger or a dropped key causes no failure to learn from, so the tables are read again this often.
const TRUSTED_FOR: Duration = Duration::from_secs(60);

impl BoundSchema {
    /// True for only one of the sessions that ask.
    fn is_due_for_a_look(&self, now: Instant) -> bool {
        let mut read_at = self.read_at.lock();
        let is_due = now.duration_since(*read_at) > TRUSTED_FOR;
        if is_due {
            *read_at = now;
        }
        is_due
    }

    /// Whether the sample, or any load since, has shown a root's id in another encoding than ours.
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
pub(crate) struct SchemaCache {
    tables: RwLock<HashMap<TableName, Arc<TableDef>>>,
    schema: RwLock<HashMap<usize, Arc<BoundSchema>>>,
    pub partitions: RwLock<Vec<Partition>>,
}

fn address(shape: &Shape) -> usize {
    std::ptr::from_ref(shape).addr()
}

impl SchemaCache {
    pub fn schema_of(&self, shape: &'static Shape, connection: &mut Connection) -> Result<Arc<BoundSchema>> {
        let known = self.schema.read().get(&address(shape)).cloned();
        if let Some(schema) = known
            && !(schema.is_due_for_a_look(Instant::now()) && self.refresh(&[shape], connection, false)?)
        {
            return Ok(schema);
        }
        // The remedy is often a migration, so a schema that does not fit is not remembered.
        let mut asked = Vec::new();
        let binding = Binding::new(shape, &mut |name| {
            asked.push(name.clone());
            self.table(name, connection)
        });
        let binding = binding.inspect_err(|_| self.tables.write().retain(|name, _| !asked.contains(name)))?;
        let foreign_uuids = key_encodings::foreign_uuids(connection, &binding)?;
        let saw_a_foreign_id = AtomicBool::new(key_encodings::has_mixed_ids(connection, &binding.tables[0])?);
        let mut schema = BoundSchema {
            select: Select::new(connection.syntax(), &binding),
            varieties: Varieties::new(connection.capabilities(), &binding),
            binding: Arc::new(binding),
            foreign_uuids,
            predicates: Vec::new(),
            saw_a_foreign_id,
            read_at: Mutex::new(Instant::now()),
        };
        let partitions = self.partitions.read();
        let own = partitions.iter().filter(|partition| std::ptr::eq(partition.shape, shape));
        schema.predicates =
            own.filter_map(|partition| Predicate::new(connection.syntax(), &schema, partition)).collect();
        let schema = Arc::new(schema);
        self.schema.write().insert(address(shape), schema.clone());
        Ok(schema)
    }

    pub fn knows(&self, name: &TableName) -> bool {
        self.tables.read().contains_key(name)
    }

    pub fn table(&self, name: &TableName, connection: &mut Connection) -> Result<Option<Arc<TableDef>>> {
        if let Some(def) = self.tables.read().get(name) {
            return Ok(Some(def.clone()));
        }
        let def = read_table(connection, name, false)?.map(Arc::new);
        self.tables.write().extend(def.clone().map(|def| (name.clone(), def)));
        Ok(def)
    }

    /// Reads the tables of some aggregates again. True if a migration has changed any.
    pub fn refresh(&self, shapes: &[&'static Shape], connection: &mut Connection, thorough: bool) -> Result<bool> {
        let mut changed = false;
        for name in shapes.iter().flat_map(|shape| &shape.tables).map(|table| &table.name) {
            let fresh = read_table(connection, name, thorough)?;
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
            self.schema.write().clear();
        }
        Ok(changed)
    }

    pub fn forget_tables_of(&self, shape: &Shape) {
        self.tables.write().retain(|name, _| !shape.tables.iter().any(|table| table.name == *name));
        self.schema.write().remove(&address(shape));
    }

    pub fn forget(&self) {
        self.tables.write().clear();
        self.schema.write().clear();
    }
}

/// `thorough` also looks for foreign keys from other databases of a MariaDB server, which is slow.
#[allow(unused_variables, reason = "depends on the features")]
pub(crate) fn read_table(connection: &mut Connection, name: &TableName, thorough: bool) -> Result<Option<TableDef>> {
    match connection.database.dialect {
        #[cfg(feature = "sqlite-system")]
        Dialect::Sqlite => crate::backend::sql::dialects::sqlite::catalog::read_table(connection, name),
        #[cfg(feature = "postgres")]
        Dialect::Postgres => crate::backend::sql::dialects::postgres::catalog::read_table(connection, name),
        #[cfg(feature = "mariadb")]
        Dialect::Mariadb => crate::backend::sql::dialects::mariadb::catalog::read_table(connection, name, thorough),
        #[allow(unreachable_patterns, reason = "with every feature on")]
        _ => Ok(None),
    }
}
