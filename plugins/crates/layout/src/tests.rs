use rayorch_page::{Layer, Line, Rect, Word};

use crate::{compose, markdown, settle};

/// Lines of 10-point type, 12 points apart, with every character 5 points wide.
fn typed(left: f32, top: f32, text: &str) -> Vec<Word> {
    let mut words = Vec::new();
    for (row, line) in text.lines().enumerate() {
        let (mut x, y) = (left, top + 12.0 * row as f32);
        for word in line.split(' ') {
            let rect = Rect::new(x, y, x + 5.0 * word.chars().count() as f32, y + 10.0);
            x = rect.right + if word.is_empty() { 5.0 } else { 4.0 };
            words.push(Word { text: word.into(), rect, size: 10.0, weight: 60, ..Word::default() });
        }
    }
    words.retain(|word| !word.text.is_empty());
    words
}

fn page(parts: &[(f32, f32, &str)]) -> Layer {
    let words = parts.iter().flat_map(|&(left, top, text)| typed(left, top, text)).collect();
    Layer { width: 600.0, height: 800.0, words, ..Layer::default() }
}

#[track_caller]
fn check(layers: impl IntoIterator<Item = Layer>, expected: &str) {
    let numbered = (1..).zip(layers).map(|(number, layer)| Layer { number, ..layer });
    let mut pages: Vec<_> = numbered.map(|layer| compose(layer, None, false)).collect();
    settle(&mut pages);
    assert_eq!(markdown(pages, None, false).trim_end(), expected);
}

const BODY: &str = "The pond fills through gates that swing inward and\n\
                    close again as soon as the sea begins to fall, so\n\
                    that nobody has to be there to shut them by hand.";

fn body() -> String {
    BODY.replace('\n', " ")
}

#[test]
fn columns_drawn_across_the_page_are_read_down_it() {
    let rows = [
        ("The left column begins here and goes", "The right column begins only after"),
        ("on for a second line of the same size", "the left one has ended, although the"),
        ("and then for a third one, like this,", "file draws the two of them together"),
        ("before it comes to a stop at its foot.", "and one whole row at a time."),
    ];
    let parts = (0..).zip(rows).flat_map(|(row, (left, right))| {
        let top = 200.0 + 12.0 * row as f32;
        [(72.0, top, left), (272.0, top, right)]
    });
    let (left, right) = (rows.map(|row| row.0).join(" "), rows.map(|row| row.1).join(" "));
    check([page(&parts.collect::<Vec<_>>())], &format!("{left}\n\n{right}"));
}

#[test]
fn a_paragraph_runs_on_past_the_furniture_between_pages() {
    let first = page(&[
        (72.0, 30.0, "Mill Notes"),
        (72.0, 600.0, &BODY.replace("by hand.", "by un-")),
        (300.0, 760.0, "7"),
    ]);
    let second =
        page(&[(72.0, 30.0, "Mill Notes"), (72.0, 90.0, "aided hand."), (300.0, 760.0, "8")]);
    check([first, second], &body().replace("by hand", "by unaided hand"));
}

#[test]
fn a_lone_page_loses_its_furniture_and_keeps_its_notes() {
    let parts = [
        (72.0, 30.0, "Journal of Mills"),
        (72.0, 100.0, BODY),
        (72.0, 735.0, "1 See the plan."),
        (300.0, 770.0, "Page 3 of 9"),
    ];
    check([page(&parts)], &format!("{}\n\n1 See the plan.", body()));
}

#[test]
fn text_that_is_most_of_a_document_is_never_furniture() {
    let ticket = || page(&[(72.0, 30.0, "Admit one"), (72.0, 60.0, "Row C")]);
    check([ticket(), ticket()], "Admit one\n\nRow C\n\nAdmit one\n\nRow C");
}

#[test]
fn hyphens_are_judged_by_the_rest_of_the_document() {
    let text = "A mill-race feeds the wheel, and a second mill-\n\
                race carries off the water that has been used by ma-\n\
                chinery of a kind that is often said to be non-\n\
                stop, though it rests at every high water.";
    let mended = "A mill-race feeds the wheel, and a second mill-race carries off the water that has been used \
                  by machinery of a kind that is often said to be non-stop, though it rests at every high water.";
    check([page(&[(72.0, 200.0, text)])], mended);
}

#[test]
fn lists_keep_their_numbers_and_depth() {
    let list = "1. Open the sluice\n    • Slowly\n    • With both hands\n2. Feed the hopper";
    check(
        [page(&[(72.0, 200.0, list)])],
        "1. Open the sluice\n    - Slowly\n    - With both hands\n2. Feed the hopper",
    );
}

#[test]
fn aligned_figures_make_a_table_without_rules() {
    let table = "Tide      Range   Hours\nSpring    4.2     5.5\nMean      3.1     4.5\nNeap      1.9     3|0";
    let expected = "| Tide | Range | Hours |\n| --- | --- | --- |\n| Spring | 4.2 | 5.5 |\n| Mean | 3.1 | 4.5 |\n| Neap | 1.9 | 3\\|0 |";
    check(
        [page(&[(72.0, 200.0, BODY), (72.0, 260.0, table)])],
        &format!("{}\n\n{expected}", body()),
    );
}

#[test]
fn a_ruled_cell_keeps_its_wrapped_lines_together() {
    let cells = [
        ("Part", "Care"),
        ("Gate", "Tar it\nEvery spring"),
        ("Stone", "Dress it"),
        ("Pond", "Scour it"),
    ];
    let top = |row: usize| 200.0 + 30.0 * row as f32;
    let parts = cells
        .iter()
        .enumerate()
        .flat_map(|(row, cell)| [(75.0, top(row) + 3.0, cell.0), (175.0, top(row) + 3.0, cell.1)]);
    let mut layer = page(&parts.collect::<Vec<_>>());
    layer.rules.extend((0..5).map(|row| Rect::new(72.0, top(row), 272.0, top(row))));
    layer.rules.extend([72.0, 172.0, 272.0].map(|x| Rect::new(x, top(0), x, top(4))));
    check(
        [layer],
        "| Part | Care |\n| --- | --- |\n| Gate | Tar it Every spring |\n| Stone | Dress it |\n| Pond | Scour it |",
    );
}

#[test]
fn text_is_not_taken_for_markup() {
    check(
        [page(&[(72.0, 200.0, "# of <b> in a*b*c and snake_case")])],
        r"\# of \<b> in a\*b\*c and snake_case",
    );
}

#[test]
fn ocr_adds_only_what_the_text_layer_lacks() {
    let line = |top: f32, text: &str| Line {
        text: text.into(),
        rect: Rect::new(70.0, top, 135.0, top + 11.0),
        confidence: 0.9,
        turns: 0,
    };
    let lines = [line(200.0, "Exact stanp"), line(300.0, "Only a scan")];
    let page = compose(page(&[(72.0, 200.0, "Exact stamp")]), Some(&lines), false);
    assert_eq!(markdown(vec![page], None, false), "Exact stamp\n\nOnly a scan\n");
}

#[test]
fn absurd_geometry_does_not_panic() {
    let sizes = [0.0, -1.0, 1e-20, 10.0, 1e30, f32::INFINITY, f32::NAN];
    for (&a, &b) in sizes.iter().flat_map(|a| sizes.iter().map(move |b| (a, b))) {
        let mut layer = page(&[(72.0, 200.0, BODY)]);
        let rect = Rect::new(a, b, b, a);
        layer.words.push(Word {
            text: "odd".into(),
            rect,
            size: a,
            angle: 65535,
            ..Word::default()
        });
        layer.words.push(Word { text: "odd".into(), rect, size: b, ..Word::default() });
        (layer.rules, layer.pictures) = (vec![rect; 3], vec![rect]);
        let mut pages =
            [compose(layer, Some(&[Line { text: "x".into(), rect, ..Line::default() }]), true)];
        settle(&mut pages);
        assert!(markdown(pages.into(), Some("f"), true).contains("gates"), "{a} {b}");
    }
}
