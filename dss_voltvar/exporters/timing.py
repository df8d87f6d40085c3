"""How fast inverters must answer, where a certificate relies on it."""

from collections.abc import Iterator

from dss_voltvar.designs.rules import Rules, Timing


def timing_note(rules: Rules) -> str:
    kinds, settings = (
        {p.certificate.kind for p in rules.windows if p.certificate.needs_timing},
        rules.settings,
    )
    if not kinds:
        return ""
    delay = f"may be at most {settings.max_delay_s:g} s" if kinds == {"fleet"} else "must be negligible"
    return (
        f"The response time of {settings.response_time_s:g} s must not be shortened, and the measurement "
        f"delay {delay}, with updates every {settings.update_period_s:g} s: the curves are certified only so"
    )


def timing_problems(rules: Rules) -> Iterator[str]:
    """Settings that were edited to claim more than the certificate covers."""
    now = Timing.of(rules.settings)
    for made in dict.fromkeys(p.certificate.timing for p in rules.windows if p.certificate.needs_timing):
        if made and (
            now.response_time_s < made.response_time_s
            or now.max_delay_s > made.max_delay_s
            or now.update_period_s != made.update_period_s
        ):
            yield (
                f"The curves are certified for response_time_s of {made.response_time_s:g} or more, "
                f"update_period_s of {made.update_period_s:g} and max_delay_s of {made.max_delay_s:g} or "
                "less, which the settings no longer have. Restore them, or design again."
            )
