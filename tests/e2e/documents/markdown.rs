use std::path::Path;

use rayorch_tests::Scratch;

use super::pdf::{coded, pdf, text};
use super::{assert_holds, convert, markdown_of, patched, run, sample};

#[test]
fn columns_headings_lists_and_tables_come_out_in_order() {
    let markdown = markdown_of(sample("two-columns.pdf"), &[]);
    let starts: Vec<String> = markdown
        .lines()
        .filter(|line| !line.is_empty())
        .map(|line| line.chars().take(22).collect())
        .collect();
    let expected = [
        "# How a Tide Mill Work",
        "## 1 The daily round",
        "A tide mill stores the",
        "The pond fills through",
        "Grinding starts once t",
        "## 2 Upkeep",
        "Salt water is hard on ",
        "Three jobs come round ",
        "- Dress the millstones",
        "- Tar the sluice gates",
        "- Scour the pond",
        "## 3 What a tide yield",
        "The figures below are ",
        "| Tide | Range (m) | H",
        "| --- | --- | --- | --",
        "| Spring | 4.2 | 5.5 |",
        "| Mean | 3.1 | 4.5 | 4",
        "| Neap | 1.9 | 3.0 | 2",
    ];
    assert_eq!(starts, expected);
    assert_holds(
        &markdown,
        "until the pond is low or the next flood reaches the floats of the wheel",
    );
}

#[test]
fn assemble_needs_no_name() {
    let flow = r#"flow="""
        pages = expand(split(pdf))
        source = broadcast(pdf, like=pages)
        layer, scanned = read(source, pages)
        lines = expand(detect(render(source, filter(pages, scanned))))
        page = compose(layer, optional(reduce(recognize(lines))))
        markdown = assemble(reduce(page))
        figure = expand(figures(source, pages, page))
        """"#;
    let unnamed =
        markdown_of(sample("two-columns.pdf"), &[flow, "stages.assemble.plugin=std:markdown"]);
    assert_eq!(unnamed, markdown_of(sample("two-columns.pdf"), &[]));
}

#[test]
fn furniture_is_kept_on_request() {
    let markdown =
        markdown_of(sample("two-columns.pdf"), &["stages.assemble.config.keep_furniture=true"]);
    assert_eq!(markdown.matches("Notes on Water Power").count(), 2);
}

#[test]
fn a_turned_page_reads_the_same() {
    let upright = markdown_of(sample("two-columns.pdf"), &[]);
    for degrees in ["090", "180", "270"] {
        let turned =
            patched(sample("two-columns.pdf"), "/Rotate 000", &format!("/Rotate {degrees}"));
        assert_eq!(markdown_of(turned, &[]), upright, "{degrees}");
    }
}

#[test]
fn other_scripts_come_out_in_logical_order() {
    let hebrew = coded("Unicode", 300, 200, "םלוע 2024 םולש");
    let chinese = coded("Unicode", 72, 200, "潮汐磨坊把涨潮的海水存在堤坝")
        + &coded("Unicode", 72, 215, "后面。");
    let vertical = coded("Vertical", 400, 200, "春はあけぼのやうやう白く")
        + &coded("Vertical", 385, 200, "なりゆく。");
    let markdown = markdown_of(pdf(&[hebrew]), &[]) + &markdown_of(pdf(&[chinese, vertical]), &[]);
    assert_eq!(
        markdown,
        "שלום 2024 עולם\n潮汐磨坊把涨潮的海水存在堤坝后面。\n\n春はあけぼのやうやう白くなりゆく。\n"
    );
}

#[test]
fn text_and_blank_pages_need_no_model() {
    let scratch = Scratch::new();
    scratch.write("in/a.pdf", pdf(&[text(72, 200, "Before the blank page."), String::new()]));
    scratch.write("no-models/README", "");
    let run = scratch.run(&[
        "run",
        "pdf-to-markdown",
        "in",
        "-o",
        "out",
        "--models",
        "no-models",
        "--json",
    ]);
    assert_eq!(run.exits(0).json()["calls"]["render"]["grains"], 0);
    assert_eq!(scratch.read("out/a.md"), "Before the blank page.\n");
}

#[test]
fn every_page_of_a_long_document_is_read_in_order() {
    let sentences: Vec<String> = (1..=300).map(|page| format!("This is page {page}.")).collect();
    let pages: Vec<String> = sentences.iter().map(|sentence| text(72, 72, sentence)).collect();
    assert_eq!(markdown_of(pdf(&pages), &[]), sentences.join("\n\n") + "\n");
}

#[test]
fn figures_are_saved_and_linked_on_request() {
    let triangle = "1 0 0 rg 100 400 m 244 400 l 172 472 l f 0 g\n";
    let page =
        text(72, 300, "Above the figure.") + triangle + &text(72, 420, "Figure 1: A triangle.");
    let file = pdf(&[text(72, 200, "The first page."), page]);
    assert!(!markdown_of(file.clone(), &[]).contains("!["));

    let scratch = Scratch::new();
    scratch.write("in/deep/my report.pdf", file);
    convert(&scratch, &["stages.compose.config.figures=true"]).exits(0);

    let linked = "Above the figure.\n\n![](my%20report.figures/1-0.png)\n\nFigure 1: A triangle.";
    assert_holds(&scratch.read("out/deep/my report.md"), linked);
    let png = std::fs::read(scratch.path("out/deep/my report.figures/1-0.png")).unwrap();
    let side = |at: usize| u32::from_be_bytes(png[at..at + 4].try_into().unwrap());
    assert_eq!(&png[1..4], b"PNG");
    assert!(side(16).abs_diff(400) <= 1 && side(20).abs_diff(200) <= 1, "2 by 1 inches at 200 dpi");
}

#[test]
fn a_huge_page_is_rendered_within_the_pixel_cap() {
    let scratch = Scratch::new();
    scratch
        .write("in/a.pdf", patched(pdf(&[text(72, 200, "Poster")]), "00612 00792", "14400 07200"));
    scratch.write(
        "sizes.toml",
        r#"
        format = 1
        flow = """
        pages = expand(split(pdf))
        image = render(broadcast(pdf, like=pages), pages)
        """
        source = { files = "*.pdf", port = "pdf" }
        stages.split = { plugin = "std:pdf" }
        stages.render = { plugin = "std:pdf", config = { max_pixels = 20_000 } }
        sinks.image = { port = "image", jsonl = "images/{shard}.jsonl" }
        "#,
    );
    run(&scratch, "sizes.toml", Path::new("in"), &[]).exits(0);
    let image = &scratch.shard_rows("out/images")[0]["value"];
    let side = |name: &str| image[name].as_u64().unwrap();
    assert!(
        (199..=200).contains(&side("width")) && (99..=100).contains(&side("height")),
        "{image}"
    );
}
