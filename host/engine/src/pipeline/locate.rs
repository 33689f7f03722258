//! Finds the text that a PIPELINE argument stands for.

use std::path::{Path, PathBuf};

use rayorch_core::flow::closest;

use crate::error::{Error, Result};
use crate::text;

pub(crate) struct Located {
    /// What messages call it.
    pub origin: String,
    pub text: String,
    /// The pipeline's file, unless it is built in.
    pub file: Option<PathBuf>,
}

impl Located {
    /// What the pipeline's paths are relative to.
    pub fn base_dir(&self) -> &Path {
        let parent = self.file.as_deref().and_then(Path::parent);
        parent.filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }
}

pub(crate) fn locate(pipeline: &Path) -> Result<Located> {
    let origin = pipeline.display().to_string();
    let built_in = rayorch_standard::pipelines();
    if let Some(found) = built_in.iter().find(|found| found.name == origin && !pipeline.is_file()) {
        return Ok(Located { origin, text: found.text.to_owned(), file: None });
    }

    let bytes = std::fs::read(pipeline).map_err(|error| {
        let names = || built_in.iter().map(|pipeline| pipeline.name);
        let help = match closest(&origin, names()) {
            Some(name) => format!("did you mean `{name}`?"),
            None => {
                format!("PIPELINE is a file, or one of {}", names().collect::<Vec<_>>().join(", "))
            }
        };
        Error::Usage(format!("cannot read the pipeline `{origin}`: {error}\nhelp: {help}"))
    })?;
    let text = text::decode(&bytes)
        .map_err(|cause| Error::Usage(format!("cannot read the pipeline `{origin}`: {cause}")))?;
    Ok(Located { origin, text, file: Some(pipeline.to_owned()) })
}
