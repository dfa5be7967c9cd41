//! Traits that put something else than a plain table behind a mapped name.

use fastrand::Rng;

use super::triggers::{Event, trigger};
use super::{Refusals, require, some_table};
use crate::random_schemas::model::Layout;
use crate::random_schemas::schema::{Schema, Statement};
use crate::random_schemas::table::{Form, Role, Table};
use crate::support::Kind;

/// A plain table. A schema that must be refused keeps its tables, so that its catalog shows why.
fn plain_table(schema: &Schema, rng: &mut Rng) -> Option<&'static str> {
    require(schema.refusals < Refusals::Mapping)?;
    // The oracle reads a hidden key from the table `orders`.
    some_table(schema, rng, |table| {
        table.form == Form::Plain && table.options.is_empty() && table.column("surrogate").is_none()
    })
}

fn drop_foreign_keys(schema: &mut Schema, name: &str) {
    schema.drop_foreign_keys_to(name);
    let table = schema.table_mut(name);
    table.foreign_keys.clear();
    table.can_be_referred_to = false;
}

/// Whether foreign keys decide which links are children, so that they have to stay.
fn keys_decide(schema: &Schema) -> bool {
    schema.traits.contains(&"lenient_key_and_strict_link")
}

pub fn partitions(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind != Kind::Sqlite && schema.refusals < Refusals::Mapping)?;
    let some = rng.choice(["orders", "items", "parcels"])?;
    for name in ["orders", "items", "parcels", "tags"] {
        if (name != some && rng.bool()) || schema.table(name).column("surrogate").is_some() {
            continue;
        }
        let key = schema.table(name).partition_key();
        if schema.kind == Kind::Mariadb {
            drop_foreign_keys(schema, name);
            let table = schema.table_mut(name);
            table.uniques.retain(|unique| unique.contains(&key));
            table.options = format!(" PARTITION BY KEY ({key}) PARTITIONS 2");
        } else {
            // A unique key on the id alone has to be on the parent, for links to refer to it.
            let keys_on_partitions = rng.bool() && !schema.table(name).uniques.contains(&vec!["id"]);
            let table = schema.table_mut(name);
            table.form = Form::Partitioned { keys_on_partitions };
            table.options = format!(" PARTITION BY HASH ({key})");
        }
    }
    Some(())
}

/// No key can keep the ids of the orders apart, and a new title may move a row.
pub fn partitions_by_title(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    let is_plain = schema.table("orders").form == Form::Plain && schema.table("orders").options.is_empty();
    let needs_keys = schema.layout == Layout::TenantOnRoot
        || keys_decide(schema)
        || schema.refusals == Refusals::Mapping
        || schema.has_hidden_keys();
    require(schema.kind != Kind::Sqlite && is_plain && !needs_keys)?;
    drop_foreign_keys(schema, "orders");
    let (kind, orders) = (schema.kind, schema.table_mut("orders"));
    (orders.has_primary_key, orders.uniques) = (false, vec![[&orders.key[..], &["title"]].concat()]);
    if kind == Kind::Mariadb {
        orders.options = " PARTITION BY KEY (title) PARTITIONS 2".into();
    } else {
        (orders.form, orders.options) =
            (Form::Partitioned { keys_on_partitions: false }, " PARTITION BY HASH (title)".into());
    }
    Some(())
}

/// Moves some rows to a table that inherits. No key of the parent covers them there.
pub fn inherit(schema: &mut Schema, name: &str, rows: &str) {
    schema.drop_foreign_keys_to(name);
    schema.table_mut(name).form = Form::Inherited;
    schema.run(format!("CREATE TABLE {name}_0 (LIKE {name} INCLUDING ALL) INHERITS ({name})"));
    let moved = format!("DELETE FROM ONLY {name} WHERE {rows} RETURNING *");
    schema.run(format!("WITH moved AS ({moved}) INSERT INTO {name}_0 SELECT * FROM moved"));
}

/// A table that another can inherit from.
pub fn ancestor(schema: &Schema, rng: &mut Rng) -> Option<&'static str> {
    require(schema.kind == Kind::Postgres && !keys_decide(schema))?;
    // The heir would get a valid copy of an invalid index, which its rows break.
    let has_invalid_index = schema.after_rows.iter().any(|statement| matches!(statement, Statement::Fails(_)));
    let can_be_copied =
        |name: &&str| schema.table(name).unique_options.is_empty() && !(has_invalid_index && *name == "orders");
    plain_table(schema, rng).filter(can_be_copied)
}

pub fn inheritance(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let name = ancestor(schema, rng)?;
    let rows = schema.table(name).some_rows("");
    inherit(schema, name, &rows);
    Some(())
}

fn view(schema: &mut Schema, name: &str) {
    schema.table_mut(name).form = Form::View;
    schema.run(format!("CREATE VIEW {name} AS SELECT * FROM {name}_base"));
}

pub fn updatable_view(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind != Kind::Sqlite && !keys_decide(schema))?;
    let name = plain_table(schema, rng)?;
    view(schema, name);
    Some(())
}

/// Its triggers write to the table. One of them may leave some rows out, and still report them.
pub fn view_with_triggers(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind != Kind::Mariadb && !keys_decide(schema))?;
    let name = plain_table(schema, rng)?;
    view(schema, name);
    let careless = rng.bool().then(|| Event::random(rng));
    for event in Event::ALL {
        let table = schema.table(name);
        let when = if careless == Some(event) { table.some_rows(event.row()) } else { "1 = 1".into() };
        let body = write(table, &table.stored(), event);
        trigger(schema, name, "INSTEAD OF", event, &when, &body);
    }
    Some(())
}

/// The statement that repeats a trigger's event on a table with the same columns.
pub fn write(table: &Table, target: &str, event: Event) -> String {
    let columns = table.names(|role| matches!(role, Role::Mapped | Role::Version | Role::Constant));
    let each = |form: fn(&&str) -> String| Vec::from_iter(columns.iter().map(form)).join(", ");
    let (values, changes) = (each(|it| format!("NEW.{it}")), each(|it| format!("{it} = NEW.{it}")));
    match event {
        Event::Insert => format!("INSERT INTO {target} ({}) VALUES ({values})", columns.join(", ")),
        Event::Update => format!("UPDATE {target} SET {changes} WHERE {}", table.same_row("OLD.")),
        Event::Delete => format!("DELETE FROM {target} WHERE {}", table.same_row("OLD.")),
    }
}

/// A table that cannot roll back, mostly behind a view.
pub fn myisam(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Mariadb)?;
    let name = plain_table(schema, rng)?;
    drop_foreign_keys(schema, name);
    schema.table_mut(name).options = " ENGINE = MyISAM".into();
    if rng.u8(..4) > 0 {
        view(schema, name);
    }
    Some(())
}
