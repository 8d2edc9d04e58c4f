from support.bit_flips import small_journal, trouble_after_flip


def test_no_flipped_bit_in_the_header_the_schema_or_a_name_stops_a_start(tmp_path):
    data = small_journal(tmp_path / "original")
    places = [16, 18, 19, 47, 60, 63, 68, data.index(b"CREATE TABLE events") + 2, data.index(b"crc INTEGER"),
              data.index(b"saved"), data.rindex(b"saved"), data.index(b"identity")]
    troubles = {(place, bit): trouble_after_flip(tmp_path / "original", data, 8 * place + bit, tmp_path / "flipped")
                for place in places for bit in (0, 2, 7)}
    assert {key: trouble for key, trouble in troubles.items() if trouble} == {}


def test_no_flipped_bit_in_an_index_stops_a_start(tmp_path):
    data = small_journal(tmp_path / "original")
    end = 3 * 4096  # of the page of the events' index; that of the facts is the last
    places = [*range(end - 88, end - 85), 4 * 4096 + 3, 4 * 4096 + 8, len(data) - 33, len(data) - 23]
    assert [bit for place in places for bit in range(8 * place, 8 * place + 8)
            if trouble_after_flip(tmp_path / "original", data, bit, tmp_path / "flipped")] == []


def test_a_fact_that_is_listed_but_cannot_be_found_does_not_stop_a_start(tmp_path):
    data = small_journal(tmp_path / "original")
    # The rows' order differs from run to run. A flip in one's number can hide it from a search by name.
    places = [data.index(name, 3 * 4096) - back for name in (b"sequence", b"saved") for back in (5, 6)]
    assert [bit for place in places for bit in range(8 * place, 8 * place + 8)
            if trouble_after_flip(tmp_path / "original", data, bit, tmp_path / "flipped")] == []
