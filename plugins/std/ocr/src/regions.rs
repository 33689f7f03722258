//! Finds the connected regions in the detection model's map of text probabilities.
//!
//! Each row is cut into runs of pixels above a threshold, and runs that touch in neighbouring rows
//! are merged with union-find.

use crate::geometry::{Point, convex_hull};

/// A stretch of one row that is above the threshold.
struct Run {
    y: usize,
    start: usize,
    end: usize,
    /// An earlier run of the same region, or this run if it is the first.
    parent: usize,
}

#[derive(Default)]
struct Region {
    corners: Vec<Point>,
    area: usize,
    total: f32,
}

/// The convex hull of each region above `threshold` whose mean is at least `min_score`, from the
/// top down.
pub fn hulls(map: &[f32], width: usize, threshold: f32, min_score: f32) -> Vec<Vec<Point>> {
    const MIN_AREA: usize = 6;
    let mut runs = connected_runs(map, width, threshold);
    let mut regions: Vec<Region> = runs.iter().map(|_| Region::default()).collect();
    for index in 0..runs.len() {
        let region = &mut regions[root(&mut runs, index)];
        let Run { y, start, end, .. } = runs[index];
        let corners = [(start, y), (end, y), (start, y + 1), (end, y + 1)];
        region.corners.extend(corners.map(|(x, y)| Point { x: x as f32, y: y as f32 }));
        region.area += end - start;
        region.total += map[y * width..][start..end].iter().sum::<f32>();
    }
    regions
        .retain(|region| region.area >= MIN_AREA && region.total >= min_score * region.area as f32);
    regions.into_iter().map(|region| convex_hull(region.corners)).collect()
}

fn connected_runs(map: &[f32], width: usize, threshold: f32) -> Vec<Run> {
    let (mut runs, mut above) = (Vec::<Run>::new(), 0..0);
    for (y, row) in map.chunks_exact(width).enumerate() {
        let (first_in_row, mut end) = (runs.len(), 0);
        while let Some(gap) = row[end..].iter().position(|&score| score > threshold) {
            let start = end + gap;
            end = start + row[start..].iter().take_while(|&&score| score > threshold).count();
            let index = runs.len();
            runs.push(Run { y, start, end, parent: index });
            above.start += runs[above.clone()].iter().take_while(|run| run.end < start).count();
            for neighbour in above.clone() {
                if runs[neighbour].start > end {
                    break;
                }
                let (a, b) = (root(&mut runs, neighbour), root(&mut runs, index));
                runs[a.max(b)].parent = a.min(b);
            }
        }
        above = first_in_row..runs.len();
    }
    runs
}

fn root(runs: &mut [Run], mut index: usize) -> usize {
    while runs[index].parent != index {
        runs[index].parent = runs[runs[index].parent].parent;
        index = runs[index].parent;
    }
    index
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Strip;

    #[test]
    fn arms_that_meet_lower_down_are_one_region_and_faint_or_tiny_ones_are_none() {
        let rows = ["#..#..999...#", "#..#..999....", ".##..........", "......333333."];
        let score = |mark: char| {
            mark.to_digit(10).map_or(f32::from(mark == '#'), |tenths| tenths as f32 / 10.0)
        };
        let map: Vec<f32> = rows.concat().chars().map(score).collect();
        let strips = hulls(&map, 13, 0.2, 0.5).into_iter().map(|hull| Strip::around(&hull, 0.0));
        let found: Vec<_> =
            strips.map(|strip| (strip.center.x, strip.width, strip.height)).collect();
        assert_eq!(found, [(2.0, 4.0, 3.0), (7.5, 3.0, 2.0)]);
    }
}
