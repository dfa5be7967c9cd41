//! Traits of unique and foreign keys, among them those from tables that no mapping names.

use fastrand::Rng;

use super::{Refusals, require, some_table};
use crate::random_schemas::model::{Layout, Order};
use crate::random_schemas::schema::{Effect, OWN_NAME, Schema, SideTable, Statement};
use crate::random_schemas::table::{Action, Column, Form, Role, Spelling};
use crate::support::Kind;

pub fn missing_foreign_keys(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    schema.tables.iter_mut().filter(|_| rng.u8(..3) > 0).for_each(|table| table.foreign_keys.clear());
    Some(())
}

pub fn cascading_links(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    let keys = schema.tables.iter_mut().flat_map(|table| &mut table.foreign_keys);
    keys.filter(|key| key.target != "owners").for_each(|key| key.on_delete = Action::Cascade);
    Some(())
}

pub fn tags_without_a_key(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    schema.table_mut("tags").has_primary_key = false;
    Some(())
}

pub fn deferrable_keys(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Postgres)?;
    let options = rng.choice([" DEFERRABLE", " DEFERRABLE INITIALLY DEFERRED"])?;
    schema.table_mut(rng.choice(["items", "parcels"])?).unique_options = options;
    Some(())
}

/// SQLite then drops one of two rows with one key, and reports nothing.
pub fn conflict_clauses(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Sqlite)?;
    let clause = rng.choice([" ON CONFLICT REPLACE", " ON CONFLICT IGNORE"])?;
    for table in &mut schema.tables {
        (table.primary_key_options, table.unique_options) = (clause, clause);
    }
    Some(())
}

/// The children refer to a surrogate key, whose values are the ids of other orders.
pub fn link_to_another_column(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    require(schema.layout == Layout::IntegerId)?;
    schema.table_mut("items").foreign_keys.first_mut()?.target_columns = vec!["surrogate"];
    schema.table_mut("tags").foreign_keys.clear();
    let links = schema.tables.iter_mut().filter_map(|table| table.column_mut("order_id"));
    links.for_each(|link| link.spelling = Spelling::PlusOne);
    let orders = schema.table_mut("orders");
    orders.columns.push(Column::new("surrogate", "BIGINT", "", Role::Surrogate));
    orders.uniques.push(vec!["surrogate"]);
    schema.mixed_links = true;
    Some(())
}

pub fn link_to_another_table(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    require(matches!(schema.layout, Layout::IntegerId | Layout::TenantOnRoot) && !schema.mixed_links)?;
    schema.table_mut("items").foreign_keys.first_mut()?.target = "quotes";
    schema.before_tables.push("CREATE TABLE quotes (id BIGINT PRIMARY KEY)".into());
    schema.before_tables.push("INSERT INTO quotes VALUES (1), (2), (3), (4), (5)".into());
    let columns = vec![Column::new("id", "BIGINT", "", Role::Mapped)];
    schema.side_tables.push(SideTable { name: "quotes".into(), columns, effect: Effect::None });
    schema.mixed_links = true;
    Some(())
}

/// Children are linked by the id alone, and what looks like a unique key on it is none.
pub fn tenants_share_an_id(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.layout == Layout::TenantOnRoot && schema.refusals < Refusals::Mapping)?;
    let twin = Order { tenant: "zenith".into(), code: None, ..schema.start.orders[0].clone() };
    schema.start.orders.push(Order { items: Vec::new(), tags: [].into(), ..twin });
    schema.drop_foreign_keys_to("orders");
    schema.table_mut("orders").uniques.retain(|unique| unique != &["id"]);
    match (schema.kind, rng.u8(..4)) {
        (Kind::Postgres, 0 | 1) => {
            schema.after_rows.push(Statement::Fails("CREATE UNIQUE INDEX CONCURRENTLY ON orders (id)".into()));
        }
        (Kind::Postgres, 2) => {
            super::storage::inherit(schema, "orders", "tenant = 'zenith'");
            schema.run("CREATE UNIQUE INDEX ON orders (id)".into());
        }
        (Kind::Mariadb, _) => schema.run("CREATE UNIQUE INDEX by_id ON orders (id, code)".into()),
        _ => schema.run("CREATE UNIQUE INDEX by_id ON orders (id) WHERE tenant <> 'zenith'".into()),
    }
    Some(())
}

/// The index says that titles are unique, and was never finished.
pub fn invalid_index(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Postgres && schema.table("orders").form == Form::Plain)?;
    schema.start.orders[1].title = schema.start.orders[0].title.clone();
    schema.after_rows.push(Statement::Fails("CREATE UNIQUE INDEX CONCURRENTLY ON orders (title)".into()));
    Some(())
}

/// Old rows break both: an item without an order, whose slot is out of range.
pub fn not_valid_constraints(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    let items = schema.table("items");
    let fits = items.form == Form::Plain && items.column("slot")?.constraints == "NOT NULL";
    require(schema.kind == Kind::Postgres && fits && schema.refusals < Refusals::Mapping)?;
    let (id, items) = (schema.layout.id(9), schema.table_mut("items"));
    items.foreign_keys.first_mut()?.not_valid = true;
    let cells = [("tenant", "acme"), ("order_id", &id), ("id", "1"), ("slot", "77"), ("label", "orphan")];
    items.orphans.push(cells.map(|(column, value)| (column, value.to_owned())).into());
    schema.run("ALTER TABLE items ADD CHECK (slot <> 77) NOT VALID".into());
    Some(())
}

pub fn unmapped_table_follows_deletes(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    // Parcels are likeliest, since no mapped table refers to them and forbids inserting them again.
    let other = some_table(schema, rng, |table| table.name != "tags")?;
    let target = rng.choice(["parcels", "parcels", other])?;
    let (columns, on_delete) = (schema.table(target).key.clone(), rng.choice([Action::Cascade, Action::SetNull])?);
    follower(schema, rng, target, columns, on_delete, Action::Refuse)
}

pub fn unmapped_table_follows_updates(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let on_update = rng.choice([Action::Cascade, Action::Cascade, Action::SetNull])?;
    follower(schema, rng, "orders", vec!["code"], Action::Cascade, on_update)
}

/// A table with one row for each row of the target, or of one of its partitions.
fn follower(
    schema: &mut Schema,
    rng: &mut Rng,
    target: &'static str,
    columns: Vec<&'static str>,
    on_delete: Action,
    on_update: Action,
) -> Option<()> {
    let table = schema.table(target);
    require(table.can_be_referred_to)?;
    let (referred, only) = match table.form {
        Form::Partitioned { .. } if columns != table.key || rng.u8(..4) > 0 => {
            (format!("{target}_{}", rng.u8(..2)), "")
        }
        Form::Inherited if rng.bool() => (format!("{target}_0"), ""),
        Form::Inherited => (table.stored(), "ONLY "),
        _ => (table.stored(), ""),
    };
    let copy = |name: &&str| Column { constraints: String::new(), ..table.column(name).unwrap().clone() };
    let mut own: Vec<_> = columns.iter().map(copy).collect();
    own.push(Column::new("number", "INT", "", Role::Mapped));
    let definitions = Vec::from_iter(own.iter().map(|it| format!("{} {}", it.name, it.sql_type))).join(", ");

    let mut name = schema.new_name("followers");
    if schema.kind != Kind::Sqlite && rng.u8(..3) == 0 {
        // A grant on the whole of the store's own database does not show this one.
        let far = schema.new_name(OWN_NAME);
        schema.run(format!("CREATE SCHEMA {far}{}", schema.pick("", "", " CHARACTER SET utf8mb4")));
        schema.clean_up.push(format!("DROP SCHEMA IF EXISTS {far}{}", schema.pick("", " CASCADE", "")));
        name = format!("{far}.{name}");
    }
    let (list, home) = (columns.join(", "), schema.pick(String::new(), String::new(), format!("{OWN_NAME}.")));
    let actions = format!("ON DELETE {} ON UPDATE {}", on_delete.sql(), on_update.sql());
    let key = format!("FOREIGN KEY ({list}) REFERENCES {home}{referred} ({list}) {actions}");
    schema.run(format!("CREATE TABLE {name} ({definitions}, {key})"));
    schema.run(format!("INSERT INTO {name} SELECT {list}, row_number() OVER (ORDER BY {list}) FROM {only}{referred}"));
    let effect = Effect::Follows { target, columns, on_delete, on_update };
    schema.side_tables.push(SideTable { name, columns: own, effect });
    Some(())
}

/// Removing an owner removes or changes other aggregates, which the session may hold.
pub fn orders_follow_their_owner(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    // A trigger or a rule could stop the cascade halfway, and that is not the library's write.
    require(schema.refusals < Refusals::Any)?;
    let complete = schema.tables[2..].iter().all(|table| !table.foreign_keys.is_empty());
    let action = if complete && !schema.mixed_links && rng.bool() { Action::Cascade } else { Action::SetNull };
    schema.table_mut("orders").foreign_keys.first_mut()?.on_delete = action;
    if action == Action::Cascade { cascading_links(schema, rng) } else { Some(()) }
}
