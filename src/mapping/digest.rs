//! The version of an aggregate that has no version column: a hash of all that was loaded.

use std::hash::Hasher;

use super::assemble::RowNumbers;
use super::tape::Writer;
use crate::value::Value;

/// It is never 0, and has 53 bits, so that JSON and JavaScript carry it exactly.
pub(crate) fn digest(tape: &[u8], numbers: &RowNumbers) -> u64 {
    // A list is written by its positions, so other numbers are a change even if they give the same order.
    let of_list = |(table, link, positions): (usize, &[Value<'static>], &[Value<'static>])| {
        let mut writer = Writer::default();
        [&[Value::integer(table)], link, positions].into_iter().flatten().for_each(|value| writer.push(value));
        hash(writer.tape())
    };
    // A row that is inserted again with the same values has another key for its children.
    let links = numbers.links().into_iter().flat_map(|links| &links.real);
    let links = links.map(|((table, declared), real)| (*table, &declared[..], real.as_deref().unwrap_or_default()));
    (numbers.all_positions().chain(links).map(of_list).fold(hash(tape), u64::wrapping_add) >> 11).max(1)
}

/// The same in every process.
#[allow(deprecated, reason = "it is the only hasher of the standard library whose results will not change")]
fn hash(bytes: &[u8]) -> u64 {
    let mut hasher = std::hash::SipHasher::new();
    hasher.write(bytes);
    hasher.finish()
}
