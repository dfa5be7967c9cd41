//! The lines of a text file, however an editor saved it, in bounded memory.

use super::format::Fault;
use super::io::{self, Input};
use crate::error::{Error, Result};

pub(super) struct Lines<I> {
    text: Text<I>,
    line: Vec<u8>,
    limit: usize,
    /// That of the line that was given last.
    pub number: u64,
    after_return: bool,
}

impl<I: Input> Lines<I> {
    /// `limit` is the most bytes that a line may have.
    pub async fn new(input: I, limit: usize) -> Result<Self> {
        Ok(Self { text: Text::new(input).await?, line: Vec::new(), limit, number: 0, after_return: false })
    }

    /// The next that is not blank, with its number.
    pub async fn next(&mut self) -> Result<Option<(u64, &str)>> {
        while self.advance().await? {
            if !self.line.trim_ascii().is_empty() {
                let invalid =
                    |_| Fault::at("", "it is not valid UTF-8 or UTF-16. Save the file as UTF-8").on(self.number);
                return Ok(Some((self.number, str::from_utf8(&self.line).map_err(invalid)?)));
            }
        }
        Ok(None)
    }

    /// A line ends with LF, CR LF, CR or the file. False if there is none.
    async fn advance(&mut self) -> Result<bool> {
        self.line.clear();
        loop {
            let bytes = self.text.fill().await?;
            if std::mem::take(&mut self.after_return) && bytes.starts_with(b"\n") {
                self.text.taken += 1;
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
            self.text.taken += length + usize::from(end.is_some());
            if is_over {
                self.number += 1;
                return Ok(true);
            }
        }
    }
}

type Unit = fn([u8; 2]) -> u16;

/// The input as UTF-8, a block at a time.
struct Text<I> {
    input: I,
    /// `None` if the input is UTF-8 already.
    unit: Option<Unit>,
    undecoded: Vec<u8>,
    is_at_end: bool,
    decoded: Vec<u8>,
    /// How much of `decoded` is used up.
    taken: usize,
}

impl<I: Input> Text<I> {
    /// A file starts with a byte-order mark or with ASCII, so its first bytes tell the encoding.
    async fn new(input: I) -> Result<Self> {
        let mut text =
            Self { input, unit: None, undecoded: Vec::new(), is_at_end: false, decoded: Vec::new(), taken: 0 };
        while text.undecoded.len() < 4 && !text.is_at_end {
            text.read().await?;
        }
        let (mark, unit): (usize, Option<Unit>) = match text.undecoded[..] {
            [_, _, 0, 0, ..] | [0, 0, _, _, ..] => {
                return Err(Fault::at("", "the file is UTF-32, or no text. Save it as UTF-8").on(1));
            }
            [0xef, 0xbb, 0xbf, ..] => (3, None),
            [0xff, 0xfe, ..] => (2, Some(u16::from_le_bytes)),
            [0xfe, 0xff, ..] => (2, Some(u16::from_be_bytes)),
            [_, 0, ..] => (0, Some(u16::from_le_bytes)),
            [0, _, ..] => (0, Some(u16::from_be_bytes)),
            _ => (0, None),
        };
        text.undecoded.drain(..mark);
        text.unit = unit;
        text.decode();
        Ok(text)
    }

    async fn read(&mut self) -> Result<()> {
        const BLOCK: usize = 8192;
        let start = self.undecoded.len();
        self.undecoded.resize(start + BLOCK, 0);
        let read = io::read(&mut self.input, &mut self.undecoded[start..]).await;
        let length = read.map_err(|source| Error::Io { action: "read the import".to_owned(), source })?;
        self.undecoded.truncate(start + length);
        self.is_at_end = length == 0;
        Ok(())
    }

    /// What is not used up yet. It is empty only at the end.
    async fn fill(&mut self) -> Result<&[u8]> {
        while self.taken == self.decoded.len() && !self.is_at_end {
            self.read().await?;
            self.decode();
        }
        Ok(&self.decoded[self.taken..])
    }

    /// What is broken becomes a byte that UTF-8 never has, so that its line is named.
    fn decode(&mut self) {
        self.decoded.clear();
        self.taken = 0;
        let Some(unit) = self.unit else { return std::mem::swap(&mut self.decoded, &mut self.undecoded) };
        let mut units: Vec<u16> = self.undecoded.as_chunks::<2>().0.iter().map(|pair| unit(*pair)).collect();
        // The first half of a character waits for its second.
        units.pop_if(|unit| !self.is_at_end && (0xd800..0xdc00).contains(unit));
        for letter in char::decode_utf16(units.iter().copied()) {
            match letter {
                Ok(letter) => self.decoded.extend(letter.encode_utf8(&mut [0; 4]).bytes()),
                Err(_) => self.decoded.push(0xff),
            }
        }
        self.undecoded.drain(..units.len() * 2);
        self.decoded.extend((self.is_at_end && !self.undecoded.is_empty()).then_some(0xff));
    }
}
