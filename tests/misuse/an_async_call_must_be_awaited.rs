#[derive(diesel_uow::Aggregate)]
#[uow(table = "notes")]
struct Note {
    #[uow(id)]
    id: i64,
}

async fn exists(store: diesel_uow::AsyncStore) -> Result<bool, diesel_uow::Error> {
    store.unit_of_work(async |session| Ok(session.repository::<Note>().of_id(&1)?.is_some())).await
}

fn main() {}
