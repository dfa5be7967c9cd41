//! Schemas that were made for other programs, and that the mapping may not change.

mod values_guard;
