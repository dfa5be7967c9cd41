//! What a store has sent or would send, as text.

use std::fmt;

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
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Statements(Vec<(String, String)>);

impl Statements {
    /// How many statements there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The text of each statement, with placeholders and without values.
    pub fn sql(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.iter().map(|(sql, _)| sql.as_str())
    }

    pub(crate) fn push(&mut self, text: String, values: String) {
        self.0.push((text, values));
    }

    pub(crate) fn followed_by(mut self, others: Self) -> Self {
        self.0.extend(others.0);
        self
    }
}

impl fmt::Display for Statements {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (sql, values)) in self.0.iter().enumerate() {
            write!(f, "{}{sql}", if index > 0 { "\n" } else { "" })?;
            if !values.is_empty() {
                write!(f, " -- [{values}]")?;
            }
        }
        Ok(())
    }
}
