//! What other people's schemas and servers have. A new trait is one function and one line here.

mod access;
mod columns;
mod keys;
mod storage;
mod triggers;

use fastrand::Rng;

use super::schema::Schema;

/// What the library may refuse on a schema with a trait. It may store wrong rows on none.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Refusals {
    None,
    /// `NoWriteOrder`, for work in which a row takes a unique value from another.
    Swaps,
    Any,
    /// As `Any`, and the order's mapping must be refused.
    Mapping,
}

pub struct Trait {
    pub name: &'static str,
    pub percent: u8,
    pub refusals: Refusals,
    /// Gives `None`, and changes nothing, if the database or an earlier trait rules it out.
    pub apply: fn(&mut Schema, &mut Rng) -> Option<()>,
}

macro_rules! traits {
    ($($module:ident::$name:ident, $percent:literal, $refusals:ident;)*) => {
        &[$(Trait { name: stringify!($name), percent: $percent, refusals: Refusals::$refusals, apply: $module::$name }),*]
    };
}

/// They apply in this order, so those that write SQL come after those that change names and columns.
pub const TRAITS: &[Trait] = traits! {
    keys::missing_foreign_keys, 35, None;
    keys::cascading_links, 30, None;
    keys::tags_without_a_key, 20, None;
    keys::deferrable_keys, 10, None;
    keys::conflict_clauses, 12, Any;
    keys::link_to_another_column, 8, Mapping;
    keys::hidden_keys, 50, None;
    keys::link_to_another_table, 3, Mapping;
    keys::tenants_share_an_id, 20, Mapping;
    columns::no_version, 50, None;
    columns::adopted_children, 50, None;
    columns::unmapped_columns, 60, None;
    columns::narrow_slots, 55, Swaps;
    columns::strict_key_and_lenient_link, 15, None;
    columns::lenient_key_and_strict_link, 35, Any;
    columns::lenient_keys, 40, None;
    columns::padded_tenants, 40, None;
    columns::mixed_key_types, 20, None;
    columns::latin1, 25, None;
    storage::partitions, 30, None;
    storage::partitions_by_title, 15, None;
    storage::inheritance, 15, Any;
    storage::updatable_view, 12, Any;
    storage::view_with_triggers, 12, Any;
    storage::myisam, 10, Any;
    keys::invalid_index, 10, None;
    keys::not_valid_constraints, 15, None;
    triggers::routing_to_an_heir, 8, Any;
    keys::unmapped_table_follows_deletes, 70, None;
    keys::unmapped_table_follows_updates, 20, Swaps;
    triggers::stamping, 15, None;
    triggers::child_updates_parent, 15, None;
    triggers::child_raises_the_version, 25, None;
    triggers::logging, 20, None;
    triggers::skipping, 25, Any;
    triggers::raising, 8, Any;
    triggers::changing_ids, 10, Any;
    triggers::routing_elsewhere, 8, Any;
    triggers::rules, 15, Any;
    access::denying_policy, 30, Any;
    access::hiding_policy, 10, None;
    keys::orders_follow_their_owner, 25, None;
    access::limited_grants, 55, None;
    access::utf16, 20, None;
    access::url_settings, 30, None;
    access::applications_pool, 30, None;
    access::restrictive_settings, 20, Any;
    access::isolation, 30, None;
};

/// For `?` in a trait that does not fit every schema.
fn require(condition: bool) -> Option<()> {
    condition.then_some(())
}

/// One of the tables that `fits`. Those of the order are likelier, since most work is on them.
fn some_table(schema: &Schema, rng: &mut Rng, fits: impl Fn(&super::table::Table) -> bool) -> Option<&'static str> {
    let names = ["owners", "orders", "orders", "orders", "items", "items", "parcels", "parcels", "tags"];
    rng.choice(Vec::from_iter(names.into_iter().filter(|name| fits(schema.table(name)))))
}
