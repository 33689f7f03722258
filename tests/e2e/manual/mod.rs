//! The commands, pipelines and code that the manual shows, taken from its pages and run.

mod links;
mod page;
mod plugins;
mod running;

use std::fs;

use page::{Page, typed_lines};
use rayorch_tests::checkout;

fn pages() -> Vec<String> {
    let names =
        fs::read_dir(checkout().join("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let docs =
        names.map(|name| format!("docs/{}", name.display())).filter(|it| it.ends_with(".md"));
    docs.chain(["README.md", "examples/four-languages/README.md"].map(str::to_owned)).collect()
}

#[test]
fn each_page_with_something_to_run_has_a_test() {
    let tests = [include_str!("plugins.rs"), include_str!("running.rs")].concat();
    for path in pages() {
        let page = Page::open(&path);
        let commands = typed_lines(&page.all_blocks("sh").concat()).count();
        let is_tested = tests.contains(&format!("Page::open({path:?})"));
        assert!(is_tested || commands + page.all_blocks("toml").len() == 0, "{path} has no test");
    }
}
