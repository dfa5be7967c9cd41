//! The mapped types: one order for each layout, all over the same table names, and its owner.

use std::collections::BTreeSet;

use diesel_uow::query::Assignment;
use diesel_uow::{Aggregate, Entity, Specification};

use super::model::{self, Filter, Part};

/// An order as the library sees it.
pub trait Mapped: Aggregate + for<'o> From<&'o model::Order> {
    fn key(id: &str) -> Self::Id;
    fn model(&self) -> model::Order;
    fn specification(filter: &Filter) -> Specification<Self>;
    fn set_title(title: &str) -> Assignment<Self>;
}

#[derive(Aggregate)]
#[uow(table = "owners")]
pub struct Owner {
    #[uow(id)]
    id: String,
    title: String,
    mentor: Option<String>,
}

impl From<&model::Owner> for Owner {
    fn from(owner: &model::Owner) -> Self {
        let model::Owner { id, title, mentor } = owner.clone();
        Self { id, title, mentor }
    }
}

impl Owner {
    pub fn model(&self) -> model::Owner {
        model::Owner { id: self.id.clone(), title: self.title.clone(), mentor: self.mentor.clone() }
    }
}

macro_rules! layout {
    ($module:ident, $guard:tt, $id:ty, [$($link:tt),*] $(, $tenant:ident)? $(; version = $version:tt, only$only:tt)? $(=> $key:tt)?) => {
        pub mod $module {
            use super::*;

            #[derive(Aggregate)]
            #[uow(table = "orders", guard = $guard)]
            pub struct Order {
                $(#[uow(tenant)] $tenant: String,)?
                #[uow(id)]
                id: $id,
                title: String,
                code: Option<i32>,
                owner: Option<String>,
                #[uow(children)]
                items: Vec<Item>,
                #[uow(children, table = "tags", parent = [$($link),*], column = "word" $(, only$only)? $(, parent_key = $key)?)]
                tags: BTreeSet<String>,
            }

            #[derive(Entity)]
            #[uow(table = "items", parent = [$($link),*] $(, version = $version)? $(, parent_key = $key)?)]
            struct Item {
                #[uow(id)]
                id: i32,
                slot: i32,
                label: Option<String>,
                #[uow(children)]
                parcels: Vec<Parcel>,
            }

            #[derive(Entity)]
            #[uow(table = "parcels", parent = [$($link,)* "item_id"])]
            struct Parcel {
                #[uow(id)]
                id: i32,
                slot: i32,
                label: Option<String>,
            }

            impl From<&model::Order> for Order {
                fn from(order: &model::Order) -> Self {
                    let parcel = |Part { id, slot, label, .. }| Parcel { id, slot, label };
                    let item = |Part { id, slot, label, parts }| {
                        Item { id, slot, label, parcels: parts.into_iter().map(parcel).collect() }
                    };
                    let model::Order { $($tenant,)? id, title, code, owner, items, tags, .. } = order.clone();
                    let items = items.into_iter().map(item).collect();
                    Self { $($tenant,)? id: Self::key(&id), title, code, owner, items, tags }
                }
            }

            impl Mapped for Order {
                fn key(id: &str) -> $id {
                    id.parse().unwrap()
                }

                fn model(&self) -> model::Order {
                    let parcel = |it: &Parcel| Part { id: it.id, slot: it.slot, label: it.label.clone(), parts: vec![] };
                    let item = |it: &Item| {
                        let parts = it.parcels.iter().map(parcel).collect();
                        Part { id: it.id, slot: it.slot, label: it.label.clone(), parts }
                    };
                    model::Order {
                        tenant: String::new() $(+ &self.$tenant)?,
                        id: self.id.to_string(),
                        title: self.title.clone(),
                        code: self.code,
                        owner: self.owner.clone(),
                        items: self.items.iter().map(item).collect(),
                        tags: self.tags.clone(),
                    }
                }

                fn specification(filter: &Filter) -> Specification<Self> {
                    let order = Self::fields();
                    match filter {
                        Filter::Everything => Specification::everything(),
                        Filter::TitleStartsWith(start) => order.title().starts_with(start),
                        Filter::CodeIs(code) => order.code().eq(*code),
                        Filter::NoItems => order.items().is_empty(),
                        Filter::ItemInSlot(slot) => order.items().any(Item::fields().slot().eq(*slot)),
                        Filter::Tagged(word) => order.tags().contains(*word),
                        Filter::Not(filter) => !Self::specification(filter),
                    }
                }

                fn set_title(title: &str) -> Assignment<Self> {
                    Self::fields().title().set(title)
                }
            }
        }
    };
}

layout!(integer_id, "version", i64, ["order_id"]);
layout!(text_id, "version", String, ["order_id"]);
layout!(tenant_in_link, "version", i64, ["tenant", "order_id"], tenant);
layout!(tenant_on_root, "version", i64, ["order_id"], tenant);
layout!(text_id_by_values, "values", String, ["order_id"]);
layout!(tenant_in_link_by_values, "values", i64, ["tenant", "order_id"], tenant);
layout!(adopted_children, "version", i64, ["order_id"]; version = "version", only(kind = "default"));
layout!(named_keys, "version", i64, ["order_id"] => "surrogate");
