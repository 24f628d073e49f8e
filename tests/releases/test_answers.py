"""Every command gives the columns, rows and summary that release 1 gave."""

import pyarrow as pa
import pytest

from tests.releases.answers import differences, recorded, table_digest
from tests.releases.cases import CASES

RELEASE = recorded()


@pytest.mark.parametrize("name", RELEASE)
def test_same(name, answers):
    assert list(differences(RELEASE[name], answers.of(CASES[name]))) == []


def test_every_case_is_recorded():
    assert list(RELEASE) == list(CASES)


@pytest.mark.parametrize(
    ("values", "differs"),
    [
        ([0.3, 0.1, None], False),
        ([0.1 + 0.2, 0.1, None], False),
        ([0.1, 0.3, None], True),
        ([0.3000001, 0.1, None], True),
        ([0.3, 0.1, 0.0], True),
        ([0.3, 0.1], True),
    ],
)
def test_digests_forgive_only_rounding(values, differs):
    old, new = (table_digest(pa.table({"x": x})) for x in ([0.3, 0.1, None], values))
    assert any(differences(old, new)) == differs
