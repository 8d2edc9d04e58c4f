"""Opens a board's SPI devices and GPIO lines through the spidev and gpiod packages."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from caprelay.common.errors import InputError
from caprelay.drivers.host import board_package, device_error, find_by_address, system_path
from caprelay.drivers.profile import Profile, load_profile

if TYPE_CHECKING:
    from gpiod import LineRequest

CONSUMER = "caprelay"
_MOST_QUEUED_EDGES = 1024  # a full queue drops its oldest edge, which for a bouncing contact is the one that counts


class Lines:
    """Requested pins, numbered in the order that they were asked for. The kernel wants one request a chip."""

    def __init__(self) -> None:
        self.requests: list[LineRequest] = []
        self._lines: dict[int, tuple[LineRequest, int]] = {}

    def _add(self, request: LineRequest, offsets: dict[int, int]) -> None:
        self.requests.append(request)
        self._lines |= {index: (request, offset) for index, offset in offsets.items()}

    @property
    def places(self) -> list[tuple[int, int]]:
        """Each pin's request descriptor and its bit there, for compiled code."""
        return [(request.fd, request.offsets.index(offset)) for _, (request, offset) in sorted(self._lines.items())]

    def set(self, index: int, high: bool) -> None:
        request, offset = self._lines[index]
        request.set_value(offset, board_package("gpiod.line").Value(int(high)))

    def get(self, index: int) -> bool:
        request, offset = self._lines[index]
        return bool(request.get_value(offset).value)

    def release(self) -> None:
        while self.requests:
            self.requests.pop().release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


class Board:
    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def chip_path(self, name: str) -> Path:
        """Chip numbers change between kernels, so a chip is found by its label or its address."""
        wanted, gpiod = self.profile.chips[name], board_package("gpiod")
        if wanted.address:
            entry = find_by_address("/sys/bus/gpio/devices", "gpiochip*", wanted.address)
            if entry:
                return system_path(f"/dev/{entry.name}")
        seen, refusal = [], None
        for path in sorted(system_path("/dev").glob("gpiochip*")):
            try:
                with gpiod.Chip(str(path)) as chip:
                    seen.append(chip.get_info().label)
            except OSError as error:
                refusal = device_error(path, error)
                continue
            if seen[-1] == wanted.label:
                return path
        raise refusal or InputError(
            f"no GPIO chip is {wanted.label or wanted.address}, as on a {self.profile.title}. "
            f"This machine has: {', '.join(seen) or 'none'}. Check the profile."
        )

    def spi_path(self, name: str) -> Path:
        port = self.profile.spi.get(name)
        if port is None:
            raise InputError(f"the {self.profile.title} has no SPI port for {name}. Use fewer channels.")
        if port.address is None:
            return system_path(f"/dev/{port.device}")
        entry = find_by_address("/sys/class/spidev", f"spidev*.{port.chip_select}", port.address)
        if entry is None:
            raise InputError(f"the SPI controller at {port.address} has no spidev device {port.chip_select}. "
                             "Enable the board's overlay (deploy/install does), and reboot.")
        return system_path(f"/dev/{entry.name}")

    def open_spi(self, name: str, *, mode: int, speed_hz: int) -> Any:
        """A `spidev.SpiDev`. Its settings outlive a process, so all of them are written."""
        path, spi = self.spi_path(name), board_package("spidev").SpiDev()
        if not hasattr(spi, "open_path"):
            raise InputError("the spidev package is older than 3.8. Upgrade it: pip install 'spidev>=3.8'")
        try:
            spi.open_path(str(path))
            spi.mode, spi.lsbfirst, spi.bits_per_word, spi.max_speed_hz = mode, False, 8, speed_hz
        except OSError as error:
            spi.close()
            raise device_error(path, error) from None
        return spi

    def outputs(self, pins: Sequence[str], *, high: bool = False) -> Lines:
        line = board_package("gpiod.line")
        return self._request(pins, direction=line.Direction.OUTPUT, output_value=line.Value(int(high)))

    def inputs(self, pins: Sequence[str], *, active_low: bool = False, edges: bool = False) -> Lines:
        """An active-low input is pulled up, so that it reads 0 when nothing is wired."""
        line = board_package("gpiod.line")
        return self._request(pins, _MOST_QUEUED_EDGES if edges else None,
                             direction=line.Direction.INPUT, active_low=active_low,
                             bias=line.Bias.PULL_UP if active_low else line.Bias.AS_IS,
                             edge_detection=line.Edge.BOTH if edges else line.Edge.NONE)

    def falling_edges(self, pin: str) -> Lines:
        line = board_package("gpiod.line")
        return self._request([pin], direction=line.Direction.INPUT, edge_detection=line.Edge.FALLING)

    def _request(self, pins: Sequence[str], queue_length: int | None = None, **settings: object) -> Lines:
        gpiod, lines = board_package("gpiod"), Lines()
        by_chip: dict[str, dict[int, int]] = {}
        for index, pin in enumerate(map(self.profile.pin, pins)):
            by_chip.setdefault(pin.chip, {})[index] = pin.line
        paths = {chip: self.chip_path(chip) for chip in by_chip}
        for chip, offsets in by_chip.items():
            config = {tuple(offsets.values()): gpiod.LineSettings(**settings)}
            try:
                lines._add(gpiod.request_lines(str(paths[chip]), config, consumer=CONSUMER,
                                               event_buffer_size=queue_length), offsets)
            except (OSError, ValueError) as error:  # gpiod raises ValueError for EINVAL
                lines.release()
                names = ", ".join(self.profile.pin_name(pins[index]) for index in offsets)
                raise device_error(f"{names} on {paths[chip]}", OSError(*error.args)) from None
        return lines


def open_board(profile: str | Path | None = None, folder: Path | None = None, key: str = "profile") -> Board:
    return Board(load_profile(profile, folder, key))
