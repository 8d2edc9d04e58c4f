import pytest

from caprelay.analysis.wiring.names import is_breaker, parse_name


@pytest.mark.parametrize(("name", "place"), [("U21", "ab"), ("U32", "bc"), ("U13", "ca"), ("U12", "ab"), ("U2", "b"),
                                             ("Vo", "residual"), ("Volts A", "a")])
def test_the_place_of_a_voltage(name, place):
    assert parse_name(name, "V").place == place


def test_a_breakers_readiness_is_not_its_position():
    names = ["CB RDY On", "CB spring charged", "52 SF6 low", "BREAKER 1 OPEN", "52A"]
    assert list(filter(is_breaker, names)) == ["BREAKER 1 OPEN", "52A"]
