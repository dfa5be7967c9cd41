//! Splits the SQL text that a catalog keeps into tokens.

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Token {
    /// A keyword, a bare name or an operator.
    Word(String),
    Quoted(String),
    Text(String),
    Number(String),
}

impl Token {
    pub fn is(&self, word: &str) -> bool {
        matches!(self, Self::Word(own) if own.eq_ignore_ascii_case(word))
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Word(name) | Self::Quoted(name) => Some(name),
            _ => None,
        }
    }
}

pub(crate) fn split(sql: &str) -> Vec<Token> {
    let mut tokens: Vec<Token> = Vec::new();
    let mut rest = sql.trim_start();
    while let Some(first) = rest.chars().next() {
        let run = |belongs: fn(char) -> bool| rest.split_at(rest.find(|c| !belongs(c)).unwrap_or(rest.len()));
        let after = |end: &str| rest.split_once(end).map_or("", |(_, tail)| tail);
        // SQLite quotes names in brackets, and PostgreSQL writes arrays and their types in them.
        let opens_array = rest.starts_with("[]") || tokens.last().is_some_and(|last| last.is("array"));
        let (token, tail) = match first {
            _ if rest.starts_with("--") => (None, after("\n")),
            _ if rest.starts_with("/*") => (None, after("*/")),
            '\'' => quoted(rest, '\'', Token::Text),
            '"' | '`' => quoted(rest, first, Token::Quoted),
            '[' if !opens_array => quoted(rest, ']', Token::Quoted),
            _ => {
                let (text, tail) = match first {
                    '0'..='9' => run(|c| c.is_ascii_digit() || c == '.'),
                    _ if is_letter(first) => run(is_letter),
                    _ if is_operator(first) => run(is_operator),
                    _ => rest.split_at(first.len_utf8()),
                };
                (Some(if first.is_ascii_digit() { Token::Number } else { Token::Word }(text.to_owned())), tail)
            }
        };
        tokens.extend(token);
        rest = tail.trim_start();
    }
    tokens
}

fn is_letter(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '$')
}

fn is_operator(c: char) -> bool {
    "<>=!~:|&".contains(c)
}

/// The closing mark stands for itself when it is doubled.
fn quoted(text: &str, close: char, token: fn(String) -> Token) -> (Option<Token>, &str) {
    let mut content = String::new();
    let mut rest = &text[1..];
    while let Some((part, tail)) = rest.split_once(close) {
        content.push_str(part);
        let Some(tail) = tail.strip_prefix(close) else { return (Some(token(content)), tail) };
        content.push(close);
        rest = tail;
    }
    (None, "")
}

/// What is inside the first pair of parentheses, cut at its own commas, and what follows it.
pub(crate) fn list(tokens: &[Token]) -> (Vec<&[Token]>, &[Token]) {
    let (mut items, mut depth, mut start) = (Vec::new(), 0, 0);
    for (at, token) in tokens.iter().enumerate() {
        if depth == 1 && (token.is(",") || token.is(")")) {
            items.push(&tokens[start..at]);
            start = at + 1;
            if token.is(")") {
                return (items, &tokens[start..]);
            }
        } else if token.is("(") {
            start = if depth == 0 { at + 1 } else { start };
            depth += 1;
        } else if token.is(")") {
            depth -= 1;
        }
    }
    (items, &[])
}
