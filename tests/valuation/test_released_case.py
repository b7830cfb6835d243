"""A case file and a model file of the first release give the numbers that they gave then."""

import tomllib
from pathlib import Path

import pytest

import ppa_nb

RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.filterwarnings("ignore::ppa_nb.PpaWarning")
def test_a_case_without_the_new_keys_gives_its_old_results():
    case = tomllib.loads((RELEASED / "case-1.toml").read_text(encoding="utf-8"))
    case["contract"]["end"] = "2028-12-31"
    valued = ppa_nb.value(case, RELEASED / "model-1.json", weather_paths=2, paths=4)
    assert valued.summary.break_even_price.tolist() == pytest.approx([36.998559, 32.129825, 43.152143], rel=1e-4)
    assert valued.risk.p10["central", "npv"] == pytest.approx(-1_673_818.48, rel=1e-3)
    assert not {"settled", "forwards", "anchoring", "basis"} & valued.to_dict()["scenarios"]["central"].keys()
