"""Options that the chosen method has no use for. Released programs may give them, so they are no error."""

from dataclasses import replace

from dss_voltvar.designs.settings import Settings
from dss_voltvar.results.notes import Note, Severity

#: Each field, its flag, and the one method that honours it.
_OF_ONE_METHOD = (("epochs", "--epochs", "paper"), ("time_limit_s", "--time-limit", "minlp"))


def without_idle_options(settings: Settings) -> tuple[Settings, list[Note]]:
    """The settings that are in force, and a note for each option that is turned down."""
    default, method, texts = Settings(), settings.method, []
    for name, flag, owner in _OF_ONE_METHOD:
        if method != owner and getattr(settings, name) != getattr(default, name):
            texts.append(f"{flag} was not used: it is for the method '{owner}', and this is '{method}'.")
            settings = replace(settings, **{name: getattr(default, name)})
    if method != "fast" and settings.form not in (default.form, "symmetric"):
        texts.append(f"--form {settings.form} was not used: the method '{method}' designs symmetric curves.")
        settings = replace(settings, form="symmetric")
    if method == "minlp" and settings.stability not in (default.stability, "paper"):
        texts.append(f"--stability {settings.stability} was not used: 'minlp' keeps to the paper's polytope.")
        settings = replace(settings, stability="paper")
    return settings, [Note("idle_option", Severity.CAUTION, text) for text in texts]
