"""The logic as viper code, in MicroPython's Unix port."""

import json
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellwarden.settings import Settings
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts.own_family import check_on_micropython
from cellwarden_tools.toolchain.unix_port import environment, find_interpreter


class MicroPython:
    def __init__(self, settings: Settings) -> None:
        if settings.own_family:
            check_on_micropython(settings)
        self._process = subprocess.Popen(
            [*find_interpreter(), str(Path(__file__).with_name("unix_server.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment(),
            encoding="utf-8",
        )
        self.now = self.changed_at = 0
        self.result = (0, 0, 0)
        self._resting: object = None
        at_corner = {key: value for key, value in settings.values.items() if key not in settings.family.KEYS.split()}
        source = settings.own_family and settings.own_family.source
        self._ask("start", [settings.part, settings.cells, settings.overrides, at_corner, source])

    def set(self, inputs: Mapping[str, int]) -> None:
        self._ask("set", dict(inputs))

    def advance(self, duration: int) -> None:
        self._ask("advance", duration)

    def resting_state(self) -> object:
        return self._resting

    def close(self) -> None:
        if self._process.returncode is None:
            self._process.communicate()

    def _ask(self, request: str, argument: Any) -> None:
        assert self._process.stdin and self._process.stdout
        print(json.dumps([request, argument], ensure_ascii=False), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer.startswith("["):
            raise UserError(f"MicroPython stopped: {(answer + self._process.communicate()[0]).strip()[-200:]}")
        self.now, result, self._resting = json.loads(answer)
        self.changed_at, self.result = self.now, tuple(result)
