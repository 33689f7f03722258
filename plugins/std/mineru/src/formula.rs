//! Mends a displayed formula, so that LaTeX renderers accept it.

use regex_lite::Captures;

use crate::delimiters;

/// Returns the formula without its `\[` and `\]`.
pub fn tidy(reply: &str) -> String {
    let latex = reply.trim();
    let latex = latex.strip_prefix(r"\[").unwrap_or(latex);
    let latex = delimiters::balanced(latex.strip_suffix(r"\]").unwrap_or(latex).trim());
    // Two subscripts in a row are an error, and there is no telling which is right.
    let latex = regex!(r"(?:_\s*\{(?:[^{}]|\{[^{}]*\})*\}\s*)_\s*\{(?:[^{}]|\{[^{}]*\})*\}")
        .replace_all(&latex, "")
        .replace(r"\eqqcolon", "=:")
        .replace(r"\coloneqq", ":=");
    // A delimiter after `\big` and its kin must not be in braces.
    let sized = regex!(r"(\\[bB]igg?[lmr]?) ?\{([()|\[\]]|\\[{}|]|\\[lr]angle)\}");
    let latex = sized.replace_all(&latex, |found: &Captures<'_>| {
        format!("{}{}{}", &found[1], &found[2], if found[2].ends_with("angle") { " " } else { "" })
    });
    // The space keeps `a<b` from being read as the start of an HTML tag.
    without_stray_braces(&latex.replace(r"\bigtimes", r"\times").replace('<', "< "))
}

fn without_stray_braces(latex: &str) -> String {
    let (mut open, mut stray, mut is_escaped) = (Vec::new(), Vec::new(), false);
    for (at, character) in latex.char_indices() {
        match character {
            '{' if !is_escaped => open.push(at),
            '}' if !is_escaped && open.pop().is_none() => stray.push(at),
            _ => {}
        }
        is_escaped = character == '\\' && !is_escaped;
    }
    // A stray `}` comes before any `{` that is left open, so this stays sorted.
    stray.extend(open);
    let kept = latex.char_indices().filter(|(at, _)| stray.binary_search(at).is_err());
    kept.map(|(_, character)| character).collect()
}

/// Makes one formula of the lines of a group.
pub fn stacked(lines: &[&str]) -> String {
    let tag = regex!(r"\\tag\s*\{([^}]*)\}");
    // A formula may have only one tag.
    let has_many = lines.iter().flat_map(|line| tag.find_iter(line)).count() > 1;
    let mut latex = r"\begin{array}{l} ".to_owned();
    for &line in lines {
        latex += &if has_many { tag.replace_all(line, "($1)") } else { line.into() };
        latex += r" \\ ";
    }
    latex + r"\end{array}"
}

pub fn bracketed(latex: &str) -> String {
    let latex = latex.trim();
    let open = if latex.starts_with(r"\[") { "" } else { "\\[\n" };
    let close = if latex.ends_with(r"\]") { "" } else { "\n\\]" };
    format!("{open}{latex}{close}")
}
