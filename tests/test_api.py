import mec_ref


def test_every_public_name_loads_and_is_documented():
    assert sorted(mec_ref.__all__) == sorted(
        name for names in mec_ref._HOMES.values() for name in names
    )
    assert all(getattr(mec_ref, name).__doc__ for name in mec_ref.__all__)
