//! The application service. Each of its methods is one transaction.

use diesel_uow::{Session, Store};

use crate::domain::{self, Address, Cents, Customer, CustomerId, Customers, Order, OrderId, Orders, ShopError};

pub struct Shop {
    store: Store,
    branch: String,
}

impl Shop {
    pub fn new(store: &Store, branch: &str) -> Self {
        Self { store: store.for_tenant(branch), branch: branch.to_owned() }
    }

    pub fn register(&self, name: &str) -> Result<CustomerId, ShopError> {
        self.command(|_, customers| {
            let id = customers.next_identity()?;
            customers.add(Customer::new(id, name))?;
            Ok(id)
        })
    }

    pub fn place_order(
        &self,
        customer: CustomerId,
        ship_to: Address,
        items: &[(&str, i32, Cents)],
    ) -> Result<OrderId, ShopError> {
        self.command(|orders, _| {
            let id = orders.next_identity()?;
            let order = orders.add(Order::new(&self.branch, id, customer, ship_to))?;
            items.iter().try_for_each(|&(sku, quantity, price)| order.add_line(sku, quantity, price))?;
            Ok(order.id())
        })
    }

    pub fn edit_order(
        &self,
        id: OrderId,
        edit: impl FnOnce(&mut Order) -> Result<(), ShopError>,
    ) -> Result<(), ShopError> {
        self.command(|orders, _| edit(orders.of_id(id)?.ok_or(ShopError::NotFound("order"))?))
    }

    pub fn pay(&self, id: OrderId) -> Result<(), ShopError> {
        self.command(|orders, customers| domain::pay(id, orders, customers))
    }

    pub fn total(&self, id: OrderId) -> Result<Cents, ShopError> {
        self.store.read_only(|session| {
            session.repository::<Order>().view(&id)?.map(Order::total).ok_or(ShopError::NotFound("order"))
        })
    }

    fn command<T>(
        &self,
        work: impl FnOnce(&mut dyn Orders, &mut dyn Customers) -> Result<T, ShopError>,
    ) -> Result<T, ShopError> {
        self.store.unit_of_work(|session| {
            let (orders, customers) = session.repositories::<(Order, Customer)>();
            let value = work(orders, customers)?;
            print_pending(session)?;
            Ok(value)
        })
    }
}

fn print_pending(session: &mut Session) -> Result<(), ShopError> {
    println!("{}", session.changes()?);
    session.preview()?.to_string().lines().for_each(|statement| println!("    {statement}"));
    Ok(())
}
