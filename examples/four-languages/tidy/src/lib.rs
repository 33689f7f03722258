/// Puts a paragraph on one line, with single spaces.
#[rayorch_sdk::stage]
fn tidy(paragraph: &str) -> String {
    paragraph.split_whitespace().collect::<Vec<_>>().join(" ")
}

rayorch_sdk::export!(tidy);
