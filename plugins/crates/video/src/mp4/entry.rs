//! A track's codec, and the codec's settings.

use rayorch_sdk::{Result, bail};

use super::CONVERT;
use super::boxes::{Body, Name};

pub struct Entry {
    /// The `avcC` box.
    pub setup: Vec<u8>,
    pub size: (u32, u32),
    /// A pixel's width over its height.
    pub pixel_aspect: f64,
}

pub fn read(mut stsd: Body<'_>) -> Result<Entry> {
    stsd.header()?;
    if stsd.u32()? > 1 {
        bail!("the video changes its codec or settings midway, which is not supported: {CONVERT}");
    }
    let (name, length) = stsd.child_header(stsd.rest.len() as u64)?;
    let mut entry = Body { name, rest: stsd.take(length.try_into().unwrap_or(usize::MAX))? };
    match &name {
        b"avc1" | b"avc3" => {}
        b"encv" => bail!("the video is encrypted"),
        _ => bail!(
            "the video's codec is {} (`{}`), and only H.264 is supported: {CONVERT}",
            codec_name(&name),
            name.escape_ascii()
        ),
    }
    entry.take(24)?;
    let size = (entry.u16()?.into(), entry.u16()?.into());
    entry.take(50)?;

    let mut pixel_aspect = 1.0;
    if let Some(mut pasp) = entry.optional(b"pasp")? {
        let declared = f64::from(pasp.u32()?) / f64::from(pasp.u32()?);
        if (0.1..=10.0).contains(&declared) {
            pixel_aspect = declared;
        }
    }
    Ok(Entry { setup: entry.child(b"avcC")?.rest.to_vec(), size, pixel_aspect })
}

fn codec_name(name: &Name) -> &'static str {
    match name {
        b"hvc1" | b"hev1" | b"dvh1" | b"dvhe" => "H.265/HEVC",
        b"vvc1" | b"vvi1" => "H.266/VVC",
        b"av01" => "AV1",
        b"vp08" => "VP8",
        b"vp09" => "VP9",
        b"mp4v" => "MPEG-4 Part 2 or an older one",
        b"s263" | b"h263" => "H.263",
        b"jpeg" | b"mjpa" | b"mjpb" => "Motion JPEG",
        b"apch" | b"apcn" | b"apcs" | b"apco" | b"ap4h" | b"ap4x" => "ProRes",
        _ => "unknown",
    }
}
