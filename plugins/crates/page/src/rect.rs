use serde::{Deserialize, Serialize};

/// A box in points from the top left of the page. Its value is `[left, top, right, bottom]`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f32; 4]", into = "[f32; 4]")]
pub struct Rect {
    pub left: f32,
    pub top: f32,
    pub right: f32,
    pub bottom: f32,
}

impl Rect {
    pub const fn new(left: f32, top: f32, right: f32, bottom: f32) -> Self {
        Self { left, top, right, bottom }
    }

    /// The smallest box around all of `rects`, if there are any.
    pub fn around(rects: impl IntoIterator<Item = Self>) -> Option<Self> {
        rects.into_iter().reduce(Self::union)
    }

    pub fn width(self) -> f32 {
        self.right - self.left
    }

    pub fn height(self) -> f32 {
        self.bottom - self.top
    }

    pub fn area(self) -> f32 {
        self.width().max(0.0) * self.height().max(0.0)
    }

    pub fn center_x(self) -> f32 {
        (self.left + self.right) / 2.0
    }

    pub fn center_y(self) -> f32 {
        (self.top + self.bottom) / 2.0
    }

    pub fn union(self, other: Self) -> Self {
        let (left, top) = (self.left.min(other.left), self.top.min(other.top));
        Self::new(left, top, self.right.max(other.right), self.bottom.max(other.bottom))
    }

    /// The area that both boxes cover. If they are apart, its width or height is negative: minus
    /// the gap between them.
    pub fn intersection(self, other: Self) -> Self {
        let (left, top) = (self.left.max(other.left), self.top.max(other.top));
        Self::new(left, top, self.right.min(other.right), self.bottom.min(other.bottom))
    }

    pub fn overlap_x(self, other: Self) -> f32 {
        self.intersection(other).width()
    }

    pub fn overlap_y(self, other: Self) -> f32 {
        self.intersection(other).height()
    }

    pub fn touches(self, other: Self) -> bool {
        self.overlap_x(other) >= 0.0 && self.overlap_y(other) >= 0.0
    }

    pub fn holds_center_of(self, other: Self) -> bool {
        (self.left..=self.right).contains(&other.center_x())
            && (self.top..=self.bottom).contains(&other.center_y())
    }

    pub fn grown(self, margin: f32) -> Self {
        Self::new(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)
    }

    pub fn moved(self, x: f32, y: f32) -> Self {
        Self::new(self.left + x, self.top + y, self.right + x, self.bottom + y)
    }

    /// Where this box lands when its page, of `width` by `height`, is turned clockwise.
    pub fn turned(self, quarter_turns: u8, width: f32, height: f32) -> Self {
        let Self { left, top, right, bottom } = self;
        match quarter_turns % 4 {
            0 => self,
            1 => Self::new(height - bottom, left, height - top, right),
            2 => Self::new(width - right, height - bottom, width - left, height - top),
            _ => Self::new(top, width - right, bottom, width - left),
        }
    }
}

impl From<[f32; 4]> for Rect {
    fn from([left, top, right, bottom]: [f32; 4]) -> Self {
        Self::new(left, top, right, bottom)
    }
}

impl From<Rect> for [f32; 4] {
    fn from(rect: Rect) -> Self {
        [rect.left, rect.top, rect.right, rect.bottom]
    }
}
