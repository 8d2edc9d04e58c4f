"""A failure that is confirmed and then goes away, from the samples to each master."""

from caprelay.service.scada.dnp3.outstation import Outstation
from caprelay.service.scada.modbus.server import ModbusServer
from caprelay.service.scada.points import EVENT_TYPES
from support.dnp3_master import Master, utc_ms
from support.modbus import read
from support.mosquitto import Mosquitto
from support.publishing import check_schema, publishing
from support.running import SIGNAL, Live, bank_file, service_on, stored_events
from support.simulate import samples, simulate
from support.waiting import free_port, wait_for

TYPES = ("element_failure", "failure_confirmed", "failure_withdrawn")


def test_every_protocol_tells_of_the_confirmation_and_the_withdrawal(tmp_path):
    modbus, dnp3 = free_port(), free_port()
    bank = bank_file(tmp_path, f'[modbus]\nlisten = "127.0.0.1:{modbus}"\n[dnp3]\nlisten = "127.0.0.1:{dnp3}"',
                     confirm_s=1)
    source, back = Live(simulate(bank, "B@1.2", seconds=4.5, **SIGNAL)), 3 * SIGNAL["rate_hz"]
    next(source.blocks()).analog[back:] = samples(simulate(bank, seconds=4.5, **SIGNAL)).analog[back:]
    with service_on(bank, source, tmp_path / "state") as service, Mosquitto(tmp_path) as broker:
        wait_for(lambda: service.state == "finished")
        stored = stored_events(tmp_path / "state", types=TYPES)
        assert [(each["type"], each["total"]) for each in stored] == list(zip(TYPES, (1, 1, 0), strict=True))

        heard = broker.subscribe()
        with publishing(service, broker.url):
            wait_for(lambda: stored[-1] in heard.bodies("event"))
        assert [each for each in heard.bodies("event") if each["type"] in TYPES] == stored
        assert heard.bodies("counts")[-1]["total"] == 0
        for body in heard.bodies("event"):
            check_schema("event", body)

        servers = [ModbusServer(service, service.settings.tables.modbus),
                   Outstation(service, service.settings.tables.dnp3)]
        for server in servers:
            server.start()
        try:
            wait_for(lambda: servers[0].health()["serving"])
            age = service.journal.last_sequence - stored[-1]["sequence"]
            assert read(("-p", modbus, "127.0.0.1"), 102 + 20 * age, 8) == [4, 1, 2, 2, 1, 0, 0, 1]
            with Master(dnp3) as master:
                wait_for(lambda: len(master.events()) >= stored[-1]["sequence"])
        finally:
            for server in servers:
                server.stop()
    assert [(EVENT_TYPES[each["type"]], each["utc_ms"]) for each in master.events() if each["count"]] == [
        (each["type"], utc_ms(each)) for each in stored]
    assert [each.value for each in master.changes("AI", 50010)] == [1, 0]
