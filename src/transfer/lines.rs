//! The lines of a text file, however an editor saved it, in bounded memory.

use std::io::{self, BufRead, BufReader, Read};

use super::format::Fault;
use crate::error::{Error, Result};

pub(super) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    line: Vec<u8>,
    limit: usize,
    /// That of the line that was given last.
    pub number: u64,
    after_return: bool,
}

fn unreadable(source: io::Error) -> Error {
    Error::Io { action: "read the import".to_owned(), source }
}

impl<'a> Lines<'a> {
    /// A file starts with a byte-order mark or with ASCII, so its first bytes tell the encoding.
    pub fn new(mut input: impl Read + 'a, limit: usize) -> Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(4).read_to_end(&mut start).map_err(unreadable)?;
        let (mark, unit): (usize, Option<Unit>) = match start[..] {
            [_, _, 0, 0] | [0, 0, _, _] => {
                return Err(Fault::at("", "the file is UTF-32, or no text. Save it as UTF-8").on(1));
            }
            [0xef, 0xbb, 0xbf, ..] => (3, None),
            [0xff, 0xfe, ..] => (2, Some(u16::from_le_bytes)),
            [0xfe, 0xff, ..] => (2, Some(u16::from_be_bytes)),
            [_, 0, ..] => (0, Some(u16::from_le_bytes)),
            [0, _, ..] => (0, Some(u16::from_be_bytes)),
            _ => (0, None),
        };
        let input = io::Cursor::new(start.split_off(mark)).chain(input);
        let input: Box<dyn Read> = match unit {
            Some(unit) => Box::new(Utf16 { input, unit, undecoded: Vec::new(), decoded: io::Cursor::default() }),
            None => Box::new(input),
        };
        Ok(Self { input: BufReader::new(input), line: Vec::new(), limit, number: 0, after_return: false })
    }

    /// The next that is not blank, with its number.
    pub fn next(&mut self) -> Result<Option<(u64, &str)>> {
        while self.advance()? {
            if !self.line.trim_ascii().is_empty() {
                let invalid =
                    |_| Fault::at("", "it is not valid UTF-8 or UTF-16. Save the file as UTF-8").on(self.number);
                return Ok(Some((self.number, str::from_utf8(&self.line).map_err(invalid)?)));
            }
        }
        Ok(None)
    }

    /// A line ends with LF, CR LF, CR or the file. False if there is none.
    fn advance(&mut self) -> Result<bool> {
        self.line.clear();
        loop {
            let bytes = match self.input.fill_buf() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                bytes => bytes.map_err(unreadable)?,
            };
            if std::mem::take(&mut self.after_return) && bytes.starts_with(b"\n") {
                self.input.consume(1);
                continue;
            }
            if bytes.is_empty() && self.line.is_empty() {
                return Ok(false);
            }
            let end = bytes.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let (length, is_over) = (end.unwrap_or(bytes.len()), end.is_some() || bytes.is_empty());
            if self.line.len() + length > self.limit {
                let reason =
                    format!("it is longer than {} bytes. If that is meant, raise the import's line_limit", self.limit);
                return Err(Fault::at("", reason).on(self.number + 1));
            }
            self.line.extend_from_slice(&bytes[..length]);
            self.after_return = bytes.get(length) == Some(&b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            if is_over {
                self.number += 1;
                return Ok(true);
            }
        }
    }
}

type Unit = fn([u8; 2]) -> u16;

/// Gives UTF-8. What is broken becomes a byte that UTF-8 never has, so that its line is named.
struct Utf16<R> {
    input: R,
    unit: Unit,
    undecoded: Vec<u8>,
    decoded: io::Cursor<Vec<u8>>,
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            const BLOCK: usize = 8192;
            let is_last = self.input.by_ref().take(BLOCK as u64).read_to_end(&mut self.undecoded)? < BLOCK;
            let (pairs, odd) = self.undecoded.as_chunks::<2>();
            let mut units: Vec<u16> = pairs.iter().map(|pair| (self.unit)(*pair)).collect();
            // The first half of a character waits for its second.
            units.pop_if(|unit| !is_last && (0xd800..0xdc00).contains(unit));
            let mut text = Vec::new();
            for letter in char::decode_utf16(units.iter().copied()) {
                match letter {
                    Ok(letter) => text.extend(letter.encode_utf8(&mut [0; 4]).bytes()),
                    Err(_) => text.push(0xff),
                }
            }
            text.extend(odd.iter().map(|_| 0xff));
            self.undecoded.drain(..units.len() * 2 + odd.len());
            self.decoded = io::Cursor::new(text);
        }
        self.decoded.read(out)
    }
}
