"""The builder of a model's programs: its expressions, with contacts and edges among them."""

from sympy import Expr

from epidsl.ir.program import Assign, UnlessSet
from epidsl.ir.symbols import PATCH, Reference
from epidsl.lowering import edges
from epidsl.lowering.contacts import ContactOperator
from epidsl.lowering.expressions import ExpressionBuilder
from epidsl.lowering.system import System
from epidsl.model.references import Contacts, LinkWeight
from epidsl.structure.inputs import Inputs


class Builder(ExpressionBuilder):
    def __init__(self, system: System, over_time: bool = False) -> None:
        super().__init__(system, over_time)
        self.contacts = ContactOperator(self)

    def _leaf(self, symbol: Reference) -> Expr:
        match meaning := symbol.meaning:
            case Contacts():
                values = [self.lower(value) for value in meaning.values]
                return self.define("contacts", self.contacts.exposure(values, meaning.layers))
            case LinkWeight():
                return edges.value(self, self.links or "", "weight")
        return super()._leaf(symbol)


def start_system(inputs: Inputs, is_stochastic: bool, engine: str = "markov") -> System:
    """A system whose first constants are the derived parameters that do not change with time."""
    system = System(inputs, is_stochastic, engine)
    builder = Builder(system.seen_by(system.node_axis and PATCH))
    for name, parameter in system.model.parameters.items():
        if parameter.is_derived and not parameter.varies:
            given = system.parameters[name]
            builder.emit(Assign((given,), (UnlessSet(given, builder.formula(parameter)),)))
    return system
