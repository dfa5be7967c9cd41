//! The options of a URL that an async driver does not know, and that we carry out for it.

use percent_encoding::percent_decode_str;

/// The URL without these options, and the value of each. The last one counts.
pub(super) fn take<const N: usize>(url: &str, names: [&str; N]) -> (String, [Option<String>; N]) {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let ((address, options), mut values, mut others) = (split(url), [const { None }; N], Vec::new());
    for option in options.split('&').filter(|option| !option.is_empty()) {
        let (name, value) = option.split_once('=').unwrap_or((option, ""));
        match names.iter().position(|wanted| *wanted == decoded(name)) {
            Some(place) => values[place] = Some(decoded(value)),
            None => others.push(option),
        }
    }
    (if others.is_empty() { address.to_owned() } else { format!("{address}?{}", others.join("&")) }, values)
}

/// An empty value for a file counts as none. An empty mode does not, since it may be a variable that was never set.
pub(super) fn file(value: Option<String>) -> Option<String> {
    value.filter(|value| !value.is_empty())
}

/// The address and the options. As for libpq, a `?` in the password does not start the options.
fn split(url: &str) -> (&str, &str) {
    let authority = url.find("://").map_or(0, |at| at + 3);
    let end_of_user = url[authority..].find(['@', '/']).map(|at| authority + at);
    let host = end_of_user.filter(|&at| url[at..].starts_with('@')).unwrap_or(authority);
    url[host..].find('?').map_or((url, ""), |at| (&url[..host + at], &url[host + at + 1..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_options_start_after_the_password() {
        for address in
            ["postgres://ada:what?now@host/shop", "postgres://host/shop", "postgres://host", "postgres://a@host"]
        {
            let taken = take(&format!("{address}?sslmode=require&host=/run"), ["sslmode"]);
            assert_eq!(taken, (format!("{address}?host=/run"), [Some("require".to_owned())]));
        }
    }
}
