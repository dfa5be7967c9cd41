//! Traits of columns: types, collations and checks, and keys that look alike under them.

use fastrand::Rng;

use super::{Refusals, require};
use crate::random_schemas::model::{Layout, Order, SLOTS};
use crate::random_schemas::schema::Schema;
use crate::random_schemas::table::{Column, DEFAULT, Role, Spelling};
use crate::support::Kind;

pub fn unmapped_columns(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    let column = Column::new("extra", schema.text(), &format!("NOT NULL DEFAULT '{DEFAULT}'"), Role::Unmapped);
    schema.tables.iter_mut().filter(|table| table.name != "tags").for_each(|table| table.columns.push(column.clone()));
    Some(())
}

/// No stand-in fits, and where a parent has all its children there is no value to spare either.
pub fn narrow_slots(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let slots = Vec::from_iter((0..SLOTS).map(|slot| slot.to_string())).join(", ");
    let check = rng.choice([format!("slot BETWEEN 0 AND {}", SLOTS - 1), format!("slot IN ({slots})")])?;
    for slot in schema.tables.iter_mut().filter_map(|table| table.column_mut("slot")) {
        (slot.sql_type, slot.constraints) = ("SMALLINT".into(), format!("NOT NULL CHECK ({check})"));
    }
    Some(())
}

/// The names of the text in an order's key and of its copy in the links, unless a trait has changed either.
fn text_key(schema: &Schema) -> Option<(&'static str, &'static str)> {
    let (key, link) = if schema.layout == Layout::TextId { ("id", "order_id") } else { ("tenant", "tenant") };
    require(schema.table("orders").column(key)?.sql_type == schema.text() && !schema.mixed_links)?;
    Some((key, link))
}

/// A type of text that ignores case.
fn lenient(schema: &mut Schema, rng: &mut Rng) -> &'static str {
    match schema.kind {
        Kind::Postgres if rng.bool() => "citext",
        Kind::Postgres => {
            let options = "provider = icu, locale = 'und-u-ks-level2', deterministic = false";
            schema.before_tables.push(format!("CREATE COLLATION lenient ({options})"));
            "TEXT COLLATE lenient"
        }
        Kind::Mariadb if rng.bool() => "VARCHAR(40) COLLATE utf8mb4_general_ci",
        Kind::Mariadb => "VARCHAR(40) COLLATE utf8mb4_unicode_ci",
        _ => "TEXT COLLATE NOCASE",
    }
}

fn set_key(schema: &mut Schema, key: &str, sql_type: &str) {
    schema.table_mut("orders").column_mut(key).unwrap().sql_type = sql_type.into();
}

fn links<'s>(schema: &'s mut Schema, link: &'s str) -> impl Iterator<Item = &'s mut Column> {
    schema.tables[2..].iter_mut().filter_map(move |table| table.column_mut(link))
}

fn set_links(schema: &mut Schema, link: &str, sql_type: &str) {
    links(schema, link).for_each(|column| column.sql_type = sql_type.into());
}

/// Whether a foreign key may join columns with different collations.
fn keys_may_mix_collations(schema: &Schema) -> bool {
    schema.pick(true, schema.server_version < 18, false)
}

pub fn lenient_keys(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let (key, link) = text_key(schema)?;
    let sql_type = lenient(schema, rng);
    set_key(schema, key, sql_type);
    set_links(schema, link, sql_type);
    if key == "id" && rng.bool() {
        links(schema, link).for_each(|column| column.spelling = Spelling::UpperCase);
    }
    Some(())
}

/// Two orders differ only in the case of their key, and the links' collation cannot tell them apart.
pub fn strict_key_and_lenient_link(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let (_, link) = text_key(schema).filter(|_| schema.layout != Layout::TenantOnRoot)?;
    let sql_type = lenient(schema, rng);
    set_links(schema, link, sql_type);
    if sql_type != "citext" && !keys_may_mix_collations(schema) {
        schema.drop_foreign_keys_to("orders");
    } else if sql_type != "citext" && schema.kind == Kind::Postgres {
        // Its foreign keys take a twin's children for those of the order that is removed.
        schema.refusals = schema.refusals.max(Refusals::Any);
    }
    let Order { tenant, id, .. } = &schema.start.orders[0];
    let mut twin = schema.values.order(&tenant.to_ascii_uppercase(), id.to_ascii_uppercase(), &[]);
    // The children's own keys are lenient too, so those of the twins must not meet.
    twin.items.iter_mut().for_each(|item| item.id += SLOTS);
    schema.table_mut("items").uniques.retain(|unique| !unique.contains(&"slot"));
    schema.table_mut("tags").has_primary_key = false;
    schema.start.orders.push(twin);
    schema.mixed_links = true;
    Some(())
}

/// A link in another case is a child if a foreign key accepts it, and otherwise nobody's.
pub fn lenient_key_and_strict_link(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let (key, link) = text_key(schema).filter(|_| schema.layout == Layout::TextId)?;
    let sql_type = lenient(schema, rng);
    set_key(schema, key, sql_type);
    let declared = ["items", "tags"].iter().all(|name| !schema.table(name).foreign_keys.is_empty());
    if declared && sql_type != "citext" && keys_may_mix_collations(schema) {
        links(schema, link).for_each(|column| column.spelling = Spelling::UpperCase);
    } else {
        schema.drop_foreign_keys_to("orders");
        let id = schema.start.orders[0].id.to_ascii_uppercase();
        schema.table_mut("tags").orphans.push([("order_id", id), ("word", "orphan".into())].into());
    }
    schema.mixed_links = true;
    Some(())
}

pub fn padded_tenants(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    let (key, link) = text_key(schema).filter(|_| schema.layout.has_tenants())?;
    let sql_type = schema.pick("TEXT COLLATE RTRIM", "CHAR(8)", "CHAR(8) COLLATE utf8mb4_bin");
    set_key(schema, key, sql_type);
    set_links(schema, link, sql_type);
    schema.pads_tenants = schema.kind != Kind::Sqlite;
    Some(())
}

pub fn mixed_key_types(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(!schema.mixed_links)?;
    if schema.layout == Layout::TextId {
        text_key(schema)?;
        set_links(schema, "order_id", schema.pick("VARCHAR(20)", "VARCHAR(20)", "VARCHAR(20) COLLATE utf8mb4_bin"));
    } else {
        let (key, link) = rng.choice([("BIGINT", "INT"), ("INT", "BIGINT"), ("DECIMAL(12, 0)", "BIGINT")])?;
        set_key(schema, "id", key);
        set_links(schema, "order_id", link);
    }
    if schema.kind == Kind::Mariadb {
        schema.drop_foreign_keys_to("orders");
    }
    schema.mixed_links = true;
    Some(())
}

pub fn latin1(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Mariadb && !schema.mixed_links)?;
    let text = schema.text();
    let columns = schema.tables.iter_mut().flat_map(|table| &mut table.columns);
    columns.filter(|it| it.sql_type == text).for_each(|it| it.sql_type = "VARCHAR(40) CHARACTER SET latin1".into());
    Some(())
}

pub fn no_version(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    require(matches!(schema.layout, Layout::TextId | Layout::TenantInLink))?;
    schema.table_mut("orders").columns.retain(|column| column.role != Role::Version);
    Some(())
}

/// Items have a version of their own, and another type has tags in the same table, under the same ids.
pub fn adopted_children(schema: &mut Schema, _: &mut Rng) -> Option<()> {
    require(schema.layout == Layout::IntegerId && !schema.mixed_links)?;
    schema.table_mut("items").columns.push(Column::new("version", "INT", "NOT NULL", Role::Version));
    let kind = Column::new("kind", schema.text(), "NOT NULL", Role::Constant);
    let tags = schema.table_mut("tags");
    tags.foreign_keys.clear();
    tags.columns.push(kind);
    let theirs = |id: i32| [("order_id", id.to_string()), ("word", "fir".into()), ("kind", "other".into())].into();
    tags.orphans.extend((1..=5).map(theirs));
    Some(())
}
