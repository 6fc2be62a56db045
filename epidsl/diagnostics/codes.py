"""Every diagnostic code, with its usual hint and what `epidsl explain` says of it."""

from __future__ import annotations

from enum import StrEnum


class Code(StrEnum):
    """E1: text. E2: names. E3: meaning. E4: data. E5: options. E6: values. E7: analysis."""

    hint: str
    explanation: str

    def __new__(cls, code: str, hint: str = "", explanation: str = "") -> Code:
        member = str.__new__(cls, code)
        member._value_ = code
        member.hint = hint
        member.explanation = " ".join(explanation.split())
        return member

    SYNTAX = (
        "E101",
        "see the language reference for the forms of a statement",
        """The text does not follow the grammar. A statement ends at a new line or ';'. It continues
        on the next line only inside ( ) and [ ], or after a trailing comma or operator.""",
    )
    TOO_LARGE = (
        "E102",
        "simplify the model",
        """The model exceeds a limit on nesting, on the size of an expression, or on the number of
        joint states (combinations of compartments and stages). The manual lists the limits.""",
    )
    BAD_NUMBER = (
        "E103",
        "check for a division by zero, or a root or logarithm of a negative number",
        """An expression has no finite real value, as with 1 / 0, sqrt(-1) or 9^9^9.""",
    )
    DUPLICATE = (
        "E201",
        "rename or remove one of them",
        """A name or a statement appears twice. Compartments, groups, parameters, lets, transitions
        and outputs share one set of names.""",
    )
    RESERVED_NAME = (
        "E202",
        "choose another name",
        """The names t, N, pi, patch, time, none, rest, everyone, true and false are built in. 'run'
        and 'date' are columns of every result, so no other column can have these names.""",
    )
    UNKNOWN_NAME = (
        "E203",
        "declare it, or correct the spelling",
        """A name is used but never declared. Names are case-sensitive.""",
    )
    UNKNOWN_LABEL = (
        "E204",
        "use a label from a 'groups' line",
        """A selector such as I[child] needs a group label or a state of another disease. If a label
        is not a name, quote it: I["20-24"]. If two axes have the same label, name the axis:
        I[stratum = "5"].""",
    )
    CYCLE = (
        "E205",
        "give one of them a value that does not depend on the others",
        """Parameters or lets are defined in terms of one another, so none has a value.""",
    )
    MISPLACED = (
        "E301",
        "move it to where it has a meaning",
        """Something is used where it has no meaning. For example, a parameter cannot depend on a
        compartment (use 'let'), and final() works only in 'measures'. Where an expression does not
        refer to a single group, an indexed parameter needs a label, as in severity[child].""",
    )
    BAD_CALL = (
        "E302",
        "check the function's arguments",
        """A function is given too few arguments, too many, or one of the wrong kind.""",
    )
    BAD_TRANSITION = (
        "E303",
        "see the forms of a transition in the language reference",
        """A transition has parts that cannot be used together. 'at' gives a rate for each person in
        the source, 'by' makes it an infection by contact, and 'flow' gives a total rate. Only a
        flow can have 'none' as its source, or a sum on either side.""",
    )
    NOT_LINEAR = (
        "E304",
        "write a weighted sum of compartments, such as I + 0.5 * A",
        """'by' says how infectious each compartment is, so it must be a weighted sum of
        compartments. Do not divide it by N, because 'mixing frequency', the default, does that. For
        another force of infection, use contacts() in the rate after 'at'.""",
    )
    BAD_SHAPE = (
        "E305",
        "give one value for each label, in declared order",
        """A list does not have one entry for each label of its index.""",
    )
    INCOMPLETE = (
        "E306",
        "add the missing statement",
        """The model lacks something that it needs, such as compartments, people, or the 'start'
        date that dates are counted from.""",
    )
    UNSUPPORTED = (
        "E307",
        "see the limits in the manual",
        """Each of these statements is valid, but epidsl does not support them together.""",
    )
    UNREADABLE_FILE = (
        "E401",
        "a path in a model is relative to the model's file",
        """A file is missing, cannot be opened, or is not text.""",
    )
    BAD_TABLE = (
        "E402",
        "see the manual's page on data files",
        """A table has a row of the wrong length, a cell that is not a number, a missing column, or
        a form that could be read in two ways.""",
    )
    LABEL_MISMATCH = (
        "E403",
        "rows are matched by label, so each label must appear exactly once",
        """The labels of a table do not match those of the model: a label is unknown, missing or
        repeated. Labels are compared as text, so 01 and 1 are different.""",
    )
    UNWRITABLE_FILE = (
        "E404",
        "choose another path; nothing was written",
        """A result could not be saved. An older file of that name is left as it was.""",
    )
    BAD_NETWORK = (
        "E405",
        "see the manual's page on networks",
        """A network file is malformed, a weight is negative, or an undirected edge has a different
        weight in each direction. This error is also given when a generator is asked for a network
        that cannot exist.""",
    )
    NOT_CONVERTIBLE = (
        "E406",
        "see the manual's page on SBML for what can be exchanged",
        """The file is not valid SBML, or the model has a part that the other format cannot express.
        epidsl never leaves out such a part without telling you.""",
    )
    BAD_OPTION = (
        "E501",
        "see 'epidsl --help'",
        """An option, or a setting in 'run', has a value that it cannot take.""",
    )
    WRONG_ENGINE = (
        "E502",
        "'epidsl check' lists the engines that can run a model",
        """The engine cannot run this model. epidsl does not switch to an approximation by itself,
        so choose another engine.""",
    )
    MISSING_EXTRA = (
        "E503",
        "install the extra",
        """The feature needs an optional library (an extra) that is not installed.""",
    )
    OUT_OF_MEMORY = (
        "E504",
        "ask for fewer runs, or a larger 'every'",
        """The result would not fit in memory, so the run was refused before it began.""",
    )
    BAD_CHECKPOINT = (
        "E505",
        "remove the checkpoint, or run the sweep that made it",
        """A sweep can resume only from a checkpoint of the same model, grid and options.""",
    )
    NO_CLUSTER = (
        "E506",
        "check the scheduler's address, and that its workers have this release of epidsl",
        """The Dask scheduler cannot be reached, or its workers cannot do the work.""",
    )
    BAD_VALUE = (
        "E601",
        "check the parameters that it depends on",
        """A value is outside its valid range: a rate is negative or not a number, the probabilities
        of one step add up to more than 1, shares do not sum to 1, or more people are asked for than
        there are. epidsl stops the run, and does not change the value to fit.""",
    )
    STALLED = (
        "E602",
        "if something switches on and off, use a different level for each",
        """The simulated time stopped advancing. Either a count grows without bound, or an 'if' on
        the state or a pair of 'when' events switches back and forth without end. To stop the
        switching, switch on at one level and off at another (hysteresis).""",
    )
    INTERNAL = (
        "E603",
        "this is a fault in epidsl: please report it, with the model",
        """A point of an experiment failed because of an internal error, and not because of the
        model or its values.""",
    )
    NO_INFECTION = (
        "E701",
        "write a transition with 'by', or list the infected compartments with 'infected'",
        """R0 counts the new infections that one case causes. Either the model has no transition
        that infects, or epidsl cannot tell from its rates which compartments are infected.""",
    )
    NO_EQUILIBRIUM = (
        "E702",
        "use --at-start to use the initial state instead",
        """The model has no disease-free equilibrium. The population grows without bound, dies out
        or cycles, or infections arrive even when no one is infected.""",
    )
    NO_THRESHOLD = (
        "E703",
        "'epidsl derive MODEL sensitivity' shows what R0 depends on",
        """R0 does not depend on the parameter, or does not pass through 1 at any value that the
        parameter can take.""",
    )
    NOT_DERIVABLE = (
        "E704",
        "simulate the model instead",
        """The quantity has no meaning for this model, or the method that gives it does not cover
        the model. A final size, for example, needs an epidemic that ends.""",
    )
    NOT_FITTED = (
        "E705",
        "widen the bounds, or check the data against the model's output",
        """No value of the parameters within their bounds gives the data a finite likelihood.""",
    )
    UNUSED_PARAMETER = (
        "W001",
        "use it or remove it",
        """Nothing depends on this parameter, layer or network, so it changes no result.""",
    )
    UNREACHABLE = (
        "W002",
        "add a transition into it, or an initial count",
        """This compartment is always empty. No one starts in it, and no transition or event leads
        to it from a compartment that can hold people.""",
    )
    DATA_NOTE = (
        "W003",
        "check that this is what you mean",
        """A table was read in a way that you may not expect. For example, it starts after the run
        does, or has a column of numbers that is not used.""",
    )
    DOUBTFUL_FIT = (
        "W004",
        "widen the bounds, fix a parameter, or add data",
        """The intervals of a fit may not be reliable. For example, an estimate is at a bound, some
        parameters are not identifiable from the data, or the sampler has not converged.""",
    )
    OVERLAP = (
        "W005",
        "check that this is what you mean",
        """Two changes act on the same people at once. In a discrete step, diseases move
        independently, so a person can die of two diseases and be counted under both. In an event,
        counts are set one after another, so a later count changes an earlier one if some people are
        in both.""",
    )
    DOUBTFUL_INFECTED = (
        "W006",
        "name the infected compartments, as in 'infected E, I'",
        """It is not clear which compartments are infected or which transitions are new infections,
        and the possible choices give different values of R0.""",
    )
    TOTAL_AS_RATE = (
        "W007",
        "write 'flow' for a total, or remove the factor",
        """A rate after 'at' is for one person, and epidsl multiplies it by the people in the
        source. With 'by', it also multiplies by the infectious contacts. This rate already has
        one of those factors, so the factor counts twice.""",
    )
    LAST_COUNT = (
        "W008",
        "write sum(...) for the total over the run",
        """The name of a transition counts its events since the previous output (the incidence). So
        final() gives only the events of the last interval, and sum() gives the total.""",
    )
    LATE_EVENT = (
        "W009",
        "make 'until' later, or the event earlier",
        """An event is scheduled after the 'until' of the model's run, so it does not happen.""",
    )
    TRANSPOSED_MATRIX = (
        "W010",
        "rows are a person's own group; transpose the matrix, or choose the column with 'label'",
        """Contacts are reciprocal, so C[g, h] * N[g] should be near C[h, g] * N[h]. This holds much
        better for the transpose of this contact matrix, so its rows and columns may have been
        swapped.""",
    )
    LONG_STEP = (
        "W011",
        "use a shorter step, or the engine 'stochastic'",
        """Under 'leap' (tau-leaping), a person moves at most once in a step, so each waiting time
        is about half a step too long. Compared with the fastest rate, this step is long enough to
        bias the results.""",
    )
    REPEATED_FLOW = (
        "W012",
        "to share it, write one flow for each, such as 100 * S / (S + R)",
        """A flow from several sources, as in 'S, R -> V flow 100', moves that number from each of
        them. To share one total, write a flow for each source with its part of the total.""",
    )
