//! A change set as data, for observers and the audit trail.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value as Json;

use super::{Change, ChangeSet};
use crate::value::{Value, json};

/// What one flush or commit did to one aggregate.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AggregateChange {
    /// The name of its type.
    pub aggregate_type: String,
    /// Its id as text.
    pub aggregate_id: String,
    /// Its tenant as text.
    pub tenant: Option<String>,
    /// The version that the unit of work gave it.
    pub version: u64,
    /// Whether it came, stayed or went.
    pub kind: ChangeKind,
    /// The values that differ.
    pub fields: Vec<FieldChange>,
}

/// What became of an aggregate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ChangeKind {
    /// It is new.
    Added,
    /// It was edited or restored, or it raised an event.
    Changed,
    /// It was deleted, or marked as removed.
    Removed,
}

/// One value before and after, spelled as in an export file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FieldChange {
    /// The column, after the field and the key of a child: `status`, `lines[2].quantity`.
    pub path: String,
    /// `null` if it was `None`, or its row is new, or it is masked.
    pub old: Json,
    /// `null` if it is `None`, or its row is gone, or it is masked.
    pub new: Json,
    /// Whether `#[uow(mask)]` hides the two.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub masked: bool,
}

impl ChangeSet {
    /// The changes with their old and new values. In a committed set, an aggregate comes once for
    /// each flush that wrote it.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// # let mut session = store.begin()?;
    /// session.repository::<Order>().of_id(&id)?.unwrap().lines[1].quantity = 5;
    ///
    /// let field = &session.changes()?.aggregates()[0].fields[0];
    /// assert_eq!((&*field.path, &field.old, &field.new), ("lines[2].quantity", &1.into(), &5.into()));
    /// # Ok(()) }
    /// ```
    pub fn aggregates(&self) -> Vec<AggregateChange> {
        self.aggregates.iter().map(Change::report).collect()
    }
}

impl Serialize for ChangeSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.aggregates.iter().map(Change::report))
    }
}

impl Change {
    pub(crate) fn report(&self) -> AggregateChange {
        let (tenant, aggregate_id) = self.key.texts(self.shape);
        let kind = match self.from {
            _ if self.removes() => ChangeKind::Removed,
            Some(_) => ChangeKind::Changed,
            None => ChangeKind::Added,
        };
        let mut fields = Vec::new();
        for row in &self.rows {
            let place = match self.place_of(row) {
                _ if row.table == 0 => String::new(),
                (field, Some(key)) => format!("{field}[{key}]."),
                (field, None) => format!("{field}."),
            };
            for index in self.columns_of(row) {
                let column = &self.shape.tables[row.table].columns[index];
                let values = [&row.before, &row.after].map(|row| row.as_ref().map_or(&Value::Null, |row| &row[index]));
                if values[0] != values[1] {
                    let [old, new] = values.map(|value| match column.masked {
                        true => Json::Null,
                        false => {
                            let text = json::encode(value, column.ty.kind);
                            // What would nest too deep inside a change set is given as its text.
                            json::loosen(&text, 4).unwrap_or(Json::String(text))
                        }
                    });
                    fields.push(FieldChange {
                        path: format!("{place}{}", column.name),
                        old,
                        new,
                        masked: column.masked,
                    });
                }
            }
        }
        AggregateChange {
            aggregate_type: self.shape.name.to_owned(),
            aggregate_id,
            tenant,
            version: self.to,
            kind,
            fields,
        }
    }
}
