//! An open PDF file, with the caches that make reading its next page cheap.
//!
//! Reading and rendering both go through `Document::with_page`, which checks the page for damage
//! and keeps the caches from growing with the page count.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hayro::RenderCache;
use hayro::hayro_interpret::{InterpreterCache, InterpreterSettings, InterpreterWarning};
use hayro::hayro_syntax::page::Page;
use hayro::hayro_syntax::{DecryptionError, LoadPdfError, Pdf};
use rayorch_page::{Flaw, Layer, Rect};

use crate::collect::{Collector, StrokeWidths};
use crate::render::Canvas;
use crate::{Error, Pixels, Resolution, Soundness, damage, soundness, words};

/// hayro keeps the content, fonts and glyphs of every page it has drawn, and cannot be told to
/// forget them. Parsing the file afresh at these limits keeps memory flat in the page count.
const PAGES_BETWEEN_PARSES: usize = 128;
const CONTENT_BYTES_BETWEEN_PARSES: usize = 16 << 20;

#[derive(Default)]
struct Caches<'a> {
    reading: InterpreterCache<'a>,
    rendering: RenderCache<'a>,
}

self_cell::self_cell!(
    struct Parsed {
        owner: Pdf,
        #[not_covariant]
        dependent: Caches,
    }
);

/// How to open a file.
#[derive(Clone, Debug, Default)]
pub struct Access {
    /// Tried in turn, if the file needs one.
    pub passwords: Vec<String>,
    /// Reads what is left of a damaged page instead of failing.
    pub salvage: bool,
}

/// An open PDF file. Pages are counted from 1.
pub struct Document {
    bytes: Arc<Vec<u8>>,
    password: Option<String>,
    salvage: bool,
    parsed: Option<Parsed>,
    page_count: usize,
    stroke_widths: StrokeWidths,
    pages_drawn: usize,
    content_bytes: usize,
}

impl Document {
    pub fn open(bytes: Vec<u8>, access: &Access) -> Result<Self, Error> {
        let Access { passwords, salvage } = access;
        damage::check_file(&bytes)?;
        let bytes = Arc::new(bytes);
        for password in [None].into_iter().chain(passwords.iter().cloned().map(Some)) {
            let parsed = match parse(&bytes, password.as_deref()) {
                Err(Error::WrongPassword) => continue,
                parsed => parsed?,
            };
            damage::check_page_tree(parsed.borrow_owner())?;
            return Ok(Self {
                bytes,
                password,
                salvage: *salvage,
                page_count: parsed.borrow_owner().pages().len(),
                parsed: Some(parsed),
                stroke_widths: StrokeWidths::default(),
                pages_drawn: 0,
                content_bytes: 0,
            });
        }
        Err(if passwords.is_empty() { Error::NeedsPassword } else { Error::WrongPassword })
    }

    pub fn page_count(&self) -> usize {
        self.page_count
    }

    pub fn file_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// The password that opened the file, if it needed one.
    pub fn password(&self) -> Option<&str> {
        self.password.as_deref()
    }

    /// The text layer of a page, and how far it can be trusted.
    pub fn read(&mut self, number: u32) -> Result<(Layer, Soundness), Error> {
        let ((mut layer, soundness), damaged) =
            self.with_page(number, |page, caches, stroke_widths| {
                let drawn = Collector::run(page, &caches.reading, stroke_widths);
                let (width, height) = page.render_dimensions();
                let words = words::from_glyphs(&drawn.glyphs);
                let damage = (words.is_empty() && !damage::has_whole_objects(page))
                    .then_some("an image or form");
                let soundness = soundness::judge(&words, &drawn, width * height);
                let (rules, pictures) = drawn.graphics.into_rules_and_pictures();
                (
                    (
                        Layer { number, width, height, words, rules, pictures, flaw: None },
                        soundness,
                    ),
                    damage,
                )
            })?;
        layer.flaw = damaged.then_some(Flaw::Damaged);
        Ok((layer, soundness))
    }

    /// Draws a page on white, or only the part of it in `area`.
    pub fn render(
        &mut self,
        number: u32,
        area: Option<Rect>,
        resolution: Resolution,
    ) -> Result<Pixels, Error> {
        let drawn = self.with_page(number, |page, caches, _| {
            let image_failed = Arc::new(AtomicBool::new(false));
            let flag = Arc::clone(&image_failed);
            let warning_sink = Arc::new(move |warning| {
                if matches!(warning, InterpreterWarning::ImageDecodeFailure) {
                    flag.store(true, Ordering::Relaxed);
                }
            });
            let settings = InterpreterSettings { warning_sink, ..Default::default() };
            let pixels =
                Canvas::new(page, area, resolution).draw(page, &caches.rendering, &settings);
            (pixels, image_failed.load(Ordering::Relaxed).then_some("an image"))
        })?;
        Ok(drawn.0)
    }

    /// Runs `work` on a page. `work` returns its result and the name of any part that it found
    /// damaged. Damage is an error unless `salvage` is on, in which case the returned flag reports
    /// it.
    fn with_page<T>(
        &mut self,
        number: u32,
        work: impl for<'a> FnOnce(
            &'a Page<'a>,
            &Caches<'a>,
            &mut StrokeWidths,
        ) -> (T, Option<&'static str>),
    ) -> Result<(T, bool), Error> {
        if self.pages_drawn >= PAGES_BETWEEN_PARSES
            || self.content_bytes >= CONTENT_BYTES_BETWEEN_PARSES
        {
            (self.parsed, self.pages_drawn, self.content_bytes) = (None, 0, 0);
            self.stroke_widths = StrokeWidths::default();
        }
        let parsed = match &mut self.parsed {
            Some(parsed) => parsed,
            empty => empty.insert(parse(&self.bytes, self.password.as_deref())?),
        };
        parsed.with_dependent(|pdf, caches| {
            let page = (number as usize).checked_sub(1).and_then(|index| pdf.pages().get(index));
            let page = page.ok_or(Error::NoSuchPage { number, count: self.page_count })?;
            let is_whole = damage::has_whole_content(page);
            if !is_whole && !self.salvage {
                return Err(Error::DamagedPage { number, part: "the content" });
            }
            self.pages_drawn += 1;
            self.content_bytes += page.page_stream().map_or(0, <[u8]>::len);
            match work(page, caches, &mut self.stroke_widths) {
                (_, Some(part)) if !self.salvage => Err(Error::DamagedPage { number, part }),
                (value, part) => Ok((value, part.is_some() || !is_whole)),
            }
        })
    }
}

fn parse(bytes: &Arc<Vec<u8>>, password: Option<&str>) -> Result<Parsed, Error> {
    match Pdf::new_with_password(Arc::clone(bytes), password.unwrap_or_default()) {
        Ok(pdf) => Ok(Parsed::new(pdf, |_| Caches::default())),
        Err(LoadPdfError::Decryption(DecryptionError::PasswordProtected)) => {
            Err(Error::WrongPassword)
        }
        Err(LoadPdfError::Decryption(_)) => Err(Error::UnsupportedEncryption),
        Err(LoadPdfError::Invalid) => Err(Error::Corrupt),
    }
}
