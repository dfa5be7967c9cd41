//! Schemas that were made for other programs, and that the mapping may not change.

mod null_tag;
mod read_only;
mod values_guard;
