use hayro::hayro_interpret::{InterpreterSettings, TransformExt};
use hayro::hayro_syntax::page::Page;
use hayro::kurbo::Affine;
use hayro::vello_cpu::color::palette::css::WHITE;
use hayro::vello_cpu::peniko::ImageAlphaType;
use hayro::vello_cpu::{Pixmap, RasterizerSettings, RenderContext, Resources, TargetInit};
use hayro::{RenderCache, RenderSettings};
use rayorch_page::Rect;
use vello_common::pixmap::Pixels as Packed;

use crate::Error;

/// The rasteriser counts pixels in 16 bits, and rounds up to whole tiles.
const MAX_SIDE_PIXELS: f32 = 32_000.0;

#[derive(Clone, Copy, Debug)]
pub struct Resolution {
    pub dpi: f32,
    /// A page that would take more is drawn at a lower resolution.
    pub max_pixels: u32,
}

impl Default for Resolution {
    fn default() -> Self {
        Self { dpi: 200.0, max_pixels: 12_000_000 }
    }
}

/// RGB rows from the top, with no padding.
pub struct Pixels {
    pub width: u32,
    pub height: u32,
    /// Pixels per point of the page.
    pub scale: f32,
    pub rgb: Vec<u8>,
}

impl Pixels {
    pub fn png(&self) -> Result<Vec<u8>, Error> {
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width, self.height);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let written = encoder.write_header().and_then(|mut writer| {
            writer.write_image_data(&self.rgb)?;
            writer.finish()
        });
        written.map_err(|error| Error::Png(error.to_string()))?;
        Ok(file)
    }
}

/// The grid of pixels that a part of a page is drawn on.
pub struct Canvas {
    area: Rect,
    scale: f32,
}

impl Canvas {
    pub fn new(page: &Page, area: Option<Rect>, resolution: Resolution) -> Self {
        let (width, height) = page.render_dimensions();
        let area = area.unwrap_or(Rect::new(0.0, 0.0, width, height));
        let scale = (resolution.dpi / 72.0)
            .min((resolution.max_pixels as f32 / area.area()).sqrt())
            .min(MAX_SIDE_PIXELS / area.width().max(area.height()).max(1.0));
        Self { area, scale }
    }

    pub fn draw<'a>(
        &self,
        page: &'a Page<'a>,
        cache: &RenderCache<'a>,
        settings: &InterpreterSettings,
    ) -> Pixels {
        let side = |points: f32| ((points * self.scale) as u16).max(1);
        let (width, height) = (side(self.area.width()), side(self.area.height()));
        let transform = Affine::scale(self.scale.into())
            * Affine::translate((-f64::from(self.area.left), -f64::from(self.area.top)))
            * page.initial_transform(true).to_kurbo();

        let mut context = RenderContext::new(width, height);
        hayro::render_into(
            page,
            cache,
            settings,
            &RenderSettings::default(),
            &mut context,
            transform,
        );
        context.flush();
        let mut pixmap = Pixmap::new(width, height);
        let on_white =
            RasterizerSettings { target_init: TargetInit::Clear(WHITE), ..Default::default() };
        context.render_with(&mut pixmap, &mut Resources::default(), on_white);

        // Packed in place, so that a page needs one large buffer and the heap does not fragment.
        let rgb = match pixmap.try_take_rgb8(ImageAlphaType::AlphaPremultiplied) {
            Packed::Rgb8(rgb) => rgb,
            Packed::Rgba8(rgba) => rgba.chunks(4).flat_map(|pixel| &pixel[..3]).copied().collect(),
        };
        Pixels { width: width.into(), height: height.into(), scale: self.scale, rgb }
    }
}
