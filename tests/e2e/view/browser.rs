//! A page in headless Chromium.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Stdio};

use rayorch_tests::process::wait_until;

use super::node;

pub struct Page {
    driver: Child,
    answers: BufReader<ChildStdout>,
}

impl Page {
    pub fn open(url: &str) -> Self {
        let mut command = node("browser.cjs");
        command.arg(chromium()).arg(url).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut driver = command.spawn().unwrap();
        let mut page = Self { answers: BufReader::new(driver.stdout.take().unwrap()), driver };
        page.assert_no_problems();
        page
    }

    /// One of the commands of browser.cjs.
    #[track_caller]
    pub fn send(&mut self, command: &[&str]) -> Vec<String> {
        writeln!(self.driver.stdin.as_mut().unwrap(), "{}", serde_json::json!(command)).unwrap();
        let mut answer = String::new();
        self.answers.read_line(&mut answer).unwrap();
        serde_json::from_str(&answer).expect("the browser's driver has failed")
    }

    /// Of the visible elements that match.
    pub fn texts(&mut self, selector: &str) -> Vec<String> {
        self.send(&["texts", selector])
    }

    #[track_caller]
    pub fn assert_shows(&mut self, selector: &str, text: &str) {
        let texts = self.texts(selector);
        assert!(texts.concat().contains(text), "no {text:?} in {selector}: {texts:?}");
    }

    #[track_caller]
    pub fn wait_for(&mut self, selector: &str, text: &str) {
        wait_until(&format!("{selector} shows {text:?}"), || {
            self.texts(selector).concat().contains(text)
        });
    }

    /// No exception, dialog, blocked script or failed request.
    #[track_caller]
    pub fn assert_no_problems(&mut self) {
        assert_eq!(self.send(&["problems"]), [""; 0]);
    }
}

impl Drop for Page {
    /// `wait` closes the driver's stdin, and the driver then closes the browser.
    fn drop(&mut self) {
        let _ = self.driver.wait();
    }
}

fn chromium() -> PathBuf {
    // Joining a folder to an absolute path gives that path.
    let name = std::env::var_os("CHROMIUM").unwrap_or("chromium".into());
    let folders = std::env::var_os("PATH").unwrap();
    let mut candidates = std::env::split_paths(&folders).map(|folder| folder.join(&name));
    candidates.find(|path| path.is_file()).expect("put chromium on PATH, or set CHROMIUM")
}
