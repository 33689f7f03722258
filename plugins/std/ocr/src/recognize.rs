//! The `recognize` stage: the text of each crop.

use rayorch_page::Line;
use rayorch_raster::Raster;
use rayorch_sdk::{Result, bail, stage};
use serde::Deserialize;

use crate::Crop;
use crate::reader::{LINE_HEIGHT, Reader, line_width};

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    model: String,
    /// A line that is read with less confidence comes out empty.
    min_confidence: f32,
    /// Whether to pad the model's inputs to a few shapes. By default only a GPU does.
    buckets: Option<bool>,
}

impl Default for Config {
    fn default() -> Self {
        Self { model: "ocr-rec".into(), min_confidence: 0.5, buckets: None }
    }
}

pub struct Recognize {
    reader: Reader,
    min_confidence: f32,
}

#[stage(batch)]
impl Recognize {
    fn new(config: Config) -> Result<Self> {
        let Config { model, min_confidence, buckets } = config;
        if !(0.0..=1.0).contains(&min_confidence) {
            bail!("`min_confidence` must be from 0 to 1, not {min_confidence}");
        }
        Ok(Self { reader: Reader::new(&model, buckets), min_confidence })
    }

    fn run(&mut self, crop: Vec<Crop>) -> Result<Vec<Line>> {
        let rasters = crop.iter().map(at_model_height).collect::<Result<Vec<_>>>()?;
        let lines = crop.iter().zip(self.reader.read(&rasters)?).map(|(crop, reading)| Line {
            text: if reading.confidence < self.min_confidence {
                String::new()
            } else {
                reading.text
            },
            rect: crop.rect,
            confidence: reading.confidence,
            turns: crop.turns,
        });
        Ok(lines.collect())
    }
}

fn at_model_height(crop: &Crop) -> Result<Raster> {
    let raster = Raster::read(&crop.image)?;
    let width = line_width(raster.width() as f32, raster.height() as f32);
    if (raster.width(), raster.height()) == (width, LINE_HEIGHT) {
        return Ok(raster);
    }
    Ok(raster.resized(width, LINE_HEIGHT))
}
