//! Small PDFs with text at chosen positions, in plain and composite fonts.

use rayorch_tests::pdf::{file, stream};

/// Letter-sized pages with the given drawing instructions.
///
/// `/Plain` is Helvetica. `/Unicode` and `/Vertical` take UTF-16 codes, one em wide. `/Unknown`
/// does not say which characters it draws.
pub fn pdf(pages: &[impl AsRef<str>]) -> Vec<u8> {
    let composite = |encoding: &str, map: &str| {
        format!(
            "<< /Subtype /Type0 /BaseFont /Some /Encoding /{encoding} {map} /DescendantFonts [<< \
             /Subtype /CIDFontType2 /BaseFont /Some /DW 1000 >>] >>"
        )
    };
    let fonts = format!(
        "/Plain << /Subtype /Type1 /BaseFont /Helvetica /Encoding /WinAnsiEncoding >> \
         /Unicode {} /Vertical {} /Unknown {}",
        composite("Identity-H", "/ToUnicode 3 0 R"),
        composite("Identity-V", "/ToUnicode 3 0 R"),
        composite("Identity-H", ""),
    );
    let kids: String = (0..pages.len()).map(|page| format!("{} 0 R ", 4 + 2 * page)).collect();
    let mut objects = vec![
        "<< /Type /Catalog /Pages 2 0 R >>".to_owned(),
        format!(
            "<< /Type /Pages /MediaBox [0 0 00612 00792] /Rotate 000 /Count {} /Kids [{kids}] \
             /Resources << /Font << {fonts} >> >> >>",
            pages.len()
        ),
        stream(&identity_map()),
    ];
    for page in pages {
        objects
            .push(format!("<< /Type /Page /Parent 2 0 R /Contents {} 0 R >>", objects.len() + 2));
        objects.push(stream(page.as_ref()));
    }

    file(&objects)
}

fn identity_map() -> String {
    let ranges: String =
        (0..0xa0).map(|high| format!("<{high:02X}00> <{high:02X}FF> <{high:02X}00>\n")).collect();
    format!(
        "begincmap /CMapName /Same def 1 begincodespacerange <0000> <FFFF> endcodespacerange\n\
         160 beginbfrange\n{ranges}endbfrange endcmap"
    )
}

/// A line of Helvetica whose baseline starts at `x`, `y` from the top left.
pub fn text(x: u32, y: u32, words: &str) -> String {
    format!("BT /Plain 12 Tf {x} {} Td ({words}) Tj ET\n", 792 - y)
}

/// The same in one of the composite fonts, with the characters in the order given.
pub fn coded(font: &str, x: u32, y: u32, characters: &str) -> String {
    let codes: String = characters.encode_utf16().map(|code| format!("{code:04X}")).collect();
    format!("BT /{font} 12 Tf {x} {} Td <{codes}> Tj ET\n", 792 - y)
}
