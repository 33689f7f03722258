//! The programs that builds use.

use std::env;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::{Error, Result};

pub struct Tool {
    label: &'static str,
    programs: &'static [&'static str],
    help: &'static str,
}

pub const CARGO: Tool =
    Tool { label: "`cargo`", programs: &["cargo"], help: "install Rust from https://rustup.rs" };

pub const COMPONENTIZE_PY: Tool = Tool {
    label: "`componentize-py`",
    programs: &["componentize-py"],
    help: "run `pip install componentize-py==0.25.1`",
};

pub const JCO: Tool = Tool {
    label: "`jco`",
    programs: &["jco"],
    help: "with Node.js 20 or later, run `npm install -D @bytecodealliance/jco@1.42.0` in the project",
};

pub const ZIG: Tool = Tool {
    label: "`zig`, as the C compiler,",
    programs: &["python-zig", "zig"],
    help: "run `pip install ziglang==0.17.1`",
};

impl Tool {
    /// A command that runs in `project`. The project's own copy of a tool comes before `PATH`.
    pub fn command(&self, project: &Path) -> Result<Command> {
        let own = [".venv/bin", "node_modules/.bin"].map(|folder| project.join(folder));
        let path = env::var_os("PATH").unwrap_or_default();
        let program = own
            .into_iter()
            .chain(env::split_paths(&path))
            .flat_map(|folder| self.programs.iter().map(move |program| folder.join(program)))
            .find(|program| program.is_file())
            .and_then(|program| std::path::absolute(program).ok())
            .ok_or(Error::MissingTool { tool: self.label, help: self.help })?;
        let mut command = Command::new(program);
        command.current_dir(project).stdin(Stdio::null());
        Ok(command)
    }
}

/// Returns what the tool wrote to stdout. Its stderr goes to the user.
pub fn run(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let program = Path::new(command.get_program());
    let output = output.map_err(Error::io("run", program))?;
    if !output.status.success() {
        let name = program.file_name().unwrap_or_default().display();
        return Err(Error::Failed(format!("the build failed in `{name}` ({})", output.status)));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
