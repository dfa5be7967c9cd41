//! Triggers and rules: harmless ones, and ones that keep a write from its row.

use fastrand::Rng;

use super::storage::{ancestor, inherit, write};
use super::{require, some_table};
use crate::random_schemas::model::Layout;
use crate::random_schemas::schema::{Effect, Schema, SideTable};
use crate::random_schemas::table::{Column, Form, Role, Table};
use crate::support::Kind;

#[derive(Clone, Copy, PartialEq)]
pub enum Event {
    Insert,
    Update,
    Delete,
}

impl Event {
    pub const ALL: [Self; 3] = [Self::Insert, Self::Update, Self::Delete];

    pub fn random(rng: &mut Rng) -> Self {
        Self::ALL[rng.usize(..3)]
    }

    pub fn sql(self) -> &'static str {
        ["INSERT", "UPDATE", "DELETE"][self as usize]
    }

    pub fn row(self) -> &'static str {
        if self == Self::Insert { "NEW." } else { "OLD." }
    }
}

/// A row trigger. It has its creator's rights on every database.
pub fn trigger(schema: &mut Schema, on: &str, timing: &str, event: Event, when: &str, body: &str) {
    let name = schema.new_name("trigger");
    let head = format!("CREATE TRIGGER {name} {timing} {} ON {on} FOR EACH ROW", event.sql());
    match schema.kind {
        Kind::Postgres => {
            let row = if event == Event::Delete { "OLD" } else { "NEW" };
            let options = "LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT";
            let code = format!("BEGIN IF {when} THEN {body}; END IF; RETURN {row}; END");
            schema.run(format!("CREATE FUNCTION {name}() RETURNS trigger {options} AS $$ {code} $$"));
            schema.run(format!("{head} EXECUTE FUNCTION {name}()"));
        }
        Kind::Mariadb => schema.run(format!("{head} BEGIN IF {when} THEN {body}; END IF; END")),
        _ => schema.run(format!("{head} WHEN {when} BEGIN {body}; END")),
    }
}

/// Where to put a table's trigger. On one partition or heir, the parent's catalog does not show it.
fn place(table: &Table, rng: &mut Rng) -> String {
    match table.form {
        Form::Partitioned { .. } | Form::Inherited if rng.bool() => format!("{}_0", table.name),
        _ => table.stored(),
    }
}

/// Adds the column that triggers write to.
fn add_stamp(schema: &mut Schema, name: &str) {
    let table = schema.table_mut(name);
    if table.column("stamp").is_none() {
        table.columns.push(Column::new("stamp", "INT", "NOT NULL DEFAULT 0", Role::Stamp));
    }
}

pub fn stamping(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let name = some_table(schema, rng, |table| table.name != "tags")?;
    add_stamp(schema, name);
    let table = schema.table(name);
    let on = place(table, rng);
    let again = format!("UPDATE {on} SET stamp = stamp + 1 WHERE {}", table.same_row("NEW."));
    let (timing, body) = schema.pick(
        ("AFTER", again.as_str()),
        ("BEFORE", "NEW.stamp := OLD.stamp + 1"),
        ("BEFORE", "SET NEW.stamp = OLD.stamp + 1"),
    );
    trigger(schema, &on, timing, Event::Update, "NEW.stamp = OLD.stamp", body);
    Some(())
}

pub fn child_updates_parent(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    // Across two collations, the trigger's own condition could find another order.
    require(!schema.mixed_links)?;
    add_stamp(schema, "orders");
    let on = place(schema.table(rng.choice(["items", "items", "parcels", "tags"])?), rng);
    for event in Event::ALL {
        let (orders, row) = (schema.table("orders").stored(), event.row());
        let mut body = format!("UPDATE {orders} SET stamp = stamp + 1 WHERE id = {row}order_id");
        if schema.layout == Layout::TenantInLink {
            body += &format!(" AND tenant = {row}tenant");
        }
        trigger(schema, &on, "AFTER", event, "1 = 1", &body);
    }
    Some(())
}

pub fn child_raises_the_version(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    // The trigger's own condition must find no order but its row's.
    require(!schema.mixed_links && !schema.layout.has_tenants() && !schema.is_guarded_by_values())?;
    let on = schema.table(rng.choice(["items", "parcels", "tags"])?).stored();
    for event in Event::ALL {
        let (orders, row) = (schema.table("orders").stored(), event.row());
        let body = format!("UPDATE {orders} SET version = version + 1 WHERE id = {row}order_id");
        trigger(schema, &on, "AFTER", event, "1 = 1", &body);
    }
    Some(())
}

pub fn logging(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    // A hidden key cannot be traced to its order while that is being deleted.
    let name = some_table(schema, rng, |table| {
        table.name != "tags" && !(schema.has_hidden_keys() && table.column("order_id").is_some())
    })?;
    let on = place(schema.table(name), rng);
    let columns = ["name", "event", "row_key"].map(|column| Column::new(column, schema.text(), "", Role::Mapped));
    schema.run(format!("CREATE TABLE log (name {0}, event {0}, row_key {0})", schema.text()));
    schema.side_tables.push(SideTable { name: "log".into(), columns: columns.into(), effect: Effect::Log });
    for event in Event::ALL {
        let (table, text) = (schema.table(name), schema.pick("TEXT", "TEXT", "CHAR"));
        let cell = |column: &&str| format!("CAST({} AS {text})", table.column(column).unwrap().read(event.row()));
        let key = Vec::from_iter(table.key.iter().map(cell)).join(" || '/' || ");
        let body = format!("INSERT INTO log VALUES ('{name}', '{}', {key})", event.sql());
        trigger(schema, &on, "AFTER", event, "1 = 1", &body);
    }
    Some(())
}

/// A trigger that runs before one kind of write to some rows of a table.
fn intercept(schema: &mut Schema, rng: &mut Rng, name: &str, event: Event, body: &str) -> Option<()> {
    let table = schema.table(name);
    let (on, when) = (place(table, rng), table.some_rows(event.row()));
    trigger(schema, &on, "BEFORE", event, &when, body);
    Some(())
}

/// How a trigger drops its row's write without an error. MariaDB has no way.
fn skip(schema: &Schema) -> Option<&'static str> {
    schema.pick(Some("SELECT RAISE(IGNORE)"), Some("RETURN NULL"), None)
}

pub fn skipping(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let (name, event, body) = (some_table(schema, rng, |_| true)?, Event::random(rng), skip(schema)?);
    intercept(schema, rng, name, event, body)
}

/// SQLite's `FAIL` keeps what the statement did to earlier rows.
pub fn raising(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let sqlite =
        rng.choice(["SELECT RAISE(ABORT, 'no')", "SELECT RAISE(FAIL, 'no')", "SELECT RAISE(ROLLBACK, 'no')"])?;
    let body = schema.pick(sqlite, "RAISE EXCEPTION 'no'", "SIGNAL SQLSTATE '45000'");
    let (name, event) = (some_table(schema, rng, |_| true)?, Event::random(rng));
    intercept(schema, rng, name, event, body)
}

/// An expression for an id that no row of the model has.
fn other_id(schema: &Schema, name: &str) -> &'static str {
    if name == "owners" || name == "orders" && schema.layout == Layout::TextId {
        "NEW.id || 'x'"
    } else {
        "NEW.id + 9000"
    }
}

pub fn changing_ids(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let name = some_table(schema, rng, |table| table.name != "tags")?;
    let (table, id) = (schema.table(name), other_id(schema, name));
    let (on, when) = (place(table, rng), table.some_rows("NEW."));
    let (timing, body) = schema.pick(
        ("AFTER", format!("UPDATE {on} SET id = {id} WHERE {}", table.same_row("NEW."))),
        ("BEFORE", format!("NEW.id := {id}")),
        ("BEFORE", format!("SET NEW.id = {id}")),
    );
    trigger(schema, &on, timing, Event::Insert, &when, &body);
    Some(())
}

/// Partitioning as it was done before PostgreSQL 10. The rows can be read back through the parent.
pub fn routing_to_an_heir(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let name = ancestor(schema, rng).filter(|name| schema.table(name).orphans.is_empty())?;
    let (rows, when) = (schema.table(name).some_rows(""), schema.table(name).some_rows("NEW."));
    inherit(schema, name, &rows);
    trigger(schema, name, "BEFORE", Event::Insert, &when, &format!("INSERT INTO {name}_0 SELECT NEW.*; RETURN NULL"));
    Some(())
}

/// An empty table with the columns of a mapped one, which has to stay empty.
fn elsewhere(schema: &mut Schema, name: &str) -> String {
    let (table, copy) = (schema.table(name), schema.new_name("elsewhere"));
    let columns = vec![table.columns[0].clone()];
    schema.run(format!("CREATE TABLE {copy} AS SELECT * FROM {} WHERE 1 = 0", table.stored()));
    schema.side_tables.push(SideTable { name: copy.clone(), columns, effect: Effect::None });
    copy
}

pub fn routing_elsewhere(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let (name, skip) = (some_table(schema, rng, |_| true)?, skip(schema)?);
    let copy = elsewhere(schema, name);
    let body = format!("{}; {skip}", write(schema.table(name), &copy, Event::Insert));
    intercept(schema, rng, name, Event::Insert, &body)
}

/// With a condition or without, a rule drops a write, or makes another whose count stands in for it.
pub fn rules(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Postgres)?;
    let (name, event) = (some_table(schema, rng, |_| true)?, Event::random(rng));
    let copy = (event == Event::Insert && rng.u8(..4) > 0).then(|| elsewhere(schema, name));
    let (table, rule) = (schema.table(name), schema.new_name("rule"));
    let instead = copy.map_or("NOTHING".into(), |copy| write(table, &copy, event));
    let when = if rng.bool() { format!(" WHERE {}", table.some_rows(event.row())) } else { String::new() };
    schema.run(format!("CREATE RULE {rule} AS ON {} TO {}{when} DO INSTEAD {instead}", event.sql(), table.stored()));
    Some(())
}
