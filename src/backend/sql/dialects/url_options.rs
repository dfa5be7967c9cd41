//! The options of a URL that an async driver does not know, and that we carry out for it.

use percent_encoding::percent_decode_str;

/// The URL without these options, and the value of each. The last one counts, and an empty one does not.
pub(super) fn take<const N: usize>(url: &str, names: [&str; N]) -> (String, [Option<String>; N]) {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let ((address, options), mut values, mut others) =
        (url.split_once('?').unwrap_or((url, "")), [const { None }; N], Vec::new());
    for option in options.split('&').filter(|option| !option.is_empty()) {
        let (name, value) = option.split_once('=').unwrap_or((option, ""));
        match names.iter().position(|wanted| *wanted == decoded(name)) {
            Some(place) => values[place] = Some(decoded(value)).filter(|value| !value.is_empty()),
            None => others.push(option),
        }
    }
    (if others.is_empty() { address.to_owned() } else { format!("{address}?{}", others.join("&")) }, values)
}
