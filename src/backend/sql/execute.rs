//! Carries out a session's loads, queries, locks and commits.

pub(super) mod bulk;
pub(super) mod database;
pub(super) mod errors;
pub(super) mod identities;
pub(super) mod loader;
pub(super) mod locks;
pub(super) mod proof;
pub(super) mod queries;
#[cfg(feature = "json")]
pub(super) mod referrers;
pub(super) mod sampling;
mod sequences;
pub(super) mod text_forms;
pub(super) mod transaction;
mod whole_locks;
