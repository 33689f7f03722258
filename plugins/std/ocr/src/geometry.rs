//! Boxes at an angle. The y axis points down, so a positive angle is clockwise.

use std::f32::consts::{FRAC_PI_2, FRAC_PI_4};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub x: f32,
    pub y: f32,
}

impl Point {
    pub fn rotated(self, angle: f32) -> Self {
        let (sin, cos) = angle.sin_cos();
        Self { x: self.x * cos - self.y * sin, y: self.x * sin + self.y * cos }
    }
}

/// A rectangle whose width runs along `angle`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Strip {
    pub center: Point,
    pub width: f32,
    pub height: f32,
    pub angle: f32,
}

impl Strip {
    /// The tightest strip at `angle` around `points`.
    pub fn around(points: &[Point], angle: f32) -> Self {
        let (mut left, mut top, mut right, mut bottom) = (f32::MAX, f32::MAX, f32::MIN, f32::MIN);
        for Point { x, y } in points.iter().map(|point| point.rotated(-angle)) {
            (left, top, right, bottom) = (left.min(x), top.min(y), right.max(x), bottom.max(y));
        }
        let center = Point { x: (left + right) / 2.0, y: (top + bottom) / 2.0 }.rotated(angle);
        Self { center, width: right - left, height: bottom - top, angle }
    }

    /// The strip of least area around a convex polygon, within 45 degrees of level.
    pub fn fitted(hull: &[Point]) -> Self {
        let edges = hull.iter().zip(hull.iter().cycle().skip(1));
        let angles = edges.map(|(from, to)| (to.y - from.y).atan2(to.x - from.x));
        let level = angles.map(|angle| (angle + FRAC_PI_4).rem_euclid(FRAC_PI_2) - FRAC_PI_4);
        level.map(|angle| Self::around(hull, angle)).fold(Self::around(hull, 0.0), |best, next| {
            if next.width * next.height < best.width * best.height { next } else { best }
        })
    }

    pub fn length(self) -> f32 {
        self.width.max(self.height)
    }

    pub fn thickness(self) -> f32 {
        self.width.min(self.height)
    }

    pub fn grown(self, margin: f32) -> Self {
        Self { width: self.width + 2.0 * margin, height: self.height + 2.0 * margin, ..self }
    }

    /// The same rectangle, with its width, height and angle changed so that cutting it out gives an
    /// image rotated clockwise.
    pub fn turned(self, quarter_turns: u8) -> Self {
        let Self { width, height, .. } = self;
        let (width, height) =
            if quarter_turns.is_multiple_of(2) { (width, height) } else { (height, width) };
        Self { width, height, angle: self.angle - f32::from(quarter_turns) * FRAC_PI_2, ..self }
    }
}

pub fn convex_hull(mut points: Vec<Point>) -> Vec<Point> {
    points.sort_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
    let mut hull = half_hull(points.iter());
    hull.extend(half_hull(points.iter().rev()));
    hull
}

fn half_hull<'a>(sorted: impl Iterator<Item = &'a Point>) -> Vec<Point> {
    let mut chain: Vec<Point> = Vec::new();
    for &next in sorted {
        while let [.., a, b] = chain[..]
            && (b.x - a.x) * (next.y - a.y) <= (b.y - a.y) * (next.x - a.x)
        {
            chain.pop();
        }
        chain.push(next);
    }
    chain.pop();
    chain
}

/// The value with half of the weight on either side, from pairs of value and weight.
pub fn weighted_median(pairs: impl Iterator<Item = (f32, f32)>) -> Option<f32> {
    let mut pairs: Vec<_> = pairs.collect();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = pairs.iter().map(|(_, weight)| weight).sum::<f32>() / 2.0;
    pairs.into_iter().find_map(|(value, weight)| {
        left -= weight;
        (left <= 0.0).then_some(value)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slanted_cloud_gets_its_own_angle_and_size() {
        let cloud =
            (0..=100).flat_map(|x| (0..=10).map(move |y| Point { x: x as f32, y: y as f32 }));
        let strip = Strip::fitted(&convex_hull(cloud.map(|point| point.rotated(-0.2)).collect()));
        for (found, expected) in [(strip.angle, -0.2), (strip.width, 100.0), (strip.height, 10.0)] {
            assert!((found - expected).abs() < 0.01, "{strip:?}");
        }
    }
}
