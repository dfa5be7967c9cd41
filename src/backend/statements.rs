//! What a store has sent or would send, as text.

use std::fmt;

use crate::change::AWAITS_HANDLERS;

/// SQL statements with their bound values, from [`Session::preview`](crate::Session::preview) or a
/// [`Recorder`](crate::testing::Recorder).
///
/// Its `Display` starts each statement on a line of its own, and is made for snapshot tests.
///
/// ```
/// # include!("../doctest_fixture.rs");
/// # fn main() -> Result<(), diesel_uow::Error> {
/// # let (store, id) = shop()?;
/// let mut session = store.begin()?;
/// session.repository::<Order>().of_id(&id)?.unwrap().status = Status::Paid;
///
/// assert_eq!(
///     session.preview()?.to_string(),
///     r#"UPDATE "orders" SET "status" = ?, "version" = ? WHERE "id" = ? AND "version" = ? -- ['paid', 2, 1, 1]"#
/// );
/// # Ok(()) }
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Statements {
    /// Each with its values.
    all: Vec<(String, String)>,
    pub(crate) awaits_handlers: bool,
}

impl Statements {
    /// How many statements there are.
    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// The text of each statement, with placeholders and without values.
    pub fn sql(&self) -> impl ExactSizeIterator<Item = &str> {
        self.all.iter().map(|(sql, _)| sql.as_str())
    }

    pub(crate) fn push(&mut self, text: String, values: String) {
        self.all.push((text, values));
    }

    pub(crate) fn followed_by(mut self, others: Self) -> Self {
        self.all.extend(others.all);
        self
    }
}

impl fmt::Display for Statements {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (sql, values)) in self.all.iter().enumerate() {
            write!(f, "{}{sql}", if index > 0 { "\n" } else { "" })?;
            if !values.is_empty() {
                write!(f, " -- [{values}]")?;
            }
        }
        if self.awaits_handlers {
            write!(f, "{}{AWAITS_HANDLERS}", if self.is_empty() { "" } else { "\n" })?;
        }
        Ok(())
    }
}

impl fmt::Debug for Statements {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Statements").field(&self.all).finish()
    }
}
