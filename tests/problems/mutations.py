"""Showing a command's verifier wrong answers, each of which it must reject."""

import contextlib

import pyarrow as pa
import pytest

from emgraph.engine.answer import Answer
from emgraph.external.spool import Spool
from emgraph.runtime.errors import VerificationError
from emgraph.runtime.run import Run

# These describe the run, and not the graph.
UNCHECKED = {"reason"}


@contextlib.contextmanager
def verifying(attack):
    """Commands in the block verify their answer, and then call `attack(answer, verify)`."""
    honest, attacked = Answer.checked_by, []

    def checked_by(answer, *how):
        verify = honest(answer, *how).verifier

        def verifier(answer):
            verify(answer)
            attacked.append(attack(answer, verify))

        return answer._replace(verifier=verifier)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Answer, "checked_by", checked_by)
        yield
    assert attacked, "no verifier ran"


def table_of(answer):
    return pa.Table.from_batches(list(answer.rows))


def with_table(answer, table):
    with Run({}) as run:
        return answer._replace(rows=Spool(run, table.to_batches()))


def with_cells(answer, name, changes):
    """`changes` gives new values by row."""
    table = table_of(answer)
    values = [changes.get(row, value) for row, value in enumerate(table[name].to_pylist())]
    column = pa.array(values, table[name].type)
    return with_table(answer, table.set_column(table.column_names.index(name), name, column))


def another(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, float):
        return value * 1.01 + 0.001
    if isinstance(value, dict):
        return {name: another(item) for name, item in value.items()} or {"extra": "int64"}
    if isinstance(value, list):
        return value[:-1] if value else [0]
    return f"{value}?" if isinstance(value, str) else (value or 0) ^ 1


def mutants(answer, spared):
    """Each cell changed, a null in each column, the last row dropped, and each figure changed."""
    if answer.schema.names and answer.rows.rows and "rows" not in spared:
        table = table_of(answer)
        for name in (name for name in table.column_names if name not in spared):
            for row, value in enumerate(table[name].to_pylist()):
                yield f"{name}[{row}]", with_cells(answer, name, {row: another(value)})
            if table[name][0].is_valid:
                yield f"a null {name}", with_cells(answer, name, {0: None})
        yield "the last row", with_table(answer, table[:-1])
    for name in answer.summary.keys() - UNCHECKED - set(spared):
        yield name, answer._replace(summary=answer.summary | {name: another(answer.summary[name])})


def assert_rejects_every_mutant(call, spared=()):
    """`spared` names the columns and figures that have several right values, or all `rows`."""

    def attack(answer, verify):
        survivors = []
        for change, mutant in mutants(answer, spared):
            with contextlib.suppress(VerificationError):
                verify(mutant)
                survivors.append(change)
        assert survivors == []

    with verifying(attack):
        call()


def assert_rejects(call, name, changes, problem):
    def attack(answer, verify):
        with pytest.raises(VerificationError, match=problem):
            verify(with_cells(answer, name, changes))

    with verifying(attack):
        call()
