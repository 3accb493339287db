from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from ofe_teach import own_field
from tests.helpers import farms
from tests.helpers.advice import same_everywhere, varying

MARKUP = '<script>alert("x")</script> & $\\oops$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.links = "", [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("advice", "verdict"), [(varying, "Vary the rate"), (same_everywhere, "kg N/ha everywhere")]
)
def test_the_page_holds_the_verdict_and_needs_no_other_file(advice, verdict, tmp_path):
    page = Page(advice().report(tmp_path / "field.html", currency="dollars"))
    assert verdict in page.text and "made up by a computer" in page.text
    assert f"gain {advice().gain['mean']:.0f} dollars a hectare" in page.text
    assert len(page.links) == 3 and all(link.startswith("data:image/png") for link in page.links)


def test_text_from_the_users_file_stays_text(tmp_path):
    advice = same_everywhere()
    words = dict.fromkeys(["name", "yield_unit", "rate_unit"], MARKUP)
    dropped = advice.trial.data.head(2).assign(reason=MARKUP)
    trial = replace(advice.trial, notes=(MARKUP,), dropped=dropped, **words)
    advice = replace(advice, trial=trial, doubts=(MARKUP,))
    page = Page(advice.report(tmp_path / "field.html", currency=MARKUP))
    assert "script" not in page.tags and f"Dropped: {MARKUP}" in page.text


@pytest.mark.parametrize("rate", [np.nan, 80.0])
def test_a_trial_that_cannot_answer_gets_a_page_that_says_why(rate, tmp_path):
    trial = farms.small_trial()
    trial = replace(trial, data=trial.data.assign(rate=rate), confounded=("Two combines.",))
    page = Page(own_field.advise(trial, 200, 1, 80).report(tmp_path / "field.html"))
    assert ("cannot be trusted" if rate > 0 else "no rates to compare") in page.text
    assert "Two combines." in page.text
    assert "The money" not in page.text


def test_no_file_is_replaced_unasked(tmp_path):
    (path := tmp_path / "field.html").write_text("mine")
    with pytest.raises(ValueError, match="overwrite=True"):
        varying().report(path)
    assert path.read_text() == "mine"
    assert "Vary the rate" in Page(varying().report(path, overwrite=True)).text
