//! Runs the recognition model on images of lines.
//!
//! All lines in one inference must have the same width. So each line is padded to one of a set of
//! widths, and lines of equal padded width run together. Results come back in the callers' order.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use rayorch_raster::Raster;
use rayorch_sdk::nn::{Model, Outputs, Tensor};
use rayorch_sdk::{Result, bail, log};

use crate::alphabet::{Alphabet, Reading};
use crate::buckets;

/// The height of the model's input.
pub const LINE_HEIGHT: usize = 48;
/// A longer line is squeezed: the model's attention costs the square of the width.
const MAX_LINE_WIDTH: usize = 4096;

/// The width, at the model's height, of a line with these proportions.
pub fn line_width(width: f32, height: f32) -> usize {
    ((width / height * LINE_HEIGHT as f32).round() as usize).clamp(1, MAX_LINE_WIDTH)
}

/// How lines are grouped into inferences. The padding of a line follows from its own width alone,
/// so what is read never depends on the rest of the batch.
#[derive(Clone, Copy)]
struct Packing {
    width: fn(usize) -> usize,
    /// Pads the number of lines. The extra lines are blank.
    count: fn(usize) -> usize,
    max_columns: usize,
}

/// On a CPU, padding costs as much as text, and a batch slows down once it outgrows the cache.
const TIGHT: Packing =
    Packing { width: |width| width.next_multiple_of(16), count: |count| count, max_columns: 1024 };
/// On a GPU, each launch and each new input shape is costly, so batches are large and shapes few.
const BUCKETS: Packing =
    Packing { width: buckets::line_width, count: buckets::line_count, max_columns: 1 << 16 };

pub struct Reader {
    model: Model,
    buckets: Option<bool>,
    loaded: OnceCell<(Alphabet, Packing)>,
}

impl Reader {
    pub fn new(model: &str, buckets: Option<bool>) -> Self {
        Self { model: Model::new(model), buckets, loaded: OnceCell::new() }
    }

    /// Returns one reading for each of `lines`, which must be [`LINE_HEIGHT`] pixels high.
    pub fn read(&self, lines: &[Raster]) -> Result<Vec<Reading>> {
        let (alphabet, packing) = self.loaded()?;
        let mut by_width = BTreeMap::<usize, Vec<usize>>::new();
        for (index, line) in lines.iter().enumerate() {
            let width = (packing.width)(line.width().max(LINE_HEIGHT));
            by_width.entry(width).or_default().push(index);
        }
        let mut readings: Vec<_> = lines.iter().map(|_| Reading::default()).collect();
        for (width, indices) in by_width {
            for group in indices.chunks((packing.max_columns / width).max(1)) {
                let count = (packing.count)(group.len());
                let steps = self.infer(group.iter().map(|&index| &lines[index]), count, width)?;
                for (&index, steps) in group.iter().zip(steps.chunks(steps.len() / count)) {
                    readings[index] = alphabet.decode(steps)?;
                }
            }
        }
        Ok(readings)
    }

    fn loaded(&self) -> Result<&(Alphabet, Packing)> {
        if let Some(loaded) = self.loaded.get() {
            return Ok(loaded);
        }
        let packing = if buckets::are_wanted(&self.model, self.buckets)? { BUCKETS } else { TIGHT };
        let loaded = (Alphabet::of(&self.model)?, packing);
        Ok(self.loaded.get_or_init(|| loaded))
    }

    /// The best class and its probability at each step of each line, padded to `count` lines.
    fn infer<'a>(
        &self,
        lines: impl Iterator<Item = &'a Raster>,
        count: usize,
        width: usize,
    ) -> Result<Vec<(usize, f32)>> {
        let shape = [count, 3, LINE_HEIGHT, width];
        log::debug!("reading {count} lines of width {width} in one inference");
        let mut planes = Vec::with_capacity(shape.iter().product());
        lines.for_each(|line| line.append_planes(&mut planes, width, [0.5; 3], [0.5; 3]));
        planes.resize(shape.iter().product(), 0.0);
        let steps = best_classes(&self.model.run([("", Tensor::new(&shape, &planes)?)])?)?;
        if steps.is_empty() || !steps.len().is_multiple_of(shape[0]) {
            bail!("`{}` is not a CTC text recognition model", self.model.name());
        }
        Ok(steps)
    }
}

/// Takes the model's own arg-max if the pipeline set `argmax`, and works it out otherwise.
fn best_classes(outputs: &Outputs) -> Result<Vec<(usize, f32)>> {
    if let Some(name) = outputs.iter().next().and_then(|(name, _)| name.strip_suffix(".argmax")) {
        let classes = outputs.first()?.data::<i64>()?;
        let scores = outputs.get(&format!("{name}.max"))?.data::<f32>()?;
        return Ok(classes
            .iter()
            .zip(scores.iter())
            .map(|(&class, &score)| (class as usize, score))
            .collect());
    }
    let scores = outputs.first()?;
    let class_count = scores.dims().last().copied().unwrap_or(1).max(1);
    let best = |step: &[f32]| {
        step.iter()
            .copied()
            .enumerate()
            .fold((0, f32::MIN), |best, next| if next.1 > best.1 { next } else { best })
    };
    Ok(scores.data::<f32>()?.chunks_exact(class_count).map(best).collect())
}
