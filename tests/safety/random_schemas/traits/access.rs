//! Traits of the way to the tables: users, policies, pools and settings.

use diesel_uow::Isolation;
use fastrand::Rng;

use super::triggers::Event;
use super::{require, some_table};
use crate::random_schemas::schema::{OWN_NAME, Schema};
use crate::random_schemas::table::Form;
use crate::support::Kind;

const WRITER: &str = "SELECT, INSERT, UPDATE, DELETE";

/// A user who may read and write the mapped tables, or on MariaDB perhaps their whole database.
pub fn limited_grants(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind != Kind::Sqlite && !schema.access.limited_user)?;
    schema.access.limited_user = true;
    let names = Vec::from_iter(schema.tables.iter().map(|table| table.name));
    if schema.kind == Kind::Postgres {
        schema.run(format!("CREATE ROLE {OWN_NAME} LOGIN PASSWORD '{OWN_NAME}'"));
        schema.run(format!("GRANT USAGE ON SCHEMA {OWN_NAME} TO {OWN_NAME}"));
        schema.run(format!("GRANT {WRITER} ON {} TO {OWN_NAME}", names.join(", ")));
        schema.clean_up.push(format!("DROP SCHEMA {OWN_NAME} CASCADE; DROP ROLE IF EXISTS {OWN_NAME}"));
        return Some(());
    }
    schema.run(format!("CREATE USER {OWN_NAME} IDENTIFIED BY '{OWN_NAME}'"));
    schema.clean_up.push(format!("DROP USER IF EXISTS {OWN_NAME}"));
    match rng.u8(..4) {
        0 => schema.run(format!("GRANT ALL ON {OWN_NAME}.* TO {OWN_NAME}")),
        1 => schema.run(format!("GRANT {WRITER} ON {OWN_NAME}.* TO {OWN_NAME}")),
        _ => names.iter().for_each(|name| schema.run(format!("GRANT {WRITER} ON {name} TO {OWN_NAME}"))),
    }
    if rng.u8(..3) > 0 {
        schema.run(format!("GRANT CREATE TEMPORARY TABLES ON {OWN_NAME}.* TO {OWN_NAME}"));
    }
    Some(())
}

/// Policies do not bind the tests' own user, so this brings another.
fn policy(schema: &mut Schema, rng: &mut Rng, name: &str, restriction: &str) -> Option<()> {
    require(schema.kind == Kind::Postgres && schema.table(name).form != Form::View)?;
    limited_grants(schema, rng);
    schema.run(format!("ALTER TABLE {name} ENABLE ROW LEVEL SECURITY"));
    schema.run(format!("CREATE POLICY {} ON {name} USING (true)", schema.new_name("policy")));
    schema.run(format!("CREATE POLICY {} ON {name} AS RESTRICTIVE {restriction}", schema.new_name("policy")));
    Some(())
}

pub fn denying_policy(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let (name, event) = (some_table(schema, rng, |_| true)?, Event::random(rng));
    let clause = if event == Event::Insert { "WITH CHECK" } else { "USING" };
    let restriction = format!("FOR {} {clause} (NOT {})", event.sql(), schema.table(name).some_rows(""));
    policy(schema, rng, name, &restriction)
}

pub fn hiding_policy(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let id = schema.layout.id(3);
    policy(schema, rng, "orders", &format!("USING (id <> '{id}')"))?;
    schema.hidden_id = Some(id);
    Some(())
}

pub fn utf16(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Sqlite)?;
    schema.before_tables.insert(0, format!("PRAGMA encoding = '{}'", rng.choice(["UTF-16le", "UTF-16be"])?));
    Some(())
}

pub fn url_settings(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Postgres)?;
    let settings = [
        "default_transaction_isolation=serializable",
        "standard_conforming_strings=off",
        "quote_all_identifiers=on",
        "transform_null_equals=on",
        "array_nulls=off",
        "constraint_exclusion=on",
        "plan_cache_mode=force_generic_plan",
        "DateStyle=German",
    ];
    schema.access.url_settings.extend(settings.into_iter().filter(|_| rng.u8(..3) == 0));
    Some(())
}

pub fn applications_pool(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    let sql_mode = rng.choice([
        "SET sql_mode = ''",
        "SET sql_mode = 'ORACLE'",
        "SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'",
        "SET sql_mode = 'TRADITIONAL,ONLY_FULL_GROUP_BY,HIGH_NOT_PRECEDENCE'",
        "SET sql_mode = 'EMPTY_STRING_IS_NULL,SIMULTANEOUS_ASSIGNMENT'",
    ])?;
    let settings = schema.pick(
        vec![
            "PRAGMA reverse_unordered_selects = ON",
            "PRAGMA recursive_triggers = ON",
            "PRAGMA case_sensitive_like = ON",
        ],
        vec!["SET enable_hashjoin = off", "SET default_transaction_isolation = 'repeatable read'"],
        vec![sql_mode, "SET lc_messages = 'de_DE'", "SET sql_quote_show_create = 0", "SET group_concat_max_len = 4"],
    );
    schema.access.applications_pool = true;
    schema.access.session_settings.extend(settings.into_iter().filter(|_| rng.bool()));
    Some(())
}

/// Settings under which the server refuses statements, or cuts their results short.
pub fn restrictive_settings(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(schema.kind == Kind::Mariadb && schema.access.applications_pool)?;
    let settings = ["SET sql_safe_updates = 1", "SET sql_select_limit = 20", "SET autocommit = 0"];
    schema.access.session_settings.push(rng.choice(settings)?);
    Some(())
}

pub fn isolation(schema: &mut Schema, rng: &mut Rng) -> Option<()> {
    require(
        schema.kind != Kind::Postgres
            || !(schema.is_guarded_by_values() || schema.traits.contains(&"partitions_by_title")),
    )?;
    schema.access.isolation = rng.choice([Isolation::RepeatableRead, Isolation::Serializable]);
    Some(())
}
