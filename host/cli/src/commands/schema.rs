use std::process::ExitCode;

use rayorch_engine::Pipeline;

use crate::terminal;

pub fn run() -> anyhow::Result<ExitCode> {
    terminal::print(&serde_json::to_string_pretty(&Pipeline::json_schema())?)?;
    Ok(ExitCode::SUCCESS)
}
