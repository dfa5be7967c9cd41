//! A change set as text: one line for each row.

use std::fmt;

use super::{Change, ChangeSet, RowChange};
use crate::mapping::Key;
use crate::mapping::shape::Keyed;
use crate::value::join;

impl fmt::Display for ChangeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("no changes");
        }
        let lines = self.aggregates.iter().flat_map(|change| change.rows.iter().map(move |row| line(change, row)));
        f.write_str(&lines.collect::<Vec<_>>().join("\n"))
    }
}

fn line(change: &Change, row: &RowChange) -> String {
    let table = &change.shape.tables[row.table];
    let (sign, values) = match (&row.before, &row.after) {
        (Some(_), Some(after)) => ('~', &after[..]),
        (None, Some(after)) => ('+', &after[..]),
        (before, None) => ('-', before.as_deref().unwrap_or_default()),
    };
    let by_value = matches!(table.keyed, Keyed::Values { .. });
    let subject = if row.table == 0 {
        let version = match change.from {
            Some(from) if sign == '~' && from != change.to => format!("{from} -> {}", change.to),
            from => from.unwrap_or(change.to).to_string(),
        };
        format!("{sign} {} {}, version {version}", change.shape.name, change.key)
    } else {
        let root_key = change.shape.root_key_in(row.table).unwrap_or_default();
        let mut shown = if by_value { table.link_columns() } else { table.full_key() };
        shown.retain(|column| !root_key.contains(column));
        let key = if shown.is_empty() { String::new() } else { format!(" {}", Key::pick(values, &shown)) };
        format!("  {sign} {}{key}", &table.path[change.shape.name.len() + 1..])
    };

    let name = |column: usize| &table.columns[column].name;
    let details = match &row.before {
        Some(before) if sign == '~' => {
            join(row.changed.iter().map(|&c| format!("{} {} -> {}", name(c), before[c], values[c])))
        }
        Some(_) if !by_value => String::new(),
        _ => {
            let fields = table.link.len()..table.columns.len() - usize::from(row.table == 0);
            join(fields.filter(|c| by_value || !table.key.contains(c)).map(|c| format!("{} {}", name(c), values[c])))
        }
    };
    if details.is_empty() { subject } else { format!("{subject}: {details}") }
}
