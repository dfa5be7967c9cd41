//! A store's memory of its catalog, and of how each aggregate type fits it.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;

use super::Dialect;
use super::line::Line;
use super::select::Select;
use super::spelling;
use crate::catalog::{Binding, TableDef};
use crate::error::Result;
use crate::mapping::Shape;
use crate::mapping::shape::TableName;

#[derive(Debug)]
pub(super) struct Fitted {
    pub binding: Arc<Binding>,
    pub select: Select,
    /// The columns, each with its table, that refer to UUIDs written in upper case.
    pub upper_case: Vec<(usize, usize)>,
}

/// No lock is held while the database is asked: two sessions may read a table twice, but neither
/// can wait for the other while it holds the connection or the lock that the other needs.
#[derive(Default)]
pub(super) struct Catalog {
    tables: RwLock<HashMap<TableName, Arc<TableDef>>>,
    fitted: RwLock<HashMap<usize, Arc<Fitted>>>,
}

fn address(shape: &Shape) -> usize {
    std::ptr::from_ref(shape).addr()
}

impl Catalog {
    pub fn fit(&self, shape: &'static Shape, line: &mut Line) -> Result<Arc<Fitted>> {
        if let Some(fitted) = self.fitted.read().get(&address(shape)) {
            return Ok(fitted.clone());
        }
        let defs = shape.tables.iter().map(|table| self.table(&table.name, line)).collect::<Result<_>>()?;
        // The remedy is often a migration, so a schema that does not fit is not remembered.
        let binding = Binding::new(shape, defs).inspect_err(|_| self.forget_tables_of(shape))?;
        let upper_case = spelling::upper_case_columns(line, &binding)?;
        let fitted =
            Arc::new(Fitted { select: Select::new(line.dialect(), &binding), binding: Arc::new(binding), upper_case });
        self.fitted.write().insert(address(shape), fitted.clone());
        Ok(fitted)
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

/// One row of a catalog query.
pub(super) struct Facts(Vec<crate::value::Value<'static>>);

impl Facts {
    pub fn ask(line: &mut Line, sql: &str, values: &[&str]) -> Result<Vec<Self>> {
        let values = values.iter().map(|text| crate::value::Value::text(*text));
        Ok(line
            .inspect(&super::statement::Statement::with(line.dialect(), sql, values))?
            .into_iter()
            .map(Self)
            .collect())
    }

    pub fn optional(&self, index: usize) -> Option<String> {
        match self.0.get(index).filter(|value| !value.is_null())? {
            crate::value::Value::Bytes(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
            value => Some(value.plain().into_owned()),
        }
    }

    pub fn text(&self, index: usize) -> String {
        self.optional(index).unwrap_or_default()
    }

    pub fn number(&self, index: usize) -> Option<i64> {
        self.optional(index)?.parse().ok()
    }

    pub fn flag(&self, index: usize) -> bool {
        self.0.get(index).and_then(crate::catalog::expr::truth) == Some(true)
    }

    #[cfg(feature = "postgres")]
    pub fn list(&self, index: usize) -> Vec<String> {
        let Some(crate::value::Value::Array(items)) = self.0.get(index) else { return Vec::new() };
        items.iter().map(|item| item.plain().into_owned()).collect()
    }
}
