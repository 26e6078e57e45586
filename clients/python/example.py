"""Prints alpha at Cz and the reward. With `zserver demo` running: python example.py [ADDRESS] [TOKEN]"""

import sys

from zserver_client import Feed

with Feed(*sys.argv[1:]) as feed:
    feed.subscribe(["abs_power/alpha/Cz"], rate=4, encoding="binary")
    for message in feed:
        match message:
            case {"type": "frame", "ids": [score], "z": [z], "reward": reward}:
                print(f"{score} Z {z:.2f}, reward {'on' if reward['on'] else 'off'} ({reward['reason']})")
            case {"type": "stale"}:
                print("No signal: reward off")
            case {"type": "close", "message": text}:
                print(text)
