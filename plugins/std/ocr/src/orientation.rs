//! Finds which way up a page or a line is, without an orientation model.
//!
//! The shapes of the detected lines show whether the text runs across the page or up and down it,
//! which leaves two or three candidate rotations. A few lines are cut out under each candidate and
//! given to the recognition model, which reads text far better the right way up.
//!
//! A rotation is a number of clockwise quarter turns. A *core* is the detector's box for a line; see
//! [`crate::finder`].

use rayorch_raster::Raster;
use rayorch_sdk::Result;

use crate::alphabet::Reading;
use crate::cut::cut_line;
use crate::finder::unshrunk;
use crate::geometry::Strip;
use crate::reader::Reader;

/// A core this many times higher than wide may be a line that runs up or down.
const UPRIGHT_ASPECT: f32 = 2.0;

pub struct Orientation {
    pub reader: Reader,
    /// The unclip ratio by which a core is grown before it is read.
    pub margin: f32,
}

impl Orientation {
    /// Returns the rotation that sets the page upright, judged from its longest lines.
    pub fn page_turns(&self, page: &Raster, cores: &[Strip]) -> Result<u8> {
        const SAMPLE_LINES: usize = 6;
        let leaning = cores.iter().map(|core| core.height - core.width).sum::<f32>();
        let is_sideways = leaning > 0.0;
        let mut samples: Vec<Strip> = cores
            .iter()
            .filter(|core| (core.height > core.width) == is_sideways)
            .copied()
            .collect();
        samples.sort_by(|a, b| b.length().total_cmp(&a.length()));
        samples.truncate(SAMPLE_LINES);
        // A few lone characters can be higher than wide on an upright page.
        let has_lines = samples.iter().any(|core| core.height >= 2.0 * UPRIGHT_ASPECT * core.width);
        let candidates: &[u8] = match (is_sideways, has_lines) {
            (false, _) => &[0, 2],
            (true, true) => &[3, 1],
            (true, false) => &[0, 3, 1],
        };
        self.best_turns(page, &samples, candidates)
    }

    /// Returns the rotation for one line of an upright page. It is 0 unless the line runs up or down,
    /// as an axis label does.
    pub fn line_turns(&self, page: &Raster, core: Strip) -> Result<u8> {
        if core.height < UPRIGHT_ASPECT * core.width {
            return Ok(0);
        }
        self.best_turns(page, &[core], &[0, 3, 1])
    }

    /// Returns the candidate rotation under which `samples` are read best. The first candidate wins
    /// unless another is clearly better, and reading stops once one is well ahead.
    fn best_turns(&self, page: &Raster, samples: &[Strip], candidates: &[u8]) -> Result<u8> {
        const SAMPLE_ASPECT: f32 = 6.0;
        const FIRST_BONUS: f32 = 0.5;
        const DECISIVE_LEAD: f32 = 8.0;
        let mut ranking: Vec<(u8, f32)> = candidates.iter().map(|&turns| (turns, 0.0)).collect();
        ranking[0].1 = FIRST_BONUS;
        for &core in samples {
            let sample = |&(turns, _): &(u8, f32)| {
                let strip = unshrunk(core, self.margin).turned(turns);
                cut_line(
                    page,
                    Strip { width: strip.width.min(SAMPLE_ASPECT * strip.height), ..strip },
                )
            };
            let readings = self.reader.read(&ranking.iter().map(sample).collect::<Vec<_>>())?;
            for ((_, score), reading) in ranking.iter_mut().zip(&readings) {
                *score += evidence(reading);
            }
            ranking.sort_by(|a, b| b.1.total_cmp(&a.1));
            if ranking[0].1 - ranking[1].1 >= DECISIVE_LEAD {
                break;
            }
        }
        Ok(ranking[0].0)
    }
}

/// Scores a reading as roughly the number of characters read with confidence. The model still finds
/// some characters in upside-down text, but with low confidence, which the sixth power penalises.
fn evidence(reading: &Reading) -> f32 {
    reading.text.chars().filter(|c| c.is_alphanumeric()).count() as f32 * reading.confidence.powi(6)
}
