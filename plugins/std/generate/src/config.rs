use rayorch_sdk::{Result, Value, bail};

pub const DEFAULT_MODEL: &str = "vlm";

rayorch_chat::config! {
    pub struct Config {
        pub model: String = DEFAULT_MODEL.to_owned(),
        /// An image is made smaller until it takes no more of the prompt than this.
        pub max_image_tokens: Option<u32> = None,
        /// A reply is stopped once this many tokens are one block over and over. 0 never stops one.
        pub loop_tokens: usize = 512,
        // The rest mean something only to a server, and are accepted so that its config runs here.
        url: Value = Value::Null,
        key_env: Value = Value::Null,
        extra: Value = Value::Null,
        reply_seconds: Value = Value::Null,
        busy_seconds: Value = Value::Null,
        down_seconds: Value = Value::Null,
    }
}

impl Config {
    pub fn check(&self) -> Result<()> {
        if self.max_image_tokens == Some(0) {
            bail!("`max_image_tokens` must be above 0");
        }
        self.chat.check()
    }
}
