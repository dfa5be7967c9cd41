//! A schema for one seed: five plain tables with rows, which the drawn traits then change.

use diesel_uow::Isolation;
use fastrand::Rng;

use super::model::{Layout, Order, State, Values};
use super::table::{Action, Column, ForeignKey, Role, Table};
use super::traits::{Refusals, TRAITS};
use crate::support::Kind;

/// Stands in SQL for the name of the seed's schema or database, which is also that of its user.
pub const OWN_NAME: &str = "{name}";

#[derive(Clone)]
pub enum Statement {
    Succeeds(String),
    /// It is run for what it leaves behind.
    Fails(String),
}

/// A table that no mapping names.
pub struct SideTable {
    pub name: String,
    pub columns: Vec<Column>,
    pub effect: Effect,
}

/// How the intended changes may show in a side table.
pub enum Effect {
    None,
    /// It gains a row for each write, with the table, the event and the key.
    Log,
    /// It refers to a mapped table, by columns of the same names.
    Follows {
        target: &'static str,
        columns: Vec<&'static str>,
        on_delete: Action,
        on_update: Action,
    },
}

/// How the store reaches the database.
#[derive(Debug, Default)]
pub struct Access {
    pub limited_user: bool,
    pub applications_pool: bool,
    /// Statements for each connection of the application's pool.
    pub session_settings: Vec<&'static str>,
    /// PostgreSQL's settings, as `name=value`.
    pub url_settings: Vec<&'static str>,
    pub isolation: Option<Isolation>,
}

pub struct Schema {
    pub kind: Kind,
    /// PostgreSQL's major version.
    pub server_version: u32,
    pub layout: Layout,
    pub traits: Vec<&'static str>,
    pub refusals: Refusals,
    pub start: State,
    pub values: Values,
    /// Parents come first.
    pub tables: Vec<Table>,
    pub side_tables: Vec<SideTable>,
    pub before_tables: Vec<String>,
    pub after_rows: Vec<Statement>,
    pub clean_up: Vec<String>,
    pub access: Access,
    /// The id of orders that a policy hides from the user.
    pub hidden_id: Option<String>,
    /// Whether the tenant's column drops trailing spaces, so that it cannot hold every tenant.
    pub pads_tenants: bool,
    /// Whether a link differs from its parent's key in type or collation.
    pub mixed_links: bool,
}

impl Schema {
    /// `without` names traits to leave out. Each trait has its own random numbers, so that
    /// leaving one out, or adding a new one, does not change what the others draw.
    pub fn random(kind: Kind, server_version: u32, seed: u64, without: &[String]) -> Self {
        let mut rng = Rng::with_seed(seed);
        let layouts = [Layout::IntegerId, Layout::TextId, Layout::TenantInLink, Layout::TenantOnRoot];
        let (layout, benign) = (rng.choice(layouts).unwrap(), rng.u8(..5) < 2);
        let mut values = Values::new(rng.fork());
        let mut schema = Self {
            kind,
            server_version,
            layout,
            traits: Vec::new(),
            refusals: Refusals::None,
            start: State::random(layout, &mut values),
            values,
            tables: Vec::new(),
            side_tables: Vec::new(),
            before_tables: Vec::new(),
            after_rows: Vec::new(),
            clean_up: Vec::new(),
            access: Access::default(),
            hidden_id: None,
            pads_tenants: false,
            mixed_links: false,
        };
        schema.tables = schema.plain_tables();
        let base = rng.u64(..);
        for it in TRAITS.iter().filter(|it| !without.iter().any(|name| name == it.name)) {
            let mut rng =
                Rng::with_seed(it.name.bytes().fold(base, |sum, byte| Rng::with_seed(sum ^ u64::from(byte)).u64(..)));
            let wanted = !(benign && it.refusals >= Refusals::Any) && rng.u8(..100) < it.percent;
            if wanted && (it.apply)(&mut schema, &mut rng).is_some() {
                schema.traits.push(it.name);
                schema.refusals = schema.refusals.max(it.refusals);
            }
        }
        schema
    }

    fn plain_tables(&self) -> Vec<Table> {
        let text = self.text();
        let required = |name, sql_type| Column::new(name, sql_type, "NOT NULL", Role::Mapped);
        let optional = |name, sql_type| Column::new(name, sql_type, "", Role::Mapped);
        let version = Column::new("version", "BIGINT", "NOT NULL DEFAULT 1", Role::Version);
        let id = if self.layout == Layout::TextId { text } else { "BIGINT" };
        let tenant = |present: bool| Vec::from_iter(present.then(|| required("tenant", text)));
        let root_key = [tenant(self.layout.has_tenants()), vec![required("id", id)]].concat();
        let link = [tenant(self.layout == Layout::TenantInLink), vec![required("order_id", id)]].concat();
        let item_link = [link.clone(), vec![required("item_id", "INT")]].concat();
        let names = |columns: &[Column]| Vec::from_iter(columns.iter().map(|column| column.name));
        let table = |name, key: Vec<Column>, rest: &[Column]| Table::new(name, [&key, rest].concat(), names(&key));
        let refers = |columns, target, target_columns| ForeignKey {
            columns,
            target,
            target_columns,
            on_delete: Action::Refuse,
            not_valid: false,
        };
        let part = |name, link: &[Column], parent, parent_key| {
            let rest = [required("slot", "INT"), optional("label", text)];
            let mut table = table(name, [link, &[required("id", "INT")]].concat(), &rest);
            table.uniques = vec![[names(link), vec!["slot"]].concat(), vec!["label"]];
            table.foreign_keys.push(refers(names(link), parent, parent_key));
            table
        };

        let title = required("title", text);
        let rest = [title.clone(), optional("mentor", text), version.clone()];
        let mut owners = table("owners", vec![required("id", text)], &rest);
        owners.foreign_keys.push(refers(vec!["mentor"], "owners", vec!["id"]));
        let mut orders = table("orders", root_key, &[title, optional("code", "INT"), optional("owner", text), version]);
        orders.foreign_keys.push(refers(vec!["owner"], "owners", vec!["id"]));
        orders.uniques.push(vec!["code"]);
        let mut linked = orders.key.clone();
        if self.layout == Layout::TenantOnRoot {
            linked = vec!["id"];
            orders.uniques.push(linked.clone());
        }
        let items = part("items", &link, "orders", linked.clone());
        let parcels = part("parcels", &item_link, "items", items.key.clone());
        let mut tags = table("tags", [link.clone(), vec![required("word", text)]].concat(), &[]);
        tags.foreign_keys.push(refers(names(&link), "orders", linked));
        vec![owners, orders, items, parcels, tags]
    }

    /// The one of three things that goes with this database.
    pub fn pick<T>(&self, sqlite: T, postgres: T, mariadb: T) -> T {
        match self.kind {
            Kind::Postgres => postgres,
            Kind::Mariadb => mariadb,
            _ => sqlite,
        }
    }

    /// A type of text that compares as Rust does.
    pub fn text(&self) -> &'static str {
        self.pick("TEXT", "TEXT", "VARCHAR(40) COLLATE utf8mb4_nopad_bin")
    }

    pub fn table(&self, name: &str) -> &Table {
        self.tables.iter().find(|table| table.name == name).unwrap()
    }

    pub fn table_mut(&mut self, name: &str) -> &mut Table {
        self.tables.iter_mut().find(|table| table.name == name).unwrap()
    }

    /// Adds a statement to run once the tables have their rows.
    pub fn run(&mut self, sql: String) {
        self.after_rows.push(Statement::Succeeds(sql));
    }

    /// A name that nothing in the schema has yet, as long as a statement is added for each.
    pub fn new_name(&self, stem: &str) -> String {
        format!("{stem}_{}", self.after_rows.len())
    }

    pub fn drop_foreign_keys_to(&mut self, target: &str) {
        self.tables.iter_mut().for_each(|table| table.foreign_keys.retain(|key| key.target != target));
    }

    pub fn is_guarded_by_values(&self) -> bool {
        self.table("orders").column("version").is_none()
    }

    pub fn has_hidden_keys(&self) -> bool {
        self.traits.contains(&"hidden_keys")
    }

    pub fn on_removing_an_owner(&self) -> Action {
        self.table("orders").foreign_keys.first().map_or(Action::Refuse, |key| key.on_delete)
    }

    pub fn tenants(&self) -> &'static [&'static str] {
        if self.layout.has_tenants() { &["acme", "ACME", "acme ", "zenith"] } else { &[""] }
    }

    pub fn reaches(&self, tenant: &str, order: &Order) -> bool {
        order.tenant == tenant && self.hidden_id.as_ref() != Some(&order.id)
    }

    pub fn statements(&self) -> Vec<Statement> {
        let stored = |name: &str| self.tables.iter().find(|it| it.name == name).map_or(name.into(), Table::stored);
        let (create, late): (Vec<_>, Vec<_>) = self.tables.iter().map(|table| table.create(stored)).unzip();
        let rows = self.tables.iter().filter_map(|table| table.insert(&self.start.rows(table.name)));
        let early = self.before_tables.iter().cloned().chain(create.concat()).chain(rows).chain(late.concat());
        early.map(Statement::Succeeds).chain(self.after_rows.iter().cloned()).collect()
    }
}
