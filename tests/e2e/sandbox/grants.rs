//! Folders and environment variables: denied by default, and no wider than their grant.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use super::trial::Trial;

#[test]
fn nothing_is_granted_by_default() {
    let mut trial = Trial::new("", &["env", "read pipeline.toml", "write new"]);
    let verdict = trial.run();
    verdict.answered(0, "");
    verdict.failed(1, "No such file");
    verdict.failed(2, "No such file");
    assert!(!trial.scratch.path("new").exists());
}

#[test]
fn a_folder_is_read_only_unless_stated() {
    let folders = "folders = [{ path = 'books', guest = '/books' }, \
                   { path = 'notes', guest = '/notes', write = true }]";
    let orders =
        ["read /books/a", "write /books/a", "write /books/b", "remove /books/a", "write /notes/b"];
    let mut trial = Trial::new(folders, &orders);
    trial.scratch.write("books/a", "a book");
    trial.scratch.write("notes/a", "a note");
    let verdict = trial.run();
    verdict.answered(0, "a book");
    (1..=3).for_each(|index| verdict.failed(index, "not permitted"));
    verdict.answered(4, "done");
    assert_eq!(trial.scratch.read("books/a"), "a book");
    assert!(!trial.scratch.path("books/b").exists());
    assert_eq!(trial.scratch.read("notes/b"), "written by the guest");
}

#[test]
fn no_path_leads_out_of_a_folder() {
    let orders = [
        "read /data/inside",
        "read /data/../private",
        "read /data/relative",
        "read /data/absolute",
        "write /data/relative",
        "write /data/../new",
        "write /data/parent/new",
    ];
    let mut trial =
        Trial::new("folders = [{ path = 'data', guest = '/data', write = true }]", &orders);
    let private = trial.scratch.write("private", "private");
    trial.scratch.write("data/public", "public");
    let targets = ["public".as_ref(), "../private".as_ref(), &*private, Path::new("..")];
    for (link, target) in ["inside", "relative", "absolute", "parent"].into_iter().zip(targets) {
        symlink(target, trial.scratch.path("data").join(link)).unwrap();
    }
    let verdict = trial.run();
    verdict.answered(0, "public");
    (1..orders.len()).for_each(|index| verdict.failed(index, "not permitted"));
    assert_eq!(trial.scratch.read("private"), "private");
    assert!(!trial.scratch.path("new").exists());
}

#[test]
fn a_guest_cannot_use_up_the_file_descriptors() {
    let folders = "folders = [{ path = 'data', guest = '/data' }]";
    let mut trial = Trial::new(folders, &["read /data/a", "hoard /data/a", "read /data/a"]);
    trial.scratch.write("data/a", "a");
    let verdict = trial.run();
    verdict.failed(1, "too many open handles");
    verdict.answered(0, "a");
    verdict.answered(2, "a");
}

#[test]
fn a_missing_folder_stops_the_run_before_any_input_fails() {
    let verdict = Trial::new("folders = [{ path = 'typo', guest = '/data' }]", &["echo"]).run();
    assert!(verdict.causes.is_empty() && matches!(verdict.finished.status, Some(1 | 2)));
    verdict.finished.says("typo");
}

#[test]
fn the_compile_cache_cannot_be_granted_for_writing() {
    let mut trial = Trial::new("folders = [{ path = '.', guest = '/', write = true }]", &["echo"]);
    trial.command.env("RAYORCH_CACHE", trial.scratch.path("cache"));
    let verdict = trial.run();
    assert!(verdict.answers.is_empty());
    verdict.finished.says("cache of compiled plugins");
}

#[test]
fn only_granted_variables_are_visible() {
    let mut trial = Trial::new("env = ['SHARED', 'UNSET']", &["env"]);
    trial.command.env("SHARED", "yes").env("PRIVATE", "no").env_remove("UNSET");
    trial.run().answered(0, "SHARED=yes;");
}

#[test]
fn a_granted_variable_stays_out_of_logs_and_the_ledger() {
    const SECRET: &str = "correct-horse-battery";
    let mut trial = Trial::new("env = ['TOKEN']", &["leak TOKEN", "refuse-with TOKEN", "echo"]);
    trial.command.env("TOKEN", SECRET);
    let verdict = trial.run();
    verdict.failed(0, "the panic has [redacted]");
    verdict.failed(1, "[redacted]");
    assert!(!format!("{verdict:?}").contains(SECRET), "{verdict:#?}");
    verdict.finished.says("stdout has [redacted]").says("stderr has [re").says("the log has [re");

    let mut paths = vec![trial.scratch.path("out")];
    while let Some(path) = paths.pop() {
        match fs::read_dir(&path) {
            Ok(entries) => paths.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => assert!(!String::from_utf8_lossy(&fs::read(path).unwrap()).contains(SECRET)),
        }
    }
}
