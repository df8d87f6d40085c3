"""Jobs for the tests of worker processes, which import them by name."""

import os
import time


def commands(engine, lines):
    engine.reset()
    return [engine.command(line) for line in lines][-1]


def process_id(engine):
    return os.getpid()


def stall(engine):
    time.sleep(60)
