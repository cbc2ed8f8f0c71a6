"""The price, times any profile, of each MW that is shed."""

from jaxopf.check.twins import Solved, TermTwin


class SheddingCost(TermTwin):
    term, figure = "shedding", "shedding_cost"

    @property
    def reported(self) -> bool:
        return bool(self.given.settings.shedding)

    def rate(self, state: Solved) -> float:
        given, total = self.given, 0.0
        loads = given.loads(state.period)[:, 0].clip(0)
        for table in given.settings.shedding:
            factor = given.profiles[table.profile][state.period] if table.profile else 1
            for number, row in zip(table.buses, given.bus_rows(table.buses), strict=True):
                total += table.price * factor * state.controls[f"Shed{number}"] * loads[row]
        return total
