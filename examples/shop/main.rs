//! A small shop, laid out as an application would be. It prints the diff and the SQL of each
//! commit. It runs on `DATABASE_URL`, or else on a temporary SQLite file.

mod adapters;
mod application;
mod domain;
mod schema;

use std::process::ExitCode;

use application::Shop;
use domain::{Address, Cents, ShopError};

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let url = std::env::var("DATABASE_URL").unwrap_or_else(|_| folder.path().join("shop.db").display().to_string());
    let shop = Shop::new(&adapters::open(&url)?, "harbour");

    println!("# Register a customer");
    let customer = shop.register("Corner Café")?;

    println!("\n# Place an order");
    let items = [("TEA-1", 2, Cents(450)), ("MUG-7", 1, Cents(1200)), ("TIN-3", 1, Cents(300))];
    let id = shop.place_order(customer, Address::new("1 Quay Street", "Bristol"), &items)?;

    println!("\n# Change one line and drop another");
    shop.edit_order(id, |order| order.change_quantity(2, 5).and_then(|()| order.drop_line(3)))?;

    println!("\n# Set a quantity to what it already is");
    shop.edit_order(id, |order| order.change_quantity(2, 5))?;

    println!("\n# Two writers change different lines: the second starts later, and commits first");
    let slower = shop.edit_order(id, |order| {
        shop.edit_order(id, |order| order.change_quantity(1, 3))?;
        order.change_quantity(2, 9)
    });
    match slower {
        Err(error @ ShopError::Outrun(_)) => println!("The first is refused, and stores nothing: {error}"),
        other => return Err(format!("expected a conflict, got {other:?}").into()),
    }

    println!("\n# Pay, which changes two aggregates in one transaction");
    shop.pay(id)?;
    let Cents(total) = shop.total(id)?;
    println!("\nThe order came to {}.{:02}.", total / 100, total % 100);
    Ok(())
}
