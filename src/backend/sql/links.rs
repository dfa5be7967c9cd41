//! The conditions that tie a child's rows to their parent's, under the collation that decides.

use super::Dialect;
use super::rows::Rows;
use super::select::alias;
use super::statement::Statement;
use crate::catalog::{Binding, BoundTable, ColumnDef, LinkMatch};
use crate::value::Value;

impl<'a> Statement<'a> {
    /// The condition that joins a child table to its parent.
    pub fn linked(&mut self, binding: &Binding, child: usize) -> &mut Self {
        self.linked_as(&alias(child), binding, child)
    }

    fn linked_as(&mut self, own: &str, binding: &Binding, child: usize) -> &mut Self {
        let table = &binding.tables[child];
        let parent = table.mapped.parent.unwrap_or(0);
        self.each(table.mapped.link.iter().enumerate(), " AND ", |sql, (column, &above)| {
            sql.link_equals(own, table, column, &|sql| {
                _ = sql.column(&alias(parent), binding.tables[parent].column(above))
            });
        })
    }

    /// That a row's link holds the values, which are its parent's.
    pub fn links_to(&mut self, own: &str, table: &BoundTable, values: &[Value<'a>]) -> &mut Self {
        self.each(values.iter().enumerate(), " AND ", |sql, (column, value)| {
            // As the parent's column takes it, where that differs: a cast to `CHAR(n)` drops spaces.
            let is_text = matches!(value, Value::Text(_)) && table.link_matches[column] != LinkMatch::Plain;
            sql.link_equals(own, table, column, &|sql| match is_text {
                true => _ = sql.plain(value.clone()),
                false => _ = sql.bind(value.clone(), table.column(column)),
            });
        })
    }

    /// That a row of one of an aggregate's tables, under an alias, belongs to one of some roots.
    pub fn belongs(&mut self, own: &str, binding: &Binding, table: usize, ids: Rows<'a>) -> &mut Self {
        let Some(parent) = binding.shape.tables[table].parent else { return self.one_of(own, ids) };
        let (child, above) = (&binding.tables[table], &binding.tables[parent]);
        if child.has_plain_link() {
            self.push("(")
                .each(0..child.mapped.link.len(), ", ", |sql, column| _ = sql.column(own, child.column(column)));
            self.push(") IN (SELECT ")
                .each(&child.mapped.link, ", ", |sql, &column| _ = sql.column(&alias(parent), above.column(column)));
        } else {
            self.push("EXISTS (SELECT 1");
        }
        self.push(" FROM ").table(&above.mapped.name).push(" AS t").number(parent).push(" WHERE ");
        if !child.has_plain_link() {
            self.linked_as(own, binding, table).push(" AND ");
        }
        self.belongs(&alias(parent), binding, parent, ids).push(")")
    }

    fn link_equals(&mut self, own: &str, table: &BoundTable, column: usize, other: &dyn Fn(&mut Self)) {
        let (real, link) = (table.column(column), &table.link_matches[column]);
        // Under the link's own collation, so that its index serves.
        if !matches!(link, LinkMatch::AsParent(_)) {
            self.column(own, real).push(" = ");
            match link {
                LinkMatch::Plain => return other(self),
                _ => self.compared_as(Some(real), other).push(" AND "),
            };
        }
        let deciding =
            if let LinkMatch::AsParent(parent) | LinkMatch::Both(parent) = link { Some(&**parent) } else { None };
        self.compared_as(deciding, &|sql| _ = sql.column(own, real)).push(" = ").compared_as(deciding, other);
    }

    /// Text that compares as a column does, or with `None` byte by byte.
    fn compared_as(&mut self, column: Option<&ColumnDef>, text: &dyn Fn(&mut Self)) -> &mut Self {
        let collation = column.and_then(|column| column.collation.as_deref());
        self.push(if self.dialect == Dialect::Mariadb { "CONVERT(" } else { "" });
        text(self);
        match (self.dialect, column, collation) {
            // A view's collation is unknown, and applies by itself.
            (Dialect::Sqlite, Some(column), None) if !column.exact => self,
            (Dialect::Sqlite, ..) => self.push(" COLLATE ").name(collation.unwrap_or("BINARY")),
            (Dialect::Postgres, None, _) => self.push("::text COLLATE \"C\""),
            (Dialect::Postgres, Some(column), _) => {
                self.push("::text").cast(column, "").push(" COLLATE ").push(collation.unwrap_or("\"default\""))
            }
            (Dialect::Mariadb, ..) => self.converted_to(collation.unwrap_or("utf8mb4_nopad_bin")),
        }
    }

    /// MariaDB: ends a `CONVERT(`. The name of a collation starts with that of its character set.
    pub fn converted_to(&mut self, collation: &str) -> &mut Self {
        self.push(" USING ").push(collation.split('_').next().unwrap_or_default()).push(") COLLATE ").push(collation)
    }
}
