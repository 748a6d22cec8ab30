"""Start protection. This runs on every reset, soft ones included, and leaves the REPL free."""

import micropython


@micropython.native  # bytecode could be interrupted between two tries
def _start_protection() -> None:
    """mpremote sends Ctrl-C as it connects. That takes effect only once the start is complete."""
    interrupted = False
    while True:
        try:
            __import__("cellwarden").start()
            break
        except KeyboardInterrupt:
            interrupted = True
    if interrupted:
        raise KeyboardInterrupt


try:
    _start_protection()
finally:
    del _start_protection
    import cellwarden  # noqa: F401 (for the REPL, and for main.py)
