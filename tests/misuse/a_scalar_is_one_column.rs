use diesel_uow::Scalar;

#[derive(Scalar)]
struct Point(i32, i32);

#[derive(Scalar)]
enum Discount {
    None,
    Percent(u8),
}

#[derive(Scalar)]
enum Status {
    Open,
    #[uow(rename = "open")]
    Reopened,
}

fn main() {}
