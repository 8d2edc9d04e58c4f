"""A phasor study as tables, and as a page of plots."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from caprelay.analysis.estimate import Estimate
from caprelay.analysis.filters import dft
from caprelay.analysis.phasors import ChannelPhasor, PhasorStudy
from caprelay.common.samples import Floats
from caprelay.reports.markup.page import columns, facts, figure, notice, page, section, table
from caprelay.reports.markup.plot import Guide, Series, line_plot
from caprelay.reports.markup.tags import Html

PHASOR_HEADS = ("Channel", "Method", "Unit", "RMS", "Angle (deg)")
MODE_HEADS = ("Channel", "Frequency (Hz)", "Time constant (ms)", "Peak", "Angle (deg)")
_PLOT_WIDTH_PX = 460


def study_facts(study: PhasorStudy) -> dict[str, str]:
    cycles = (study.end_s - study.start_s) * study.frequency_hz
    fault = "no onset found" if study.fault_s is None else f"at {study.fault_s:.4f} s"
    if study.interruption_s is not None:
        fault = f"none; the load current is interrupted at {study.interruption_s:.4f} s"
    elif study.cleared_s is not None:
        fault += f", and gone by itself by {study.cleared_s:.4f} s"
    return {
        "Fault": fault,
        "Window": f"{study.start_s:.4f} to {study.end_s:.4f} s, {cycles:.2f} cycles",
        "Frequency": f"{study.frequency_hz:.3f} Hz",
    }


def phasor_row(name: str, phasor: ChannelPhasor) -> tuple[str, ...]:
    if phasor.value is not None:
        return name, "not a waveform", phasor.unit, f"{phasor.value:.6g}", ""
    if phasor.rms is None:
        return name, "", phasor.unit, "missing", ""
    return name, phasor.method or "", phasor.unit, f"{phasor.rms:.6g}", f"{phasor.angle_deg:z.2f}"


def mode_rows(phasors: Mapping[str, ChannelPhasor]) -> list[tuple[str, ...]]:
    """Modes under 1 % of their channel's fundamental are left to the JSON."""
    return [
        (
            name,
            f"{mode.frequency_hz:.2f}",
            f"{1e3 / mode.decay_per_s:.1f}" if abs(mode.decay_per_s) > 0.1 else "steady",
            f"{mode.peak:.4g}",
            f"{mode.angle_deg:z.1f}",
        )
        for name, phasor in phasors.items()
        for mode in phasor.modes
        if mode.peak > 0.01 * np.sqrt(2) * (phasor.rms or 0)
    ]


def _running_rms(label: str, time_s: Floats, wave: Floats, period: float) -> Series:
    width = round(period)
    rms = np.abs(dft(sliding_window_view(wave, width).T, period, 1)) / np.sqrt(2)
    return Series(label, time_s[width - 1 :], rms)


def _plots(study: PhasorStudy, column: int, found: Estimate) -> Html:
    waves, window = study.waves, study.window
    period, unit = waves.rate_hz / study.frequency_hz, waves.channels[column].unit
    shown = slice(max(0, window.start - round(period)), min(len(waves.samples), window.stop + round(period)))
    shown_s = waves.first_s + np.arange(shown.start, shown.stop) / waves.rate_hz
    wave = waves.samples[window, column]
    elapsed_s = np.arange(len(wave)) / waves.rate_hz
    time_s = study.start_s + elapsed_s
    fundamental = (found.phasors[0] * np.exp(2j * np.pi * study.frequency_hz * elapsed_s)).real
    curves = [Series("Recorded", shown_s, waves.samples[shown, column]), Series("Fundamental", time_s, fundamental)]
    sizes = [_running_rms("As recorded", time_s, wave, period)]
    if found.decomposition and len(found.decomposition.modes):
        transient = found.decomposition.transient(elapsed_s)[:, 0]
        curves.append(Series("Modes", time_s, transient))
        sizes.append(_running_rms("Without the modes", time_s, wave - transient, period))
    level = Guide(found.method, abs(found.phasors[0]) / np.sqrt(2))
    return columns(
        figure(line_plot(curves, "Time (s)", unit, width_px=_PLOT_WIDTH_PX), "Waveform"),
        figure(
            line_plot(sizes, "Time (s)", f"{unit} rms", levels=[level], from_zero=True, width_px=_PLOT_WIDTH_PX),
            "Sliding one-cycle DFT",
        ),
    )


def phasor_page(study: PhasorStudy, method: str) -> Html:
    phasors = study.phasors(method)
    rows = [phasor_row(name, phasor) for name, phasor in phasors.items()]
    parts = [facts(study_facts(study)), table(PHASOR_HEADS, rows, n_text_columns=3)]
    for column, (name, found) in enumerate(zip(study.ids, study.estimates(method), strict=True)):
        if found:
            modes = mode_rows({name: phasors[name]})
            note = notice(found.note, tone="warn") if found.note else None
            parts.append(section(name, note, _plots(study, column, found), table(MODE_HEADS, modes) if modes else None))
    return page(study.waves.name, *parts, kind="Phasors")
