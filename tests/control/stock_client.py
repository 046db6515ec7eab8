"""Swaps a disc with QEMU's own QMP client, and prints the tray's moves and the new disc."""

import asyncio
import sys

from qemu.qmp import QMPClient


async def swap(socket, image):
    client = QMPClient()
    await client.connect(socket)
    with client.listener("DEVICE_TRAY_MOVED") as moves:
        await client.execute("blockdev-change-medium", {"id": "cd0", "filename": image})
        for _ in range(2):
            move = (await moves.get())["data"]
            print(move["id"], move["tray-open"])
    print((await client.execute("query-block"))[0]["inserted"]["file"])
    await client.disconnect()


asyncio.run(asyncio.wait_for(swap(*sys.argv[1:]), timeout=60))
