"""Lowering every form of transition to rows of one table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import sympy
from sympy import Expr, S

from epidsl.diagnostics import Code, ModelError, error
from epidsl.ir.symbols import PATCH, Reference, axes_of, is_primed
from epidsl.model.description import Branching, Contact, ContactLayer, Flow, Transition
from epidsl.model.expressions import Expressions, is_linear, is_placeholder
from epidsl.model.flows import shared_out
from epidsl.model.names import is_name, spell, unknown
from epidsl.model.reading import whole_number
from epidsl.model.references import Contacts, Labels, Member, can_both_hold, meanings
from epidsl.model.routes import Route, leading, routes_of, some_people, staged_compartment
from epidsl.model.scope import Scope
from epidsl.syntax import tree


def _fault(message: str, node: tree.Node, hint: str = "") -> ModelError:
    return error(Code.BAD_TRANSITION, message, node.place, hint)


def _is_single(side: tree.Side) -> bool:
    return len(side.terms) == 1 and side.terms[0].factor is None


def _is_yes_or_no(value: Expr) -> bool:
    factors = sympy.Mul.make_args(value)
    return all(x in (0, 1) or isinstance(getattr(x, "meaning", None), Member) for x in factors)


def _ends(state: int | None, people: int = 1) -> tuple[tuple[int, int], ...]:
    return () if state is None else ((state, people),)


def stage_count(statement: tree.Transition) -> int:
    if statement.stages is None:
        return 1
    if statement.contact or statement.is_flow:
        message = "a transition with 'by' or 'flow' cannot have stages"
        raise _fault(message, statement.stages, "remove the stages")
    if not (count := whole_number(statement.stages)):
        hint = "write a number, as in 'in 3 stages'; a parameter cannot be used here"
        message = "the number of stages must be a whole number of 1 or more"
        raise _fault(message, statement.stages, hint)
    return count


class TransitionTable:
    def __init__(
        self, expressions: Expressions, layers: Mapping[str, ContactLayer], is_commuting: bool
    ) -> None:
        self._is_commuting = is_commuting
        self.rows: list[Transition] = []
        self.branchings: dict[Branching, None] = {}
        self._expressions, self._people, self._layers = expressions, expressions.people, layers
        self._staged: dict[tuple[int, int], list[Labels]] = {}  # by joint state and disease

    def add(self, statement: tree.Transition) -> None:
        # The expressions come first, so that their errors are found even if a side has one.
        branches = statement.target if isinstance(statement.target, tuple) else ()
        scope = self._scope(statement)
        rate = self._expressions.lower(statement.rate, scope)
        shares = self._shares(branches, replace(scope, axes=scope.axes & {*self._people.axes}))
        contact = self._contact(statement.contact, scope) if statement.contact else None
        if contact and contact.is_any and any(map(is_primed, axes_of(rate))):
            message = "the rate of 'by any' cannot depend on the contact's group or node"
            raise _fault(message, statement.rate)
        if statement.via and not (contact or meanings(rate, Contacts) or is_placeholder(rate)):
            raise _fault("'via' needs a contact", statement.via[0], "add 'by', or use contacts()")
        for source in statement.sources:
            name = statement.name.text if statement.name else None
            target = statement.target
            written = (
                spell(target)
                if isinstance(target, tree.Side)
                else f"{{{', '.join(spell(b.target) for b in branches)}}}"
            )
            label = name or f"{spell(source)} -> {written}"
            row = Transition(name, label, statement.place, (), (), rate, contact=contact)
            if isinstance(target, tree.Side) and not (_is_single(source) and _is_single(target)):
                reaction = self._reaction(statement, source, target, row)
                self.rows += shared_out(reaction, statement, self._people)
                continue
            if not _is_single(source):
                message = "a transition with a sum of compartments cannot have branches"
                raise _fault(message, source, "write one flow for each branch")
            routes = routes_of(source, statement, self._people)
            for own in self._rows(statement, row, routes, shares or [S.One]):
                self.rows += shared_out(self._as_met(own), statement, self._people)
            for state, _ in routes[0].pairs if branches else ():
                named = tuple(
                    (spell(branch.target), self._met_by(state, share))
                    for branch, share in zip(branches, shares, strict=True)
                )
                self.branchings[Branching(label, statement.place, named, routes[0].only)] = None

    def _met_by(self, state: int | None, expr: Expr) -> Expr:
        """With each contacts() over only the layers in which a joint state takes part."""

        def limited(symbol: Reference) -> Expr:
            layers = tuple(x for x in symbol.meaning.layers if state in self._layers[x].states)
            return Reference(symbol.name, replace(symbol.meaning, layers=layers))

        symbols = (x for x in expr.atoms(Reference) if isinstance(x.meaning, Contacts))
        return expr.xreplace({symbol: limited(symbol) for symbol in symbols})

    def _as_met(self, row: Transition) -> Transition:
        rate, share = (self._met_by(row.source, x) for x in (row.rate, row.share))
        return replace(row, rate=rate, share=share)

    def _scope(self, statement: tree.Transition) -> Scope:
        for layer in statement.via:
            if layer.text not in self._layers:
                self._expressions.report.keep(unknown(layer, self._layers, "contact layer"))
        named = [layer.text for layer in statement.via]
        layers = tuple(name for name in self._layers if not named or name in named)
        if statement.is_flow:
            return self._expressions.for_a_person("a flow")
        scope = self._expressions.for_a_person("a rate", with_contact=statement.contact is not None)
        return replace(scope, layers=layers)

    def _shares(self, branches: tuple[tree.Branch, ...], scope: Scope) -> list[Expr]:
        rests = [branch for branch in branches if is_name(branch.share, "rest")]
        if len(rests) > 1:
            raise _fault("only one branch can use 'rest'", rests[1].share, "give it a share")
        given = {b: self._expressions.lower(b.share, scope) for b in branches if b not in rests}
        return [given.get(branch, 1 - sympy.Add(*given.values())) for branch in branches]

    def _contact(self, contact: tree.Contact, scope: Scope) -> Contact:
        expr = self._expressions.of_contact(contact.infectiousness, "'by'")
        if not (is_linear(expr) or is_placeholder(expr)):
            message = "'by' takes a weighted sum of compartments"
            raise error(Code.NOT_LINEAR, message, contact.infectiousness.place)
        values = self._expressions.per_state(expr)
        if contact.is_any and not all(self._layers[name].network for name in scope.layers or ()):
            hint = "homogeneous mixing has no neighbours; use 'via' to name the networks"
            raise _fault("'by any' needs a contact network", contact, hint)
        if contact.is_any and not all(map(_is_yes_or_no, values)):
            hint = "list the infectious compartments without factors, as in 'by any I + A'"
            raise _fault("'by any' takes no weights", contact, hint)
        if self._people.live_in_patches and self._is_commuting and PATCH in axes_of(expr):
            hint = "move the factor that depends on the patch to the rate after 'at'"
            raise _fault("with commuting, 'by' cannot depend on the patch", contact, hint)
        return Contact(values, scope.layers or (), contact.is_any)

    def _rows(
        self, statement: tree.Transition, row: Transition, routes: list[Route], shares: list[Expr]
    ) -> Iterator[Transition]:
        stages, phase = stage_count(statement), leading(routes, self._people).changes
        row = replace(row, rate=stages * row.rate, only=routes[0].only)
        for route, share in zip(routes, shares, strict=True):
            self._check(statement, route)
            branch = replace(
                row,
                share=share,
                regroup=route.regroup,
                changes=route.changes,
                flow=self._flow(route) if statement.is_flow else None,
                drawn_with=None if statement.is_flow or route.changes == phase else phase,
            )
            for source, target in route.pairs:
                leaving = replace(branch, losses=_ends(source), gains=_ends(target))
                if stages == 1:
                    yield leaving
                else:
                    yield from self._in_stages(statement, leaving, routes, route is routes[0])

    def _in_stages(
        self, statement: tree.Transition, leaving: Transition, routes: list[Route], is_first: bool
    ) -> Iterator[Transition]:
        """A branch is taken from the last stage. The first also brings the moves between stages.

        Other groups may have more stages. Whoever comes from a later one of those is in the last.
        """
        people, source = self._people, leaving.source or 0
        if (name := staged_compartment(routes, people)) is None:
            raise _fault("only a compartment can have stages", statement, "remove the stages")
        disease = people.compartments[name]
        if leaving.gains and leaving.changes not in (disease, *people.axes):
            hint = "stages belong to one compartment: give each disease its own transition"
            raise _fault("these branches change different diseases", statement, hint)
        if is_first:
            self._claim_stages((source, disease), leaving.only, statement)
        stage = people.states[source].stages[disease]
        if stage >= stage_count(statement) - 1:
            starts_anew = leaving.target == source
            gains = _ends(people.entering(source, name)) if starts_anew else leaving.gains
            phase = None if leaving.changes == disease else disease
            yield replace(leaving, gains=gains, drawn_with=phase)
        elif is_first:
            gains = _ends(people.entering(source, name, stage + 1))
            plain = replace(leaving, share=S.One, regroup=(), changes=disease, drawn_with=None)
            yield replace(plain, name=None, gains=gains)

    def _check(self, statement: tree.Transition, route: Route) -> None:
        sources = [source for source, _ in route.pairs]
        if None in sources and not statement.is_flow:
            hint = "write a total, as in 'none -> S flow mu * N'"
            message = "a transition from 'none' cannot have a rate for each person"
            raise _fault(message, statement, hint)
        if PATCH in dict(route.regroup):
            raise _fault("a transition cannot change the patch", statement, "use 'migrate'")
        if statement.contact and statement.is_flow:
            raise _fault("'by' cannot be used with 'flow'", statement, "use 'at' instead")
        if statement.contact and not set(sources) <= set(self._people.living):
            message = "dead people have no contacts"
            raise _fault(message, statement, "take it out of the 'dead' line")

    def _claim_stages(self, key: tuple[int, int], only: Labels, statement: tree.Transition) -> None:
        """One person's stages belong to one transition, since each would need its own count."""
        for other in self._staged.setdefault(key, []):
            if can_both_hold(only, other):
                hint = "join them as branches: I -> { R: share, D: rest } at rate in 3 stages"
                raise _fault("two transitions give stages to the same people", statement, hint)
        self._staged[key].append(only)

    @staticmethod
    def _flow(route: Route) -> Flow:
        sources = [source for source, _ in route.pairs if source is not None]
        targets = [target for _, target in route.pairs if target is not None]
        can_reverse = not route.regroup and len(set(targets)) == len(targets)
        return Flow(tuple(sources), tuple(targets) if can_reverse else None)

    def _reaction(
        self, statement: tree.Transition, left: tree.Side, right: tree.Side, row: Transition
    ) -> Transition:
        if not statement.is_flow or statement.contact:
            hint = "write 'S -> I by I at beta' for a contact, or give a total with 'flow'"
            raise _fault("only a flow can have a sum or a factor on a side", statement, hint)
        stage_count(statement)
        losses, gains = self._side(left), self._side(right)
        people = self._people
        is_staged = any(
            people.states[state].compartments[0] in people.stages for state, _ in losses
        )
        takes_several = sum(count for _, count in losses) > 1
        if (
            len(people.diseases) > 1
            or is_staged
            or ((people.groups or people.are_nodes) and takes_several)
        ):
            message = "this reaction cannot be used with groups, stages, nodes or several diseases"
            raise _fault(
                message, statement, "write 'S -> I by I at beta', or one flow for each move"
            )
        flow = Flow(tuple(state for state, _ in losses), tuple(state for state, _ in gains))
        return replace(row, losses=losses, gains=gains, flow=flow)

    def _side(self, side: tree.Side) -> tuple[tuple[int, int], ...]:
        counts: dict[int, int] = {}
        for term in side.terms:
            factor = whole_number(term.factor) if term.factor else 1
            if not factor or factor > 10**9:
                raise _fault("a factor must be a whole number of 1 or more", term)
            if selected := some_people(term.people, self._people):
                if selected.labels:
                    message = "the compartments in a sum cannot have selectors"
                    raise _fault(message, term, "remove the selector")
                state = self._people.newcomer(selected.compartments)
                counts[state] = counts.get(state, 0) + factor
        return tuple(counts.items())
