"""Merging into a market folder: overlaps, repeats, failures and rivals."""

import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from ppa_nb.core.errors import InputError, PpaWarning
from ppa_nb.data.importing import import_files
from ppa_nb.data.market import load_market, save_market
from ppa_nb.data.simulated import simulated_market

pytestmark = pytest.mark.filterwarnings("ignore:net_import")


@pytest.fixture
def write(tmp_path):
    def write(name, header, *rows, start="2024-07-15 10:00Z"):
        times = pd.date_range(start, periods=len(rows), freq="h")
        (file := tmp_path / "exports" / name).parent.mkdir(exist_ok=True)
        file.write_text(f"time,{header}\n" + "".join(f"{t},{row}\n" for t, row in zip(times, rows, strict=True)))
        return file

    return write


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "BE"


def snapshot(folder):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}


def stored(folder, name):
    return load_market(folder, "BE", partial=True).hourly[name].fillna(-1).tolist()


def test_importing_twice_changes_nothing(write, folder):
    exports = write("a.csv", "price,load", "1.1,10", "2,20").parent
    (exports / "gas.csv").write_text("Date,Price,Open\n07/15/2024,30.123456789,31\n")
    (exports / "capacity.csv").write_text("year,solar\n2024,8000\n")
    (exports / "README.txt").write_text("Notes")
    assert import_files(exports, "BE", folder, "gas_price").series.new.tolist() == [2, 2, 1, 1]
    before = snapshot(folder)
    assert not import_files(exports, "BE", folder, "gas_price").changed
    assert snapshot(folder) == before


def test_overlaps_that_disagree_are_reported_and_unknown_replaces_nothing(write, folder):
    import_files(write("a.csv", "price", 1, 2, "n/e", 4), "BE", folder)
    assert stored(folder, "price") == [1, 2, -1, 4]
    with pytest.warns(
        PpaWarning, match="disagrees in 1 of 2 values, most at 2024-07-15 13:00 UTC: 4 was replaced by 9"
    ):
        import_files(write("b.csv", "price", 1, "", 3, 9), "BE", folder)
    assert stored(folder, "price") == [1, 2, 3, 9]
    with pytest.warns(PpaWarning, match=r"c\.csv and .*d\.csv disagrees in 1 of 2"):
        import_files([write("c.csv", "load", 1, 2), write("d.csv", "load", 1, 5)], "BE", folder)
    assert stored(folder, "load")[:2] == [1, 5]


def test_a_failed_import_leaves_the_folder_and_names_every_bad_file(write, folder):
    files = [write("a.csv", "load", 1), write("b.csv", "price", "oops"), write("c.csv", "price (GBP/MWh)", 1)]
    with pytest.raises(InputError, match=r"(?s)b\.csv.*oops.*c\.csv.*GBP"):
        import_files(files, "BE", folder)
    assert not folder.exists()


def test_a_folder_keeps_its_zone(write, folder):
    import_files(write("a.csv", "load", 1), "BE", folder)
    with pytest.raises(InputError, match="market of BE, not NL"):
        import_files(write("b.csv", "load", 2), "NL", folder)


def test_column_never_names_two_kinds_of_file(write, folder):
    prices = write("a.csv", "0", 50, 60)
    (quotes := prices.with_name("b.csv")).write_text("Date,Close\n2024-07-15,30\n")
    with pytest.raises(InputError, match="--column"):
        import_files(prices, "BE", folder)
    with pytest.raises(InputError, match="one by one"):
        import_files([prices, quotes], "BE", folder, "gas_price")
    with pytest.raises(InputError, match="Did you mean gas_price"):
        import_files(quotes, "BE", folder, "gas_prize")


def test_borders_add_up_across_imports_and_none_counts_twice(write, folder):
    for other, flows in (("NL", "100,0"), ("GB", "0,30"), ("GB(Nemo)", "0,30")):
        import_files(write("a.csv", f"BZN|{other} > BZN|BE [MW],BZN|BE > BZN|{other} [MW]", flows), "BE", folder)
    assert stored(folder, "net_import") == [70]


def test_types_that_share_a_column_are_added(write, folder):
    import_files(write("a.csv", "Fossil Oil,Fossil Oil shale", "10,", "20,1", "30,", "40,3"), "BE", folder)
    assert stored(folder, "oil") == [10, 21, -1, 43]


def test_a_csv_folder_stays_csv_and_keeps_other_columns(write, folder):
    folder.mkdir()
    write("a.csv", "price,remark", "1,checked").rename(folder / "hourly.csv")
    import_files(write("b.csv", "load", 5), "BE", folder)
    assert (folder / "hourly.csv").read_text() == "time,price,load,remark\n2024-07-15T10:00:00Z,1.0,5.0,checked\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_an_import_killed_at_any_step_leaves_the_old_folder_or_the_new(write, tmp_path):
    file, outcomes = write("a.csv", "price,temperature", *["1,20"] * 48, start="2021-06-01 00:00Z"), set()
    for step in itertools.count():
        save_market(simulated_market("2021-05-03", "2021-05-04", "BE"), folder := tmp_path / str(step))
        if (child := os.fork()) == 0:
            try:
                calls, replace = itertools.count(), os.replace
                os.replace = lambda *paths: os._exit(9) if next(calls) == step else replace(*paths)  # noqa: B023
                import_files(file, "BE", folder)
            finally:
                os._exit(0)
        killed = os.waitpid(child, 0)[1] != 0
        market = load_market(folder, "BE")
        outcomes.add((len(market.hourly) > 48, len(market.daily) > 2))
        import_files(file, "BE", folder)
        assert not list(folder.glob(".*"))
        if not killed:
            break
    assert outcomes == {(False, False), (True, True)}


def test_imports_at_once_all_arrive(write, folder):
    names = ["price", "load", "gas", "coal", "solar", "nuclear"]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda file: import_files(file, "BE", folder), [write(f"{n}.csv", n, 1, 2) for n in names]))
    assert all(stored(folder, name) == [1, 2] for name in names)


def test_the_command(write, folder):
    def run(*words):
        command = [sys.executable, "-c", "from ppa_nb.cli.main import main; main()", "import", *map(str, words)]
        return subprocess.run([*command, "--zone", "be", "--into", folder], capture_output=True, text=True)

    done = run(write("a.csv", "0", 5.5), "--column", "price", "--unit", "ct/kWh")
    assert done.returncode == 0 and "Updated" in done.stdout and stored(folder, "price") == [55]
    failed = run(folder / "none.csv")
    assert failed.returncode == 2 and "none.csv: no such file" in failed.stderr and not failed.stdout
