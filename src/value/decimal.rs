//! Exact decimals as text, so that the core needs no decimal crate: parsing, comparing, measuring.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

/// The widest number that any supported database holds has 131,072 digits before the point.
pub(crate) const MAX_EXPONENT: u64 = 131_072;

/// A decimal without leading or trailing zeros.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Decimal<'a> {
    pub negative: bool,
    pub whole: &'a str,
    pub fraction: &'a str,
}

impl<'a> Decimal<'a> {
    /// Takes the text of a `Value::Decimal` apart.
    pub fn of(plain: &'a str) -> Self {
        let digits = plain.trim_start_matches('-');
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        let zero = whole.is_empty() && fraction.is_empty();
        Self { negative: plain.starts_with('-') && !zero, whole, fraction }
    }

    pub fn to_integer<N: FromStr>(self) -> Option<N> {
        self.fraction.is_empty().then(|| self.to_string().parse().ok())?
    }

    /// The text with at least `scale` digits after the point.
    pub fn padded(self, scale: usize) -> String {
        let point = if self.fraction.is_empty() && scale > 0 { "." } else { "" };
        format!("{self}{point}{}", "0".repeat(scale.saturating_sub(self.fraction.len())))
    }
}

impl fmt::Display for Decimal<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.negative { "-" } else { "" };
        let whole = if self.whole.is_empty() { "0" } else { self.whole };
        let point = if self.fraction.is_empty() { "" } else { "." };
        write!(f, "{sign}{whole}{point}{}", self.fraction)
    }
}

pub(crate) fn compare(a: &str, b: &str) -> Ordering {
    let (a, b) = (Decimal::of(a), Decimal::of(b));
    let magnitude = (a.whole.len(), a.whole, a.fraction).cmp(&(b.whole.len(), b.whole, b.fraction));
    b.negative.cmp(&a.negative).then(if a.negative { magnitude.reverse() } else { magnitude })
}

/// Text that sorts as the number does.
pub(crate) fn sortable(plain: &str) -> String {
    let Decimal { negative, whole, fraction } = Decimal::of(plain);
    let digits = format!("{:07}{whole}{fraction}", whole.len());
    if negative {
        format!("-{}~", digits.bytes().map(|digit| char::from(b'0' + (b'9' - digit))).collect::<String>())
    } else {
        digits
    }
}

/// An exact sum of decimals of any size: one signed count for each decimal place.
#[derive(Debug, Default)]
pub(crate) struct Sum {
    /// From the units up.
    whole: Vec<i64>,
    /// From the tenths down.
    fraction: Vec<i64>,
}

impl Sum {
    pub fn add(&mut self, plain: &str) {
        fn count(places: &mut Vec<i64>, digits: impl ExactSizeIterator<Item = u8>, sign: i64) {
            places.resize(places.len().max(digits.len()), 0);
            places.iter_mut().zip(digits).for_each(|(place, digit)| *place += sign * i64::from(digit - b'0'));
        }
        let (sign, digits) = plain.strip_prefix('-').map_or((1, plain), |digits| (-1, digits));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        count(&mut self.whole, whole.bytes().rev(), sign);
        count(&mut self.fraction, fraction.bytes(), sign);
    }

    pub fn total(&self) -> String {
        // The digits from the last place up. `None` if the sum, times the sign, is negative.
        let digits = |sign: i64| {
            let mut carry = 0;
            let places = self.fraction.iter().rev().chain(&self.whole).chain(&[0; 20]).map(|count| {
                let sum = sign * count + carry;
                carry = sum.div_euclid(10);
                char::from(b'0' + sum.rem_euclid(10) as u8)
            });
            Some(places.collect::<Vec<_>>()).filter(|_| carry == 0)
        };
        let (sign, mut digits) = digits(1).map_or_else(|| ("-", digits(-1).unwrap_or_default()), |digits| ("", digits));
        digits.insert(self.fraction.len(), '.');
        Decimal::of(&format!("{sign}{}", digits.into_iter().rev().collect::<String>())).padded(self.fraction.len())
    }
}

/// Reads a number as any tool may have written it, exponent included, and gives its plain form.
pub(crate) fn parse(text: &str) -> Option<String> {
    let text = text.trim();
    let (mantissa, exponent) = match text.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i64>().ok()?),
        None => (text, 0),
    };
    let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.bytes().all(|b| b.is_ascii_digit()) || exponent.unsigned_abs() > MAX_EXPONENT {
        return None;
    }
    let sign = if mantissa.starts_with('-') { "-" } else { "" };
    Some(match usize::try_from(whole.len() as i64 + exponent) {
        Ok(0) | Err(_) => {
            let zeros = exponent.unsigned_abs() as usize - whole.len();
            format!("{sign}0.{}{digits}", "0".repeat(zeros))
        }
        Ok(point) if point >= digits.len() => format!("{sign}{digits}{}", "0".repeat(point - digits.len())),
        Ok(point) => format!("{sign}{}.{}", &digits[..point], &digits[point..]),
    })
}

/// The decimal that a float stands for.
///
/// Money that other tools added up in floats is off in the last bits (0.1 + 0.2). Where rounding
/// to the 15 digits that a float is good for leaves a short number, that number was meant.
pub(crate) fn from_float(number: f64) -> Option<String> {
    let rounded = format!("{number:.14e}");
    let is_short = rounded.split_once('e')?.0.ends_with("000");
    let plain = parse(&if is_short { rounded } else { format!("{number:e}") })?;
    Some(Decimal::of(&plain).to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_compare_as_numbers() {
        let ascending = ["-100", "-9.5", "-9.45", "-0.01", "0", "0.001", "0.01", "9.9", "10", "10.01"];
        for (i, a) in ascending.iter().enumerate() {
            for (j, b) in ascending.iter().enumerate() {
                assert_eq!(compare(a, b), i.cmp(&j), "{a} against {b}");
                assert_eq!(sortable(a).cmp(&sortable(b)), i.cmp(&j), "{a} against {b} as text");
            }
        }
    }

    #[test]
    fn sums_are_exact() {
        let total = |numbers: &[&str]| {
            let mut sum = Sum::default();
            numbers.iter().for_each(|number| sum.add(number));
            sum.total()
        };
        assert_eq!(
            [total(&[]), total(&["0.10", "0.2"]), total(&["1", "-1.005"]), total(&["-5", "5"])],
            ["0", "0.30", "-0.005", "0"]
        );
        assert_eq!(total(&["99999999999999999999999999.9", "0.1"]), "100000000000000000000000000.0");
    }

    #[test]
    fn other_spellings_are_made_plain() {
        for (text, plain) in [("+1.50", "1.50"), (".5", "0.5"), ("1.5E3", "1500"), ("-12e-4", "-0.0012"), ("5.", "5")] {
            assert_eq!(parse(text).as_deref(), Some(plain));
        }
        for text in ["", "-", ".", "1,5", "1.2.3", "NaN", "1e", "1e999999999", "--1", "١"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }

    #[test]
    fn float_noise_is_dropped_and_real_digits_are_kept() {
        assert_eq!(from_float(0.1 + 0.2).as_deref(), Some("0.3"));
        assert_eq!(from_float(0.1234567890123456).as_deref(), Some("0.1234567890123456"));
        assert_eq!(from_float(f64::INFINITY), None);
    }
}
