import base64
from dataclasses import replace
from html.parser import HTMLParser

from torchvda.report.page import html_report
from torchvda.report.run import Errors, Feature, RunReport
from torchvda.report.summary import terminal_summary

REPORT = RunReport(
    dataset="tumours.csv",
    classes=["benign", "malignant"],
    features=[Feature("radius", 0.5, 0.9, 0.75), Feature("mean texture", 0.25, 0.4, None)],
    candidates=30,
    readout="vertex",
    errors=[
        Errors("train", 1200, {"softmax": 0.01, "vertex": 0.02}, 0.03),
        Errors("test", 300, {"softmax": 0.04, "vertex": 0.05}, 0.06),
    ],
    facts={"Split": "random"},
    notes=["3 values were imputed."],
    settings={"k": 2, "dataset": {"id": None}, "report": True},
    folder="outputs/run",
    files=["model.safetensors", "report.html"],
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())


def everywhere(text):
    return replace(
        REPORT,
        dataset=text,
        classes=[text, text],
        features=[replace(feature, name=text) for feature in REPORT.features],
        facts={text: text},
        notes=[text],
        settings={text: {text: text}},
        credit=text,
        folder=text,
        files=[text],
    )


def test_summary_names_each_error_by_its_rule():
    assert terminal_summary(REPORT).splitlines() == [
        "tumours.csv: 2 of 30 features, 2 classes",
        "",
        "Error    rows   nearest vertex (used)   softmax   balanced, nearest vertex",
        "train   1,200                   2.00%     1.00%                      3.00%",
        "test      300                   5.00%     4.00%                      6.00%",
        "",
        "Features  radius, mean texture",
        "Split     random",
        "Note      3 values were imputed.",
        "Saved in  outputs/run",
        "          model.safetensors, report.html",
    ]


def test_summary_stays_short_with_many_features():
    many = replace(REPORT, features=[Feature(f"gene {i}", 1.0) for i in range(1000)])
    lines = terminal_summary(many, width=80).splitlines()
    assert len(lines) < 20 and max(map(len, lines)) <= 80
    assert any(line.endswith("and 960 more") for line in lines)


def test_summary_holds_no_control_characters():
    summary = terminal_summary(everywhere("\x1b]0;title\x07\r\n"))
    assert summary.replace("\n", "").isprintable()


def test_page_has_the_result_features_plots_and_settings():
    page = Page(html_report(REPORT, {"convergence": b"second", "error_curve": b"first"}))
    for text in ("5.00% test error", "mean texture", "90%", "75%", "dataset.id", "null", "true"):
        assert text in page.texts
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert [base64.b64decode(source.split(",")[1]) for source in sources] == [b"first", b"second"]


def test_page_loads_nothing():
    tags = Page(html_report(REPORT, {"confusion": b"png"})).tags
    addresses = [a[key] for _, a in tags for key in ("src", "href") if key in a]
    assert addresses and all(address.startswith("data:") for address in addresses)
    assert "script" not in {tag for tag, _ in tags}


def test_names_add_no_markup_to_the_page():
    def structure(page):
        return [(tag, list(attributes)) for tag, attributes in page.tags]

    name = '"></title><script>alert(1)</script><img src=x> &amp; {{ 7 * 7 }}'
    hostile, tame = (Page(html_report(everywhere(text), {text: b""})) for text in (name, "tame"))
    assert structure(hostile) == structure(tame)
    assert hostile.texts.count(name) == tame.texts.count("tame")


def test_a_model_without_features_or_errors_is_reported():
    empty = replace(REPORT, features=[], errors=[])
    assert "Features  none" in terminal_summary(empty)
    assert "intercept alone" in html_report(empty, {})
