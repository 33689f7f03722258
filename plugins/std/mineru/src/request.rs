//! Makes the requests for a page's layout and for its blocks, and cuts out its figures.

use rayorch_chat::Options;
use rayorch_page::Image;
use rayorch_raster::Raster;
use serde::Serialize;

use crate::block::{Block, INSIDE, Kind, Plan};
use crate::inset;
use crate::resize::bicubic;

/// The model sees a whole page as a square of this many pixels.
const LAYOUT_SIDE: usize = 1036;
/// The side of one image token.
const MIN_SIDE: usize = 28;
const MAX_ASPECT: usize = 50;

/// The input of an `ask` stage.
#[derive(Serialize)]
pub struct Request(pub Image, pub Overrides);

#[derive(Serialize)]
pub struct Overrides {
    pub ask: Options,
}

impl Request {
    /// `penalties` are those for a token's presence in the reply, and for its frequency.
    fn new(image: Image, task: &str, penalties: (f64, f64)) -> Self {
        let ask = Options {
            prompt: Some(format!("\n{task}:")),
            presence_penalty: Some(penalties.0),
            frequency_penalty: Some(penalties.1),
            ..Options::default()
        };
        Self(image, Overrides { ask })
    }
}

pub fn for_layout(page: &Raster, scale: f32) -> Request {
    let scale = scale * LAYOUT_SIDE as f32 / page.width() as f32;
    let image = bicubic(page, LAYOUT_SIDE, LAYOUT_SIDE).write(scale);
    Request::new(image, "Layout Detection", (0.0, 0.0))
}

/// Returns the plan, its requests and its figures.
pub fn for_blocks(
    page: &Raster,
    scale: f32,
    blocks: Vec<Block>,
) -> (Plan, Vec<Request>, Vec<Raster>) {
    let mut plan = Plan { insets: inset::find(&blocks), ..Plan::default() };
    let (mut requests, mut figures) = (Vec::new(), Vec::new());
    for (position, block) in blocks.iter().enumerate() {
        let (task, frequency_penalty) = match block.kind {
            Kind::List | Kind::EquationBlock => continue,
            Kind::ImageBlock if blocks.iter().any(|other| is_figure_in(other, block)) => continue,
            Kind::Image | Kind::Chart | Kind::ImageBlock => {
                // An image in a table is turned with it.
                let inset = plan.insets.iter().find(|inset| inset.image == position);
                let turns = inset.map_or(block, |inset| &blocks[inset.table]).turns();
                if let Some(figure) = crop(page, block) {
                    plan.figures.push(position);
                    figures.push(figure.turned(turns));
                }
                continue;
            }
            // A table rightly repeats its cell tokens.
            Kind::Table => ("Table Recognition", 0.005),
            Kind::Equation => ("Formula Recognition", 0.05),
            _ => ("Text Recognition", 0.05),
        };
        let Some(image) = crop(page, block) else { continue };
        let mut image = image.turned(block.turns());
        inset::cover(&mut image, page, &blocks, position, &mut plan.insets);
        plan.asked.push(position);
        requests.push(Request::new(fitted(image).write(scale), task, (1.0, frequency_penalty)));
    }
    (Plan { blocks, ..plan }, requests, figures)
}

fn is_figure_in(block: &Block, group: &Block) -> bool {
    matches!(block.kind, Kind::Image | Kind::Chart) && block.bbox.share_in(group.bbox) >= INSIDE
}

fn crop(page: &Raster, block: &Block) -> Option<Raster> {
    let sides = block.bbox.in_pixels(page.width(), page.height());
    let [left, top, right, bottom] = sides.map(|side| side.round_ties_even() as usize);
    (left < right && top < bottom).then(|| page.cropped(left..right, top..bottom))
}

/// Pads a very thin image with white and enlarges a very small one, as the model cannot take them.
fn fitted(image: Raster) -> Raster {
    let (old_width, old_height) = (image.width(), image.height());
    let width = old_width.max(old_height.div_ceil(MAX_ASPECT));
    let height = old_height.max(old_width.div_ceil(MAX_ASPECT));
    let (left, top) = ((width - old_width) / 2, (height - old_height) / 2);
    let image = if (width, height) == (old_width, old_height) {
        image
    } else {
        Raster::from_fn(width, height, |x, y| match (x.wrapping_sub(left), y.wrapping_sub(top)) {
            (x, y) if x < old_width && y < old_height => image.pixels()[y * old_width + x],
            _ => [255; 3],
        })
    };
    if width.min(height) >= MIN_SIDE {
        return image;
    }
    let factor = MIN_SIDE as f64 / width.min(height) as f64;
    let [width, height] = [width, height].map(|side| (side as f64 * factor).ceil() as usize);
    bicubic(&image, width, height)
}
