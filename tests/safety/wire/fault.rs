//! What can go wrong with a round trip, and the statements that make each server fail that way.

use crate::support::Cut;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    Cut(Cut),
    /// The server says that it ends the connection, and does.
    Farewell,
    /// An error of no kind that the library knows.
    Error,
    LockTimeout,
    StatementTimeout,
    Deadlock,
}

impl Fault {
    /// Neighbours differ in kind, since a short run gives them to neighbouring round trips.
    pub const ALL: [Self; 8] = [
        Self::Cut(Cut::Before),
        Self::LockTimeout,
        Self::Cut(Cut::After),
        Self::Error,
        Self::Cut(Cut::During),
        Self::Deadlock,
        Self::Farewell,
        Self::StatementTimeout,
    ];

    pub fn ends_the_connection(self) -> bool {
        matches!(self, Self::Cut(_) | Self::Farewell)
    }

    /// Each of these aborts the transaction, as any error there does.
    pub fn on_postgres(self) -> String {
        let raise = |state: &str, message: &str| format!("RAISE '{message}' USING ERRCODE = '{state}'");
        let body = match self {
            Self::Cut(_) => unreachable!("a cut needs no statement"),
            Self::Farewell => "PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(60)".to_owned(),
            Self::Error => raise("XX000", "cache lookup failed"),
            Self::LockTimeout => raise("55P03", "canceling statement due to lock timeout"),
            Self::StatementTimeout => raise("57014", "canceling statement due to statement timeout"),
            Self::Deadlock => raise("40P01", "deadlock detected"),
        };
        format!("DO $$ BEGIN {body}; END $$")
    }

    /// The transaction outlives an error there, but for a deadlock. `SHOW ERRORS` has each with its number.
    pub fn on_mariadb(self) -> String {
        let signal = |state: &str, number: u16, message: &str| {
            format!("SIGNAL SQLSTATE '{state}' SET MYSQL_ERRNO = {number}, MESSAGE_TEXT = '{message}'")
        };
        match self {
            Self::Cut(_) => unreachable!("a cut needs no statement"),
            Self::Farewell => "KILL CONNECTION_ID()".to_owned(),
            Self::Error => signal("HY000", 1105, "Unknown error"),
            Self::LockTimeout => signal("HY000", 1205, "Lock wait timeout exceeded; try restarting transaction"),
            Self::StatementTimeout => {
                signal("70100", 1969, "Query execution was interrupted (max_statement_time exceeded)")
            }
            Self::Deadlock => {
                let error = signal("40001", 1213, "Deadlock found when trying to get lock; try restarting transaction");
                format!("BEGIN NOT ATOMIC ROLLBACK; {error}; END")
            }
        }
    }
}
