from support.bit_flips import small_journal, trouble_after_flip


def test_no_flipped_bit_in_the_header_the_schema_or_a_name_stops_a_start(tmp_path):
    data = small_journal(tmp_path / "original")
    places = [16, 18, 19, 47, 60, 63, 68, data.index(b"CREATE TABLE events") + 2, data.index(b"crc INTEGER"),
              data.index(b"saved"), data.rindex(b"saved"), data.index(b"identity")]
    troubles = {(place, bit): trouble_after_flip(tmp_path / "original", data, 8 * place + bit, tmp_path / "flipped")
                for place in places for bit in (0, 2, 7)}
    assert {key: trouble for key, trouble in troubles.items() if trouble} == {}


def test_no_flipped_bit_in_an_entry_of_the_index_stops_a_start(tmp_path):
    data = small_journal(tmp_path / "original")
    end = 3 * 4096  # of the index's page, where its entries lie
    assert [bit for bit in range(8 * (end - 90), 8 * (end - 80))
            if trouble_after_flip(tmp_path / "original", data, bit, tmp_path / "flipped")] == []
