//! `pdf-to-markdown-mineru`, with a server that plays the model. `std:mineru`'s own tests compare
//! its images and blocks with those of the publisher's client.

use std::fs;

use rayorch_tests::{Finished, Scratch, checkout};
use serde_json::{Value, json};

use super::server::{Reply, Request, Server};
use super::{arguments, pdf};

/// Each block is its kind, its box, and what follows its entry.
pub fn layout(blocks: &[(&str, &str, &str)]) -> Reply {
    let entries = blocks.iter().map(|(kind, bounds, tail)| {
        format!("<|box_start|>{bounds}<|box_end|><|ref_start|>{kind}<|ref_end|>{tail}\n")
    });
    Reply::text(&(String::from_iter(entries) + "<|im_end|>"))
}

pub fn task(request: &Request) -> &str {
    request.parts()[1]["text"].as_str().unwrap().split_whitespace().next().unwrap()
}

fn png_size(file: &[u8]) -> [u32; 2] {
    [16, 20].map(|at| u32::from_be_bytes(file[at..at + 4].try_into().unwrap()))
}

fn convert(scratch: &Scratch, server: &Server) -> Finished {
    let url = format!("stages.ask.config.url=http://{}", server.address());
    let settings = ["stages.ask.plugin=std:served", &url];
    let mut command = scratch.command(&arguments("pdf-to-markdown-mineru", &settings));
    command.env("HF_HUB_OFFLINE", "1").output().unwrap().into()
}

#[test]
fn a_document_is_gathered_from_the_blocks_of_its_pages() {
    const UP: &str = "<|rotate_up|>";
    // A page is 1200 by 800 pixels, and each text is known by the size of its image.
    let server = Server::serving(&["mineru"], |_, request| {
        match (task(request), png_size(&request.images()[0].1)) {
            ("Layout", [1036, 1036]) => layout(&[
                ("header", "0 0 100 50", UP),
                ("text", "0 50 200 100", "<|rotate_up|><|txt_contd_tgt|>"),
                ("title", "0 100 300 150", UP),
                ("equation", "0 150 400 200", UP),
                ("table", "0 200 500 500", UP),
                ("image", "100 300 300 400", UP),
                ("chart", "0 500 250 750", "<|rotate_right|>"),
                ("text", "900 0 950 500", "<|rotate_left|>"),
            ]),
            ("Text", [120, 40]) => Reply::text("Running head"),
            ("Text", [240, 40]) => Reply::text("ebbs."),
            ("Text", [360, 40]) => Reply::text("Tides<|im_end|>"),
            ("Text", [400, 60]) => Reply::text(r"At \( t_0 \) it"),
            ("Formula", _) => Reply::text(r"\[ \left( h \]"),
            ("Table", _) => Reply::text("<fcel>Mill<lcel><nl><fcel>[AK47]<fcel>1 & 2<nl>"),
            other => Reply::error(400, "unexpected", &format!("{other:?}")),
        }
    });
    let scratch = Scratch::new();
    scratch.write("in/a/b c.pdf", pdf::document(&[&["One."], &["Two."]]));
    convert(&scratch, &server).exits(0);

    let page = |index| {
        format!(
            "# Tides\n\n$$\n\\left( \\right. h\n$$\n\n<table><tr><td colspan=\"2\">Mill</td></tr>\
             <tr><td><img src=\"b%20c.figures/{index}-0.png\"/></td><td>1 &amp; 2</td></tr></table>\
             \n\n![](b%20c.figures/{index}-1.png)\n\nAt $t_0$ it"
        )
    };
    assert_eq!(
        scratch.read("out/a/b c.md"),
        format!("ebbs.\n\n{} ebbs.\n\n{}\n", page(0), page(1))
    );
    let size = |name| png_size(&fs::read(scratch.path("out/a/b c.figures").join(name)).unwrap());
    assert_eq!((size("0-0.png"), size("1-1.png")), ([240, 80], [200, 300]));

    let recorded = fs::read_to_string(checkout().join("tests/data/mineru/bodies.jsonl")).unwrap();
    let recorded: Vec<Value> =
        recorded.lines().map(|it| serde_json::from_str(it).unwrap()).collect();
    assert_eq!(server.requests().len(), 2 * 7);
    for request in server.requests() {
        assert_eq!(request.images()[0].0, "image/png");
        let mut body = request.body;
        body["messages"][1]["content"][0]["image_url"]["url"] = json!("data:image/png;base64");
        // The client also says that it is not being debugged.
        body["vllm_xargs"]["debug"] = json!(false);
        assert!(recorded.contains(&body), "{body}");
    }
}

#[test]
fn a_reply_that_is_no_layout_is_marked_and_a_blank_page_is_not() {
    let scratch = Scratch::new();
    scratch.write("in/a.pdf", pdf::document(&[&["One."]]));
    let stripped = Server::start(|_, _| Reply::text("0 0 100 50text"));
    convert(&scratch, &stripped).exits(0).says("a: page 1 got a layout with no blocks");
    assert!(scratch.read("out/a.md").starts_with("<!-- page 1 got a layout with no blocks"));

    let scratch = Scratch::new();
    scratch.write("in/a.pdf", pdf::document(&[&[]]));
    convert(&scratch, &Server::start(|_, _| layout(&[]))).exits(0);
    assert_eq!(scratch.read("out/a.md"), "");
}

#[test]
fn blocks_are_read_in_the_host_with_the_same_config() {
    // A random checkpoint writes no layout, so a server gives that and the host does the rest.
    let server = Server::start(|_, _| {
        layout(&[("title", "0 0 500 50", ""), ("equation", "0 100 999 110", "")])
    });
    let built_in = checkout().join("plugins/pipelines/pdf-to-markdown-mineru.toml");
    let text = fs::read_to_string(built_in).unwrap().replace("ask(survey", "find(survey");
    let scratch = Scratch::new();
    let find = format!(
        "[stages.find]\nplugin = 'std:served#ask'\nhosts = ['127.0.0.1']\nconfig.url = 'http://{}'",
        server.address()
    );
    scratch.write("mine.toml", text + &find);
    scratch.write("in/a.pdf", pdf::document(&[&["One."], &["Two."]]));
    scratch.copy(checkout().join("tests/data/models/tiny/qwen2-vl"), "models/vlm");
    let mut command = arguments("mine.toml", &["stages.ask.config.max_tokens=8"]);
    command.push("--models=models");
    assert_eq!(scratch.run(&command).exits(0).json()["calls"]["ask"]["grains"], 4);
    let markdown = scratch.read("out/a.md");
    assert!(markdown.starts_with("# ") && markdown.ends_with("\n$$\n"), "{markdown}");
}
