//! From field names to column names. Constant, because `table = schema::orders` is checked with
//! the same rules at compile time.

/// The styles of `rename_all`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Case {
    Snake,
    ScreamingSnake,
    Kebab,
    Camel,
    Pascal,
    Lower,
    Upper,
}

impl Case {
    pub const fn or(own: Option<Self>, inherited: Self) -> Self {
        match own {
            Some(case) => case,
            None => inherited,
        }
    }

    const fn separator(self) -> &'static str {
        match self {
            Self::Snake | Self::ScreamingSnake => "_",
            Self::Kebab => "-",
            _ => "",
        }
    }
}

/// A short string that can be built in constant code. Far longer than any database's names.
#[derive(Clone, Copy)]
pub struct Name {
    bytes: [u8; 512],
    len: usize,
}

impl Name {
    pub const EMPTY: Self = Self { bytes: [0; 512], len: 0 };

    pub const fn as_str(&self) -> &str {
        match str::from_utf8(self.bytes.split_at(self.len).0) {
            Ok(text) => text,
            Err(_) => "",
        }
    }

    pub const fn and(self, text: &str) -> Self {
        self.and_words(text, Case::Snake)
    }

    /// The column of a field under this prefix.
    pub const fn column(self, field: &str, given: Option<&str>, case: Case) -> Self {
        match given {
            Some(name) => self.and(name),
            None => self.and_words(field, case),
        }
    }

    /// The prefix for the fields of an embedded value.
    pub const fn prefix(self, field: &str, given: Option<&str>, case: Case) -> Self {
        match given {
            Some(prefix) => self.and(prefix),
            None => self.and_words(field, case).and(case.separator()),
        }
    }

    /// The column that tells an enum's variants apart: that of the field itself, else `kind`.
    pub const fn tag(mut self, given: Option<&str>, case: Case) -> Self {
        if given.is_some() || self.len == 0 {
            return self.column("kind", given, case);
        }
        if matches!(self.bytes[self.len - 1], b'_' | b'-') {
            self.len -= 1;
        }
        self
    }

    const fn and_words(mut self, snake: &str, case: Case) -> Self {
        let mut starts_word = matches!(case, Case::Pascal) || self.len > 0;
        let mut rest = snake.as_bytes();
        while let [byte, tail @ ..] = rest {
            rest = tail;
            let byte = match (*byte, case) {
                (b'_', Case::Camel | Case::Pascal | Case::Lower | Case::Upper) => {
                    starts_word = true;
                    continue;
                }
                (b'_', Case::Kebab) => b'-',
                (byte, Case::ScreamingSnake | Case::Upper) => byte.to_ascii_uppercase(),
                (byte, Case::Camel | Case::Pascal) if starts_word => byte.to_ascii_uppercase(),
                (byte, _) => byte,
            };
            starts_word = false;
            if self.len < self.bytes.len() {
                self.bytes[self.len] = byte;
                self.len += 1;
            }
        }
        self
    }
}

pub const fn same(a: &str, b: &str) -> bool {
    let (mut a, mut b) = (a.as_bytes(), b.as_bytes());
    while let ([x, a_tail @ ..], [y, b_tail @ ..]) = (a, b) {
        if *x != *y {
            return false;
        }
        (a, b) = (a_tail, b_tail);
    }
    a.is_empty() && b.is_empty()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_and_a_field_join_in_every_style() {
        for (case, column, tag) in [
            (Case::Snake, "ship_to_post_code", "ship_to"),
            (Case::ScreamingSnake, "SHIP_TO_POST_CODE", "SHIP_TO"),
            (Case::Kebab, "ship-to-post-code", "ship-to"),
            (Case::Camel, "shipToPostCode", "shipTo"),
            (Case::Pascal, "ShipToPostCode", "ShipTo"),
            (Case::Lower, "shiptopostcode", "shipto"),
            (Case::Upper, "SHIPTOPOSTCODE", "SHIPTO"),
        ] {
            let prefix = Name::EMPTY.prefix("ship_to", None, case);
            assert_eq!(prefix.column("post_code", None, case).as_str(), column);
            assert_eq!(prefix.tag(None, case).as_str(), tag);
        }
    }
}
