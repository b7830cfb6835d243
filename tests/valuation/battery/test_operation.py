import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppa_nb.valuation.battery.operation import operate
from ppa_nb.valuation.battery.reference import optimum
from ppa_nb.valuation.case.battery import Battery


def run(battery, price, output=None, days_a_year=365):
    price = np.asarray(price, float)
    starts = np.arange(0, len(price), 24)
    output = np.zeros(len(price)) if output is None else output
    return operate(battery, price, output, starts, np.arange(len(starts)) // days_a_year)


def earned(battery, price, output=None):
    found = run(battery, price, output)
    return price @ (found.export - found.alone) - battery.wear_cost * found.discharge.sum()


@pytest.mark.parametrize("foresight", ["perfect", "day_ahead"])
@pytest.mark.parametrize("price, profit", [([10, -50, 200, -50, 200], 995.56), ([200, -50, -50, 200, 220], 960.00)])
def test_the_known_answers_of_energy_py_linear(price, profit, foresight):
    """Theirs holds 4 MWh and loses 10% on charging. With the loss shared, that is a store of 4 / sqrt(0.9)."""
    battery = Battery(power_mw=2, energy_mwh=4 / 0.9**0.5, round_trip=0.9, grid_charging=True, foresight=foresight)
    assert earned(battery, np.array(price, float)) == pytest.approx(profit, abs=0.005)
    assert run(battery, price).level[-1] == pytest.approx(0, abs=1e-9)


@st.composite
def sites(draw, **fixed):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    hours, power = draw(st.integers(1, 80)), draw(st.floats(0.5, 30))
    keys = {
        "power_mw": power,
        "energy_mwh": power * draw(st.floats(0.5, 8)),
        "round_trip": draw(st.sampled_from([0.6, 0.88, 1])),
        "connection_mw": draw(st.none() | st.floats(2, 40)),
        "grid_charging": draw(st.booleans()),
        "foresight": draw(st.sampled_from(["perfect", "day_ahead"])),
        "cycles_a_day": draw(st.none() | st.floats(0, 2)),
        "wear_cost": draw(st.sampled_from([0, 8])),
        "degradation": draw(st.sampled_from([0, 0.2])),
    }
    price = rng.normal(draw(st.sampled_from([-10, 40])), 50, hours).round(-draw(st.integers(0, 2)))
    return Battery(**keys | fixed), price, rng.normal(12, 15, hours).clip(0)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(sites())
def test_the_energy_balance_and_every_limit_hold(site):
    battery, price, output = site
    found, slack, day = run(battery, price, output, days_a_year=2), 1e-7, np.arange(len(price)) // 24
    capacity = battery.energy_mwh * (1 - battery.degradation) ** (day // 2)
    before = np.minimum(np.r_[0, found.level[:-1]], capacity)
    assert np.allclose(found.level, before + battery.efficiency * found.charge - found.discharge / battery.efficiency)
    assert (found.level >= -slack).all() and (found.level <= capacity + slack).all()
    assert not (found.charge * found.discharge).any()
    assert max(found.charge.max(), found.discharge.max()) <= battery.power_mw + slack
    assert (abs(found.export) <= (battery.connection_mw or np.inf) + slack).all()
    assert battery.grid_charging or (found.charge <= output + slack).all()
    spilled = output + found.discharge - found.charge - found.export
    assert (spilled <= output - found.alone + slack).all()
    if battery.cycles_a_day is not None:
        drawn = np.bincount(day, found.discharge) / battery.efficiency
        assert drawn.max() <= battery.cycles_a_day * battery.energy_mwh + slack


@settings(max_examples=40, deadline=None, derandomize=True)
@given(sites(foresight="perfect", cycles_a_day=None, degradation=0))
def test_perfect_foresight_meets_the_mixed_integer_optimum(site):
    battery, price, output = site
    best = optimum(battery, price, output)
    assert earned(battery, price, output) == pytest.approx(best, rel=0.005, abs=1e-3)
    assert earned(battery.model_copy(update={"foresight": "day_ahead"}), price, output) <= best * 1.0002 + 1e-3


@settings(max_examples=50, deadline=None, derandomize=True)
@given(sites(foresight="day_ahead"))
def test_day_ahead_planning_does_not_see_the_next_day(site):
    battery, price, output = site
    other_price, other_output = (np.r_[values[:24], values[24:][::-1] * 3] for values in (price, output))
    assert (run(battery, price, output).level[:24] == run(battery, other_price, other_output).level[:24]).all()


@pytest.mark.parametrize("size", [{"power_mw": 0, "energy_mwh": 80}, {"power_mw": 20, "energy_mwh": 0}])
def test_a_battery_of_no_size_changes_nothing(size):
    output = np.arange(48.0)
    assert (run(Battery(**size), np.cos(output) * 90, output).export == output).all()


def test_flat_prices_cause_no_cycling():
    battery = Battery(power_mw=5, energy_mwh=10, round_trip=1, grid_charging=True)
    assert not run(battery, np.full(72, 40.0)).charge.any()


@pytest.mark.parametrize("zone, grid_charging, cycles", [("DE", True, None), ("ES", False, None), ("DE", True, 1)])
def test_two_real_years_against_a_general_solver(real_market, zone, grid_charging, cycles):
    hours = real_market(zone).hourly.loc["2022-12-31 23:00":"2024-12-31 22:00", ["price", "solar"]].interpolate()
    price, output = hours.price.to_numpy(), 50 * (hours.solar / hours.solar.max()).to_numpy()
    keys = {"power_mw": 20, "energy_mwh": 80, "connection_mw": 45, "grid_charging": grid_charging}
    perfect, planned = (Battery(**keys, cycles_a_day=cycles, foresight=kind) for kind in ("perfect", "day_ahead"))
    bound = optimum(perfect, price, output, exclusive=False)
    assert 0.995 * bound < earned(perfect, price, output) <= bound * (1 + 1e-9)
    assert 0.9 * bound < earned(planned, price, output) < earned(perfect, price, output)
