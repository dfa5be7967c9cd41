//! Numbers in stored JSON that have more digits than a float holds.
//!
//! serde_json reads such a number as the nearest float. That is harmless until the JSON is written again.

use crate::value::decimal::{self, Decimal};

/// Those of one aggregate, in plain digits. Most aggregates have none.
#[derive(Debug, Clone, Default)]
pub(crate) struct LongNumbers(Vec<String>);

/// A number with fewer digits than this always comes back from a float.
const LONG: usize = 16;

/// No float is printed with more.
const FLOAT_DIGITS: usize = 17;

impl LongNumbers {
    pub fn may_be_in(bytes: &[u8]) -> bool {
        bytes.split(|byte| !byte.is_ascii_digit() && *byte != b'.').any(|run| run.len() >= LONG)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn note(&mut self, json: &str) {
        if Self::may_be_in(json.as_bytes()) {
            self.0.extend(numbers(json).filter(|text| !survives(text)).filter_map(decimal::parse));
        }
    }

    /// Whether the JSON has one of them only as the float that it was read as.
    pub fn are_rounded_in(&self, json: &str) -> bool {
        self.0.iter().any(|original| {
            let is_original =
                |text: &str| decimal::parse(text).is_some_and(|plain| decimal::compare(&plain, original).is_eq());
            let is_rounded = |text: &str| {
                text.contains(['.', 'e', 'E'])
                    && text.parse::<f64>() == original.parse()
                    && decimal::parse(text).is_some_and(|plain| significant_digits(&plain) <= FLOAT_DIGITS)
            };
            numbers(json).any(is_rounded) && !numbers(json).any(is_original)
        })
    }
}

/// Whether it is an integer of 64 bits, or a float as some tool prints it.
fn survives(text: &str) -> bool {
    let Some((plain, float)) = decimal::parse(text).zip(text.parse::<f64>().ok()) else { return true };
    let digits = significant_digits(&plain);
    let prints_as =
        |printed: String| decimal::parse(&printed).is_some_and(|back| decimal::compare(&back, &plain).is_eq());
    text.parse::<i64>().is_ok()
        || text.parse::<u64>().is_ok()
        || prints_as(format!("{float:e}"))
        || ((1..=FLOAT_DIGITS).contains(&digits) && prints_as(format!("{float:.*e}", digits - 1)))
}

fn significant_digits(plain: &str) -> usize {
    let Decimal { whole, fraction, .. } = Decimal::of(plain);
    [whole, fraction].concat().trim_matches('0').len()
}

/// The text of each number in valid JSON.
fn numbers(json: &str) -> impl Iterator<Item = &str> {
    let (mut in_string, mut is_escaped) = (false, false);
    let is_outside_a_number = move |c: char| {
        in_string ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        in_string || !matches!(c, '0'..='9' | '-' | '+' | '.' | 'e' | 'E')
    };
    json.split(is_outside_a_number).filter(|text| text.ends_with(|c: char| c.is_ascii_digit()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn loses(stored: &str, written: &str) -> bool {
        let mut long = LongNumbers::default();
        long.note(stored);
        long.are_rounded_in(written)
    }

    #[test]
    fn only_a_number_that_loses_digits_counts() {
        assert!(loses(r#"{"a": 123456789012345678901234}"#, r#"{"a":1.2345678901234568e23,"b":true}"#));
        assert!(loses(r#"["\\", -0.1000000000000000000001]"#, "[-0.1]"));
        for (stored, written) in [
            ("[123456789012345678901234]", "[123456789012345678901234,1]"),
            ("[123456789012345678901234]", "[1.5]"),
            ("[0.1000000000000000000001]", "[0.1000000000000000000002]"),
            (r#"["\"123456789012345678901234"]"#, "[1.2345678901234568e23]"),
            ("[0.10000000000000001, 18446744073709551615]", "[0.1,18446744073709551615]"),
            ("[1000000000000000000000000000000]", "[1e30]"),
        ] {
            assert!(!loses(stored, written), "{stored} as {written}");
        }
    }
}
