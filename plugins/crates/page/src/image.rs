use rayorch_sdk::Blob;
use serde::{Deserialize, Serialize};

/// A page, or a part of one, as raw pixels.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Image {
    pub width: u32,
    pub height: u32,
    /// 1 for grey, 3 for RGB.
    pub channels: u8,
    /// Pixels per point of the page.
    pub scale: f32,
    /// Rows from the top, one byte a channel, with no padding.
    pub pixels: Blob,
}
