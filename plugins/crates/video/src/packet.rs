//! A track's index: one record of fixed size for each coded frame, so that a clip can read its part.

use std::ops::Range;

use rayorch_sdk::{Blob, Result, bail};

/// One coded frame. An index lists them in the order of decoding, not of display.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    pub offset: u64,
    pub size: u32,
    /// When it is shown, in the track's ticks.
    pub ticks: i64,
    /// Its place in display order; none if it is kept only for other frames to refer to.
    pub frame: Option<u32>,
    /// Decoding can begin here.
    pub key: bool,
}

const RECORD_BYTES: usize = 25;
const HIDDEN: u32 = u32::MAX;

pub fn write_index(packets: &[Packet]) -> Blob {
    let mut bytes = Vec::with_capacity(packets.len() * RECORD_BYTES);
    for packet in packets {
        bytes.extend(packet.offset.to_le_bytes());
        bytes.extend(packet.size.to_le_bytes());
        bytes.extend(packet.ticks.to_le_bytes());
        bytes.extend(packet.frame.unwrap_or(HIDDEN).to_le_bytes());
        bytes.push(packet.key.into());
    }
    Blob::write(&bytes)
}

pub fn read_index(index: Blob, range: &Range<u32>) -> Result<Vec<Packet>> {
    let length = range.len().saturating_mul(RECORD_BYTES);
    let bytes = index.read(u64::from(range.start) * RECORD_BYTES as u64, length);
    if bytes.len() != length {
        bail!("the clip lies outside its track");
    }
    let packet = |record: &[u8]| {
        let frame = u32::from_le_bytes(record[20..24].try_into()?);
        Ok(Packet {
            offset: u64::from_le_bytes(record[..8].try_into()?),
            size: u32::from_le_bytes(record[8..12].try_into()?),
            ticks: i64::from_le_bytes(record[12..20].try_into()?),
            frame: (frame != HIDDEN).then_some(frame),
            key: record[24] != 0,
        })
    };
    bytes.chunks_exact(RECORD_BYTES).map(packet).collect()
}

/// For each packet, the index of the key frame at which decoding must start in order to reach it.
pub fn entry_points(packets: &[Packet]) -> Vec<usize> {
    let (mut previous, mut latest) = (0, 0);
    let entry = |(position, packet): (usize, &Packet)| {
        if packet.key {
            (previous, latest) = (latest, position);
        }
        // In an open GOP, a frame shown before its key frame refers to the group before.
        if packet.ticks < packets[latest].ticks { previous } else { latest }
    };
    packets.iter().enumerate().map(entry).collect()
}
