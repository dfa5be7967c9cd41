//! A unit of work that runs only once. It first inserts its key, so that a racing repeat waits for its outcome.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::handlers::Handled;
use super::{AsyncSession, SessionOptions, Setback};
use crate::change::{Change, ChangeSet, RowChange};
use crate::error::{EndedWhileLent, Error, Result};
use crate::mapping::Key;
use crate::mapping::assemble::Stored;
use crate::storage::library::{Row, once as column};
use crate::value::{Value, ValueError, json};

/// As much as every database takes in a key.
const LONGEST: usize = 255;

/// The tenant and the key, as they are stored.
pub(crate) fn key_of(options: &SessionOptions, key: &str) -> Result<Key> {
    let tenant = options.tenancy.only().map(Value::normal);
    let fits = |text: &str| (1..=LONGEST).contains(&text.chars().count()) && !text.contains('\0');
    if !fits(key) || !tenant.as_deref().is_none_or(fits) {
        return Err(Error::usage(format!(
            "the key and the tenant of `once` need 1 to {LONGEST} characters, none of them NUL"
        )));
    }
    Ok([Value::text(tenant.unwrap_or_default()), Value::text(key)].into_iter().collect())
}

fn row(key: &Key, result: Value<'static>, time: Value<'static>) -> Vec<Value<'static>> {
    vec![key[1].clone(), result, time, key[0].clone()]
}

fn result_error(key: &Key, error: ValueError) -> Error {
    column::shape().value_error(0, column::RESULT, Some(key), error)
}

pub(crate) fn read<T: DeserializeOwned>(key: &Key, result: &str) -> Result<T> {
    json::from_value(Value::Json(result.into())).map_err(|error| {
        result_error(key, ValueError::new(format!("it is no {}: {}", std::any::type_name::<T>(), error.0)))
    })
}

fn result_in(stored: &Stored) -> Result<String> {
    let result =
        Row::new(column::shape(), stored).read(column::RESULT, |result| Ok(result.as_json().map(str::to_owned)))?;
    let cause = || Error::usage(format!("the first unit of work with the key {} has left no result", stored.key));
    result.ok_or_else(|| Error::OutcomeUnknown { source: EndedWhileLent(cause()).into() })
}

impl AsyncSession {
    /// The first result for the key, as JSON. If there is one, or an error, the session is over.
    pub(crate) async fn first_result(&mut self, key: &Key) -> Result<Option<String>> {
        let (context, shape) = (&self.repositories.context, column::shape());
        let found = context.read(async |transaction| transaction.load(shape, std::slice::from_ref(key)).await).await;
        let result = found.and_then(|found| found.iter().find(|stored| stored.key == *key).map(result_in).transpose());
        if !matches!(result, Ok(None)) {
            context.end().await;
        }
        result
    }

    /// To be called before the work. On an error, the session is over.
    pub(crate) async fn claim(&mut self, key: &Key) -> Result<()> {
        let context = &self.repositories.context;
        let insert = Change::insert(column::shape(), row(key, Value::Null, Value::Timestamp(context.options.now())), 1);
        let changes = ChangeSet { records: vec![insert], ..ChangeSet::default() };
        let claimed = async {
            context.begin().await?;
            context.write(async |transaction| transaction.flush(&changes).await).await
        }
        .await;
        if claimed.is_err() {
            context.end().await;
        }
        claimed
    }

    /// As `run`, for a session that has claimed the key.
    pub(crate) async fn run_claimed<S: Handled, T: Serialize + DeserializeOwned, E: From<Error>>(
        session: S,
        key: Key,
        work: impl AsyncFnOnce(&mut S) -> Result<T, E>,
    ) -> (Result<T, E>, Setback) {
        Self::run_and(session, work, |session, value| session.note_result(&key, value)).await
    }

    fn note_result<T: Serialize + DeserializeOwned>(&mut self, key: &Key, value: &T) -> Result<()> {
        let result = json::to_text(value).map_err(|error| result_error(key, error))?;
        // Otherwise only the repeat would find out.
        if json::count_somes(&read::<T>(key, &result)?) < json::count_somes(value) {
            let reason = "a Some in it, such as Some(()), would read back as None. Use a bool or an enum";
            return Err(result_error(key, ValueError::new(reason)));
        }
        let time = Value::Timestamp(self.repositories.context.options.now());
        let [before, after] = [Value::Null, Value::Json(result.into())]
            .map(|result| Some([row(key, result, time.clone()), vec![Value::Int(1)]].concat()));
        // It sets no indexed column. At serializable, PostgreSQL would see that as a clash with other keys.
        let update = RowChange::of_root(before, after, vec![column::RESULT]);
        self.result = Some(Box::new(Change::of_row(column::shape(), Some(1), 1, update)));
        Ok(())
    }
}
