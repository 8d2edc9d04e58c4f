"""Makes the tables of docs/points.md from the description of the points. Run it to write them there."""

import re
from pathlib import Path

from caprelay.service.scada import points
from caprelay.service.scada.listing import meaning
from caprelay.service.scada.point_list import EVENT_INDEX
from caprelay.service.scada.points import Kind

PAGE = Path(__file__).parents[2] / "docs" / "points.md"
_COUNTERS = {"CONTACT": "*c*", "PHASE": "*f*", "PLACE": "*p*", "ROLE": "*k*"}


def _row(table, point):
    counter, is_bit = _COUNTERS.get(table), point.kind is Kind.BIT
    if counter:
        register = f"{point.register}.{counter}" if is_bit else (
            f"{point.register} + {'' if point.kind is Kind.U16 else '2 '}{counter}")
    else:
        register = f"{point.register}.{point.bit}" if is_bit else str(point.register)
    first_index = EVENT_INDEX if table == "EVENT" else 0
    index = "" if point.index is None else (
        f"{'BI' if is_bit else 'AI'} {point.index + first_index}" + f" + {counter}" * bool(counter))
    return [f"`{point.name}`", point.kind, register, index, f"`{point.mqtt}`" if point.mqtt else "", meaning(point)]


def _markdown(head, rows):
    used = [k for k in range(len(head)) if any(row[k] for row in rows)]
    lines = ["| " + " | ".join(row[k] for k in used) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(used), *lines[1:]])


def _table(names):
    if names == "ROLES":
        return ", ".join(f"{number} `{role}`" for number, role in enumerate(points.ROLES))
    if names == "PULSES":
        return _markdown(["Event", "DNP3"], [[f"`{kind}`", f"BI {index}"] for kind, index in points.PULSES.items()])
    return _markdown(["Point", "Type", "Modbus", "DNP3", "MQTT", "Meaning"],
                     [_row(table, point) for table in names.split() for point in getattr(points, table)])


def current_page():
    return re.sub(r"<!-- ([A-Z ]+) -->.*?<!-- end -->",
                  lambda found: f"<!-- {found[1]} -->\n\n{_table(found[1])}\n\n<!-- end -->",
                  PAGE.read_text(), flags=re.S)


if __name__ == "__main__":
    PAGE.write_text(current_page())
