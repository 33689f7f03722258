//! Reads the nested *boxes* of an MP4 file. A box is a size, a four-letter name and a body, which
//! may hold more boxes. Every read is checked against the end of its box.

use rayorch_sdk::{Blob, Context, Failure, Result, bail};

pub type Name = [u8; 4];

/// The largest box that is read into memory. No valid index is this large, and a stage has little
/// memory.
const MAX_TABLE_BYTES: u64 = 512 << 20;

pub fn corrupt(detail: impl std::fmt::Display) -> Failure {
    Failure::record(format_args!("the MP4 file is corrupt: {detail}"))
}

/// The unread part of a box.
#[derive(Clone, Copy)]
pub struct Body<'a> {
    pub name: Name,
    pub rest: &'a [u8],
}

impl<'a> Body<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let short = || corrupt(format_args!("its `{}` box ends early", self.name.escape_ascii()));
        let (taken, rest) = self.rest.split_at_checked(count).ok_or_else(short)?;
        self.rest = rest;
        Ok(taken)
    }

    pub fn u16(&mut self) -> Result<u16> {
        Ok(u16::from_be_bytes(self.take(2)?.try_into()?))
    }

    pub fn u32(&mut self) -> Result<u32> {
        Ok(u32::from_be_bytes(self.take(4)?.try_into()?))
    }

    /// A field of 64 bits if `wide`, and otherwise of 32.
    pub fn sized(&mut self, wide: bool) -> Result<u64> {
        if wide {
            Ok(u64::from_be_bytes(self.take(8)?.try_into()?))
        } else {
            Ok(self.u32()?.into())
        }
    }

    /// Reads a box's version and flags. Returns whether its times are 64-bit (version 1), and the
    /// flags.
    pub fn header(&mut self) -> Result<(bool, u32)> {
        let word = self.u32()?;
        Ok((word >> 24 == 1, word & 0xff_ffff))
    }

    /// Reads a header, a count and that many rows.
    pub fn table<T>(mut self, mut row: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.header()?;
        (0..self.u32()?).map(|_| row(&mut self)).collect()
    }

    pub fn children(mut self, name: &Name) -> Result<Vec<Self>> {
        let mut found = Vec::new();
        // QuickTime may end a list with four zero bytes.
        while self.rest.len() >= 8 {
            let room = self.rest.len() as u64;
            let (child, length) = self.child_header(room)?;
            let rest = self.take(length.try_into().unwrap_or(usize::MAX))?;
            if child == *name {
                found.push(Self { name: child, rest });
            }
        }
        Ok(found)
    }

    pub fn optional(self, name: &Name) -> Result<Option<Self>> {
        Ok(self.children(name)?.into_iter().next())
    }

    pub fn child(self, name: &Name) -> Result<Self> {
        let (parent, child) = (self.name.escape_ascii(), name.escape_ascii());
        self.optional(name)?.ok_or_else(|| corrupt(format_args!("`{parent}` has no `{child}` box")))
    }

    /// The next box's name and the length of its body. `room` is the space left in its parent.
    pub fn child_header(&mut self, room: u64) -> Result<(Name, u64)> {
        let (size, name): (_, Name) = (self.u32()?, self.take(4)?.try_into()?);
        let length = match size {
            0 => room.checked_sub(8),
            1 => self.sized(true)?.checked_sub(16),
            _ => u64::from(size).checked_sub(8),
        };
        let impossible = || corrupt(format_args!("`{}` has no valid size", name.escape_ascii()));
        Ok((name, length.ok_or_else(impossible)?))
    }
}

/// A box at the top of the file, which is read only if it is needed.
pub struct Located {
    pub name: Name,
    pub offset: u64,
    body_offset: u64,
    length: u64,
}

impl Located {
    pub fn read(&self, file: Blob) -> Result<Vec<u8>> {
        if self.length > MAX_TABLE_BYTES {
            bail!("the file's index is larger than {} MiB", MAX_TABLE_BYTES >> 20);
        }
        Ok(file.read(self.body_offset, self.length as usize))
    }
}

pub fn top_level(file: Blob) -> Result<Vec<Located>> {
    let (mut boxes, mut offset, size) = (Vec::<Located>::new(), 0, file.size());
    while size - offset >= 8 {
        let head = file.read(offset, 16);
        let mut header = Body { name: *b"file", rest: &head };
        // Some cameras append data of their own that is not a box.
        let is_named = head[4..8].iter().all(|&byte| byte.is_ascii_graphic() || byte == b' ');
        if !is_named && boxes.iter().any(|found| found.name == *b"moov") {
            break;
        }
        let (name, length) = header.child_header(size - offset)?;
        let body_offset = offset + (head.len() - header.rest.len()) as u64;
        let end = body_offset.checked_add(length).context("the MP4 file is corrupt")?;
        if end > size {
            if !matches!(&name, b"moov" | b"moof" | b"mdat") {
                break;
            }
            let name = name.escape_ascii();
            bail!("the file is truncated: it has {size} bytes, and its `{name}` box ends at {end}");
        }
        boxes.push(Located { name, offset, body_offset, length });
        offset = end;
    }
    Ok(boxes)
}
