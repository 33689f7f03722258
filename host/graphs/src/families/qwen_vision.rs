//! What Qwen2-VL and Qwen2.5-VL share: an encoder over an image of any size, and their decoder.

use super::NewGraph;
use super::llama::{Decoder, Kind};
use super::windows::{Grid, Windows};
use crate::config::{Config, most};
use crate::error::Error;
use crate::layers::attention::attend;
use crate::layers::dense::{Activation, Linear, Norm, saturate};
use crate::layers::rotary::{Rope, Rotation};
use crate::model::{Graph, Model};
use crate::onnx::Attribute::Int;
use crate::onnx::Dim::{Fixed, Free};
use crate::onnx::{Builder, Type, Value};

pub const EPSILON: f32 = 1e-6;

/// What differs between the encoders of the two families.
pub struct Encoder<'a> {
    pub width: i64,
    pub norm: Norm,
    pub mlp: &'a dyn Fn(&Builder, Value, &str) -> Value,
    /// The side of a window in pixels, and the layers that see the whole image instead.
    pub windows: Option<(i64, Vec<i64>)>,
}

impl Encoder<'_> {
    pub fn build(&self, config: &Config, new_graph: NewGraph) -> Result<Model, Error> {
        // Older configs have the decoder's options at the top.
        let text = if config.has("text_config") { &config.section("text_config")? } else { config };
        let mut decoder = Decoder::read(text, Kind::Qwen2Vl)?;
        decoder.is_tied |= config.flag("tie_word_embeddings", false)?;
        let vision = self.vision(new_graph(), &config.section("vision_config")?, decoder.width)?;
        let g = new_graph();
        let name = g.module(["model", "model.language_model"], "embed_tokens.weight");
        decoder.build(g, name, Some(vision))
    }

    fn vision(&self, g: Builder, config: &Config, text_width: i64) -> Result<Graph, Error> {
        config.only("in_channels", 3)?;
        config.only("in_chans", 3)?;
        let width = self.width;
        let heads = config.heads("num_heads", 16, width)?;
        let patch = config.size("patch_size", 14, most::PIXELS)?;
        let merge = config.size("spatial_merge_size", 2, most::FACTOR)?;
        let frames = config.size("temporal_patch_size", 2, most::FACTOR)?;
        let rope = Rope::read(config, width / heads / 2, 1e4)?;
        let name = g.module(["visual", "model.visual"], "patch_embed.proj.weight");

        let (patches, grid) = patches(&g, frames, patch, merge);
        let kernel =
            g.weight(&format!("{name}.patch_embed.proj.weight"), &[width, 3, frames, patch, patch]);
        let mut x =
            g.op_with("Gemm", &[patches, g.reshape(kernel, &[width, -1])], &[Int("transB", 1)]);
        let rotation = rotation(&g, &grid, &rope.frequencies);
        let mut windowed = None;
        if let Some((pixels, whole_layers)) = &self.windows {
            let side = pixels / merge / patch;
            config.require(side > 0, "window_size", &format!("at least {}", merge * patch))?;
            windowed = Some((Windows::new(&g, &grid, side), whole_layers));
        }
        for layer in 0..config.size("depth", 32, most::LAYERS)? {
            let name = format!("{name}.blocks.{layer}");
            let y = self.norm.apply(&g, x, &format!("{name}.norm1"));
            let fused = Linear { from: width, to: 3 * width, bias: true };
            let [q, k, v] = [0, width, 2 * width].map(|start| {
                fused.apply_part(&g, y, &format!("{name}.attn.qkv"), start..start + width)
            });
            let qkv = [rotation.apply(&g, q), rotation.apply(&g, k), g.reshape(v, &[1, -1, width])];
            let y = match &windowed {
                Some((windows, whole)) if !whole.contains(&layer) => {
                    windows.attend(&g, qkv, heads, width)
                }
                _ => g.reshape(attend(&g, qkv, heads, None), &[-1, width]),
            };
            x = g.add(x, Linear { to: width, ..fused }.apply(&g, y, &format!("{name}.attn.proj")));
            let y = self.norm.apply(&g, x, &format!("{name}.norm2"));
            x = saturate(&g, g.add(x, (self.mlp)(&g, y, &format!("{name}.mlp"))));
        }

        let merger = Linear { from: merge * merge * width, to: merge * merge * width, bias: true };
        let x =
            g.reshape(self.norm.apply(&g, x, &format!("{name}.merger.ln_q")), &[-1, merger.from]);
        let x = Activation::Gelu.apply(&g, merger.apply(&g, x, &format!("{name}.merger.mlp.0")));
        let x = Linear { to: text_width, ..merger }.apply(&g, x, &format!("{name}.merger.mlp.2"));
        g.give(g.cast(x, Type::F32), "features", Type::F32, &[Free("features"), Fixed(text_width)]);
        g.finish("vision")
    }
}

/// Cuts the input `pixels` into one row for each patch, in the order that [`Grid`] describes.
fn patches(g: &Builder, frames: i64, patch: i64, merge: i64) -> (Value, Grid) {
    let pixels =
        g.input("pixels", Type::F32, &[Free("frames"), Fixed(3), Free("height"), Free("width")]);
    let [rows, columns] = [2, 3].map(|axis| g.div(g.size(pixels, axis), g.int(merge * patch)));
    // A still image stands for each of the frames.
    let x = g.op("Expand", &[g.cast(pixels, g.float()), g.ints(&[frames, 1, 1, 1])]);
    let square = g.ints(&[merge, patch]);
    let x = g.reshape_to(x, &[g.ints(&[frames, 3]), rows, square, columns, square]);
    let x = g.transpose(x, &[2, 5, 3, 6, 1, 0, 4, 7]);
    (g.reshape(x, &[-1, 3 * frames * patch * patch]), Grid { rows, columns, merge })
}

/// The first half of a head's pairs turn with the patch's row, and the others with its column.
fn rotation(g: &Builder, grid: &Grid, frequencies: &[f32]) -> Rotation {
    let still = &vec![0.; frequencies.len()][..];
    let angles = |squares, shape: [i64; 5], frequencies: [&[f32]; 2]| {
        let places = g.cast(g.count_to(g.mul(squares, g.int(grid.merge))), Type::F32);
        g.mul(g.reshape(places, &shape), g.reals(&frequencies.concat()))
    };
    let down = angles(grid.rows, [-1, 1, grid.merge, 1, 1], [frequencies, still]);
    let across = angles(grid.columns, [1, -1, 1, grid.merge, 1], [still, frequencies]);
    Rotation::new(g, g.reshape(g.add(down, across), &[-1, 2 * frequencies.len() as i64]))
}
