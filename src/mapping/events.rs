//! Events as an aggregate raises them, and the trait of aggregates that are made of theirs.

use std::any::{Any, TypeId, type_name};

#[cfg(feature = "json")]
pub use self::with_serde::*;

/// One event, ready to be stored.
#[derive(Debug, Clone, PartialEq)]
pub struct Raised {
    pub(crate) name: String,
    /// `None` for a local event, which is not stored.
    pub(crate) json: Option<String>,
    /// `None` if it is not for handlers.
    pub(crate) rust_type: Option<TypeId>,
}

pub fn raise_local<'a, E: 'static>(events: impl IntoIterator<Item = &'a E>, raised: &mut Vec<Raised>) {
    let path = type_name::<E>().split('<').next().unwrap_or_default();
    let name = path.rsplit("::").next().unwrap_or(path);
    raised.extend(events.into_iter().map(|_| Raised {
        name: name.to_owned(),
        json: None,
        rust_type: Some(TypeId::of::<E>()),
    }));
}

/// The events that one field held, as the values that they are.
pub struct Taken {
    collection: Box<dyn Any + Send>,
    nth: fn(&dyn Any, usize) -> Option<&dyn Any>,
    pub(crate) count: usize,
    pub(crate) rust_type: TypeId,
}

impl Taken {
    pub fn out_of<C: Default + Send + 'static, E: 'static>(field: &mut C) -> Self
    where
        for<'a> &'a C: IntoIterator<Item = &'a E>,
    {
        Self {
            count: (&*field).into_iter().count(),
            collection: Box::new(std::mem::take(field)),
            nth: |collection, nth| Some(collection.downcast_ref::<C>()?.into_iter().nth(nth)?),
            rust_type: TypeId::of::<E>(),
        }
    }

    pub(crate) fn get(&self, nth: usize) -> Option<&dyn Any> {
        (self.nth)(&*self.collection, nth)
    }
}

#[cfg(feature = "json")]
mod with_serde {
    use serde::Serialize;
    use serde::de::DeserializeOwned;
    use std::any::TypeId;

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

    pub fn raise<'a, E: Serialize + 'static>(
        events: impl IntoIterator<Item = &'a E>,
        raised: &mut Vec<Raised>,
    ) -> Result<(), ValueError> {
        events
            .into_iter()
            .try_for_each(|event| Raised::of(event, Some(TypeId::of::<E>())).map(|event| raised.push(event)))
    }

    impl Raised {
        pub(crate) fn of(event: &impl Serialize, rust_type: Option<TypeId>) -> Result<Self, ValueError> {
            let json = json::to_text(event)?;
            Ok(Self { name: json::name_of(event, &json), json: Some(json), rust_type })
        }
    }

    pub fn start<T: EventSourced>(event: &str) -> Result<T, ValueError> {
        T::start(&json::from_value(Value::Json(event.into()))?)
            .ok_or_else(|| ValueError::new("no stream starts with it"))
    }

    pub fn apply<T: EventSourced>(aggregate: &mut T, event: &str) -> Result<(), ValueError> {
        json::from_value(Value::Json(event.into())).map(|event| aggregate.apply(&event))
    }
}
