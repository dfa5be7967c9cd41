use diesel_uow::Aggregate;

struct Address;
struct Line;

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Order {
    #[uow(id)]
    id: i32,
    ship_to: Address,
    #[uow(embedded)]
    bill_to: Address,
    #[uow(children)]
    lines: Vec<Line>,
}

fn main() {}
