use diesel_uow::{Aggregate, Embedded, Entity};

diesel::table!(orders { id -> Integer, ship_to_street -> Text });
diesel::table!(lines (number) { number -> Integer, qty -> Integer });

#[derive(Embedded)]
struct Address {
    street: String,
    city: String,
}

#[derive(Aggregate)]
#[uow(table = orders)]
struct Order {
    #[uow(id)]
    id: i32,
    #[uow(embedded)]
    ship_to: Address,
    #[uow(column = "remark")]
    note: String,
}

#[derive(Entity)]
#[uow(table = lines, parent = "order_id")]
struct Line {
    #[uow(id)]
    number: i32,
    quantity: i32,
}

fn main() {}
