"""A plan's results as JUnit XML, which CI servers read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from caprelay.bench.plan.load import Plan
from caprelay.bench.plan.runner import Result

_TAGS = {"fail": "failure", "error": "error", "skip": "skipped"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(plan: Plan, results: Sequence[Result], started: datetime) -> str:
    outcomes = [result.outcome for result in results]
    totals = {"name": plan.name, "tests": str(len(results)), "failures": str(outcomes.count("fail")),
              "errors": str(outcomes.count("error")), "time": f"{sum(result.elapsed_s for result in results):.3f}"}
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped=str(outcomes.count("skip")),
                       timestamp=started.strftime("%Y-%m-%dT%H:%M:%S"))
    SubElement(SubElement(suite, "properties"), "property", name="rig", value=plan.rig.origin)
    for result in results:
        case = SubElement(suite, "testcase", name=result.step.case.name, classname=plan.name,
                          time=f"{result.elapsed_s:.3f}")
        if result.outcome in _TAGS:
            SubElement(case, _TAGS[result.outcome], message=result.reasons[0]).text = "\n".join(result.reasons)
        SubElement(case, "system-out").text = "\n".join(
            f"{check.verdict}: {check.expected}: {check.measured}" for check in result.checks)
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{_NOT_IN_XML.sub("?", tostring(root, "unicode"))}\n'
