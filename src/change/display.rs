//! A change set as text: one line for each row, and one for each event.

use std::fmt;

use super::{AWAITS_HANDLERS, Change, ChangeSet, RowChange};
use crate::mapping::Key;
use crate::mapping::events::Raised;
use crate::mapping::shape::{Guard, Keyed};
use crate::value::{Value, join};

const MASK: &str = "***";

impl fmt::Display for ChangeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let note = self.awaits_handlers.then(|| AWAITS_HANDLERS.to_owned());
        let nothing = self.is_empty().then(|| "no changes".to_owned());
        let lines = self.aggregates.iter().flat_map(|change| {
            let unstored =
                change.rows.is_empty().then(|| format!("- {} {}, never stored", change.shape.name, change.key));
            let events = change.events.iter().map(|event| format!("  {}", event_line(event)));
            unstored.into_iter().chain(change.rows.iter().map(move |row| line(change, row))).chain(events)
        });
        f.write_str(
            &Vec::from_iter(nothing.into_iter().chain(lines).chain(self.published.iter().map(event_line)).chain(note))
                .join("\n"),
        )
    }
}

impl fmt::Debug for ChangeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Change {
    /// The field that holds a child, such as `lines`, and the key that tells it from the others.
    pub(super) fn place_of(&self, row: &RowChange) -> (&'static str, Option<String>) {
        let table = &self.shape.tables[row.table];
        let root_key = self.shape.root_key_in(row.table).unwrap_or_default();
        let mut shown =
            if matches!(table.keyed, Keyed::Values { .. }) { table.link_columns() } else { table.full_key() };
        let is_yet_to_come = |column: usize| {
            (table.serial_key() == Some(column) || column < table.link.len()) && row.values()[column].is_null()
        };
        shown.retain(|column| !root_key.contains(column) && !is_yet_to_come(*column));
        let is_masked = shown.iter().any(|&column| table.columns[column].masked);
        let key = || if is_masked { MASK.to_owned() } else { Key::pick(row.values(), &shown).to_string() };
        (table.path.get(self.shape.name.len() + 1..).unwrap_or_default(), (!shown.is_empty()).then(key))
    }

    /// The columns that an update writes, or else those of all fields. The JSON of a document
    /// only repeats them.
    pub(super) fn columns_of(&self, row: &RowChange) -> Vec<usize> {
        let table = &self.shape.tables[row.table];
        let mut columns = match (&row.before, &row.after) {
            (Some(_), Some(_)) => row.changed.clone(),
            _ => (table.family_width()..table.columns.len() - usize::from(row.table == 0)).collect(),
        };
        columns.retain(|&column| row.before.is_some() || table.columns[column].generated.is_none());
        let is_stamp = |column: usize| row.table == 0 && self.shape.stamps.iter().any(|(own, _)| *own == column);
        columns.retain(|&column| table.version != Some(column) && !is_stamp(column));
        columns.retain(|&column| row.table > 0 || !self.shape.format.is_json_column(column));
        columns
    }
}

fn event_line(Raised { name, json, .. }: &Raised) -> String {
    json.as_ref().map_or_else(|| format!("! {name}"), |json| format!("! {name}: {json}"))
}

fn line(change: &Change, row: &RowChange) -> String {
    let (table, values) = (&change.shape.tables[row.table], row.values());
    let sign = match (&row.before, &row.after) {
        (Some(_), Some(_)) => '~',
        (None, _) => '+',
        (_, None) => '-',
    };
    let subject = if row.table == 0 {
        let version = match change.from {
            _ if change.shape.guard == Guard::Values => String::new(),
            Some(from) if sign == '~' && from != change.to => format!(", version {from} -> {}", change.to),
            from => format!(", version {}", from.unwrap_or(change.to)),
        };
        format!("{sign} {} {}{version}", change.shape.name, change.key)
    } else {
        let (field, key) = change.place_of(row);
        format!("  {sign} {field}{}", key.map(|key| format!(" {key}")).unwrap_or_default())
    };

    let by_value = matches!(table.keyed, Keyed::Values { .. });
    let (name, columns) = (|column: usize| &table.columns[column].name, change.columns_of(row).into_iter());
    let shown =
        |row: &[Value<'_>], c: usize| if table.columns[c].masked { MASK.to_owned() } else { row[c].to_string() };
    let details = match &row.before {
        Some(before) if sign == '~' => {
            join(columns.map(|c| format!("{} {} -> {}", name(c), shown(before, c), shown(values, c))))
        }
        Some(_) if !by_value => String::new(),
        _ => join(
            columns.filter(|c| by_value || !table.key.contains(c)).map(|c| format!("{} {}", name(c), shown(values, c))),
        ),
    };
    if details.is_empty() { subject } else { format!("{subject}: {details}") }
}
