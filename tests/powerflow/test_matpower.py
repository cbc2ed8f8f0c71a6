"""A sample of MATPOWER's cases against MATPOWER's own figures. benchmarks/all_cases.py runs all."""

import pytest

from benchmarks.all_cases import differences, matpower_figures, our_figures
from jaxopf.grid import load_case

SAMPLE = {
    "case4gs": "no costs, and the reference generator last",
    "case5": "two generators on a bus",
    "case14": "taps, a shunt and baseKV 0",
    "case16ci": "three islands, each with a reference",
    "case24_ieee_rts": "several generators on the reference bus",
    "case33bw": "units converted by code, and open branches",
    "case89pegase": "phase shifters and shunt conductance",
    "case118": "a reference angle of 30 degrees",
    "case300": "gaps in the bus numbers, and a negative reactance",
    "case533mt_hi": "expressions in the tables",
    "case_ACTIVSg200": "PV buses whose generators are offline",
    "case_RTS_GMLC": "a DC line, which is left out",
    "case1888rte": "generators on PQ buses, and a start from the file's voltages",
}


@pytest.mark.filterwarnings("ignore:.*dcline")
@pytest.mark.parametrize("name", SAMPLE)
def test_power_flow_matches_matpower(name):
    assert not differences(our_figures(load_case(name)), matpower_figures()[name]), SAMPLE[name]
