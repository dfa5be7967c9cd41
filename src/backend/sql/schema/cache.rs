//! A store's memory of its catalog, and of how each aggregate type fits it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::introspection::{Introspection, ReferrerSearch};
use super::samples;
use crate::backend::Partition;
use crate::backend::sql::connection::Connection;
use crate::backend::sql::render::bound_schema::BoundSchema;
use crate::backend::sql::render::partitions::Predicate;
use crate::catalog::{Binding, TableDef};
use crate::error::Result;
use crate::mapping::Shape;
use crate::mapping::shape::TableName;
use crate::waiting::Reply;

/// A new trigger or a dropped key causes no failure to learn from, so the tables are read again this often.
const TRUSTED_FOR: Duration = Duration::from_secs(60);

struct Entry {
    schema: Arc<BoundSchema>,
    read_at: Mutex<Instant>,
}

impl Entry {
    /// True for only one of the sessions that ask.
    fn is_due_for_a_look(&self) -> bool {
        let (now, mut read_at) = (Instant::now(), self.read_at.lock());
        let is_due = now.duration_since(*read_at) > TRUSTED_FOR;
        if is_due {
            *read_at = now;
        }
        is_due
    }
}

/// No lock is held while the database is asked: two sessions may read a table twice, but neither
/// can wait for the other while it holds the connection or the lock that the other needs.
pub(crate) struct SchemaCache {
    pub introspection: &'static dyn Introspection,
    tables: RwLock<HashMap<TableName, Arc<TableDef>>>,
    schemas: RwLock<HashMap<usize, Entry>>,
    pub partitions: RwLock<Vec<Partition>>,
}

fn address(shape: &Shape) -> usize {
    std::ptr::from_ref(shape).addr()
}

impl SchemaCache {
    pub fn new(introspection: &'static dyn Introspection) -> Self {
        Self { introspection, tables: RwLock::default(), schemas: RwLock::default(), partitions: RwLock::default() }
    }

    /// As it is now. It is not remembered.
    pub async fn read_table(&self, connection: &mut Connection, name: &TableName) -> Result<Option<TableDef>> {
        self.introspection.read_table(connection, name, ReferrerSearch::Quick).await
    }

    pub async fn schema_of(&self, shape: &'static Shape, connection: &mut Connection) -> Result<Arc<BoundSchema>> {
        let known =
            self.schemas.read().get(&address(shape)).map(|entry| (entry.schema.clone(), entry.is_due_for_a_look()));
        match known {
            Some((schema, false)) => Ok(schema),
            known => Reply::later(self.read_schema(shape, connection, known.map(|(schema, _)| schema))).await,
        }
    }

    /// `known` is due for another look at its tables.
    async fn read_schema(
        &self,
        shape: &'static Shape,
        connection: &mut Connection,
        known: Option<Arc<BoundSchema>>,
    ) -> Result<Arc<BoundSchema>> {
        if let Some(schema) = known
            && !self.refresh(&[shape], connection, ReferrerSearch::Quick).await?
        {
            return Ok(schema);
        }
        let binding = self.bind(shape, connection).await?;
        let uuids_in_other_encodings = samples::uuids_in_other_encodings(connection, &binding).await?;
        let mut schema = BoundSchema::new(connection.syntax(), binding, uuids_in_other_encodings);
        if samples::has_mixed_ids(connection, &schema.binding.tables[0]).await? {
            schema.saw_another_encoding();
        }
        let partitions = self.partitions.read();
        let own = partitions.iter().filter(|partition| std::ptr::eq(partition.shape, shape));
        schema.predicates =
            own.filter_map(|partition| Predicate::new(connection.syntax(), &schema, partition)).collect();
        let schema = Arc::new(schema);
        self.schemas
            .write()
            .insert(address(shape), Entry { schema: schema.clone(), read_at: Mutex::new(Instant::now()) });
        Ok(schema)
    }

    async fn bind(&self, shape: &'static Shape, connection: &mut Connection) -> Result<Binding> {
        let mut read = HashMap::<TableName, Option<Arc<TableDef>>>::new();
        // A binding asks for more tables as it learns of them, so it starts over once those are read.
        loop {
            let mut unread = Vec::new();
            let binding = Binding::new(shape, &mut |name| {
                unread.extend((!read.contains_key(name)).then(|| name.clone()));
                Ok(read.get(name).cloned().flatten())
            });
            if unread.is_empty() {
                // The remedy is often a migration, so a schema that does not fit is not remembered.
                return binding.inspect_err(|_| self.tables.write().retain(|name, _| !read.contains_key(name)));
            }
            for name in unread {
                let def = self.table(&name, connection).await?;
                read.insert(name, def);
            }
        }
    }

    pub fn knows(&self, name: &TableName) -> bool {
        self.tables.read().contains_key(name)
    }

    pub async fn table(&self, name: &TableName, connection: &mut Connection) -> Result<Option<Arc<TableDef>>> {
        if let Some(def) = self.tables.read().get(name) {
            return Ok(Some(def.clone()));
        }
        let def = self.read_table(connection, name).await?.map(Arc::new);
        self.tables.write().extend(def.clone().map(|def| (name.clone(), def)));
        Ok(def)
    }

    /// Reads the tables of some aggregates again. True if a migration has changed any.
    pub async fn refresh(
        &self,
        shapes: &[&'static Shape],
        connection: &mut Connection,
        search: ReferrerSearch,
    ) -> Result<bool> {
        let mut changed = false;
        for name in Vec::from_iter(shapes.iter().flat_map(|shape| &shape.tables).map(|table| &table.name)) {
            let fresh = self.introspection.read_table(connection, name, search).await?;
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
            self.schemas.write().clear();
        }
        Ok(changed)
    }

    pub fn forget_tables_of(&self, shape: &Shape) {
        self.tables.write().retain(|name, _| !shape.tables.iter().any(|table| table.name == *name));
        self.schemas.write().remove(&address(shape));
    }

    pub fn forget(&self) {
        self.tables.write().clear();
        self.schemas.write().clear();
    }
}
