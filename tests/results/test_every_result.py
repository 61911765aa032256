"""Every kind of result prints, shows as HTML, makes a table, is saved, pickles and copies."""

import copy
import pickle
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.models.plant_model import PlantModel
from control_robfunc.results.base import Result, Summary, data_frame
from control_robfunc.results.documents import write_document
from control_robfunc.specs.specification import Limit
from tests.cases import DATA

pytestmark = pytest.mark.slow
s = ct.tf("s")
ASSUMED = "The data are <trusted> up to 30 rad/s."
KINDS = "robustness breakdown comparison margin risk risk_breakdown risk_curve mu worst_gain tuned"


def design(gain):
    """The pole is near -1 - gain (k + Δ), so a small k or a large Δ makes it unstable."""
    k = rf.Parameter("k", 1, spread=2.5)
    return rf.feedback(gain * (k + 0.5 * rf.DynamicBlock(name="lag")) / (s + 1))


@pytest.fixture(scope="module")
def results():
    loop, run = design(1), {"max_radius": 2, "grid_error": 0.2, "samples": 200, "rng": 2**100}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PlantModel, "assumptions", lambda self: (ASSUMED,))
        found = {
            "robustness": rf.robustness_function(loop, **run),
            "comparison": rf.compare({"nan": loop, "=low": design(0.8)}, **run),
            "margin": rf.deterministic_margin(loop),
            "risk": rf.failure_probability(loop, rng=0),
            "risk_curve": rf.risk_curve(loop, None, 1, down_to=0.05, rtol=0.5, rng=0),
            "mu": rf.mu_response(loop, omega=[0.1, 1, 10]),
            "worst_gain": rf.worst_case_gain(loop, radius=0.2),
            "tuned": rf.tune(design, {"gain": (0.9, 1)}, goal="risk", time_limit=1, rng=0),
        }
        found["breakdown"] = found["robustness"].breakdown()
        found["risk_breakdown"] = found["risk"].breakdown()
    return found


@pytest.mark.parametrize("kind", KINDS.split())
def test_a_result_is_the_same_after_a_file_a_pickle_and_a_copy(kind, results, tmp_path):
    result = results[kind]
    text, html, table = str(result), result._repr_html_(), result.to_pandas()
    assert text.count(ASSUMED) == 1
    assert "<table>" in html
    assert "&lt;trusted&gt;" in html
    result.save(tmp_path / "result.json")
    loaded, unpickled = rf.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))
    for twin in loaded, unpickled, copy.copy(result), copy.deepcopy(result):
        assert type(twin) is type(result)
        assert (str(twin), repr(twin), twin._repr_html_()) == (text, repr(result), html)
        assert twin.to_pandas().equals(table)
    if hasattr(result, "plot"):
        assert loaded.plot().figure.axes


def test_the_system_of_a_dynamic_block_still_fails_after_the_journey(results, tmp_path):
    results["risk"].save(tmp_path / "risk.json")
    failure = results["risk"].likeliest_failure
    loaded = rf.load(tmp_path / "risk.json").likeliest_failure
    for twin in loaded, pickle.loads(pickle.dumps(failure)):
        assert twin.values["lag"](2j) == failure.values["lag"](2j)
        assert not rf.Stable().holds(design(1), twin.values)


def test_a_copy_keeps_the_model_and_a_pickle_says_that_it_has_none(results):
    risk = results["risk"]
    for twin in copy.copy(risk), copy.deepcopy(risk):
        assert twin.sensitivity() == risk.sensitivity()
        assert twin.likeliest_failure.refine().radius <= risk.likeliest_failure.radius
    assert copy.deepcopy(risk).likeliest_failure.values is not risk.likeliest_failure.values
    unpickled = pickle.loads(pickle.dumps(risk))
    for feature in unpickled.sensitivity, unpickled.breakdown, unpickled.plot_poles:
        with pytest.raises(ValueError, match="needs the model"):
            feature()


def test_the_pickles_and_the_file_of_release_0_2_0_keep_their_figures(tmp_path):
    """The pickle holds one result of each kind, and what release 0.2.0 printed for it."""
    old = pickle.loads((DATA / "results_release_2.pickle").read_bytes())
    assert len(old["results"]) == 9
    cases = [*old["results"].items(), ("robustness", rf.load(DATA / "result_release_2.json"))]
    for kind, result in cases:
        words = iter(str(result).split())
        assert all(word in words for word in old["printed"][kind].split()), kind
        result.save(tmp_path / "result.json")
        assert str(rf.load(tmp_path / "result.json")) == str(copy.deepcopy(result)) == str(result)
        assert len(result.to_pandas())


def test_the_pickles_of_release_0_1_0_can_be_saved(tmp_path):
    old = pickle.loads((DATA / "results_format_1.pickle").read_bytes())
    for kind in "comparison", "breakdown", "margin":
        old[kind].save(tmp_path / "result.json")
        assert str(rf.load(tmp_path / "result.json")) == str(old[kind])


@dataclass(frozen=True, eq=False, kw_only=True)
class Holder(Result):
    content: Any

    def _summary(self):
        return Summary("Holder", [])


@pytest.mark.parametrize(
    "content",
    [
        {"inf": "nan", ("a", 1): [np.inf, -0.0, 2**70], 2.5: (None, True), 3: 1 - 2j, None: "ω\n"},
        {"kind": "Risk", "text": {"integer": "1"}, "samples": 2.0, "shape": 0.5},
        Limit(upper=np.inf),
        np.array([[np.nan, 1 / 3], [-np.inf, 1e-310]]),
        np.array([1j, np.inf]),
        np.array([True, False]),
        np.arange(3),
        np.array(["inf", "b"]),
        np.empty((0, 3)),
    ],
    ids=range(9),
)
def test_a_new_kind_keeps_the_values_and_types_of_its_fields(content, tmp_path):
    holder = Holder(content=Holder(content=content))
    holder.save(tmp_path / "result.json")
    for twin in rf.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(holder)):
        assert repr(twin) == repr(holder)
        np.testing.assert_equal(twin.content.content, content)


def test_what_cannot_be_saved_or_read_is_named(tmp_path):
    path = tmp_path / "result.json"
    with pytest.raises(TypeError, match="holds a set cannot be saved"):
        Holder(content={1}).save(path)
    assert not path.exists()
    for kind, fields, words in (("Path", {}, "no kind of result 'Path'"), ("Risk", {}, "missing")):
        write_document(path, "Risk", {"kind": kind, "fields": fields})
        with pytest.raises(ValueError, match=f"corrupt: .*{words}"):
            rf.load(path)


def test_text_in_cells_and_in_the_index_stays_text_in_a_spreadsheet(results):
    table = data_frame({"name": ["=1+1", "b"], "x": [-1.0, 2.0]}, a=["@c", "d"], b=[1, 2])
    assert table.to_csv().splitlines()[1:] == ["'@c,1,'=1+1,-1.0", "d,2,b,2.0"]
    assert table["name"].iloc[0] == "=1+1"
    assert "'=A1" in replace(results["risk"], specification="=A1").to_pandas().to_csv()


@pytest.mark.parametrize("kind", ["report", "samples", "worst", "bounds", "tuned"])
def test_the_files_of_release_0_3_0_keep_their_figures(kind):
    """Beside each file is what that release printed for it."""
    words = iter(str(rf.load(DATA / f"{kind}_release_3.json")).split())
    printed = (DATA / f"{kind}_release_3.txt").read_text("utf-8")
    assert all(word in words for word in printed.split())
