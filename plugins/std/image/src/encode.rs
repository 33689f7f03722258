use rayorch_page::Image;
use rayorch_raster::Raster;
use rayorch_sdk::{Blob, Context, Result, bail, stage};
use serde::Deserialize;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    Png,
    #[serde(alias = "jpg")]
    Jpeg,
}

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    format: Format,
    /// For JPEG.
    quality: u8,
}

impl Default for Config {
    fn default() -> Self {
        Self { format: Format::Png, quality: 90 }
    }
}

pub struct Encode(Config);

#[stage]
impl Encode {
    fn new(config: Config) -> Result<Self> {
        if !(1..=100).contains(&config.quality) {
            bail!("`quality` must be from 1 to 100, not {}", config.quality);
        }
        Ok(Self(config))
    }

    fn run(&mut self, image: Image) -> Result<Blob> {
        let rgb = Raster::read(&image)?;
        let file = match self.0.format {
            Format::Png => rgb.png()?,
            Format::Jpeg => jpeg(&rgb, self.0.quality)?,
        };
        Ok(Blob::write(&file))
    }
}

fn jpeg(rgb: &Raster, quality: u8) -> Result<Vec<u8>> {
    let side = |pixels| u16::try_from(pixels).ok().context("the image is too large for JPEG");
    let (width, height) = (side(rgb.width())?, side(rgb.height())?);
    let mut file = Vec::new();
    let encoder = jpeg_encoder::Encoder::new(&mut file, quality);
    encoder.encode(rgb.pixels().as_flattened(), width, height, jpeg_encoder::ColorType::Rgb)?;
    Ok(file)
}
