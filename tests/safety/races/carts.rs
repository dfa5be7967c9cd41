//! A cart as plain data, and three ways to store it.

use std::collections::{BTreeMap, BTreeSet};

use diesel_uow::query::Assignment;
use diesel_uow::{Aggregate, Entity, Error, Specification, Store};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq)]
pub struct Cart {
    pub id: i64,
    pub version: u64,
    pub open: bool,
    /// The number of the last call that changed it, so that every call is a change.
    pub stamp: i32,
    pub items: BTreeSet<i32>,
}

pub type Carts = BTreeMap<i64, Cart>;

/// The item that filters look for.
pub const TEA: i32 = 0;

#[derive(Debug, Clone, Copy)]
pub enum Filter {
    Open,
    Empty,
    HasTea,
    OpenWithoutTea,
}

impl Filter {
    pub fn random(random: &mut fastrand::Rng) -> Self {
        [Self::Open, Self::Empty, Self::HasTea, Self::OpenWithoutTea][random.usize(..4)]
    }

    pub fn matches(self, cart: &Cart) -> bool {
        match self {
            Self::Open => cart.open,
            Self::Empty => cart.items.is_empty(),
            Self::HasTea => cart.items.contains(&TEA),
            Self::OpenWithoutTea => cart.open && !cart.items.contains(&TEA),
        }
    }

    /// Moves a cart into the filter or out of it. Where it can, it changes only children.
    pub fn make(self, cart: &mut Cart, matching: bool) {
        match (self, matching) {
            (Self::Open, _) => cart.open = matching,
            (Self::Empty, true) => cart.items.clear(),
            (Self::Empty | Self::OpenWithoutTea, false) | (Self::HasTea, true) => _ = cart.items.insert(TEA),
            (Self::HasTea, false) => _ = cart.items.remove(&TEA),
            (Self::OpenWithoutTea, true) => (cart.open, _) = (true, cart.items.remove(&TEA)),
        }
    }
}

impl Cart {
    pub fn random(random: &mut fastrand::Rng, id: i64, filter: Filter) -> Self {
        let items = (0..3).filter(|_| random.bool()).collect();
        let mut cart = Self { id, version: 1, open: random.bool(), stamp: 0, items };
        filter.make(&mut cart, random.bool());
        cart
    }
}

pub trait Stored: Aggregate<Id = i64> {
    fn new(cart: &Cart) -> Self;
    fn cart(&self) -> Cart;
    fn specification(filter: Filter) -> Specification<Self>;
    fn assignments(open: bool, stamp: i32) -> [Assignment<Self>; 2];

    /// Gives the cart as it was read, and as a commit leaves it.
    fn edit(&mut self, edit: impl FnOnce(&mut Cart)) -> (Cart, Cart) {
        let (read, mut cart) = (self.cart(), self.cart());
        edit(&mut cart);
        *self = Self::new(&cart);
        (read, Cart { version: cart.version + 1, ..cart })
    }

    fn all(store: &Store) -> Carts {
        let read = store.read_only(|session| {
            let all = session.repository::<Self>().view_matching(&Specification::everything())?;
            Ok::<_, Error>(all.into_iter().map(Self::cart).map(|cart| (cart.id, cart)).collect())
        });
        read.unwrap()
    }

    /// Leaves these carts and no others.
    fn reset(store: &Store, carts: &Carts) {
        let reset = store.unit_of_work(|session| {
            session.bulk_remove(&Specification::<Self>::everything())?;
            session.repository::<Self>().add_all(carts.values().map(Self::new))
        });
        reset.unwrap();
    }
}

macro_rules! stored {
    ($(#[$options:meta])* $name:ident, $(#[$item_options:meta])* $item:ident, $(#[$open_options:meta])* open) => {
        #[derive(Aggregate, Serialize, Deserialize)]
        $(#[$options])*
        pub struct $name {
            #[uow(id)]
            id: i64,
            #[uow(version)]
            #[serde(skip)]
            version: u64,
            $(#[$open_options])*
            is_open: bool,
            stamp: i32,
            #[uow(children)]
            items: Vec<$item>,
        }

        #[derive(Entity, Serialize, Deserialize)]
        $(#[$item_options])*
        pub struct $item {
            #[uow(id)]
            sku: i32,
        }

        impl Stored for $name {
            fn new(cart: &Cart) -> Self {
                let items = cart.items.iter().map(|&sku| $item { sku }).collect();
                Self { id: cart.id, version: cart.version, is_open: cart.open, stamp: cart.stamp, items }
            }

            fn cart(&self) -> Cart {
                let items = self.items.iter().map(|item| item.sku).collect();
                Cart { id: self.id, version: self.version, open: self.is_open, stamp: self.stamp, items }
            }

            fn specification(filter: Filter) -> Specification<Self> {
                let (cart, tea) = (Self::fields(), $item::fields().sku().eq(TEA));
                match filter {
                    Filter::Open => cart.is_open().eq(true),
                    Filter::Empty => cart.items().is_empty(),
                    Filter::HasTea => cart.items().any(tea),
                    Filter::OpenWithoutTea => cart.is_open().eq(true).and(cart.items().none(tea)),
                }
            }

            fn assignments(open: bool, stamp: i32) -> [Assignment<Self>; 2] {
                [Self::fields().is_open().set(open), Self::fields().stamp().set(stamp)]
            }
        }
    };
}

stored! {
    #[uow(table = "carts")] Tables,
    #[uow(table = "items", parent = "cart_id")] Item,
    open
}

stored! {
    #[uow(table = "kept_carts", removed_flag = "removed")] Marked,
    #[uow(table = "kept_items", parent = "cart_id")] KeptItem,
    #[uow(index)] open
}

stored! {
    #[uow(table = "cart_documents", document)] Document,
    #[uow(table = "document_items", parent = "cart_id")] DocumentItem,
    #[uow(index)] open
}
