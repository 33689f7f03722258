//! An image in a request. Its size is known at once, and its pixels are decoded only when the model
//! is ready for them, so a batch never holds more than one image's.

use std::io::Cursor;

use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageReader, RgbImage};
use rayorch_chat::ImageFile;
use rayorch_page::Image;
use rayorch_raster::Raster;
use rayorch_sdk::{Context, Result, bail};

/// A file's pixels, and a copy of them, must fit in the sandbox.
const MOST_DECODED_BYTES: u64 = 512 << 20;

pub enum Picture {
    File(ImageFile),
    Pixels(Image),
}

impl Picture {
    /// The width and height when upright. Neither is 0.
    pub fn size(&self) -> Result<(u32, u32)> {
        let size = match self {
            Self::Pixels(image) => (image.width, image.height),
            Self::File(file) => {
                use Orientation::{Rotate90, Rotate90FlipH, Rotate270, Rotate270FlipH};
                let (decoder, orientation) = open(file).context(damaged(file))?;
                let (width, height) = decoder.dimensions();
                let pixels = u64::from(width) * u64::from(height);
                if decoder.total_bytes().max(pixels.saturating_mul(3)) > MOST_DECODED_BYTES {
                    bail!("an image of {width} x {height} pixels is too large to decode");
                }
                match orientation {
                    Rotate90 | Rotate270 | Rotate90FlipH | Rotate270FlipH => (height, width),
                    _ => (width, height),
                }
            }
        };
        if size.0 == 0 || size.1 == 0 {
            bail!("the image has no pixels");
        }
        Ok(size)
    }

    /// The upright image, on white where it is transparent. Of an animation, the first frame.
    pub fn decode(self) -> Result<RgbImage> {
        match self {
            Self::File(file) => decode(&file).context(damaged(&file)),
            Self::Pixels(image) => {
                let bytes = Raster::read(&image)?.pixels().as_flattened().to_vec();
                RgbImage::from_raw(image.width, image.height, bytes).context("pixels are missing")
            }
        }
    }
}

fn damaged(file: &ImageFile) -> String {
    format!("cannot decode the {} image", file.format.to_uppercase())
}

fn open(file: &ImageFile) -> Result<(impl ImageDecoder, Orientation)> {
    let reader = ImageReader::new(Cursor::new(&file.bytes)).with_guessed_format()?;
    let mut decoder = reader.into_decoder()?;
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    Ok((decoder, orientation))
}

fn decode(file: &ImageFile) -> Result<RgbImage> {
    if file.format == "jpeg" && is_cut_short(&file.bytes) {
        bail!("the file is cut short");
    }
    let (decoder, orientation) = open(file)?;
    let mut image = DynamicImage::from_decoder(decoder)?;
    image.apply_orientation(orientation);
    if !image.color().has_alpha() {
        return Ok(image.into_rgb8());
    }
    let image = image.into_rgba8();
    Ok(RgbImage::from_fn(image.width(), image.height(), |x, y| {
        let [red, green, blue, alpha] = image.get_pixel(x, y).0.map(u32::from);
        let on_white = |level| ((level * alpha + 255 * (255 - alpha) + 127) / 255) as u8;
        [red, green, blue].map(on_white).into()
    }))
}

/// The JPEG decoder fills a missing end with grey, which a model would then describe. The segments
/// before the first scan are skipped, since a thumbnail among them has an end marker of its own.
fn is_cut_short(jpeg: &[u8]) -> bool {
    const START_OF_SCAN: u8 = 0xda;
    const END_OF_IMAGE: [u8; 2] = [0xff, 0xd9];
    let mut rest = &jpeg[2..];
    while let &[0xff, marker, high, low, ..] = rest
        && marker != START_OF_SCAN
    {
        let length =
            if marker == 0xff { 1 } else { 2 + usize::from(u16::from_be_bytes([high, low])) };
        rest = rest.get(length..).unwrap_or_default();
    }
    !rest.windows(2).any(|pair| pair == END_OF_IMAGE)
}
