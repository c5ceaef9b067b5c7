"""Kills without processes. What a kill leaves is the folder as it is just before some change to it."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def before_each_change(folder, act):
    """Call `act` before every renaming and removal in `folder`. Drafts have no part until they are renamed."""
    is_acting = False

    def watched(change):
        def call(path, *arguments, **options):
            nonlocal is_acting
            is_inside = options.get("dir_fd") or (Path(path).is_relative_to(folder) and os.path.lexists(path))
            if is_inside and not is_acting and ".claim" not in str(path):
                is_acting = True
                try:
                    act()
                finally:
                    is_acting = False
            return change(path, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in "replace", "rename", "unlink":
            patch.setattr(os, name, watched(getattr(os, name)))
        yield


def copy_as_left(folder, target):
    """Without the locks, since their owner would be dead."""
    return shutil.copytree(folder, target, ignore=shutil.ignore_patterns(".claim.*"))


class Killed(BaseException):
    pass


def kill(work, folder, change):
    """Do the work up to its change of this number, from 0. Returns whether it came so far."""
    left, counts = folder.with_name("left"), iter(range(change, -10_000, -1))

    def act():
        if next(counts) == 0:
            copy_as_left(folder, left)
            raise Killed

    try:
        with before_each_change(folder, act):
            work()
    except Killed:
        shutil.rmtree(folder)
        left.rename(folder)
        return True
    return False
