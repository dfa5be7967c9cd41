//! One unit of work as its caller saw it, and the verdict on what the database holds afterwards.

use diesel_uow::{Error, Session, Store};

use super::proxy::Hit;
use super::steps::Step;
use crate::support::Db;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Caller {
    /// It returns the first error, unless that is of nested work.
    Careful,
    /// It goes on after every error, and commits.
    Careless,
}

/// What became of the steps of a unit of work, or of nested work.
#[derive(Debug, Default)]
pub struct Record {
    /// Those that gave `Ok`, unless they were in nested work that did not.
    pub done: Vec<Step>,
    /// The errors that must have finished the session.
    pub swallowed: Vec<String>,
    /// Whether an error was dropped inside the closure of `session.diesel`.
    pub hid_an_error: bool,
    pub failed_nested: usize,
    reached_the_commit: bool,
}

impl Record {
    fn take(&mut self, steps: &[Step], caller: Caller, session: &mut Session, db: &Db) -> Result<(), Error> {
        for &step in steps {
            if let Step::Nested(steps) = step {
                let mut inner = Self::default();
                if session.nested(|session| inner.take(steps, caller, session, db)).is_ok() {
                    self.done.extend(inner.done);
                    self.swallowed.extend(inner.swallowed);
                    self.hid_an_error |= inner.hid_an_error;
                    self.failed_nested += inner.failed_nested;
                } else {
                    self.failed_nested += 1;
                }
                continue;
            }
            match step.take(session, db) {
                Ok(true) => self.done.push(step),
                Ok(false) => self.hid_an_error = true,
                Err(error) if caller == Caller::Careful => return Err(error),
                Err(error) => self.swallowed.push(format!("{step:?}: {error}")),
            }
        }
        Ok(())
    }
}

pub struct Trial {
    pub outcome: Result<(), Error>,
    pub record: Record,
}

/// What a trial is held against.
pub struct Rules<'a> {
    pub before: &'a [String],
    pub audited: bool,
    /// The manual says that MariaDB on an application's pool does not.
    pub sees_hidden_errors: bool,
    /// An error from MariaDB's `COMMIT` does not prove a rollback: other nodes of a cluster may have the work.
    pub may_doubt_a_failed_commit: bool,
}

impl Trial {
    pub fn run(store: &Store, steps: &[Step], caller: Caller, db: &Db) -> Self {
        let mut record = Record::default();
        let outcome = store.unit_of_work(|session| {
            record.take(steps, caller, session, db).inspect(|()| record.reached_the_commit = true)
        });
        Self { outcome, record }
    }

    /// The promise that was broken, if any.
    pub fn breach(&self, hit: Option<&Hit>, after: &[String], rules: &Rules<'_>) -> Option<String> {
        let all = self.everything(rules);
        let differs = |expected: &[String]| {
            let missing = Vec::from_iter(expected.iter().filter(|line| !after.contains(line)));
            let extra = Vec::from_iter(after.iter().filter(|line| !expected.contains(line)));
            (after != expected).then(|| format!("the tables lack {missing:?} and have {extra:?} too many"))
        };
        let breach = match &self.outcome {
            Ok(()) => differs(&all).or_else(|| {
                let Record { swallowed, hid_an_error, .. } = &self.record;
                let went_on = !swallowed.is_empty() || (*hid_an_error && rules.sees_hidden_errors);
                went_on.then(|| format!("an error was swallowed: {swallowed:?}"))
            }),
            Err(Error::OutcomeUnknown { .. }) => {
                let leaves_doubt = |hit: &Hit| hit.fault.ends_the_connection() || rules.may_doubt_a_failed_commit;
                if hit.is_some_and(|hit| hit.commits && leaves_doubt(hit)) && self.record.reached_the_commit {
                    differs(rules.before).and(differs(&all))
                } else {
                    Some("no committing statement was left in doubt".to_owned())
                }
            }
            Err(_) => differs(rules.before),
        };
        breach.map(|breach| format!("{}, but {breach}", self.summary()))
    }

    pub fn summary(&self) -> String {
        self.outcome.as_ref().map_or_else(|error| format!("\"{error}\""), |()| "Ok".to_owned())
    }

    fn everything(&self, rules: &Rules<'_>) -> Vec<String> {
        let mut lines = rules.before.to_vec();
        for (lost, gained) in self.record.done.iter().map(|step| step.effect()) {
            lines.retain(|line| !lost.contains(&line.as_str()));
            let gained = gained.iter().filter(|line| rules.audited || !line.starts_with("uow_audit"));
            lines.extend(gained.map(|&line| line.to_owned()));
        }
        lines.sort();
        lines
    }
}
