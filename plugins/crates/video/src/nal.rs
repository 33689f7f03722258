//! How MP4 stores H.264. A stream is a sequence of NAL units: the parameter sets are in the `avcC`
//! header box, and each packet holds units that are prefixed with their lengths.

use rayorch_sdk::{Blob, Context, Result, bail};
use rust_h264::nal::{AvccConfig, NalUnit, SpsInfo, parse_avcc, parse_avcc_config, parse_sps_info};

use crate::packet::Packet;

const SLICE: u8 = 1;
const IDR_SLICE: u8 = 5;

/// A parsed `avcC` box.
pub struct Setup<'a> {
    config: AvccConfig<'a>,
    /// None if the parameter sets come only with the frames.
    pub sequence: Option<SpsInfo>,
}

impl<'a> Setup<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        const CORRUPT: &str = "the H.264 header is corrupt";
        let config = parse_avcc_config(bytes).context(CORRUPT)?;
        let sequence = config.sps_nals.first().map(parse_sps_info).transpose().context(CORRUPT)?;
        if sequence.is_some_and(|sequence| sequence.chroma_format == 3) {
            bail!("H.264 with 4:4:4 chroma is not supported: {}", crate::mp4::CONVERT);
        }
        Ok(Self { config, sequence })
    }

    pub fn size(&self) -> Option<(u32, u32)> {
        self.sequence.map(|sequence| (sequence.width, sequence.height))
    }

    pub fn parameter_sets(&self) -> impl Iterator<Item = &NalUnit<'a>> {
        self.config.sps_nals.iter().chain(&self.config.pps_nals)
    }

    pub fn units<'b>(&self, packet: &'b [u8]) -> Result<Vec<NalUnit<'b>>> {
        // `parse_avcc` stops silently at a length that does not fit, so the lengths are checked
        // first.
        let mut rest = packet;
        while let Some((length, after)) = rest.split_at_checked(self.config.length_size) {
            let after = usize::try_from(big_endian(length)).ok().and_then(|end| after.get(end..));
            rest = after.context("a NAL unit is longer than its frame")?;
        }
        Ok(parse_avcc(packet, self.config.length_size))
    }

    /// Whether the packet is an intra frame, which decodes with no earlier frame. The file's
    /// key-frame flag is not enough: with intra refresh, it is also set on predicted frames.
    pub fn is_intra(&self, file: Blob, packet: &Packet) -> bool {
        let prefix = self.config.length_size;
        let mut done = 0;
        while done < u64::from(packet.size) {
            let head = file.read(packet.offset + done, prefix + 2);
            let Some((length, &[header, bits])) = head.split_at_checked(prefix) else { break };
            match header & 0x1f {
                IDR_SLICE => return true,
                // Exp-Golomb codes: the first macroblock is 0, and the slice type is 7 or 2 (I).
                SLICE => return bits == 0b1000_1000 || bits >> 4 == 0b1011,
                _ => done += prefix as u64 + big_endian(length),
            }
        }
        false
    }
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
