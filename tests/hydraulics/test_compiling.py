from hydraulics import compiling


def test_an_option_that_xla_does_not_know_is_dropped(monkeypatch):
    expected = dict(compiling._CPU_OPTIONS)
    monkeypatch.setitem(compiling._CPU_OPTIONS, "xla_cpu_withdrawn_option", True)
    assert compiling._known_cpu_options.__wrapped__() == expected
