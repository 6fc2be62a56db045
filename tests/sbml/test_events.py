"""Events that fire together, against SBML's rules as libRoadRunner and a plain queue apply them."""

import random
import warnings

import pytest
from support import model, refusal

import epidsl

libsbml = pytest.importorskip("libsbml")
roadrunner = pytest.importorskip("roadrunner")
pytestmark = pytest.mark.filterwarnings("ignore::epidsl.ModelWarning")

START = {"V": 0, "a": 0, "b": 1}  # a species and two parameters


def event(trigger, values, priority, persistent=True, early=False, initially=False):
    return locals()


def sbml(folder, events):
    document = libsbml.SBMLDocument(3, 2)
    made = document.createModel()
    cell, species = made.createCompartment(), made.createSpecies()
    cell.initDefaults(), cell.setId("cell"), cell.setSize(1)
    species.initDefaults(), species.setId("V"), species.setCompartment("cell")
    species.setHasOnlySubstanceUnits(True), species.setInitialAmount(START["V"])
    for name in "ab":
        parameter = made.createParameter()
        parameter.setId(name), parameter.setValue(START[name]), parameter.setConstant(False)
        shown = made.createParameter()  # which an import makes an output
        shown.setId(f"{name}_now"), shown.setConstant(False)
        rule = made.createAssignmentRule()
        rule.setVariable(f"{name}_now"), rule.setMath(libsbml.parseL3Formula(f"{name} + 0.5 * V"))
    for each in events:
        element = made.createEvent()
        element.setUseValuesFromTriggerTime(each["early"])
        trigger = element.createTrigger()
        trigger.setPersistent(each["persistent"]), trigger.setInitialValue(each["initially"])
        trigger.setMath(libsbml.parseL3Formula(each["trigger"].replace(" and ", " && ")))
        if each["priority"] is not None:
            element.createPriority().setMath(libsbml.parseL3Formula(str(each["priority"])))
        for name, value in each["values"].items():
            assignment = element.createEventAssignment()
            assignment.setVariable(name), assignment.setMath(libsbml.parseL3Formula(value))
    libsbml.writeSBMLToFile(document, str(path := folder / "m.xml"))
    return path


def by_the_rules(events):
    """The last values under SBML's rules, or None if the events never end. Times are whole."""
    state, was = dict(START), [each["initially"] for each in events]

    def values(each):
        return {name: eval(value, {}, state) for name, value in each["values"].items()}

    for state["time"] in range(3):
        queue = []
        for _ in range(40):
            now = [eval(each["trigger"], {}, state) for each in events]
            queue = [(i, early) for i, early in queue if now[i] or events[i]["persistent"]]
            queue += [(i, values(x)) for i, x in enumerate(events) if now[i] and not was[i]]
            was = now
            if not queue:
                break
            queue.sort(key=lambda entry: -events[entry[0]]["priority"])
            i, early = queue.pop(0)
            state.update(early if events[i]["early"] else values(events[i]))
        else:
            return None
    return [state["V"], state["a"] + state["V"] / 2, state["b"] + state["V"] / 2]


def by_epidsl(made):
    data = made.run(until=3, backend="numpy").data
    return [float(data[name][-1]) for name in ("V", "a_now", "b_now")]


def by_libroadrunner(path):
    return list(roadrunner.RoadRunner(str(path)).simulate(0, 3, 4, ["V", "a_now", "b_now"])[-1])


LOW = "time >= 1 and V < 5"
CASES = {
    "one cancels another": [event(LOW, {"V": "100"}, 2), event(LOW, {"V": "10"}, 1, False)],
    "unless that is persistent": [event(LOW, {"V": "100"}, 2), event(LOW, {"V": "10"}, 1)],
    "values from the trigger": [
        event("time >= 1", {"a": "b"}, 2),
        event(LOW, {"b": "a + 7"}, 1, early=True),
    ],
    "values from its turn": [event("time >= 1", {"a": "b"}, 2), event(LOW, {"b": "a + 7"}, 1)],
    "one that is set off comes between": [
        event("time >= 1", {"a": "1"}, 3, early=True),
        event("a > 0", {"b": "5", "V": "3"}, 2, early=True),
        event("time >= 1", {"b": "b + 1"}, 1, early=True),
    ],
    "all are tested at time 0 before any runs": [
        event("time >= 0", {"V": "9"}, 2),
        event("V < 5", {"a": "4"}, 1),
    ],
    "triggered twice while it waits": [
        event("time >= 1", {"a": "1"}, 4),
        event("time >= 1", {"a": "0"}, 3),
        event("time >= 1", {"a": "1"}, 2),
        event("a > 0", {"V": "V + 1"}, 1),
    ],
}


@pytest.mark.parametrize("name", CASES)
def test_an_import_is_exact(name, tmp_path):
    path = sbml(tmp_path, CASES[name])
    with warnings.catch_warnings(action="error"):
        ours = by_epidsl(epidsl.Model.from_sbml(path))
    assert ours == by_the_rules(CASES[name])
    assert ours == by_libroadrunner(path)


def random_events(rng):
    def condition():
        return f"{rng.choice('Vab')} {rng.choice('<>')} {rng.choice([0.5, 1.5, 2.5])}"

    def one(priority):
        clock = f"time >= {rng.choice([0, 1, 1, 2])}"
        trigger = rng.choice([clock, condition(), f"{clock} and {condition()}"])
        terms = ["0", "1", "3", "V + 1", "a + 1", "b", "a + b"]
        values = {x: rng.choice(terms) for x in rng.sample("Vab", rng.choice([1, 1, 2]))}
        return event(trigger, values, priority, *(rng.random() < p for p in (0.5, 0.4, 0.3)))

    return [one(priority) for priority in rng.sample(range(9), rng.randint(2, 5))]


def test_random_imports_are_exact_or_refused(tmp_path):
    exact = 0
    for seed in range(30):
        events = random_events(random.Random(seed))
        if (truth := by_the_rules(events)) is None:
            continue
        try:
            imported = epidsl.Model.from_sbml(sbml(tmp_path, events))
        except epidsl.ModelError as fault:
            assert "trigger twice" in str(fault)
            continue
        assert by_epidsl(imported) == truth, seed
        exact += 1
    assert exact >= 20


def test_an_order_that_is_left_to_chance_is_refused(tmp_path):
    tied = [event("time >= 1", {"a": "1"}, 1), event("time >= 1", {"a": "2"}, 1)]
    assert "different priorities" in refusal(epidsl.Model.from_sbml, sbml(tmp_path, tied))
    tied[1]["values"] = {"b": "2"}
    assert by_epidsl(epidsl.Model.from_sbml(sbml(tmp_path, tied))) == [0, 1, 2]


def with_events(text):
    return model(
        "compartments V; initial { V = 0 }; parameters { a = 0; b = 1 }; "
        f"outputs {{ a_now = a + V / 2; b_now = b + V / 2 }}; events {{ {text} }}"
    )


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("when t >= 1: a = 1; at 1: a = 2", [0, 2, 1]),
        ("at 1: a = 2; when t >= 1: a = 1", [0, 1, 1]),
        ("at 1: a = 1; when a > 0: b = 5; at 1: b = 2 * b", [0, 1, 10]),
        ("when t >= 1 and V < 5: V = 100; when t >= 1 and V < 5: V = 10", [10, 5, 6]),
        ("at 0: a = 1; when a < 1: b = 5", [0, 1, 1]),
        ("every 2 from 0: a = a + 1; when a < 1: b = 5", [0, 2, 1]),
        ("when a < 1: b = 5; at 0: a = 1", [0, 1, 5]),
        ("at 1: a = 1; at 1: a = 0; at 1: a = 1; when a > 0: b = b + 1", [0, 1, 2]),
    ],
)
def test_an_export_is_exact(text, truth, tmp_path):
    ours = with_events(text)
    ours.to_sbml(path := tmp_path / "m.xml")
    assert by_epidsl(ours) == by_libroadrunner(path) == truth
    assert by_epidsl(epidsl.Model.from_sbml(path)) == truth
