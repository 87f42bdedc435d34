"""Functions on `mne.io.Raw`, built on the live kernels."""
