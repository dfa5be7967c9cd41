//! Events as an aggregate raises them, and the trait of aggregates that are made of theirs.

#[cfg(feature = "json")]
pub use self::with_serde::*;

/// One event, ready to be stored.
#[derive(Debug, Clone, PartialEq)]
pub struct Raised {
    pub(crate) name: String,
    pub(crate) json: String,
}

#[cfg(feature = "json")]
mod with_serde {
    use serde::Serialize;
    use serde::de::DeserializeOwned;

    use super::Raised;
    use crate::value::{Value, ValueError, json};

    /// An aggregate that can be built from its events, and so be stored as `#[uow(stream)]`.
    ///
    /// Its commands check their rules, then apply an event and push it to the `#[uow(events)]`
    /// field. `start` and `apply` must only follow the event: no clock, no randomness, no refusal.
    ///
    /// ```
    /// use serde::{Deserialize, Serialize};
    ///
    /// #[derive(Serialize, Deserialize)]
    /// enum Tick { Started { id: i64 }, Counted }
    ///
    /// #[derive(diesel_uow::Aggregate, Serialize, Deserialize)]
    /// #[uow(stream, table = "counters")]
    /// struct Counter {
    ///     #[uow(id)] id: i64,
    ///     count: u32,
    ///     #[uow(events)] #[serde(skip)] events: Vec<Tick>,
    /// }
    ///
    /// impl diesel_uow::EventSourced for Counter {
    ///     type Event = Tick;
    ///
    ///     fn start(event: &Tick) -> Option<Self> {
    ///         let Tick::Started { id } = *event else { return None };
    ///         Some(Self { id, count: 0, events: Vec::new() })
    ///     }
    ///
    ///     fn apply(&mut self, event: &Tick) {
    ///         self.count += u32::from(matches!(event, Tick::Counted));
    ///     }
    /// }
    /// ```
    #[diagnostic::on_unimplemented(
        message = "`{Self}` cannot apply its own events",
        note = "a `#[uow(stream)]` aggregate implements `diesel_uow::EventSourced`"
    )]
    pub trait EventSourced: Sized {
        /// What the `#[uow(events)]` field holds.
        type Event: Serialize + DeserializeOwned;

        /// The state after the first event, or `None` if no stream starts with such an event.
        fn start(event: &Self::Event) -> Option<Self>;

        /// Moves on to the state after a later event.
        fn apply(&mut self, event: &Self::Event);
    }

    pub fn raise<'a, E: Serialize + 'a>(
        events: impl IntoIterator<Item = &'a E>,
        raised: &mut Vec<Raised>,
    ) -> Result<(), ValueError> {
        events.into_iter().try_for_each(|event| {
            let json = json::to_text(event)?;
            raised.push(Raised { name: json::name_of(event, &json), json });
            Ok(())
        })
    }

    pub fn start<T: EventSourced>(event: &str) -> Result<T, ValueError> {
        T::start(&json::from_value(Value::Json(event.into()))?)
            .ok_or_else(|| ValueError::new("no stream starts with it"))
    }

    pub fn apply<T: EventSourced>(aggregate: &mut T, event: &str) -> Result<(), ValueError> {
        json::from_value(Value::Json(event.into())).map(|event| aggregate.apply(&event))
    }
}
