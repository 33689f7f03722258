//! Puts a page's text layer in the place of a reply that `truncated = "mark"` has made null.

use rayorch_page::Layer;
use rayorch_sdk::{Context, Result, Value, log, stage};

#[stage]
pub fn missing(reply: Value) -> bool {
    reply == Value::Null
}

/// `layer` is needed only where `reply` is missing. `stem` names the document in a warning.
#[stage]
pub fn fall_back(reply: Value, layer: Option<Layer>, stem: &str) -> Result<String> {
    if let Value::Text(text) = reply {
        return Ok(text);
    }
    let layer = layer.context("the page has neither a reply nor a text layer")?;
    let number = layer.number;
    let mut pages = vec![rayorch_layout::compose(layer, None, false)];
    rayorch_layout::settle(&mut pages);
    let text = rayorch_layout::markdown(pages, None, false);
    let fate = if text.trim().is_empty() { "has no text layer" } else { "is from its text layer" };
    let note = format!("page {number} got no whole reply from the model, and {fate}");
    log::warn!("{stem}: {note}");
    Ok(format!("<!-- {note} -->\n\n{text}").trim_end().to_owned())
}
