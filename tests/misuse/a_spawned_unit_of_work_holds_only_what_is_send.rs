#[derive(diesel_uow::Aggregate)]
#[uow(table = "notes")]
struct Note {
    #[uow(id)]
    id: i64,
}

fn spawn(store: diesel_uow::AsyncStore) {
    tokio::spawn(async move {
        let counting = store.unit_of_work(async |session| {
            let extra = std::rc::Rc::new(1);
            Ok::<_, diesel_uow::Error>(session.repository::<Note>().len().await? + *extra)
        });
        counting.await
    });
}

fn main() {}
