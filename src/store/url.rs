//! Which database a URL means, and how to speak of it without its password.
//!
//! The URLs that end up in errors are the malformed ones, so no URL parser is trusted to find the
//! password. All from the first colon of the user's part to the last `@` is taken for it.

use crate::backend::Dialect;

pub(super) struct Url<'a>(pub &'a str);

const FORMS: &str = "expected postgres://…, mariadb://…, the path of an SQLite file, or :memory:";

impl Url<'_> {
    /// The database, and the URL as its driver takes it.
    pub fn target(&self) -> Result<(Dialect, String), String> {
        let url = self.0.trim();
        let (scheme, rest) = url.split_once(':').unwrap_or_default();
        let server = match scheme.to_lowercase().as_str() {
            "postgres" | "postgresql" => (Dialect::Postgres, "postgres"),
            "mariadb" | "mysql" => (Dialect::Mariadb, "mariadb"),
            "sqlite" => return sqlite(&format!("file:{}", rest.strip_prefix("//").unwrap_or(rest))),
            "file" => return sqlite(url),
            _ if rest.starts_with("//") => return Err(format!("the scheme is unknown; {FORMS}")),
            // A mistyped URL must not become the name of a new file.
            _ if url.is_empty()
                || rest.contains('@')
                || self.is_keywords()
                || ["postgres//", "postgresql//", "mariadb//", "mysql//"]
                    .iter()
                    .any(|start| url.starts_with(start)) =>
            {
                return Err(format!("this is no database URL; {FORMS}"));
            }
            _ => return sqlite(url),
        };
        if rest.starts_with("//") {
            Ok((server.0, format!("{}:{rest}", server.1)))
        } else {
            Err(format!("the scheme must be followed by ://; {FORMS}"))
        }
    }

    /// libpq's other form: `host=… password=…`.
    fn is_keywords(&self) -> bool {
        !self.0.contains("://")
            && ["host=", "dbname=", "password="].iter().any(|keyword| self.0.to_lowercase().contains(keyword))
    }

    /// What comes before the password, the password, and what comes after it.
    fn around_password(&self) -> Option<(&str, &str, &str)> {
        let (credentials, after) = self.0.rsplit_once('@')?;
        let user = credentials.find("://").map_or(0, |at| at + 3);
        let colon = user + credentials[user..].find(':')?;
        Some((&credentials[..colon], &credentials[colon + 1..], after))
    }

    pub fn shown(&self) -> String {
        if self.is_keywords() {
            return "a connection string of keywords".to_owned();
        }
        let without_options = |url: &str| url.split('?').next().unwrap_or_default().to_owned();
        match self.around_password() {
            // The `@` may belong to a password among the options.
            Some(_) | None
                if self.0.to_lowercase().contains("password=")
                    && self.0.split_once('?').is_some_and(|(_, options)| options.contains('@')) =>
            {
                format!("{}://…", self.0.split(':').next().unwrap_or_default())
            }
            Some((before, _, after)) => format!("{before}:***@{}", without_options(after)),
            None if self.0.is_empty() => "an empty URL".to_owned(),
            None => match self.without_host() {
                Some((before, _)) => format!("{before}:***"),
                None => without_options(self.0),
            },
        }
    }

    /// `scheme://user:password` with the host forgotten: what is before and after the colon.
    fn without_host(&self) -> Option<(&str, &str)> {
        let start = self.0.find("://").filter(|_| !self.0.starts_with("sqlite") && !self.0.starts_with("file"))? + 3;
        let (host, after) = self.0[start..].split_once(':').filter(|(host, _)| !host.contains(['[', '/', '?']))?;
        let is_port = after.split(['/', '?', ',']).next().is_some_and(|port| port.parse::<u16>().is_ok());
        (!is_port).then(|| (&self.0[..start + host.len()], after))
    }

    /// A driver's message without the password, or any piece that the driver may have cut from it.
    pub fn scrub(&self, message: &str) -> String {
        let in_options = self.0.split_once("password=").map(|(_, password)| password);
        let in_front = self
            .around_password()
            .map(|(_, password, _)| password)
            .or(self.without_host().map(|(_, password)| password));
        let mut message = message.split_whitespace().collect::<Vec<_>>().join(" ");
        for password in in_front.into_iter().chain(in_options).filter(|password| !password.is_empty()) {
            if password.contains(['@', '/', '?', '#', '%', ' ', '&', '[', ']'])
                && !message.contains("connection to server at")
                && !message.contains("Access denied")
            {
                // The driver has cut the URL in other places than we would. It quotes what it found.
                let cause = message.split(['"', '\'', '`']).next().unwrap_or_default().trim_end_matches([' ', ':']);
                return format!("{cause} (any of @ / ? # % & in the password must be percent-encoded)");
            }
            message = message
                .replace(&format!("\"{password}\""), "\"***\"")
                .replace(&format!(":{password}@"), ":***@")
                .replace(&format!("={password}"), "=***");
        }
        message
    }
}

fn sqlite(url: &str) -> Result<(Dialect, String), String> {
    let path = url.strip_prefix("file:").unwrap_or(url);
    let in_memory = path.split('?').next() == Some(":memory:") || path.contains("mode=memory");
    match path {
        "" => Err(format!("the path is missing; {FORMS}")),
        _ => Ok((Dialect::Sqlite, if in_memory { ":memory:" } else { url }.to_owned())),
    }
}
