"""A solve's progress bar."""

from __future__ import annotations

from typing import Any

# A solve that nobody asked a bar for gets one after this many seconds, in a terminal or a notebook.
_PATIENCE = 2.0


class Bar:
    def __init__(self, wanted: bool | None) -> None:
        self.wanted = wanted
        self.bar: Any = None

    def __enter__(self) -> Bar:
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def is_shown(self, seconds: float) -> bool:
        return bool(self.wanted) or (self.wanted is None and seconds >= _PATIENCE)

    def show(self, title: str, share: float, remark: str = "") -> None:
        if self.bar is None:
            from tqdm.auto import tqdm

            hidden, style = None if self.wanted is None else False, "{l_bar}{bar}| {elapsed}{postfix}"
            self.bar = tqdm(total=100, desc=title, bar_format=style, disable=hidden, leave=bool(self.wanted))
        if not self.bar.disable:
            self.bar.set_description_str(title, refresh=False)
            self.bar.set_postfix_str(remark, refresh=False)
            self.bar.update(max(0, int(100 * min(share, 1.0)) - self.bar.n))
