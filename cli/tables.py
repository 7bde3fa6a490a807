"""Print a design's figures."""

from typing import Any

from firbeam.cli.terminal import print_table
from firbeam.core.analysis.tables import figure_rows, limit_table, summary
from firbeam.core.beamformer import Beamformer
from firbeam.plot.tables import describe_self_check, self_check_table


def print_figures(beamformer: Beamformer) -> None:
    print_table(*limit_table(beamformer), title=summary(beamformer), align="lrrlll")
    print()
    mics = "With ideal mics" if beamformer.acoustics.is_free_field else "As modelled"
    print_table(("Figure", mics), figure_rows(beamformer))
    if check := beamformer.self_check:
        print()
        print_table(*self_check_table(check), title=describe_self_check(check))


def figures_json(beamformer: Beamformer) -> dict[str, Any]:
    check = beamformer.self_check
    return beamformer.figures.as_dict() | ({"self_check": check.as_dict()} if check else {})
