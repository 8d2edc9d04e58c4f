"""The relay described in SCL (IEC 61850-6, edition 2), for the tools that set up other devices."""

from __future__ import annotations

import xml.etree.ElementTree as ET
from collections.abc import Sequence

from caprelay.drivers.station_bus.options import GooseOptions

DEVICE, CONTROL_BLOCK, DATA_SET = "PROT", "gcbContacts", "Contacts"

_ACCESS_POINT = "AP1"
_ENUMS = {
    "BehaviourModeKind": (1, ("on", "blocked", "test", "test/blocked", "off")),
    "HealthKind": (1, ("Ok", "Warning", "Alarm")),
    "CtlModelKind": (0, ("status-only",)),
}
# Each attribute is name, functional constraint and type.
_STAMPED = (("q", "ST", "Quality"), ("t", "ST", "Timestamp"))
_DATA_OBJECTS = {
    "Mod": ("ENC", (("stVal", "ST", "BehaviourModeKind"), *_STAMPED, ("ctlModel", "CF", "CtlModelKind"))),
    "Beh": ("ENS", (("stVal", "ST", "BehaviourModeKind"), *_STAMPED)),
    "Health": ("ENS", (("stVal", "ST", "HealthKind"), *_STAMPED)),
    "SPS": ("SPS", (("stVal", "ST", "BOOLEAN"), *_STAMPED)),
    "ACT": ("ACT", (("general", "ST", "BOOLEAN"), *_STAMPED)),
    "LPL": ("LPL", (("vendor", "DC", "VisString255"), ("swRev", "DC", "VisString255"),
                    ("configRev", "DC", "VisString255"), ("ldNs", "EX", "VisString255"))),
    "DPL": ("DPL", (("vendor", "DC", "VisString255"),)),
}
_NODES = {
    "LLN0": {"Mod": "Mod", "Beh": "Beh", "Health": "Health", "NamPlt": "LPL"},
    "LPHD": {"PhyNam": "DPL", "PhyHealth": "Health", "Proxy": "SPS"},
    "PTRC": {"Beh": "Beh", "Tr": "ACT"},
    "GGIO": {"Beh": "Beh", "Ind1": "SPS"},
}
# The node, object and attribute that carry a contact.
_TRIP, _OTHER = ("PTRC", "Tr", "general"), ("GGIO", "Ind1", "stVal")


def _add(parent: ET.Element, tag: str, text: object = None, /, **attributes: object) -> ET.Element:
    child = ET.SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})
    child.text = None if text is None else str(text)
    return child


def _communication(root: ET.Element, options: GooseOptions) -> None:
    network = _add(_add(root, "Communication"), "SubNetwork", name="StationBus", type="8-MMS")
    point = _add(network, "ConnectedAP", iedName=options.ied_name, apName=_ACCESS_POINT)
    block = _add(point, "GSE", ldInst=DEVICE, cbName=CONTROL_BLOCK)
    address = _add(block, "Address")
    _add(address, "P", options.address.replace(":", "-").upper(), type="MAC-Address")
    _add(address, "P", f"{options.app_id:04X}", type="APPID")
    _add(address, "P", f"{options.vlan_id:03X}", type="VLAN-ID")
    _add(address, "P", options.vlan_priority, type="VLAN-PRIORITY")
    _add(block, "MinTime", f"{options.min_time_s * 1000:g}", unit="s", multiplier="m")
    _add(block, "MaxTime", f"{options.max_time_s * 1000:g}", unit="s", multiplier="m")


def _device(server: ET.Element, options: GooseOptions, contacts: dict[str, bool], channel_ids: Sequence[str],
            version: str) -> None:
    device = _add(server, "LDevice", inst=DEVICE)
    zero = _add(device, "LN0", lnClass="LLN0", inst="", lnType="caprelay_LLN0")
    _add(device, "LN", lnClass="LPHD", inst=1, lnType="caprelay_LPHD")
    if options.publish:
        data_set = _add(zero, "DataSet", name=DATA_SET)
        for number, (name, is_trip) in enumerate(contacts.items(), 1):
            node, data_object, value = _TRIP if is_trip else _OTHER
            _add(device, "LN", lnClass=node, inst=number, lnType=f"caprelay_{node}", desc=name)
            for attribute in (value, "q"):
                _add(data_set, "FCDA", ldInst=DEVICE, prefix="", lnClass=node, lnInst=number, doName=data_object,
                     daName=attribute, fc="ST")
    plate = _add(zero, "DOI", name="NamPlt")
    for name, text in (("vendor", "caprelay"), ("swRev", version), ("configRev", str(options.conf_rev)),
                       ("ldNs", "IEC 61850-7-4:2007B")):
        _add(_add(plate, "DAI", name=name), "Val", text)
    if options.inputs or channel_ids:
        inputs = _add(zero, "Inputs")
        for each in options.inputs:
            _add(inputs, "ExtRef", intAddr=each.id, pServT="GOOSE", desc=f"{each.control_block}, entry {each.entry}")
        for channel_id in channel_ids:
            _add(inputs, "ExtRef", intAddr=channel_id, pServT="SMV")
    if options.publish:
        _add(zero, "GSEControl", name=CONTROL_BLOCK, type="GOOSE", datSet=DATA_SET, confRev=options.conf_rev,
             appID=options.ied_name)


def _templates(root: ET.Element) -> None:
    templates = _add(root, "DataTypeTemplates")
    for node, data_objects in _NODES.items():
        node_type = _add(templates, "LNodeType", id=f"caprelay_{node}", lnClass=node)
        for name, kind in data_objects.items():
            _add(node_type, "DO", name=name, type=f"caprelay_{kind}")
    for kind, (data_class, attributes) in _DATA_OBJECTS.items():
        object_type = _add(templates, "DOType", id=f"caprelay_{kind}", cdc=data_class)
        for name, constraint, basic in attributes:
            typed = {"bType": "Enum", "type": basic} if basic in _ENUMS else {"bType": basic}
            trigger = {"qchg": "true"} if name == "q" else {"dchg": "true"} if name in ("stVal", "general") else {}
            attribute = _add(object_type, "DA", name=name, fc=constraint, **typed, **trigger)
            if name == "ctlModel":
                _add(attribute, "Val", "status-only")
    for name, (first, words) in _ENUMS.items():
        enum_type = _add(templates, "EnumType", id=name)
        for number, word in enumerate(words, first):
            _add(enum_type, "EnumVal", word, ord=number)


def describe_relay(name: str, version: str, options: GooseOptions, contacts: dict[str, bool],
                   channel_ids: Sequence[str]) -> str:
    """The ICD file. `contacts` says of each whether it trips; `channel_ids` are those from Sampled Values."""
    root = ET.Element("SCL", xmlns="http://www.iec.ch/61850/2003/SCL", version="2007", revision="B", release="4")
    _add(root, "Header", id=options.ied_name, toolID="caprelay", nameStructure="IEDName")
    if options.publish:
        _communication(root, options)
    ied = _add(root, "IED", name=options.ied_name, desc=name, manufacturer="caprelay", type="caprelay",
               configVersion=version, originalSclVersion="2007", originalSclRevision="B", originalSclRelease="4")
    services = _add(ied, "Services", nameLength=64)
    _add(services, "GOOSE", max=int(options.publish))
    _add(services, "ClientServices", goose="true", sv="true")
    server = _add(_add(ied, "AccessPoint", name=_ACCESS_POINT), "Server")
    _add(server, "Authentication")
    _device(server, options, contacts, channel_ids, version)
    _templates(root)
    ET.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ET.tostring(root, "unicode")}\n'
