"""Lab Streaming Layer transport: discovery, inlet, outlet, stamps, the player, stream layouts."""

from streamclean.lsl.library import borrow_liblsl

borrow_liblsl()  # Before any module here imports pylsl.
