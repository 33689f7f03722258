"""The module that componentize-py starts from. It exports the stages of `plugin.py`."""

import importlib

from rayorch_sdk._component import Stage

__all__ = ["Stage"]

importlib.import_module("plugin")
