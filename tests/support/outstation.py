"""A service's DNP3 outstation."""

from contextlib import contextmanager

from caprelay.service.scada.dnp3.outstation import Outstation
from support.waiting import wait_for


@contextmanager
def outstation_of(service):
    outstation = Outstation(service, service.settings.tables.dnp3)
    outstation.start()
    try:
        wait_for(lambda: outstation.health()["serving"])
        yield outstation
    finally:
        outstation.stop()
