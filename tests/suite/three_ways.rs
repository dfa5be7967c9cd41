//! The same service and the same tests, over tables, a document and a stream.

#![allow(clippy::duplicate_mod, reason = "that is the point")]

macro_rules! ways {
    ($($way:ident)*) => {$(
        #[path = "three_ways"]
        mod $way {
            use crate::wallet::$way as way;
            mod service;
        }
    )*};
}

ways!(tables document stream);
