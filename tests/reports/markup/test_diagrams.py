"""The manual's diagrams are those that the product draws, and show every input."""

import pytest

from caprelay.bank.roles import ANALOG_ROLES
from support.diagrams import DIAGRAMS, FOLDER, diagram


@pytest.mark.parametrize("name", DIAGRAMS)
def test_a_diagram_is_up_to_date_and_in_the_manual(name):
    assert (FOLDER / f"{name}.svg").read_text(encoding="utf-8") == diagram(name), "run `make diagrams`"
    assert f"(connections/{name}.svg)" in FOLDER.with_suffix(".md").read_text(encoding="utf-8")


def test_every_role_is_marked_on_some_diagram():
    every = "".join(path.read_text(encoding="utf-8") for path in FOLDER.glob("*.svg"))
    assert [role for role in (*ANALOG_ROLES, "isa1") if f'data-role="{role}"' not in every] == []
