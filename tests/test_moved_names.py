"""Every import that the docs, the tour and the experiments showed in a release."""

import warnings
from importlib import import_module

import pytest

import ppa_nb

SHOWN = {
    "data.history": "history",
    "outlook.literal": "profile_fits",
    "outlook.scenario": "Scenario",
    "studies.hindcast": "hindcast",
    "studies.model": "load_model",
    "studies.paper.case_study": "CaseStudy beside_realised break_even_table capture_figure daily_capture "
    "sensitivities years_table",
    "studies.paper.cells": "cells",
    "studies.paper.events": "event_errors event_prices events_figure",
    "studies.paper.markets": "characteristics feature_statistics shifts",
    "studies.paper.merit_order": "merit_order_figure",
    "studies.paper.published": "ZONES",
    "studies.paper.readings": "readings",
    "studies.paper.scenarios": "curve_figure forward_curve scenario_table",
    "studies.paper.study": "as_list as_period as_split begin run_name",
}
RELEASED = (
    "PpaError InputError SolveError PpaWarning value load_case write_report import_files download check fit "
    "load_model backtest hindcast load_market simulated_market"
)


@pytest.mark.parametrize(("module", "name"), [(m, name) for m, names in SHOWN.items() for name in names.split()])
def test_an_old_import_works_and_a_moved_one_names_its_new_home(module, name):
    scope = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        exec(f"from ppa_nb.{module} import {name}", scope)
    moved = [w for w in caught if w.category is DeprecationWarning and " is now " in str(w.message)]
    if hasattr(import_module(f"ppa_nb.{module}"), "__file__"):
        assert not moved
        return
    home, _, new_name = str(moved[0].message).split(" is now ")[1].removesuffix(".").rpartition(".")
    assert getattr(import_module(home), new_name) is scope[name]
    assert {w.filename for w in moved} == {"<string>"}, "the warning points at the caller's line"


def test_the_released_names_stay():
    assert set(RELEASED.split()) <= set(dir(ppa_nb))


def test_what_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("ppa_nb.studies.mode")
    with pytest.raises(ImportError):
        exec("from ppa_nb.studies.model import nothing")
