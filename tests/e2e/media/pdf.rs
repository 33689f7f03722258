//! Writes small PDFs of plain text.

use rayorch_tests::pdf::{file, stream};

/// Each page is a list of lines; an empty one leaves a gap.
pub fn document(pages: &[&[&str]]) -> Vec<u8> {
    let kids: Vec<_> = (0..pages.len()).map(|page| format!("{} 0 R", 4 + 2 * page)).collect();
    let mut objects = vec![
        "<< /Type /Catalog /Pages 2 0 R >>".to_owned(),
        format!("<< /Type /Pages /Count {} /Kids [{}] >>", pages.len(), kids.join(" ")),
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>".to_owned(),
    ];
    for lines in pages {
        objects.push(format!(
            "<< /Type /Page /Parent 2 0 R /MediaBox [0 0 432 288] /Contents {} 0 R \
             /Resources << /Font << /F 3 0 R >> >> >>",
            objects.len() + 2
        ));
        let lines: Vec<_> = lines.iter().map(|line| format!("({line}) Tj T*")).collect();
        let content = format!("BT /F 11 Tf 14 TL 36 200 Td {} ET", lines.join(" "));
        objects.push(stream(&content));
    }
    file(&objects)
}
