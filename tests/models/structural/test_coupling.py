"""Zones that clear together: a fit on two simulated zones with a known border, and the bundled model."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ppa_nb
from ppa_nb import InputError
from ppa_nb.data.simulated import SLOPES, THERMAL_MW, simulated_market, true_costs
from ppa_nb.dispatch.problem import Border, Network, Problem, Segment
from ppa_nb.dispatch.solve import prices, solve
from ppa_nb.models.structural.blocks import Block
from ppa_nb.models.structural.coupling import replay
from ppa_nb.models.structural.fitting.clearing import clear
from ppa_nb.models.structural.offers.borders import border_blocks
from ppa_nb.outlook.joint_paths import JointPaths

pytestmark = pytest.mark.filterwarnings("ignore::ppa_nb.PpaWarning")
LIMIT = 2000.0
CASE = {
    "plant": {"technology": "solar", "capacity_mw": 50},
    "contract": {"start": "2027-04-01", "end": "2027-04-30", "price": 40},
    "scenarios": {"central": {}},
    "weather_paths": 2,
}


def linked_markets(first, last):
    """Two simulated zones with their own weather and the same quotes, cleared across a free border of `LIMIT` MW."""
    alone = {code: simulated_market(first, last, code, seed) for seed, code in enumerate(("ES", "FR"))}
    daily, index = alone["ES"].daily, alone["ES"].hourly.index
    costs = true_costs(daily.loc[index.tz_convert("Europe/Madrid").tz_localize(None).normalize()])
    plants = tuple(Segment(n, mw, costs[n].to_numpy(), SLOPES[n] / (2 * mw)) for n, mw in THERMAL_MW.items())
    zones = {
        code: Problem(m.hourly[list(THERMAL_MW)].sum(axis=1).to_numpy(), plants, (), 0.0) for code, m in alone.items()
    }
    solution = solve(Network(zones, [Border("ES", "FR", LIMIT, LIMIT)]))
    for code, found in solution.zones.items():
        hourly = alone[code].hourly.assign(price=found.price, **dict(zip(THERMAL_MW, found.output, strict=True)))
        alone[code] = replace(alone[code], hourly=hourly, daily=daily)
    price = pd.DataFrame({code: market.hourly.price for code, market in alone.items()})
    return ppa_nb.Markets(alone, price, pd.DataFrame({"ES>FR": solution.flow[0]}, index))


@pytest.fixture(scope="module")
def markets():
    return linked_markets("2021-03-01", "2021-05-15")


@pytest.fixture(scope="module")
def model(markets):
    return ppa_nb.fit(markets)


def test_the_fits_clearing_agrees_with_the_solver():
    rng, hours = np.random.default_rng(0), 50
    curves = [
        [Block("wind", rng.uniform(0, 900, hours), 0.0, 0.0), Block("gas", 2000.0, low, low + 40)]
        for low in (30, 50, 90)
    ]
    demand, ends, own = rng.uniform(200, 1500, (hours, 3)), [(0, 1), (1, 2), (0, 2)], np.eye(3)
    incidence = np.vstack([own, *(own[end] - own[start] for start, end in ends)])
    borders = [border_blocks(300.0, 200.0, 0.0, 0.02)] * 3
    ours = clear(curves + borders, incidence, demand, np.ones((hours, 3)), np.full((hours, 3), 900.0))
    zones = {str(n): Problem(demand[:, n], tuple(b.segment() for b in blocks)) for n, blocks in enumerate(curves)}
    network = Network(zones, [Border(str(start), str(end), 300, 200, 0.01) for start, end in ends])
    np.testing.assert_allclose(ours.T, prices(network, "clarabel"), atol=0.06)


def test_the_border_and_both_prices_are_learned(model, markets):
    side, other = model.price.simulator.neighbours["FR"], model.at("FR").price.simulator.neighbours["ES"]
    assert (side.imports, side.exports) == (other.exports, other.imports)
    # The fitted limits end a costly part that the true border lacks, so each way is judged by what it carries.
    assert side.imports + side.exports == pytest.approx(2 * LIMIT, rel=0.1)
    simulators = {code: zone.price.simulator for code, zone in model.zones.items()}
    true = markets.flows["ES>FR"]
    ours = replay(simulators, markets.histories(), range(2021, 2022)).flows["ES>FR"].reindex(true.index)
    for way in (1, -1):
        assert way * ours[way * true > LIMIT - 1].mean() == pytest.approx(LIMIT, rel=0.2)
    for code, market in markets.zones.items():
        generation = model.at(code).explain().generation.set_index("series")
        assert generation.model["price"] == pytest.approx(market.hourly.price.mean(), rel=0.03)


def test_one_zones_export_is_the_others_import(model):
    inputs = JointPaths(model.outlooks, "ES", ppa_nb.Scenario(), "2022-04-01", "2022-04-14").path(0, 0)
    zones, flows = model.system.dispatch(inputs).solve()
    for code, table in inputs.items():
        np.testing.assert_allclose(
            sum(zones[code].generation.values()), table.load - table.run_of_river - table.rest, atol=20
        )
    spread = zones["FR"].price - zones["ES"].price
    assert (flows["ES>FR"][spread > 1] > 0).all() and (flows["ES>FR"][spread < -1] < 0).all()
    assert 0.05 < (abs(spread) < 0.1).mean() < 0.95


def test_a_border_without_flows_is_guessed_and_named(markets):
    with pytest.warns(ppa_nb.PpaWarning) as caught:
        fitted = ppa_nb.fit(replace(markets, flows=markets.flows[[]]), last="2021-03-31")
    messages = " ".join(str(warning.message) for warning in caught)
    assert "border to FR is guessed" in messages and "outside the model" in messages and "PT" in messages
    assert 0.3 * LIMIT < fitted.price.simulator.neighbours["FR"].imports < 2 * LIMIT


def test_a_coupled_model_comes_back_from_its_file(model, tmp_path):
    model.save(path := tmp_path / "model.json")
    case = CASE | {"zone": "FR"}
    assert ppa_nb.value(case, path).summary.equals(ppa_nb.value(case, model).summary)
    with pytest.raises(InputError, match="is for ES, FR, not DE"):
        ppa_nb.value(CASE | {"zone": "DE"}, path)
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"others": []}))
    with pytest.raises(InputError, match="checksum"):
        ppa_nb.load_model(path)


def test_a_stored_file_of_version_2_gives_its_results():
    stored = Path(__file__).parents[2] / "released/model-2.json"
    found = [ppa_nb.value(CASE | {"zone": zone}, stored).summary.break_even_price.iloc[0] for zone in ("ES", "FR")]
    assert found == pytest.approx([78.2032, 78.5808], rel=1e-3)


def test_only_the_structural_method_couples(markets):
    with pytest.raises(InputError, match="one zone at a time"):
        ppa_nb.fit(markets, method="lasso")


def base_price(zone, scenario=None, **options):
    case = CASE | {"zone": zone, "scenarios": {"central": {"based_on": "reference"} | (scenario or {})}}
    return ppa_nb.value(case, **options).summary.base_price.iloc[0]


def test_fourteen_zones_are_bundled_with_their_records():
    zones = ppa_nb.load_model("PL").zones
    assert len(zones) == 14 and all(model.card.hindcast and not model.card.simulated_data for model in zones.values())


def test_french_outages_raise_belgian_prices():
    assert base_price("BE", {"zones": {"FR": {"nuclear_availability": 0.45}}}) > 1.1 * base_price("BE")


def test_the_nearest_zones_stand_for_all():
    assert base_price("BE") == pytest.approx(base_price("BE", all_zones=True), rel=0.01)


def test_they_do_so_in_each_year_of_a_term_that_is_run_in_pieces():
    contract = {"start": "2027-10-01", "end": "2030-03-31"}
    case = CASE | {"zone": "DK1", "contract": contract, "scenarios": {"central": {"based_on": "reference"}}}
    few, whole = (ppa_nb.value(case, all_zones=every).years.base_price.to_numpy() for every in (False, True))
    assert len(few) == 4 and few == pytest.approx(whole, rel=0.01)


def test_closed_borders_carry_nothing():
    hour = ppa_nb.load_model("PT").supply_curve("2027-01-13 19:00", {"capacity_gw": {"import": 0, "export": 0}})
    assert hour.flows.import_mw.tolist() == [0] and hour.set_by[0] == "PT"


def test_a_glut_abroad_sets_the_price_at_home():
    scenario = {"capacity_gw": {"solar": 0.1, "import": 20}, "zones": {"ES": {"solar_twh": 200}}}
    hour = ppa_nb.load_model("PT").supply_curve("2027-05-16 13:00", scenario)
    assert hour.price < 5 and hour.flows.import_mw.sum() > 0 and hour.set_by[0] != "PT"


def test_flexible_demand_trims_both_tails():
    model = ppa_nb.load_model("GR")
    inputs = model.outlook.plan(ppa_nb.Scenario.parse({"solar_twh": 25}), "2027-03-01", "2027-04-30").path(0, 0)
    tight = inputs.assign(capacity_gas=0.0, capacity_import=0.0)  # so that prices pass the offers of demand response
    stiff = model.price.simulate(tight).price
    flexible = model.price.simulate(tight.assign(capacity_electrolyser=2000.0, capacity_demand_response=1000.0)).price
    assert (flexible <= 0.01).sum() < (stiff <= 0.01).sum() and flexible.max() < 0.9 * stiff.max()
    # How many hours 2 GW lift depends on the fitted model. Enough for all wind and sun must lift every one.
    largest_glut = (tight.solar + tight.wind_onshore).max()
    assert model.price.simulate(tight.assign(capacity_electrolyser=largest_glut)).price.min() > 0.01
