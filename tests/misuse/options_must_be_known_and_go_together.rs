use diesel_uow::Embedded;

#[derive(Embedded)]
struct Misspelt {
    #[uow(colunm = "remark")]
    note: String,
}

#[derive(Embedded)]
struct Unquoted {
    #[uow(column = remark)]
    note: String,
}

#[derive(Embedded)]
struct Contradictory {
    #[uow(skip, column = "remark")]
    note: String,
}

#[derive(Embedded)]
struct Incomplete {
    #[uow(prefix = "to_")]
    address: String,
}

#[derive(Embedded)]
#[uow(rename_all = "Title Case")]
struct UnknownCase {
    note: String,
}

fn main() {}
