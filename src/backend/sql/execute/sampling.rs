//! Learns in which forms a column holds its values, before the first query compares it.

use super::loader;
use super::queries::Executor;
use crate::backend::sql::render::varieties::ColumnIndex;
use crate::error::Result;

impl Executor<'_> {
    /// Looks at the first rows of those columns that it has not looked at yet.
    pub async fn sample(&mut self, places: &[ColumnIndex]) -> Result<()> {
        let schema = self.schema;
        for &(index, column) in places.iter().filter(|&&place| schema.varieties.needs_sample(place)) {
            let table = &schema.binding.tables[index];
            let mut sql = self.sql("SELECT v FROM (SELECT ").once();
            sql.column("t.", table.column(column)).push(" AS v FROM ").table(&table.mapped.name);
            sql.push(" AS t LIMIT 1000) AS s");
            sql.push(if table.kind(column).is_text() { sql.capabilities.where_not_text } else { "" });
            self.unrecorded(async |this| {
                this.connection
                    .query(&sql, &mut |row| {
                        let odd = loader::read_row(row, table, [(column, 0)].into_iter(), |_| {});
                        schema.varieties.note(index, &odd.varieties);
                    })
                    .await
            })
            .await?;
            schema.varieties.note_sampled((index, column));
        }
        Ok(())
    }
}
