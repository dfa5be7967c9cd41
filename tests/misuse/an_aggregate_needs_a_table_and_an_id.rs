use diesel_uow::Aggregate;

#[derive(Aggregate)]
struct NoTable {
    #[uow(id)]
    id: i32,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
struct NoId {
    id: i32,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
struct OptionalId {
    #[uow(id)]
    id: Option<i32>,
}

#[derive(Aggregate)]
#[uow(table = "payments")]
enum Payment {
    Card {
        #[uow(id)]
        id: i32,
    },
    Cash,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
struct Generic<T> {
    #[uow(id)]
    id: T,
}

fn main() {}
