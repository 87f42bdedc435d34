SUM = "print(total(np.ones(3)))"


def test_a_kernel_is_reused_until_it_is_damaged_or_any_of_its_sources_changes(toy):
    assert toy(SUM) == ("6.0", True)
    assert toy(SUM) == ("6.0", False)

    file = next(toy.cache.rglob("outer.total-*"))
    content = bytearray(file.read_bytes())
    content[len(content) // 4] ^= 1
    file.write_bytes(content)
    # The upgrade comes while the old code runs, which must not be saved as the new.
    upgrade = "open('toy/numbers.py', 'w').write('GAIN = 3.0')\n"
    assert toy(upgrade + SUM) == ("6.0", True)

    assert toy(SUM) == ("9.0", True)
    assert len(list(toy.cache.rglob("outer.total-*"))) == 1
