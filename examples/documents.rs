//! A cart stored as one JSON value: changed, found by its fields, and read by a later program.

use diesel_uow::serde_json::Value;
use diesel_uow::{Aggregate, Dialect, Embedded, Error, Store};
use serde::{Deserialize, Serialize};

#[derive(Debug, Embedded, Serialize, Deserialize)]
struct Item {
    sku: String,
    quantity: u32,
}

#[derive(Debug, Aggregate, Serialize, Deserialize)]
#[uow(document, table = "carts")]
struct Cart {
    #[uow(id)]
    id: i64,
    #[uow(index)]
    customer: String,
    note: String,
    #[uow(children)]
    items: Vec<Item>,
}

/// The same aggregate a release later. One field has another name, and one is new.
mod later {
    use super::*;

    #[derive(Debug, Aggregate, Serialize, Deserialize)]
    #[uow(document, table = "carts", upgrades = [add_currency])]
    pub struct Cart {
        #[uow(id)]
        id: i64,
        #[uow(index)]
        customer: String,
        #[serde(alias = "note")]
        pub remark: String,
        currency: String,
        #[uow(children)]
        items: Vec<Item>,
    }

    fn add_currency(cart: &mut Value) {
        cart["currency"] = "EUR".into();
    }
}

fn cart(id: i64, customer: &str, sku: &str) -> Cart {
    Cart {
        id,
        customer: customer.to_owned(),
        note: String::new(),
        items: vec![Item { sku: sku.to_owned(), quantity: 1 }],
    }
}

fn main() -> Result<(), Error> {
    println!("# The table\n{}", Dialect::Sqlite.schema_of::<Cart>()?);
    let store = Store::open(":memory:")?;
    store.create_tables::<Cart>()?;
    store.unit_of_work(|session| {
        session.repository::<Cart>().add_all([cart(1, "ada", "TEA"), cart(2, "ada", "MUG"), cart(3, "bo", "TEA")])
    })?;

    println!("# Double the tea in the carts of one customer");
    store.unit_of_work(|session| {
        let with_tea = Cart::fields().items().any(Item::fields().sku().eq("TEA"));
        for cart in session.repository::<Cart>().matching(&Cart::fields().customer().eq("ada").and(with_tea))? {
            cart.items[0].quantity *= 2;
        }
        println!("{}\n{}", session.changes()?, session.preview()?);
        Ok::<_, Error>(())
    })?;

    println!("\n# A later program upgrades a cart as it reads it, and stores that with the next change");
    store.unit_of_work(|session| {
        println!("{:?}", session.repository::<later::Cart>().of_id(&1)?);
        println!("{}", session.changes()?);
        session
            .repository::<later::Cart>()
            .of_id(&1)?
            .into_iter()
            .for_each(|cart| cart.remark = "ring twice".to_owned());
        println!("{}", session.preview()?);
        Ok::<_, Error>(())
    })?;

    println!("\n# The earlier program now refuses that cart, and so cannot overwrite it");
    if let Err(error) = store.unit_of_work(|session| session.repository::<Cart>().of_id(&1).map(drop)) {
        println!("{error}");
    }
    Ok(())
}
