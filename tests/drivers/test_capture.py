import contextlib
import shutil
import struct
import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caprelay.common.errors import InputError
from caprelay.drivers.aligner import Aligner
from caprelay.drivers.pcap_reader import align
from caprelay.drivers.station_bus.capture import is_capture, open_capture
from caprelay.drivers.station_bus.pcap import read_frames
from caprelay.records.source import read_all
from caprelay.settings.station_bus import StationBusTables
from support.station_bus import CONTROL_BLOCK, START_NS, goose_frame, stream, sv_frame, write_pcap


def read(path, ids=("IA",), **tables):
    """The counts that the test streams carry in IA, with NaN for a lost sample."""
    source = open_capture(path, ids=ids, options=StationBusTables.model_validate(tables))
    block = read_all(source)
    assert len(block) == source.layout.n_samples
    return np.round(block.analog * 100, 3).T


def counts(numbers, lost=()):
    return [np.nan if number in lost else number % 4000 for number in numbers]


def same(actual, *expected):
    np.testing.assert_array_equal(actual, expected)


def pcapng(timed_frames):
    """Big-endian, with the default microseconds."""

    def block(kind, body):
        return struct.pack(">II", kind, len(body) + 12) + body + struct.pack(">I", len(body) + 12)

    packets = (
        block(6, struct.pack(">IQII", 0, time_ns // 1000, len(frame), len(frame)) + frame + bytes(-len(frame) % 4))
        for time_ns, frame in timed_frames
    )
    section = block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))
    return section + block(1, struct.pack(">HHI", 1, 0, 0)) + b"".join(packets)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bus.pcap"


@pytest.mark.parametrize(
    ("name", "seconds", "amperes", "kilovolts", "harmonics_percent"),
    [
        ("clean_2s", 2, [504.61, 504.27, 504.00], [400.38, 400.31, 400.61], [0] * 8),
        (
            "harmonics_3s",
            3,
            [507.33, 507.02, 506.76],
            [400.41, 400.34, 400.65],
            [6.92, 4.97, 2.96, 0.98, 4.94, 1.01, 0.97, 0.49],
        ),
    ],
)
def test_real_captures_read_to_their_published_levels(shared, name, seconds, amperes, kilovolts, harmonics_percent):
    source = open_capture(shared / "sampled-values" / f"sv_92le_50hz_{name}.pcap")
    analog = read_all(source).analog
    rms = np.sqrt(np.mean(analog**2, axis=0))
    spectrum = abs(np.fft.rfft(analog[:, 0]))[:: 50 * seconds]
    assert (source.layout.rate_hz, len(analog)) == (4000, 4000 * seconds)
    assert rms[:3] == pytest.approx(amperes, abs=0.006)
    assert rms[4:7] / 1e3 == pytest.approx(kilovolts, abs=0.006)
    assert 100 * spectrum[3:18:2] / spectrum[1] == pytest.approx(harmonics_percent, abs=0.006 if seconds == 3 else 0.1)


def test_values_are_signed_amperes_and_volts(path):
    source = open_capture(write_pcap(path, stream(range(5), values=[-1500, 2, 3, 4, -(2**31), 2**31 - 1, 7, 8])))
    assert [(channel.id, channel.unit) for channel in source.layout.analog][3:5] == [("IN", "A"), ("VA", "V")]
    assert read_all(source).analog[0] == pytest.approx(
        [-1.5, 0.002, 0.003, 0.004, -21474836.48, 21474836.47, 0.07, 0.08]
    )
    assert source.layout.start_utc == datetime(2026, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("rate_hz", [4000, 4800, 12_800, 15_360])
@pytest.mark.parametrize("first", [0, -100])
def test_the_rate_comes_from_the_wrap_or_else_the_timestamps(path, rate_hz, first):
    write_pcap(path, stream(range(first, first + 200), rate_hz=rate_hz))
    assert open_capture(path).layout.rate_hz == rate_hz


def test_a_capture_that_hides_its_rate_needs_the_setting(path):
    write_pcap(path, [(0, frame) for _, frame in stream(range(50))])
    with pytest.raises(InputError, match="rate_hz"):
        read(path)
    same(read(path, sampled_values={"rate_hz": 4000}), counts(range(50)))


def test_streams_line_up_by_count_across_the_wrap_whatever_their_delay(path):
    span = range(3900, 4100)
    write_pcap(path, stream(span, "A"), stream(span, "B", delay_s=0.003, sender=2), stream(span, "other", sender=3))
    same(read(path, ["B.IA", "A.ia"]), counts(span), counts(span))


@given(st.lists(st.integers(0, 3), min_size=60, max_size=60), st.randoms(use_true_random=False))
def test_loss_duplication_and_reordering_never_misplace_a_sample(tmp_path_factory, copies, random):
    path, span = tmp_path_factory.mktemp("bus") / "bus.pcap", range(3970, 4030)
    sent = [count for count, n in zip(span, copies, strict=True) for _ in range(n)]
    jittered = [(time_ns + random.randrange(2_000_000), frame) for time_ns, frame in stream(sent, "B", sender=2)]
    write_pcap(path, stream(span, "A"), stream([4029], "B", sender=2), jittered)
    same(
        read(path, ["A.IA", "B.IA"], sampled_values={"rate_hz": 4000}),
        counts(span),
        counts(span, set(span[:-1]) - set(sent)),
    )


@pytest.mark.parametrize("n_lost", [1, 2500, 4000, 9000])
def test_a_gap_keeps_its_length_even_past_the_counters_range(path, n_lost, caplog):
    span, lost = range(n_lost + 200), range(100, 100 + n_lost)
    write_pcap(path, stream(count for count in span if count not in lost))
    same(read(path), counts(span, lost))
    assert f"{n_lost} samples of MU1 are missing" in caplog.text


@pytest.mark.parametrize("jump", [1800, -1800])
def test_a_jump_of_the_count_is_followed_after_a_gap(path, jump):
    write_pcap(path, stream(range(2000, 2100)), stream(range(2100 + jump, 3300 + jump), delay_s=-jump / 4000))
    (values,) = read(path)
    same([values[:101]], [*range(2000, 2100), np.nan])
    same([values[-100:]], counts(range(3200 + jump, 3300 + jump)))


def test_one_stream_with_a_wild_count_does_not_spoil_another(path):
    write_pcap(
        path,
        stream(range(200), "A"),
        stream(range(100), "B", sender=2),
        stream(range(1600, 1700), "B", delay_s=-1500 / 4000, sender=2),
    )
    same(read(path, ["A.IA", "B.IA"]), counts(range(200)), counts(range(200), range(100, 200)))


def test_several_samples_in_a_frame(path):
    write_pcap(path, [(START_NS + k * 78_125, sv_frame(range(k, k + 8))) for k in range(0, 160, 8)])
    same(read(path), range(160))
    assert open_capture(path).layout.rate_hz == 12_800


@pytest.mark.parametrize(
    ("word", "is_kept", "in_test_mode"),
    [
        (0x0001, False, False),
        (0x0002, False, False),
        (0x0003, False, False),
        (0x0040, False, False),
        (0x0400, False, False),
        (0x1000, False, False),
        (0x0800, False, True),
        (0x2000, True, True),
        (0x000B, True, True),
        (0x0009, False, False),
    ],
)
def test_quality_decides_channel_by_channel(path, word, is_kept, in_test_mode):
    write_pcap(path, stream([0, 1, 3]), stream([2], quality=[word, *[0] * 7]))
    for test_mode, kept in ((False, is_kept), (True, in_test_mode)):
        same(
            read(path, ["IA", "IB"], sampled_values={"test_mode": test_mode}),
            [0, 1, 2 if kept else np.nan, 3],
            [0.1, 1.1, 2.1, 3.1],
        )


def test_clipping_is_marked_for_its_own_column_and_row(path):
    write_pcap(path, stream(range(40)), stream([k for k in range(40) if k != 2], "MU2"),
               stream([2], "MU2", quality=[0, 0x0007, *[0] * 6]))
    columns = [(0, 1, 1.0), (1, 0, 1.0), (1, 1, 1.0)]
    aligner = Aligner([(b"MU1", 8), (b"MU2", 8)], columns, 4000, 0.001, 0.1, False, True)
    (piece, frames), = read_frames(path)
    masks = []
    for _ in range(40):
        frames = frames[align(aligner, piece, frames, np.empty((1, 3)))[0] :]
        masks.append(aligner.clipped)
    assert masks == [0, 0, 0b100] + [0] * 37


def test_a_test_set_takes_a_stream_over_only_in_test_mode(path):
    write_pcap(path, stream(range(10)), stream(range(4, 8), values=[-10] * 8, simulated=True, sender=2, delay_s=-1e-5))
    same(read(path), range(10))
    same(read(path, sampled_values={"test_mode": True}), [0, 1, 2, 3, -1, -1, -1, -1])


def test_a_wholly_simulated_capture_is_shown_but_not_acted_on(path, caplog):
    write_pcap(path, stream(range(10), simulated=True))
    with pytest.raises(InputError, match="test_mode = true"):
        read(path)
    assert open_capture(path).layout.n_samples == 10
    assert "simulated" in caplog.text


@pytest.mark.parametrize("synch", [0, 1])
def test_a_stream_off_the_others_clock_is_lost(path, synch):
    write_pcap(
        path, stream(range(6), "A"), stream(range(3), "B", sender=2), stream(range(3, 6), "B", sender=2, synch=synch)
    )
    same(read(path, ["A.IA", "B.IA"]), range(6), counts(range(6), range(3, 6)))
    same(read(path, ["A.IA", "B.IA"], sampled_values={"require_sync": False}), range(6), range(6))
    same(read(path, ["B.IA"]), range(6))


def test_a_second_device_with_the_same_id_is_ignored(path, caplog):
    write_pcap(path, stream(range(10)), stream(range(3, 8), values=[-10] * 8, sender=2, delay_s=-1e-5))
    same(read(path), range(10))
    assert "second device" in caplog.text


def test_other_data_sets_are_read_by_position_in_counts(path):
    source = open_capture(write_pcap(path, stream(range(4), values=[5, -6, 7])))
    assert [channel.id for channel in source.layout.analog] == ["1", "2", "3"]
    assert read_all(source).analog[0].tolist() == [5, -6, 7]
    with pytest.raises(InputError, match="data set of another size"):
        read(path)


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (["IA"], "names no stream"),
        (["a.IA"], "Its streams are: A, B"),
        (["A.IX"], "not a Sampled Values channel"),
        (["A.IA", "B.IA"], "A has 4000, B has 4800"),
    ],
)
def test_channels_that_cannot_be_had_are_explained(path, ids, message):
    write_pcap(path, stream(range(50), "A"), stream(range(50), "B", rate_hz=4800, sender=2))
    with pytest.raises(InputError, match=message):
        read(path, ids)


def test_vlan_tags_big_endian_files_and_cooked_captures_read_alike(path):
    def cooked(frame):
        return struct.pack("!HHH8s", 2, 1, 6, frame[6:12]) + frame[12:]

    def cooked_2(frame):
        return frame[12:14] + struct.pack("!HIHBB8s", 0, 1, 1, 2, 6, frame[6:12]) + frame[14:]

    other_traffic = [(START_NS, bytes(12) + b"\x08\x00" + bytes(40)), (START_NS, b"")]
    same(read(write_pcap(path, stream(range(20), vlan_id=5, vlan_priority=4), other_traffic, order=">")), range(20))
    for link, wrap in ((113, cooked), (276, cooked_2)):
        write_pcap(path, [(time_ns, wrap(frame)) for time_ns, frame in stream(range(20))], link=link)
        same(read(path), range(20))


@pytest.mark.skipif(not shutil.which("editcap"), reason="Wireshark's editcap is not installed")
@pytest.mark.parametrize("form", ["pcapng", "pcap"])
def test_files_that_wireshark_writes(path, form):
    saved = path.with_name("saved by wireshark")
    subprocess.run(["editcap", "-F", form, write_pcap(path, stream(range(3000))), saved], check=True)
    assert is_capture(saved)
    assert open_capture(saved).layout.start_utc == datetime(2026, 1, 1, tzinfo=UTC)
    same(read(saved), range(3000))


def test_a_cut_off_file_is_read_up_to_the_cut(path, caplog):
    path.write_bytes(write_pcap(path, stream(range(20))).read_bytes()[:-30])
    same(read(path), range(19))
    assert "cut off after packet 19" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a pcap"),
        (b"\x1f\x8b\x08\x00", "gunzip"),
        (b"\xd4\xc3\xb2\xa1" + bytes(20), "no whole Sampled Values"),
        (b"\xd4\xc3\xb2\xa1" + bytes(28) + b"\xff" * 8, "damaged at byte 24"),
    ],
)
def test_files_that_are_no_capture(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_capture(path)


def test_days_of_silence_are_refused(path):
    write_pcap(path, stream(range(20)), stream(range(20, 40), delay_s=10**6))
    with pytest.raises(InputError, match="gaps add up"):
        open_capture(path, ids=["IA"])


def test_every_damaged_byte_of_a_frame_leaves_the_others_readable(path):
    ((time_ns, frame),) = stream([5])
    for at in range(12, len(frame) - 64):
        for damaged in (frame[:at], frame[:at] + b"\xff" + frame[at + 1 :], frame[:at] + b"\x84" + frame[at + 1 :]):
            write_pcap(path, stream([0, 1, 2, 3, 4, 6, 7]), [(time_ns, damaged)])
            (values,) = read(path, ["MU1.IA"])
            same([values[[0, 1, 2, 3, 4, 6, 7]]], [0, 1, 2, 3, 4, 6, 7])


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_random_damage_gives_samples_or_a_message(path, form):
    frames, rng = stream(range(40)), np.random.default_rng(1)
    whole = write_pcap(path, frames).read_bytes() if form == "pcap" else pcapng(frames)
    path.write_bytes(whole)
    same(read(path), range(40))
    for _ in range(100):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(4, 400, 3)] = rng.integers(0, 256, 3)
        path.write_bytes(damaged)
        with contextlib.suppress(InputError):
            assert open_capture(path, ids=["MU1.IA"]).layout.rate_hz == 4000


def test_goose_in_a_capture_becomes_a_status_channel_with_its_time_out(path):
    messages = [
        (START_NS + 10**7, goose_frame(True, life_ms=50)),
        (START_NS + 3 * 10**7, goose_frame(False, st_num=2, life_ms=50)),
        (START_NS + 4 * 10**7, goose_frame(True, st_num=3, life_ms=10)),
    ]
    tables = StationBusTables.model_validate(
        {"goose": {"inputs": [{"id": "52A", "control_block": CONTROL_BLOCK, "entry": 1}]}}
    )
    source = open_capture(write_pcap(path, stream(range(400)), messages), ids=["IA"], options=tables)
    assert source.layout.status == ("52A",)
    assert np.flatnonzero(read_all(source).status).tolist() == [*range(40, 120), *range(160, 240)]
