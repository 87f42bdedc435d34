"""Help that lists a command's options under headings, the common ones first."""

from typing import Any

import click

# The flags that commands share, which come after a command's own.
_SHARED = {
    "Channels": "--labels --unit --sfreq --info --eog --ecg --exclude --bads --montage",
    "Band power": "--bands --band-channels --baseline --smoothing --hold",
    "Profiles": "--profile --save-profile --save-proj --freeze --overwrite",
    "Output": "--highpass --lowpass --notch --average-reference --apply-projs --repair --suppress",
    "Eyes and heart": "--blinks --saccades --rare-saccades --heartbeats --projector --n-eeg "
    "--memory --blink-window --heartbeat-window",
    "Muscle and bad channels": "--muscle --muscle-type --muscle-band --muscle-threshold "
    "--min-length-good --line-freq --bad-channels --bad-limit --bad-window --bad-count",
    "MEG": "--sss --meg --n-mag --n-grad --origin --coord-frame --int-order --ext-order "
    "--calibration --cross-talk",
}


class Grouped(click.Command):
    """Use it as `@click.command(cls=Grouped, groups={"Common options": ["--out", ...], ...})`.

    A flag stands in the first group that names it; one that none names comes at the end.
    """

    def __init__(self, *arguments: Any, groups: dict[str, list[str]], **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._groups = dict(groups)
        for title, flags in _SHARED.items():
            self._groups[title] = [*groups.get(title, []), *flags.split()]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        sections = {}
        for title, flags in self._groups.items():
            sections[title] = [option for flag in flags for option in left if flag in option.opts]
            left = [option for option in left if option not in sections[title]]
        for title, options in (sections | {"Other options": left}).items():
            if rows := [row for option in options if (row := option.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows)
