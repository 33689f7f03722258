use rayorch_page::{Image, Kind, Page};
use rayorch_pdf::Resolution;
use rayorch_sdk::{Blob, Result, bail, stage};
use serde::Deserialize;

use crate::open::{OpenDocuments, PageRef};

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    dpi: f32,
    max_pixels: u32,
}

impl Default for Config {
    fn default() -> Self {
        let Resolution { dpi, max_pixels } = Resolution::default();
        Self { dpi, max_pixels }
    }
}

impl Config {
    fn resolution(self) -> Result<Resolution> {
        let Self { dpi, max_pixels } = self;
        if !(1.0..=2400.0).contains(&dpi) {
            bail!("`dpi` must be from 1 to 2400, not {dpi}");
        }
        if !(1..=200_000_000).contains(&max_pixels) {
            bail!("`max_pixels` must be from 1 to 200000000, not {max_pixels}");
        }
        Ok(Resolution { dpi, max_pixels })
    }
}

pub struct Render {
    resolution: Resolution,
    documents: OpenDocuments,
}

#[stage]
impl Render {
    fn new(config: Config) -> Result<Self> {
        Ok(Self { resolution: config.resolution()?, documents: OpenDocuments::default() })
    }

    fn run(&mut self, pdf: Blob, page: PageRef) -> Result<Image> {
        let drawn = self.documents.get(pdf, &page)?.render(page.number(), None, self.resolution)?;
        let pixels = Blob::write(&drawn.rgb);
        Ok(Image {
            width: drawn.width,
            height: drawn.height,
            channels: 3,
            scale: drawn.scale,
            pixels,
        })
    }
}

/// Draws each figure of a laid-out page as a PNG file, in reading order.
pub struct Figures {
    resolution: Resolution,
    documents: OpenDocuments,
}

#[stage]
impl Figures {
    fn new(config: Config) -> Result<Self> {
        Ok(Self { resolution: config.resolution()?, documents: OpenDocuments::default() })
    }

    fn run(&mut self, pdf: Blob, page: PageRef, layout: Page) -> Result<Vec<Blob>> {
        let mut files = Vec::new();
        for figure in layout.blocks.iter().filter(|block| block.kind == Kind::Figure) {
            let area = figure.rect.turned(4 - layout.turns % 4, layout.width, layout.height);
            let document = self.documents.get(pdf, &page)?;
            files.push(Blob::write(
                &document.render(page.number(), Some(area), self.resolution)?.png()?,
            ));
        }
        Ok(files)
    }
}
