#[derive(diesel_uow::Aggregate)]
#[uow(table = "notes")]
struct Note {
    #[uow(id)]
    id: i64,
}

async fn remove(store: diesel_uow::AsyncStore) -> Result<(), diesel_uow::Error> {
    store.read_only(async |session| session.repository::<Note>().remove(&1).await).await
}

fn main() {}
