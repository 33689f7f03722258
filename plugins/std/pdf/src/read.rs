use rayorch_page::{Flaw, Layer};
use rayorch_pdf::Soundness;
use rayorch_sdk::{Blob, Result, stage};
use serde::Deserialize;

use crate::open::{OpenDocuments, PageRef};

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Config {
    ocr: Ocr,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Ocr {
    #[default]
    Auto,
    Always,
    Never,
}

pub struct Read {
    ocr: Ocr,
    documents: OpenDocuments,
}

#[stage(outputs(layer, scanned))]
impl Read {
    fn new(config: Config) -> Self {
        Self { ocr: config.ocr, documents: OpenDocuments::default() }
    }

    fn run(&mut self, pdf: Blob, page: PageRef) -> Result<(Layer, bool)> {
        let (mut layer, soundness) = self.documents.get(pdf, &page)?.read(page.number())?;
        let scanned = match (self.ocr, soundness) {
            (Ocr::Always, _) | (Ocr::Auto, Soundness::Garbage) => {
                layer.words.clear();
                true
            }
            (Ocr::Auto, Soundness::Incomplete) => true,
            (_, Soundness::Sound) => false,
            (Ocr::Never, _) => {
                layer.flaw.get_or_insert(Flaw::NeedsOcr);
                false
            }
        };
        Ok((layer, scanned))
    }
}
