//! Records where a page's glyphs, lines and pictures are, without rendering it.
//!
//! hayro interprets the page's drawing instructions and calls a `Device` for each one.
//! [`Collector`] is a device that only takes notes. Glyphs stay in drawing order, and those outside
//! the page or the current clip box are left out.

use hayro::hayro_interpret::font::{Glyph as Shape, GlyphIdentifier, GlyphRun, OutlineGlyph};
use hayro::hayro_interpret::hayro_cmap::{BfString, WritingMode};
use hayro::hayro_interpret::{
    BlendMode, ClipPath, Context, Device, DrawMode, DrawProps, Image, ImageDrawProps,
    InterpreterCache, InterpreterSettings, Paint, SoftMask, TransformExt, interpret_page,
};
use hayro::hayro_syntax::object::{self, Dict, Name};
use hayro::hayro_syntax::page::Page;
use hayro::kurbo::{self, Affine, BezPath, Point, Shape as _, Vec2};
use rayorch_page::Rect;
use rustc_hash::FxHashMap;

use crate::graphics::{Graphics, between};
use crate::spelling;
use crate::words::Glyph;

/// hayro's glyph space.
const UNITS_PER_EM: f64 = 1000.0;

/// A cache of each glyph's mean stroke width. Boldness is measured from outlines, because font
/// names are often absent or meaningless.
#[derive(Default)]
pub struct StrokeWidths(FxHashMap<GlyphIdentifier, u16>);

#[derive(Default)]
pub struct Drawn {
    pub glyphs: Vec<Glyph>,
    pub graphics: Graphics,
}

/// A marked-content sequence that has begun and not yet ended. PDFs use these to tag headers and
/// footers, and to give replacement text for glyphs.
struct Mark {
    first_glyph: usize,
    furniture: bool,
    actual_text: Option<String>,
}

pub struct Collector<'w> {
    drawn: Drawn,
    page: Rect,
    clips: Vec<Rect>,
    marks: Vec<Mark>,
    /// Indices of the glyphs from Type 3 fonts, whose nominal size may be anything.
    unsized_glyphs: Vec<usize>,
    stroke_widths: &'w mut StrokeWidths,
}

impl<'w> Collector<'w> {
    pub fn run<'a>(
        page: &Page<'a>,
        cache: &InterpreterCache<'a>,
        stroke_widths: &'w mut StrokeWidths,
    ) -> Drawn {
        let (width, height) = page.render_dimensions();
        let bounds = kurbo::Rect::new(0.0, 0.0, width.into(), height.into());
        let transform = page.initial_transform(true).to_kurbo();
        let mut context =
            Context::new(transform, bounds, cache, page.xref(), InterpreterSettings::default());
        let mut collector = Self {
            drawn: Drawn::default(),
            page: to_rect(bounds),
            clips: Vec::new(),
            marks: Vec::new(),
            unsized_glyphs: Vec::new(),
            stroke_widths,
        };
        interpret_page(page, &mut context, &mut collector);
        collector.estimate_sizes();
        collector.drawn
    }

    fn clip(&self) -> Rect {
        self.clips.last().copied().unwrap_or(self.page)
    }

    fn stroke_width(&mut self, glyph: &OutlineGlyph) -> u16 {
        *self.stroke_widths.0.entry(glyph.identifier()).or_insert_with(|| {
            let outline = glyph.outline();
            (2.0 * outline.area().abs() / outline.perimeter(20.0).max(1.0)) as u16
        })
    }

    /// Corrects the sizes of Type 3 glyphs. If a font's declared size is far from what its glyph
    /// widths suggest, the size becomes twice the mean width.
    fn estimate_sizes(&mut self) {
        let glyphs = &mut self.drawn.glyphs;
        let mut advances = FxHashMap::<u32, (f32, f32)>::default();
        for glyph in self.unsized_glyphs.iter().map(|&index| &glyphs[index]) {
            let (sum, count) = advances.entry(glyph.size.to_bits()).or_default();
            (*sum, *count) = (*sum + glyph.advance, *count + 1.0);
        }
        for &index in &self.unsized_glyphs {
            let glyph = &mut glyphs[index];
            let (sum, count) = advances[&glyph.size.to_bits()];
            if sum > 0.0 && !(0.2..1.3).contains(&(sum / count / glyph.size)) {
                glyph.size = 2.0 * sum / count;
            }
        }
    }
}

impl<'a> Device<'a> for Collector<'_> {
    fn draw_glyph_run(&mut self, run: &GlyphRun<'_, 'a>, props: DrawProps<'a>, mode: &DrawMode) {
        let Some(first) = run.glyphs().first() else { return };
        let vertical = run.writing_mode() == WritingMode::Vertical;
        let [a, b, c, d, ..] = (props.transform * first.transform()).as_coeffs();
        let along = if vertical { Vec2::new(-c, -d) } else { Vec2::new(a, b) };
        let size = ((a * d - b * c).abs() / a.hypot(b) * UNITS_PER_EM) as f32;
        if !(size.is_finite() && size > 0.0) {
            return;
        }
        let angle = along.atan2().to_degrees().round().rem_euclid(360.0) as u16;
        let direction = Vec2::from_angle(f64::from(angle).to_radians());
        let visible = self.clip().grown(size / 2.0);
        let furniture = self.marks.iter().any(|mark| mark.furniture);

        for positioned in run.glyphs() {
            let transform = props.transform * positioned.transform();
            // A column of vertical writing is treated as a line turned clockwise.
            let origin = transform * if vertical { Point::new(200.0, 880.0) } else { Point::ZERO };
            if !visible.touches(between(origin, origin)) {
                continue;
            }
            let mut text = positioned.as_unicode();
            let (advance, weight) = match &**positioned {
                Shape::Outline(glyph) => {
                    let measured = matches!(text, Some(BfString::Char(c)) if c.is_alphanumeric())
                        && !matches!(mode, DrawMode::Invisible);
                    (glyph.advance_width(), if measured { self.stroke_width(glyph) } else { 0 })
                }
                Shape::Type3(glyph) => {
                    // Bitmap fonts from TeX name no characters, but mostly keep to ASCII.
                    let ascii = char::from_u32(glyph.char_code()).filter(char::is_ascii_graphic);
                    text = text.or(ascii.map(BfString::Char));
                    self.unsized_glyphs.push(self.drawn.glyphs.len());
                    (glyph.advance_width(), 0)
                }
            };
            let [a, b, ..] = transform.as_coeffs();
            let advance = advance.unwrap_or(500.0) * Vec2::new(a, b).length() as f32;
            self.drawn.glyphs.push(Glyph {
                text: text.unwrap_or(BfString::Char(char::REPLACEMENT_CHARACTER)),
                start: origin.to_vec2().dot(direction) as f32,
                baseline: direction.cross(origin.to_vec2()) as f32,
                advance: if vertical { size } else { advance.max(0.0) },
                size,
                angle,
                weight,
                furniture,
                invisible: matches!(mode, DrawMode::Invisible),
            });
        }
    }

    fn draw_path(&mut self, path: &BezPath, props: DrawProps<'a>, mode: &DrawMode) {
        let white = matches!(&props.paint, Paint::Color(color) if color.to_rgba().to_rgba8()[..3] == [255; 3]);
        let stroked = matches!(mode, DrawMode::Stroke(_) | DrawMode::FillAndStroke(..));
        let clip = self.clip();
        if matches!(props.paint, Paint::Pattern(_)) && !stroked {
            // A pattern can hold an image, and some scanners use one to place the page.
            let bounds = to_rect(props.transform.transform_rect_bbox(path.bounding_box()));
            self.drawn.graphics.image_area += bounds.intersection(clip).area();
        }
        if !white || matches!(mode, DrawMode::FillAndStroke(..)) {
            self.drawn.graphics.add_path(path, props.transform, stroked, clip);
        }
    }

    fn draw_image(&mut self, image: Image<'a, '_>, props: ImageDrawProps<'a>) {
        let pixels = kurbo::Rect::new(0.0, 0.0, image.width().into(), image.height().into());
        let rect =
            to_rect(Affine::transform_rect_bbox(props.transform, pixels)).intersection(self.clip());
        if rect.area() > 0.0 {
            self.drawn.graphics.add_image(rect);
        }
    }

    fn push_clip_path(&mut self, clip: &ClipPath) {
        self.push_clip_rect(&clip.path.control_box());
    }

    fn push_clip_rect(&mut self, rect: &kurbo::Rect) {
        self.clips.push(to_rect(*rect).intersection(self.clip()));
    }

    fn pop_clip(&mut self) {
        self.clips.pop();
    }

    fn push_transparency_group(&mut self, _: f32, _: Option<SoftMask<'a>>, _: BlendMode) {}

    fn pop_transparency_group(&mut self) {}

    fn begin_marked_content(&mut self, tag: &[u8], properties: Option<&Dict<'_>>) {
        let subtype = properties.and_then(|it| it.get::<Name>(b"Subtype"));
        let actual_text = properties.and_then(|it| it.get::<object::String>(b"ActualText"));
        self.marks.push(Mark {
            first_glyph: self.drawn.glyphs.len(),
            furniture: tag == b"Artifact"
                && matches!(subtype.as_deref(), Some(b"Header" | b"Footer" | b"Watermark")),
            actual_text: actual_text.and_then(|text| spelling::text_string(text.as_bytes())),
        });
    }

    fn end_marked_content(&mut self) {
        let Some(Mark { first_glyph, actual_text: Some(text), .. }) = self.marks.pop() else {
            return;
        };
        let glyphs = &mut self.drawn.glyphs;
        let Some([first, rest @ ..]) = glyphs.get_mut(first_glyph..) else { return };
        // Replacement text that spans several lines has no single position, so in that case the
        // original glyphs are kept.
        if rest.iter().all(|glyph| (glyph.baseline - first.baseline).abs() < first.size / 2.0) {
            let end = rest.iter().map(Glyph::end).fold(first.end(), f32::max);
            first.start = rest.iter().map(|glyph| glyph.start).fold(first.start, f32::min);
            (first.text, first.advance) = (BfString::String(text), end - first.start);
            glyphs.truncate(first_glyph + 1);
            self.unsized_glyphs
                .truncate(self.unsized_glyphs.partition_point(|&it| it <= first_glyph));
        }
    }
}

fn to_rect(rect: kurbo::Rect) -> Rect {
    between(Point::new(rect.x0, rect.y0), Point::new(rect.x1, rect.y1))
}
