//! Sorts a page's non-text drawing into *rules* (thin horizontal or vertical lines, which may frame
//! tables) and *pictures* (images and clusters of curves). Lengths are in points.

use hayro::kurbo::{Affine, BezPath, PathEl, Point};
use rayorch_page::Rect;

const MAX_RULE_THICKNESS: f32 = 2.5;
const MIN_RULE_LENGTH: f32 = 3.0;
/// Curves this close together belong to one drawing.
const DRAWING_GAP: f32 = 6.0;
/// No table has this many rules. A page that does is a map or a plan, and its rules become one
/// picture so that they do not slow layout down.
const MAX_RULES: usize = 6000;
const MAX_PICTURES: usize = 500;

#[derive(Default)]
pub struct Graphics {
    rules: Vec<Rect>,
    pictures: Vec<Rect>,
    /// The summed area of the images, in square points.
    pub image_area: f32,
    /// The number of filled curves no taller than a letter. A high count suggests text that was
    /// converted to outlines.
    pub letter_shapes: usize,
}

impl Graphics {
    pub fn add_image(&mut self, rect: Rect) {
        self.image_area += rect.area();
        if rect.width().min(rect.height()) <= MAX_RULE_THICKNESS {
            self.add_rule(rect);
        } else {
            self.add_picture(rect, 1.0);
        }
    }

    pub fn add_path(&mut self, path: &BezPath, transform: Affine, stroked: bool, clip: Rect) {
        let mut corners = Vec::new();
        let mut curved = false;
        for element in path.elements() {
            match *element {
                PathEl::MoveTo(point) => {
                    self.add_outline(&corners, curved, stroked, clip);
                    corners.clear();
                    curved = false;
                    corners.push(transform * point);
                }
                PathEl::LineTo(point) => corners.push(transform * point),
                PathEl::QuadTo(_, point) | PathEl::CurveTo(_, _, point) => {
                    curved = true;
                    corners.push(transform * point);
                }
                PathEl::ClosePath => corners.extend(corners.first().copied()),
            }
        }
        self.add_outline(&corners, curved, stroked, clip);
    }

    fn add_outline(&mut self, corners: &[Point], curved: bool, stroked: bool, clip: Rect) {
        let edges = || corners.windows(2).map(|ends| between(ends[0], ends[1]));
        let Some(bounds) = Rect::around(edges()).filter(|bounds| bounds.touches(clip)) else {
            return;
        };
        let bounds = bounds.intersection(clip);
        if !stroked && bounds.width().min(bounds.height()) <= MAX_RULE_THICKNESS {
            self.add_rule(bounds);
        } else if curved || edges().any(|edge| edge.width().min(edge.height()) > 0.5) {
            self.letter_shapes += usize::from(!stroked && curved && bounds.height() < 40.0);
            self.add_picture(bounds, DRAWING_GAP);
        } else if stroked {
            edges().for_each(|edge| self.add_rule(edge.intersection(clip)));
        }
    }

    fn add_rule(&mut self, rect: Rect) {
        let (width, height) = (rect.width(), rect.height());
        if width.min(height) >= 0.0
            && width.max(height) >= MIN_RULE_LENGTH
            && self.rules.len() <= MAX_RULES
        {
            self.rules.push(rect);
        }
    }

    fn add_picture(&mut self, mut rect: Rect, gap: f32) {
        // A picture well inside another stays apart, since the outer one may be a background.
        let joins = |other: Rect, rect: Rect| {
            other.touches(rect.grown(gap))
                && !(rect.area() > 5000.0 && other.grown(-DRAWING_GAP).intersection(rect) == rect)
        };
        while let Some(index) = self.pictures.iter().rposition(|&other| joins(other, rect)) {
            rect = rect.union(self.pictures.swap_remove(index));
        }
        if self.pictures.len() < MAX_PICTURES {
            self.pictures.push(rect);
        }
    }

    pub fn into_rules_and_pictures(mut self) -> (Vec<Rect>, Vec<Rect>) {
        if self.rules.len() > MAX_RULES {
            self.pictures.extend(Rect::around(self.rules.drain(..)));
        }
        (self.rules, self.pictures)
    }
}

pub fn between(a: Point, b: Point) -> Rect {
    Rect::new(a.x.min(b.x) as f32, a.y.min(b.y) as f32, a.x.max(b.x) as f32, a.y.max(b.y) as f32)
}
