#[derive(diesel_uow::Aggregate)]
#[uow(table = "notes")]
struct Note {
    #[uow(id)]
    id: i64,
}

async fn count(store: diesel_uow::AsyncRetrying) -> Result<u64, diesel_uow::Error> {
    let mut attempts = 0;
    let counting = store.unit_of_work(async move |session| {
        attempts += 1;
        session.repository::<Note>().len().await
    });
    counting.await
}

fn main() {}
