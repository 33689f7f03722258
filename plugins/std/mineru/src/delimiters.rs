//! Gives each `\left` or `\right` that lacks a partner an invisible one.
//!
//! A pair cannot reach across a cell of an array, so each cell is mended alone, as is all that is
//! outside any array. Which delimiters count, and which pair up, follows the client.

use std::collections::BTreeMap;

use regex_lite::Regex;

use crate::text::split_keeping;

const BEGIN: &str = r"\begin{array}";
const END: &str = r"\end{array}";
/// What may follow `\left`, and its partner after `\right`. A full stop is the partner of any.
const PAIRS: [(&str, &str); 18] = [
    ("(", ")"),
    (")", "("),
    ("[", "]"),
    ("]", "["),
    (r"\{", r"\}"),
    (r"\}", r"\{"),
    ("|", "|"),
    (r"\|", r"\|"),
    ("/", "/"),
    (".", "."),
    (r"\lbrace", r"\rbrace"),
    (r"\lbrack", r"\rbrack"),
    (r"\lfloor", r"\rfloor"),
    (r"\langle", r"\rangle"),
    (r"\vert", r"\vert"),
    (r"\Vert", r"\Vert"),
    (r"\lvert", r"\lvert"),
    (r"\lVert", r"\lVert"),
];
/// These count as delimiters, but never pair up.
const LONE: [&str; 2] = [r"\rvert", r"\rVert"];

fn delimiter() -> &'static Regex {
    regex!(concat!(
        r"\\left(?:\\(?:[lr]?[vV]ert|lbrace|lfloor|lbrack|langle|[|{}])|[|\[\](.])|",
        r"\\right(?:\\(?:[lr]?[vV]ert|rbrace|rfloor|rbrack|rangle|[|{}])|.)",
    ))
}

pub fn balanced(latex: &str) -> String {
    if surplus(latex) == 0 || latex.matches(BEGIN).count() != latex.matches(END).count() {
        return latex.to_owned();
    }
    let structure = regex!(r"&|\\\\|\\begin\{array\}\s*\{[a-zA-Z\s]*\}|\\end\{array\}");
    let pieces: Vec<_> = split_keeping(structure, latex).into_iter().map(str::trim).collect();
    let Some(cells) = cells(&pieces) else { return latex.to_owned() };
    let mut mended: Vec<_> = pieces.iter().map(|&piece| piece.to_owned()).collect();
    for cell in cells.values() {
        if cell.iter().map(|&at| surplus(pieces[at])).sum::<isize>() != 0 {
            let texts = mend(cell.iter().map(|&at| pieces[at]));
            cell.iter().zip(texts).for_each(|(&at, text)| mended[at] = text);
        }
    }
    mended.concat()
}

/// How many more `\left`s there are than `\right`s.
fn surplus(latex: &str) -> isize {
    let sign = |found: &str| if found.starts_with(r"\left") { 1 } else { -1 };
    delimiter().find_iter(latex).map(|found| sign(found.as_str())).sum()
}

/// The positions of each cell's pieces, by where the cell starts. `None` if the arrays do not nest.
fn cells(pieces: &[&str]) -> Option<BTreeMap<Option<usize>, Vec<usize>>> {
    let (mut cells, mut open) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    // Without an array, only what comes before the first `&` or `\\` is mended.
    let has_array = pieces.iter().any(|piece| piece.contains(BEGIN));
    for (at, &piece) in pieces.iter().enumerate() {
        match piece {
            _ if piece.contains(BEGIN) => open.push(at),
            END => drop(open.pop()?),
            "&" | r"\\" => open.last_mut().into_iter().for_each(|start| *start = at),
            _ if has_array || at == 0 => cells.entry(open.last().copied()).or_default().push(at),
            _ => {}
        }
    }
    open.is_empty().then_some(cells)
}

fn mend<'a>(pieces: impl Iterator<Item = &'a str>) -> Vec<String> {
    let words = |piece| {
        let words = split_keeping(delimiter(), piece).into_iter();
        words.filter(|word| !word.trim().is_empty()).map(str::to_owned).collect()
    };
    let mut pieces: Vec<Vec<String>> = pieces.map(words).collect();
    let mut unpaired: Vec<&mut String> = Vec::new();
    for word in pieces.iter_mut().flatten().filter(|word| is_delimiter(word)) {
        if unpaired.pop_if(|last| is_pair(last, word)).is_none() {
            unpaired.push(word);
        }
    }
    for word in unpaired {
        if word.starts_with(r"\left") {
            word.push_str(r" \right.");
        } else {
            word.insert_str(0, r"\left. ");
        }
    }
    pieces.iter().map(|words| words.concat()).collect()
}

fn is_delimiter(word: &str) -> bool {
    match (word.strip_prefix(r"\left"), word.strip_prefix(r"\right")) {
        (Some(mark), _) => LONE.contains(&mark) || PAIRS.iter().any(|pair| pair.0 == mark),
        (_, Some(mark)) => LONE.contains(&mark) || PAIRS.iter().any(|pair| pair.1 == mark),
        _ => false,
    }
}

fn is_pair(left: &str, right: &str) -> bool {
    let Some((left, right)) = left.strip_prefix(r"\left").zip(right.strip_prefix(r"\right")) else {
        return false;
    };
    PAIRS.iter().any(|pair| [pair.0, "."].contains(&left) && [pair.1, "."].contains(&right))
}
