//! gzip and zstd around whole files.

use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};

/// 2 GiB, which is what `zstd --long=31` needs. Large corpora are published that way.
const LARGEST_WINDOW_LOG: u32 = 31;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Compression {
    None,
    Gzip,
    Zstd,
}

impl Compression {
    pub fn of_name(name: &str) -> Self {
        match name.rsplit_once('.').map(|(_, extension)| extension.to_lowercase()).as_deref() {
            Some("gz" | "tgz") => Self::Gzip,
            Some("zst" | "zstd") => Self::Zstd,
            _ => Self::None,
        }
    }

    pub fn of_start(start: &[u8]) -> io::Result<Self> {
        let unknown = |name| {
            Err(io::Error::other(format!("it is compressed with {name}; use gzip, zstd or none")))
        };
        match start {
            [0x1f, 0x8b, ..] => Ok(Self::Gzip),
            // The second is a skippable frame, with which `pzstd` starts.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Ok(Self::Zstd),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => unknown("xz"),
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => unknown("bzip2"),
            [0x04, 0x22, 0x4d, 0x18, ..] => unknown("lz4"),
            _ => Ok(Self::None),
        }
    }

    pub fn reader<'a>(self, file: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::None => Box::new(file),
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(file)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::new(file)?;
                decoder.window_log_max(LARGEST_WINDOW_LOG)?;
                Box::new(decoder)
            }
        })
    }

    /// Compresses all that `write` writes.
    pub fn write(
        self,
        file: &mut dyn Write,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        match self {
            Self::None => write(file),
            Self::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(file, Default::default());
                write(&mut encoder)?;
                encoder.finish().map(drop)
            }
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                write(&mut encoder)?;
                encoder.finish().map(drop)
            }
        }
    }
}
