//! Reads text in any common encoding and with any line ends, and gives it as UTF-8 lines.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MARK: &str = "\u{feff}";
const BUFFER_BYTES: usize = 1 << 16;
/// A file with no line ends must not fill the memory.
const LONGEST_LINE_BYTES: usize = 1 << 30;
/// Stands for bytes that mean nothing in the file's encoding. It is never valid in UTF-8.
const UNDECODABLE: u8 = 0xff;

/// Decodes a whole file. Lines end in `\n`.
pub fn decode(bytes: &[u8]) -> io::Result<String> {
    let (mut lines, mut text, mut line) = (Lines::new(bytes, None)?, String::new(), Vec::new());
    while lines.read(&mut line)? {
        let wrong = |_| {
            let (number, name) = (lines.number(), lines.encoding());
            io::Error::other(format!("line {number} is not valid {name}; save the file as UTF-8"))
        };
        text.extend([str::from_utf8(&line).map_err(wrong)?, "\n"]);
    }
    Ok(text)
}

/// The lines of a file as UTF-8, without their ends (LF, CRLF or CR) and byte-order marks. What
/// cannot be decoded leaves only its own line invalid.
pub(crate) struct Lines<'a> {
    reader: BufReader<Box<dyn Read + 'a>>,
    encoding: &'static Encoding,
    number: u64,
    after_return: bool,
}

impl<'a> Lines<'a> {
    /// `stated` is the encoding of a file that does not show its own.
    pub fn new(mut file: impl Read + 'a, stated: Option<&'static Encoding>) -> io::Result<Self> {
        let mut start = Vec::new();
        file.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut start)?;
        let encoding = detect(&start, stated)?;
        let file = io::Cursor::new(start).chain(file);
        let reader: Box<dyn Read + 'a> = match encoding == UTF_8 {
            true => Box::new(file),
            false => Box::new(Transcoder {
                file: BufReader::new(file),
                decoder: Some(encoding.new_decoder_without_bom_handling()),
            }),
        };
        let reader = BufReader::with_capacity(BUFFER_BYTES, reader);
        Ok(Self { reader, encoding, number: 0, after_return: false })
    }

    /// The number of the last line read, from one.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Replaces `line` with the next line. Returns false at the end of the file.
    pub fn read(&mut self, line: &mut Vec<u8>) -> io::Result<bool> {
        line.clear();
        loop {
            let buffer = self.reader.fill_buf().map_err(|error| match self.number {
                0 => error,
                number => io::Error::other(format!("after line {number}: {error}")),
            })?;
            let Some(&first) = buffer.first() else {
                // DOS marks the end of a file with Ctrl-Z.
                line.pop_if(|last| *last == 0x1a);
                if line.is_empty() {
                    return Ok(false);
                }
                break;
            };
            if std::mem::take(&mut self.after_return) && first == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let (end, available) = (memchr::memchr2(b'\n', b'\r', buffer), buffer.len());
            line.extend_from_slice(&buffer[..end.unwrap_or(available)]);
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            self.reader.consume(end.map_or(available, |end| end + 1));
            if end.is_some() {
                break;
            }
            if line.len() > LONGEST_LINE_BYTES {
                let number = self.number + 1;
                return Err(io::Error::other(format!("line {number} is longer than 1 GiB")));
            }
        }
        self.number += 1;
        // Files that were joined have a mark wherever one began.
        while line.starts_with(MARK.as_bytes()) {
            line.drain(..MARK.len());
        }
        Ok(true)
    }

    pub fn encoding(&self) -> &'static str {
        self.encoding.name()
    }
}

fn detect(start: &[u8], stated: Option<&'static Encoding>) -> io::Result<&'static Encoding> {
    let refuse = |what: &str| Err(io::Error::other(what.to_owned()));
    match start {
        [0xff, 0xfe, 0, 0, ..]
        | [0, 0, 0xfe, 0xff, ..]
        | [1..=0xff, 0, 0, 0, ..]
        | [0, 0, 0, 1..=0xff, ..] => {
            return refuse("it is UTF-32 or not text; save it as UTF-8");
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return refuse("it is a spreadsheet or a ZIP archive, not text; export or unpack it");
        }
        [b'P', b'A', b'R', b'1', 0x15, ..] => return refuse("it is Parquet, not text"),
        _ => {}
    }
    if let Some((marked, _)) = Encoding::for_bom(start) {
        return Ok(marked);
    }
    // UTF-16 without a mark shows in its delimiters and line ends, which have a zero byte each.
    let zeros = |first| start.iter().take(1024).skip(first).step_by(2).filter(|b| **b == 0).count();
    let (even, odd, enough) = (zeros(0), zeros(1), start.len().min(1024) / 32);
    // Text in a code page is next to never valid UTF-8, so a folder may hold both.
    let is_utf8 = || match str::from_utf8(start) {
        Ok(text) => !text.is_ascii(),
        Err(error) => error.error_len().is_none() && !start[..error.valid_up_to()].is_ascii(),
    };
    Ok(match stated {
        _ if odd > enough.max(even * 4).max(1) => UTF_16LE,
        _ if even > enough.max(odd * 4).max(1) => UTF_16BE,
        Some(stated) if !(stated.is_single_byte() && is_utf8()) => stated,
        _ => UTF_8,
    })
}

struct Transcoder<R> {
    file: BufReader<R>,
    /// None once the whole file is decoded.
    decoder: Option<Decoder>,
}

impl<R: Read> Read for Transcoder<R> {
    /// `buffer` is that of [`Lines`], so it has room for any character and one byte more.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let room = buffer.len().saturating_sub(1);
        while let Some(decoder) = &mut self.decoder {
            let bytes = self.file.fill_buf()?;
            let last = bytes.is_empty();
            let (result, read, mut written) =
                decoder.decode_to_utf8_without_replacement(bytes, &mut buffer[..room], last);
            self.file.consume(read);
            match result {
                DecoderResult::Malformed(..) => {
                    buffer[written] = UNDECODABLE;
                    written += 1;
                }
                DecoderResult::InputEmpty if last => self.decoder = None,
                _ => {}
            }
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}
