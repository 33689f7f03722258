//! Reads a component's imports and exports without compiling it.

use wasmparser::{Encoding, Parser, Payload};

use crate::LoadError;

/// The names of what a component imports, such as `wasi:http/outgoing-handler@0.2.6`.
pub fn imports(bytes: &[u8]) -> Result<Vec<String>, LoadError> {
    Ok(outline(bytes)?.imports)
}

#[derive(Default)]
pub(crate) struct Outline {
    pub imports: Vec<String>,
    pub exports: Vec<String>,
}

pub(crate) fn outline(bytes: &[u8]) -> Result<Outline, LoadError> {
    if !bytes.starts_with(b"\0asm") {
        return Err(LoadError::NotWasm);
    }
    let invalid = |error: wasmparser::BinaryReaderError| LoadError::Invalid(error.to_string());
    let mut outline = Outline::default();
    // Nested modules and components have sections of their own, which the host never sees.
    let mut depth = 0;
    for payload in Parser::new(0).parse_all(bytes) {
        match payload.map_err(invalid)? {
            Payload::Version { encoding: Encoding::Module, .. } if depth == 0 => {
                return Err(LoadError::CoreModule);
            }
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(section) if depth == 1 => {
                for import in section {
                    outline.imports.push(import.map_err(invalid)?.name.name.to_owned());
                }
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                for export in section {
                    outline.exports.push(export.map_err(invalid)?.name.name.to_owned());
                }
            }
            _ => {}
        }
    }
    Ok(outline)
}
