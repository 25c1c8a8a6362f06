"""Gives a test's child processes the faults of `helpers/devices.py`."""

import json
import os

from helpers import devices

fault, *arguments = json.loads(os.environ["NCMCMOVE_TEST_FAULT"])
getattr(devices, fault)(setattr, *arguments)
