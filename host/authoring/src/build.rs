//! Builds a project into a component, with the toolchain of the project's language.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::project::{files_like, write};
use crate::tools::{CARGO, COMPONENTIZE_PY, JCO, ZIG, run};
use crate::{Error, Language, Project, Result, embedded};

const WIT: &str = ".plugin/wit";
const WORLD: &str = "inference-plugin";
const RUST_TARGET: &str = "wasm32-wasip2";
/// Tools write here first, so that a failed build leaves the last good component in place.
const STAGED: &str = ".plugin/component.wasm";

impl Project {
    /// Builds the component, and returns its path.
    pub fn build(&self) -> Result<PathBuf> {
        self.write_sdk()?;
        match self.settings.lang {
            Language::Rust => self.build_rust(),
            Language::Python => self.build_python(),
            Language::JavaScript | Language::TypeScript => self.build_javascript(),
            Language::C => self.build_c(),
        }?;
        let component = self.component();
        fs::rename(self.folder.join(STAGED), &component).map_err(Error::io("write", &component))?;
        Ok(component)
    }

    fn build_rust(&self) -> Result<()> {
        let mut cargo = CARGO.command(&self.folder)?;
        let mut rustc = Command::new("rustc");
        rustc.current_dir(&self.folder).args(["--print", "target-libdir", "--target", RUST_TARGET]);
        if run(&mut rustc).is_ok_and(|libraries| !Path::new(libraries.trim()).exists()) {
            let help = "run `rustup target add wasm32-wasip2`";
            return Err(Error::MissingTool { tool: "Rust's Wasm target", help });
        }

        cargo.args(["build", "--release", "--target", RUST_TARGET]);
        cargo.arg("--message-format=json-render-diagnostics").args(&self.settings.flags);
        let built = run(&mut cargo)?.lines().rev().find_map(|line| {
            let message: serde_json::Value = serde_json::from_str(line).ok()?;
            let mut files = message["filenames"].as_array()?.iter().filter_map(|it| it.as_str());
            files.find(|file| file.ends_with(".wasm")).map(PathBuf::from)
        });
        let built = built.ok_or_else(|| {
            Error::Failed("cargo built no component: set `crate-type = [\"cdylib\"]`".to_owned())
        })?;
        fs::copy(&built, self.folder.join(STAGED)).map(drop).map_err(Error::io("copy", &built))
    }

    fn build_python(&self) -> Result<()> {
        let mut command = COMPONENTIZE_PY.command(&self.folder)?;
        // componentize-py looks for the plugin's packages in VIRTUAL_ENV.
        if self.folder.join(".venv").is_dir() {
            command.env("VIRTUAL_ENV", self.folder.join(".venv"));
        }
        command.args(["--quiet", "--wit-path", WIT, "--world", WORLD]);
        command.args(["componentize", "rayorch_app"]);
        command.args(["--python-path", ".", "--python-path", ".plugin/sdk/python"]);
        run(command.args(["--output", STAGED]).args(&self.settings.flags)).map(drop)
    }

    fn build_javascript(&self) -> Result<()> {
        let mut command = JCO.command(&self.folder)?;
        command.args(["componentize", ".plugin/sdk/js/src/component.ts", "--wit", WIT]);
        command.args(["--bundle-config", ".plugin/sdk/js/src/rolldown.config.mjs"]);
        command.args(["--world-name", WORLD, "--disable", "fetch-event", "--out", STAGED]);
        run(command.args(&self.settings.flags)).map(drop)
    }

    fn build_c(&self) -> Result<()> {
        const SDK: &str = ".plugin/sdk/c";
        const LONE_WORLD: &str = ".plugin/world";
        const MODULE: &str = ".plugin/module.wasm";
        let mut compile = ZIG.command(&self.folder)?;
        let (mut embed, mut wrap) = (JCO.command(&self.folder)?, JCO.command(&self.folder)?);

        compile.args(["cc", "-target", "wasm32-wasi", "-mexec-model=reactor", "-msimd128"]);
        // 1 MiB, as in Rust. The default of 16 MiB would count against each instance's memory.
        compile.arg("-Wl,-z,stack-size=1048576");
        compile.args(["-O2", "-s", "-Wall", "-I", SDK, "-o", MODULE]);
        for folder in [self.folder.clone(), self.folder.join(SDK)] {
            compile.args(files_like(&folder, Path::new("plugin.c"))?);
        }
        run(compile.args(&self.settings.flags))?;
        self.write_lone_world(LONE_WORLD)?;
        run(embed.args(["embed", MODULE, "--wit", LONE_WORLD, "--output", MODULE]))?;
        run(wrap.args(["new", MODULE, "--wasi-reactor", "--output", STAGED])).map(drop)
    }

    /// `jco embed` ignores `--world-name`, so it gets a package with one world to choose from.
    fn write_lone_world(&self, folder: &str) -> Result<()> {
        let folder = self.folder.join(folder);
        for (path, text) in embedded::under("wit") {
            let place = if path.starts_with("deps/") { "" } else { "deps/stage" };
            write(&folder.join(place).join(path), text)?;
        }
        let world = format!("world plugin {{ include rayorch:stage/{WORLD}@0.1.0; }}");
        write(&folder.join("world.wit"), &format!("package rayorch:c;\n{world}\n"))
    }
}
