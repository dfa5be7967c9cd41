//! Reading one's own writes where replicas lag.

use std::fmt;
use std::str::FromStr;

use super::Store;
use crate::backend::LogPosition;
use crate::error::{Error, Result};
use crate::waiting::block_on;

/// A point in the primary's log. Its text can go to a client and come back, as in a cookie.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position(pub(super) LogPosition);

impl Store {
    /// The point after all that is committed now. It costs a round trip on PostgreSQL, and nothing
    /// on the stores that have no replicas.
    ///
    /// ```
    /// # include!("../doctest_fixture.rs");
    /// # fn main() -> Result<(), diesel_uow::Error> {
    /// # let (store, id) = shop()?;
    /// store.unit_of_work(|session| session.repository::<Order>().remove(&id))?;
    /// let cookie = store.position()?.to_string();
    ///
    /// assert!(!store.caught_up_to(cookie.parse()?).read_only(|session| session.repository::<Order>().contains(&id))?);
    /// # Ok(()) }
    /// ```
    pub fn position(&self) -> Result<Position> {
        block_on(self.backend.position()).map(Position)
    }

    /// This store, reading from a [replica](super::StoreBuilder::replica) only if that has come as
    /// far, and otherwise from the primary. It never waits.
    #[must_use]
    pub fn caught_up_to(&self, position: Position) -> Self {
        self.with(|options| options.transaction.position = position.0)
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (u128::from(self.0.failovers) << 64 | u128::from(self.0.offset)).fmt(f)
    }
}

impl FromStr for Position {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let position =
            |number: u128| Some(LogPosition { failovers: (number >> 64).try_into().ok()?, offset: number as u64 });
        text.parse()
            .ok()
            .and_then(position)
            .map(Self)
            .ok_or_else(|| Error::usage("this text is not that of a position"))
    }
}
