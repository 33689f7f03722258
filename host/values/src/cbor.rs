//! Reads and writes CBOR heads: the type and number that start each item (RFC 8949, section 3).

/// The tag that marks an unsigned integer as a blob id.
pub const BLOB_TAG: u64 = 29282;

pub(crate) const UNSIGNED: u8 = 0;
pub(crate) const NEGATIVE: u8 = 1;
pub(crate) const BYTES: u8 = 2;
pub(crate) const TEXT: u8 = 3;
pub(crate) const LIST: u8 = 4;
pub(crate) const MAP: u8 = 5;
pub(crate) const TAG: u8 = 6;
pub(crate) const SIMPLE: u8 = 7;

pub(crate) const FALSE: u8 = 0xf4;
pub(crate) const TRUE: u8 = 0xf5;
pub(crate) const NULL: u8 = 0xf6;
pub(crate) const FLOAT16: u8 = 0xf9;
pub(crate) const FLOAT32: u8 = 0xfa;
pub(crate) const FLOAT64: u8 = 0xfb;
pub(crate) const BREAK: u8 = 0xff;

#[derive(Clone, Copy)]
pub(crate) struct Head {
    pub initial: u8,
    /// A number, a length, a tag or the bits of a float.
    pub argument: u64,
}

impl Head {
    pub fn major(self) -> u8 {
        self.initial >> 5
    }

    pub fn is_indefinite(self) -> bool {
        self.initial & 31 == 31
    }

    pub fn is_reserved(self) -> bool {
        matches!(self.initial & 31, 28..=30)
    }
}

/// A cursor over CBOR bytes. Every method returns `None` if the bytes end early.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub fn head(&mut self) -> Option<Head> {
        let initial = *self.0.split_off_first()?;
        let argument = match initial & 31 {
            24 => u8::from_be_bytes(self.array()?).into(),
            25 => u16::from_be_bytes(self.array()?).into(),
            26 => u32::from_be_bytes(self.array()?).into(),
            27 => u64::from_be_bytes(self.array()?),
            small => small.into(),
        };
        Some(Head { initial, argument })
    }

    #[inline]
    pub fn take(&mut self, len: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(len).ok()?)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N as u64)?.try_into().ok()
    }

    /// Steps over one validated item of definite lengths, and reports each blob id in it.
    #[inline]
    pub fn item(&mut self, mut on_blob: impl FnMut(u64)) -> Option<&'a [u8]> {
        let start = self.0;
        let mut pending = 1u64;
        while pending > 0 {
            pending -= 1;
            let head = self.head()?;
            match head.major() {
                BYTES | TEXT => drop(self.take(head.argument)?),
                LIST => pending += head.argument,
                MAP => pending += 2 * head.argument,
                TAG => on_blob(self.head()?.argument),
                _ => {}
            }
        }
        Some(&start[..start.len() - self.0.len()])
    }
}

/// Returns a buffer that starts with the shortest head for `argument`, and that head's length.
pub(crate) fn head(major: u8, argument: u64) -> ([u8; 9], usize) {
    let (info, width) = match argument {
        0..24 => (argument as u8, 0),
        24..0x100 => (24, 1),
        0x100..0x1_0000 => (25, 2),
        0x1_0000..0x1_0000_0000 => (26, 4),
        _ => (27, 8),
    };
    let mut bytes = [major << 5 | info; 9];
    bytes[1..=width].copy_from_slice(&argument.to_be_bytes()[8 - width..]);
    (bytes, width + 1)
}

pub(crate) fn push_head(out: &mut Vec<u8>, major: u8, argument: u64) {
    let (bytes, len) = head(major, argument);
    out.extend_from_slice(&bytes[..len]);
}

pub(crate) fn push_string(out: &mut Vec<u8>, major: u8, bytes: &[u8]) {
    push_head(out, major, bytes.len() as u64);
    out.extend_from_slice(bytes);
}
