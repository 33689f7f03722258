//! A decoded frame, and its conversion to RGB.

use std::borrow::Cow;

use rust_h264::decoder::Frame;
use rust_h264::nal::SpsInfo;

/// A frame as it was coded: not yet turned, and with pixels that may not be square.
pub struct Picture {
    /// Its place in display order, from 0.
    pub number: u32,
    /// In seconds.
    pub time: f64,
    frame: Frame,
    colours: Colours,
}

/// One of Y, U and V, at 8 bits.
pub(crate) struct Plane<'a> {
    pub samples: Cow<'a, [u8]>,
    pub width: usize,
    pub height: usize,
}

impl Picture {
    pub(crate) fn new(number: u32, time: f64, frame: Frame, sequence: Option<SpsInfo>) -> Self {
        let (matrix, full_range) = sequence.map_or((0, false), |sps| (sps.matrix, sps.full_range));
        Self { number, time, frame, colours: Colours::new(matrix, full_range) }
    }

    pub fn size(&self) -> (usize, usize) {
        (self.frame.width as usize, self.frame.height as usize)
    }

    /// The Y, U and V planes one after another, as FFmpeg's `rawvideo` has them.
    pub fn raw(&self) -> Vec<u8> {
        [&self.frame.y[..], &self.frame.u, &self.frame.v].concat()
    }

    /// The colour at a column and row.
    pub fn rgb(&self) -> impl Fn(usize, usize) -> [u8; 3] {
        let [luma, u, v] = self.planes();
        let halved_rows = usize::from(u.height < luma.height);
        move |x, y| {
            let at = (y >> halved_rows).min(u.height - 1) * u.width + (x / 2).min(u.width - 1);
            self.colours.rgb(luma.samples[y * luma.width + x], u.samples[at], v.samples[at])
        }
    }

    pub(crate) fn planes(&self) -> [Plane<'_>; 3] {
        let frame = &self.frame;
        let chroma = (frame.chroma_width() as usize, frame.chroma_height() as usize);
        [(&frame.y, self.size()), (&frame.u, chroma), (&frame.v, chroma)].map(|(bytes, size)| {
            let samples = if frame.bytes_per_sample() == 1 {
                Cow::Borrowed(&bytes[..])
            } else {
                let step = 1 << (frame.bit_depth - 8);
                let narrow = |at| ((frame.sample(bytes, at) + step / 2) / step).min(255) as u8;
                (0..bytes.len() / 2).map(narrow).collect()
            };
            Plane { samples, width: size.0, height: size.1 }
        })
    }
}

/// The factors from YUV to RGB, with 16 bits of fraction.
struct Colours {
    black: i32,
    luma: i32,
    red_v: i32,
    green_u: i32,
    green_v: i32,
    blue_u: i32,
}

impl Colours {
    /// `matrix` is a code of ITU-T H.273. Like FFmpeg, this takes an unknown one for BT.601.
    fn new(matrix: u8, full_range: bool) -> Self {
        let (red, blue) = match matrix {
            1 => (0.2126, 0.0722),
            7 => (0.212, 0.087),
            9 | 10 => (0.2627, 0.0593),
            _ => (0.299, 0.114),
        };
        let green = 1.0 - red - blue;
        let (black, luma, chroma) =
            if full_range { (0, 1.0, 1.0) } else { (16, 255.0 / 219.0, 255.0 / 224.0) };
        let (red_v, blue_u) = (2.0 * (1.0 - red) * chroma, 2.0 * (1.0 - blue) * chroma);
        let fixed = |factor: f64| (factor * 65536.0).round() as i32;
        Self {
            black,
            luma: fixed(luma),
            red_v: fixed(red_v),
            green_u: fixed(blue_u * blue / green),
            green_v: fixed(red_v * red / green),
            blue_u: fixed(blue_u),
        }
    }

    #[inline]
    fn rgb(&self, y: u8, u: u8, v: u8) -> [u8; 3] {
        let y = (i32::from(y) - self.black) * self.luma + (1 << 15);
        let (u, v) = (i32::from(u) - 128, i32::from(v) - 128);
        [y + self.red_v * v, y - self.green_u * u - self.green_v * v, y + self.blue_u * u]
            .map(|channel| (channel >> 16).clamp(0, 255) as u8)
    }
}
