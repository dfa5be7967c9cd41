//! From a line to a parcel, refusing all that is unknown, missing or could mean two things.

use serde_json::value::RawValue;

use super::members::Members;
use super::{EVENTS, FORMAT, Node, VERSION};
use crate::error::{Error, Source};
use crate::mapping::assemble::Stored;
use crate::mapping::shape::Place;
use crate::mapping::tape::Writer;
use crate::mapping::tree;
use crate::transfer::parcel::Parcel;
use crate::transfer::selection::Part;
use crate::value::{Kind, Type, Value, join, json};

/// How deep a line may nest: 127 levels in a JSON field, and the children around it.
const MAX_DEPTH: usize = 160;

/// What is wrong with a line, and in which field.
pub(in crate::transfer) struct Fault {
    field: Option<String>,
    reason: Source,
}

impl Fault {
    pub fn at(field: &str, reason: impl Into<Source>) -> Self {
        Self { field: Some(field.to_owned()).filter(|field| !field.is_empty()), reason: reason.into() }
    }

    pub fn on(self, line: u64) -> Error {
        Error::Import { line, field: self.field, reason: self.reason }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let field = match &error {
            Error::Value { column, .. } => (*column).to_owned(),
            Error::Duplicate { columns, .. } => columns.last().cloned().unwrap_or_default(),
            _ => String::new(),
        };
        Self::at(&field, error)
    }
}

/// Gives the number of aggregates that it announces, if any.
pub(in crate::transfer) fn read_header(line: &str) -> Result<Option<u64>, Fault> {
    let no_header = || Fault::at("format", format!("the first line must be a header such as {}", super::header(2)));
    let mut members = members(line)?;
    if members.take("format")? != Some(&json::quote(FORMAT)) {
        return Err(no_header());
    }
    match natural(members.require("version")?, "version")? {
        VERSION => members.allow(["count"].into_iter())?,
        other => {
            return Err(Fault::at(
                "version",
                format!("the file has format version {other}, and this release reads version {VERSION}"),
            ));
        }
    }
    members.take("count")?.map(|count| natural(count, "count")).transpose()
}

pub(in crate::transfer) fn read_line(line: &str, parts: &[Part]) -> Result<Parcel, Fault> {
    let mut members = members(line)?;
    if members.take("format")?.is_some() {
        return Err(Fault::at("format", "a second header. Import each file by itself"));
    }
    let name = serde_json::from_str::<String>(members.require("type")?).unwrap_or_default();
    let unknown = || {
        Fault::at(
            "type",
            format!("it is none of the selected types ({})", join(parts.iter().map(|part| part.shape.name))),
        )
    };
    let part = parts.iter().position(|part| part.shape.name == name).ok_or_else(unknown)?;
    let layout = &parts[part].layout;
    members.allow(["version", "data"].into_iter().chain(layout.events.as_ref().map(|_| EVENTS)))?;

    let (version, mut writer) = (natural(members.require("version")?, "version")?, Writer::default());
    layout.root.read(members.require("data")?, "data", &[], &mut writer)?;
    let root = Stored::new(tree::key(layout.root.shape, writer.tape()), version, writer.tape().into());
    let mut events = Vec::new();
    if let Some(node) = &layout.events {
        for (nth, event) in list(members.require(EVENTS)?, EVENTS)?.into_iter().enumerate() {
            writer.clear();
            let path = format!("{EVENTS}[{nth}]");
            let version = node.read(event.get(), &path, &root.key, &mut writer)?[node.shape.version()].as_int();
            let version = version.and_then(|version| u64::try_from(version).ok());
            let earliest = events.last().map_or(0, |last: &Stored| last.version);
            let version = version.filter(|version| (earliest..=root.version).contains(version));
            let version = version.ok_or_else(|| {
                Fault::at(&format!("{path}.version"), "it is below an earlier event's, or above the aggregate's")
            })?;
            events.push(Stored::new(tree::key(node.shape, writer.tape()), version, writer.tape().into()));
        }
    }
    Ok(Parcel { part, root, events })
}

/// Counts the nesting first, so that nothing that follows can recurse too deep.
fn members(line: &str) -> Result<Members<'_>, Fault> {
    let (mut depth, mut in_string, mut is_escaped) = (0_usize, false, false);
    for byte in line.bytes() {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = in_string,
            b'"' => in_string = !in_string,
            b'[' | b'{' if !in_string && depth == MAX_DEPTH => {
                return Err(Fault::at("", format!("it nests deeper than {MAX_DEPTH} levels")));
            }
            b'[' | b'{' if !in_string => depth += 1,
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Members::of(line, "")
}

fn natural(raw: &str, field: &str) -> Result<u64, Fault> {
    let number = json::read(raw, Type::of(Kind::I64)).ok().and_then(|value| u64::try_from(value.as_int()?).ok());
    number.ok_or_else(|| Fault::at(field, "it is not a whole number from 0 up"))
}

fn list<'a>(raw: &'a str, path: &str) -> Result<Vec<&'a RawValue>, Fault> {
    serde_json::from_str(raw).map_err(|_| Fault::at(path, "it is not a list"))
}

impl Node {
    /// Appends the row and its children to a tape, and gives the row. It starts with `link`.
    fn read(
        &self,
        raw: &str,
        path: &str,
        link: &[Value<'static>],
        writer: &mut Writer,
    ) -> Result<Vec<Value<'static>>, Fault> {
        let (table, mut row, mut children) = (&self.shape.tables[self.table], link.to_vec(), Vec::new());
        row.resize(table.columns.len(), Value::Null);
        let value = |raw: &str, column: usize, path: &dyn Fn() -> String| {
            json::read(raw, table.columns[column].ty).map_err(|error| Fault::at(&path(), error.0))
        };
        if let Some(column) = self.bare() {
            row[column] = value(raw, column, &|| path.to_owned())?;
        } else {
            let mut members = Members::of(raw, path)?;
            let names = self.columns.iter().map(|&column| &*table.columns[column].name);
            members.allow(names.chain(self.children.iter().map(|(name, _)| &**name)))?;
            for &column in &self.columns {
                let (name, ty) = (&table.columns[column].name, table.columns[column].ty);
                let raw = if ty.nullable { members.take(name)? } else { Some(members.require(name)?) };
                row[column] = raw.map_or(Ok(Value::Null), |raw| value(raw, column, &|| members.path_of(name)))?;
            }
            for (name, _) in &self.children {
                children.push((members.require(name)?, members.path_of(name)));
            }
        }
        for place in &table.places {
            match *place {
                Place::Column(column) => writer.push(&row[column]),
                Place::Children(nth) => {
                    self.children[nth].1.read_all(children[nth].0, &children[nth].1, &row, writer)?
                }
            }
        }
        Ok(row)
    }

    fn read_all(&self, raw: &str, path: &str, parent: &[Value<'static>], writer: &mut Writer) -> Result<(), Fault> {
        let link: Vec<_> = self.shape.tables[self.table].link.iter().map(|&column| parent[column].clone()).collect();
        let items: Vec<&str> = match self.is_single() {
            true => Vec::from_iter(Some(raw).filter(|raw| *raw != "null")),
            false => list(raw, path)?.into_iter().map(RawValue::get).collect(),
        };
        writer.list(items.into_iter().enumerate(), |(nth, item), writer| {
            let path = if self.is_single() { path.to_owned() } else { format!("{path}[{nth}]") };
            self.read(item, &path, &link, writer).map(drop)
        })
    }
}
