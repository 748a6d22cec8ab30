"""Save settings onto littlefs, cutting the power at every byte that reaches the flash. Prints what was left."""

import json

import vfs

from cellwarden.board import store

BLOCK, BLOCKS = 4096, 12


class Flash:
    """An erase that is cut short leaves half its block erased."""

    def __init__(self, data, budget=1 << 30):
        self.data, self.budget = bytearray(data), budget

    def readblocks(self, block, buffer, offset=0):
        buffer[:] = self.data[block * BLOCK + offset : block * BLOCK + offset + len(buffer)]

    def writeblocks(self, block, buffer, offset=0):
        start, count = block * BLOCK + offset, max(min(len(buffer), self.budget), 0)
        self.data[start : start + count] = buffer[:count]
        self.budget -= len(buffer)
        return -5 if self.budget < 0 else 0

    def ioctl(self, operation, block):
        if operation == 6:
            count = BLOCK if self.budget > 0 else BLOCK // 2 if self.budget == 0 else 0
            self.data[block * BLOCK : block * BLOCK + count] = b"\xff" * count
            self.budget -= 1
            return -5 if self.budget < 0 else 0
        return {4: BLOCKS, 5: BLOCK}.get(operation, 0)


def settings(part):
    calibration = {f"cell{cell}": [1.001, 0.002] for cell in range(1, 11)}
    return {"board": "pico_10s", "part": part, "overrides": {"vcu": "4.2V"}, "calibration": calibration}


def save(flash, part):
    vfs.mount(vfs.VfsLfs2(flash, progsize=256), "/board")
    try:
        store.save("/board/settings.json", settings(part))
    except OSError:
        pass
    vfs.umount("/board")


def load(data):
    with vfs.VfsLfs2(Flash(data), progsize=256).open("settings.json", "rb") as file:
        return store.decode(file.read())["part"]


flash = Flash(b"\xff" * BLOCK * BLOCKS)
vfs.VfsLfs2.mkfs(flash, progsize=256)
save(flash, "0")
outcomes = {"old": 0, "new": 0}
for generation in range(1, 9):  # enough saves that some also compact the directory
    budget = 0
    while True:
        attempt = Flash(flash.data, budget)
        save(attempt, str(generation))
        outcomes[{str(generation - 1): "old", str(generation): "new"}[load(attempt.data)]] += 1
        if attempt.budget >= 0:
            break
        budget += 1
    flash = Flash(attempt.data)
print(json.dumps(outcomes))
