//! The members of a JSON object, taken one by one so that none goes unnoticed.

use serde_json::value::RawValue;

use super::Fault;
use crate::value::json::Pairs;

pub(super) struct Members<'a> {
    path: &'a str,
    members: Vec<(String, &'a RawValue)>,
}

impl<'a> Members<'a> {
    pub fn of(json: &'a str, path: &'a str) -> Result<Self, Fault> {
        let pairs = serde_json::from_str::<Pairs<'_>>(json).map_err(|error| {
            let reason = match error.classify() {
                serde_json::error::Category::Data => "it is not an object".to_owned(),
                serde_json::error::Category::Eof => {
                    "it is cut short. Each object must be whole on one line, as `jq -c` writes it".to_owned()
                }
                // These messages quote no data.
                _ => format!("it is not valid JSON: {}", error.to_string().replace("line 1 column", "byte")),
            };
            Fault::at(path, reason)
        });
        Ok(Self { path, members: pairs?.0 })
    }

    pub fn path_of(&self, name: &str) -> String {
        if self.path.is_empty() { name.to_owned() } else { format!("{}.{name}", self.path) }
    }

    pub fn take(&mut self, name: &str) -> Result<Option<&'a str>, Fault> {
        let mut named = self.members.extract_if(.., |(own, _)| own == name).map(|(_, value)| value.get());
        match (named.next(), named.next()) {
            (value, None) => Ok(value),
            _ => {
                drop(named);
                Err(Fault::at(&self.path_of(name), "it is given twice"))
            }
        }
    }

    pub fn require(&mut self, name: &str) -> Result<&'a str, Fault> {
        self.take(name)?.ok_or_else(|| Fault::at(&self.path_of(name), "it is missing"))
    }

    /// To be called first, since a misspelt name also makes another one missing.
    pub fn allow<'n>(&self, known: impl Iterator<Item = &'n str> + Clone) -> Result<(), Fault> {
        let Some((name, _)) = self.members.iter().find(|(name, _)| !known.clone().any(|known| known == name)) else {
            return Ok(());
        };
        let name: String = name.escape_debug().take(60).collect();
        Err(Fault::at(&self.path_of(&name), format!("it is unknown; expected one of: {}", crate::value::join(known))))
    }
}
