//! A video track, and the clips that it is divided into.
//!
//! Both are small values that pass between stages. The index of frames is a blob, which all clips
//! of a track share. A *packet* is a frame as stored, in decoding order; frame numbers are in
//! display order.

use std::ops::Range;

use rayorch_sdk::{Blob, Bytes, Context, Result, bail};
use serde::{Deserialize, Serialize};

use crate::nal::Setup;
use crate::packet::{Packet, entry_points, read_index, write_index};
use crate::{Picture, decode, mp4};

/// A shorter segment is not worth scheduling on its own.
const MIN_SEGMENT_FRAMES: usize = 100;

/// The first video track of an MP4 file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Track {
    /// As displayed: upright, and with square pixels.
    pub width: u32,
    pub height: u32,
    pub frames: u32,
    /// When the last frame ends, in seconds.
    pub duration: f64,
    /// The clockwise quarter turns that set a decoded picture upright.
    pub turns: u8,
    pub(crate) ticks_per_second: u32,
    /// The `avcC` box.
    pub(crate) setup: Bytes,
    pub(crate) index: Blob,
    packets: u32,
}

/// A range of consecutive frames, with everything needed to decode them except the file itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Clip {
    /// In seconds.
    pub start: f64,
    pub end: f64,
    pub first_frame: u32,
    pub frames: u32,
    pub cut: Cut,
    pub track: Track,
    /// The part of the index, from the key frame before the clip, that decoding needs.
    pub(crate) packets: Range<u32>,
}

/// Why a clip begins where it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cut {
    Start,
    Scene,
    Length,
}

impl Track {
    /// Reads the file's tables and the first bytes of each key frame, and decodes nothing.
    pub fn read(file: Blob) -> Result<Self> {
        let mp4::Video { entry, ticks_per_second, turns, mut packets, shown } = mp4::read(file)?;
        let setup = Setup::parse(&entry.setup)?;
        for packet in packets.iter_mut().filter(|packet| packet.key) {
            packet.key = setup.is_intra(file, packet);
        }

        let mut visible: Vec<_> =
            packets.iter_mut().filter(|packet| shown.contains(&packet.ticks)).collect();
        visible.sort_by_key(|packet| packet.ticks);
        for (frame, packet) in (0..).zip(&mut visible) {
            packet.frame = Some(frame);
        }
        if visible.is_empty() {
            bail!("the video track has no frames");
        }

        let (width, height) = setup.size().unwrap_or(entry.size);
        let width = ((f64::from(width) * entry.pixel_aspect).round() as u32).max(1);
        let (width, height) = if turns % 2 == 1 { (height, width) } else { (width, height) };
        Ok(Self {
            width,
            height: height.max(1),
            frames: visible.len() as u32,
            duration: shown.end as f64 / f64::from(ticks_per_second),
            turns,
            ticks_per_second,
            index: write_index(&packets),
            packets: packets.len() as u32,
            setup: entry.setup.into(),
        })
    }

    /// Divides the track into clips that begin at key frames, so that they can be decoded in
    /// parallel with almost no repeated work.
    pub fn segments(&self) -> Result<Vec<Clip>> {
        let timeline = self.timeline()?;
        let mut starts = vec![(0, Cut::Start)];
        for (frame, &position) in timeline.positions.iter().enumerate() {
            let length = frame - starts[starts.len() - 1].0;
            if timeline.packets[position].key && length >= MIN_SEGMENT_FRAMES {
                starts.push((frame, Cut::Length));
            }
        }
        Ok(timeline.clips(&starts))
    }

    pub(crate) fn seconds(&self, packet: &Packet) -> f64 {
        packet.ticks as f64 / f64::from(self.ticks_per_second)
    }

    pub(crate) fn timeline(&self) -> Result<Timeline<'_>> {
        let packets = read_index(self.index, &(0..self.packets))?;
        let mut positions = vec![0; self.frames as usize];
        for (position, packet) in packets.iter().enumerate() {
            if let Some(frame) = packet.frame {
                *positions.get_mut(frame as usize).context("the track was altered")? = position;
            }
        }
        let times = positions.iter().map(|&position| self.seconds(&packets[position]));
        let times = times.chain([self.duration]).collect();
        Ok(Timeline { track: self, packets, positions, times })
    }
}

/// A track's frames in display order.
pub(crate) struct Timeline<'a> {
    track: &'a Track,
    packets: Vec<Packet>,
    /// Each frame's place in `packets`.
    positions: Vec<usize>,
    /// When each frame begins, and then when the last one ends.
    pub times: Vec<f64>,
}

impl Timeline<'_> {
    /// `starts` holds each clip's first frame, in rising order.
    pub fn clips(&self, starts: &[(usize, Cut)]) -> Vec<Clip> {
        let entries = entry_points(&self.packets);
        let ends = starts.iter().skip(1).map(|&(frame, _)| frame).chain([self.positions.len()]);
        let clip = |(&(first, cut), end): (&(usize, Cut), usize)| {
            let positions = &self.positions[first..end];
            let from = positions.iter().map(|&position| entries[position]).min().unwrap_or(0);
            let to = positions.iter().max().map_or(0, |last| last + 1);
            Clip {
                start: self.times[first],
                end: self.times[end],
                first_frame: first as u32,
                frames: positions.len() as u32,
                cut,
                track: self.track.clone(),
                packets: from as u32..to as u32,
            }
        };
        starts.iter().zip(ends).map(clip).collect()
    }
}

impl Clip {
    /// Divides the clip into `count` equal parts, and gives `visit` the middle frame of each in
    /// turn. A clip with no more frames than that gives them all.
    pub fn decode(
        &self,
        file: Blob,
        count: u32,
        visit: impl FnMut(Picture) -> Result<()>,
    ) -> Result<()> {
        let (frames, count) = (u64::from(self.frames), u64::from(count.min(self.frames)));
        let middle = |part| self.first_frame + ((2 * part + 1) * frames / (2 * count)) as u32;
        decode::frames(file, self, &(0..count).map(middle).collect::<Vec<_>>(), visit)
    }
}
