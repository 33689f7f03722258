//! Decodes chosen frames of a clip, skipping as many of the others as it can.
//!
//! A frame can depend on earlier ones back to a key frame. So each wanted frame gives a *run* of
//! packets from its key frame, overlapping runs are merged, and each run gets a fresh decoder.
//! Frames are stored in decoding order, so a decoded picture waits until those shown before it are
//! delivered.

use std::collections::BTreeMap;
use std::ops::Range;

use rayorch_sdk::{Blob, Context, Failure, Result, bail};
use rust_h264::decoder::{Decoder, Frame};
use rust_h264::error::DecodeError;
use rust_h264::nal::{NalUnit, NalUnitType, SpsInfo, parse_sps_info};

use crate::nal::Setup;
use crate::packet::{Packet, entry_points, read_index};
use crate::{Clip, Picture, mp4};

/// Calls `visit` with each frame in `wanted`, in that order. The frame numbers must be ascending.
pub fn frames(
    file: Blob,
    clip: &Clip,
    wanted: &[u32],
    mut visit: impl FnMut(Picture) -> Result<()>,
) -> Result<()> {
    let setup = Setup::parse(&clip.track.setup)?;
    let packets = read_index(clip.track.index, &clip.packets)?;
    let number = |packet: &Packet| packet.frame.filter(|frame| wanted.binary_search(frame).is_ok());
    let mut due = wanted.iter().peekable();
    let mut early = BTreeMap::new();

    for run in runs(&packets, |packet| number(packet).is_some()) {
        let mut stream = Stream::new(&setup, &packets[run.start])?;
        for packet in &packets[run] {
            let time = clip.track.seconds(packet);
            let decoded = stream.decode(file, packet, number(packet).is_some());
            let decoded =
                decoded.context(format_args!("cannot decode the frame at {time:.3} s"))?;
            if let (Some(frame), Some(number)) = (decoded, number(packet)) {
                early.insert(number, Picture::new(number, time, frame, stream.sequence));
            }
            while let Some(picture) = due.peek().and_then(|number| early.remove(number)) {
                due.next();
                visit(picture)?;
            }
        }
    }
    match due.next() {
        Some(number) => bail!("frame {number} is missing: the file's index is corrupt"),
        None => Ok(()),
    }
}

/// The stretches of packets to decode, each from a key frame to a wanted one.
fn runs(packets: &[Packet], is_wanted: impl Fn(&Packet) -> bool) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for (position, mut start) in entry_points(packets).into_iter().enumerate() {
        if is_wanted(&packets[position]) {
            while let Some(overlapped) = runs.pop_if(|run| run.end > start) {
                start = start.min(overlapped.start);
            }
            runs.push(start..position + 1);
        }
    }
    runs
}

struct Stream<'a> {
    setup: &'a Setup<'a>,
    decoder: Decoder,
    sequence: Option<SpsInfo>,
    /// The time of the run's first packet. Frames shown earlier depend on pictures from before the
    /// run, so they are skipped.
    first_ticks: i64,
}

impl<'a> Stream<'a> {
    fn new(setup: &'a Setup<'a>, first: &Packet) -> Result<Self> {
        let mut decoder = Decoder::new();
        for unit in setup.parameter_sets() {
            decoder.decode_nal(unit).map_err(explain)?;
        }
        Ok(Self { setup, decoder, sequence: setup.sequence, first_ticks: first.ticks })
    }

    /// Decodes one packet. Returns `None` if it is not wanted and no later frame needs it.
    fn decode(&mut self, file: Blob, packet: &Packet, wanted: bool) -> Result<Option<Frame>> {
        let bytes = file.read(packet.offset, packet.size as usize);
        if bytes.len() != packet.size as usize {
            bail!("the file is truncated");
        }
        let units = self.setup.units(&bytes)?;
        if !units.iter().any(is_slice) {
            bail!("the H.264 data is corrupt: it holds no picture");
        }
        if units.iter().any(|unit| unit.nal_unit_type == NalUnitType::SliceIdr) {
            self.first_ticks = i64::MIN;
        }
        let is_reference = units.iter().any(|unit| is_slice(unit) && unit.nal_ref_idc != 0);
        let needed = wanted || (is_reference && packet.ticks >= self.first_ticks);

        for unit in units.iter().filter(|unit| needed || !is_slice(unit)) {
            if unit.nal_unit_type == NalUnitType::Sps {
                self.sequence = Some(parse_sps_info(unit).map_err(explain)?);
            }
            self.decoder.decode_nal(unit).map_err(explain)?;
        }
        // A packet is one whole picture, so there is no need to wait for the next to begin.
        let frame = needed.then(|| self.decoder.flush().context("the H.264 data is corrupt"));
        frame.transpose()
    }
}

fn is_slice(unit: &NalUnit<'_>) -> bool {
    matches!(unit.nal_unit_type, NalUnitType::Slice | NalUnitType::SliceIdr)
}

fn explain(error: DecodeError) -> Failure {
    Failure::record(match error {
        DecodeError::Unsupported(what) => {
            format!(
                "the H.264 data is corrupt, or uses what is not supported ({what}): {}",
                mp4::CONVERT
            )
        }
        error => format!("the H.264 data is corrupt: {error}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Packets in decoding order, given by their place in display order; multiples of 4 are keys.
    fn runs_for(order: &[i64], wanted: &[i64]) -> Vec<(usize, usize)> {
        let packet = |&ticks: &i64| Packet { ticks, key: ticks % 4 == 0, ..Packet::default() };
        let packets: Vec<_> = order.iter().map(packet).collect();
        let runs = runs(&packets, |packet| wanted.contains(&packet.ticks));
        runs.into_iter().map(|run| (run.start, run.end)).collect()
    }

    #[test]
    fn groups_without_a_wanted_frame_are_skipped() {
        assert_eq!(runs_for(&Vec::from_iter(0..12), &[1, 9, 10]), [(0, 2), (8, 11)]);
    }

    #[test]
    fn a_leading_frame_is_decoded_from_the_group_before() {
        let open_gop = [0, 2, 1, 4, 3, 6, 5];
        assert_eq!(runs_for(&open_gop, &[3, 4]), [(0, 5)]);
        assert_eq!(runs_for(&open_gop, &[5]), [(3, 7)]);
    }
}
