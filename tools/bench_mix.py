"""The benchmark's sections on the battery and on `choose`."""

import re
from collections.abc import Iterator
from pathlib import Path

from measure import Row, ppa_nb_command, release, under


def one_zone(zone: str) -> tuple[str, Path]:
    """The option that takes the release's model of one zone. Its paths are the cheapest, so extra work shows most."""
    return "--model", release() / "ppa_nb" / "bundled" / "models" / f"{zone}.json"


def without(text: str, table: str) -> str:
    return re.sub(rf"(?ms)^\[{re.escape(table)}\].*?(?=^\[)", "", text)


def battery(_: Path, folder: Path) -> Iterator[Row]:
    text = without(ppa_nb_command("example", "spain-battery").output, "offers.solar-alone")
    (stored := folder / "battery.toml").write_text(text, encoding="utf-8")
    (alone := folder / "alone.toml").write_text(without(text, "battery"), encoding="utf-8")
    ppa_nb_command("value", stored, "--weather-paths", 1)  # compiles
    for name, options in {"coupled": (), "one zone and 60 risk paths": (*one_zone("ES"), "--paths", 60)}.items():
        before, after = (ppa_nb_command("value", case, *options).seconds for case in (alone, stored))
        yield under(f"What a battery adds to {before:.1f} s of `value`, {name}", after / before - 1, 1 / 3, "{:.0%}")


def against_value(case: Path | str, name: str, *options: object) -> Iterator[Row]:
    ppa_nb_command("value", case, *options, "--weather-paths", 1)  # compiles
    valued = ppa_nb_command("value", case, *options, "--paths", 200)
    chosen = ppa_nb_command("choose", case, *options, "--paths", 200, "--matched", 0.6)
    yield Row(f"`choose --matched 0.6` on five offers, ten years and 200 paths, {name}", f"{chosen.seconds:.0f} s")
    yield under("Against `value --paths 200` on them", chosen.seconds / valued.seconds, 2, "{:.2f} times")
    yield under("Its memory", chosen.gigabytes, 3, "{:.2f} GB")


def choose(_: Path, folder: Path) -> Iterator[Row]:
    text = ppa_nb_command("example", "germany-buyer").output.replace('zone = "PL"\n', "")
    (case := folder / "case.toml").write_text(text, encoding="utf-8")
    yield from against_value(case, "one zone", *one_zone("DE"))


def choose_coupled(_: Path, __: Path) -> Iterator[Row]:
    yield from against_value("germany-buyer", "coupled")
