//! The file structure of a PDF, for tests that write their own pages.

/// Writes a PDF file of `objects`, numbered from 1. The first must be the catalog.
pub fn file(objects: &[String]) -> Vec<u8> {
    let (mut file, mut index) = (String::from("%PDF-1.4\n"), String::from("0000000000 65535 f \n"));
    for (number, object) in (1..).zip(objects) {
        index += &format!("{:010} 00000 n \n", file.len());
        file += &format!("{number} 0 obj\n{object}\nendobj\n");
    }
    let (size, start) = (objects.len() + 1, file.len());
    let trailer = format!("trailer\n<< /Size {size} /Root 1 0 R >>\nstartxref\n{start}\n%%EOF\n");
    format!("{file}xref\n0 {size}\n{index}{trailer}").into_bytes()
}

/// Writes a stream object that holds `data` uncompressed.
pub fn stream(data: &str) -> String {
    format!("<< /Length {} >>\nstream\n{data}\nendstream", data.len())
}
