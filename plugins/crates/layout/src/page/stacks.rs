//! Groups fragments into *stacks*: runs of lines, one directly under another, with a similar font
//! size and regular spacing. A stack is part of one column, and may hold several paragraphs.

use rayorch_page::Rect;

use super::fragments::{ByHeight, Fragment, chains, join_rows};
use crate::{median, ratio, text};

/// The *pitch* is the distance between baselines, in ems. These are its values for ordinary text
/// and for the loosest double spacing.
const USUAL_PITCH: f32 = 1.25;
const MAX_PITCH: f32 = 2.7;

pub fn from_fragments(fragments: Vec<Fragment>) -> Vec<Vec<Fragment>> {
    let mut fragments =
        attach_initials(join_rows(fragments, |left, right, _| is_label(left, right)));
    let index = ByHeight::sort(&mut fragments);
    let all = index.all();
    let below: Vec<_> = all.iter().map(|line| only_neighbour(line, &index, true)).collect();
    let above: Vec<_> = all.iter().map(|line| only_neighbour(line, &index, false)).collect();
    let pair = |at: usize| below[at].filter(|&lower| lower > at && above[lower] == Some(at));

    // Lines that break in mid-sentence show the page's own line spacing.
    let broken = (0..all.len()).filter_map(|at| Some((&all[at], &all[pair(at)?]))).filter(
        |(upper, lower)| {
            upper.is_long()
                && !text::ends_sentence(&upper.text)
                && !lower.text.starts_with(char::is_uppercase)
        },
    );
    let usual =
        median(broken.map(|(upper, lower)| (pitch(upper, lower), 1))).unwrap_or(USUAL_PITCH);
    let stacks_on = |upper: &Fragment, lower: &Fragment| {
        let scanned = upper.is_scanned() || lower.is_scanned();
        let runs_on = upper.is_long()
            && text::starts_lowercase(&lower.text)
            && !text::ends_sentence(&upper.text);
        let limit = if runs_on {
            MAX_PITCH
        } else {
            usual.max(USUAL_PITCH) * if scanned { 1.3 } else { 1.18 }
        };
        ratio(upper.size, lower.size) < if scanned || runs_on { 1.35 } else { 1.08 }
            && pitch(upper, lower) < limit
    };
    let next: Vec<_> =
        (0..all.len()).map(|at| pair(at).filter(|&it| stacks_on(&all[at], &all[it]))).collect();
    chains(fragments, &next)
}

pub fn pitch(upper: &Fragment, lower: &Fragment) -> f32 {
    (lower.rect.bottom - upper.rect.bottom) / upper.size.max(lower.size)
}

/// The index of the line directly below or above `line`. `None` if there is none, or two side by
/// side.
fn only_neighbour(line: &Fragment, index: &ByHeight, below: bool) -> Option<usize> {
    let (Rect { top, bottom, .. }, reach) = (line.rect, (MAX_PITCH - 1.0) * line.size);
    let near = || {
        let others = if below {
            index.between(bottom, bottom + reach)
        } else {
            index.between(top - reach, top)
        };
        others.filter(|(_, it)| it.rect.overlap_x(line.rect) > 0.0 && !it.shares_row(line))
    };
    let distance = |other: &Fragment| (other.rect.center_y() - line.rect.center_y()).abs();
    let (at, nearest) = near().min_by(|a, b| distance(a.1).total_cmp(&distance(b.1)))?;
    (!near().any(|(other, it)| other != at && it.shares_row(nearest))).then_some(at)
}

/// Whether `left` numbers the section, note or reference that `right` begins.
fn is_label(left: &Fragment, right: &Fragment) -> bool {
    let is_number =
        left.text.len() <= 8 && left.text.bytes().all(|c| c.is_ascii_digit() || c == b'.');
    let is_symbol = left.text.chars().count() == 1 && !left.text.contains(char::is_alphanumeric);
    (is_number || is_symbol || text::marker(&left.text).is_some_and(|(_, rest)| rest.is_empty()))
        && right.rect.left - left.rect.right < 3.0 * right.size
        && ratio(left.size, right.size) < 1.7
        && !text::starts_lowercase(&right.text)
}

/// Joins each drop cap (a large initial letter) to the word that it begins.
fn attach_initials(mut fragments: Vec<Fragment>) -> Vec<Fragment> {
    let is_letter =
        |it: &mut Fragment| it.text.chars().count() == 1 && it.text.starts_with(char::is_uppercase);
    let letters: Vec<_> = fragments.extract_if(.., is_letter).collect();
    for letter in letters {
        let beside = fragments.iter_mut().filter(|line| {
            letter.size > 1.8 * line.size
                && line.text.len() > 12
                && line.rect.overlap_y(letter.rect) > 0.5 * line.size
                && (line.rect.left - letter.rect.right).abs() < 1.5 * line.size
        });
        let mut beside: Vec<_> = beside.collect();
        beside.sort_by(|a, b| a.rect.top.total_cmp(&b.rect.top));
        match beside.first_mut() {
            Some(first) => first.text.insert_str(0, &letter.text),
            None => {
                fragments.push(letter);
                continue;
            }
        }
        beside.into_iter().for_each(|line| line.rect.left = letter.rect.left);
    }
    fragments
}
