//! Reads the index of an MP4 or QuickTime file (ISO/IEC 14496-12), whole or fragmented.
//!
//! The file is a tree of *boxes* with four-letter names ([`boxes`]). [`read`] finds the first video
//! track in the `moov` box, then reads its codec settings ([`entry`]) and the position and time of
//! each frame ([`samples`]). Times are in *ticks*, a unit that each track defines. Frame data is
//! never read here, and a malformed file gives an error.

mod boxes;
mod entry;
mod samples;

use std::ops::Range;

use rayorch_sdk::{Blob, Context, Result, bail};

use self::boxes::{Body, corrupt};
use self::samples::{Defaults, Samples};
use crate::packet::Packet;

pub const CONVERT: &str = "convert it with `ffmpeg -i IN -c:v libx264 -pix_fmt yuv420p OUT.mp4`";

pub struct Video {
    pub entry: entry::Entry,
    pub ticks_per_second: u32,
    /// Clockwise quarter turns.
    pub turns: u8,
    pub packets: Vec<Packet>,
    /// The times of the frames that a player shows.
    pub shown: Range<i64>,
}

pub fn read(file: Blob) -> Result<Video> {
    check_container(&file.read(0, 200))?;
    let top = boxes::top_level(file)?;
    let moov = top.iter().find(|located| located.name == *b"moov");
    let moov = moov.context("the file is truncated or corrupt: it has no index (`moov` box)")?;
    let moov = moov.read(file)?;
    let moov = Body { name: *b"moov", rest: &moov };

    let trak = video_track(moov)?;
    let (track, turns) = track_header(trak.child(b"tkhd")?)?;
    let mdia = trak.child(b"mdia")?;
    let ticks_per_second = timescale(mdia.child(b"mdhd")?)?;
    let stbl = mdia.child(b"minf")?.child(b"stbl")?;
    let entry = entry::read(stbl.child(b"stsd")?)?;

    let mut samples = Samples::from_tables(stbl, file.size())?;
    let (defaults, mut fragmented) = (Defaults::read(moov, track)?, false);
    for moof in top.iter().filter(|located| located.name == *b"moof") {
        let body = Body { name: moof.name, rest: &moof.read(file)? };
        samples.add_fragment(body, moof.offset, track, defaults)?;
        fragmented = true;
    }

    let scale = f64::from(ticks_per_second) / f64::from(timescale(moov.child(b"mvhd")?)?);
    let Samples { mut packets, mut end_ticks, .. } = samples;
    let first = packets.iter().map(|packet| packet.ticks).min().unwrap_or(0);
    let edit = Edit::read(trak, scale)?.unwrap_or(Edit { delay: 0, start: first, length: 0 });
    // The header of a fragmented file is written before its length is known.
    if edit.length > 0 && !fragmented {
        end_ticks = end_ticks.min(edit.start.saturating_add(edit.length));
    }
    let shift = edit.delay.saturating_sub(edit.start);
    for packet in &mut packets {
        packet.ticks = packet.ticks.saturating_add(shift);
    }
    let shown = edit.delay..end_ticks.saturating_add(shift);
    Ok(Video { entry, ticks_per_second, turns, packets, shown })
}

fn check_container(head: &[u8]) -> Result<()> {
    let other = match head {
        [] => bail!("the file is empty"),
        [0x1a, 0x45, 0xdf, 0xa3, ..] => "Matroska or WebM",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'A', b'V', b'I', ..] => "AVI",
        [b'F', b'L', b'V', ..] => "FLV",
        [b'O', b'g', b'g', b'S', ..] => "Ogg",
        [0x47, ..] if head.get(188) == Some(&0x47) => "an MPEG transport stream",
        _ => match head.get(4..8) {
            Some(b"ftyp" | b"moov" | b"mdat" | b"free" | b"skip" | b"wide" | b"styp") => {
                return Ok(());
            }
            _ => bail!("the file is not an MP4 file"),
        },
    };
    bail!("the file is {other}, not MP4: {CONVERT}")
}

fn video_track(moov: Body<'_>) -> Result<Body<'_>> {
    for trak in moov.children(b"trak")? {
        if trak.child(b"mdia")?.child(b"hdlr")?.take(12)?.ends_with(b"vide") {
            return Ok(trak);
        }
    }
    bail!("the file has no video track")
}

/// Skips the times of creation and modification, with which the three headers begin.
fn skip_dates(header: &mut Body<'_>) -> Result<bool> {
    let (wide, _) = header.header()?;
    header.take(if wide { 16 } else { 8 })?;
    Ok(wide)
}

fn timescale(mut header: Body<'_>) -> Result<u32> {
    skip_dates(&mut header)?;
    Some(header.u32()?).filter(|&ticks| ticks > 0).ok_or_else(|| corrupt("its time scale is 0"))
}

/// The track's id, and the quarter turns of its display matrix.
fn track_header(mut tkhd: Body<'_>) -> Result<(u32, u8)> {
    let wide = skip_dates(&mut tkhd)?;
    let id = tkhd.u32()?;
    tkhd.take(if wide { 28 } else { 24 })?;
    let (cosine, sine) = (tkhd.u32()?.cast_signed(), tkhd.u32()?.cast_signed());
    tkhd.take(8)?;
    let vertical = tkhd.u32()?.cast_signed();
    let turns = match (cosine.signum(), sine.signum()) {
        (0, 1) => 1,
        (-1, 0) if vertical < 0 => 2,
        (0, -1) => 3,
        _ => 0,
    };
    Ok((id, turns))
}

/// The part of the track that is played, in ticks, from its edit list. Tools write one when they
/// trim a video without re-encoding it.
struct Edit {
    delay: i64,
    start: i64,
    /// 0 for all that follows `start`.
    length: i64,
}

impl Edit {
    /// Returns `None` if there is no edit list or it has several parts. The whole track is then
    /// used.
    fn read(trak: Body<'_>, scale: f64) -> Result<Option<Self>> {
        let Some(edts) = trak.optional(b"edts")? else { return Ok(None) };
        let Some(elst) = edts.optional(b"elst")? else { return Ok(None) };
        let (wide, _) = { elst }.header()?;
        let rows = elst.table(|row| {
            let length = (row.sized(wide)? as f64 * scale).round() as i64;
            let start = row.sized(wide)?;
            row.take(4)?;
            Ok((length, if wide { start.cast_signed() } else { (start as i32).into() }))
        })?;
        Ok(match rows[..] {
            [(length, start @ 0..)] => Some(Self { delay: 0, start, length }),
            [(delay, -1), (length, start @ 0..)] => Some(Self { delay, start, length }),
            _ => None,
        })
    }
}
