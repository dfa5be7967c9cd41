//! Reads the catalog, remembers how each aggregate type is bound to it, and creates what is missing.

pub(super) mod cache;
pub(super) mod catalog_row;
pub(super) mod creating;
pub(super) mod introspection;
pub(super) mod samples;
