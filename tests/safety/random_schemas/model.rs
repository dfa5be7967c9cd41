//! What the database should hold, as plain values that know nothing of the library.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

/// Siblings take their unique `slot` from so few values that a check can leave none to spare.
pub const SLOTS: i32 = 3;
pub const WORDS: [&str; 4] = ["ash", "elm", "oak", "yew"];
pub const NULL: &str = "NULL";
/// A cell of a root's row that no table has. It changes with the children, as the version must.
pub const CHILDREN: &str = "children";

pub type Row = BTreeMap<&'static str, String>;

/// How an order is keyed, and so how its children are linked.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Layout {
    IntegerId,
    TextId,
    TenantInLink,
    TenantOnRoot,
}

impl Layout {
    pub fn has_tenants(self) -> bool {
        matches!(self, Self::TenantInLink | Self::TenantOnRoot)
    }

    pub fn id(self, number: i32) -> String {
        if self == Self::TextId { format!("kö-{number}") } else { number.to_string() }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Owner {
    pub id: String,
    pub title: String,
    pub mentor: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Order {
    /// Empty in a layout without tenants.
    pub tenant: String,
    pub id: String,
    pub title: String,
    /// Unique in the table.
    pub code: Option<i32>,
    pub owner: Option<String>,
    pub items: Vec<Part>,
    pub tags: BTreeSet<String>,
}

/// An item of an order, or a parcel of an item. A parcel has no parts of its own.
#[derive(Debug, Clone, PartialEq)]
pub struct Part {
    pub id: i32,
    /// Unique among its siblings.
    pub slot: i32,
    /// Unique in the table.
    pub label: Option<String>,
    pub parts: Vec<Part>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct State {
    pub owners: Vec<Owner>,
    pub orders: Vec<Order>,
}

#[derive(Debug, Clone)]
pub enum Filter {
    Everything,
    TitleStartsWith(&'static str),
    CodeIs(i32),
    NoItems,
    ItemInSlot(i32),
    Tagged(&'static str),
    Not(Box<Filter>),
}

impl Filter {
    pub fn accepts(&self, order: &Order) -> bool {
        match self {
            Self::Everything => true,
            Self::TitleStartsWith(start) => order.title.starts_with(start),
            Self::CodeIs(code) => order.code == Some(*code),
            Self::NoItems => order.items.is_empty(),
            Self::ItemInSlot(slot) => order.items.iter().any(|item| item.slot == *slot),
            Self::Tagged(word) => order.tags.contains(*word),
            Self::Not(filter) => !filter.accepts(order),
        }
    }
}

/// Makes up values. No number is given twice, so a key that was removed never comes back.
#[derive(Clone)]
pub struct Values {
    pub rng: Rng,
    last: i32,
}

impl Values {
    pub fn new(rng: Rng) -> Self {
        Self { rng, last: 10 }
    }

    pub fn number(&mut self) -> i32 {
        self.last += 1;
        self.last
    }

    pub fn title(&mut self) -> String {
        format!("{}-{}", self.rng.char('a'..='b'), self.number())
    }

    pub fn code(&mut self) -> Option<i32> {
        (self.rng.u8(..4) > 0).then(|| self.number())
    }

    pub fn label(&mut self) -> Option<String> {
        self.code().map(|number| format!("l{number}"))
    }

    pub fn owner_among(&mut self, owners: &[Owner]) -> Option<String> {
        owners.get(self.rng.usize(..=owners.len())).map(|owner| owner.id.clone())
    }

    /// Siblings, numbered from 1 so that only their link tells them from their cousins.
    pub fn parts(&mut self, levels: u8) -> Vec<Part> {
        let count = if levels == 0 { 0 } else { self.rng.i32(0..=SLOTS + 2).min(SLOTS) };
        (0..count).map(|slot| Part { id: slot + 1, slot, label: self.label(), parts: self.parts(levels - 1) }).collect()
    }

    pub fn order(&mut self, tenant: &str, id: String, owners: &[Owner]) -> Order {
        let tags = WORDS.into_iter().filter(|_| self.rng.bool()).map(String::from).collect();
        let (title, code, owner) = (self.title(), self.code(), self.owner_among(owners));
        Order { tenant: tenant.into(), id, title, code, owner, items: self.parts(2), tags }
    }
}

impl State {
    pub fn random(layout: Layout, values: &mut Values) -> Self {
        let mut owners = Vec::new();
        for id in ["ada", "bö", "cy"] {
            owners.push(Owner { id: id.into(), title: values.title(), mentor: values.owner_among(&owners) });
        }
        let keys = match layout {
            Layout::IntegerId | Layout::TextId => [("", 1), ("", 2), ("", 3), ("", 4), ("", 5)],
            Layout::TenantInLink => [("acme", 1), ("acme", 2), ("acme", 3), ("ACME", 4), ("zenith", 1)],
            Layout::TenantOnRoot => [("acme", 1), ("acme", 2), ("acme", 3), ("ACME", 4), ("zenith", 5)],
        };
        let orders = keys.map(|(tenant, number)| values.order(tenant, layout.id(number), &owners)).into();
        Self { owners, orders }
    }

    /// The rows of a table. They may have cells that the layout has no column for.
    pub fn rows(&self, table: &str) -> Vec<Row> {
        let mut rows = Vec::new();
        let mut put = |name: &str, link: &[(&'static str, String)], cells: &[(&'static str, String)]| {
            if name == table {
                rows.push(link.iter().chain(cells).cloned().collect());
            }
        };
        let cells =
            |part: &Part| [("id", part.id.to_string()), ("slot", part.slot.to_string()), ("label", cell(&part.label))];
        for Owner { id, title, mentor } in &self.owners {
            put("owners", &[("id", id.clone())], &[("title", title.clone()), ("mentor", cell(mentor))]);
        }
        for Order { tenant, id, title, code, owner, items, tags } in &self.orders {
            let children = if table == "orders" { format!("{items:?} {tags:?}") } else { String::new() };
            let own = [("title", title.clone()), ("code", cell(code)), ("owner", cell(owner)), (CHILDREN, children)];
            put("orders", &[("tenant", tenant.clone()), ("id", id.clone())], &own);
            let link = [("tenant", tenant.clone()), ("order_id", id.clone())];
            tags.iter().for_each(|word| put("tags", &link, &[("word", word.clone())]));
            for item in items {
                put("items", &link, &cells(item));
                let link = [&link[..], &[("item_id", item.id.to_string())]].concat();
                item.parts.iter().for_each(|parcel| put("parcels", &link, &cells(parcel)));
            }
        }
        rows
    }
}

fn cell(value: &Option<impl ToString>) -> String {
    value.as_ref().map_or(NULL.into(), ToString::to_string)
}

/// Some cells of a row.
pub fn cells<'r>(row: &'r Row, columns: &[&'static str]) -> Vec<&'r str> {
    columns.iter().map(|&column| row[column].as_str()).collect()
}
