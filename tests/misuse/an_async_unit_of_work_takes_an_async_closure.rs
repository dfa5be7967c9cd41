#[derive(diesel_uow::Aggregate)]
#[uow(table = "notes")]
struct Note {
    #[uow(id)]
    id: i64,
}

async fn count(store: diesel_uow::AsyncStore) -> Result<u64, diesel_uow::Error> {
    store.unit_of_work(|session| async move { session.repository::<Note>().len().await }).await
}

fn main() {}
