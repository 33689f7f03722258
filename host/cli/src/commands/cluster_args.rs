//! The arguments that make `run` a coordinator.

use rayorch_engine::RunOptions;

#[derive(clap::Args)]
pub struct ListenArgs {}

impl ListenArgs {
    pub fn apply(self, _options: &mut RunOptions) -> anyhow::Result<()> {
        Ok(())
    }
}
