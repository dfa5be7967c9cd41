//! The conditions that tie a child's rows to their parent's, under the collation that decides.

use super::rows::Rows;
use super::select::alias;
use super::statement::Statement;
use crate::catalog::{Binding, BoundTable, ColumnDef, LinkMatch};
use crate::value::Value;

/// One test that a link passes if it equals its parent's key.
#[derive(Clone, Copy)]
enum LinkTest<'c> {
    Plain,
    /// Under the collation of the link's own column, so that its index serves.
    AsLink(&'c ColumnDef),
    /// Under the collation of the parent's column, or with `None` byte by byte.
    Deciding(Option<&'c ColumnDef>),
}

fn tests_of(table: &BoundTable, column: usize) -> impl Iterator<Item = LinkTest<'_>> {
    let as_link = LinkTest::AsLink(table.column(column));
    let (first, second) = match &table.link_matches[column] {
        LinkMatch::Plain => (LinkTest::Plain, None),
        LinkMatch::Exact => (as_link, Some(LinkTest::Deciding(None))),
        LinkMatch::AsParent(parent) => (LinkTest::Deciding(Some(parent)), None),
        LinkMatch::Both(parent) => (as_link, Some(LinkTest::Deciding(Some(parent)))),
    };
    [first].into_iter().chain(second)
}

impl LinkTest<'_> {
    fn link<'a>(self, sql: &mut Statement<'a>, link: &dyn Fn(&mut Statement<'a>)) {
        match self {
            Self::Plain | Self::AsLink(_) => link(sql),
            // As an expression, the link has no collation, and that of the key applies.
            Self::Deciding(Some(key)) if key.has_unknown_collation() => {
                link(sql.push("("));
                sql.push(" || '')");
            }
            Self::Deciding(column) => _ = sql.compared_as(column, link),
        }
    }

    fn key<'a>(self, sql: &mut Statement<'a>, key: &dyn Fn(&mut Statement<'a>)) {
        match self {
            Self::Plain => key(sql),
            Self::AsLink(column) => _ = sql.compared_as(Some(column), key),
            Self::Deciding(column) => _ = sql.compared_as(column, key),
        }
    }
}

impl<'a> Statement<'a> {
    /// The condition that a row is a child of another.
    pub fn linked(&mut self, binding: &Binding, child: usize) -> &mut Self {
        self.joined(binding, child).and_constants(&alias(child), &binding.tables[child])
    }

    /// ` AND …` for each constant of a shared table.
    pub fn and_constants(&mut self, own: &str, table: &BoundTable) -> &mut Self {
        for (column, value) in &table.constants {
            let real = table.column(*column);
            // The first is for an index, and the second for the rows of a type whose name differs only in case.
            self.push(" AND ").equals(own, &[real], [value.clone()], "");
            if matches!(value, Value::Text(_)) && !real.exact {
                self.push(" AND ").has_text(own, real, value.clone());
            }
        }
        self
    }

    /// As `linked`, without the constants, and so without parameters.
    pub fn joined(&mut self, binding: &Binding, child: usize) -> &mut Self {
        let (own, table) = (&alias(child), &binding.tables[child]);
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
        // With `EXISTS`, a database may reuse one row's answer for all whose link looks alike.
        let tests = Vec::from_iter(child.mapped.link.iter().enumerate().flat_map(|(column, &target)| {
            tests_of(child, column).map(move |how| (child.column(column), above.column(target), how))
        }));
        self.push("(").each(&tests, ", ", |sql, (link, _, how)| how.link(sql, &|sql| _ = sql.column(own, link)));
        self.push(") IN (SELECT ")
            .each(&tests, ", ", |sql, (_, key, how)| how.key(sql, &|sql| _ = sql.column(&alias(parent), key)));
        self.push(" FROM ").table(&above.mapped.name).push(" AS t").number(parent).push(" WHERE ");
        self.belongs(&alias(parent), binding, parent, ids).push(")").and_constants(own, child)
    }

    fn link_equals(&mut self, own: &str, table: &BoundTable, column: usize, other: &dyn Fn(&mut Self)) {
        self.each(tests_of(table, column), " AND ", |sql, how| {
            how.link(sql, &|sql| _ = sql.column(own, table.column(column)));
            how.key(sql.push(" = "), other);
        });
    }

    /// Text that compares as a column does, or with `None` byte by byte.
    fn compared_as(&mut self, column: Option<&ColumnDef>, text: &dyn Fn(&mut Self)) -> &mut Self {
        self.syntax.collated(self, column, text);
        self
    }
}
