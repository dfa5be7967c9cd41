use diesel_uow::{Aggregate, Embedded, Entity};

#[derive(Aggregate)]
#[uow(table = "orders", guard = "values", version = "revision")]
struct TwoGuards {
    #[uow(id)]
    id: i64,
}

#[derive(Entity)]
#[uow(table = "lines", parent = "order_id")]
struct NoRoomForNone {
    #[uow(id, generated)]
    id: i64,
}

#[derive(Aggregate)]
#[uow(table = "books")]
struct UnnamedSequence {
    #[uow(id, sequence, optimizer = "pooled")]
    id: i64,
}

#[derive(Embedded)]
enum TwoNulls {
    #[uow(null_tag)]
    Plain,
    #[uow(null_tag)]
    Special,
}

#[derive(Aggregate)]
#[uow(table = "orders")]
struct ManyThroughOnePointer {
    #[uow(id)]
    id: i64,
    #[uow(children, via = "tag_id", table = "tags", column = "word")]
    tags: Vec<String>,
}

#[derive(Entity)]
#[uow(table = "lines", parent = "order_id", parent_key = ["tenant", "number"])]
struct TooManyKeys {
    number: i32,
}

fn main() {}
