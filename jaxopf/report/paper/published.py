"""Figures printed in arXiv:1909.08800, as far as our scan of it has them.

FIWCA's own statistics are in `study.optima`. Numbers in brackets are the paper's citations.
"""

from typing import NamedTuple


class PaperCase(NamedTuple):
    """One experiment and the table of its statistics.

    Attributes:
        problem: The built-in problem.
        name: What the paper calls it.
        table: The table's number.
        quantity: What the table holds.
        others: Min, mean and max of the algorithms that it quotes; empty if the scan lacks it.
        best: What the text says of the figures at FIWCA's best point.
        figure_at_optimum: The table's figure at the known optimum, unless it is the objective.
    """

    problem: str
    name: str
    table: str
    quantity: str
    others: dict[str, tuple[float, ...]]
    best: dict[str, float]
    figure_at_optimum: float | None = None


CASES = (
    PaperCase(
        "ieee30-fuel",
        "case 1",
        "II",
        "fuel cost ($/h)",
        {
            "SFLA [16]": (802.21,),
            "DA-PSO [40]": (802.1241,),
            "MTLBO [60]": (801.8925, 801.95),
            "PSO [16]": (801.89,),
            "PSOGSA [42]": (801.4986,),
            "GWO [43]": (801.259, 802.663, 804.898),
            "Enhanced DE [44]": (801.23,),
            "ABC [45]": (800.66, 800.8715, 801.8674),
            "Jaya [46]": (800.4986,),
            "DGWO [43]": (800.433, 800.4674, 800.4989),
            "EADDE [61]": (800.2041,),
            "EEA [17]": (800.0831, 800.173, 800.2123),
            "EGA-DQLF [47]": (799.56,),
        },
        {"fuel_cost": 798.8608, "emission": 0.3661, "loss_mw": 8.5719},
    ),
    PaperCase(
        "ieee30-voltage",
        "case 2",
        "III",
        "voltage deviation (p.u.)",
        {
            "ABC [39]": (0.1351,),
            "CI-PSO [39]": (0.135,),
            "MABC [39]": (0.1292,),
            "Jaya [46]": (0.1243,),
            "GWO [62]": (0.1076,),
            "MSCA [48]": (0.1031,),
            "BB-MOPSO [49]": (0.1021,),
            "BBO [50]": (0.102, 0.1105, 0.1207),
            "CSA-DHS [51]": (0.1006,),
            "MNSGA-II [49]": (0.0989,),
        },
        {"voltage_deviation": 0.0969},
        0.0886,
    ),
    PaperCase("ieee30-multifuel", "case 3", "IV", "fuel cost ($/h)", {}, {"fuel_cost": 646.6892}),
    PaperCase(
        "ieee30-valve",
        "case 4",
        "V",
        "fuel cost ($/h)",
        {
            "MPSO [53], [54]": (952.3,),
            "ABC [45]": (945.4495, 960.5647, 973.5995),
            "MDE [54]": (930.94,),
            "BBO [50]": (919.7647, 919.8389, 919.8876),
            "PSOGSA [42]": (919.65785,),
            "TLBO [16]": (919.3943, 919.471, 919.6483),
            "DE-PS [52]": (919.0175, 919.475, 919.9842),
        },
        {"fuel_cost": 917.074, "emission": 0.4401, "loss_mw": 9.1715},
    ),
    PaperCase(
        "ieee30-emission",
        "case 5",
        "VI",
        "emission (t/h)",
        {},
        {"fuel_cost": 941.8048, "emission": 0.2047},
        0.20475,
    ),
    PaperCase(
        "ieee57-fuel",
        "57 buses",
        "VIII",
        "fuel cost ($/h)",
        {
            "LDI-PSO [45]": (41815.5,),
            "EADDE [61]": (41713.62,),
            "GSA [58]": (41695.87,),
            "TLBO [16]": (41695.66,),
            "ABC [45]": (41693.96,),
            "WCA, from Table VII": (41678.935,),
        },
        {"fuel_cost": 41675.0794, "loss_mw": 15.0578},
    ),
)
CASE_1, CASE_57 = CASES[0], CASES[-1]

# Table VII: WCA's value and FIWCA's. It prints the shunts in p.u.; these are in MVAr.
BEST_57 = {
    "slack": (143.7551, 142.959),
    "Pg2": (90.3183, 91.4265),
    "Pg3": (44.8778, 45.0336),
    "Pg6": (69.473, 71.0449),
    "Pg8": (460.7114, 460.3489),
    "Pg9": (96.2347, 94.544),
    "Pg12": (360.5641, 360.5006),
    "Vg1": (1.06, 1.0597),
    "Vg2": (1.0558, 1.0574),
    "Vg3": (1.044, 1.0494),
    "Vg6": (1.0545, 1.0566),
    "Vg8": (1.0589, 1.06),
    "Vg9": (1.0326, 1.0362),
    "Vg12": (1.0314, 1.0393),
    "T4-18#1": (1.0438, 0.9),
    "T4-18#2": (0.9313, 1.0792),
    "T21-20": (1.0269, 1.0116),
    "T24-25#1": (1.1, 0.9977),
    "T24-25#2": (0.9691, 1.0486),
    "T24-26": (1.0206, 1.0231),
    "T7-29": (0.9766, 0.9827),
    "T34-32": (0.9621, 0.9652),
    "T11-41": (0.9, 0.9001),
    "T15-45": (0.9619, 0.9668),
    "T14-46": (0.9491, 0.954),
    "T10-51": (0.9563, 0.9613),
    "T13-49": (0.9055, 0.9267),
    "T11-43": (0.9543, 0.961),
    "T40-56": (0.9866, 0.9949),
    "T39-57": (0.9813, 0.9708),
    "T9-55": (0.9687, 0.9745),
    "Qc18": (6.99, 12.89),
    "Qc25": (14.78, 14.45),
    "Qc53": (13.18, 13.12),
    "fuel_cost": (41678.935, 41675.0794),
    "loss_mw": (15.1347, 15.0578),
}

DAY_CHANGES = {"fuel_cost": -0.12, "loss_mwh": -0.21, "emission": -0.07}  # from section IV-C
ITERATION = 200  # evaluations: one for each of the population
CONVERGED_BY = {"fiwca": 20, "wca": 30}  # iterations, from section IV-D
