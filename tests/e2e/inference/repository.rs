//! A hub on loopback with one repository of many files, whose `main` can move.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};

use rayorch_tests::Scratch;

use super::hub_server::sha256;

pub const NAME: &str = "example/model";

pub type Files = BTreeMap<String, Vec<u8>>;

#[derive(Default)]
struct State {
    /// Oldest first.
    commits: Vec<(String, Files)>,
    requests: Vec<String>,
}

pub struct Repository {
    endpoint: String,
    state: Arc<Mutex<State>>,
}

impl Repository {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::<Mutex<State>>::default();
        let shared = Arc::clone(&state);
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let reply = answer(&mut shared.lock().unwrap(), &head[0]);
                let _ = stream.write_all(&reply);
            }
        });
        Self { endpoint, state }
    }

    /// Moves `main` to a new commit, and returns it.
    pub fn push(&self, files: Files) -> String {
        let commits = &mut self.state.lock().unwrap().commits;
        let commit = sha256(&[commits.len() as u8])[..40].to_owned();
        commits.push((commit.clone(), files));
        commit
    }

    /// The first line of each request since this was last called.
    pub fn requests(&self) -> Vec<String> {
        std::mem::take(&mut self.state.lock().unwrap().requests)
    }

    /// Points `command` at this hub, with a cache in `scratch`.
    pub fn serve<'a>(&self, command: &'a mut Command, scratch: &Scratch) -> &'a mut Command {
        command.env("HF_ENDPOINT", &self.endpoint).env("HF_HUB_CACHE", scratch.path("hf"));
        command.env("NO_PROXY", "127.0.0.1").env("HF_HUB_DISABLE_IMPLICIT_TOKEN", "1");
        command.env_remove("HF_HUB_OFFLINE").env_remove("TRANSFORMERS_OFFLINE")
    }
}

pub fn files_in(folder: &Path) -> Files {
    let entries = std::fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries
        .map(|it| (it.file_name().into_string().unwrap(), std::fs::read(it.path()).unwrap()))
        .collect()
}

fn answer(state: &mut State, line: &str) -> Vec<u8> {
    state.requests.push(line.to_owned());
    let find = || {
        let path = line.split(' ').nth(1)?.strip_prefix(&format!("/{NAME}/resolve/"))?;
        let (revision, name) = path.split_once('/')?;
        let (commit, files) =
            state.commits.iter().rfind(|it| revision == "main" || it.0 == revision)?;
        Some((commit, files.get(name)?))
    };
    let Some((commit, file)) = find() else {
        return b"HTTP/1.1 404 -\r\nconnection: close\r\ncontent-length: 0\r\n\r\n".to_vec();
    };
    let (length, etag) = (file.len(), sha256(file));
    let head = format!(
        "HTTP/1.1 200 -\r\nconnection: close\r\ncontent-length: {length}\r\n\
         x-repo-commit: {commit}\r\netag: \"{etag}\"\r\n\r\n"
    );
    [head.as_bytes(), if line.starts_with("GET") { file } else { &[] }].concat()
}
