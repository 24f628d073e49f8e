"""`@command`: one annotated signature gives the function, the command line and the pipeline step.

    @command("structure", example={"graph": "datasets/islands.csv"})
    def cores(graph: Graph, run: Run, *, hops: Hops = False) -> Answer:
        '''Find each vertex's core number.'''

Users see the parameters that are annotated with an `Option`, alone or bundled in a NamedTuple.
The body also gets the `run` and, if it asks for an engine `Graph`, the view that the user chose.
An `Answer` is verified and labelled, and becomes a `Result`.
"""

import functools
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

from emgraph.catalog import command_name
from emgraph.engine import graphs
from emgraph.engine.answer import Answer
from emgraph.engine.declaration import REQUIRED, Declaration, Parameter, fields_of, parameter_of
from emgraph.engine.execute import finish, running
from emgraph.engine.given import check_view, graph_of, with_callers_tables
from emgraph.engine.handle import GraphLike, options_for, surroundings_of
from emgraph.engine.keywords import naming_keywords
from emgraph.engine.options import Reading, View
from emgraph.results.output import SUFFIXES
from emgraph.results.result import Result
from emgraph.runtime.errors import UsageError, near_matches
from emgraph.runtime.options import Option, Options
from emgraph.runtime.run import Run

_GRAPH = Option("A store, or an edge file.", "GRAPH", positional=True)


def command(
    group: str,
    example: Mapping[str, Any],
    check: Callable[..., object] | None = None,
    writes: Sequence[str] = (),
    attributes: bool = False,
    suffixes: Sequence[str] | None = SUFFIXES,
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare a command.

    Args:
        group: Its heading in `emgraph --help`: a key of `catalog.GROUPS`.
        example: The arguments of one call, which the help shows and the tests run.
        check: Refuses arguments that contradict each other, before any file is touched. It gets
            those that it names.
        writes: The parameters that name what it writes.
        attributes: Whether it reads edge attributes. If not, a view leaves them out.
        suffixes: What `out` may end with.
    """

    def declare(body: Callable[..., Any]) -> Callable[..., Any]:
        steps = _Steps(body, check, attributes, suffixes)
        returns = inspect.signature(body).return_annotation
        declaration = Declaration(
            body.__name__,
            steps.name,
            group,
            inspect.getdoc(body) or "",
            Result if returns is Answer else returns,
            example,
            steps.own,
            steps.view,
            steps.reading,
            tuple(writes),
            steps.call,
            steps.check,
        )
        return _public_function(declaration, body)

    return declare


def _public_function(declaration: Declaration, body: Callable[..., Any]) -> Callable[..., Any]:
    kinds = inspect.Parameter
    named = [
        inspect.Parameter(
            p.name,
            kinds.POSITIONAL_OR_KEYWORD if p.by_position else kinds.KEYWORD_ONLY,
            default=p.default,
            annotation=p.type,
        )
        for p in (*declaration.own, *declaration.view)
    ]
    rest = inspect.Parameter("options", kinds.VAR_KEYWORD, annotation=Unpack[Options])
    signature = inspect.Signature([*named, rest], return_annotation=declaration.returns)

    by_position = [p.name for p in named if p.kind is kinds.POSITIONAL_OR_KEYWORD]
    sees_variables = {"query", "tables"} <= {p.name for p in named}
    required = {p.name for p in named if p.default is REQUIRED}

    @functools.wraps(body)
    def function(*arguments: Any, **keywords: Any) -> Any:
        given = dict(zip(by_position, arguments, strict=False)) | keywords
        # A surplus or a repeated argument leaves fewer names than values.
        if len(given) < len(arguments) + len(keywords) or not given.keys() >= required:
            try:
                signature.bind(*arguments, **keywords)
            except TypeError as error:
                raise TypeError(f"{body.__name__}(): {error}") from None
        if sees_variables:
            given = with_callers_tables(given, sys._getframe(1))
        with naming_keywords(declaration.own):
            return declaration.call(given)

    function.__doc__ = declaration.docstring()
    function.__annotations__ = {p.name: p.annotation for p in signature.parameters.values()}
    function.__annotations__["return"] = declaration.returns
    vars(function).update(__signature__=signature, declaration=declaration)
    return function


class _Steps:
    """What happens around a command's body."""

    def __init__(
        self,
        body: Callable[..., Any],
        check: Callable[..., object] | None,
        attributes: bool,
        suffixes: Sequence[str] | None,
    ) -> None:
        self.name = command_name(body.__name__)
        self._body, self._check = body, check
        self._attributes, self._suffixes = attributes, suffixes
        self.own: list[Parameter] = []
        self.view: list[Parameter] = []
        self.reading: list[Parameter] = []
        self._bundles: dict[str, type] = {}
        for name, given in inspect.signature(body).parameters.items():
            kind, by_position = given.annotation, given.kind is given.POSITIONAL_OR_KEYWORD
            if kind is graphs.Graph:
                self.own.append(Parameter(name, GraphLike, REQUIRED, _GRAPH, True))
                self.view = fields_of(View)
            elif hasattr(kind, "_fields"):
                self.own += fields_of(kind)
                self._bundles[name] = kind
            elif parameter := parameter_of(name, kind, given.default, by_position):
                self.own.append(parameter)
        if self.view:
            taken = {parameter.name for parameter in (*self.own, *self.view)}
            self.reading = [p for p in fields_of(Reading) if p.name not in taken]
        self._checked_names = list(inspect.signature(check).parameters) if check else []
        groups = self.own, self.view, self.reading
        self._defaults = [{p.name: p.default for p in parameters} for parameters in groups]
        self._homes = {p.name: (place, p) for place, group in enumerate(groups) for p in group}

    def _sorted_out(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], View, Reading, Any]:
        """The body's arguments, the view, how to read an edge file, and the common options."""
        chosen, options = [dict(group) for group in self._defaults], {}
        own, view, reading = chosen
        for name, value in given.items():
            if name in self._homes:
                place, parameter = self._homes[name]
                chosen[place][name] = parameter.checked(value)
            else:
                options[name] = value
        for name in options.keys() - Options.__annotations__.keys():
            known = [*own, *view, *reading, *Options.__annotations__]
            raise UsageError(f"there is no option {name!r}.{near_matches(name, known)}")
        for name, bundle in self._bundles.items():
            own[name] = bundle(*(own.pop(field) for field in bundle._fields))  # type: ignore[attr-defined]
        check_view(View(**view))
        if self._check:
            visible = own | {"options": options}
            self._check(**{n: visible[n] for n in self._checked_names})
        return own, View(**view), Reading(**reading), options

    def check(self, given: Mapping[str, Any]) -> None:
        with Run(self._sorted_out(given)[3]):
            pass

    def call(self, given: Mapping[str, Any], **private: Any) -> Any:
        """`private` are for the body's parameters that users do not see."""
        own, view, reading, options = self._sorted_out(given)
        if not self.view:
            with running(options, self._suffixes) as run:
                return self._body(run=run, **own, **private)
        options = options_for(own["graph"], options)
        with running(options, self._suffixes, surroundings_of(own["graph"])) as run:
            graph = own["graph"] = graph_of(own["graph"], view, reading, self._attributes, run)

            def work() -> Any:
                outcome = self._body(run=run, **own, **private)
                if isinstance(outcome, Answer) and run.verify and outcome.verifier:
                    outcome.verifier(outcome)
                return outcome

            outcome = graph.store.repairing(work)
            if not isinstance(outcome, Answer):
                return outcome
            summary = outcome.summary | ({"verified": True} if run.verify else {})
            # A verifier may hold much that the rows do not need.
            outcome = outcome._replace(summary=summary, verifier=None)
            return finish(self.name, outcome, graph.store, run)
