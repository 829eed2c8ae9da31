from slepdask.continuation.flags import Flag, advice
from slepdask.continuation.uncertainty.verdict import Verdict, causes, verdict_of


def test_every_flag_has_a_verdict_and_advice_and_fits_the_store():
    assert set(causes(~Flag(0))) == {flag for flag in Flag if "; " in advice(flag)} == set(Flag)
    assert max(Flag) < 2**31


def test_the_gravest_flag_decides():
    assert verdict_of(Flag(0)) == verdict_of(Flag.ERRORS_REPAIRED) == Verdict.SOUND
    assert verdict_of(Flag.ERRORS_REPAIRED | Flag.ERRORS_ESTIMATED) == Verdict.DOUBTFUL
    assert verdict_of(Flag.POOR_FIT | Flag.ERRORS_ESTIMATED) == Verdict.UNRELIABLE
    assert causes(Flag.POOR_FIT | Flag.ERRORS_REPAIRED) == [Flag.POOR_FIT, Flag.ERRORS_REPAIRED]
