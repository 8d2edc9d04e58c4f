"""Reset and repaired say what they leave standing."""

from support.running import bank_file, played


def test_a_reset_says_that_the_trip_stays_and_a_repair_lets_it_go(tmp_path):
    with played(bank_file(tmp_path, "[stress]\ntrip_pu = 1.0\n"), tmp_path / "state", "B*8@1.2", seconds=3) as service:
        refused = service.reset(by="me")
        assert (refused["still_latched"], service.status()["contacts"]["trip"]) == (["trip"], True)
        assert refused["message"].startswith("asked for by me. The trip contact stays latched by overstress. Mark")

        message = service.repaired(by="me")["message"]
        assert "The source has ended" in message and "stays operated until a reset" in message
        assert max(place["stress_pu"] for place in service.status()["zones"]["north"]["locator"]["locations"]) < 1.0

        released = service.reset(by="me")
        assert (released["message"], released["still_latched"]) == ("latches released by me", [])
        assert not service.status()["contacts"]["trip"]


def test_a_reset_says_that_the_failure_alarm_stays(tmp_path):
    with played(bank_file(tmp_path), tmp_path / "state", "B@1.2") as service:
        assert "The failure alarm stays until" in service.reset(by="me")["message"]
