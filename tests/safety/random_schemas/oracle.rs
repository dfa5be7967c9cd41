//! Judges a unit of work by the dumps before and after it.

use std::collections::BTreeMap;

use super::model::{CHILDREN, NULL, Row, State, cells};
use super::schema::{Effect, Schema};
use super::site::Dump;
use super::table::{Action, DEFAULT, Role, Table};

/// After an error, no row differs.
pub fn nothing_changed(before: &Dump, after: &Dump) -> Result<(), String> {
    before
        .iter()
        .try_for_each(|(name, rows)| same_rows(name, &after[name], rows))
        .map_err(|it| format!("after an error, {it}"))
}

/// After `Ok`, exactly the intended rows differ. `states` are those of the unit of work.
pub fn all_is_stored(schema: &Schema, states: &[State], before: &Dump, after: &Dump) -> Result<(), String> {
    let history = |name: &str| History::new(schema.table(name), states);
    let mapped =
        schema.tables.iter().map(|it| mapped_table(schema, &history(it.name), &before[it.name], &after[it.name]));
    let side = schema.side_tables.iter().map(|table| {
        let (name, before, after) = (&table.name, &before[&table.name], &after[&table.name]);
        match &table.effect {
            Effect::None => same_rows(name, after, before),
            Effect::Log => log(&history, before, after),
            Effect::Follows { target, columns, on_delete, on_update } => {
                let history = history(target);
                let follow = |row: &Row| history.follow(row.clone(), columns, *on_delete, *on_update);
                same_rows(name, after, &Vec::from_iter(before.iter().filter_map(follow)))
            }
        }
    });
    mapped.chain(side).collect::<Result<(), _>>().map_err(|fault| format!("after Ok, {fault}"))
}

/// The rows that the model gives a table in each state, by their key.
struct History<'t> {
    table: &'t Table,
    states: Vec<BTreeMap<String, Row>>,
}

impl<'t> History<'t> {
    fn new(table: &'t Table, states: &[State]) -> Self {
        let rows = |state: &State| {
            let rows = state.rows(table.name).into_iter().chain(table.orphans.iter().cloned());
            rows.map(|row| (key(table, &row), row)).collect()
        };
        Self { table, states: states.iter().map(rows).collect() }
    }

    fn first(&self) -> &BTreeMap<String, Row> {
        &self.states[0]
    }

    fn last(&self) -> &BTreeMap<String, Row> {
        &self.states[self.states.len() - 1]
    }

    /// Whether some flush had a reason to write the row, even if a later one changed it back.
    fn touches(&self, key: &str) -> bool {
        self.states.iter().any(|rows| rows.get(key) != self.first().get(key))
    }

    /// What a foreign key's actions make of a row that refers to this table.
    fn follow(&self, mut row: Row, columns: &[&'static str], on_delete: Action, on_update: Action) -> Option<Row> {
        for pair in self.states.windows(2) {
            let reference = cells(&row, columns);
            let target = pair[0].iter().find(|(_, target)| cells(target, columns) == reference);
            let Some((key, _)) = target.filter(|_| !reference.contains(&NULL)) else { break };
            let source = match pair[1].get(key) {
                None if on_delete == Action::Cascade => return None,
                Some(target) if on_update == Action::Cascade || cells(target, columns) == reference => Some(target),
                _ => None,
            };
            row.extend(columns.iter().map(|&it| (it, source.map_or(NULL.into(), |target| target[it].clone()))));
        }
        Some(row)
    }
}

fn key(table: &Table, row: &Row) -> String {
    cells(row, &table.key).join("/")
}

fn mapped_table(schema: &Schema, history: &History, before: &[Row], after: &[Row]) -> Result<(), String> {
    let table = history.table;
    let mapped = table.names(|role| role == Role::Mapped);
    let narrow = |row: &Row| Row::from_iter(mapped.iter().map(|&column| (column, row[column].clone())));
    let intended = Vec::from_iter(history.last().values().map(narrow));
    same_rows(table.name, &Vec::from_iter(after.iter().map(narrow)), &intended)?;

    let before: BTreeMap<_, _> = before.iter().map(|row| (key(table, row), row)).collect();
    for row in after {
        let key = key(table, row);
        let (was, is) = (history.first().get(&key), &history.last()[&key]);
        // A foreign key that sets NULL raises no version.
        let cascaded = table.name == "orders" && schema.on_removing_an_owner() == Action::SetNull;
        let changed = was.is_some_and(|was| was != is && !(cascaded && same_but_for_owner(was, is)));
        for column in &table.columns {
            let (old, new) = (before.get(&key).map(|row| row[column.name].as_str()), row[column.name].as_str());
            let number = |cell: &str| cell.parse::<u64>().ok();
            let right = match (column.role, old) {
                (Role::Mapped, _) | (Role::Stamp | Role::Surrogate, None) => true,
                (Role::Unmapped | Role::Constant, None) => new == DEFAULT,
                (Role::Version, None) => number(new) >= Some(1),
                (Role::Version, Some(old)) if changed => number(new) > number(old),
                (Role::Version | Role::Stamp, Some(old)) if history.touches(&key) => number(new) >= number(old),
                (_, Some(old)) => new == old,
            };
            if !right {
                return Err(format!("{}.{} is wrong\nrow {key} had {old:?} and has {new:?}", table.name, column.name));
            }
        }
    }
    Ok(())
}

fn same_but_for_owner(one: &Row, other: &Row) -> bool {
    let columns = ["title", "code", CHILDREN];
    cells(one, &columns) == cells(other, &columns)
}

/// The log keeps its rows, and shows no write that the work did not ask for.
fn log<'t>(history: &impl Fn(&str) -> History<'t>, before: &[Row], after: &[Row]) -> Result<(), String> {
    if let Some(lost) = without(before, after).first() {
        return Err(format!("the log lost a row\n{lost:?}"));
    }
    let entries = without(after, before);
    let Some(history) = entries.first().map(|entry| history(&entry["name"])) else { return Ok(()) };
    for entry in entries {
        let (event, key) = (entry["event"].as_str(), &entry["row_key"]);
        let intended = match event {
            "INSERT" => !history.first().contains_key(key),
            "DELETE" => !history.last().contains_key(key),
            _ => true,
        };
        if !(intended && history.touches(key)) {
            return Err(format!("a trigger saw an unintended {event} on {}\nrow {key}", history.table.name));
        }
    }
    Ok(())
}

/// The rows of one list that the other lacks, counting those that repeat.
fn without<'r>(rows: &'r [Row], others: &[Row]) -> Vec<&'r Row> {
    let mut others = Vec::from_iter(others);
    let mut take = |row| others.iter().position(|other| *other == row).map(|index| others.swap_remove(index));
    rows.iter().filter(|row| take(*row).is_none()).collect()
}

fn same_rows(name: &str, found: &[Row], expected: &[Row]) -> Result<(), String> {
    let (missing, surplus) = (without(expected, found), without(found, expected));
    if missing.is_empty() && surplus.is_empty() {
        return Ok(());
    }
    let summary = format!("{name} lacks {} rows and has {} others", missing.len(), surplus.len());
    Err(format!("{summary}\nmissing {missing:?}\nsurplus {surplus:?}"))
}
