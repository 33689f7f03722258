//! Reads the header of a WAV file: RIFF, or RF64 for files over 4 GiB.

use rayorch_sdk::{Blob, Context, Result, bail, log};

use crate::{Encoding, Sound};

/// A program that writes to a pipe cannot go back to fill in the size of the samples. It leaves 0,
/// or a number near 2^31 or 2^32.
const LEAST_PLACEHOLDER_SIZE: u64 = 0x7fff_0000;
const EXTENSIBLE: u64 = 0xfffe;

pub fn parse(file: Blob) -> Result<Sound> {
    let head = file.read(0, 12);
    if !matches!(head.as_chunks().0, [magic, _, form]
        if [b"RIFF", b"RF64", b"BW64"].contains(&magic) && form == b"WAVE")
    {
        bail!("the file is not a WAV file");
    }
    let (mut sound, mut long_size, mut offset) = (None, None, 12);
    loop {
        let header = file.read(offset, 8);
        let size = number(&header, 4, 4).context("the WAV file ends before its samples")?;
        offset += 8;
        let body = || file.read(offset, size.min(40) as usize);
        match &header[..4] {
            b"fmt " => sound = Some(format(file, &body())?),
            b"ds64" => long_size = number(&body(), 8, 8),
            b"data" => {
                let sound = sound.context("the WAV file has no format before its samples")?;
                let size = long_size.filter(|_| size == u32::MAX.into()).unwrap_or(size);
                let frames = present(file, offset, size) / sound.frame_bytes();
                return Ok(Sound { offset, frames, ..sound });
            }
            _ => {}
        }
        offset += size + size % 2;
    }
}

/// How many bytes of samples the file really has from `offset`.
fn present(file: Blob, offset: u64, declared: u64) -> u64 {
    let left = file.size() - offset;
    if declared == 0 && !is_chunk(&file.read(offset, 8), left) {
        return left;
    }
    if declared > left && declared < LEAST_PLACEHOLDER_SIZE {
        log::warn!("a WAV file is cut short: it has {left} of its {declared} bytes of samples");
    }
    declared.min(left)
}

/// Tells the metadata after an empty recording from samples.
fn is_chunk(header: &[u8], left: u64) -> bool {
    number(header, 4, 4).is_some_and(|size| size + 8 <= left)
        && header[..4].iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b' ')
}

/// Reads a `fmt ` chunk into a sound with no frames.
fn format(samples: Blob, chunk: &[u8]) -> Result<Sound> {
    let field = |at, bytes| number(chunk, at, bytes).context("the WAV file's format is cut short");
    let (channels, rate, bits) = (field(2, 2)? as u16, field(4, 4)? as u32, field(14, 2)?);
    // An extensible format has its real tag at the start of a GUID.
    let tag = if field(0, 2)? == EXTENSIBLE { field(24, 2)? } else { field(0, 2)? };
    // Samples that do not fill their bytes are in the high bits, so they read as wider samples.
    let encoding = match (tag, field(12, 2)?.checked_div(channels.into())) {
        (_, None) => bail!("the WAV file has no channels"),
        (1, Some(1)) => Encoding::U8,
        (1, Some(2)) => Encoding::S16le,
        (1, Some(3)) => Encoding::S24le,
        (1, Some(4)) => Encoding::S32le,
        (3, Some(4)) => Encoding::F32le,
        (3, Some(8)) => Encoding::F64le,
        (6, Some(1)) => Encoding::Alaw,
        (7, Some(1)) => Encoding::Mulaw,
        _ => bail!(
            "the WAV file has format {tag:#06x} with {bits} bits a sample; only PCM, float, A-law \
             and µ-law are supported"
        ),
    };
    if bits > 8 * encoding.bytes() as u64 {
        bail!("the WAV file's frames are too small for {channels} samples of {bits} bits");
    }
    Sound { samples, offset: 0, frames: 0, rate, channels, encoding, start: 0.0 }.checked()
}

/// A little-endian number of `length` bytes.
fn number(bytes: &[u8], at: usize, length: usize) -> Option<u64> {
    Some(bytes.get(at..at + length)?.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const MONO_16: &[u8] = b"fmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x80\x3e\0\0\x02\0\x10\0";

    fn samples(parts: &[&[u8]]) -> Result<Vec<f32>> {
        parse(Blob::write(&parts.concat()))?.mono()
    }

    #[test]
    fn the_samples_are_found_whatever_the_sizes_say() {
        let (riff, two) = (b"RIFF\0\0\0\0WAVE", b"\0\x40\0\xc0");
        let (odd, tags) = (b"JUNK\x01\0\0\0x\0", b"LIST\x04\0\0\0INFO");
        let ds64 = b"RF64\xff\xff\xff\xffWAVEds64\x10\0\0\0--------\x04\0\0\0\0\0\0\0";
        let files: [&[&[u8]]; 5] = [
            &[riff, odd, MONO_16, b"data\x04\0\0\0", two, tags],
            &[riff, MONO_16, b"data\0\0\0\0", two],
            &[riff, MONO_16, b"data\xff\xff\xff\xff", two],
            &[riff, MONO_16, b"data\x40\0\0\0", two, b"x"],
            &[ds64, MONO_16, b"data\xff\xff\xff\xff", two, tags],
        ];
        for file in files {
            assert_eq!(samples(file).unwrap(), [0.5, -0.5]);
        }
        assert_eq!(samples(&[riff, MONO_16, b"data\0\0\0\0", tags]).unwrap(), []);
    }

    #[test]
    fn no_damage_to_a_header_panics() {
        let file = [b"RIFF\0\0\0\0WAVE", MONO_16, b"data\x04\0\0\0\0\x40\0\xc0"].concat();
        for at in 0..44 {
            assert!(samples(&[&file[..at]]).is_err(), "cut at {at}");
            for byte in [0, 3, 0xff] {
                let found = samples(&[&file[..at], &[byte], &file[at + 1..]]);
                assert!(found.unwrap_or_default().len() <= 4);
            }
        }
    }
}
