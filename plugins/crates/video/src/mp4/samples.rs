//! Works out each frame's position in the file and its display time. MP4 calls a frame a *sample*.
//!
//! An ordinary file lists its samples in the tables of the `stbl` box, and a fragmented file adds
//! more in each `moof` box. Both become [`Packet`]s in decoding order, each checked to lie inside
//! the file.

use rayorch_sdk::{Result, bail};

use super::boxes::{Body, corrupt};
use crate::packet::Packet;

/// Three days at 30 frames a second. A count is checked before anything is allocated for it.
const MAX_PACKETS: usize = 8_000_000;

pub struct Samples {
    pub packets: Vec<Packet>,
    /// When the last frame ends.
    pub end_ticks: i64,
    /// The decoding time of the next packet.
    clock: i64,
    file_bytes: u64,
}

/// What a fragment's samples have unless they say otherwise.
#[derive(Clone, Copy, Default)]
pub struct Defaults {
    duration: u32,
    size: u32,
    flags: u32,
}

impl Defaults {
    pub fn read(moov: Body<'_>, track: u32) -> Result<Self> {
        let Some(mvex) = moov.optional(b"mvex")? else { return Ok(Self::default()) };
        for mut trex in mvex.children(b"trex")? {
            trex.header()?;
            if trex.u32()? == track {
                trex.take(4)?;
                return Ok(Self { duration: trex.u32()?, size: trex.u32()?, flags: trex.u32()? });
            }
        }
        Ok(Self::default())
    }
}

impl Samples {
    pub fn from_tables(stbl: Body<'_>, file_bytes: u64) -> Result<Self> {
        let sizes = sizes(stbl.child(b"stsz")?)?;
        let chunks = match stbl.optional(b"co64")? {
            Some(co64) => co64.table(|row| row.sized(true))?,
            None => stbl.child(b"stco")?.table(|row| row.sized(false))?,
        };
        let layout = stbl.child(b"stsc")?.table(|row| Ok([row.u32()?, row.u32()?, row.u32()?]))?;
        let mut durations = run_lengths(Some(stbl.child(b"stts")?))?;
        let mut delays = run_lengths(stbl.optional(b"ctts")?)?;
        let keys = stbl.optional(b"stss")?.map(|stss| stss.table(Body::u32)).transpose()?;

        let mut samples = Self { packets: Vec::new(), end_ticks: i64::MIN, clock: 0, file_bytes };
        let mut sizes = (1..).zip(sizes);
        let (mut layout, mut per_chunk) = (layout.iter().peekable(), 0);
        for (chunk, mut offset) in (1..).zip(chunks) {
            while let Some(row) = layout.next_if(|row| row[0] <= chunk) {
                per_chunk = row[1] as usize;
            }
            for (number, size) in sizes.by_ref().take(per_chunk) {
                let key = keys.as_ref().is_none_or(|keys| keys.binary_search(&number).is_ok());
                let duration = durations.next().ok_or_else(|| corrupt("a frame has no time"))?;
                samples.push(&mut offset, size, duration, delays.next().unwrap_or(0), key)?;
            }
        }
        if sizes.next().is_some() {
            return Err(corrupt("its index lists more frames than it locates"));
        }
        Ok(samples)
    }

    /// Adds the samples of `track` in the `moof` box at `moof_offset`.
    pub fn add_fragment(
        &mut self,
        moof: Body<'_>,
        moof_offset: u64,
        track: u32,
        mut defaults: Defaults,
    ) -> Result<()> {
        for (position, traf) in moof.children(b"traf")?.into_iter().enumerate() {
            let mut tfhd = traf.child(b"tfhd")?;
            let (_, flags) = tfhd.header()?;
            if tfhd.u32()? != track {
                continue;
            }
            let base = if flags & 0x1 != 0 {
                tfhd.sized(true)?
            } else if flags & 0x2_0000 != 0 || position == 0 {
                moof_offset
            } else {
                bail!("fragments without data offsets are not supported: {}", super::CONVERT);
            };
            field(&mut tfhd, flags & 0x2, 0)?;
            defaults.duration = field(&mut tfhd, flags & 0x8, defaults.duration)?;
            defaults.size = field(&mut tfhd, flags & 0x10, defaults.size)?;
            defaults.flags = field(&mut tfhd, flags & 0x20, defaults.flags)?;
            if let Some(mut tfdt) = traf.optional(b"tfdt")? {
                let (wide, _) = tfdt.header()?;
                self.clock = tfdt.sized(wide)?.cast_signed();
            }
            let mut offset = base;
            for trun in traf.children(b"trun")? {
                self.add_run(trun, base, &mut offset, defaults)?;
            }
        }
        Ok(())
    }

    fn add_run(
        &mut self,
        mut trun: Body<'_>,
        base: u64,
        offset: &mut u64,
        defaults: Defaults,
    ) -> Result<()> {
        const NOT_KEY: u32 = 0x1_0000;
        let (_, present) = trun.header()?;
        let count = checked_count(trun.u32()?)?;
        if present & 0x1 != 0 {
            *offset = base.saturating_add_signed(trun.u32()?.cast_signed().into());
        }
        let first_flags = field(&mut trun, present & 0x4, defaults.flags)?;
        for position in 0..count {
            let duration = field(&mut trun, present & 0x100, defaults.duration)?;
            let size = field(&mut trun, present & 0x200, defaults.size)?;
            let usual_flags = if position == 0 { first_flags } else { defaults.flags };
            let flags = field(&mut trun, present & 0x400, usual_flags)?;
            let delay = field(&mut trun, present & 0x800, 0)?;
            self.push(offset, size, duration, delay, flags & NOT_KEY == 0)?;
        }
        Ok(())
    }

    /// Adds the sample at `offset`, and moves `offset` past it. `delay` is the time from decoding
    /// to display, and is read as signed whatever the box's version says.
    fn push(
        &mut self,
        offset: &mut u64,
        size: u32,
        duration: u32,
        delay: u32,
        key: bool,
    ) -> Result<()> {
        let (end, file_bytes) = (offset.saturating_add(size.into()), self.file_bytes);
        if end > file_bytes {
            bail!(
                "the file is truncated or corrupt: it has {file_bytes} bytes, and a frame ends at {end}"
            );
        }
        checked_count(self.packets.len() as u32 + 1)?;
        let ticks = self.clock.saturating_add(delay.cast_signed().into());
        // An empty sample only prolongs the frame before it.
        if size > 0 {
            self.packets.push(Packet { offset: *offset, size, ticks, frame: None, key });
        }
        self.end_ticks = self.end_ticks.max(ticks.saturating_add(duration.max(1).into()));
        self.clock = self.clock.saturating_add(duration.into());
        *offset = end;
        Ok(())
    }
}

fn checked_count(count: u32) -> Result<usize> {
    if count as usize > MAX_PACKETS {
        bail!("the file claims {count} frames, and at most {MAX_PACKETS} are supported");
    }
    Ok(count as usize)
}

fn field(body: &mut Body<'_>, flag: u32, default: u32) -> Result<u32> {
    if flag == 0 { Ok(default) } else { body.u32() }
}

fn sizes(mut stsz: Body<'_>) -> Result<Vec<u32>> {
    stsz.header()?;
    let (common, count) = (stsz.u32()?, checked_count(stsz.u32()?)?);
    (0..count).map(|_| if common == 0 { stsz.u32() } else { Ok(common) }).collect()
}

fn run_lengths(table: Option<Body<'_>>) -> Result<impl Iterator<Item = u32>> {
    let rows = table.map(|table| table.table(|row| Ok((row.u32()?, row.u32()?)))).transpose()?;
    let rows = rows.into_iter().flatten();
    Ok(rows.flat_map(|(count, value)| std::iter::repeat_n(value, count as usize)))
}
