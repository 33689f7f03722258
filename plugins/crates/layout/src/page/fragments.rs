//! Groups words into *fragments*. A fragment is the part of a line that lies within one column or
//! one table cell, and the later steps of layout work on fragments.
//!
//! [`from_words`] first joins words that the page draws one after another with a normal space
//! between them. It then joins neighbours in a row across wider gaps, unless the gap is a *gutter*
//! (the blank channel between two columns) or holds a vertical rule. Subscripts and text that is
//! drawn twice are merged into their line. A fragment always has at least one word.

use std::ops::Range;

use rayorch_page::script::is_right_to_left;
use rayorch_page::{Rect, Word};

use crate::{quantile, ratio, text};

/// Horizontal gaps, in ems. One under `SPACE` is a space between words, and one over `CHASM` never
/// is.
const SPACE: f32 = 0.7;
const CHASM: f32 = 3.0;
/// A blank channel this many ems wide, through several lines, separates columns.
const GUTTER: f32 = 0.5;

#[derive(Clone)]
pub struct Fragment {
    /// From left to right.
    pub words: Vec<Word>,
    /// In logical order.
    pub text: String,
    /// The height is that of the main text, ignoring superscripts and subscripts.
    pub rect: Rect,
    pub size: f32,
    /// The stroke weight of its lighter words, so that a bold word or two does not make it bold. 0
    /// if unknown.
    pub weight: f32,
    /// The positions of its words in the page's drawing order, which often is the reading order.
    pub drawn: Range<usize>,
}

impl Fragment {
    /// `words` must not be empty.
    pub fn new(mut words: Vec<Word>, drawn: Range<usize>) -> Self {
        words.sort_by(|a, b| a.rect.left.total_cmp(&b.rect.left));
        words.dedup_by(|a, b| a.text == b.text && a.rect.left - b.rect.left < 0.3 * a.rect.width());
        let of = |value: fn(&Word) -> f32, share| {
            let known =
                words.iter().map(|word| (value(word), word.text.len())).filter(|it| it.0 != 0.0);
            quantile(known, share).unwrap_or_default()
        };
        let (size, bottom) = (of(|word| word.size, 0.6), of(|word| word.rect.bottom, 0.5));
        let weight = of(|word| word.weight.into(), 0.3);
        let around = Rect::around(words.iter().map(|word| word.rect)).unwrap_or_default();
        let rect = Rect { top: bottom - size, bottom, ..around };
        Self { text: logical_text(&words), words, rect, size, weight, drawn }
    }

    pub fn join(parts: impl IntoIterator<Item = Self>) -> Option<Self> {
        let mut parts = parts.into_iter().peekable();
        let first = parts.next()?;
        if parts.peek().is_none() {
            return Some(first);
        }
        let (mut words, mut drawn) = (first.words, first.drawn);
        for part in parts {
            words.extend(part.words);
            drawn = drawn.start.min(part.drawn.start)..drawn.end.max(part.drawn.end);
        }
        Some(Self::new(words, drawn))
    }

    /// Whether it comes from OCR (ours, or a scan's invisible text layer), so that its sizes are
    /// estimates.
    pub fn is_scanned(&self) -> bool {
        self.words[0].scanned
    }

    pub fn shares_row(&self, other: &Self) -> bool {
        self.rect.overlap_y(other.rect) > 0.45 * self.size.min(other.size)
    }

    /// Whether it is long enough to be a line of running text.
    pub fn is_long(&self) -> bool {
        text::length(&self.text) >= 28 && !text::is_numeric(&self.text)
    }
}

/// Joins `words`, which are sorted from left to right, in the order in which they are read.
fn logical_text(words: &[Word]) -> String {
    let mut ordered: Vec<&Word> = words.iter().collect();
    if words.iter().any(|word| word.text.contains(is_right_to_left)) {
        let backward = text::reads_right_to_left(words.iter().map(|word| word.text.as_str()));
        if backward {
            ordered.reverse();
        }
        // Runs in the other direction keep their own order.
        let direction =
            |word: &Word| word.text.chars().find(|c| c.is_alphabetic()).map(is_right_to_left);
        for run in ordered.split_mut(|word| direction(word) == Some(backward)) {
            let lettered = |word: &&Word| direction(word).is_some();
            if let (Some(first), Some(last)) =
                (run.iter().position(lettered), run.iter().rposition(lettered))
            {
                run[first..=last].reverse();
            }
        }
    }
    let mut text = String::new();
    let mut last: Option<&Word> = None;
    for word in ordered {
        // Words that touch are parts of one word, which the page drew at different times.
        if last.is_some_and(|last| {
            !word.scanned && word.rect.overlap_x(last.rect).abs() < 0.06 * word.size
        }) {
            text.push_str(&word.text);
        } else {
            text::push_word(&mut text, &word.text);
        }
        last = Some(word);
    }
    // Files disagree on whether a mirrored bracket is named by its shape or by its meaning.
    let is_inside_out =
        text.find(')').zip(text.find('(')).is_some_and(|(close, open)| close < open);
    if is_inside_out && text.contains(is_right_to_left) {
        return text.chars().map(mirrored).collect();
    }
    text
}

fn mirrored(c: char) -> char {
    match c {
        '(' => ')',
        ')' => '(',
        _ => c,
    }
}

/// Fragments sorted from the top of the page, so that those in a vertical range are found by binary
/// search.
pub struct ByHeight<'a> {
    fragments: &'a [Fragment],
    tallest: f32,
}

impl<'a> ByHeight<'a> {
    pub fn sort(fragments: &'a mut [Fragment]) -> Self {
        fragments.sort_by(|a, b| a.rect.top.total_cmp(&b.rect.top));
        Self { tallest: fragments.iter().map(|it| it.size).fold(0.0, f32::max), fragments }
    }

    pub fn all(&self) -> &'a [Fragment] {
        self.fragments
    }

    /// The fragments that overlap the range from `top` to `bottom`, topmost first, with their
    /// indices.
    pub fn between(
        &self,
        top: f32,
        bottom: f32,
    ) -> impl DoubleEndedIterator<Item = (usize, &'a Fragment)> + use<'a> {
        let fragments = self.fragments;
        let start = fragments.partition_point(|it| it.rect.top < top - self.tallest);
        let end = fragments.partition_point(|it| it.rect.top < bottom);
        (start..end)
            .map(move |index| (index, &fragments[index]))
            .filter(move |(_, it)| it.rect.bottom > top)
    }

    /// The next fragment to the right in the same row.
    pub fn right_of(&self, left: &Fragment) -> Option<(usize, &'a Fragment)> {
        self.between(left.rect.top, left.rect.bottom)
            .filter(|(_, it)| it.rect.left > left.rect.left && it.rect.right > left.rect.right)
            .filter(|(_, it)| it.rect.left > left.rect.right - left.size && it.shares_row(left))
            .min_by(|a, b| a.1.rect.left.total_cmp(&b.1.rect.left))
    }
}

/// Splits `fragments` into linked lists, where `next[i]` is the index that follows `i`. No index
/// may appear twice in `next`.
pub fn chains(fragments: Vec<Fragment>, next: &[Option<usize>]) -> Vec<Vec<Fragment>> {
    let mut is_head = vec![true; next.len()];
    next.iter().flatten().for_each(|&index| is_head[index] = false);
    let mut fragments: Vec<_> = fragments.into_iter().map(Some).collect();
    let chain = |head: usize| {
        std::iter::successors(Some(head), |&index| next[index])
            .filter_map(|index| fragments[index].take())
            .collect()
    };
    (0..next.len()).filter(|&index| is_head[index]).map(chain).collect()
}

/// Joins each fragment to the next in its row wherever `joins` says so.
pub fn join_rows(
    mut fragments: Vec<Fragment>,
    joins: impl Fn(&Fragment, &Fragment, &ByHeight) -> bool,
) -> Vec<Fragment> {
    let index = ByHeight::sort(&mut fragments);
    let mut taken = vec![false; index.all().len()];
    let follower = |left| {
        let (at, right) = index.right_of(left)?;
        (joins(left, right, &index) && !std::mem::replace(&mut taken[at], true)).then_some(at)
    };
    let next: Vec<_> = index.all().iter().map(follower).collect();
    chains(fragments, &next).into_iter().filter_map(Fragment::join).collect()
}

pub fn from_words(words: Vec<Word>, rules: &[Rect]) -> Vec<Fragment> {
    let uprights: Vec<Rect> =
        rules.iter().copied().filter(|rule| rule.height() > rule.width()).collect();
    let is_ruled_off = |a: Rect, b: Rect| {
        let (from, to) = (a.right.min(b.right) - 1.0, a.left.max(b.left) + 1.0);
        uprights.iter().any(|rule| {
            (from..to).contains(&rule.center_x()) && rule.overlap_y(a) > 0.7 * a.height()
        })
    };
    let follows = |a: &Word, b: &Word| {
        let em = a.size.min(b.size);
        // A scan's invisible OCR words are narrower than the printed ones, so their gaps are wider.
        let is_hidden =
            |word: &Word| word.scanned && word.text.len() < 16 && !word.text.contains(' ');
        let space = if is_hidden(a) && is_hidden(b) { 2.0 * SPACE } else { SPACE };
        (-0.5 * em..space * em).contains(&-a.rect.overlap_x(b.rect))
            && a.rect.overlap_y(b.rect) > 0.5 * em
            && ratio(a.size, b.size) < 2.1
            && !is_ruled_off(a.rect, b.rect)
    };
    let lengths: Vec<usize> = words.chunk_by(follows).map(<[Word]>::len).collect();
    let (mut words, mut drawn) = (words.into_iter(), 0);
    let phrase = |length: usize| {
        drawn += length;
        Fragment::new(words.by_ref().take(length).collect(), drawn - length..drawn)
    };
    let is_dotted_rule =
        |it: &Fragment| it.text.len() > 12 && it.text.bytes().all(|c| c == b'.' || c == b' ');
    let phrases =
        absorb_overlaps(lengths.into_iter().map(phrase).filter(|it| !is_dotted_rule(it)).collect());
    absorb_overlaps(join_rows(phrases, |left, right, index| {
        continues(left, right, index) && !is_ruled_off(left.rect, right.rect)
    }))
}

fn continues(left: &Fragment, right: &Fragment, index: &ByHeight) -> bool {
    let gap = (right.rect.left - left.rect.right) / left.size.max(right.size);
    if gap > CHASM || ratio(left.size, right.size) > 2.1 {
        return false;
    }
    let in_turn = left.drawn.end == right.drawn.start || right.drawn.end == left.drawn.start;
    let is_marker = text::marker(&left.text).is_some_and(|(kind, rest)| {
        rest.is_empty()
            && (kind == text::Marker::Bullet
                || (!text::is_numeric(&right.text) && right.text.len() > 3))
    });
    is_marker || gap < 0.35 || ((in_turn || gap < 1.2) && !is_gutter(left, right, in_turn, index))
}

/// Whether the gap between `left` and `right` separates columns. A gutter continues through the
/// lines above and below, whereas those lines cover a wide space in justified text.
fn is_gutter(left: &Fragment, right: &Fragment, in_turn: bool, index: &ByHeight) -> bool {
    let em = left.size.min(right.size);
    let row = left.rect.union(right.rect);
    let witnesses = |others: &mut dyn Iterator<Item = (usize, &Fragment)>| {
        let (mut from, mut to) = (left.rect.right, right.rect.left);
        let (mut on_left, mut on_right, mut aligned) = (0, 0, 0);
        for rect in others.map(|(_, it)| it.rect).filter(|it| it.overlap_y(row) < 0.4 * em) {
            if rect.center_x() < (from + to) / 2.0 {
                from = from.max(rect.right);
            } else {
                to = to.min(rect.left);
            }
            if to - from < (GUTTER * em).min(0.8 * (right.rect.left - left.rect.right)) {
                break;
            }
            on_left += usize::from(rect.overlap_x(left.rect) > 0.0);
            on_right += usize::from(rect.overlap_x(right.rect) > 0.0);
            aligned += usize::from((rect.left - right.rect.left).abs() < 0.1 * em);
        }
        on_left.min(on_right).max(aligned)
    };
    let above = witnesses(&mut index.between(row.top - 5.0 * em, row.top).rev());
    let below = witnesses(&mut index.between(row.bottom, row.bottom + 5.0 * em));
    // Spaces in running text line up by chance, over a line or two.
    let is_prose =
        in_turn && left.words.len() + right.words.len() >= 9 && !text::is_numeric(&right.text);
    let is_wide = right.rect.left - left.rect.right > 1.5 * em;
    above + below >= if is_prose { 3 } else { 2 - usize::from(is_wide) }
}

/// Moves subscripts, fractions and doubled text into the line that they stand in.
fn absorb_overlaps(mut fragments: Vec<Fragment>) -> Vec<Fragment> {
    let index = ByHeight::sort(&mut fragments);
    let host_of = |(at, guest): (usize, &Fragment)| {
        let hosts = index.between(guest.rect.top, guest.rect.bottom).filter(|&(other, host)| {
            let doubled = other < at
                && host.text == guest.text
                && host.rect.overlap_y(guest.rect) > 0.7 * host.size;
            let inside = host.rect.width() > 2.0 * guest.rect.width()
                && host.rect.overlap_y(guest.rect) > 0.35 * guest.size;
            (doubled || inside)
                && host.rect.overlap_x(guest.rect) > 0.8 * guest.rect.width()
                && ratio(host.size, guest.size) < 2.1
        });
        let overlap = |host: &Fragment| host.rect.overlap_y(guest.rect);
        hosts.max_by(|a, b| overlap(a.1).total_cmp(&overlap(b.1))).map(|(host, _)| host)
    };
    let hosts: Vec<_> = index.all().iter().enumerate().map(host_of).collect();
    let mut groups: Vec<Vec<Fragment>> = vec![Vec::new(); hosts.len()];
    for (at, fragment) in fragments.into_iter().enumerate() {
        let root = std::iter::successors(Some(at), |&it| hosts[it]).take(8).last().unwrap_or(at);
        groups[root].push(fragment);
    }
    groups.into_iter().filter_map(Fragment::join).collect()
}
